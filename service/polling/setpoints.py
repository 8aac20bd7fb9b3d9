"""The setpoints in force at one device: written within its ratings, kept alive, and released on time."""

import asyncio
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from ...ingest.devices.device import DeviceError, WritableDevice
from ...schemas.devices import WriteTarget
from ...schemas.polling import WritableSource
from .status import UNRELEASED, Written

_CLOCK_SLACK = timedelta(seconds=5)
_HEARTBEAT_WRAP = 30_000  # Fits every register type.

log = logging.getLogger(__name__)


@dataclass
class _Held:
    target: WriteTarget
    written: Written | None
    """None where the device's state is in doubt, so that it is released at the first chance."""

    def in_force(self, now: datetime) -> bool:
        return self.written is not None and self.written.written_at - _CLOCK_SLACK <= now < self.written.until


class Setpoints:
    """Writes to one device, one at a time."""

    def __init__(self, source: WritableSource, device: WritableDevice, clock: Callable[[], datetime]) -> None:
        self._source = source
        self._device = device
        self._clock = clock
        self._held: dict[tuple[str, str], _Held] = {}
        self._turn = asyncio.Lock()
        self._beats = 0
        self.problems: dict[str, str] = {}
        """Releases and heartbeats that are failing."""

    def in_force(self) -> list[Written]:
        """The setpoints that have been confirmed and have not run out."""
        now = self._clock()
        return [held.written for held in self._held.values() if held.written and held.in_force(now)]

    async def write(self, target: WriteTarget, value: float, hold: timedelta) -> Written:
        """Write `value`, cut to the target's limits. After a failure the setpoint is released."""
        low, high = target.limits
        async with self._turn:
            held = self._held.setdefault(_key(target), _Held(target, None))
            now = self._clock()
            try:
                if self._source.heartbeat:
                    if stuck := self.problems.keys() - {"heartbeat", _label(target)}:
                        raise DeviceError(f"{min(stuck)} cannot be released, so the watchdog must run out")
                    await self._beat()
                confirmed = await self._device.write(
                    target, min(max(value, low), high), math.ceil(hold.total_seconds())
                )
            except BaseException:
                held.written = None
                raise
            held.written = Written(*_key(target), value, confirmed + 0.0, now, now + hold, target.expires)
            self.problems.pop(_label(target), None)
            return held.written

    async def release(self, target: WriteTarget) -> None:
        """Hand a setpoint back now. If that fails, `tend` goes on trying."""
        async with self._turn:
            self._held[_key(target)] = _Held(target, None)
            await self._release(target)

    async def tend(self, *, closing: bool = False) -> None:
        """Release what has run out, or everything when closing."""
        for key in list(self._held):
            async with self._turn:
                held = self._held.get(key)
                if held is None or (held.in_force(self._clock()) and not closing):
                    continue
                held.written = None
                try:
                    await self._release(held.target)
                except DeviceError as error:
                    if _label(held.target) not in self.problems:
                        log.warning('source "%s": cannot release a setpoint: %s', self._source.name, error)
                    self.problems[_label(held.target)] = f"{UNRELEASED}: {error}"

    async def keep_alive(self) -> None:
        """Write the heartbeat, but only while a setpoint is in force: a stalled controller must trip it."""
        self.problems.pop("heartbeat", None)
        # A setpoint that cannot be released must not be kept alive by another.
        if self._source.heartbeat and self.in_force() and not self.problems:
            try:
                await self._beat()
            except DeviceError as error:
                self.problems["heartbeat"] = str(error)

    async def _beat(self) -> None:
        self._beats = self._beats % _HEARTBEAT_WRAP + 1
        await self._device.beat(self._beats)

    async def _release(self, target: WriteTarget) -> None:
        await self._device.release(target)
        del self._held[_key(target)]
        self.problems.pop(_label(target), None)


def _key(target: WriteTarget) -> tuple[str, str]:
    return target.control.element, target.control.quantity


def _label(target: WriteTarget) -> str:
    return "setpoint {}.{}".format(*_key(target))
