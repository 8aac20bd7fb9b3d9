"""What probing a device finds."""

from dataclasses import dataclass, field

from ...schemas.modbus import Order, RegisterType, Table


@dataclass(frozen=True)
class Offer:
    """One value that a device offers."""

    name: str
    """As a point of the site file names it."""
    value: float | str | None
    unit: str | None = None
    note: str | None = None


@dataclass(frozen=True)
class SunSpecModel:
    """One model of a SunSpec device, with its scaled values. None is "not implemented"."""

    id: int
    name: str | None
    """None for a vendor's own model, which is not decoded."""
    address: int
    points: dict[str, int | float | str | None]
    units: dict[str, str]


@dataclass(frozen=True)
class Decoding:
    """One way to read the registers that start at an address."""

    type: RegisterType
    word_order: Order
    byte_order: Order
    value: int | float


@dataclass(frozen=True)
class RawRegister:
    """A register of unknown meaning."""

    table: Table
    address: int
    raw: int
    decodings: list[Decoding]


@dataclass
class Findings:
    """What a device offers, decoded. Each protocol fills in the parts that it has."""

    protocol: str
    models: list[SunSpecModel] = field(default_factory=list)
    registers: list[RawRegister] = field(default_factory=list)
    points: list[Offer] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
