"""A SunSpec device: which point holds each quantity, with its unit and sign."""

from dataclasses import dataclass
from datetime import datetime

from ....schemas.devices import WriteTarget
from ....schemas.errors import InputError, did_you_mean
from ....schemas.modbus import SunSpecPoint, SunSpecSource
from ..device import DeviceError, Poll
from ..scaling import Scaling, point_scaling
from .controls import release_setpoint, write_setpoint
from .discovery import discover, refresh, requests_for
from .mapped import ModbusDriver
from .models import Block, Field
from .registers import Request

METERS = frozenset((201, 202, 203, 204, 211, 212, 213, 214))
INVERTERS = frozenset((101, 102, 103, 111, 112, 113, 701))

# SunSpec names by quantity. {P} is the phase as A, B, C or AB, and {L} as L1 or L1L2.
_TOTALS = {
    "power_kw": "W",
    "output_kw": "W",
    "reactive_kvar": "VAR VAr Var",
    "apparent_kva": "VA",
    "power_factor": "PF",
    "voltage_v": "PPV LLV PPVphAB",
    "current_a": "AphA AL1",  # "A" is the sum over the phases, which no conductor carries.
    "frequency_hz": "Hz",
    "soc": "SoC ChaState",
    "temperature_c": "TmpAmb",
    "humidity_pct": "RH",
    "wind_m_per_s": "WndSpd",
    "irradiance_w_per_m2": "GHI repeating[1].GHI",
}
_PHASES = {
    "power_kw": "Wph{P} W{L}",
    "output_kw": "Wph{P} W{L}",
    "reactive_kvar": "VARph{P} Var{L}",
    "apparent_kva": "VAph{P} VA{L}",
    "power_factor": "PFph{P} PF{L}",
    "voltage_v": "PhVph{P} PPVph{P} V{L}",
    "current_a": "Aph{P} A{L}",
}
_COUNTERS = {
    "power_kw": "TotWhImp TotWhAbs",
    "output_kw": "WH TotWhInj",
    "energy_kwh": "TotWhImp WH TotWhInj",
}
_PHASE_COUNTERS = {
    "power_kw": "TotWhImpPh{P} TotWhAbs{L}",
    "output_kw": "TotWhInj{L}",
    "energy_kwh": "TotWhImpPh{P} TotWhInj{L}",
}


@dataclass(frozen=True)
class _Binding:
    series: str
    field: Field
    scaling: Scaling


class SunSpecDevice(ModbusDriver):
    """Discovers the device's models once, and again after any failure, since a restart may move them."""

    def __init__(self, source: SunSpecSource) -> None:
        super().__init__(source)
        self._source = source
        self._blocks: list[Block] | None = None
        self._plan: list[tuple[Block, list[Request[None]], list[_Binding]]] = []
        self._unbound: dict[str, str] = {}

    async def poll(self, now: datetime, since: datetime | None) -> Poll:
        try:
            await self._discovered()
            poll = Poll(problems=dict(self._unbound))
            for block, requests, bindings in self._plan:
                await refresh(self.unit, block, requests)
                for binding in bindings:
                    if (number := block.number(binding.field)) is not None:
                        poll.values[binding.series] = binding.scaling.apply(number)
                    else:
                        poll.problems[binding.series] = (
                            f'{binding.field.name} of model {block.id} is "not implemented"'
                        )
        except DeviceError:
            self._blocks = None
            raise
        return poll

    async def write(self, target: WriteTarget, value: float, revert_seconds: int) -> float:
        try:
            blocks = await self._discovered()
            return await write_setpoint(self.unit, blocks, target, value, revert_seconds)
        except DeviceError:
            self._blocks = None
            raise

    async def release(self, target: WriteTarget) -> None:
        try:
            await release_setpoint(self.unit, await self._discovered(), target)
        except DeviceError:
            self._blocks = None
            raise

    async def _discovered(self) -> list[Block]:
        if self._blocks is not None:
            return self._blocks
        blocks = await discover(self.unit, self._source.max_registers)
        if not blocks:
            raise DeviceError("the device lists no SunSpec model")
        bound: dict[Block, list[_Binding]] = {}
        self._unbound = {}
        for point in self._source.points:
            try:
                block, field = _find(blocks, point)
                bound.setdefault(block, []).append(
                    _Binding(point.series, field, _scaling(block, field, point))
                )
            except InputError as error:
                self._unbound[point.series] = str(error)
        if not bound:  # With nothing to read, a poll still shows that the device answers.
            bound[blocks[0]] = []
        self._plan = [
            (
                block,
                requests_for((binding.field for binding in bindings), self._source.max_registers),
                bindings,
            )
            for block, bindings in bound.items()
        ]
        self._blocks = blocks
        return blocks


def _names(point: SunSpecPoint) -> list[str]:
    if point.point:
        return [point.point]
    if point.phase is None:
        return (_COUNTERS if point.counter else _TOTALS).get(point.quantity, "").split()
    lines = "".join(f"L{'abc'.index(phase) + 1}" for phase in point.phase)
    pattern = (_PHASE_COUNTERS if point.counter else _PHASES).get(point.quantity, "")
    return pattern.format(P=point.phase.upper(), L=lines).split()


def _find(blocks: list[Block], point: SunSpecPoint) -> tuple[Block, Field]:
    searched = blocks
    if point.model is not None:
        searched = [block for block in blocks if block.id == point.model][point.instance - 1 : point.instance]
    found = [
        (block, block.fields[name])
        for block in searched
        for name in _names(point)
        if name in block.fields and block.fields[name].is_number
    ]
    if not found:
        hint = did_you_mean(point.point, {n for b in searched for n in b.fields}) if point.point else ""
        raise InputError(
            f"the device has no such point in its models {', '.join(str(block.id) for block in blocks)}.{hint} "
            'Set "model" and "point" as `gridtwin probe` lists them.'
        )
    # An inverter with a meter attached has two powers, and they are not the same thing.
    holders = dict.fromkeys(block for block, _ in found if block.id in METERS | INVERTERS)
    if len(holders) > 1 and any(block.id in METERS for block in holders):
        ids = " and ".join(str(block.id) for block in holders)
        raise InputError(f'models {ids} each have this point. Set "model" to the one that is meant.')
    return next((pair for pair in found if pair[0].number(pair[1]) is not None), found[0])


def _scaling(block: Block, field: Field, point: SunSpecPoint) -> Scaling:
    unit = field.units
    if unit and (unit.startswith("%") or unit == "Pct"):
        unit = "%"
    elif unit in ("PF", "cos()"):
        unit = None
    scaling = point_scaling(point, unit)
    # An inverter counts what it gives as positive. A meter counts as it was wired.
    reversed_ = (
        block.id in INVERTERS and point.quantity in ("power_kw", "reactive_kvar") and not point.counter
    )
    return Scaling(-scaling.factor, scaling.offset) if reversed_ else scaling
