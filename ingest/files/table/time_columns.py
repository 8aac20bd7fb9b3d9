"""Which columns hold the time, and how their cells join into one stamp."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....schemas.errors import InputError, did_you_mean
from ..headings import split_unit, words
from ..notes import NoTableError, Notes, quoted, setting
from ..spacing import commonest
from ..zones import DAY, MINUTE, NO_TIME, SECOND, Times, Zone, find_zone
from . import vocabulary
from .calendar import find_stamp
from .cells import DATED, Kind, range_pattern
from .grid import as_text, compute
from .header import NO_TABLE, Header
from .numbers import plain_numbers
from .stamps import StampReader, Stamps

Numbered = Literal["epoch", "serial", "digits"]
_EXCEL_EPOCH = 25_569


@dataclass(frozen=True)
class Moment:
    """The columns that together give one time in each row."""

    date: tuple[int, ...]
    """One column with a date or a whole stamp, or three with year, month and day."""
    clock: int | None = None
    numbered: Numbered | None = None
    """How the date column counts, if it holds numbers."""
    part: tuple[str, str] | None = None
    """Where the last column holds intervals: the pattern that parts them, and `start` or `end`."""
    midnights: bool = False
    """The date column writes 00:00 after each date."""
    timed: bool = True
    """It has a time of day."""
    half: int | None = None
    """A column of AM and PM, right after the time of day."""

    @property
    def columns(self) -> tuple[int, ...]:
        return self.date if self.clock is None else (*self.date, self.clock)

    def read(self, columns: list[pa.Array], reader: StampReader) -> Stamps:
        """The stamps of a chunk's rows."""
        if self.half is not None:
            columns = [*columns]
            time = as_text(columns[self.half - 1])
            if self.clock is not None:  # An hour may stand alone.
                time = compute.replace_substring_regex(time, r"^(\d\d?)$", r"\1:00")
            columns[self.half - 1] = compute.binary_join_element_wise(time, as_text(columns[self.half]), " ")
        cells = columns[self.date[0]]
        if len(self.date) == 3:
            year, month, day = (plain_numbers(columns[column]) for column in self.date)
            year = np.where(year < 100, year + 2000, year)
            cells = _from_digits(
                np.where((month < 13) & (day < 32), year * 10_000 + month * 100 + day, np.nan)
            )
        elif self.numbered:
            cells = _from_numbers(plain_numbers(cells), self.numbered)
        if self.clock is None:
            return reader.read(self._parted(cells))
        if not pa.types.is_string(cells.type):
            cells = compute.cast(cells, pa.date32(), safe=False)
        cells = as_text(cells)
        if self.midnights:
            cells = compute.replace_substring_regex(cells, r"[ T]+(00?|12):00.*$", "")
        clocks = self._parted(as_text(columns[self.clock]))
        clocks = compute.utf8_ltrim(compute.if_else(compute.equal(clocks, ""), "?", clocks), "'")
        return reader.read(compute.binary_join_element_wise(compute.utf8_rtrim(cells, "'"), clocks, " "))

    def _parted(self, cells: pa.Array) -> pa.Array:
        if self.part is None:
            return cells
        pattern, side = self.part
        parts = compute.extract_regex(compute.replace_substring(as_text(cells), "\xa0", " "), pattern)
        start, end = (compute.struct_field(parts, name).fill_null("") for name in ("start", "end"))
        if side == "start":
            return start
        # An end with no date of its own takes the start's.
        day = compute.replace_substring_regex(start, r"[ T]*\d\d?:\d\d.*$", "")
        dated = compute.utf8_ltrim(compute.binary_join_element_wise(day, end, " "), " ")
        return compute.if_else(compute.match_substring_regex(end, r"^\d\d?:\d\d"), dated, end)


@dataclass(frozen=True)
class TimeColumns:
    """Everything that a table's columns say about time."""

    stamp: Moment
    ends: bool | None
    """Whether the stamp is its interval's end. None where no heading says."""
    until: Moment | None = None
    counts: tuple[tuple[int, str], ...] = ()
    """Columns that give the time of day as a number, each with its kind: hour, minute, second, period, clock."""
    zone: Zone | None = None
    """The zone that the heading names."""


