"""Reading one table, from its cells to blocks of series."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ....schemas.errors import InputError
from ....schemas.files import ReadOptions
from ..blocks import Block, Column
from ..headings import words
from ..notes import Notes, quoted, setting
from ..spacing import usual_step
from ..zones import DAY, HOUR, NO_TIME, Times
from .body import Body, BodyReader
from .cells import DATED, Kind
from .day_rows import Slots, turned, under_dates
from .day_times import counted_times, stated_lengths
from .grid import Grid
from .header import Header, find_header
from .identifiers import drop_identifiers
from .keys import find_keys, groups
from .layout import Layout, find_layout, zone_in_cell
from .magnitudes import multiply_out
from .midnight import mend_midnights
from .naming import Namer
from .placing import ClockRows, Placer
from .stamps import StampReader


def read_table(grid: Grid, options: ReadOptions, notes: Notes) -> list[Block]:
    """The series of a table of any layout."""
    if other := turned(grid):
        grid, notes.place = other, "column"
    grid = under_dates(grid) or grid
    header = find_header(grid)
    parts = [header] if options.time_column else list(_side_by_side(header))
    return [block for part in parts for block in _read(grid, part, options, notes)]


def _side_by_side(header: Header) -> Iterator[Header]:
    """The header, or where each series has a column of stamps of its own, a view of it for each."""
    dated = [column for column, kind in enumerate(header.kinds) if kind in DATED]
    alike = len({re.sub(r"[\d ]", "", words(header.headings[column])) for column in dated}) == 1
    spans = list(zip(dated, [*dated[1:], len(header.kinds)], strict=True)) if dated else []
    apart = all(Kind.NUMBER in header.kinds[start:end] for start, end in spans)
    paired = all(re.search(r"time ?stamp|date ?time", words(header.headings[column])) for column in dated)
    if len(dated) < 2 or not apart or not (alike or (paired and len(dated) > 2)):
        yield header
        return
    for start, end in spans:
        kinds = [
            kind if start <= column < end else Kind.ELSEWHERE for column, kind in enumerate(header.kinds)
        ]
        yield replace(header, kinds=kinds)


def _read(grid: Grid, header: Header, options: ReadOptions, notes: Notes) -> Iterator[Block]:
    layout = find_layout(header, options.time_column, notes)
    reader = BodyReader(layout, options, notes)
    body = reader.read(grid)
    stamps = reader.stamps
    del reader
    _drop_empty_columns(layout, body)
    multiply_out(layout, body, options.unit, notes)
    _apply_zone_column(layout, body, stamps)
    undated = body.clock == NO_TIME
    if undated.any():
        notes.count("Rows left out because their date does not exist", body.lines[undated])
        if undated.mean() > 0.5:
            raise InputError(
                f"most of its dates do not exist in that order. Correct {setting('date_order')}."
            )
        body.clock[undated] = body.clock[undated.argmin()]
    midnights, step = None, None
    if layout.time.counts:
        times, step = counted_times(layout, body, options, notes)
        stamps.saw_end_of_day |= step is None and bool(np.any(times == DAY))
        midnights, body.clock = body.clock, body.clock + times
    keys = find_keys(layout, body, notes)
    series = groups(keys)
    drop_identifiers(layout, body, series, notes)
    if step is None and not undated.any():
        stamps.saw_end_of_day |= mend_midnights(body, series, notes)
    ends = False if step else _ends(layout, body, stamps, options, notes)
    namer = Namer(layout, body, keys.columns, options, notes)
    placer = Placer(stamps.zones, layout.zone, options, notes)
    for rows in series:
        if undated.any():
            rows = np.arange(len(undated))[rows][~undated[rows]]
            if len(rows) == 0:
                continue
        lines = body.lines[rows]
        columns = namer.columns(rows, lines)
        filled = np.zeros(len(lines), bool)
        for column in columns:
            filled |= np.isfinite(column.values)
        placing = ClockRows(body.clock[rows], body.zones[rows], lines, filled, bool(ends))
        if layout.slots:
            placing, columns = _unfolded(
                placing, dict(zip(body.values, columns, strict=True)), layout.slots, ends
            )
        elif midnights is not None and step:
            placing.numbered = (midnights[rows], step)
        times = placer.place(placing)
        if placing.numbered:
            block = Block(times, placing.lines, columns, np.full(len(times), placing.numbered[1]), False)
        else:
            lengths = stated_lengths(layout, body, rows, times)
            if ends and lengths is None and len(times) == 1 and (shared := usual_step(body.clock)):
                lengths = np.array([shared])  # A series of one row has the interval of the rest.
            block = Block(times, lines, columns, lengths, ends)
        if (placed := times != NO_TIME).any():
            yield block if placed.all() else block.take(placed)


def _drop_empty_columns(layout: Layout, body: Body) -> None:
    """A column with neither heading nor values is only a separator too many."""
    spare = [
        c
        for c, values in body.values.items()
        if not layout.header.headings[c] and not np.isfinite(values).any()
    ]
    for column in spare[len(spare) == len(body.values) :]:
        del body.values[column]


def _apply_zone_column(layout: Layout, body: Body, stamps: StampReader) -> None:
    if layout.zone_column not in body.labels:
        return
    label = body.labels[layout.zone_column or 0]
    codes = []
    for text in label.texts:
        zone = zone_in_cell(text)
        if zone is None and text and not stamps.ignore_offsets and not body.zones.all():
            raise InputError(
                f"{quoted(text)} in {quoted(layout.heading(layout.zone_column or 0))} is not a known time zone. Give "
                f"{setting('timezone', 'ZONE')} together with {setting('ignore_offsets')}."
            )
        codes.append(stamps.zone_code(zone))
    body.zones = np.where(body.zones > 0, body.zones, np.array(codes, np.int16)[label.codes])


def _ends(layout: Layout, body: Body, stamps: StampReader, options: ReadOptions, notes: Notes) -> bool | None:
    """Whether the stamps are interval ends. None where nothing says."""
    if layout.time.until is not None or (
        layout.slots and layout.slots.ends is not None and not options.stamps
    ):
        if layout.slots and layout.slots.ends:
            notes.add("The headings run to 24:00, so each is taken as the end of its interval.")
        return False
    if layout.slots:  # Its times are already starts, unless the user says that they were ends.
        return options.stamps == "end" and not layout.slots.ends
    if options.stamps:
        return options.stamps == "end"
    if layout.time.ends is not None:
        reason = "the heading says so" if layout.time.ends else None
    elif stamps.saw_end_of_day:
        reason = "they run to 24:00"
    elif layout.dialect.ends_if_sub_hourly:
        reason = "real-time prices have it so" if np.any(body.clock % HOUR) else None
    else:
        _note_if_like_ends(body.clock, body.zones, notes)
        return None
    if reason:
        notes.add(
            f"The stamps are taken as interval ends, because {reason}, and are moved to the starts. "
            f"If that is wrong, give {setting('stamps', 'start')}."
        )
    return reason is not None


def _note_if_like_ends(clock: Times, zones: NDArray[np.int16], notes: Notes) -> None:
    first, last = int(clock.min()), int(clock.max())
    if last % DAY == 0 and 0 < first % DAY <= HOUR and not zones.any() and usual_step(clock) == first % DAY:
        notes.add(
            "The stamps run from just after midnight to midnight, as interval ends do, but are taken as starts. "
            f"Settle it with {setting('stamps', 'start|end')}."
        )


def _unfolded(
    days: ClockRows, columns: dict[int, Column], slots: Slots, ends: bool | None
) -> tuple[ClockRows, list[Column]]:
    """Rows of days as rows of intervals."""
    if days.clock[0] > days.clock[-1]:
        order = slice(None, None, -1)
        days = ClockRows(days.clock[order], days.zones[order], days.lines[order], days.filled[order])
        columns = {number: column.take(order) for number, column in columns.items()}
    parts = [columns[number] for number in slots.columns]
    values = np.column_stack([part.values for part in parts]).ravel()
    estimated = np.column_stack(
        [np.zeros(len(p.values), bool) if p.estimated is None else p.estimated for p in parts]
    )
    midnights = np.repeat(days.clock, len(parts))
    starts = np.tile(slots.starts - (slots.step if ends else 0), len(days.clock))
    # The columns that only a long day needs are blank on the others.
    spare = np.array([start >= DAY or start in slots.starts[:n] for n, start in enumerate(slots.starts)])
    keep = np.isfinite(values) | ~np.tile(spare, len(days.clock))
    rows = ClockRows(
        (midnights + starts)[keep],
        np.repeat(days.zones, len(parts))[keep],
        np.repeat(days.lines, len(parts))[keep],
        np.isfinite(values)[keep],
        numbered=(midnights[keep], slots.step),
    )
    unit = next((part.unit for part in parts if part.unit), None)
    return rows, [Column(parts[0].name, unit, values[keep], estimated=estimated.ravel()[keep])]
