"""Tables laid out by day: a row for each day, a column for each day, or each day under its date."""

import re
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..headings import split_unit, words
from ..spacing import commonest
from ..zones import DAY, HOUR, MINUTE, Times
from . import vocabulary
from .calendar import find_clock
from .cells import DATED, Kind, kind_of
from .grid import Grid, ListGrid, Row

_ROWS = 1_000_000


@dataclass(frozen=True)
class Slots:
    """The columns that are intervals of the day."""

    columns: list[int]
    starts: Times
    """Each one's time of day."""
    step: int
    ends: bool | None
    """Whether the headings were interval ends. None where they may be either."""


def find_slots(headings: list[str]) -> Slots | None:
    """The columns whose headings are times of day, or number the intervals of a day."""
    if len(headings) < 6:
        return None
    clocks, ranges = {}, False
    for column, heading in enumerate(headings):
        match = re.search(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?|\b\d\d? ?[ap]m", heading, re.I)
        if match and (clock := find_clock(match[0])):
            clocks[column] = clock.time
            ranges |= bool(re.match(r" ?(-|–|to) ?\d", heading[match.end() :]))
    if len(clocks) >= 6:
        return _by_clock(list(clocks), np.array(list(clocks.values())), ranges)
    numbered = {
        column: int(match[1])
        for column, heading in enumerate(headings)
        if (match := vocabulary.SLOT.fullmatch(words(split_unit(heading)[0])))
    }
    columns, numbers = list(numbered), np.array(list(numbered.values()))
    if len(numbers) < 24 or numbers.min() > 1:
        return None
    if numbers[0] > numbers[-1]:
        columns, numbers = columns[::-1], numbers[::-1]
    step = period_length(int(numbers.max() - numbers.min()) + 1)
    if step is None or len(set(numbers)) != numbers.max() - numbers.min() + 1:
        return None
    return Slots(columns, (numbers - numbers.min()) * step, step, False)


def period_length(count: int) -> int | None:
    """The interval of a day that has `count` of them, give or take the hour of a clock change."""
    steps = (HOUR, 30 * MINUTE, 15 * MINUTE, 10 * MINUTE, 5 * MINUTE)
    return next((step for step in steps if abs(count * step - DAY) in (0, HOUR)), None)


def _by_clock(columns: list[int], times: Times, ranges: bool) -> Slots | None:
    if np.mean(np.diff(times) < 0) > 0.5:
        columns, times = columns[::-1], times[::-1].copy()
    steps = np.diff(times)
    if not np.any(steps > 0) or np.mean(steps == (step := commonest(steps[steps > 0]))) < 0.7:
        return None
    if not ranges and times[0] == step and (times.max() == DAY or times[-1] == 0):
        return Slots(columns, np.where(times == 0, DAY, times) - step, step, True)
    return Slots(columns, times, step, False if ranges or times[0] == 0 else None)


def turned(grid: Grid) -> Grid | None:
    """A table with a column for each day and a row for each time of day, turned to have a row for each day."""
    rows = grid.head(12)
    top = next((n for n, row in enumerate(rows[:-2]) if len(row.cells) > 2 and _dates(row.cells[1:40])), None)
    if top is None or any(
        kind_of("".join(row.cells[:1])) is not Kind.CLOCK for row in rows[top + 1 : top + 3]
    ):
        return None
    body = [
        row.cells
        for row in grid.head(top + 1600)[top + 1 :]
        if row.cells and kind_of(row.cells[0]) is Kind.CLOCK
    ]
    days = [
        Row(column + 1, [day, *("".join(cells[column : column + 1]) for cells in body)])
        for column, day in enumerate(rows[top].cells)
        if kind_of(day) in DATED
    ]
    titles = [Row(0, row.cells) for row in rows[:top]]
    return ListGrid([*titles, Row(0, ["date", *(cells[0] for cells in body)]), *days])


def under_dates(grid: Grid) -> Grid | None:
    """A table in which a row with only a date heads that day's times, with the date put into each row."""

    def kind(row: Row) -> Kind:
        first = kind_of("".join(row.cells[:1]))
        return Kind.TEXT if first is Kind.DATE and "".join(row.cells[1:]).strip() else first

    kinds = [kind(row) for row in grid.head(30)]
    if (Kind.DATE, Kind.CLOCK, Kind.CLOCK) not in zip(kinds, kinds[1:], kinds[2:], strict=False):
        return None
    rows, day, dated = grid.head(_ROWS + 1), "", []
    limits.check(len(rows), _ROWS, "rows in this layout")
    for row in rows:
        if kind(row) is Kind.DATE:
            day = row.cells[0].strip()
        else:
            dated.append(
                Row(row.line, [f"{day} {row.cells[0]}", *row.cells[1:]]) if kind(row) is Kind.CLOCK else row
            )
    return ListGrid(dated)


def _dates(cells: list[str]) -> bool:
    return sum(kind_of(cell) in DATED for cell in cells) >= max(2, len(cells) - 1)
