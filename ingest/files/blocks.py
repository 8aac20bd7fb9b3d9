"""What every format's reader gives, and its assembly into series: order, repeats, intervals and counters."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...schemas.errors import InputError
from ...schemas.files import ReadOptions
from ...schemas.units import find_unit
from . import spacing
from .contents import FileSeries
from .counters import gains, is_counter
from .headings import words
from .notes import Notes, quoted, setting
from .placeholders import note_placeholders
from .zones import DAY, EARLIEST, LATEST, MINUTE, SECOND, Times

Rows = NDArray[np.intp] | NDArray[np.bool_] | slice
_AMOUNTS = ("energy", "reactive energy", "apparent energy", "volume")


@dataclass
class Column:
    """One series' values, in the order of its block's rows."""

    name: str
    unit: str | None
    values: NDArray[np.float64]
    counter: bool | None = None
    """None where the format does not say."""
    estimated: NDArray[np.bool_] | None = None

    def take(self, rows: Rows) -> "Column":
        """The same column with only `rows`."""
        estimated = None if self.estimated is None else self.estimated[rows]
        return replace(self, values=self.values[rows], estimated=estimated)


@dataclass
class Block:
    """Series that share their stamps, in the file's order."""

    times: Times
    """UTC, in microseconds."""
    lines: NDArray[np.integer]
    columns: list[Column]
    lengths: Times | None = None
    """The length of each interval, where the file states it."""
    ends: bool | None = False
    """Whether the stamps are interval ends. None where the file does not say."""

    def take(self, rows: Rows) -> "Block":
        """The same block with only `rows`."""
        lengths = None if self.lengths is None else self.lengths[rows]
        columns = [column.take(rows) for column in self.columns]
        return Block(self.times[rows], self.lines[rows], columns, lengths, self.ends)


def block_of(
    name: str, unit: str | None, rows: list[tuple[int, int, float, bool]], counter: bool | None = False
) -> Block:
    """One series from its records: start and length in microseconds, value, and whether it is estimated."""
    if not all(EARLIEST <= start < LATEST and 0 <= length < 4000 * DAY for start, length, _, _ in rows):
        raise InputError(f"{quoted(name)} has a time outside the years 1900 to 2199.")
    starts, lengths, values, estimated = (np.array(part) for part in zip(*rows, strict=True))
    values = np.where(np.isfinite(values), values, np.nan)
    column = Column(name, unit, values, counter, estimated if estimated.any() else None)
    return Block(starts, np.arange(1, len(rows) + 1), [column], lengths if lengths.all() else None)


def assemble(block: Block, options: ReadOptions, notes: Notes) -> list[FileSeries]:
    """The series of a block. Its arrays are used up."""
    if not np.all(block.times[1:] > block.times[:-1]):
        block = _without_repeats(block.take(np.argsort(block.times, kind="stable")), notes)
    step = spacing.usual_step(block.times)
    _note_stray_stamps(block, notes)
    if step and (on_grid := spacing.without_jitter(block.times, step)) is not None:
        notes.add("The stamps lie a moment off their regular grid, and were moved onto it.")
        block.times = on_grid
    for column in block.columns:
        note_placeholders(column.name, column.values, block.lines, notes)
    timelines: dict[bool, _Timeline] = {}
    series = []
    for column, counter in zip(block.columns, _counters(block.columns, options, notes), strict=True):
        if counter and block.lengths is not None and re.search("start|begin|previous", words(column.name)):
            timeline = _timeline(replace(block, lengths=None), step, counter, options, notes)
        elif sparse := _sparse(block, column, step, options, notes):
            column = sparse.columns[0]
            timeline = _timeline(sparse, spacing.usual_step(sparse.times), counter, options, notes)
        else:
            if counter not in timelines:
                timelines[counter] = _timeline(block, step, counter, options, notes)
            timeline = timelines[counter]
        values = pd.Series(column.values, timeline.index, copy=False)
        estimated = column.estimated if column.estimated is not None and column.estimated.any() else None
        series.append(
            FileSeries(
                column.name,
                column.unit,
                values,
                timeline.interval,
                counter,
                timeline.seconds,
                estimated,
                block.ends,
            )
        )
    return series


def _without_repeats(block: Block, notes: Notes) -> Block:
    """Of the rows that share a time, keeps each column's last value."""
    last = np.append(block.times[1:] != block.times[:-1], True)
    if last.all():
        return block
    repeats = np.flatnonzero(~last | np.append(False, ~last[:-1]))
    group = block.times[repeats]
    clashing = np.zeros(len(repeats), bool)
    for column in block.columns:
        given = column.values[repeats]
        kept = pd.Series(given).groupby(group).transform("last").to_numpy()
        clashing |= np.isfinite(given) & (given != kept)
        column.values[repeats] = kept
    clashes = block.lines[repeats[clashing]]
    if len(clashes) >= 3 and len(clashes) > 0.25 * len(last):
        same = block.lines[repeats[group == group[clashing][0]]]
        raise InputError(
            f"{len(clashes)} rows share their time with a row that has another value ({notes.place}s {same[0]} and "
            f"{same[-1]}, for one), and no column tells them apart. The stamps may have lost their time of day, "
            "their seconds or their AM and PM, or the file mixes several meters. Export it again, or choose "
            f"other stamps with {setting('time_column', 'HEADING')}."
        )
    notes.count("Rows left out because a later row gives another value for the same time", clashes)
    notes.count(
        "Rows left out because they repeat another row", block.lines[repeats[~clashing & ~last[repeats]]]
    )
    return block.take(last)


