"""What each column of a table is for."""

import re
from dataclasses import dataclass, field

from ..headings import split_unit, unit_in_cell, words
from ..notes import NoTableError, Notes, quoted
from ..zones import HOUR, Zone, find_zone
from . import vocabulary
from .calendar import Order
from .cells import DATED, Kind, kind_of
from .day_rows import Slots, find_slots
from .dialects import Dialect, find_dialect
from .header import Header
from .time_columns import TimeColumns, find_time_columns, zone_in

_NOT_READINGS = (
    vocabulary.YEAR,
    vocabulary.MONTH,
    vocabulary.DAY,
    vocabulary.HOUR,
    vocabulary.MINUTE,
    vocabulary.SECOND,
    vocabulary.CALENDAR,
)


@dataclass
class Layout:
    """A table's columns by their job. Columns with no job are passed over."""

    header: Header
    dialect: Dialect
    time: TimeColumns
    slots: Slots | None
    """Set where a row is a day, with a column for each interval."""
    values: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    """Text and identifiers, which may tell series apart."""
    statuses: list[int] = field(default_factory=list)
    units: list[int] = field(default_factory=list)
    zone_column: int | None = None
    duration: int | None = None
    zone: Zone | None = None
    """The zone that a heading or the rows above the table name."""
    date_order: Order | None = None

    def heading(self, column: int) -> str:
        """The column's heading, or its number."""
        return self.header.headings[column] or f"column {column + 1}"


def find_layout(header: Header, time_column: str | None, notes: Notes) -> Layout:
    """The job of each column."""
    dialect = find_dialect(header)
    time = find_time_columns(header, time_column, notes)
    slots = None if time.stamp.timed or time.counts else find_slots(header.headings)
    layout = Layout(header, dialect, time, slots)
    taken = {*time.stamp.columns, *(time.until.columns if time.until else ()), *(c for c, _ in time.counts)}
    taken |= {m.half for m in (time.stamp, time.until) if m and m.half is not None}
    for column in range(len(header.headings)):
        if slots and column in slots.columns:
            layout.values.append(column)
        elif column not in taken and header.kinds[column] not in (*DATED, Kind.CLOCK, Kind.ELSEWHERE):
            _assign(layout, column, notes)
    if dialect.values:
        layout.values = list(dialect.values)
    if not layout.values:
        raise NoTableError("it has a column of times, but no column of numbers beside it.")
    stated = stated_value(header, vocabulary.ZONE) or ""
    named = (time.zone, zone_in_cell(stated), zone_in(stated), _title_zone(header), dialect.timezone)
    layout.zone = next((zone for zone in named if zone is not None), None)
    pattern = words(" ".join(header.headings[c] + " " + header.units[c] for c in time.stamp.date))
    orders: dict[Order, str] = {"ymd": r"yy ?mm ?dd", "dmy": r"(dd|tt) ?mm", "mdy": r"mm ?dd"}
    shown: list[Order] = [order for order, text in orders.items() if re.search(text, pattern)]
    layout.date_order = shown[0] if shown else dialect.date_order
    return layout


def _assign(layout: Layout, column: int, notes: Notes) -> None:
    header = layout.header
    heading, kind = words(header.headings[column]), header.kinds[column]
    has_unit = bool(split_unit(header.headings[column])[1] or unit_in_cell(header.units[column]))
    cells = set(header.filled(column)) if kind is not Kind.BLANK else set()
    whole = kind is not Kind.NUMBER or all(
        re.fullmatch(r"-?\d+([.,]0)?|\d[.,]\d+[eE]\+?\d\d", c) for c in cells
    )
    if vocabulary.ZONE.search(heading) or (kind is Kind.TEXT and not heading and all(map(find_zone, cells))):
        layout.zone_column = column
    elif has_unit and (kind is not Kind.TEXT or not vocabulary.STATUS.search(heading)):
        if layout.slots is None:
            layout.values.append(column)
    elif kind is not Kind.NUMBER and (
        vocabulary.UNIT.search(heading) or (cells and all(len(c) > 1 and unit_in_cell(c) for c in cells))
    ):
        layout.units.append(column)
    elif _is_status_heading(header, heading, kind) or (kind is Kind.TEXT and all(map(_is_status, cells))):
        layout.statuses.append(column)
    elif kind is Kind.TEXT:
        layout.labels.append(column)
        numbers = sum(kind_of(cell) is Kind.NUMBER for cell in header.sample[column])
        if numbers and not vocabulary.IDENTITY.search(heading):
            notes.add(f"{quoted(layout.heading(column))} is not read as a series, because it is mostly text.")
    elif _is_calendar(header, heading, cells if whole else None):
        return
    elif kind is Kind.NUMBER and whole and vocabulary.DURATION.search(heading) and len(cells) < 4:
        layout.duration = column
    elif whole and (vocabulary.IDENTIFIER.search(heading) or _numbers_meters(header, column, cells)):
        layout.labels.append(column)
    elif (kind is Kind.BLANK and vocabulary.PROSE.search(heading)) or vocabulary.STAMP.search(heading):
        return
    elif column == 0 and not heading and any(header.headings) and whole:
        return  # The row numbers that pandas and R write.
    elif layout.slots is None:
        layout.values.append(column)
        if vocabulary.MULTIPLIER.search(heading) and not cells <= {"1", "1.0"}:
            notes.add(
                f"{quoted(layout.heading(column))} is not applied to the other columns. If they lack it, give it "
                'as the "scale" of a site\'s point.'
            )
    elif whole and len(cells) <= len(header.sample[column]) / 2 and "total" not in heading:
        layout.labels.append(column)


