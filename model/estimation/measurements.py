"""What the estimator is given: readings with their errors, and what is assumed where there are none."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ...schemas.errors import InputError

Measured = Literal[
    "power_kw", "reactive_kvar", "voltage_v", "voltage_angle_deg", "current_a", "current_angle_deg"
]

_PHASE_LAG_DEG = {"a": 0, "b": 120, "c": 240, "ab": -30, "bc": 90, "ca": 210}
# How far one phase may stand from the mean of three: a share of a magnitude, or radians.
_UNBALANCE = {"voltage_v": 0.005, "voltage_angle_deg": 0.005}
_LOAD_UNBALANCE = 0.15


@dataclass(frozen=True)
class Measurement:
    """One reading. Power and current are positive into the element; at a grid connection, into the site."""

    name: str
    element: str
    quantity: Measured
    value: float
    error: float
    """Its standard error, in the value's own unit."""
    phase: str | None = None
    """Left out for the total power, the mean magnitude, or the first phase's angle. A voltage without a
    phase is to neutral or between lines, whichever nominal value is nearer."""
    bus: str | None = None
    """On a branch, the end where it is taken; by default the first."""

    def __post_init__(self) -> None:
        if not (math.isfinite(self.value) and 0 < self.error < math.inf):
            raise InputError(f'measurement "{self.name}": needs a finite value and an error above 0.')

    @property
    def is_angle(self) -> bool:
        return self.quantity.endswith("_deg")


@dataclass(frozen=True)
class Assumptions:
    """The pseudo-measurements. An injection that is left out is expected at the document's power."""

    power_kw: Mapping[str, float] = field(default_factory=dict)
    """Forecast or last known power, positive where it is consumed."""
    reactive_kvar: Mapping[str, float] = field(default_factory=dict)
    spread: Mapping[str, float] = field(default_factory=dict)
    """The standard error of an injection's expected power, as a share of it; by default 0.3.
    0 marks a power that is certain."""


def combine_phases(measurements: Sequence[Measurement]) -> list[Measurement]:
    """The readings as a balanced model can use them: three phases become one total or mean.

    A phase without the other two stands for all three, with an error that allows for unbalance.
    """
    sets: dict[object, list[Measurement]] = {}
    for number, m in enumerate(measurements):
        sets.setdefault((m.element, m.quantity, m.bus, len(m.phase)) if m.phase else number, []).append(m)
    combined = []
    for members in sets.values():
        first = members[0]
        if first.phase is None:
            combined.append(first)
        elif len(members) == len({m.phase for m in members}) == 3:
            combined.append(_of_three(members))
        else:
            share = _UNBALANCE.get(first.quantity, _LOAD_UNBALANCE)
            combined += [
                replace(m, error=math.hypot(m.error, math.degrees(share) if m.is_angle else share * m.value))
                for m in members
            ]
    return combined


def _of_three(members: list[Measurement]) -> Measurement:
    first, name = members[0], " + ".join(m.name for m in members)
    total, error = sum(m.value for m in members), math.hypot(*(m.error for m in members))
    if first.quantity in ("power_kw", "reactive_kvar"):
        return replace(first, name=name, phase=None, value=total, error=error)
    if first.is_angle:
        turns = [
            m.value + _PHASE_LAG_DEG[m.phase or "a"] - _PHASE_LAG_DEG[first.phase or "a"] for m in members
        ]
        total = 3 * float(np.angle(np.exp(1j * np.radians(turns)).sum(), deg=True))
    return replace(first, name=name, value=total / 3, error=error / 3)
