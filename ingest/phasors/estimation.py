"""Phasors and harmonics by least squares at the true sample times.

An FFT needs even samples and a whole number of cycles, and a meter gives neither. So the frequency is
estimated first, and then an offset and a sine and cosine for each harmonic are fitted to the samples.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...schemas.errors import InputError
from .waveform import Waveform

MAX_HARMONIC = 50
_SEARCH_HZ = 5.0
_MIN_CYCLES = 2
_STEPS = 8


@dataclass(frozen=True)
class Phasor:
    """One channel over one capture."""

    magnitude: float
    """The RMS of the fundamental."""
    angle_deg: float
    """Of the fundamental at time 0, as a cosine: IEEE C37.118's angle when that is a whole UTC second."""
    frequency_hz: float
    rms: float
    """Of the whole signal, with its offset, harmonics and noise."""
    harmonics: tuple[float, ...]
    """The RMS of each order from 1, up to the 50th or half the sampling rate."""

    @property
    def thd(self) -> float:
        """Total harmonic distortion, as a fraction of the fundamental. NaN for a dead channel."""
        return math.hypot(*self.harmonics[1:]) / self.magnitude if self.magnitude else math.nan

    @property
    def value(self) -> complex:
        """The fundamental as a complex RMS value."""
        return self.magnitude * complex(np.exp(1j * math.radians(self.angle_deg)))


def total_vector_error(estimate: complex, truth: complex) -> float:
    """TVE as IEEE C37.118 defines it, as a fraction."""
    return abs(estimate - truth) / abs(truth)


def estimate_phasors(
    channels: Mapping[str, Waveform], nominal_hz: float, voltages: Sequence[str] = ()
) -> dict[str, Phasor]:
    """The phasor of each channel of one meter.

    They share one frequency: that of the strongest of `voltages`, or with none, of the strongest channel.
    A small or distorted current would give a poor one of its own.
    """
    for name, wave in channels.items():
        _check(name, wave, nominal_hz)
    reference = max(voltages or channels, key=lambda name: float(np.std(channels[name].values)))
    frequency_hz = estimate_frequency(channels[reference], nominal_hz)
    return {name: _phasor(wave, frequency_hz) for name, wave in channels.items()}


def estimate_frequency(wave: Waveform, nominal_hz: float) -> float:
    """The fundamental's frequency within 5 Hz of nominal: a coarse search, then Gauss-Newton on the full fit."""
    seconds = wave.seconds - wave.seconds.mean()
    values = wave.values - wave.values.mean()
    if not values.any():
        return nominal_hz
    spacing = min(0.25 / np.ptp(seconds), 0.5)  # A quarter of the peak's half-width.
    candidates = nominal_hz + np.arange(-_SEARCH_HZ, _SEARCH_HZ + spacing, spacing)
    strengths = [abs(np.exp(-2j * np.pi * candidate * seconds) @ values) for candidate in candidates]
    frequency_hz = float(candidates[np.argmax(strengths)])
    orders = _orders(wave, nominal_hz + _SEARCH_HZ)
    for _ in range(_STEPS):
        basis = _basis(seconds, frequency_hz, orders)
        cosines, sines = np.split(_solve(basis, values)[1:], 2)
        # How the fitted wave changes with its frequency.
        slope = 2 * np.pi * seconds * (basis[:, 1:] @ np.concatenate([orders * sines, -orders * cosines]))
        change = float(_solve(np.column_stack([basis, slope]), values)[-1])
        frequency_hz += min(max(change, -spacing), spacing)
        if abs(change) < 1e-6:
            break
    return frequency_hz


def _phasor(wave: Waveform, frequency_hz: float) -> Phasor:
    basis = _basis(wave.seconds, frequency_hz, _orders(wave, frequency_hz))
    fit = _solve(basis, wave.values)
    cosines, sines = np.split(fit[1:], 2)
    harmonics = np.hypot(cosines, sines) / math.sqrt(2)
    # From the fit, because the samples' own RMS depends on where in a cycle the capture stops.
    power = fit[0] ** 2 + np.sum(harmonics**2) + np.mean((wave.values - basis @ fit) ** 2)
    angle_deg = math.degrees(math.atan2(-sines[0], cosines[0]))
    return Phasor(float(harmonics[0]), angle_deg, frequency_hz, math.sqrt(power), tuple(harmonics.tolist()))


def _orders(wave: Waveform, frequency_hz: float) -> NDArray[np.int64]:
    rate_hz = (len(wave.seconds) - 1) / np.ptp(wave.seconds)
    return np.arange(1, max(1, min(int(0.495 * rate_hz / frequency_hz), MAX_HARMONIC)) + 1)


def _basis(
    seconds: NDArray[np.float64], frequency_hz: float, orders: NDArray[np.int64]
) -> NDArray[np.float64]:
    turn = np.exp(2j * np.pi * frequency_hz * seconds)
    powers = np.cumprod(np.broadcast_to(turn[:, None], (len(turn), len(orders))), axis=1)
    return np.column_stack([np.ones(len(seconds)), powers.real, powers.imag]).astype(np.float64, copy=False)


def _solve(basis: NDArray[np.float64], values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The columns are close to orthogonal, so the normal equations lose nothing and are several times faster."""
    sizes = np.maximum(np.linalg.norm(basis, axis=0), 1e-300)
    gram = basis.T @ basis / np.outer(sizes, sizes)
    return np.linalg.lstsq(gram, basis.T @ values / sizes, rcond=1e-10)[0] / sizes


def _check(name: str, wave: Waveform, nominal_hz: float) -> None:
    if not (np.isfinite(wave.values).all() and np.isfinite(wave.seconds).all()):
        raise InputError(f'channel "{name}" holds samples that are not numbers.')
    cycles = np.ptp(wave.seconds) * nominal_hz if len(wave.seconds) else 0
    if cycles < _MIN_CYCLES or len(wave.values) < 4 * cycles:
        raise InputError(
            f'channel "{name}" needs {_MIN_CYCLES} cycles or more, with at least 4 samples in each.'
        )
