"""Numbers that a dashboard has shortened: `1.2 K`, `3.4 Mil`."""

import re

import numpy as np

from ....schemas.units import find_unit
from ..headings import split_unit, unit_in_cell, words
from ..notes import Notes, quoted
from .body import Body, Label
from .layout import Layout
from .numbers import MAGNITUDES


def multiply_out(layout: Layout, body: Body, given_unit: str | None, notes: Notes) -> None:
    """Applies the suffixes among the cells' units, and takes them off."""
    for column, label in list(body.cell_units.items()):
        suffixes = MAGNITUDES.keys() & label.texts
        if not suffixes or column not in body.values:
            continue
        if suffixes == {"K"} and _is_kelvin(layout, body, column, given_unit, notes):
            continue
        factors = np.array([MAGNITUDES.get(text, 1.0) for text in label.texts])[label.codes]
        rows, values = factors > 1, body.values[column]
        body.values[column] = np.where(rows, np.round(values * factors, 6), values)
        notes.count(
            f"Rounded values of {quoted(layout.heading(column))}, multiplied out",
            body.lines[rows],
            advice="K is taken as a thousand, and Mil as a million. For exact values, export unformatted data.",
        )
        body.cell_units[column] = Label(["" if t in suffixes else t for t in label.texts], label.codes)
        if not any(body.cell_units[column].texts):
            del body.cell_units[column]


def _is_kelvin(layout: Layout, body: Body, column: int, given_unit: str | None, notes: Notes) -> bool:
    heading, label = layout.header.headings[column], body.cell_units[column]
    if set(label.texts) != {"", "K"}:  # The cells name their units.
        return True
    stated = unit_in_cell(layout.header.units[column]) or split_unit(heading)[1] or given_unit
    if stated and (unit := find_unit(stated)):
        return unit.dimension == "temperature"
    if re.search(r"temp|kelvin|\bdelta t\b", words(heading)):
        return True
    filled = np.isfinite(body.values[column])
    values = body.values[column][filled]
    if not label.codes[filled].all() or np.any((values < 200) | (values > 400)):
        return False
    notes.add(
        f'The "K" in {quoted(layout.heading(column))} is taken as kelvin. If it means a thousand, give the '
        "unit in the heading or with --unit."
    )
    return True
