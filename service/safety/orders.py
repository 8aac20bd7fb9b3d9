"""What the cycle hands to the fast loop, and what the fast loop says of itself."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from ...control.planner.plan import Plan
from ...control.planner.problem import Problem
from ...schemas.plans import Setpoint


@dataclass(frozen=True)
class Orders:
    """One live cycle's decisions."""

    start: datetime
    setpoints: Mapping[str, Setpoint]
    expected_kw: Mapping[str, float]
    """What each injection was expected to do: it stands in for one that has no live meter."""
    closed: Mapping[str, bool]
    """The switch states that were planned on."""
    plan: Plan | None = None
    problem: Problem | None = None
    fault: str | None = None
    """Why they must not be followed."""


@dataclass(frozen=True)
class LoopStatus:
    """What the fast loop did in its last round."""

    time: datetime
    safe: dict[str, str] = field(default_factory=dict)
    """Why each automatic device that is in its safe state is there."""
    limited: dict[str, str] = field(default_factory=dict)
    """Why the checker cut each setpoint back."""
    power_kw: dict[str, float] = field(default_factory=dict)
    """What each device was told."""


class Handover:
    """The meeting place in memory: `twin.shared(Handover)`. Its fields are replaced whole, never changed."""

    def __init__(self) -> None:
        self.orders: Orders | None = None
        self.status: LoopStatus | None = None
        self.replan = threading.Event()
        """Set to have the present interval's cycle run again at once."""
        self.wake = threading.Event()
        """Set to have the fast loop go round at once."""
