"""Numbers and times in JSON messages, found by path."""

import json
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from ...schemas.web import path_steps
from .device import DeviceError

_WORDS = {"on": 1.0, "true": 1.0, "closed": 1.0, "off": 0.0, "false": 0.0, "open": 0.0}
_MILLISECONDS_FROM = 1e11  # As seconds this is the year 5138; as milliseconds, 1973.


def parse_json(content: bytes) -> Any:
    """The document in an answer."""
    try:
        return json.loads(content)
    except (ValueError, RecursionError):
        raise DeviceError("the answer is not JSON") from None


def select(document: Any, path: str) -> list[Any]:
    """What a path leads to. An entry that lacks it gives None, so that parallel lists stay in step."""
    found = [document]
    for step in path_steps(path):
        if step is None:
            found = [item for node in found for item in _entries(node)]
        else:
            found = [_child(node, step) for node in found]
    return found[0] if len(found) == 1 and isinstance(found[0], list) else found


def as_number(value: Any) -> float | None:
    """A finite number from a number, a truth value or text such as "12.5" or "ON"; else None."""
    if isinstance(value, str) and value.strip().lower() in _WORDS:
        return _WORDS[value.strip().lower()]
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def as_time(value: Any, zone: ZoneInfo, after: datetime | None = None) -> datetime:
    """A time from ISO 8601, or from Unix seconds or milliseconds. One without an offset is in `zone`."""
    try:
        if isinstance(value, str) and not (value.replace(".", "", 1).isdigit() and len(value) > 8):
            moment = from_clock(datetime.fromisoformat(value), zone, after)
        else:
            number = float(value)
            moment = datetime.fromtimestamp(number / 1000 if number > _MILLISECONDS_FROM else number, UTC)
        if 1990 <= moment.year < 2200:
            return moment
    except (TypeError, ValueError, OverflowError, OSError):
        pass
    raise DeviceError(f"{json.dumps(value)[:40]} is not a time in ISO 8601 or Unix seconds")


def from_clock(moment: datetime, zone: ZoneInfo, after: datetime | None) -> datetime:
    """A clock time as UTC. In the hour that a clock change repeats, it is the first that comes `after`."""
    if moment.tzinfo is not None:
        return moment.astimezone(UTC)
    first = moment.replace(tzinfo=zone).astimezone(UTC)
    return (
        first
        if after is None or first > after
        else max(first, moment.replace(tzinfo=zone, fold=1).astimezone(UTC))
    )


def leaves(node: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The path and first value of everything in a document. The entries of a list share the path `[*]`."""
    if depth > 20:
        return
    if isinstance(node, dict):
        for key, child in node.items():
            plain = key and not set(key) & set(".[]$")
            yield from leaves(
                child, f"{path}{'.' * bool(path)}{key}" if plain else f"{path}['{key}']", depth + 1
            )
    elif isinstance(node, list):
        if node and isinstance(node[0], list):  # Rows of cells, each of which is a column.
            for column, cell in enumerate(node[0][:50]):
                yield from leaves(cell, f"{path}[*][{column}]", depth + 1)
        elif node:
            yield from leaves(node[0], f"{path}[*]", depth + 1)
    else:
        yield path, node


def _entries(node: Any) -> list[Any]:
    return list(node.values()) if isinstance(node, dict) else node if isinstance(node, list) else []


def _child(node: Any, step: str | int) -> Any:
    if isinstance(step, str):
        return node.get(step) if isinstance(node, dict) else None
    return node[step] if isinstance(node, list) and -len(node) <= step < len(node) else None
