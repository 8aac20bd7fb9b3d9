"""What the poller tells others: the latest values, each device's health, and what a write did."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Literal

State = Literal["waiting", "ok", "partial", "frozen", "down"]
UNRELEASED = "cannot be released"
"""Begins the problem of a setpoint that its device may still hold."""


@dataclass(frozen=True)
class LiveValue:
    """The latest poll of one series. A counter gives its running total."""

    source: str
    value: float
    read_at: datetime
    """When the device last gave it."""
    changed_at: datetime
    """When it last differed from the poll before."""
    fresh_at: datetime
    """When it was last known to be a real measurement. A live voltage, current, frequency or power never
    rests, so for a device that gives one this is when any of its values last changed. Otherwise `read_at`."""

    def age(self, now: datetime) -> timedelta:
        """How old the value is. It grows when the device is silent, and also when it is frozen."""
        return abs(now - self.fresh_at)  # After the clock steps back, a value from the future is not fresh.


@dataclass(frozen=True)
class DeviceStatus:
    """The health of one polled source."""

    source: str
    state: State
    """`waiting`: not polled yet. `partial`: it answers, but see `problems`. `frozen`: it answers, but nothing
    changes. `down`: the last poll failed."""
    last_good: datetime | None = None
    """When it last answered with a value."""
    error: str | None = None
    problems: dict[str, str] = field(default_factory=dict)
    """Why a series has no value."""
    failures: int = 0
    """Polls that have failed in a row."""
    polls: int = 0
    """Polls answered since the poller started."""
    missed: int = 0
    """Polls left out because the one before was still running."""
    answer_seconds: float | None = None
    complete_until: datetime | None = None
    """How far the source's own records have been read."""


@dataclass(frozen=True)
class Written:
    """A setpoint that a device has confirmed."""

    element: str
    quantity: str
    requested: float
    value: float
    """What the device holds: the request within the ratings, at the device's resolution."""
    written_at: datetime
    until: datetime
    """When it is released, unless it is written again."""
    expires: bool
    """Whether the device drops it by itself, should gridtwin fall silent."""
