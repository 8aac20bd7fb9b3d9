"""Reading a charge point's log: a table with a row for each visit."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from ..schemas.errors import InputError, did_you_mean
from ..schemas.time import DAY, zone
from ..schemas.visits import Visit
from .files.containers import Allowance, opened
from .files.formats.workbooks import sheets
from .files.notes import Notes
from .files.table.calendar import Clock, Date, find_stamp
from .files.table.delimited import TextGrid
from .files.table.grid import Row, unwrapped
from .files.table.numbers import find_number
from .files.text import Text
from .files.zones import ABBREVIATIONS

Order = Literal["dmy", "mdy"]

_MOST_ROWS = 500_000
_HEADINGS = {
    "arrival": r"arriv|start|begin|(?<!dis)connect|plug\w* ?in",
    "departure": r"depart|\bend|stop|disconnect|unplug|plug\w* ?out",
    "energy": r"energy|k?wh\b|kwh|deliver",
}
_KWH = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}


def read_visits(
    path: Path, zone_name: str | None, *, columns: Sequence[str] | None = None, dates: Order | None = None
) -> tuple[list[Visit], list[str]]:
    """The visits of a CSV file or a workbook's first sheet, and warnings.

    `columns` gives the headings of arrival, departure and energy, where they cannot be told by name.
    """
    try:
        rows = _rows(path)
        top, chosen = _columns(rows, columns)
        body = [row for row in rows[top + 1 :] if any(cell.strip() for cell in row.cells)]
        cells = [[unwrapped(row.cells[n]) if n < len(row.cells) else "" for n in chosen] for row in body]
        stamps = [[find_stamp(cell) for cell in row[:2]] for row in cells]
        order = dates or _order([stamp[0] for row in stamps for stamp in row if stamp])
        heading = rows[top].cells[chosen[2]]
        unit = re.search(r"(?<![a-z])[km]?wh(?![a-z])|kwh", heading.casefold())
        energies = _energies_kwh([row[2] for row in cells], unit[0] if unit else "kwh")
        visits, skipped = [], []
        for row, energy_kwh, pair in zip(body, energies, stamps, strict=True):
            arrive, depart = (_moment(stamp, order, zone_name) for stamp in pair)
            try:
                visits.append(
                    Visit.model_validate({"arrive": arrive, "depart": depart, "energy_kwh": energy_kwh})
                )
            except ValidationError:
                skipped.append(row.line)
        if len(skipped) > len(visits):
            raise InputError(
                f"{len(skipped)} of {len(body)} rows, from line {skipped[0]}, are not a date with a time of arrival, "
                "a later one of departure, and an energy of up to 10,000 kWh."
            )
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    warnings = [] if unit else [f'{path}: "{heading}" names no unit, so kWh is assumed.']
    if skipped:
        lines = ", ".join(map(str, skipped[:8])) + ", ..." * (len(skipped) > 8)
        warnings.append(
            f"{path}: {len(skipped)} rows are not whole visits, and are left out (lines {lines})."
        )
    return visits, warnings


def _rows(path: Path) -> list[Row]:
    with opened(path, str(path)) as document:
        if document.start(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            grid = next((grid for _, grid in sheets(document, Allowance(document.size))), None)
        else:
            grid = TextGrid(Text(document, None, Notes()), None) if document.start(1024).strip() else None
        rows = grid.head(_MOST_ROWS + 1) if grid else []
    if len(rows) > _MOST_ROWS:
        raise InputError(f"it has more than {_MOST_ROWS:,} rows. Keep the latest.")
    return rows


def _columns(rows: list[Row], named: Sequence[str] | None) -> tuple[int, list[int]]:
    """The row of headings, and the columns of arrival, departure and energy."""
    for top, row in enumerate(rows[:50]):
        headings = [unwrapped(cell) for cell in row.cells]
        if named and set(named) <= set(headings):
            return top, [headings.index(name) for name in named]
        below = [each.cells for each in rows[top + 1 : top + 21] if len(each.cells) >= len(headings)]
        found = {
            job: [
                n
                for n, heading in enumerate(headings)
                if re.search(pattern, heading.casefold().replace("_", " "))
                and any((find_number if job == "energy" else _has_clock)(cells[n].strip()) for cells in below)
            ]
            for job, pattern in _HEADINGS.items()
        }
        if not named and all(found.values()):
            for job, candidates in found.items():
                if len(candidates) > 1:
                    listed = " or ".join(f'"{headings[n]}"' for n in candidates)
                    raise InputError(
                        f"the {job} could be {listed}. Choose with --columns ARRIVE,DEPART,ENERGY."
                    )
            return top, [candidates[0] for candidates in found.values()]
    every = [unwrapped(cell) for row in rows[:50] for cell in row.cells]
    if absent := [name for name in named or () if name not in every]:
        raise InputError(f'it has no column "{absent[0]}".{did_you_mean(absent[0], every)}')
    raise InputError(
        "no columns of arrival, departure and energy were found. Each of the first two holds a date with "
        "its time. Name them with --columns ARRIVE,DEPART,ENERGY."
    )


def _energies_kwh(texts: list[str], unit: str) -> list[float | None]:
    """Where no cell proves the decimal mark, "12,500" is twelve and a half kWh in either unit."""
    numbers = [find_number(text) for text in texts]
    proven = {number.decimal for number in numbers if number} - {""}
    result: list[float | None] = []
    for number in numbers:
        factor = _KWH.get(number.unit.casefold() or unit) if number else None
        if number is None or factor is None:
            result.append(None)
        else:
            parts_thousands = number.doubt and (number.doubt not in proven if proven else factor < 1)
            result.append(number.value * factor * (1000 if parts_thousands else 1))
    return result


def _has_clock(text: str) -> bool:
    return (stamp := find_stamp(text)) is not None and stamp[1] is not None


def _order(dates: list[Date]) -> Order:
    """The order in which more of the dates exist."""
    days_first, months_first = ([date.day(order) for date in dates] for order in ("dmy", "mdy"))
    if days_first != months_first and days_first.count(None) == months_first.count(None):
        raise InputError(
            "its dates could have the day or the month first. Say which with --dates dmy or mdy."
        )
    return "dmy" if days_first.count(None) < months_first.count(None) else "mdy"


def _moment(stamp: tuple[Date, Clock | None] | None, order: Order, zone_name: str | None) -> datetime | None:
    if stamp is None or (clock := stamp[1]) is None or (day := stamp[0].day(order)) is None:
        return None
    wall = datetime(1970, 1, 1, tzinfo=UTC) + day * DAY + timedelta(microseconds=clock.time)
    if isinstance(clock.zone, int):
        return wall.replace(tzinfo=timezone(timedelta(microseconds=clock.zone)))
    if (name := zone_name if clock.zone is None or clock.zone in ABBREVIATIONS else clock.zone) is None:
        raise InputError("its times have no offset from UTC. Give their zone with --tz.")
    for fold in (0, 1):
        moment = wall.replace(tzinfo=zone(name), fold=fold)
        if clock.zone not in ABBREVIATIONS or moment.tzname() == clock.zone:
            return moment
    raise InputError(f"its times are in {clock.zone}, which is not the clock of {name} then. Correct --tz.")
