"""What a Modbus device offers: its SunSpec models, or each plausible reading of its registers."""

import math
from contextlib import suppress
from itertools import product
from typing import get_args

from ....schemas.modbus import ModbusDevice, Order, Register, RegisterType, Table
from ..device import DeviceError
from ..findings import Decoding, Findings, RawRegister, SunSpecModel
from .discovery import NotSunSpecError, discover
from .link import RefusedError, Unit
from .models import Block
from .registers import decode

FIRST_LOOK = 20
_WIDEST = 4


async def probe_modbus(
    source: ModbusDevice, table: Table | None, address: int | None, count: int | None
) -> Findings:
    """With no table and no address, look for SunSpec, and failing that at the first registers."""
    unit = Unit(source.address, source.timeout_seconds, share=source.share_connection)
    try:
        found = Findings("modbus")
        if table is None and address is None:
            with suppress(NotSunSpecError):
                return Findings(
                    "sunspec", [_model(block) for block in await discover(unit, source.max_registers)]
                )
            found.warnings.append(
                "This is not a SunSpec device. --register and --count choose what to decode."
            )
        tables: tuple[Table, ...] = (table,) if table else ("holding", "input")
        for each in tables:
            found.registers += await _registers(
                unit, each, address or 0, count or (FIRST_LOOK if address is None else 1)
            )
        if not found.registers and address is not None:
            raise DeviceError(f"the device refuses address {address}. A manual's 40001 is holding address 0")
        return found
    finally:
        unit.close()


def _model(block: Block) -> SunSpecModel:
    points = {name: block.value(field) for name, field in block.fields.items()}
    units = {name: field.units for name, field in block.fields.items() if field.units}
    return SunSpecModel(block.id, block.name, block.address, points, units)


async def _registers(unit: Unit, table: Table, start: int, count: int) -> list[RawRegister]:
    is_bit = table in ("coil", "discrete")
    words = await _readable(unit, table, start, min(start + count + (0 if is_bit else _WIDEST - 1), 65536))
    found = []
    for address in sorted(words.keys() & range(start, start + count)):
        data = b""
        while len(data) < 2 * _WIDEST and address + len(data) // 2 in words:
            data += words[address + len(data) // 2]
        found.append(RawRegister(table, address, int.from_bytes(data[:2]), [] if is_bit else decodings(data)))
    return found


async def _readable(unit: Unit, table: Table, start: int, end: int) -> dict[int, bytes]:
    """The registers that the device gives. Some give a 32-bit value only whole, so pairs are tried too."""
    words: dict[int, bytes] = {}
    address = start
    while address < end:
        for size in dict.fromkeys(min(size, end - address) for size in (120, 4, 2, 1)):
            with suppress(RefusedError):
                data = await unit.read(table, address, size)
                words |= {address + offset: data[2 * offset : 2 * offset + 2] for offset in range(size)}
                address += size
                break
        else:
            address += 1
    return words


def decodings(data: bytes) -> list[Decoding]:
    """Each plausible number at the start of `data`, without repeats of one value at one size."""
    found: dict[tuple[int, float], Decoding] = {}
    types: tuple[RegisterType, ...] = get_args(RegisterType)
    orders: tuple[Order, ...] = get_args(Order)
    for type_, byte_order, word_order in product(
        sorted(types, key=lambda t: (t[-2:], t[0] != "u")), orders, orders
    ):
        register = Register(address=0, type=type_, word_order=word_order, byte_order=byte_order)
        if 2 * register.size <= len(data):
            value = decode(register, data[: 2 * register.size])
            if _is_plausible(register, value):
                shown = float(f"{value:.7g}") if type_ == "float32" else value
                found.setdefault((register.size, shown), Decoding(type_, word_order, byte_order, shown))
    return list(found.values())


def _is_plausible(register: Register, value: float) -> bool:
    """A measurement is neither astronomical nor a denormal. Few devices swap the bytes of an integer."""
    if "float" in register.type:
        return math.isfinite(value) and 1e-4 <= abs(value) <= 1e10
    bits = 16 * register.size
    return abs(value) <= (10**13 if bits == 64 else 2**bits) ** (1 if register.byte_order == "big" else 0.75)