def find_time_columns(header: Header, pinned: str | None, notes: Notes) -> TimeColumns:
    """The columns that hold each row's time. `pinned` is the heading that the user chose."""
    moments = _moments(header)
    if pinned is not None:
        named = [m for m in moments if any(words(header.headings[c]) == words(pinned) for c in m.columns)]
        if not named:
            hint = did_you_mean(pinned, [header.headings[c] for m in moments for c in m.columns])
            raise InputError(f"no column of stamps is called {quoted(pinned)}.{hint}")
        moments = named[:1]
    if not moments:
        if Kind.CLOCK in header.kinds or any(vocabulary.HOUR.search(words(h)) for h in header.headings):
            raise NoTableError(
                "its rows have a time of day but no full date. Add a column of dates with the year."
            )
        raise NoTableError(NO_TABLE)
    moments = [m for m in moments if not vocabulary.NOT_THE_TIME.search(_heading(header, m))] or moments
    moments = [m for m in moments if m.timed] or moments
    stamp, until = _choose(header, moments, notes)
    if pattern := range_pattern(header.filled(stamp.columns[-1])):
        stamp, until = replace(stamp, part=(pattern, "start")), replace(stamp, part=(pattern, "end"))
    counts = () if stamp.timed else _counts(header, stamp)
    used = [*stamp.columns, *(column for column, _ in counts)]
    sides = {_side(header.headings[column]) for column in (used[1:] or used)} - {None} or {
        _side(header.headings[used[0]])
    }
    ends = False if until or "start" in sides else True if "end" in sides else None
    if stamp.numbered and not vocabulary.TIME.search(_heading(header, stamp)):
        kind = {"epoch": "Unix times", "serial": "Excel dates", "digits": "dates, year first"}[stamp.numbered]
        notes.add(f"The numbers in column {stamp.date[0] + 1} are taken as {kind}.")
    texts = [text for column in used for text in (header.headings[column], header.units[column])]
    zone = next((zone for text in texts if (zone := zone_in(text)) is not None), None)
    return TimeColumns(stamp, ends, None if counts else until, counts, zone)


def zone_in(text: str) -> Zone | None:
    """The zone that a heading or title names: `time (UTC+1)`, `START_GMT`, `MTU (CET/CEST)`."""
    if match := re.search(r"(UTC|GMT) ?[+−-] ?\d[\d:]*", text, re.I):
        return find_zone(match[0])
    for token in [
        *re.findall(r"[A-Za-z]+/[A-Za-z_/]+", text),
        *re.findall(r"[A-Za-z]{3,}|\b[A-Z]{2}(?=\W*$)", text),
    ]:
        if (token.isupper() or "/" in token or token.casefold() not in ("est", "ist", "west", "wet")) and (
            zone := find_zone(token)
        ) is not None:
            return zone
    return 0 if re.search(r"\b(utc|gmt)\b|(time|date|stamp)(utc|gmt)", words(text)) else None


def _heading(header: Header, moment: Moment) -> str:
    return words(" ".join(header.headings[column] for column in moment.columns))


def _side(heading: str) -> str | None:
    start, end = (bool(pattern.search(words(heading))) for pattern in (vocabulary.START, vocabulary.END))
    return None if start == end else "start" if start else "end"


