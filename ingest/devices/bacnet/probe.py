"""The objects of a BACnet device, with their values, units and status flags."""

from typing import Any

from ....schemas.bacnet import READABLE, BacnetSource
from ..findings import Findings, Offer
from .client import Client, PropertyError

MAX_OBJECTS = 2000
_FLAGS = ("in alarm", "fault", "overridden", "out of service")


async def probe_bacnet(source: BacnetSource) -> Findings:
    """List the device's objects."""
    client = Client(source.address, source.timeout_seconds)
    try:
        device = await client.device_name()
        found = Findings("bacnet", points=[Offer(device, str(await client.read(device, "object-name")))])
        try:
            objects = list(await client.read(device, "object-list"))
        except PropertyError:  # The list is too long for a device that cannot send it in segments.
            count = min(await client.read(device, "object-list", 0), MAX_OBJECTS + 1)
            objects = [await client.read(device, "object-list", index) for index in range(1, count + 1)]
        if len(objects) > MAX_OBJECTS:
            found.warnings.append(f"Only the first {MAX_OBJECTS} objects are shown.")
        names = [f"{kind}:{instance}" for kind, instance in objects[:MAX_OBJECTS] if str(kind) in READABLE]
        trends = [name for name in names if name.startswith("trend-log")]
        present = [name for name in names if name not in trends]
        answers = await client.read_many(present, ("object-name", "present-value", "units", "status-flags"))
        answers |= await client.read_many(trends, ("object-name", "record-count"))
        found.points += [_offer(name, answers[name]) for name in names]
        return found
    finally:
        client.close()


def _offer(name: str, answers: dict[str, Any]) -> Offer:
    known = {key: value for key, value in answers.items() if not isinstance(value, PropertyError | None)}
    notes = [str(known.get("object-name", ""))]
    notes += [flag for flag, is_set in zip(_FLAGS, known.get("status-flags", ()), strict=False) if is_set]
    if "record-count" in known:
        notes.append(f"{known['record-count']} records")
    value, unit = known.get("present-value"), known.get("units")
    shown = None if value is None else float(f"{float(value):.7g}" if name.startswith("analog") else value)
    return Offer(name, shown, None if unit is None else str(unit), ", ".join(notes))
