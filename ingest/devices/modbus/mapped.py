"""A Modbus device with a register map from its manual."""

import math
from contextlib import suppress
from datetime import datetime

from ....schemas.devices import WriteTarget
from ....schemas.modbus import ModbusControl, ModbusDevice, ModbusPoint, ModbusSource, Register, Table
from ..device import DeviceError, Poll, WritableDevice, whole_within
from ..scaling import Scaling, control_scaling, point_scaling
from .link import RefusedError, Unit
from .registers import Request, decode, encode, halves, plan_requests

_MAX_BITS = 2000
_Entry = tuple[ModbusPoint, str, Scaling]
_Requests = list[tuple[Table, Request[_Entry]]]


class ModbusDriver(WritableDevice):
    """What register maps and SunSpec share: the unit and its heartbeat."""

    def __init__(self, source: ModbusDevice) -> None:
        self.unit = Unit(source.address, source.timeout_seconds, share=source.share_connection)
        self._heartbeat = source.heartbeat

    async def beat(self, count: int) -> None:
        if register := self._heartbeat:
            data = encode(register, count % 2 if register.is_bit else count)
            await self.unit.write(register.table, register.address, data)

    async def close(self) -> None:
        self.unit.close()


class MappedDevice(ModbusDriver):
    """Reads a map's points in few requests, and writes its controls."""

    def __init__(self, source: ModbusSource) -> None:
        tables: dict[Table, list[tuple[int, int, _Entry]]] = {}
        for point in source.points:
            entry = (point, point.series, point_scaling(point, invert=point.invert))
            tables.setdefault(point.table, []).append((point.address, point.size, entry))
        self._requests: _Requests = [
            (table, request)
            for table, items in tables.items()
            for request in plan_requests(
                items, source.max_gap, _MAX_BITS if table in ("coil", "discrete") else source.max_registers
            )
        ]
        self._controls = source.controls
        super().__init__(source)

    async def poll(self, now: datetime, since: datetime | None) -> Poll:
        poll = Poll()
        if not self._requests:  # With nothing to read, a poll still shows that the device answers.
            with suppress(RefusedError):
                await self._read(self._controls[0])
        waiting: _Requests = self._requests[::-1]
        done: _Requests = []
        while waiting:
            table, request = waiting.pop()
            try:
                _take(poll, request, await self.unit.read(table, request.start, request.count))
            except RefusedError as error:
                # Many devices refuse a request that spans a hole in their map. The split is remembered.
                if len(request.items) > 1:
                    waiting.extend((table, half) for half in reversed(halves(request)))
                    continue
                poll.problems[request.items[0][2][1]] = str(error)
            done.append((table, request))
        if poll.values:  # A device that refuses everything is starting up, and teaches nothing of its map.
            self._requests = done
        return poll

    async def write(self, target: WriteTarget, value: float, revert_seconds: int) -> float:
        control = _control(target)
        timer = control.revert_timer
        if timer:
            await self.unit.write(timer.table, timer.address, encode(timer, revert_seconds))
            # Some timers count down in the register itself.
            if not 0 < (held := await self._read(timer)) <= revert_seconds:
                raise DeviceError(f"the revert timer reads {held:g} after {revert_seconds} was written")
        written = await self._set(target, value)
        if control.enable:
            await self._put(control.enable, control.enable.on)
        return written

    async def release(self, target: WriteTarget) -> None:
        control = _control(target)
        if control.enable:
            await self._put(control.enable, control.enable.off)
        if control.release_value is not None:
            await self._set(target, control.release_value)
        elif not control.enable and target.rest_value is not None:
            await self._set(target, target.rest_value)

    async def _set(self, target: WriteTarget, value: float) -> float:
        control = _control(target)
        scaling = control_scaling(control)
        number = scaling.undo(value)
        if "float" not in control.type:
            number = whole_within(number, *map(scaling.undo, (*target.limits, value)))
        return scaling.apply(await self._put(control, number))

    async def _put(self, register: Register, number: float) -> float:
        data = encode(register, number)
        await self.unit.write(register.table, register.address, data)
        if (held := await self._read(register)) != decode(register, data):
            raise DeviceError(f"address {register.address} reads {held:g} after {number:g} was written")
        return held

    async def _read(self, register: Register) -> float:
        return decode(register, await self.unit.read(register.table, register.address, register.size))


def _control(target: WriteTarget) -> ModbusControl:
    assert isinstance(target.control, ModbusControl)
    return target.control


def _take(poll: Poll, request: Request[_Entry], data: bytes) -> None:
    for address, size, (point, series, scaling) in request.items:
        start = 2 * (address - request.start)
        number = decode(point, data[start : start + 2 * size])
        if not math.isfinite(number) or (point.missing and _is_listed(point, number)):
            poll.problems[series] = f'the device gives {number:g}, which means "no reading"'
        else:
            poll.values[series] = scaling.apply(number if point.bit is None else int(number) >> point.bit & 1)


def _is_listed(point: ModbusPoint, number: float) -> bool:
    """A manual prints a float's marker in decimal, which float32 holds only to 7 digits."""
    tolerance = 1e-6 if point.type == "float32" else 0
    return any(math.isclose(number, marker, rel_tol=tolerance) for marker in point.missing)