def _moments(header: Header) -> list[Moment]:
    """Every way to get a time from the columns."""
    clocks = [c for c, kind in enumerate(header.kinds) if kind is Kind.CLOCK]
    clocks += [c for c in _titled(header, vocabulary.CLOCK) if _dotted_clocks(header.filled(c))]
    clocks += [c for c in _titled(header, vocabulary.HOUR) if _is_half(header, c + 1) and c not in clocks]
    clocks = [
        c for c in clocks if not re.search(r"durat|dauer|length|elapsed|run", words(header.headings[c]))
    ]
    found = []
    for column, kind in enumerate(header.kinds):
        if kind in DATED:
            sample = header.filled(column)
            stamps = (find_stamp(cell) for cell in sample[:: len(sample) // 7 + 1])
            midnights = kind is Kind.STAMP and all(s and not (s[1] and s[1].time) for s in stamps)
            found.append(Moment((column,), midnights=midnights, timed=kind is Kind.STAMP and not midnights))
    dated = any(not vocabulary.NOT_THE_TIME.search(_heading(header, moment)) for moment in found)
    for column, kind in enumerate(header.kinds):
        named = vocabulary.TIME.search(words(header.headings[column]))
        if kind is Kind.NUMBER and (named or (column < 2 and not found)):
            found += [
                moment for moment in _numbered(header, column, bool(named)) if moment.timed or not dated
            ]
    parts = [_titled(header, word) for word in (vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY)]
    if not found and all(parts):
        found.append(Moment(tuple(part[0] for part in parts), timed=False))
    dates = [m for m in found if not m.timed and not vocabulary.NOT_THE_TIME.search(_heading(header, m))]
    for clock in clocks if dates else []:
        side = _side(header.headings[clock])
        date = min(
            dates, key=lambda m: (_side(header.headings[m.date[0]]) != side, abs(m.date[0] + 0.5 - clock))
        )
        found.append(replace(date, clock=clock, timed=True))
    return [
        replace(m, half=m.columns[-1] + 1) if m.timed and _is_half(header, m.columns[-1] + 1) else m
        for m in found
    ]


def _is_half(header: Header, column: int) -> bool:
    """Whether a column holds only AM and PM."""
    cells = header.filled(column) if header.kinds[column : column + 1] == [Kind.TEXT] else []
    return bool(cells) and all(re.fullmatch(r"[ap]\.? ?m\.?", cell, re.I) for cell in cells)


def _titled(header: Header, pattern: re.Pattern[str]) -> list[int]:
    """The columns of numbers, without a unit, whose heading matches."""
    return [
        column
        for column, heading in enumerate(header.headings)
        if header.kinds[column] is Kind.NUMBER
        and pattern.search(words(heading))
        and not split_unit(heading)[1]
    ]


def _dotted_clocks(cells: list[str]) -> bool:
    return all(re.fullmatch(r"[012]?\d\.[0-5]\d", cell) for cell in cells) and any(
        cell[0] != "0" for cell in cells
    )


def _numbered(header: Header, column: int, named: bool) -> list[Moment]:
    numbers = plain_numbers(pa.array(header.filled(column), pa.string()))
    numbers = numbers[np.isfinite(numbers)]
    if len(numbers) == 0 or split_unit(header.headings[column])[1]:
        return []
    steps, middle = np.diff(numbers), float(np.median(numbers))
    if not named and (not steps.any() or min(np.mean(steps > 0), np.mean(steps < 0)) > 0.1):
        return []
    if middle > 1e7 and _from_digits(numbers).null_count <= len(numbers) / 20:
        return [Moment((column,), numbered="digits", timed=middle > 1e8)]
    if any(6e8 <= middle / scale < 4.2e9 for scale in (1, 1e3, 1e6, 1e9)):
        return [Moment((column,), numbered="epoch")]
    if 30_000 <= middle < 70_000 and (named or np.median(np.abs(steps)) <= 1):
        return [Moment((column,), numbered="serial", timed=bool(np.any(numbers % 1)))]
    return []


def _from_numbers(numbers: NDArray[np.float64], how: Numbered) -> pa.Array:
    if how == "digits":
        return _from_digits(numbers)
    numbers = np.where((numbers > 0) & (numbers < 5e18), numbers, np.nan)
    if how == "epoch":
        seconds = numbers / np.select([numbers > 1e17, numbers > 1e14, numbers > 1e11], [1e9, 1e6, 1e3], 1)
        micro = np.where((seconds > 1e8) & (seconds < 7e9), np.round(seconds * 1e3) * 1e3, np.nan)
    else:
        micro = np.round((np.where(numbers < 1e5, numbers, np.nan) - _EXCEL_EPOCH) * 86_400) * SECOND
        # A serial shown with four or five decimals is a few seconds off.
        minutes = np.round(micro / MINUTE) * MINUTE
        micro = micro if np.any(np.abs(micro - minutes) > 5 * SECOND) else minutes
    known = np.isfinite(micro)
    kind = pa.timestamp("us", "UTC" if how == "epoch" else None)
    return pa.array(np.where(known, micro, 0).astype(np.int64), kind, mask=~known)


def _from_digits(numbers: NDArray[np.float64]) -> pa.Array:
    """Stamps from numbers such as 20260131, 2026013114 and 202601311400."""
    whole = np.where((numbers > 1e7) & (numbers < 1e14) & (np.floor(numbers) == numbers), numbers, 0).astype(
        np.int64
    )
    whole *= np.select([whole < 10**8, whole < 10**10, whole < 10**12], [10**6, 10**4, 100], 1)
    year, month, day, hour, minute, second = (
        whole // 10**10,
        *(whole // 100**n % 100 for n in range(4, -1, -1)),
    )
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    time = ((hour * 60 + minute) * 60 + second) * SECOND
    valid = (year >= 1970) & (year < 2100) & (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    valid &= (time <= DAY) & (minute < 60) & (second < 60)
    return pa.array(days.astype(np.int64) * DAY + time, pa.timestamp("us"), mask=~valid)


def counting_numbers(column: pa.Array) -> NDArray[np.float64]:
    """Numbered hours or periods, without the mark of a repeated one: `3A` and `3B`, `02X`, `2*`."""
    numbers = plain_numbers(column)
    if pa.types.is_string(column.type) and np.isnan(numbers).any():
        return plain_numbers(compute.replace_substring_regex(column, r"^(\d\d?) ?[ABXabx*]$", r"\1"))
    return numbers


def _counts(header: Header, stamp: Moment) -> tuple[tuple[int, str], ...]:
    """The columns of numbers that give the time of day."""

    def first(pattern: re.Pattern[str], most: float) -> int | None:
        for column in _titled(header, pattern):
            numbers = counting_numbers(pa.array(header.filled(column), pa.string()))
            incidental = vocabulary.NOT_THE_TIME.search(words(header.headings[column]))
            if column not in stamp.columns and not incidental and np.all((numbers >= 0) & (numbers <= most)):
                return column
        return None

    hour, minute, second = (
        first(vocabulary.HOUR, 25),
        first(vocabulary.MINUTE, 60),
        first(vocabulary.SECOND, 60),
    )
    if hour is not None:
        quarter = first(vocabulary.PERIOD, 12) if minute is None else None
        parts = [(hour, "hour"), (minute, "minute"), (second, "second"), (quarter, "part")]
        return tuple((column, kind) for column, kind in parts if column is not None)
    for pattern, most, kind in (
        (vocabulary.CLOCK, 2400, "clock"),
        (vocabulary.HOUR, 2400, "clock"),
        (vocabulary.PERIOD, 300, "period"),
    ):
        if (column := first(pattern, most)) is not None and len(set(header.filled(column))) > 1:
            return ((column, kind),)
    return ()


def _choose(header: Header, moments: list[Moment], notes: Notes) -> tuple[Moment, Moment | None]:
    """The stamp, and the end of its interval if another column has it."""
    if len(moments) == 1:
        return moments[0], None
    columns = [pa.array(cells, pa.string()) for cells in header.sample]
    reader = StampReader()
    stamps = {moment: moment.read(columns, reader) for moment in moments}
    zoned = {m: bool(stamps[m].zones.any()) or zone_in(_heading(header, m)) is not None for m in moments}
    sides = {
        m: _side(header.headings[m.columns[-1]]) or _side(header.headings[m.columns[0]]) for m in moments
    }
    steady = {m: _steadiness(stamps[m].clock) for m in moments}
    stamp = min(
        moments, key=lambda m: (sides[m] != "start", -round(steady[m] * 3), not zoned[m], sides[m] == "end")
    )
    for other in moments:
        if other is stamp or zoned[other] != zoned[stamp] or sides[stamp] == "end":
            continue
        gaps = stamps[other].clock - stamps[stamp].clock
        steps = np.abs(np.diff(stamps[stamp].clock))
        adjoining = steps.any() and commonest(gaps) == commonest(steps[steps > 0]) and sides[other] is None
        if sides[other] == "end" or adjoining:
            return stamp, other
    rivals = [
        m for m in moments if m is not stamp and not np.array_equal(stamps[m].clock, stamps[stamp].clock)
    ]
    if rivals and sides[stamp] != "start" and all(zoned[m] == zoned[stamp] for m in rivals):
        name = header.headings[stamp.columns[-1]] or f"column {stamp.columns[-1] + 1}"
        notes.add(
            f"Several columns hold times, and {quoted(name)} is used. Choose another with "
            f"{setting('time_column', 'HEADING')}."
        )
    return stamp, None


def _steadiness(clock: Times) -> float:
    """The share of equal steps between the different times."""
    steps = np.diff(np.unique(clock[clock != NO_TIME]))
    return float(np.mean(steps == commonest(steps))) if len(steps) else 0.0
