"""Columns of numbers that only identify the meter or account, under a heading that does not say so."""

import re

import numpy as np

from ..headings import split_unit, unit_in_cell, words
from ..notes import Notes, quoted
from . import vocabulary
from .body import Body
from .layout import Layout
from .naming import Rows

_MEASURED = re.compile(
    r"energ|power|total|count\b|counter|\bcum|read|regist|index|stand\b|usage|consum|verbr|yield|import|export"
)


def drop_identifiers(layout: Layout, body: Body, series: list[Rows], notes: Notes) -> None:
    """Takes out each whole number that never changes, if its size or its place sets it apart from the readings."""
    if layout.slots or layout.dialect.values or len(body.lines) < 2 * len(series):
        return
    constant = [column for column in body.values if _is_bare_constant(layout, body, column, series)]
    others = [column for column in body.values if column not in constant]
    if not constant or not others:
        return
    largest = max(float(np.fmax.reduce(np.abs(body.values[column]), initial=0)) for column in others)
    for column in constant:
        number = body.values[column][0]
        # An idle register is constant too, but stands among its like.
        large = number >= 1e5 and number > (1000 if number < 1e9 else 10) * largest
        if large or column < min(layout.time.stamp.columns) < min(others):
            del body.values[column]
            notes.add(
                f"{quoted(layout.heading(column))} never changes, and is taken as an identifier, not a series. "
                "If it holds readings, name its unit in its heading."
            )


def _is_bare_constant(layout: Layout, body: Body, column: int, series: list[Rows]) -> bool:
    values, heading = body.values[column], layout.header.headings[column]
    if not values[0] >= 1 or values[0] % 1 or column in body.cell_units:
        return False
    if split_unit(heading)[1] or unit_in_cell(layout.header.units[column]):
        return False
    if heading and (_MEASURED.search(words(heading)) or vocabulary.PLAIN_VALUE.search(words(heading))):
        return False
    return all(np.ptp(values[rows]) == 0 for rows in series)
