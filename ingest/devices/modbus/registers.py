"""Numbers in Modbus registers, and the fewest requests that read them."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from ....schemas.modbus import Register
from ..device import DeviceError

Item = TypeVar("Item")
FORMATS = {
    name: struct.Struct(">" + code)
    for name, code in zip(
        ("int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"),
        "hHiIqQfd",
        strict=True,
    )
}


def decode(register: Register, data: bytes) -> float:
    """The number that `data` holds, which is exactly the register's size."""
    return FORMATS["uint16" if register.is_bit else register.type].unpack(_reordered(register, data))[0]


def encode(register: Register, number: float) -> bytes:
    """`number` as the register holds it. An integer type takes the nearest whole number."""
    if register.is_bit:
        return b"\0\1" if number else b"\0\0"
    try:
        data = FORMATS[register.type].pack(number if "float" in register.type else round(number))
    except (struct.error, OverflowError):
        raise DeviceError(
            f'{number:g} does not fit the {register.type} at address {register.address}. Check its "type" and "scale"'
        ) from None
    return _reordered(register, data)


def _reordered(register: Register, data: bytes) -> bytes:
    """Between the device's order and big-endian. The same swaps serve both ways."""
    if register.is_bit or register.word_order == register.byte_order == "big":
        return data
    words = [data[start : start + 2] for start in range(0, len(data), 2)]
    if register.word_order == "little":
        words.reverse()
    return b"".join(word[::-1] if register.byte_order == "little" else word for word in words)


@dataclass
class Request(Generic[Item]):
    """A run of addresses, and what lies in it: each item with its address and size."""

    start: int
    count: int
    items: list[tuple[int, int, Item]]


def plan_requests(
    items: Iterable[tuple[int, int, Item]], max_gap: int, max_count: int
) -> list[Request[Item]]:
    """Merge items, given as address, size and payload. No item is ever split over two requests."""
    requests: list[Request[Item]] = []
    for item in sorted(items, key=lambda item: item[:2]):
        address, size, _ = item
        last = requests[-1] if requests else None
        if last and address - last.start - last.count <= max_gap and address + size - last.start <= max_count:
            last.count = max(last.count, address + size - last.start)
            last.items.append(item)
        else:
            requests.append(Request(address, size, [item]))
    return requests


def halves(request: Request[Item]) -> list[Request[Item]]:
    """Two requests for the same items, parted at the widest gap, or in the middle where there is none."""
    items = request.items
    cut = max(
        range(1, len(items)),
        key=lambda at: (items[at][0] - items[at - 1][0] - items[at - 1][1], -abs(2 * at - len(items))),
    )
    return [plan_requests(part, request.count, request.count)[0] for part in (items[:cut], items[cut:])]
