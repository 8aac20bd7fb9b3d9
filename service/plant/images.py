"""The registers of each simulated device: filled from the physics, and turned into commands when written."""

import math
import random
import struct
from datetime import timedelta
from typing import NamedTuple

from ...ingest.devices.device import DeviceError
from ...ingest.devices.modbus.discovery import BASE_ADDRESSES, END, MARKER
from ...ingest.devices.modbus.models import Block
from ...schemas.assets import PV, Battery, Generator
from ...schemas.polling import ControlQuantity
from .faults import Fault
from .physics import NO_BUS_KV, Command, Physics
from .sources import ENABLE, RELAY_SIZE, STATE, TIMER, VALUE, relays

_VOLTAGE_NOISE = 2e-4
_FREQUENCY_NOISE_HZ = 0.005
_POWER_GAIN: dict[Fault | None, float] = {"reversed": -1, "lying": 0.5}


class Image:
    """One device's registers, from address `start`."""

    start = 0

    def registers(self, fault: Fault | None) -> bytes:
        """All of them, up to date."""
        raise NotImplementedError

    def write(self, address: int, data: bytes) -> bool:
        """Take a write. False if any of the registers cannot be written."""
        raise NotImplementedError


class _Function(NamedTuple):
    """A function of model 704. Its point holds the setpoint times `per_kw`."""

    point: str
    quantity: ControlQuantity
    per_kw: float


class SunSpecImage(Image):
    """A meter (models 1 and 213), or an inverter (1, 701, 702, 704, and 713 for a battery)."""

    start = BASE_ADDRESSES[0]

    def __init__(self, physics: Physics, name: str, unit: int, noise: random.Random) -> None:
        self._physics, self._name, self._noise = physics, name, noise
        element = physics.metered[name]
        self._inverter = element if isinstance(element, PV | Battery | Generator) else None
        models = (
            [1, 213] if self._inverter is None else [1, 701, 702, 704] + [713] * isinstance(element, Battery)
        )
        self._blocks: dict[int, Block] = {}
        address = self.start + 2
        for model in models:
            self._blocks[model] = Block.blank(address, model)
            address += len(self._blocks[model].data) // 2
        kind = "meter" if self._inverter is None else f"{type(element).__name__} inverter"
        self._set(1, Mn="gridtwin", Md=f"Simulated {kind}", SN=name, DA=unit)
        self._functions: list[_Function] = []
        self._measured: object = None
        if self._inverter:
            self._set_up(self._inverter)

    def registers(self, fault: Fault | None) -> bytes:
        if (self._physics.flow, fault) != self._measured and not (fault == "frozen" and self._measured):
            self._measured = (self._physics.flow, fault)
            self._measure(fault)
        for function in self._functions:
            held = self._physics.commands.get((self._name, function.quantity))
            left = (held.until - self._physics.time).total_seconds() if held and held.until else 0
            self._set(
                704, **{f"{function.point}Ena": int(held is not None), f"{function.point}RvrtRem": left}
            )
        return MARKER + b"".join(block.data for block in self._blocks.values()) + struct.pack(">HH", END, 0)

    def write(self, address: int, data: bytes) -> bool:
        block = self._blocks.get(704)
        if block is None:
            return False
        first, last = address - block.address, address - block.address + len(data) // 2
        fields = [field for field in block.fields.values() if first <= field.offset <= last - field.size]
        if (
            sum(field.size for field in fields if field.writable and block.implements(field.name))
            != last - first
        ):
            return False
        before = bytes(block.data)
        block.data[2 * first : 2 * last] = data
        # Only the modes in watts and vars are simulated.
        if (
            block.get("VarSetMod") not in (None, 4)
            or block.get("WSetMod") not in (None, 1)
            or not all(block.implements(field.name) for field in fields)
        ):
            block.data[:] = before
            return False
        for point, quantity, per_kw in self._functions:
            if any(field.name.startswith(point) for field in fields):
                self._physics.commands.pop((self._name, quantity), None)
                if block.get(f"{point}Ena") == 1:
                    value = (block.get(point) or 0) / per_kw
                    if quantity == "reactive_kvar" and self._inverter:
                        most = self._inverter.rated_kva or 0
                        value = min(max(value, -most), most)
                    _command(self._physics, self._name, quantity, value, block.get(f"{point}RvrtTms") or 0)
        return True

    def _set_up(self, inverter: PV | Battery | Generator) -> None:
        rated_w, rated_va = 1000 * inverter.rated_kw, 1000 * (inverter.rated_kva or inverter.rated_kw)
        bus = self._physics.site.bus(inverter.bus)
        volts = 1000 * (bus.kv if bus else NO_BUS_KV)
        # The finest scale factors that leave room for an overload.
        power, amps = _power_for(2 * max(rated_w, rated_va), 32_767), _power_for(8 * rated_va / volts, 32_767)
        self._set(701, W_SF=power, VA_SF=power, Var_SF=power, A_SF=amps, V_SF=_power_for(1.3 * volts, 65_534))
        self._set(
            701, Hz_SF=-3, PF_SF=-3, TotWh_SF=0, ACType=2 if len(inverter.phases) == 3 else 0, St=1, ConnSt=1
        )
        self._set(702, W_SF=_power_for(rated_w, 65_534), VA_SF=_power_for(rated_va, 65_534))
        self._set(702, WMaxRtg=rated_w, VAMaxRtg=rated_va)
        if isinstance(inverter, PV):
            self._set(704, WMaxLimPct_SF=-2, WMaxLimPct=100)
            self._functions.append(
                _Function("WMaxLimPct", "output_kw", 1e5 / (self._blocks[702].get("WMaxRtg") or 1))
            )
        else:
            self._set(704, WSet_SF=0, WSet=0, WSetMod=1)
            is_battery = isinstance(inverter, Battery)
            self._functions.append(
                _Function("WSet", "power_kw", -1000) if is_battery else _Function("WSet", "output_kw", 1000)
            )
        if inverter.rated_kva:
            self._set(704, VarSet_SF=0, VarSet=0, VarSetMod=4)
            self._functions.append(_Function("VarSet", "reactive_kvar", -1000))
        for function in self._functions:
            self._set(704, **{f"{function.point}Ena": 0, f"{function.point}RvrtTms": 0})
        if isinstance(inverter, Battery):
            self._set(713, Pct_SF=-2, WH_SF=_power_for(1000 * inverter.capacity_kwh, 65_534), Sta=0)
            self._set(713, WHRtg=1000 * inverter.capacity_kwh)

    def _measure(self, fault: Fault | None) -> None:
        physics, name = self._physics, self._name
        truth = physics.measure(name)
        gain = 1000 * _POWER_GAIN.get(fault, 1) * (1 if self._inverter is None else -1)
        watts, vars_ = gain * truth.power_kw, gain * truth.reactive_kvar
        voltages = {phase: v * self._noise.gauss(1, _VOLTAGE_NOISE) for phase, v in truth.voltages_v.items()}
        apparent, is_live = math.hypot(watts, vars_), any(voltages.values())
        values = {"W": watts, "VA": apparent, "PF": watts / apparent if apparent else 1.0}
        values["Hz"] = self._noise.gauss(physics.site.frequency_hz, _FREQUENCY_NOISE_HZ) if is_live else 0.0
        between = abs(voltages["a"] - voltages["b"]) if "a" in voltages and "b" in voltages else math.nan
        taken, given = 1000 * physics.taken_kwh[name], 1000 * physics.given_kwh[name]
        if self._inverter is None:
            values |= {"VAR": vars_, "PPV": between, "TotWhImp": taken, "TotWhExp": given}
        else:
            values |= {"Var": vars_, "LLV": between, "TotWhAbs": taken, "TotWhInj": given}
        for number, phase in enumerate("abc", 1):
            if phase in voltages:
                names = (
                    (f"VL{number}", f"AL{number}")
                    if self._inverter
                    else (f"PhVph{phase.upper()}", f"Aph{phase.upper()}")
                )
                values[names[0]] = abs(voltages[phase])
                if physics.flow.balanced:
                    values[names[1]] = apparent / 3 / abs(voltages[phase]) if is_live else 0.0
        lost = fault == "missing"
        for point, value in values.items():
            block = self._blocks[701 if self._inverter else 213]
            try:
                block.set(point, None if lost or math.isnan(value) else value)
            except DeviceError:  # Beyond the register's range.
                block.set(point, None)
        if isinstance(self._inverter, Battery):
            energy = physics.energy_kwh[name]
            self._set(
                713,
                SoC=None if lost else 100 * energy / self._inverter.capacity_kwh,
                WHAvail=None if lost else 1000 * energy,
            )

    def _set(self, model: int, **values: float | str | None) -> None:
        for point, value in values.items():
            self._blocks[model].set(point, value)


