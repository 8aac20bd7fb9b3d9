"""Running totals: telling them from amounts per interval, and taking their differences."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .contents import FileSeries
from .headings import words

_NAMED = re.compile(
    r"\b(cum\w*|counter|odometer|lifetime|index|register|total|tot|today|\w*stand|meter read\w*)\b"
)


def is_counter(name: str, values: NDArray[np.float64]) -> bool:
    """Whether energy or volume readings, in time order, are a running total."""
    readings = values[:100_000] if np.isfinite(values[:100_000]).sum() > 1000 else values
    readings = readings[np.isfinite(readings)]
    if len(readings) and readings.max() <= 0:
        readings = -readings
    steps = np.diff(readings)
    rises, falls = steps[steps > 0], steps < 0
    named = bool(_NAMED.search(words(name)))
    if len(rises) < (1 if named else 2):
        return False
    # A register stands far above what it gains in one step, and so does a net one that goes both ways.
    level, gain = np.median(np.abs(readings)), np.median(rises)
    if not falls.any():
        return bool(
            len(rises) >= 12 or level > 100 * gain or (named and (len(rises) >= 3 or level > 10 * gain))
        )
    if len(rises) >= 20 and falls.sum() <= len(rises) / 8:
        restarts = readings[1:][falls] <= 0.02 * readings[:-1][falls]
        return bool(named or restarts.all() or falls.sum() <= len(rises) / 50 or level > 100 * gain)
    moves = np.sign(steps[steps != 0])
    persistent = len(moves) >= 20 and np.mean(moves[1:] == moves[:-1]) > 0.75
    return bool(level > 500 * gain and (persistent or len(rises) >= 3 * falls.sum()))


def gains(values: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64], int]:
    """The positions of a counter's usable readings, what it gained from each to the next, and its restarts.

    A reading that drops out and comes back is passed over. After a fall to less than half, the count is taken to
    have started again from zero; where the new reading is too large for that, the gain is unknown.
    """
    kept = np.flatnonzero(np.isfinite(values))
    readings = values[kept]
    if len(kept) < 2:
        return kept, np.empty(0), 0
    usual = np.abs(np.diff(readings))
    usual = float(np.quantile(usual[usual > 0], 0.75, method="lower")) if usual.any() else 0.0
    good = np.ones(len(kept), bool)
    for fall in np.flatnonzero(_collapses(readings, usual)):
        later = np.flatnonzero(readings[fall + 1 : fall + 5000] > readings[fall + 1] + usual / 1e6)
        if len(later) and readings[fall + 1 + later[0]] >= readings[fall]:
            good[fall + 1 : fall + 1 + later[0]] = False
        elif (
            fall
            and 0 <= readings[fall + 1] - readings[fall - 1] <= 20 * usual
            and readings[fall] > 1e3 * usual
        ):
            good[fall] = False  # One wild reading, not a fall.
    kept, readings = kept[good], readings[good]
    steps, restarts = np.diff(readings), _collapses(readings, usual)
    steps[restarts] = np.where(readings[1:][restarts] <= 5 * usual, readings[1:][restarts], np.nan)
    return kept, steps, int(restarts.sum())


def _collapses(readings: NDArray[np.float64], usual: float) -> NDArray[np.bool_]:
    before, after = readings[:-1], readings[1:]
    return (after >= 0) & (after < before / 2) & ((before - after > 3 * usual) | (after == 0))


def per_interval(series: FileSeries) -> FileSeries:
    """A counter as the amount in each interval. What it gained across a gap is spread evenly over the gap."""
    kept, steps, _ = gains(series.values.to_numpy())
    times = series.nanoseconds
    if len(kept) < 2:
        return replace(series, values=series.values.iloc[:0], counter=False, seconds=None, estimated=None)
    rows = np.arange(kept[0], kept[-1])
    span = np.searchsorted(kept, rows, side="right") - 1
    seconds = (times[rows + 1] - times[rows]) / 1e9
    amounts = steps[span] * seconds / (np.diff(times[kept])[span] / 1e9)
    values = pd.Series(amounts, series.index[rows])
    return replace(series, values=values, counter=False, seconds=seconds, estimated=None)
