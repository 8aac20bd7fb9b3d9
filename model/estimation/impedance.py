"""A line's series impedance from phasors at both of its ends.

Over many snapshots `V_from - V_to = Z I`, with Z symmetric. Voltages and currents are both noisy, so the
fit is weighted total least squares: ordinary least squares would shrink Z towards zero.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from ...schemas.errors import InputError, JobError

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

_SNAPSHOTS_PER_UNKNOWN = 5
# The currents' weakest pattern must stand this far above their noise (in power) to be told from it.
_LEAST_EXCITATION = 4.0


@dataclass(frozen=True)
class Phasors:
    """One sensor's readings: snapshots by phases, with NaN where there is none."""

    values: Complex
    noise: float = 0.01
    """The standard error of each reading: a fraction of its magnitude, and radians of its angle."""
    ratio_error: float = 0.0
    """The standard error of the sensor's fixed gain, in the same terms. It does not average out."""


@dataclass(frozen=True)
class ImpedanceEstimate:
    """The whole line's series impedance, with an interval for each entry."""

    z_ohm: Complex
    """Phases by phases; or one by one, the positive-sequence value, where `positive_sequence` is set."""
    r_margin_ohm: Real
    """Each resistance lies within this of its estimate, at the stated confidence."""
    x_margin_ohm: Real
    confidence: float
    positive_sequence: bool
    """True where that was asked for, or the currents were too well balanced to show more."""
    snapshots: int

    def holds(self, z_ohm: Complex) -> NDArray[np.bool_]:
        """Whether each resistance (first) and reactance (second) of `z_ohm` lies inside its interval."""
        error = z_ohm - self.z_ohm
        return np.stack([abs(error.real) <= self.r_margin_ohm, abs(error.imag) <= self.x_margin_ohm])


def estimate_impedance(
    v_from: Phasors,
    v_to: Phasors,
    current: Phasors,
    *,
    shunt_siemens: Complex | None = None,
    confidence: float = 0.95,
    positive_sequence: bool = False,
) -> ImpedanceEstimate:
    """Fits Z to volts at both ends and amperes into the line at its `from` end.

    `shunt_siemens` is the whole line's known shunt admittance, half of which lies at each end. Each
    interval holds its own entry with probability `confidence`. The intervals come from the scatter of
    the residuals, so they stay valid where the voltage sensors are noisier than declared.
    """
    if not v_from.values.shape == v_to.values.shape == current.values.shape or v_from.values.ndim != 2:
        raise InputError("The voltages and the current must have the same snapshots and phases.")
    if not 0 < confidence < 1:
        raise InputError(f"The confidence must lie between 0 and 1, not {confidence:g}.")
    complete = np.isfinite(v_from.values + v_to.values + current.values).all(axis=1)
    sending, receiving, amps = (_unbiased(sensor)[complete] for sensor in (v_from, v_to, current))
    phases = amps.shape[1]
    needed = _SNAPSHOTS_PER_UNKNOWN * phases * (phases + 1)
    if len(amps) < needed:
        raise JobError(f"Only {len(amps)} snapshots have every phasor; at least {needed} are needed.")
    if shunt_siemens is not None:
        amps = amps - sending @ shunt_siemens.T / 2
    positive_sequence = phases == 3 and (positive_sequence or not _excited(amps, current.noise))
    sensors_averaged = 1
    if positive_sequence:
        to_sequence = np.exp(2j * np.pi / 3 * np.arange(3))[:, None] / 3
        sending, receiving, amps = sending @ to_sequence, receiving @ to_sequence, amps @ to_sequence
        sensors_averaged = 3
    if not _excited(amps, current.noise):
        raise JobError(
            "The currents are too small, or vary too little between phases, to show the impedance."
        )

    scale = 1 / np.sqrt(sensors_averaged)
    z_ohm, r_error, x_error = _fit(
        sending - receiving,
        amps,
        (sending + receiving) / 2,
        voltage_noise=scale * float(np.hypot(v_from.noise, v_to.noise)),
        current_noise=scale * current.noise,
        gain_error=scale * float(np.hypot(v_from.ratio_error, v_to.ratio_error)),
    )
    from_current_gain = scale * current.ratio_error * abs(z_ohm)
    quantile = float(stats.t.ppf((1 + confidence) / 2, len(amps) - 1))
    return ImpedanceEstimate(
        z_ohm,
        quantile * np.hypot(r_error, from_current_gain),
        quantile * np.hypot(x_error, from_current_gain),
        confidence,
        positive_sequence,
        len(amps),
    )


