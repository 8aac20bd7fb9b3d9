"""Injections as legs: each leg takes a share of the power between two nodes, as its voltage allows."""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from ...schemas.assets import Injection, Load

MIN, MAX, LOW, REAL, REACTIVE = 0, 1, 2, 3, 10
"""Columns of a response: three voltages, then seven coefficients each for real and reactive power."""
IMPEDANCE, CURRENT, POWER, EXPONENT, ABOVE, BELOW_IMPEDANCE, BELOW_CURRENT = range(7)
"""At voltage m inside the range, power is scaled by IMPEDANCE·m² + CURRENT·m + POWER·m^EXPONENT. Above it,
by ABOVE·m²; below it, by BELOW_IMPEDANCE·m² + BELOW_CURRENT·m; and below LOW, by m²."""

CONSTANT_POWER = (0.0, inf, 0.0, *(0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0) * 2)

_SHARES = {"constant_power": (0, 0, 1), "constant_current": (0, 1, 0), "constant_impedance": (1, 0, 0)}


def response_of(injection: Injection) -> tuple[float, ...]:
    """How an injection's power follows its voltage, as one row of coefficients."""
    limits = injection.model_range
    curves = [(0, 0, 1, 0)] * 2
    if isinstance(injection, Load):
        if injection.exponents:
            curves = [(0, 0, 1, exponent) for exponent in injection.exponents]
        elif injection.zip_p:
            curves = [(*injection.zip_p, 0), (*(injection.zip_q or injection.zip_p), 0)]
        else:
            curves = [(*_SHARES[injection.model], 0)] * 2
    if limits is None:
        return (0, inf, 0, *curves[0], 0, 0, 0, *curves[1], 0, 0, 0)
    lowest, highest, low = limits.min_v_pu, limits.max_v_pu, limits.low_v_pu
    row = [lowest, highest, low or 0]
    for reactive, (z, i, p, exponent) in enumerate(curves):
        at_min, at_max = (z * m**2 + i * m + p * m**exponent if m else 0 for m in (lowest, highest))
        if limits.outside == "rated_power":
            at_min = at_max = 1
        elif limits.outside == "rated_reactance" and reactive:
            at_min, at_max = lowest**2, highest**2
        below = (at_min / lowest**2 if lowest else 0, 0)
        if low is not None and low < lowest and limits.outside != "rated_reactance":
            slope = (at_min / lowest - low) / (lowest - low)
            below = (slope, low * (1 - slope))
        row += [z, i, p, exponent, at_max / highest**2, *below]
    return tuple(row)


@dataclass(frozen=True)
class Legs:
    """The legs of every fed injection, then those that carry held voltages' reactive power."""

    owner: NDArray[np.int64]
    """The injection's index; for a holder's leg, the number of injections plus the holder's index."""
    share: NDArray[np.float64]
    nodes: NDArray[np.int64]
    """Legs × 2: where it starts and ends. -1 is the ground."""
    gain: NDArray[np.float64]
    """Turns the per-unit voltage between its nodes into per unit of its own rated voltage."""
    response: NDArray[np.float64]

    def factors(self, v_pu: NDArray[np.float64], *, slope: bool = False) -> NDArray[np.complex128]:
        """What multiplies each leg's real power (real part) and reactive power (imaginary part).

        `v_pu` has legs last. With `slope`, the factors' derivatives by the voltage, times the voltage.
        """
        parts, m, table = [], v_pu, self.response
        square = 2 * m**2 if slope else m**2
        for start in (REAL, REACTIVE):
            z, i, p, exponent, above, below_z, below_i = table[:, start : start + 7].T
            inside = z * square + i * m + p * m**exponent * (exponent if slope else 1)
            value = np.where(m > table[:, MAX], above * square, inside)
            value = np.where(m <= table[:, MIN], below_z * square + below_i * m, value)
            parts.append(np.where(m <= table[:, LOW], square, value))
        return parts[0] + 1j * parts[1]


def scaled(power_kva: NDArray[np.complex128], factors: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Real and reactive power, each times its own factor."""
    return power_kva.real * factors.real + 1j * (power_kva.imag * factors.imag)
