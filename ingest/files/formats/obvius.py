"""Logs of Obvius AcquiSuite loggers: a time in single quotes, three status columns, then the device's points."""

import re

from .. import limits
from ..headings import unit_in_cell
from ..notes import Notes, tidy
from ..table.grid import Grid, ListGrid, Row

_LOG = re.compile(r"'\d{4}-\d\d-\d\d \d\d:\d\d:\d\d'([,;\t]) ?\d+\1 ?\w+\1 ?\w+\1")


def is_log(start: str) -> bool:
    """Whether a text opens like a log."""
    return bool(_LOG.match(start))


def named(grid: Grid, settings: bytes | None, notes: Notes) -> ListGrid:
    """The log with headings from the logger's `.ini` file. A row with an error code has no readings."""
    rows = grid.head(1_000_001)
    limits.check(len(rows), 1_000_000, "rows in an Obvius log")
    text = (settings or b"").decode("cp1252", "replace")
    fields = {
        (int(n), key): tidy(value) for n, key, value in re.findall(r"POINT(\d{1,4})(NAME|UNITS)=(.*)", text)
    }
    if not fields:
        notes.add("The points have no names or units, because the logger's .ini file is not beside the log.")
    headings = ["time", "quality"]
    for point in range(len(rows[0].cells) - 4):
        name, unit = (
            fields.get((point, "NAME"), f"point {point}"),
            unit_in_cell(fields.get((point, "UNITS"), "")),
        )
        headings.append("" if name == "-" else f"{name} [{unit}]" if unit else name)
    body = [
        Row(
            line,
            [cells[0], "ok" if cells[1].strip() == "0" else f"error {cells[1]}", *cells[4:]]
            if cells[1:]
            else cells,
        )
        for line, cells in rows
    ]
    return ListGrid([Row(0, headings), *body])
