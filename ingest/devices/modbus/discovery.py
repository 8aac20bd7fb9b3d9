"""Finding the SunSpec models of a device, and reading their points afresh."""

import struct
from collections.abc import Iterable

from ..device import DeviceError
from .link import RefusedError, Unit
from .models import HEADER, Block, Field, definition
from .registers import Request, plan_requests

BASE_ADDRESSES = (40000, 0, 50000)
MARKER = b"SunS"
END = 0xFFFF
_MAX_MODELS = 200


class NotSunSpecError(DeviceError):
    """The device answers, but has no SunSpec marker."""


async def discover(unit: Unit, max_registers: int = 125) -> list[Block]:
    """Walk the device's chain of models, and read each that the standard defines."""
    address = await _find_marker(unit) + 2
    blocks: list[Block] = []
    while len(blocks) < _MAX_MODELS and address + HEADER <= 65536:
        try:
            data = await unit.read("holding", address, HEADER)
        except RefusedError:  # Some devices leave out the end marker.
            break
        model_id, length = struct.unpack(">HH", data)
        end = address + HEADER + length
        if model_id in (END, 0) or end > 65536:
            break
        if definition(model_id):
            try:
                for start in range(address + HEADER, end, max_registers):
                    data += await unit.read("holding", start, min(max_registers, end - start))
            except RefusedError:
                data = data[: 2 * HEADER]
        blocks.append(Block(address, data))
        address = end
    return blocks


async def _find_marker(unit: Unit) -> int:
    for base in BASE_ADDRESSES:
        try:
            if await unit.read("holding", base, 2) == MARKER:
                return base
        except RefusedError:
            continue
    raise NotSunSpecError("the device has no SunSpec marker at address 40000, 0 or 50000")


def requests_for(fields: Iterable[Field], max_registers: int) -> list[Request[None]]:
    """The requests that read these points of one model, with their scale factors and the model's header.

    Gaps are bridged, since a scale factor may change between two requests.
    """
    spans = {(0, HEADER)}
    for field in fields:
        spans |= {(part.offset, part.size) for part in (field, field.scale) if isinstance(part, Field)}
    return plan_requests(((*span, None) for span in spans), max_registers, max_registers)


async def refresh(unit: Unit, block: Block, requests: list[Request[None]]) -> None:
    """Read parts of a model into the block. Nothing changes unless all are read and the model is in place."""
    parts = [await unit.read("holding", block.address + part.start, part.count) for part in requests]
    if parts[0][: 2 * HEADER] != block.data[: 2 * HEADER]:
        raise DeviceError(f"model {block.id} is no longer at address {block.address}")
    for request, data in zip(requests, parts, strict=True):
        block.data[2 * request.start : 2 * request.start + len(data)] = data
