"""Checks between meters: whether their clocks agree, and whether the currents at a bus add up."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import permutations
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

SENSOR_ERROR = math.hypot(0.01, math.radians(1))
"""A sensor may be 1 % and 1 degree off."""
SYNCHRONISED_DEG = 1.0
_PHASES = "abc"
_BALANCED_SHARE = 0.9  # Of the snapshots: a load may step between two meters' captures.

Currents = NDArray[np.complex128]


@dataclass(frozen=True)
class Spread:
    """The angle between two meters over repeated captures."""

    captures: int
    mean_deg: float
    spread_deg: float
    """The standard deviation about the mean."""
    worst_deg: float
    spread_us: float
    """The same spread as a time: at 60 Hz, one degree is 46 µs."""

    @property
    def synchronised(self) -> bool:
        """Whether the spread is under one degree."""
        return self.spread_deg < SYNCHRONISED_DEG


def angle_spread(first_deg: ArrayLike, second_deg: ArrayLike, frequency_hz: float) -> Spread | None:
    """Compare two meters' angles at the same instants. None with fewer than three pairs.

    A constant offset, such as a transformer's shift, is no fault of the clocks, and shows in the mean alone.
    """
    turns = np.exp(1j * np.radians(np.asarray(first_deg, float) - np.asarray(second_deg, float)))
    turns = turns[np.isfinite(turns)]
    if len(turns) < 3:
        return None
    mean = np.angle(turns.sum())
    deviations = np.degrees(np.angle(turns * np.exp(-1j * mean)))
    spread = math.sqrt(np.sum(deviations**2) / (len(turns) - 1))
    return Spread(
        len(turns),
        math.degrees(mean),
        spread,
        float(abs(deviations).max()),
        spread / 360 / frequency_hz * 1e6,
    )


@dataclass(frozen=True)
class Suspect:
    """One fault of one sensor that would make the currents add up."""

    sensor: str
    fault: Literal["reversed", "swapped", "scaled"]
    phases: str
    """The phases at fault. For a swap, the inputs on which phases a, b and c really are."""
    factor: float | None
    """For a scaled sensor, what its readings must be multiplied by."""
    residual: float

    def __str__(self) -> str:
        if self.fault == "swapped":
            moved = [
                f"{true} is on input {held}"
                for true, held in zip(_PHASES, self.phases, strict=True)
                if true != held
            ]
            return f'"{self.sensor}" has its phases swapped: {", ".join(moved)}'
        what = "is reversed" if self.factor is None else f"reads {1 / self.factor:.3g} times the true current"
        return f'"{self.sensor}" {what} on phase{"s" * (len(self.phases) > 1)} {", ".join(self.phases)}'


@dataclass(frozen=True)
class Balance:
    """The Kirchhoff check of one bus."""

    balanced: bool
    residual: float
    """What is left of the sum, as a share of the sum of the magnitudes, on the worst phase."""
    suspects: list[Suspect]
    """The faults that explain an imbalance, the best first. With several, the meters cannot tell them apart."""


def kirchhoff_check(currents: Mapping[str, ArrayLike]) -> Balance:
    """Check the currents that leave one bus: for each sensor, complex values by snapshot and phase a, b, c.

    A phase that a sensor lacks is 0. If the sum exceeds what sensor error allows, each single fault is undone
    in turn. A reversal or swap that explains it is preferred to a scale factor, which can be fitted to more.
    """
    sensors = {name: np.atleast_2d(np.asarray(values, complex)) for name, values in currents.items()}
    total = np.sum(list(sensors.values()), axis=0)
    size = np.sum([abs(values) for values in sensors.values()], axis=0)
    if (residual := _residual(total, size)) <= SENSOR_ERROR:
        return Balance(True, residual, [])
    suspects = []
    for name, values in sensors.items():
        rest, rest_size = total - values, size - abs(values)
        for fault, phases, factor, mended in _mendings(values, rest):
            if (left := _residual(rest + mended, rest_size + abs(mended))) <= SENSOR_ERROR:
                suspects.append(Suspect(name, fault, phases, factor, left))
    wiring = [suspect for suspect in suspects if suspect.factor is None]
    best: dict[str, Suspect] = {}
    for suspect in sorted(wiring or suspects, key=lambda suspect: suspect.residual):
        best.setdefault(suspect.sensor, suspect)
    return Balance(False, residual, list(best.values()))


def _residual(total: Currents, size: NDArray[np.float64]) -> float:
    # A phase that carries next to nothing is judged against the others, since its own reading is noise.
    floor = np.maximum(0.02 * size.max(axis=1, keepdims=True), 1e-12)
    return float(np.quantile((abs(total) / np.maximum(size, floor)).max(axis=1), _BALANCED_SHARE))


def _mendings(
    values: Currents, rest: Currents
) -> Iterator[tuple[Literal["reversed", "swapped", "scaled"], str, float | None, Currents]]:
    present = "".join(phase for column, phase in enumerate(_PHASES) if values[:, column].any())
    for phases in ("a", "b", "c", "ab", "ac", "bc", "abc"):
        if not set(phases) <= set(present):
            continue
        chosen = np.array([phase in phases for phase in _PHASES])
        yield "reversed", phases, None, np.where(chosen, -values, values)
        if len(phases) == 1 or phases == present:
            factor = -np.vdot(values[:, chosen], rest[:, chosen]).real / np.sum(abs(values[:, chosen]) ** 2)
            if factor > 0:
                yield "scaled", phases, float(factor), np.where(chosen, factor * values, values)
    for order in list(permutations(range(3)))[1:]:
        yield "swapped", "".join(_PHASES[column] for column in order), None, values[:, list(order)]
