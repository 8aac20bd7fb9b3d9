"""Finding a table among title and footer rows: where its rows start, and what its columns are called."""

import re
from collections import Counter
from dataclasses import dataclass

from ....schemas.errors import InputError
from .. import limits
from ..headings import unit_in_cell, words
from ..notes import NoRowsError, NoTableError, quoted, setting, tidy
from . import vocabulary
from .calendar import follow_monthly, short_months
from .cells import DATED, Kind, kind_of, usual_kind
from .grid import Grid, Row, unwrapped

_SAMPLE_CELLS = 6000
NO_TABLE = (
    "no table of readings was found. It needs a column of dates and times, such as 2026-01-31 14:00, "
    "and a column of numbers."
)


@dataclass
class Header:
    """A table's top: its headings, the rows above them, and a sample of the rows below."""

    first_line: int
    headings: list[str]
    """The empty text where a column has none."""
    units: list[str]
    """From a row of units."""
    qualifiers: list[list[str]]
    """The other rows of a header of several rows."""
    preamble: list[list[str]]
    sample: list[list[str]]
    """By column."""
    kinds: list[Kind]
    dates_left_out: bool
    """Only the first row of each day has its date."""

    def filled(self, column: int) -> list[str]:
        """The sample's cells of the column's own kind."""
        kinds = DATED if self.kinds[column] in DATED else (self.kinds[column],)
        if kinds == (Kind.TEXT,) and short_months(self.sample[column]):  # Labels such as MAR-01
            kinds = (Kind.TEXT, Kind.DATE)
        return [unwrapped(cell) for cell in self.sample[column] if kind_of(cell) in kinds]


