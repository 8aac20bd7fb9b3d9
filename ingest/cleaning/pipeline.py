"""The order of cleaning: counters, gaps, limits, then each block against the blocks around it.

Every step looks a bounded time each way (`Rules.needed`), and blocks are fixed to the calendar.
Cleaning a stretch with that margin therefore gives exactly what cleaning the whole series gives.
"""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import pandas as pd

from ...schemas.readings import Floats, Rows, Span, Times, index_of, joined, pick
from ...schemas.series import Flag, Quality
from .anomalies import find_unusual
from .counters import counter_rates
from .gaps import absent_rows, estimates
from .merging import positions, rows_of
from .profile import calendar_slots
from .rules import BLOCKS_AFTER, BLOCKS_BEFORE, Rules, block_number
from .sentinels import find_sentinels, resembles_sentinel
from .sun import shines_at_night

_DEFAULT_RULES = Rules()


def clean(
    raw: pd.Series, rules: Rules = _DEFAULT_RULES, *, interval: timedelta | None = None
) -> pd.DataFrame:
    """Clean one series, given by the aware starts of its intervals.

    The result has the columns `raw`, `value`, `quality` (a `Quality`) and `flag` (a `Flag`), with a
    row for each stamp of `raw` and for each absent interval that was filled. A counter's `value` is
    its rate from that stamp to the next. `interval` defaults to the commonest step.
    """
    given = rows_of(str(raw.name or "series"), raw, interval, keep_blanks=True)
    rows = clean_rows(given, rules)
    blanks = pick(given, ~positions(rows, given["time"])[1]) if len(rows) else given
    blanks["quality"], blanks["flag"] = Quality.MISSING, Flag.GAP
    rows = joined(rows, blanks)
    columns = {name: rows[name] for name in ("raw", "value", "quality", "flag")}
    return pd.DataFrame(columns, index=index_of(rows["time"]))


def screen(rows: Rows, rules: Rules) -> Rows:
    """Apply, in place, the rules that need no other reading. This stands in until `clean_rows` has run."""
    rows["value"] = np.nan if rules.counter else rows["raw"]
    rows["quality"], rows["flag"] = Quality.GOOD, Flag.NONE
    _apply_limits(rows, rules)
    return rows


def clean_rows(stored: Rows, rules: Rules, span: Span | None = None) -> Rows:
    """Clean a series from its raw values alone. With a `span`, only the rows within it are finished."""
    rows = pick(stored, ~np.isnan(stored["raw"]))
    if not len(rows):
        return rows
    rows["value"], rows["quality"], rows["flag"] = rows["raw"], Quality.GOOD, Flag.NONE
    if rules.counter:
        rows = counter_rates(rows, rules)
    elif len(absent := absent_rows(rows, rules.fill_us)):
        rows = joined(rows, absent)
    _apply_limits(rows, rules)
    if not rules.is_continuous:
        return rows
    if rules.sun:
        night = shines_at_night(rows, rules) & (rows["quality"] == Quality.GOOD)
        rows["quality"][night], rows["flag"][night] = Quality.UNUSUAL, Flag.NIGHT
    seconds = rows["seconds"]
    if (seconds == seconds[0]).all():
        _review(rows, rules, span)
    else:
        for length in np.unique(seconds):
            rows[seconds == length] = _review(pick(rows, seconds == length), rules, span)
    return rows


def _apply_limits(rows: Rows, rules: Rules) -> None:
    value, flag = rows["value"], rows["flag"]
    low, high = rules.limits
    outside = (value < low) | (value > high)
    if outside.any():
        coded = np.zeros(outside.sum(), bool)
        for seconds in np.unique(lengths := rows["seconds"][outside]):
            own = lengths == seconds
            coded[own] = resembles_sentinel(value[outside][own], rules.scale, int(seconds)) > 0
        flag[outside] = np.where(coded, Flag.SENTINEL, Flag.OUT_OF_RANGE)
        value[outside] = np.nan
    if rules.zero_is_missing and not rules.counter:
        zero = rows["raw"] == 0
        flag[zero], value[zero] = Flag.ZERO, np.nan
    rows["quality"][np.isnan(value)] = Quality.MISSING
    if rows["estimated"].any():
        doubted = rows["estimated"] & (rows["quality"] == Quality.GOOD)
        rows["quality"][doubted], flag[doubted] = Quality.UNUSUAL, Flag.ESTIMATED


def _review(rows: Rows, rules: Rules, span: Span | None) -> Rows:
    """Flag and fill, in place, rows of one interval length."""
    seconds = int(rows["seconds"][0])
    time, measured = rows["time"].copy(), rows["value"].copy()
    slots = calendar_slots(time, seconds, rules.timezone)
    lost_zeros = rows["flag"] == Flag.ZERO
    resemblance = resembles_sentinel(measured, rules.scale, seconds)
    for window, block in _blocks(time, seconds, span):
        own = slice(block.start - window.start, block.stop - window.start)
        values: Floats = measured[window].copy()
        result = rows[block]
        garbage = find_sentinels(values, resemblance[window], rules)
        if garbage.any():
            values[garbage] = np.nan
            lost = garbage[own]
            result["value"][lost], result["flag"][lost] = np.nan, Flag.SENTINEL
            result["quality"][lost] = Quality.MISSING
        if rules.has_habits:
            flags = find_unusual(values, lost_zeros[window], slots[window], own, seconds, rules)
            unusual = (flags[own] != Flag.NONE) & (result["quality"] == Quality.GOOD)
            result["quality"][unusual], result["flag"][unusual] = Quality.UNUSUAL, flags[own][unusual]
        else:
            flags = np.zeros(len(values), np.int16)
        holes = np.flatnonzero(np.isnan(values[own]) & (result["flag"] != Flag.NONE))
        if len(holes):
            filled = estimates(
                time[window], values, flags == 0, slots[window], holes + own.start, seconds, rules
            )
            result["value"][holes] = filled
            result["quality"][holes] = np.where(np.isnan(filled), Quality.MISSING, Quality.FILLED)
    return rows


def _blocks(time: Times, seconds: int, span: Span | None) -> Iterator[tuple[slice, slice]]:
    """For each block that has rows: the window that it is judged against, and its own rows."""
    number = block_number(time, seconds)
    wanted = number[np.flatnonzero(np.diff(number, prepend=number[0] - 1))]
    if span:
        first, last = block_number(np.array(span), seconds)
        wanted = wanted[(wanted >= first) & (wanted <= last)]
    edges = np.searchsorted(number, wanted[:, None] + [-BLOCKS_BEFORE, 0, 1, BLOCKS_AFTER + 1])
    for before, start, stop, after in edges.tolist():
        yield slice(before, after), slice(start, stop)
