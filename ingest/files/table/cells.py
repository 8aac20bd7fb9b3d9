"""What kind of thing a cell holds, to work out a table's layout from a sample."""

import re
from collections import Counter
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache

from .calendar import find_clock, find_stamp
from .grid import unwrapped
from .numbers import find_number, is_missing

RANGE = r"^(?P<start>.*?\d.*?)(?:\s+(?:to|TO|To|-|bis|au|à|tot)\s+|\s*[–~]\s*)(?P<end>.*\d.*)$"
ISO_RANGE = r"^(?P<start>\d{4}-[^/]*)/(?P<end>\d{4}-.*)$"
TIGHT_RANGE = r"^(?P<start>.*\d:\d\d(?: ?[AaPp][Mm])?)-(?P<end>\d\d?:\d\d.*)$"
"""Patterns that part an interval's start from its end. Both Python and Arrow read them."""

_SHAPE = str.maketrans("0123456789\xa0\u202f", "1111111111  ")


class Kind(Enum):
    """A cell holds a date with a time of day (a stamp), a date, a time of day (a clock), a number, or text."""

    BLANK = 0
    TEXT = 1
    NUMBER = 2
    CLOCK = 3
    DATE = 4
    STAMP = 5
    ELSEWHERE = 6
    """For a column that belongs to another of the tables that stand side by side."""


DATED = (Kind.DATE, Kind.STAMP)


def kind_of(cell: str) -> Kind:
    """The kind of a cell, by its shape alone: 2024-13-45 is a date. An interval has the kind of its start."""
    return Kind.TEXT if len(cell) > 200 else _kind_of_shape(cell.translate(_SHAPE))


@lru_cache(maxsize=16_384)
def _kind_of_shape(shape: str) -> Kind:
    shape = unwrapped(shape)
    if is_missing(shape):
        return Kind.BLANK
    shape = re.sub(r"^1111(?=1111[T _:-]|[-/]11$)|(?<=^11[-/])1111$|(?<=^1[-/])1111$", "2011", shape)
    if kind := _time_kind(shape):
        return kind
    if find_number(shape):
        return Kind.NUMBER
    for pattern in (RANGE, ISO_RANGE, TIGHT_RANGE):
        if (match := re.match(pattern, shape)) and _time_kind(match["end"]):
            return _time_kind(match["start"]) or Kind.TEXT
    return Kind.TEXT


def _time_kind(text: str) -> Kind | None:
    if stamp := find_stamp(text):
        return Kind.DATE if stamp[1] is None else Kind.STAMP
    return Kind.CLOCK if re.search(r"[:h]|[ap]\.?m", text, re.I) and find_clock(text) else None


def usual_kind(kinds: Iterable[Kind]) -> Kind:
    """The kind of a column: that of most of its filled cells. Midnight is often written as a bare date."""
    counts = Counter(kinds)
    del counts[Kind.BLANK]
    if counts[Kind.STAMP]:
        counts[Kind.STAMP] += counts.pop(Kind.DATE, 0)
    return max(counts, key=lambda kind: (counts[kind], kind.value), default=Kind.BLANK)


def range_pattern(cells: list[str]) -> str | None:
    """The pattern that parts these cells, if they are intervals."""
    cells = [unwrapped(cell).replace("\xa0", " ") for cell in cells[:40]]
    for pattern in (RANGE, ISO_RANGE, TIGHT_RANGE):
        matches = [match for cell in cells if (match := re.match(pattern, cell))]
        matches = [m for m in matches if _time_kind(m["start"]) and _time_kind(m["end"])]
        matches = [
            m for m in matches if (_time_kind(m["start"]), _time_kind(m["end"])) != (Kind.DATE, Kind.CLOCK)
        ]
        if len(matches) <= len(cells) / 2:
            continue
        if pattern != TIGHT_RANGE or not find_stamp(matches[0]["start"]):
            return pattern
        # 00:00-01:00 after a date could be an offset from UTC, but an offset does not keep changing.
        if len({match["end"] for match in matches}) > 2:
            return pattern
    return None