def find_header(grid: Grid) -> Header:
    """The top of the first table in `grid`."""
    rows: list[Row] = []
    for count in (120, limits.HEAD_ROWS):
        head = grid.head(count)
        rows = [row for row in head if "".join(row.cells).strip()]
        found = _first_data_row(rows)
        if found and (len(head) < count - 25 or count == limits.HEAD_ROWS or len(rows) - found[0] > 40):
            return _header(rows, *found, grid.separator)
    if not rows:
        raise NoTableError("it is empty. The export may have failed.")
    last = rows[-1].cells
    timed = any(vocabulary.TIME.search(words(cell)) for cell in last)
    if len(rows) < 40 and len(last) > 1 and timed and Kind.NUMBER not in map(kind_of, last):
        raise NoRowsError("it has headings, but no rows of readings below them.")
    middle = rows[len(rows) // 2]
    raise NoTableError(f"{NO_TABLE} Its row {middle.line} is {quoted(' | '.join(middle.cells))}.")


def _first_data_row(rows: list[Row]) -> tuple[int, int, list[int]] | None:
    """Its position, the column that marks a row as data, and the columns of numbers."""
    if not rows:
        return None
    kinds = [[kind_of(cell) for cell in row.cells[:64]] for row in rows]
    shapes = Counter(tuple(row) for row in kinds)
    dated: Counter[int] = Counter()
    counted: Counter[int] = Counter()
    for shape, count in shapes.items():
        numbers = [column for column, kind in enumerate(shape) if kind is Kind.NUMBER]
        weight = 8 * count if numbers else count  # Dates without a number may be a report's details.
        for column, kind in enumerate(shape):
            if kind in DATED and len(shape) > 1:
                dated[column] += weight
        counted.update(dict.fromkeys(numbers if len(numbers) > 1 else [], count))
    by_date = bool(dated) and max(dated.values()) >= max(counted.values(), default=0) * 0.8
    if not by_date and not counted:
        return None
    anchor = (dated if by_date else counted).most_common(1)[0][0]
    wanted = DATED if by_date else (Kind.NUMBER,)
    marked = [n for n, row in enumerate(kinds) if anchor < len(row) and row[anchor] in wanted]
    if not by_date:  # Without a date to go by, a row of data is known by its length too.
        length = Counter(len(kinds[n]) for n in marked).most_common(1)[0][0]
        marked = [n for n in marked if abs(len(kinds[n]) - length) <= 1]
    usual = [
        usual_kind(kinds[n][column] for n in marked[-30:] if column < len(kinds[n]))
        for column in range(max(len(kinds[n]) for n in marked))
    ]
    numbers = [column for column, kind in enumerate(usual) if kind is Kind.NUMBER and column != anchor]

    def fits(n: int) -> bool:
        own = [kinds[n][column] for column in numbers if column < len(kinds[n])]
        return own.count(Kind.NUMBER) > own.count(Kind.TEXT) / 2

    is_marked = set(marked)
    for first in [n for n in marked if fits(n)] or marked[:1]:
        # A row or two of details can look like data, but the headings come after them.
        below = next((n for n in range(first + 1, min(first + 3, len(rows))) if n not in is_marked), None)
        if below is not None and below + 1 in is_marked and _is_heading(rows[below].cells, anchor, numbers):
            above = [row.cells for row in rows[max(0, first - 3) : first]]
            if not any(
                len(cells) == len(rows[below].cells) and _is_heading(cells, anchor, numbers)
                for cells in above
            ):
                continue
        while first - 1 in is_marked and _continues(kinds[first - 1], usual):
            first -= 1
        return first, anchor, numbers
    return None


def _continues(row: list[Kind], usual: list[Kind]) -> bool:
    """Whether a row with a date but no number, just above the data, belongs to it."""
    dated = next(column for column, kind in enumerate(row) if kind in (*DATED, Kind.NUMBER))
    return all(kind is not Kind.TEXT or usual[column] is Kind.TEXT for column, kind in enumerate(row[:dated]))


def _cell(cells: list[str], column: int) -> str:
    return cells[column].strip() if column < len(cells) else ""


def _names_date_parts(cells: list[str]) -> bool:
    parts = (vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY)
    return all(any(part.search(words(cell)) for cell in cells[:12]) for part in parts)


def _is_heading(cells: list[str], anchor: int, numbers: list[int]) -> bool:
    return _names_date_parts(cells) or (
        kind_of(_cell(cells, anchor)) is Kind.TEXT
        and bool(vocabulary.TIME.search(words(cells[anchor])))
        and any(kind_of(_cell(cells, column)) is Kind.TEXT for column in numbers)
    )


def _header(rows: list[Row], first: int, anchor: int, numbers: list[int], separator: str | None) -> Header:
    wanted = DATED if kind_of(rows[first].cells[anchor]) in DATED else (Kind.NUMBER,)
    data = [row.cells for row in rows[first:] if kind_of(_cell(row.cells, anchor)) in wanted]
    undated = [row.cells for row in rows[first:] if not _cell(row.cells, anchor)]
    dates_left_out = len(undated) > 3 * len(data)
    if dates_left_out:
        data += undated
    width = Counter(len(cells) for cells in data).most_common(1)[0][0]
    while first > 0 and _is_broken_row(rows[:first], anchor, numbers):
        first -= 1
    above = [[tidy(unwrapped(cell)) for cell in row.cells] for row in rows[:first]]
    top = len(above)
    while top > max(0, len(above) - 8) and _spans(above[top - 1], numbers, anchor):
        top -= 1
    # Whatever stands between the headings and the first good row is left to be counted with the rows.
    heading = _nearest_heading(above, anchor, numbers)
    if heading is not None and top == len(above):
        top, first = heading, heading + 1
    elif heading is not None and heading >= top:
        broken = (n for n in range(heading + 1, first) if any(kind_of(cell) in DATED for cell in above[n]))
        first = next(broken, first)
    block = above[top:first]
    names, units = _names_and_units(block, anchor, numbers)
    if names is None:
        width = max(len(cells) for cells in data) if separator is None else width
    else:
        _check_width(block[names], data, width, separator)
        width = max(width, max((n + 1 for n, cell in enumerate(block[names]) if cell), default=0))

    def padded(cells: list[str]) -> list[str]:
        return (cells + [""] * width)[:width]

    headings = padded([] if names is None else block[names])
    if units is not None:  # A name may span several columns, and the time's may stand among the units.
        for column, unit in enumerate(padded(block[units])):
            spanned = headings[column - 1] if column - 1 in numbers and unit else ""
            headings[column] = headings[column] or (spanned if column in numbers else unit)
    headings[0] = headings[0].lstrip("#; ") or headings[0]
    sample = [
        list(column) for column in zip(*map(padded, data[: max(30, _SAMPLE_CELLS // width)]), strict=True)
    ]
    return Header(
        rows[first].line,
        headings,
        padded([] if units is None else block[units]),
        [padded(cells) for n, cells in enumerate(block) if n not in (names, units)],
        above[: top + (names or 0)],
        sample,
        _kinds(sample, headings),
        dates_left_out,
    )


def _kinds(sample: list[list[str]], headings: list[str]) -> list[Kind]:
    """Each column's kind. Cells such as Jan-23 are dates only where they are months, and nothing else gives a time."""
    kinds = [usual_kind(map(kind_of, column)) for column in sample]
    short = {
        c: dates for c, kind in enumerate(kinds) if kind is Kind.DATE and (dates := short_months(sample[c]))
    }
    timed = any(kind in (*DATED, Kind.CLOCK) for c, kind in enumerate(kinds) if c not in short)
    for column, dates in short.items():
        named = any(
            vocabulary.TIME.search(word) or vocabulary.MONTH.search(word)
            for word in words(headings[column]).split()
        )
        if timed or not (named or column == 0) or vocabulary.IDENTITY.search(words(headings[column])):
            kinds[column] = Kind.TEXT
        elif not follow_monthly(dates):
            raise NoTableError(
                f"dates such as {quoted(sample[column][0])} may be days without a year. Write the year in full."
            )
    return kinds


def _is_broken_row(rows: list[Row], anchor: int, numbers: list[int]) -> bool:
    """Whether the last of `rows` is a row of data whose time is unreadable, and not the headings."""
    cells = rows[-1].cells
    own = [kind_of(_cell(cells, column)) for column in numbers]
    if Kind.TEXT in own or Kind.NUMBER not in own or vocabulary.TIME.search(words(_cell(cells, anchor))):
        return False
    decimals = any(re.search(r"\d[.,]\d", _cell(cells, column)) for column in numbers)
    return decimals or any(_is_heading(row.cells, anchor, numbers) for row in rows[-6:-1])


def _spans(cells: list[str], numbers: list[int], anchor: int) -> bool:
    """Whether a row reaches over the columns of numbers, as a row of a header does and a title does not."""
    filled = [column for column, cell in enumerate(cells) if cell]
    if filled == [0] and (0 not in numbers or not unit_in_cell(cells[0])):
        return False
    return any(column in numbers for column in filled) or (not numbers and anchor in filled)


def _nearest_heading(above: list[list[str]], anchor: int, numbers: list[int]) -> int | None:
    candidates = range(len(above) - 1, max(-1, len(above) - 6), -1)
    return next((n for n in candidates if _is_heading(above[n], anchor, numbers)), None)


def _names_and_units(
    block: list[list[str]], anchor: int, numbers: list[int]
) -> tuple[int | None, int | None]:
    """Which rows of a header hold the names and the units."""

    def names_time(n: int) -> bool:
        text = words(_cell(block[n], anchor))
        named = bool(vocabulary.TIME.search(text)) or _names_date_parts(block[n])
        return named and not any(kind_of(cell) in DATED for cell in block[n])

    def is_units(n: int) -> bool:
        cells = [cell for column in numbers if (cell := _cell(block[n], column))]
        return (
            bool(cells)
            and sum(bool(unit_in_cell(cell)) or cell[0] in "[(" for cell in cells) >= len(cells) / 2
        )

    def variety(n: int) -> int:
        return len({cell for column in numbers if kind_of(cell := _cell(block[n], column)) is not Kind.BLANK})

    rows = list(range(len(block) - 1, -1, -1))
    units = next((n for n in rows[:3] if is_units(n)), None)
    others = [n for n in rows if n != units]
    timed = [n for n in others if names_time(n)]
    if units is not None:
        # `time,kWh` is the headings, unless the row above it names the columns.
        named_above = any(not _cell(block[n], anchor) for n in others)
        plain = names_time(units) and not re.fullmatch(
            r"ts|utc|gmt|[\[(].*", _cell(block[units], anchor), re.I
        )
        if not others or (plain and not named_above):
            return units, None
    for n in others:  # A row that gives each channel's kind stands right below the names.
        if n - 1 in others and not timed and lists_channel_kinds([_cell(block[n], c) for c in numbers]):
            return n - 1, units
    if timed:
        return max(timed[:2], key=variety), units
    return max(others, key=variety, default=None), units


def lists_channel_kinds(cells: list[str]) -> bool:
    """Whether a row of a header says only "Counter", "Analog" and the like."""
    return any(cells) and all(vocabulary.CHANNEL_KIND.search(words(cell)) for cell in cells if cell)


def _check_width(headings: list[str], data: list[list[str]], width: int, separator: str | None) -> None:
    beyond = [cells for cells in data if "".join(cells[len(headings) :]).strip()]
    if separator == " " and len(headings) != width:
        raise InputError(
            f"its columns are parted by spaces, and its {len(headings)} headings do not fit its {width} columns. "
            "Save it with commas or tabs."
        )
    if separator is not None and len(beyond) > len(data) / 2:
        cause = "Decimal commas in a file parted by commas need quotes. " if separator == "," else ""
        raise InputError(
            f"its rows have more cells than its {len(headings)} headings, so the columns cannot be told apart. "
            f"{cause}Correct the headings, or give {setting('separator', 'CHARACTER')}."
        )