def _note_stray_stamps(block: Block, notes: Notes) -> None:
    """A logger that lost its clock writes a stamp years away from the rest."""
    times = block.times
    if len(times) < 10:
        return
    edge = min(len(times) // 10, 1000)
    reach = max(400 * DAY, 2 * int(times[-1 - edge] - times[edge]))
    for rows in (np.arange(edge), np.arange(len(times) - edge, len(times))):
        stray = rows[(times[rows] < times[edge] - reach) | (times[rows] > times[-1 - edge] + reach)]
        notes.count("Rows that are kept, though their time lies years away from the rest", block.lines[stray])


def _counters(columns: list[Column], options: ReadOptions, notes: Notes) -> list[bool]:
    """Which columns are running totals. One that stands still beside a counter is an idle register."""
    counters = [_is_counter(column, options, notes) for column in columns]
    rises = {
        column.unit: np.nanmax(column.values) - np.nanmin(column.values)
        for column, counter in zip(columns, counters, strict=True)
        if counter and np.isfinite(column.values).any()
    }
    for number, column in enumerate(columns):
        if column.unit in rises and not counters[number] and column.counter is None:
            readings = column.values[np.isfinite(column.values)]
            steps = np.diff(readings)
            # The amounts per interval of a counter are constant too, at times, but never more than its whole rise.
            if (
                len(steps)
                and np.all(steps >= 0)
                and np.count_nonzero(steps) < 3
                and readings[0] > rises[column.unit]
            ):
                counters[number] = True
                notes.add(
                    f"{quoted(column.name)} hardly moves, and is read as a running total like its neighbours."
                )
    return counters


def _is_counter(column: Column, options: ReadOptions, notes: Notes) -> bool:
    unit = find_unit(column.unit) if column.unit else None
    if unit is None or unit.dimension not in _AMOUNTS:
        return False
    counter = column.counter if options.running_totals is None else options.running_totals
    if counter is None and (counter := is_counter(column.name, column.values)):
        notes.add(
            f"{quoted(column.name)} is read as a running total, because it keeps rising. If it holds amounts per "
            'interval, give --no-running-totals ("running_totals" in a site\'s source).'
        )
    if counter and (restarts := gains(column.values)[2]):
        notes.add(f"{quoted(column.name)} falls back and counts up afresh. Restarts: {restarts}.")
    return counter


def _sparse(
    block: Block, column: Column, step: int | None, options: ReadOptions, notes: Notes
) -> Block | None:
    """The column without its blanks, if it has a longer interval of its own: hourly among quarter-hours."""
    if step is None or block.lengths is not None or options.interval_minutes:
        return None
    filled = np.isfinite(column.values)
    if not 4 <= filled.sum() <= 0.6 * len(filled):
        return None
    gaps = np.diff(block.times[filled])
    own = spacing.commonest(gaps)
    if own < 2 * step or np.mean(gaps == own) < 0.8 or gaps.min() < 0.9 * own:
        return None
    notes.add(
        f"{quoted(column.name)} has a value only every {own / MINUTE:g} minutes, which is taken as its interval."
    )
    return replace(block, columns=[column]).take(filled)


@dataclass(frozen=True)
class _Timeline:
    index: pd.DatetimeIndex
    interval: timedelta | None
    seconds: NDArray[np.float64] | None


def _timeline(block: Block, step: int | None, counter: bool, options: ReadOptions, notes: Notes) -> _Timeline:
    times, lengths = block.times, block.lengths
    if options.interval_minutes:
        step, lengths = round(options.interval_minutes * MINUTE), None
    elif lengths is not None:
        step = spacing.commonest(lengths)
        lengths = None if lengths.min() == lengths.max() else lengths
    elif step is not None:
        lengths = spacing.lengths(times, step, bool(block.ends))
        if lengths is not None and step < DAY:
            sizes = ", ".join(f"{size / MINUTE:g}" for size in np.unique(lengths)[:4])
            notes.add(
                f"The interval changes within the file ({sizes} minutes). If rows are lost instead, give "
                f"{setting('interval_minutes', 'MINUTES')}."
            )
    elif len(times) > 1 and not counter:
        notes.add(
            "The stamps are irregular, so each value is taken to hold until the next. If each covers a fixed "
            f"time, give {setting('interval_minutes', 'MINUTES')}."
        )
    if counter:  # A register is read at a moment: its stamp, or the end of a stated interval.
        times = times + block.lengths if block.lengths is not None and not block.ends else times
    elif block.ends:
        if step is None and len(times) == 1:
            raise InputError(
                "its one stamp is the end of an interval of unknown length. "
                f"Give {setting('interval_minutes', 'MINUTES')}."
            )
        if step is None:
            lengths = np.diff(times, prepend=2 * times[0] - times[1])
        times = times - (lengths if lengths is not None else step or 0)
    if times is not block.times and not np.all(times[1:] > times[:-1]):
        raise InputError("its intervals overlap, so that two of them would get the same stamp.")
    index = pd.DatetimeIndex(times * 1000, dtype="datetime64[ns, UTC]", copy=False)
    interval = None if step is None else timedelta(microseconds=step)
    return _Timeline(index, interval, None if lengths is None or counter else lengths / SECOND)
