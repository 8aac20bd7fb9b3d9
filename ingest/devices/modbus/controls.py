"""Setpoints through SunSpec: model 704 where the device implements it, else models 123 and 124."""

from dataclasses import dataclass, field

from ....schemas.assets import PV, Battery
from ....schemas.devices import WriteTarget
from ....schemas.modbus import SunSpecSource
from ..device import DeviceError, whole_within
from .discovery import refresh, requests_for
from .link import Unit
from .models import Block
from .registers import plan_requests

# Where a device states the power that is 100 %.
_MAX_POWER = ((702, "WMax"), (702, "WMaxRtg"), (121, "WMax"), (120, "WRtg"))


@dataclass(frozen=True)
class _Function:
    """One way to give a setpoint. `sign` turns our sign into the device's, where generation is positive."""

    model: int
    point: str
    enable: str
    timer: str
    sign: int = 1
    percent_of: tuple[tuple[int, str], ...] = ()
    on: int = 1
    modes: dict[str, int] = field(default_factory=dict)
    on_revert: dict[str, int] = field(default_factory=dict)
    """Written where implemented, so that the timer ends the function and does not start another setpoint."""
    mirror: str | None = None
    """A point that takes the negative of the value."""


def _functions(target: WriteTarget) -> list[_Function]:
    """The ways to give this setpoint, the best first."""
    if target.control.quantity == "reactive_kvar":
        var = ("VarSetEna", "VarSetRvrtTms", -1)
        ends = {"VarSetEnaRvrt": 0}
        return [
            _Function(704, "VarSet", *var, modes={"VarSetMod": 4}, on_revert=ends),
            _Function(704, "VarSetPct", *var, _MAX_POWER, modes={"VarSetMod": 0}, on_revert=ends),
            _Function(
                123, "VArWMaxPct", "VArPct_Ena", "VArPct_RvrtTms", -1, _MAX_POWER, modes={"VArPct_Mod": 1}
            ),
        ]
    if isinstance(target.element, PV):
        ends = {"WMaxLimPctEnaRvrt": 0}
        return [
            _Function(704, "WMaxLimPct", "WMaxLimPctEna", "WMaxLimPctRvrtTms", 1, _MAX_POWER, on_revert=ends),
            _Function(123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms", 1, _MAX_POWER),
        ]
    is_battery = isinstance(target.element, Battery)
    watts = ("WSetEna", "WSetRvrtTms", -1 if is_battery else 1)
    ends = {"WSetEnaRvrt": 0}
    functions = [
        _Function(704, "WSet", *watts, modes={"WSetMod": 1}, on_revert=ends),
        _Function(704, "WSetPct", *watts, _MAX_POWER, modes={"WSetMod": 0}, on_revert=ends),
    ]
    if is_battery:
        # Model 124 has only a charge and a discharge limit. With both on and opposite, one power is left.
        storage = ((124, "WChaMax"),)
        functions.append(
            _Function(124, "InWRte", "StorCtl_Mod", "InOutWRte_RvrtTms", 1, storage, on=3, mirror="OutWRte")
        )
    return functions


async def write_setpoint(
    unit: Unit, blocks: list[Block], target: WriteTarget, value: float, revert_seconds: int
) -> float:
    """Write the timer, then the value, then the switch that enables it; and read each back."""
    block, function = await _choose(unit, blocks, target)
    # The device's number for 1 kW, and the most that its own rating allows.
    rating_w = await _rating_w(unit, blocks, target, function.percent_of or _MAX_POWER)
    if function.percent_of:
        if not rating_w:
            raise DeviceError(f"{function.point} is a percentage, and the device does not state its rating")
        per_kw, most = 1e5 / rating_w, 100.0
    else:
        per_kw = 1e3
        most = rating_w if rating_w and target.control.quantity != "reactive_kvar" else float("inf")
    step = 10.0 ** (block.power(block.fields[function.point]) or 0)
    low, high = sorted(function.sign * per_kw * limit for limit in target.limits)
    if low > most or high < -most:
        raise DeviceError("the device's own rating allows no value within the control's limits")
    number = step * whole_within(
        function.sign * per_kw * value / step, max(low, -most) / step, min(high, most) / step
    )

    if target.control.has_revert_timer:
        if not block.implements(function.timer):
            raise DeviceError(
                f"the device does not implement the revert timer {function.timer}. "
                'Set the control\'s "revert_timer" to false'
            )
        ends = {name: setting for name, setting in function.on_revert.items() if block.implements(name)}
        await _put(unit, block, target, {function.timer: revert_seconds, **ends})
    values = {**function.modes, function.point: number}
    if function.mirror:
        values[function.mirror] = -number
    await _put(unit, block, target, values)
    await _put(unit, block, target, {function.enable: function.on})
    return function.sign * number / per_kw


async def release_setpoint(unit: Unit, blocks: list[Block], target: WriteTarget) -> None:
    """Turn the function off, which leaves the device to its own control."""
    block, function = await _choose(unit, blocks, target)
    await _put(unit, block, target, {function.enable: 0})


async def _choose(unit: Unit, blocks: list[Block], target: WriteTarget) -> tuple[Block, _Function]:
    """The function to use, with its block freshly read: scale factors may have changed."""
    functions = _functions(target)
    for function in functions:
        for block in blocks:
            needed = (function.point, function.enable, *function.modes)
            if block.id == function.model and all(name in block.fields for name in needed):
                await _read(unit, block, target, [*needed, function.timer, *function.on_revert])
                if block.implements(function.point) and block.implements(function.enable):
                    return block, function
    tried = ", ".join(f"{function.point} of model {function.model}" for function in functions)
    raise DeviceError(f"the device implements none of {tried}")


async def _rating_w(
    unit: Unit, blocks: list[Block], target: WriteTarget, places: tuple[tuple[int, str], ...]
) -> float | None:
    for model, name in places:
        for block in blocks:
            if block.id == model and block.implements(name):
                await _read(unit, block, target, [name])
                return block.get(name)
    return None


async def _read(unit: Unit, block: Block, target: WriteTarget, names: list[str]) -> None:
    assert isinstance(target.source, SunSpecSource)
    fields = [block.fields[name] for name in names if name in block.fields]
    await refresh(unit, block, requests_for(fields, target.source.max_registers))


async def _put(unit: Unit, block: Block, target: WriteTarget, values: dict[str, float]) -> None:
    """Write points, neighbours in one request, and check that the device holds them."""
    for name, value in values.items():
        block.set(name, value)
    wanted = {name: block.get(name) for name in values}
    fields = [block.fields[name] for name in values]
    for run in plan_requests(((part.offset, part.size, block.bytes_of(part)) for part in fields), 0, 123):
        await unit.write("holding", block.address + run.start, b"".join(data for _, _, data in run.items))
    await _read(unit, block, target, list(values))
    for name, value in wanted.items():
        if (held := block.get(name)) != value:
            raise DeviceError(f"{name} of model {block.id} reads {held} after {value} was written")