class RelayImage(Image):
    """The controller of switches, load contactors and power limits, with a block of registers for each."""

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        self._relays = relays(physics.site)
        self._data = bytearray(2 * RELAY_SIZE * len(self._relays))

    def registers(self, fault: Fault | None) -> bytes:
        for position, (name, quantity) in enumerate(self._relays):
            at = 2 * RELAY_SIZE * position
            if name not in self._physics.closed:
                struct.pack_into(
                    ">H", self._data, at + 2 * ENABLE, (name, quantity) in self._physics.commands
                )
            elif fault != "frozen":
                struct.pack_into(
                    ">H", self._data, at + 2 * STATE, self._physics.closed[name] ^ (fault in _POWER_GAIN)
                )
        return bytes(self._data)

    def write(self, address: int, data: bytes) -> bool:
        position, offset = divmod(address, RELAY_SIZE)
        if 2 * offset + len(data) > 2 * RELAY_SIZE:
            return False
        self._data[2 * address : 2 * address + len(data)] = data
        (name, quantity), at = self._relays[position], 2 * RELAY_SIZE * position
        state, enabled, seconds = (
            struct.unpack_from(">H", self._data, at + 2 * part)[0] for part in (STATE, ENABLE, TIMER)
        )
        value = struct.unpack_from(">f", self._data, at + 2 * VALUE)[0]
        if name in self._physics.closed:
            self._physics.closed[name] = bool(state)
        elif enabled and math.isfinite(value):
            _command(self._physics, name, quantity, max(value, 0), seconds)
        else:
            self._physics.commands.pop((name, quantity), None)
        return True


def _command(
    physics: Physics, name: str, quantity: ControlQuantity, value: float, revert_seconds: float
) -> None:
    """As in SunSpec, a revert time of 0 means never."""
    until = physics.time + timedelta(seconds=revert_seconds) if revert_seconds else None
    physics.commands[name, quantity] = Command(value, until)


def _power_for(largest: float, room: int) -> int:
    return math.ceil(math.log10(largest / room))
