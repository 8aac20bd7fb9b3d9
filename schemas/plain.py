"""Results as plain JSON data, as text for people, and as text that is safe in a spreadsheet."""

import math
from collections.abc import Mapping, Set
from dataclasses import fields, is_dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from typing import Any

from pydantic import BaseModel

from .time import iso


def plain(value: Any) -> Any:
    """`value` in JSON's own types: times in ISO 8601 UTC, durations in seconds, missing numbers as None."""
    match value:
        case Enum():
            return plain(value.value)
        case None | bool() | int():
            return value
        case str():
            return value.replace("\x00", "\ufffd")  # PostgreSQL cannot hold NUL in text
        case float() | Decimal():
            return float(value) if math.isfinite(value) else None
        case datetime():
            return iso(value) if value == value else None  # pandas' NaT is unequal to itself
        case date() | PurePath():
            return str(value)
        case timedelta():
            return value.total_seconds()
        case BaseModel():
            return plain(value.model_dump(by_alias=True))
        case Mapping():
            return {str(plain(key)): plain(item) for key, item in value.items()}
        case list() | tuple() | Set():
            return [plain(item) for item in value]
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    raise TypeError(f"{type(value).__name__} has no JSON form")


def spreadsheet_text(text: str) -> str:
    """Text for a CSV cell, with an apostrophe in front where a spreadsheet would run it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text


def readable(value: Any) -> str:
    """A value for people, where its unit is unknown: about five significant digits, and a dash if missing."""
    if isinstance(value, Decimal):  # money keeps its digits
        return f"{value:,}"
    value = plain(value)
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return f"{value:,}" if isinstance(value, int) and abs(value) >= 10_000 else str(value)
    if abs(value) < 10:
        return f"{round(value, 9):z.5g}"
    return f"{value:,.0f}" if abs(value) >= 10_000 or value.is_integer() else f"{value:,.2f}"
