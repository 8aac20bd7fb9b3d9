"""Modbus devices: with a register map of their own, or described by SunSpec."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from .assets import PV, Battery, Generator
from .base import Model, Name
from .connections import SERIAL, Address
from .polling import Control, Heartbeat, PolledPoint, ScaledControl, WritableSource, controlled_element

if TYPE_CHECKING:
    from .network import Network

MODBUS_SCHEMES = ("modbus", "modbus+rtutcp", SERIAL)
Table = Literal["holding", "input", "coil", "discrete"]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Order = Literal["big", "little"]

_SERIAL_OPTIONS = {"parity": ("N", "E", "O"), "stopbits": ("1", "2")}


def unit_id(address: Address) -> int:
    """The Modbus unit that an address names; 1 if it names none."""
    text = (address.query.get("unit", "") if address.scheme == SERIAL else address.path.strip("/")) or "1"
    if not (text.isascii() and text.isdigit() and int(text) <= 255):
        raise ValueError("must name a unit from 0 to 255, as in modbus://HOST:502/1")
    if int(text) == 0 and address.scheme != "modbus":
        raise ValueError("must not name unit 0, which reaches every device on a serial line")
    return int(text)


def check_modbus_address(address: Address) -> None:
    """Raise ValueError unless the unit and the serial settings are valid."""
    unit_id(address)
    known = ("unit", "baud", *_SERIAL_OPTIONS) if address.scheme == SERIAL else ()
    for name, value in address.query.items():
        if name not in known:
            raise ValueError(
                f'has the unknown option "{name}". A serial line takes unit, baud, parity, stopbits'
            )
        if name == "baud" and not (value.isascii() and value.isdigit() and 50 <= int(value) <= 4_000_000):
            raise ValueError("must have a baud rate such as 9600")
        if name in _SERIAL_OPTIONS and value not in _SERIAL_OPTIONS[name]:
            raise ValueError(f"must have {name} " + " or ".join(_SERIAL_OPTIONS[name]))


class Register(Model):
    """Where a value lies in a Modbus device, and how it is encoded."""

    address: Annotated[int, Field(ge=0, le=65535)]
    """As sent on the wire, from 0. A manual's 40001 is holding register 0, and 30001 is input register 0."""
    table: Table = "holding"
    type: RegisterType = "uint16"
    word_order: Order = "big"
    """`big` has the most significant register first."""
    byte_order: Order = "big"
    """The order of the two bytes in each register."""

    @property
    def is_bit(self) -> bool:
        """Whether it lies in a table of single bits."""
        return self.table in ("coil", "discrete")

    @property
    def size(self) -> int:
        """How many addresses it takes."""
        return 1 if self.is_bit else int(self.type[-2:]) // 16

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.address + self.size > 65536:
            raise ValueError(f"a {self.type} at address {self.address} runs past the last register")
        return self


class WritableRegister(Register):
    """A holding register or a coil."""

    @model_validator(mode="after")
    def _can_be_written(self) -> Self:
        if self.table not in ("holding", "coil"):
            raise ValueError(f'the {self.table} table cannot be written. Use "holding" or "coil"')
        return self


class ModbusPoint(Register, PolledPoint):
    """One value of a register map."""

    bit: Annotated[int, Field(ge=0, le=63)] | None = None
    """Takes one bit of a status word; 0 is the least significant."""
    invert: bool = False
    """Swaps 0 and 1, for a contact that is set while the breaker is open."""
    missing: Sequence[float] = ()
    """Raw values that mean "no reading", such as 65535."""

    @model_validator(mode="after")
    def _bit_exists(self) -> Self:
        if self.bit is not None and (self.is_bit or "float" in self.type or self.bit >= 16 * self.size):
            raise ValueError(f"bit {self.bit} is not in a {self.table if self.is_bit else self.type}")
        return self


class EnableRegister(WritableRegister):
    """A register that hands the device to remote control, and back."""

    on: int = 1
    off: int = 0


class ModbusControl(WritableRegister, ScaledControl):
    """A setpoint in a register map."""

    revert_timer: WritableRegister | None = None
    """The register that takes the seconds after which the device drops the setpoint."""
    enable: EnableRegister | None = None
    release_value: float | None = None
    """The setpoint written on handing the device back. Without it or `enable`, a battery or generator
    gets 0, a limit is lifted, and a switch or thermostat is left as it is."""

    @property
    def has_revert_timer(self) -> bool:
        return self.revert_timer is not None


class ModbusHeartbeat(WritableRegister, Heartbeat):
    """A register that takes a rising count, or a coil that is toggled."""


class ModbusDevice(WritableSource):
    """What both kinds of Modbus source share."""

    schemes: ClassVar[tuple[str, ...]] = MODBUS_SCHEMES

    url: Annotated[str, Field(max_length=2000)]
    """`modbus://HOST:502/UNIT` for TCP, `modbus+rtutcp://HOST:PORT/UNIT` for RTU through a serial server,
    or `modbus+rtu:///dev/ttyUSB0?unit=1&baud=9600&parity=N&stopbits=1`."""
    heartbeat: ModbusHeartbeat | None = None
    max_registers: Annotated[int, Field(ge=4, le=125)] = 125
    """The most registers that the device gives in one answer."""
    share_connection: bool = False
    """True for a TCP gateway that takes few connections. Its units then take turns, as on a serial line."""

    @classmethod
    def check_address(cls, address: Address) -> None:
        check_modbus_address(address)


class ModbusSource(ModbusDevice):
    """A Modbus device with a register map from its manual."""

    kind: Literal["modbus"]
    points: Sequence[ModbusPoint] = ()
    controls: Sequence[ModbusControl] = ()
    max_gap: Annotated[int, Field(ge=0, le=123)] = 32
    """Points at most this many registers apart are read in one request."""


class SunSpecPoint(PolledPoint):
    """One value of a SunSpec device. The quantity and phase are enough to find the usual ones."""

    model: Annotated[int, Field(ge=1, le=65534)] | None = None
    """The model that holds it; by default the first that has it."""
    instance: Annotated[int, Field(ge=1)] = 1
    """Which one, where the device has `model` more than once."""
    point: Name | None = None
    """Its SunSpec name, as `gridtwin probe` lists it: `W`, `TotWhExp`, `module[2].DCW`."""

    @model_validator(mode="after")
    def _is_well_placed(self) -> Self:
        if self.instance > 1 and self.model is None:
            raise ValueError('"instance" needs a "model"')
        if self.quantity == "energy_kwh" and not self.counter:
            raise ValueError('SunSpec gives energy as a running total. Set "counter" to "monotonic"')
        return self


class SunSpecControl(Control):
    """A setpoint of a SunSpec inverter: model 704 where the device has it, else 123 or 124."""

    revert_timer: bool = True
    """False for a device that has no working revert timer. While true, a write fails unless it is set."""

    @property
    def has_revert_timer(self) -> bool:
        return self.revert_timer

    def problems(self, document: "Network") -> Iterator[str]:
        yield from super().problems(document)
        element = controlled_element(document, self.element)
        is_inverter = element is None or isinstance(element, PV | Battery | Generator)
        if self.quantity in ("closed", "temperature_c") or not is_inverter:
            yield f'SunSpec cannot set {self.quantity} of "{self.element}". Use a source of kind "modbus".'


class SunSpecSource(ModbusDevice):
    """A meter, inverter or battery that describes its own registers."""

    kind: Literal["sunspec"]
    points: Sequence[SunSpecPoint] = ()
    controls: Sequence[SunSpecControl] = ()
