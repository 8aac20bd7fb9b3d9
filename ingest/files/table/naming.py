"""The name, unit and status of each of a table's series."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from ....schemas.files import ReadOptions
from ....schemas.units import convert, find_unit, same_currency
from ..blocks import Column
from ..headings import split_unit, unit_in_cell, words
from ..notes import Notes, quoted
from . import vocabulary
from .body import SECTION, Body, Label
from .header import lists_channel_kinds
from .layout import Layout, stated_value

Rows = NDArray[np.integer] | slice


class Namer:
    """Makes the columns of each group of rows."""

    def __init__(
        self, layout: Layout, body: Body, keys: list[int], options: ReadOptions, notes: Notes
    ) -> None:
        self._layout, self._body, self._notes = layout, body, notes
        self._titles = [self._titles_of(headings) for headings in body.sections]
        self._keys = [column for column in keys if column not in layout.units] or keys
        only = next(iter(self._titles[0].values()))[0] if len(body.values) == 1 or layout.slots else None
        self._plain = only is not None and bool(layout.slots or vocabulary.PLAIN_VALUE.search(words(only)))
        if self._plain and not keys:
            self._keys = self._constant_name()
        self._stated = None if options.unit else self._stated_unit()
        self._counters = {
            column: True
            for cells in layout.header.qualifiers
            if lists_channel_kinds(cells)
            for column, cell in enumerate(cells)
            if words(cell) == "counter"
        }
        self._statuses = {
            column: _status_masks(layout, body.labels[column], column)
            for column in layout.statuses
            if column in body.labels
        }

    def _titles_of(self, headings: list[str]) -> dict[int, tuple[str, str | None]]:
        """Each column's name and unit. Columns of the same name are told apart by the other header rows."""
        header = self._layout.header
        described = {
            words(cell): cells[-1]
            for row in header.preamble
            if len(cells := [c for c in row if c]) > 1 and unit_in_cell(cells[-1])
            for cell in cells[:2]
        }
        titles = {}
        for column in self._body.values:
            name, unit = split_unit(headings[column])
            unit = (
                unit_in_cell(header.units[column])
                or unit
                or unit_in_cell(described.get(words(headings[column]), ""))
            )
            if unit is None and header.preamble:  # "GHI Units" above the table is the unit of "GHI".
                key = re.compile(f"^{re.escape(words(name))} units?$")
                unit = unit_in_cell(stated_value(header, key) or "")
            titles[column] = (name, self._layout.dialect.values.get(column, unit))
        for cells in reversed(header.qualifiers):
            spread = _spread(cells)
            for name in [
                name for name, count in Counter(name for name, _ in titles.values()).items() if count > 1
            ]:
                same = [column for column in titles if titles[column][0] == name]
                if len({spread[column] for column in same}) > 1:
                    titles |= {c: (f"{spread[c]} {name}".strip(), titles[c][1]) for c in same}
        return titles

    def _constant_name(self) -> list[int]:
        """Where the heading is only "value", the label that names the file's one series."""
        headings, labels = self._layout.header.headings, self._body.labels
        constant = [c for c in self._layout.labels if c in labels and len(labels[c].texts) == 1]
        fitting = [
            column
            for column in constant
            if re.search(r"[^\W\d]{3}", labels[column].texts[0])
            and (
                not headings[column]
                or re.search(
                    r"name|point|tag|entity|series|register|read type|channel", words(headings[column])
                )
            )
        ]
        return sorted(fitting, key=lambda column: -len(labels[column].texts[0]))[:1]

    def _stated_unit(self) -> str | None:
        """The unit that the rows above the table give."""
        header = self._layout.header
        if unit := unit_in_cell(stated_value(header, vocabulary.ANY_UNIT) or ""):
            return unit
        if (len(self._body.values) > 1 and not self._layout.slots) or any(
            unit for _, unit in self._titles[0].values()
        ):
            return None
        if self._layout.units or self._body.cell_units:
            return None
        # A figure with a unit, such as a plant's rating, says nothing about the readings.
        titles = [
            " ".join(cells) for cells in header.preamble if not re.search(r"\d ?[kM]?W", " ".join(cells))
        ]
        units = {
            unit
            for title in titles
            if not re.search(r"\d$", title.strip()) and (unit := split_unit(title)[1])
        }
        if len(units) != 1:
            return None
        self._notes.add(
            f"The unit {quoted(next(iter(units)))} is taken from the rows above the table. If it is wrong, give --unit."
        )
        return units.pop()

    def columns(self, rows: Rows, lines: NDArray[np.int32]) -> list[Column]:
        """The series of a group of rows."""
        body, layout = self._body, self._layout
        first = 0 if isinstance(rows, slice) else int(rows[0])

        def text(column: int) -> str:
            return body.labels[column].texts[body.labels[column].codes[first]]

        keys = [split_unit(self._key_text(column, text(column))) for column in self._keys]
        key = " ".join(name for name, _ in keys if name)
        key_unit = next((unit for _, unit in keys if unit), None)
        columns = []
        for number, (name, unit) in self._titles[int(text(SECTION))].items():
            if layout.slots or (self._plain and key):
                name = key or "value"
            elif layout.dialect.name and self._plain:
                name = layout.dialect.name
            else:
                name = f"{key} {name or ('value' if self._plain else layout.heading(number))}".strip()
            column = Column(
                name, unit, body.values[number][rows], self._counters.get(number, layout.dialect.counter)
            )
            if unit_label := body.cell_units.get(number) or self._unit_label(number, unit):
                self._into_one_unit(column, unit_label.texts, unit_label.codes[rows], lines)
            column.unit = column.unit or (key_unit if self._plain else None) or self._stated
            self._apply_statuses(column, number, rows, lines)
            columns.append(column)
        return columns

    def _key_text(self, column: int, text: str) -> str:
        return (
            f"{self._layout.heading(column)} {text}"
            if text.isdecimal() and len(text) < 4 and column >= 0
            else text
        )

    def _own(self, candidates: list[int], column: int) -> list[int]:
        """Of several columns of units or statuses, those that go with a column of values."""
        values = list(self._body.values)
        if self._layout.slots:
            if len(candidates) == len(values):
                return [candidates[sorted(values).index(column)]]
            if not any(min(values) < c < max(values) for c in candidates):  # They are the whole day's.
                return candidates
        elif len(values) == 1 or len(candidates) == 1:
            return candidates
        before = candidates and candidates[0] < values[0] and candidates[-1] < values[-1]
        return [
            c
            for c in candidates
            if column
            == (
                min((v for v in values if v > c), default=None)
                if before
                else max((v for v in values if v < c), default=None)
            )
        ]

    def _unit_label(self, column: int, unit: str | None) -> Label | None:
        own = [c for c in self._own(self._layout.units, column) if c in self._body.labels]
        heading = words(self._layout.header.headings[column])
        if not own or (
            len(self._body.values) > 1
            and not self._layout.slots
            and (unit or re.search("cost|price|charge|temp", heading))
        ):
            return None
        return self._body.labels[own[0]]

    def _into_one_unit(
        self, column: Column, texts: list[str], codes: NDArray[np.unsignedinteger], lines: NDArray[np.int32]
    ) -> None:
        """Converts cells that name their own unit to the heading's, or to the commonest."""
        counts = np.bincount(codes[np.isfinite(column.values)], minlength=len(texts))
        used = {
            int(code): unit_in_cell(texts[code]) or texts[code]
            for code in np.argsort(-counts)
            if counts[code] and texts[code]
        }
        if not used:
            return
        common = next(iter(used.values()))
        stated, found = find_unit(column.unit or "?"), find_unit(common)
        if stated and found and stated.dimension == "price" and found.dimension == "money":
            return  # `$0.40` under `price per kWh`
        if stated and found and stated.dimension != found.dimension:
            self._notes.add(
                f"{quoted(column.name)} is headed {column.unit}, but its cells say {common}, which is used."
            )
            stated = None
        target = column.unit = column.unit if stated and found and column.unit else common
        wanted = find_unit(target)
        for code, unit in used.items():
            if unit == target:
                continue
            rows, given = codes == code, find_unit(unit)
            column.values = column.values.copy()
            if (
                given
                and wanted
                and given.dimension == wanted.dimension
                and same_currency(given.currency, wanted.currency)
            ):
                column.values[rows] = convert(column.values[rows], unit, target)
            else:
                column.values[rows] = np.nan
                self._notes.count(
                    f"Cells of {quoted(column.name)} left out because they are not in {target}",
                    lines[rows],
                    unit,
                )

    def _apply_statuses(self, column: Column, number: int, rows: Rows, lines: NDArray[np.int32]) -> None:
        if not any(lost.any() or doubtful.any() for lost, doubtful in self._statuses.values()):
            return
        for status in self._own(list(self._statuses), number):
            lost, doubtful = self._statuses[status]
            if not lost.any() and not doubtful.any():
                continue
            label = self._body.labels[status]
            codes, filled = label.codes[rows], np.isfinite(column.values)
            if (gone := lost[codes] & filled).any():
                column.values = np.where(gone, np.nan, column.values)
                what = f"Values of {quoted(column.name)} left out because the file marks them as faulty"
                self._notes.count(what, lines[gone], label.texts[codes[gone.argmax()]])
            if (marked := doubtful[codes] & filled).any():
                column.estimated = marked if column.estimated is None else column.estimated | marked
                what = f"Values of {quoted(column.name)} that the file marks as estimated or doubtful"
                self._notes.count(what, lines[marked], label.texts[codes[marked.argmax()]])


def _spread(cells: list[str]) -> list[str]:
    """A row of group names, each carried over the blank cells to its right, as merged cells leave them."""
    spread = list(cells)
    for column in range(1, len(spread)):
        spread[column] = spread[column] or spread[column - 1]
    return spread


def _status_masks(layout: Layout, label: Label, column: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which of a status column's texts say that the value is no reading, and which cast doubt on it.

    A plain "Status" may be the equipment's: an inverter in fault truly makes 0 kW. So only a status that is about
    the reading itself takes the value away.
    """
    heading = words(layout.header.headings[column])
    trusted = not heading or bool(vocabulary.TRUSTED_STATUS.search(heading))
    faulty = np.array(
        [bool(vocabulary.LOST.search(words(text))) and words(text) != "no error" for text in label.texts]
    )
    lost = faulty & np.array([trusted or text.startswith("{") for text in label.texts])
    yes = ("y", "yes", "true", "1") if "estimat" in heading else ()
    estimated = [bool(vocabulary.ESTIMATED.search(words(text))) or words(text) in yes for text in label.texts]
    return lost, (faulty & ~lost) | np.array(estimated)