def _numbers_meters(header: Header, column: int, cells: set[str]) -> bool:
    """Whether "meter" heads a few numbers that repeat, beside a column of readings."""
    named = re.fullmatch(
        r"meter|channel|building|site|node|device|sensor|point", words(header.headings[column])
    )
    return (
        bool(named) and len(cells) <= len(header.sample[column]) / 2 and header.kinds.count(Kind.NUMBER) > 1
    )


def _is_status_heading(header: Header, heading: str, kind: Kind) -> bool:
    """Numbers under "air quality" are readings; those under "quality", or under "x_q" beside "x", are codes."""
    if heading.endswith(" q"):
        return heading[:-2] in map(words, header.headings)
    if kind is Kind.NUMBER:
        return bool(re.fullmatch(r"status|quality|flags?|qc|(is )?estimated", heading))
    return bool(vocabulary.STATUS.search(heading))


def _is_calendar(header: Header, heading: str, whole_numbers: set[str] | None) -> bool:
    """Whether a column only repeats part of the stamp. "Day" may also be a tariff's register, and "Min" a minimum."""
    if not any(pattern.search(heading) for pattern in _NOT_READINGS):
        return False
    others = [words(other) for other in header.headings]
    if heading == "min":
        return any(map(vocabulary.HOUR.search, others))
    if vocabulary.DAY.search(heading) and any(re.fullmatch("night|nacht|nuit", other) for other in others):
        return False
    return whole_numbers is not None or any(map(vocabulary.YEAR.search, others))


def _is_status(cell: str) -> bool:
    text = words(cell)
    if cell.startswith("{"):
        return True
    known = (vocabulary.STATUS_WORD, vocabulary.LOST, vocabulary.ESTIMATED)
    return len(text.split()) == 1 and len(text) > 1 and any(pattern.search(text) for pattern in known)


def stated_value(header: Header, key: re.Pattern[str]) -> str | None:
    """What the rows above the table give for a key: beside it, after a colon, or below it."""
    for number, cells in enumerate(header.preamble):
        below = header.preamble[number + 1] if number + 1 < len(header.preamble) else []
        for column, cell in enumerate(cells[:40]):
            name, _, value = cell.partition(":")
            if (
                len(name) < 30
                and key.search(words(name))
                and not re.search("interval|time unit", words(name))
            ):
                listed = sum(map(bool, cells)) > 2 and column < len(below) and len(below) >= len(cells) - 1
                return value.strip() or (below[column] if listed else "".join(cells[column + 1 : column + 2]))
    return None


def _title_zone(header: Header) -> Zone | None:
    """The zone of a remark such as "All times are in UTC"."""
    remarks = (
        cells[0] for cells in header.preamble if re.search(r"\btime(stamp)?s (are )?in\b", words(cells[0]))
    )
    return next((zone for remark in remarks if (zone := zone_in(remark)) is not None), None)


def zone_in_cell(text: str) -> Zone | None:
    """The zone that a cell gives as a name, an offset or a number of hours."""
    if re.fullmatch(r"[+-]?(\d|1[0-4])(\.\d+)?", text):
        return round(float(text) * HOUR)
    return find_zone(text)
