"""Reading a table's rows into arrays, one chunk at a time, and counting the rows that cannot be read."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....schemas.errors import InputError
from ....schemas.files import ReadOptions
from .. import limits
from ..headings import words
from ..notes import Notes, quoted, setting, tidy
from ..zones import DAY, NO_TIME, Times
from . import vocabulary
from .calendar import short_months
from .cells import Kind, kind_of
from .grid import Chunk, Grid, Growing, as_text, compute, distinct, unwrapped
from .layout import Layout
from .numbers import NumberColumn
from .stamps import StampReader
from .time_columns import counting_numbers

SECTION, TITLE = -1, -2
"""Labels that are no column: the headings that a row stands under, and the remark above those."""
_NO_TIME = "Rows left out because their time cannot be read"
_REMARKS = "Rows of text among or below the readings, passed over"
_TOO_WIDE = "Rows left out because they have more cells than there are columns"


@dataclass
class Label:
    """A column of text, as its different texts and each row's position among them."""

    texts: list[str]
    codes: NDArray[np.unsignedinteger]


@dataclass
class Body:
    """The rows that have a time, in the file's order."""

    lines: NDArray[np.int32]
    clock: Times
    zones: NDArray[np.int16]
    until: Times | None
    """The clock time at which each interval ends, in the zone of its start."""
    counts: dict[int, NDArray[np.float64]]
    values: dict[int, NDArray[np.float64]]
    cell_units: dict[int, Label]
    labels: dict[int, Label]
    sections: list[list[str]]
    """The headings of each section."""


@dataclass
class _LabelColumn:
    positions: dict[str, int] = field(default_factory=dict)
    """Of each text, whatever its letter case."""
    texts: list[str] = field(default_factory=list)
    pieces: list[NDArray[np.unsignedinteger]] = field(default_factory=list)

    def add(self, texts: list[str], codes: NDArray[np.integer]) -> None:
        if len(self.positions) <= limits.SERIES:
            known = [self._position(tidy(unwrapped(text))[:200]) for text in texts]
            self.pieces.append(np.array(known, np.min_scalar_type(len(self.positions)))[codes])

    def _position(self, text: str) -> int:
        # Case is all that tells a milliwatt from a megawatt.
        key = text if text in ("mW", "mWh") else text.casefold().rstrip(".")
        if key not in self.positions:
            self.positions[key] = len(self.texts)
            self.texts.append(text)
        return self.positions[key]


