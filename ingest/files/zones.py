"""From clock times to UTC. Clock changes are resolved from the order of the rows.

Times here are microseconds since 1970, in arrays of integers.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from ...schemas.errors import InputError
from .notes import quoted, setting

Times = NDArray[np.int64]
SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
SLICE = 1 << 19
"""Long arrays are worked on in slices of this size, to keep the temporary ones small."""
NO_TIME = np.iinfo(np.int64).min
EARLIEST, LATEST = -25_567 * DAY, 84_006 * DAY  # The years 1900 to 2199.

ABBREVIATIONS = {
    name: round(hours * HOUR)
    for hours, names in {
        -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT", -5: "EST CDT", -4: "AST EDT",
        -3.5: "NST", -3: "ADT BRT", -2.5: "NDT", 0: "WET", 1: "CET MEZ BST WEST", 2: "CEST MESZ EET SAST",
        3: "EEST MSK", 5.5: "IST", 8: "AWST HKT SGT", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT",
        11: "AEDT", 12: "NZST", 13: "NZDT",
    }.items()
    for name in names.split()
}  # fmt: skip
_SEVERAL_MEANINGS = {"CST": "CDT", "AST": "ADT", "IST": None}  # With the summer name that settles it.
_PREVAILING = {
    name: zone
    for zone, names in {
        "Europe/Brussels": "CET/CEST MEZ/MESZ",
        "Europe/Helsinki": "EET/EEST",
        "Europe/Lisbon": "WET/WEST",
        "Europe/London": "GMT/BST",
        "America/New_York": "EPT ET EST/EDT",
        "America/Chicago": "CPT CST/CDT",
        "America/Denver": "MPT MST/MDT",
        "America/Los_Angeles": "PPT PT PST/PDT",
    }.items()
    for name in names.split()
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]) ?(\d\d?)(?::?([0-5]\d))?")

Zone = int | str
"""An offset from UTC, an abbreviation, or an IANA name."""


@cache
def _iana_names() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones() if "/" in name}


@lru_cache(maxsize=1024)
def find_zone(text: str) -> Zone | None:
    """The zone that `text` spells, or None."""
    name = text.strip("()[] ").upper().replace("−", "-")
    if name in ("Z", "UTC", "GMT", "UT"):
        return 0
    if match := _OFFSET.fullmatch(name):
        offset = int(match[2]) * HOUR + int(match[3] or 0) * MINUTE
        return None if offset > 14 * HOUR else -offset if match[1] == "-" else offset
    if name in ABBREVIATIONS:
        return name
    return _PREVAILING.get(name) or (
        _iana_names().get(name) if re.match(r"[A-Z]{2,}/[A-Z]{3}", name) else None
    )


def abbreviations_of(timezone: str, time: int) -> dict[str, int]:
    """The names and offsets that a zone uses in the year around `time`."""
    days = (_moment(time + shift * DAY, timezone) for shift in (-182, -91, 91, 182, 0))
    return {day.tzname() or "": _microseconds(day.utcoffset()) for day in days}


def offset_of(abbreviation: str, others: set[Zone | None], timezone: str | None, time: int) -> int:
    """What an abbreviation means, given the file's other zones and the zone that the user named."""
    if timezone is not None and abbreviation in (known := abbreviations_of(timezone, time)):
        return known[abbreviation]
    if abbreviation in _SEVERAL_MEANINGS and _SEVERAL_MEANINGS[abbreviation] not in others - {None}:
        raise InputError(
            f"the zone {quoted(abbreviation)} means different things in different countries. "
            f"Name a zone that uses it with {setting('timezone', 'ZONE')}."
        )
    return ABBREVIATIONS[abbreviation]


def _moment(time: int, timezone: str) -> datetime:
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time)).astimezone(ZoneInfo(timezone))


def _microseconds(offset: timedelta | None) -> int:
    return (offset or timedelta()) // timedelta(microseconds=1)


def offset_at(time: int, timezone: str) -> int:
    """The zone's offset at a UTC time."""
    return _microseconds(_moment(time, timezone).utcoffset())


