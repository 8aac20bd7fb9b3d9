"""The pseudo-measurements: exactly one for each real number of the state, so that it is always determined."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import helmert

from ...schemas.assets import Generator, Injection, Load
from ...schemas.network import Grid
from ..flow.circuit import Complexes, Source
from ..flow.schedule import stated_power
from .equations import Equation, Term, angle_of
from .measurements import Assumptions, Measurement
from .response import Form, Response

SPREAD = 0.3
"""The standard error of an unmetered injection's power, as a share of what is expected."""
POWER_FACTOR_SPREAD = 0.2
"""Of reactive power about what the power factor gives, as a share of the apparent power."""
LEG_SPREAD = 0.2
"""Of one leg's power about the mean of the legs, as a share of that mean."""
SOURCE_V_PU = 0.03
SOURCE_UNBALANCE_PU = 0.02
CERTAIN = 1e-5
_LEAST_SHARE_OF_RATING = 0.05


@dataclass(frozen=True)
class Prior:
    """A pseudo-measurement, and what it is for."""

    equation: Equation
    role: Literal["quantity", "certain", "structure", "unbalance"]
    """A `quantity` is something that a meter could tell: a power, or a source's voltage."""
    size: float
    """The quantity counts as observed once the meters alone give it a smaller error than this."""
    vague: bool = False
    """True where it is so wide that it says nothing."""


def expected_kva(
    units: Sequence[Injection], assumed: Assumptions, measurements: Sequence[Measurement]
) -> Complexes:
    """Each injection's power: as measured in total, else as assumed, else as the document states."""
    totals = {(m.element, m.quantity): m.value for m in measurements if m.phase is None}
    powers = []
    for unit in units:
        power_kw = totals.get((unit.name, "power_kw"), assumed.power_kw.get(unit.name))
        kvar = totals.get((unit.name, "reactive_kvar"), assumed.reactive_kvar.get(unit.name))
        stated = stated_power(unit)
        if kvar is None and power_kw is not None and isinstance(unit, Load):
            kvar = power_kw * math.tan(math.acos(unit.power_factor))
        powers.append(
            complex(stated.real if power_kw is None else power_kw, stated.imag if kvar is None else kvar)
        )
    return np.array(powers, dtype=complex)


def make_priors(
    response: Response, expected: Complexes, assumed: Assumptions, measurements: Sequence[Measurement]
) -> list[Prior]:
    """Those of the injections, then those of the sources."""
    circuit = response.circuit
    metered = {(m.element, m.quantity) for m in measurements}
    largest = max((abs(m.value) for m in measurements if m.quantity == "power_kw"), default=0)
    vague_kva = 10 * max(float(abs(expected).sum()), largest, 10)
    priors: list[Prior] = []
    owners = circuit.legs.owner[: response.legs]
    for number in np.unique(owners).tolist():
        unit, kva = circuit.injections[number], complex(expected[number])
        legs = [
            (response.leg_voltage(leg), {response.state_row + leg: 1 + 0j}) for leg in _where(owners, number)
        ]
        size = max(abs(kva), _LEAST_SHARE_OF_RATING * (getattr(unit, "rated_kw", None) or 0), 0.1)
        unknown = isinstance(unit, Load) and kva == 0 and unit.name not in assumed.spread
        holds_voltage = isinstance(unit, Generator) and unit.v_pu is not None
        has_p, has_q = ((unit.name, quantity) in metered for quantity in ("power_kw", "reactive_kvar"))
        if unknown and not has_p:
            size = vague_kva / 10 / len(expected)
        spread = assumed.spread.get(unit.name, SPREAD)
        # A load's reactive power follows its real power, so that a wrong meter misleads only once.
        slope = kva.imag / kva.real if isinstance(unit, Load) and kva.real > 0 and not has_q else 0
        rows = [
            ("power_kw", 1, kva.real, has_p or unknown, spread),
            (
                "reactive_kvar",
                -slope - 1j,
                kva.imag - slope * kva.real,
                has_q or holds_voltage,
                min(spread, POWER_FACTOR_SPREAD),
            ),
        ]
        for quantity, weight, value, vague, share in rows:
            terms = [Term(weight, v, i) for v, i in legs]
            equation = Equation(
                f"{unit.name}.{quantity}", terms, value, vague_kva if vague else max(share, CERTAIN) * size
            )
            priors.append(Prior(equation, "quantity" if vague or share else "certain", SPREAD * size, vague))
        by_phase = any(m.element == unit.name and m.phase for m in measurements) if len(legs) > 1 else False
        error = size / len(legs) * (5 if by_phase else min(max(spread, CERTAIN), LEG_SPREAD))
        for contrast in helmert(len(legs)) if len(legs) > 1 else ():
            for part in (1, -1j):
                terms = [Term(part * share, v, i) for share, (v, i) in zip(contrast, legs, strict=True)]
                priors.append(Prior(Equation(f"{unit.name}.phases", terms, 0, error), "structure", error))
    has_angles = any(m.is_angle for m in measurements)
    for number, source in enumerate(circuit.sources):
        row = response.state_row + response.first_emf[number]
        angle_error = (
            1000.0 if has_angles else 1.0 if number and isinstance(source.element, Grid) else CERTAIN
        )
        priors += _source_priors(source, row, angle_error)
    return priors


def _where(owners: np.ndarray, number: int) -> list[int]:
    return np.flatnonzero(owners == number).tolist()


def _source_priors(source: Source, row: int, angle_error_deg: float) -> list[Prior]:
    emf = source.emf_pu

    def mixed(shares: np.ndarray) -> Form:
        """A sum of the phases, each turned on to the first."""
        return {row + k: complex(share * emf[0] / emf[k]) for k, share in enumerate(shares)}

    mean = mixed(np.full(len(emf), 1 / len(emf)))
    level = Equation(f"{source.name}.voltage_v", [Term(1, mean)], abs(emf[0]), SOURCE_V_PU)
    angle_deg = math.degrees(np.angle(emf[0]))
    angle = Equation(f"{source.name}.voltage_angle_deg", angle_of(mean), angle_deg, angle_error_deg, True)
    priors = [
        Prior(level, "quantity", SOURCE_V_PU),
        Prior(angle, "structure", 1, vague=angle_error_deg > 180),
    ]
    for contrast in helmert(len(emf)) if len(emf) > 1 else ():
        for part in (1, -1j):
            equation = Equation(f"{source.name}.unbalance", [Term(part, mixed(contrast), mean)], 0, CERTAIN)
            priors.append(Prior(equation, "unbalance", SOURCE_UNBALANCE_PU))
    return priors
