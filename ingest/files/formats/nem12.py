"""NEM12, the interval meter data file of Australia's National Electricity Market."""

import re

from ....schemas.errors import InputError
from .. import limits
from ..blocks import Block, block_of
from ..headings import unit_in_cell
from ..notes import NoRowsError, Notes, quoted, tidy
from ..table.calendar import find_date
from ..table.grid import Grid
from ..table.numbers import find_number
from ..zones import DAY, HOUR, MINUTE

_MARKET_TIME = 10 * HOUR  # Australian Eastern Standard Time, all year and in every state.
_Record = tuple[int, int, float, bool]


def is_nem12(start: str) -> bool:
    """Whether a text opens like a NEM12 file. Retailers often leave out its first record."""
    return bool(re.match(r"100,NEM12,|200,\w{10,11},.*[\r\n]+300,\d{8},", start, re.I))


def read_nem12(grid: Grid, notes: Notes) -> list[Block]:
    """One series for each meter and channel: a 200 record names it, and each 300 record is one day."""
    rows = grid.head(100_001)
    limits.check(len(rows), 100_000, "rows in a NEM12 file")
    series: dict[tuple[str, str | None], list[_Record]] = {}
    records: list[_Record] = []
    step = 0
    for line, cells in rows:
        kind, *fields = [cell.strip() for cell in cells] + [""] * 8
        if kind == "200":
            step = int(fields[7]) * MINUTE if fields[7] in ("1", "5", "10", "15", "30", "60") else 0
            direction = {"E": " import", "B": " export"}.get(fields[3][:1], "")
            records = series.setdefault(
                (tidy(f"{fields[0]} {fields[3]}{direction}"), unit_in_cell(fields[6])), []
            )
        elif kind == "300":
            if not step:
                raise InputError(f"line {line} comes before any 200 record with a valid interval length.")
            records += _day(line, fields, step, notes)
        elif kind == "400" and step and re.fullmatch(r"\d{1,4},\d{1,4}", ",".join(fields[:2])):
            first = len(records) - DAY // step
            for row in range(
                max(first + int(fields[0]) - 1, first, 0), min(first + int(fields[1]), len(records))
            ):
                records[row] = _with_quality(records[row], fields[2])
            if fields[2][:1] in ("E", "S", "F"):
                notes.count(_ESTIMATED, [line])
    if not any(series.values()):
        raise NoRowsError("the NEM12 file holds no interval data.")
    return [block_of(name, unit, found) for (name, unit), found in series.items() if found]


_ESTIMATED = "Records that mark their values as estimated or substituted"


def _day(line: int, fields: list[str], step: int, notes: Notes) -> list[_Record]:
    count = DAY // step
    written = find_date(f"{fields[0][:4]}-{fields[0][4:6]}-{fields[0][6:]}")
    day = written.day("ymd") if written else None
    numbers = [find_number(cell) for cell in fields[1 : count + 1]]
    quality = "".join(fields[count + 1 : count + 2])
    if day is None or None in numbers or len(numbers) < count or not quality[:1].isalpha():
        raise InputError(
            f"line {line} is not a date, {count} values and a quality flag: it starts {quoted(fields[0])}."
        )
    if quality[0] in "ESF":
        notes.count(_ESTIMATED, [line])
    start = day * DAY - _MARKET_TIME
    return [
        _with_quality((start + n * step, step, number.value, False), quality)
        for n, number in enumerate(numbers)
        if number
    ]


def _with_quality(record: _Record, quality: str) -> _Record:
    start, step, value, _ = record
    return start, step, float("nan") if quality[:1] == "N" else value, quality[:1] in ("E", "S", "F")