@lru_cache(maxsize=4096)
def _changes_in(timezone: str, span: int) -> tuple[tuple[int, int, int], ...]:
    """The UTC time, old offset and new offset of each clock change in the `span`-th 360 days since 1970."""
    changes = []
    probes = range(span * 360 * DAY, (span + 1) * 360 * DAY + 1, 5 * DAY)
    offsets = [offset_at(probe, timezone) for probe in probes]
    for low, high, old, new in zip(probes, probes[1:], offsets, offsets[1:], strict=False):
        if old != new:
            while high - low > SECOND:
                middle = (low + high) // 2 // SECOND * SECOND
                low, high = (middle, high) if offset_at(middle, timezone) == old else (low, middle)
            changes.append((high, old, new))
    return tuple(changes)


def changes(timezone: str, first: int, last: int) -> list[tuple[int, int, int]]:
    """The UTC time, old offset and new offset of each clock change from a day before `first` to after `last`."""
    first, last = first - 2 * DAY, last + 2 * DAY
    spans = range(first // (360 * DAY), last // (360 * DAY) + 1)
    return [change for span in spans for change in _changes_in(timezone, span) if first < change[0] < last]


@dataclass
class Placed:
    """Clock times in UTC, and the positions of those that a clock change left in doubt."""

    times: Times
    moved: list[int]
    """They did not exist, and were taken as the hour after, which had no rows."""
    impossible: list[int]
    """They did not exist, and the hour after has rows of its own. Their time is `NO_TIME`."""
    single: list[int]
    """The clock showed them twice but the file has them once. They were taken as the first."""
    repeated: list[int]
    """They were taken as the second pass of a repeated hour, by their order."""

    @property
    def doubts(self) -> int:
        """How badly the rows fit the zone's clock."""
        return len(self.moved) + len(self.impossible) + len(self.single)


def place(clock: Times, timezone: str) -> Placed:
    """The UTC times of one series' clock times, which are given oldest first as far as they have an order."""
    first = int(clock.min())
    found = changes(timezone, first, int(clock.max()))
    if not found:
        return Placed(clock - offset_at(first, timezone), [], [], [], [])
    at, old, new = np.array(found).T
    opens, closes = np.append(at + np.minimum(old, new), LATEST + DAY), at + np.maximum(old, new)
    offsets = np.append(old, new[-1])
    placed = Placed(np.empty_like(clock), [], [], [], [])
    doubtful = []
    for start in range(0, len(clock), SLICE):
        part = clock[start : start + SLICE]
        period = np.searchsorted(closes, part, side="right")
        placed.times[start : start + len(part)] = part - offsets[period]
        doubtful.append(start + np.flatnonzero(part >= opens[period]))
    rows = np.concatenate(doubtful)
    change_of = np.searchsorted(closes, clock[rows], side="right")
    for change in np.unique(change_of):
        inside, shift = rows[change_of == change], int(new[change] - old[change])
        if shift > 0:
            if np.any((clock >= closes[change]) & (clock < closes[change] + shift)):
                placed.times[inside] = NO_TIME
                placed.impossible += inside.tolist()
            else:
                placed.moved += inside.tolist()
            continue
        second = _second_pass(clock[inside])
        placed.times[inside[second]] -= shift
        placed.repeated += inside[second].tolist()
        if not second.any():
            placed.single += inside.tolist()
    return placed


def _second_pass(clock: Times) -> NDArray[np.bool_]:
    """Which rows of a repeated hour belong to its second pass."""
    back = np.flatnonzero(np.diff(clock) < 0)
    if len(back) == 1 and not np.any(np.diff(clock) == 0):
        return np.arange(len(clock)) > back[0]
    # The passes are interleaved, or the step is an hour: each stamp's second occurrence is the second pass.
    order = np.argsort(clock, kind="stable")
    occurrence = np.empty(len(clock), np.int64)
    occurrence[order] = np.arange(len(clock)) - np.searchsorted(clock[order], clock[order])
    return occurrence % 2 == 1
