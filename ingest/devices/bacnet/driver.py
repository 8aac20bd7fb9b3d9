"""A BACnet device as a source, and as the taker of commands."""

import math
from datetime import datetime, timedelta
from typing import Any

from ....schemas.bacnet import BacnetControl, BacnetPoint, BacnetSource
from ....schemas.devices import WriteTarget
from ....schemas.errors import InputError
from ....schemas.time import HOUR, zone
from ..device import DeviceError, Poll, WritableDevice, describe, whole_within
from ..records import on_grid
from ..scaling import Scaling, control_scaling, named_unit, point_scaling
from .client import ANY_DEVICE, Client, PropertyError
from .trends import is_unusable, read_trend

_TREND_EVERY = timedelta(minutes=1)


class BacnetDevice(WritableDevice):
    """Reads units once, and again after any failure, since the device may have been set up anew."""

    def __init__(self, source: BacnetSource, timezone: str) -> None:
        self._source = source
        self._zone = zone(source.timezone or timezone)
        self._client = Client(source.address, source.timeout_seconds)
        self._present = [point for point in source.points if not point.object.startswith("trend-log")]
        self._trends = [point for point in source.points if point.object.startswith("trend-log")]
        self._units: dict[str, str | None] = {}
        self._read_until: dict[str, datetime] = {}
        self._trends_read: datetime | None = None
        self._trend_problems: dict[str, str] = {}

    async def poll(self, now: datetime, since: datetime | None) -> Poll:
        poll = Poll()
        try:
            if not self._present:
                await self._answers()
            await self._read_present(poll)
            if self._trends and not (self._trends_read and abs(now - self._trends_read) < _TREND_EVERY):
                await self._read_trends(poll, now, since)
        except DeviceError:
            self._units.clear()
            self._read_until.clear()  # What this poll had read is lost with it.
            raise
        poll.problems |= self._trend_problems
        return poll

    async def _answers(self) -> None:
        try:
            await self._client.read(ANY_DEVICE, "object-name")
        except PropertyError:
            return

    async def _read_present(self, poll: Poll) -> None:
        names = list(dict.fromkeys(point.object for point in self._present))
        found = await self._client.read_many(names, ("present-value", "status-flags"))
        for point in self._present:
            value, flags = found[point.object]["present-value"], found[point.object]["status-flags"]
            try:
                if isinstance(value, PropertyError):
                    raise value
                if fault := is_unusable(flags):
                    raise PropertyError(f"it is {fault}")
                poll.values[point.series] = (await self._scaling(point)).apply(float(value))
            except (PropertyError, InputError) as error:
                poll.problems[point.series] = f"{point.object}: {describe(error)}"

    async def _read_trends(self, poll: Poll, now: datetime, since: datetime | None) -> None:
        earliest = now - self._source.backfill_hours * HOUR
        # The device's clock may lag ours, so after a restart the log is read from a little earlier.
        resume = max(since - HOUR, earliest) if since else earliest
        self._trend_problems, caught_up = {}, True
        for point in self._trends:
            try:
                scaling, seconds = await self._scaling(point), await self._log_seconds(point)
                after = self._read_until.get(point.series, resume)
                records, self._read_until[point.series], ended = await read_trend(
                    self._client, point.object, after, self._zone
                )
            except (PropertyError, InputError) as error:
                self._trend_problems[point.series] = f"{point.object}: {describe(error)}"
                continue
            caught_up &= ended
            records = [(time, scaling.apply(value)) for time, value in records]
            if seconds and records:
                poll.histories[point.series] = on_grid(records, point, seconds)
            else:
                poll.samples += [(point.series, time, value) for time, value in records]
        if caught_up:
            self._trends_read = now
            poll.complete_until = None if self._trend_problems else now

    async def _log_seconds(self, point: BacnetPoint) -> int:
        """A log's interval; 0 for one that records on change, or more often than the point is stored."""
        try:
            seconds = round(await self._client.read(point.object, "log-interval") / 100)
        except PropertyError:
            return 0
        return seconds if seconds >= self._source.storage_seconds(point) else 0

    async def _scaling(self, point: BacnetPoint) -> Scaling:
        needs_unit = point.unit is None and point.quantity != "other" and not point.invert
        return point_scaling(
            point, await self._unit(point.object) if needs_unit else None, invert=point.invert
        )

    async def _unit(self, name: str) -> str | None:
        if name not in self._units:
            self._units[name] = await unit_name(self._client, name)
        return named_unit(self._units[name])

    async def write(self, target: WriteTarget, value: float, revert_seconds: int) -> float:
        control = _control(target)
        scaling = control_scaling(control, None if control.unit else await self._unit(control.object))
        number = scaling.undo(value)
        if not control.object.startswith("analog"):
            number = whole_within(number, *map(scaling.undo, target.limits))
        # An object without a priority array would take the value, and could never be handed back.
        await self._slot(control)
        await self._client.write(control.object, number, control.priority)
        if not _same(held := await self._slot(control), number):
            raise DeviceError(
                f"priority {control.priority} of {control.object} reads {held} after {number:g} was written"
            )
        if not _same(present := float(await self._client.read(control.object, "present-value")), number):
            raise DeviceError(f"{control.object} stays at {present:g}: a higher priority commands it")
        return scaling.apply(present)

    async def release(self, target: WriteTarget) -> None:
        control = _control(target)
        try:
            if await self._slot(control) is None:
                return
        except PropertyError:  # It takes no commands, so it holds none of ours.
            return
        await self._client.write(control.object, None, control.priority)
        if (held := await self._slot(control)) is not None:
            raise DeviceError(f"priority {control.priority} of {control.object} still reads {held:g}")

    async def beat(self, count: int) -> None:
        if beat := self._source.heartbeat:
            kind = beat.object.partition("-")[0]
            await self._client.write(
                beat.object, {"analog": count, "binary": count % 2}.get(kind, count % 2 + 1)
            )

    async def close(self) -> None:
        self._client.close()

    async def _slot(self, control: BacnetControl) -> float | None:
        try:
            slot = await self._client.read(control.object, "priority-array", control.priority)
        except PropertyError as error:
            if not any(word in str(error) for word in ("unknown-", "not-an-array")):
                raise DeviceError(str(error)) from None
            raise PropertyError(
                f"{control.object} has no priority array, so it cannot be commanded ({error})"
            ) from None
        numbers = [
            getattr(slot, kind, None) for kind in ("real", "enumerated", "unsigned", "integer", "double")
        ]
        return next((float(number) for number in numbers if number is not None), None)


async def unit_name(client: Client, name: str) -> str | None:
    """The name of an object's unit. A trend log has that of the object that it records."""
    if name.startswith(("binary", "multi-state")):
        return None
    try:
        if name.startswith("trend-log"):
            logged: Any = await client.read(name, "log-device-object-property")
            holder = logged.deviceIdentifier and "{}:{}".format(*logged.deviceIdentifier)
            if (holder and holder != await client.device_name()) or logged.objectIdentifier[0] == "trend-log":
                raise InputError('it records an object of another device. Set the point\'s "unit"')
            return await unit_name(client, "{}:{}".format(*logged.objectIdentifier))
        return str(await client.read(name, "units"))
    except PropertyError as error:
        if "unknown-property" in str(error):
            return None
        raise


def _control(target: WriteTarget) -> BacnetControl:
    assert isinstance(target.control, BacnetControl)
    return target.control


def _same(held: float | None, number: float) -> bool:
    """A BACnet real is a float32."""
    return held is not None and math.isclose(held, number, rel_tol=1e-6, abs_tol=1e-9)