def _unbiased(sensor: Phasors) -> Complex:
    """Noise in the angle shortens a phasor's mean; that would pass for a voltage drop."""
    return np.asarray(sensor.values, dtype=complex) * np.exp(sensor.noise**2 / 2)


def _excited(amps: Complex, noise: float) -> bool:
    power = np.linalg.eigvalsh(amps.conj().T @ amps)
    return bool(power[0] > max(_LEAST_EXCITATION * 2 * noise**2, 1e-12) * power.mean())


def _fit(
    drop: Complex,
    amps: Complex,
    volts: Complex,
    voltage_noise: float,
    current_noise: float,
    gain_error: float,
) -> tuple[Complex, Real, Real]:
    """Z and the standard errors of its real and imaginary parts.

    The unknowns are Z's upper triangle and, under a prior, each phase's mismatch between the two voltage
    sensors. Each pass fits the true currents, then solves the estimating equation at them.
    """
    snapshots, phases = amps.shape
    pairs = list(combinations_with_replacement(range(phases), 2))
    basis = np.zeros((len(pairs), phases, phases))
    for entry, (row, column) in enumerate(pairs):
        basis[entry, row, column] = basis[entry, column, row] = 1
    identity = np.eye(phases)

    def design(currents: Complex) -> Complex:
        return np.concatenate(
            [np.einsum("kij,tj->tik", basis, currents), gain_error * volts[:, :, None] * identity], axis=2
        )

    # Weights use the mean voltage and the fitted currents, so that they do not correlate with a snapshot's own noise.
    drop_variance = identity * 2 * (max(voltage_noise, 1e-9) * abs(volts).mean(axis=0)) ** 2
    current_variance = 2 * (current_noise * abs(amps)) ** 2
    prior = np.diag(np.r_[np.zeros(len(pairs)), np.full(phases, 0.5)])
    measured = design(amps)
    unknowns = np.zeros(len(pairs) + phases, dtype=complex)
    for _ in range(100):
        z_ohm = np.tensordot(unknowns[: len(pairs)], basis, 1)
        weight = np.linalg.inv(drop_variance + (z_ohm * current_variance[:, None, :]) @ z_ohm.conj().T)
        residual = np.einsum("tij,tj->ti", weight, drop - measured @ unknowns)
        true_amps = amps + current_variance * (residual @ z_ohm.conj())
        fitted, current_variance = design(true_amps), 2 * (current_noise * abs(true_amps)) ** 2
        scores = np.einsum("tik,ti->tk", fitted.conj(), residual)
        inverse = np.linalg.inv(np.einsum("tik,til->kl", fitted.conj(), weight @ measured) + prior)
        step = inverse @ (scores.sum(axis=0) - prior @ unknowns)
        unknowns = unknowns + step
        if np.all(abs(step) <= 1e-4 * np.sqrt(abs(np.diag(inverse)))):
            break
    else:
        raise JobError("The impedance fit did not converge. Check the sensors' phases and directions.")

    influence = scores @ inverse.T
    from_gains = np.real(np.diag(inverse @ prior @ inverse.conj().T)) / 2
    unspent = 1 - len(pairs) / (snapshots * phases)
    r_error, x_error = (
        np.tensordot(np.sqrt((part**2).sum(axis=0) / unspent + from_gains)[: len(pairs)], basis, 1)
        for part in (influence.real, influence.imag)
    )
    return np.tensordot(unknowns[: len(pairs)], basis, 1), r_error, x_error
