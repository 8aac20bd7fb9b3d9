"""SunSpec models: where each point lies in a model's registers, and what its number means.

The tables come from pysunspec2. The rules are those of the SunSpec Device Information Model.
"""

import ipaddress
import math
import struct
from dataclasses import dataclass
from functools import cache
from typing import Any

from ..device import DeviceError
from .registers import FORMATS

HEADER = 2
"""Every model starts with its id and its length."""

# For each numeric type: how it is held, and the number that means "not implemented".
_NUMBERS: dict[str, tuple[str, float]] = {
    "int16": ("int16", -(2**15)),
    "sunssf": ("int16", -(2**15)),
    "int32": ("int32", -(2**31)),
    "int64": ("int64", -(2**63)),
    **dict.fromkeys(("uint16", "count", "enum16", "bitfield16"), ("uint16", 2**16 - 1)),
    **dict.fromkeys(("uint32", "enum32", "bitfield32"), ("uint32", 2**32 - 1)),
    **dict.fromkeys(("uint64", "bitfield64"), ("uint64", 2**64 - 1)),
    **{f"acc{bits}": (f"uint{bits}", 0) for bits in (16, 32, 64)},
    **{name: (name, math.nan) for name in ("float32", "float64")},
}


@dataclass(frozen=True)
class Field:
    """One point of a model. `offset` counts registers from the model's id."""

    name: str
    offset: int
    size: int
    type: str
    units: str | None
    scale: "Field | int"
    """The point that holds its power of ten, or that power itself."""
    writable: bool

    @property
    def is_number(self) -> bool:
        """False for text and network addresses."""
        return self.type in _NUMBERS


class Block:
    """The registers of one model, header included, and the points in them."""

    def __init__(self, address: int, data: bytes) -> None:
        self.address = address
        self.data = bytearray(data)
        self.id: int = struct.unpack_from(">H", data)[0]
        self.fields: dict[str, Field] = {}
        table = definition(self.id)
        self.name: str | None = table["name"] if table else None
        if table:
            self._lay_out(table, "", 0, {})

    @classmethod
    def blank(cls, address: int, model_id: int) -> "Block":
        """A model without repeating groups, in which no point is implemented yet."""
        table = definition(model_id)
        assert table is not None
        size = sum(point["size"] for group in (table, *table.get("groups", ())) for point in group["points"])
        block = cls(address, struct.pack(">HH", model_id, size - HEADER) + bytes(2 * (size - HEADER)))
        for field in block.fields.values():
            if field.offset >= HEADER and field.is_number:
                block.set(field.name, None)
        return block

    def implements(self, name: str) -> bool:
        """Whether the device gives a value for the point."""
        return name in self.fields and self.value(self.fields[name]) is not None

    def get(self, name: str) -> float | None:
        """The scaled value of a numeric point. None where it is absent or not implemented."""
        return self.number(self.fields[name]) if name in self.fields else None

    def number(self, field: Field) -> float | None:
        """The scaled value of a numeric point. None where it, or its scale factor, is not implemented."""
        held, unimplemented = _NUMBERS[field.type]
        raw = FORMATS[held].unpack_from(self.data, 2 * field.offset)[0]
        if raw == unimplemented or not math.isfinite(raw) or (power := self.power(field)) is None:
            return None
        return raw * 10**power if power >= 0 else raw / 10**-power

    def power(self, field: Field) -> int | None:
        """The power of ten that scales a point. None outside the range that the standard allows."""
        power = field.scale if isinstance(field.scale, int) else self.number(field.scale)
        return int(power) if power is not None and -10 <= power <= 10 else None

    def value(self, field: Field) -> float | str | None:
        """The value of any point."""
        if field.is_number:
            return self.number(field)
        data = self.bytes_of(field)
        if field.type == "string":
            return data.split(b"\0")[0].decode("utf-8", "replace") or None
        if field.type == "eui48":
            return None if data[2:] == b"\xff" * 6 else data[2:].hex(":").upper()
        return str(ipaddress.ip_address(data)) if any(data) else None

    def bytes_of(self, field: Field) -> bytes:
        """The point's registers."""
        return bytes(self.data[2 * field.offset : 2 * (field.offset + field.size)])

    def set(self, name: str, value: float | str | None) -> None:
        """Put a scaled value into the point's registers. None marks it as not implemented."""
        field = self.fields[name]
        if isinstance(value, str):
            data = value.encode()[: 2 * field.size].ljust(2 * field.size, b"\0")
        else:
            held, raw = _NUMBERS[field.type]
            if value is not None:
                raw = value if "float" in held else round(value / 10.0 ** (self.power(field) or 0))
            try:
                data = FORMATS[held].pack(raw)
            except struct.error:
                raise DeviceError(f"{value:g} does not fit point {name} of model {self.id}") from None
        self.data[2 * field.offset : 2 * (field.offset + field.size)] = data

    def _lay_out(self, group: dict[str, Any], prefix: str, offset: int, outer: dict[str, Field]) -> int:
        """Place one instance of a group at `offset`, and return where it ends."""
        length = len(self.data) // 2
        placed = []
        for point in group.get("points", ()):
            if offset + point["size"] <= length and point["type"] != "pad":
                placed.append((point, offset))
            offset += point["size"]
        # A scale factor or a count may lie later in the same group, or in any group around it.
        scope = outer | {p["name"]: _field(p, prefix, at, 0) for p, at in placed if "sf" not in p}
        for point, at in placed:
            scale = point.get("sf", 0)
            if isinstance(scale, int) or scale in scope:
                field = _field(point, prefix, at, scale if isinstance(scale, int) else scope[scale])
                self.fields[field.name] = field
        for inner in group.get("groups", ()):
            count = inner.get("count")
            if count is None:
                offset = self._lay_out(inner, f"{prefix}{inner['name']}.", offset, scope)
                continue
            if isinstance(count, str):
                count = int(self.number(scope[count]) or 0) if count in scope else 0
            elif count == 0:  # It repeats to the model's end.
                count = length
            for index in range(1, count + 1):
                if offset >= length:
                    break
                offset = self._lay_out(inner, f"{prefix}{inner['name']}[{index}].", offset, scope)
        return offset


def _field(point: dict[str, Any], prefix: str, offset: int, scale: Field | int) -> Field:
    units = point.get("units", "").strip() or None
    writable = point.get("access") == "RW"
    return Field(prefix + point["name"], offset, point["size"], point["type"], units, scale, writable)


@cache
def definition(model_id: int) -> dict[str, Any] | None:
    """The table of a model's top group. None for a vendor's own model."""
    from sunspec2 import device, mdef

    try:
        return device.get_model_def(model_id, mapping=False)["group"]
    except mdef.ModelDefinitionError:
        return None
