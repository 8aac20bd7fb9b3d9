"""What every protocol's driver offers, and what one poll gives."""

import logging
import math
import traceback
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from ...schemas.devices import WriteTarget
from ...schemas.errors import GridtwinError, JobError

if TYPE_CHECKING:
    import pandas as pd

    from ..phasors.waveform import Capture

log = logging.getLogger(__name__)


class DeviceError(JobError):
    """A device cannot be reached, or its answer cannot be used."""


@dataclass(frozen=True)
class History:
    """Values that a device or service has recorded, by the UTC start of their intervals."""

    values: "pd.Series"
    interval: timedelta


@dataclass
class Poll:
    """One answer of a source. Values are in their quantity's unit, and keyed by series name."""

    values: dict[str, float] = field(default_factory=dict)
    """Present values."""
    samples: list[tuple[str, datetime, float]] = field(default_factory=list)
    """Values that came with a time of their own, oldest first."""
    histories: dict[str, History] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    """Why a series has no value, or what else an operator should know."""
    issued: datetime | None = None
    """When a forecast says that it was issued."""
    complete_until: datetime | None = None
    """How far the source's own records have been read. The next poll gets it as `since`."""
    capture: "Capture | None" = None


class Device:
    """A connection to one source. It connects when first used, and again after a failure.

    Every method raises DeviceError when the device fails, and waits no longer than the source's timeout for
    any one answer.
    """

    async def poll(self, now: datetime, since: datetime | None) -> Poll:
        """Read all points."""
        raise NotImplementedError

    async def capture(self, instant: datetime) -> Poll:
        """Record waveforms from now on, and give their phasors at `instant`. Only for a meter that can."""
        raise NotImplementedError

    async def close(self) -> None:
        """Drop the connection."""
        raise NotImplementedError


class WritableDevice(Device):
    """A device that also takes setpoints."""

    async def write(self, target: WriteTarget, value: float, revert_seconds: int) -> float:
        """Write a setpoint that is within the target's limits, and return what is then read back."""
        raise NotImplementedError

    async def release(self, target: WriteTarget) -> None:
        """Hand the setpoint back to the device's own control."""
        raise NotImplementedError

    async def beat(self, count: int) -> None:
        """Write the source's heartbeat."""
        raise NotImplementedError


def describe(error: Exception) -> str:
    """Why a request failed, fit for a status or a log.

    The text of a library's error may quote a request, and with it a secret, so only its type is given.
    """
    if isinstance(error, GridtwinError):
        return str(error).replace("\0", "").rstrip(".")[:500]
    log.debug("%s:\n%s", type(error).__name__, "".join(traceback.format_tb(error.__traceback__)))
    return f"its answer could not be understood ({type(error).__name__})"


def whole_within(value: float, *limits: float) -> int:
    """The whole number nearest to `value` that lies between the limits, so rounding never breaks a rating."""
    low, high = math.ceil(min(limits) - 1e-9), math.floor(max(limits) + 1e-9)
    if low > high:
        raise DeviceError("the device's resolution allows no value within the control's limits")
    return min(max(round(value), low), high)