class BodyReader:
    """Reads the rows below a header."""

    def __init__(self, layout: Layout, options: ReadOptions, notes: Notes) -> None:
        self._layout, self._options, self._notes = layout, options, notes
        dates = layout.header.sample[layout.time.stamp.date[0]]
        months = not layout.time.stamp.timed and bool(short_months(dates))
        if months:
            notes.add(f"Dates such as {quoted(dates[0])} are read as a month and its year.")
        self.stamps = StampReader(options.ignore_offsets, months)
        self._numbers = {
            column: NumberColumn(layout.heading(column), options.decimal) for column in layout.values
        }
        texts = [*layout.labels, *layout.statuses, *layout.units, SECTION, TITLE]
        self._labels = {
            column: _LabelColumn() for column in (*texts, layout.zone_column) if column is not None
        }
        counted = [*(column for column, _ in layout.time.counts), layout.duration]
        self._counts = {column: Growing(np.float64) for column in counted if column is not None}
        self._lines, self._zones = Growing(np.int32), Growing(np.int16)
        self._clocks, self._untils = Growing(np.int64), Growing(np.int64)
        self._sections = [layout.header.headings]
        self._remark = " ".join(cell for cells in layout.header.preamble[-1:] for cell in cells)
        self._current = ("0", self._remark)
        self._last_date: str | None = None
        self._rows = self._lost = self._remarks = 0

    def read(self, grid: Grid) -> Body:
        """Every row that can be read."""
        seen = 0
        for chunk in grid.chunks(self._layout.header.first_line, len(self._layout.header.headings)):
            seen += len(chunk.lines)
            limits.check(seen * max(len(self._numbers), len(chunk.columns) // 5), limits.VALUES, "values")
            self._add(chunk)
            if self._lost + self._remarks > 20_000:
                self._check_losses()
        self._check_losses()
        return self._finish(grid.separator)

    def _add(self, chunk: Chunk) -> None:
        time = self._layout.time
        self._fill_dates(chunk)
        stamps = time.stamp.read(chunk.columns, self.stamps)
        counts = {column: counting_numbers(chunk.columns[column]) for column in self._counts}
        keep = stamps.clock != NO_TIME
        for column, _ in time.counts:
            keep &= (counts[column] >= 0) & (counts[column] <= 2400)
        breaks = [(0, *self._current), *self._pass_over(chunk, np.flatnonzero(~keep))]
        if chunk.widths is not None:
            keep &= ~self._misshapen(chunk, keep)
        rows = np.flatnonzero(keep)
        if len(rows) == 0:
            return
        whole = len(rows) == len(keep)

        def cells(column: int) -> pa.Array:
            return chunk.columns[column] if whole else chunk.columns[column].take(rows)

        lines = chunk.lines[rows]
        self._rows += len(rows)
        self._lines.add(lines)
        self._clocks.add(stamps.clock if whole else stamps.clock[rows])
        self._zones.add(stamps.zones[rows])
        if time.until is not None:
            self._untils.add(time.until.read(chunk.columns, self.stamps).clock[rows])
        for column, counted in self._counts.items():
            counted.add(counts[column][rows])
        for column, numbers in self._numbers.items():
            numbers.add(cells(column), lines, self._notes)
        since = np.searchsorted([row for row, _, _ in breaks], rows, side="right") - 1
        for column, label in self._labels.items():
            if column >= 0:
                label.add(*distinct(as_text(cells(column))))
            else:
                label.add([entry[-column] for entry in breaks], since)

    def _fill_dates(self, chunk: Chunk) -> None:
        """Where only a day's first row has the date, gives it to the others."""
        stamp = self._layout.time.stamp
        column, *others = stamp.date
        if (stamp.clock is None and not self._layout.time.counts) or others:
            return
        dates = chunk.columns[column]
        if self._layout.header.dates_left_out and pa.types.is_string(dates.type):
            dates = compute.if_else(compute.equal(as_text(dates), ""), None, dates)
            dates = compute.fill_null_forward(dates).fill_null(self._last_date or "")
            chunk.columns[column], self._last_date = dates, dates[-1].as_py()

    def _pass_over(self, chunk: Chunk, rows: NDArray[np.intp]) -> list[tuple[int, str, str]]:
        """Sorts out the rows without a time. Gives the row, section and title of each new header among them."""
        if len(rows) == 0:
            return []
        texts = [as_text(column.take(rows)) for column in chunk.columns]
        filled = np.flatnonzero(sum(compute.binary_length(column).to_numpy() for column in texts))
        breaks = []
        lost: list[tuple[int, str]] = []
        remarks: list[tuple[int, str]] = []
        for row, *cells in zip(
            rows[filled], *(column.take(filled).to_pylist() for column in texts), strict=True
        ):
            text = " ".join(filter(None, cells))
            if self._is_header(cells):
                self._current = (str(self._section([tidy(unwrapped(cell)) for cell in cells])), self._remark)
                breaks.append((int(row), *self._current))
            elif self._is_reading(cells):
                lost.append((int(chunk.lines[row]), text))
            else:
                remarks.append((int(chunk.lines[row]), text))
                self._remark = text
        self._lost += len(lost)
        self._remarks += len(remarks)
        for what, found in (
            (_NO_TIME, lost),
            (_REMARKS, remarks),
        ):
            if found:
                self._notes.count(what, [line for line, _ in found], found[0][1])
        return breaks

    def _is_header(self, cells: list[str]) -> bool:
        headings = self._layout.header.headings
        column = self._layout.time.stamp.columns[0]
        if [words(cell) for cell in cells] == [words(heading) for heading in headings]:
            return True
        named = any(headings) and bool(vocabulary.TIME.search(words(cells[column])))
        return (
            named
            and kind_of(cells[column]) is Kind.TEXT
            and all(kind_of(cells[c]) is Kind.TEXT for c in self._numbers if headings[c])
        )

    def _is_reading(self, cells: list[str]) -> bool:
        if any(
            re.search(r"\b(total\w*|sum\w*|gesamt\w*|totaal|average|mean|max\w*|min\w*)\b", words(cells[c]))
            for c in {0, *self._layout.time.stamp.columns}
        ):
            return False
        stamp = cells[self._layout.time.stamp.columns[0]]
        return stamp[:1].isdigit() or any(kind_of(cells[column]) is Kind.NUMBER for column in self._numbers)

    def _section(self, headings: list[str]) -> int:
        for number, known in enumerate(self._sections):
            if all(words(known[column]) == words(headings[column]) for column in self._numbers):
                return number
        limits.check(len(self._sections), 1000, "different rows of headings")
        self._sections.append(headings)
        return len(self._sections) - 1

    def _misshapen(self, chunk: Chunk, timed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The rows whose cells may have slipped into the wrong columns."""
        assert chunk.widths is not None
        wide = timed & (chunk.widths > len(chunk.columns))
        if wide.any():
            self._lost += int(wide.sum())
            self._notes.count(_TOO_WIDE, chunk.lines[wide], " ".join(chunk.row(int(wide.argmax()))))
        if self._layout.slots is None:
            short = timed & (chunk.widths <= max(self._numbers))
            self._notes.count(
                "Rows with too few cells, whose last values count as missing", chunk.lines[short]
            )
        return wide

    def _check_losses(self) -> None:
        if self._lost > self._rows or not self._rows or self._remarks > max(20_000, self._rows):
            troubles = [
                self._notes.describe(what) for what in (_NO_TIME, _TOO_WIDE, _REMARKS) if what in self._notes
            ]
            raise InputError(
                f"most of its rows cannot be read. {' '.join(troubles)} Write times like 2026-01-31 14:00, or choose "
                f"other stamps with {setting('time_column', 'HEADING')}."
            )

    def _finish(self, separator: str | None) -> Body:
        layout = self._layout
        clock = self._clocks.array()
        until = self._untils.array() if layout.time.until else None
        self.stamps.check_unswapped(clock)
        timed = layout.time.stamp.timed or bool(layout.time.counts) or layout.slots is not None
        self.stamps.settle(self._options.date_order, layout.date_order, timed, self._notes)
        self.stamps.resolve(clock)
        if until is not None:
            self.stamps.resolve(until)
            # An end that has no date of its own may lie in the next day.
            until[
                (until < clock) & (until != NO_TIME) & (clock - until > DAY // 2) & (clock - until < DAY)
            ] += DAY
        proofs = sum((numbers.proofs for numbers in self._numbers.values()), Counter[str]())
        values, cell_units = {}, {}
        for column, numbers in self._numbers.items():
            values[column], units = numbers.finish(proofs, separator, self._notes)
            if units is not None:
                cell_units[column] = Label(numbers.units, units.view(np.uint16))
            if numbers.unreadable > max(2, np.isfinite(values[column]).sum()) and not layout.slots:
                trouble = self._notes.describe(numbers.trouble)
                del values[column]
                self._notes.add(
                    f"{quoted(numbers.heading)} is not read as a series, because it is mostly text."
                )
                if not values and column == layout.values[-1]:
                    raise InputError(f"no column holds numbers. {trouble} Check {setting('decimal')}.")
        return Body(
            self._lines.array(),
            clock,
            self._zones.array(),
            until,
            {column: counted.array() for column, counted in self._counts.items()},
            values,
            cell_units,
            {
                column: Label(label.texts, _codes(label, len(clock)))
                for column, label in self._labels.items()
                if len(label.positions) <= limits.SERIES
            },
            self._sections,
        )


def _codes(label: _LabelColumn, rows: int) -> NDArray[np.unsignedinteger]:
    if len(label.positions) == 1:
        return np.broadcast_to(np.uint8(0), rows)
    return np.concatenate(label.pieces)
