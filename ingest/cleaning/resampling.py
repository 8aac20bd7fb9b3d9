"""Cleaned rows at another step, conserving energy both ways."""

import numpy as np
from numpy.typing import NDArray

from ...schemas.readings import Floats, Mask, Rows, Times, ends
from ...schemas.series import ANGLES, STATES, Quantity

LEAST_COVER = 0.5
"""An interval has a value only if readings cover this share of it."""


def resample(rows: Rows, values: Floats, edges: Times, quantity: Quantity) -> Floats:
    """`values`, one for each row, over the intervals between `edges`.

    A rate is averaged over the time that has a value, so a long reading repeats and short ones are
    averaged. Energy is split or summed. A state is the last one reported before the interval ends.
    """
    usable = ~np.isnan(values)
    if not usable.any():
        return np.full(len(edges) - 1, np.nan)
    start, end, values = rows["time"][usable], ends(rows)[usable], values[usable]
    if quantity in STATES:
        last = np.searchsorted(start, edges[1:]) - 1
        return np.where(last >= 0, values[last], np.nan)
    if quantity in ANGLES:
        east, north = (_means(start, end, part(np.radians(values)), edges) for part in (np.cos, np.sin))
        return np.degrees(np.arctan2(north, east))
    if quantity == "energy_kwh":
        row, interval, length = _pieces(start, end, edges)
        energy = np.bincount(interval, values[row] * (length / (end - start)[row]), len(edges) - 1)
        return np.where(np.isnan(_means(start, end, values, edges)), np.nan, energy)
    return _means(start, end, values, edges)


def extremes(rows: Rows, edges: Times) -> tuple[Floats, Floats, NDArray[np.int8], Mask]:
    """For each interval: its least and greatest value or sample, its worst quality, and if it is all covered."""
    usable = ~np.isnan(rows["value"])
    row, interval, length = _pieces(rows["time"][usable], ends(rows)[usable], edges)
    row = np.flatnonzero(usable)[row]
    count = len(edges) - 1
    low, high, worst = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count, np.int8)
    if len(row):
        first = np.flatnonzero(np.diff(interval, prepend=-1))
        low[interval[first]] = np.minimum.reduceat(np.fmin(rows["value"], rows["low"])[row], first)
        high[interval[first]] = np.maximum.reduceat(np.fmax(rows["value"], rows["high"])[row], first)
        worst[interval[first]] = np.maximum.reduceat(rows["quality"][row], first)
    return low, high, worst, np.bincount(interval, length, count) >= np.diff(edges)


def _pieces(start: Times, end: Times, edges: Times) -> tuple[Times, Times, Times]:
    """The row, the interval and the length of each overlap between a row and an interval, in time order."""
    if not len(start):
        return start, start, start
    cuts = np.sort(np.concatenate([start, end, edges]), kind="stable")
    cuts = cuts[(cuts >= edges[0]) & (cuts <= edges[-1])]
    lasting = cuts[1:] > cuts[:-1]
    piece_start, length = cuts[:-1][lasting], np.diff(cuts)[lasting]
    row = np.searchsorted(start, piece_start, side="right") - 1
    inside = (row >= 0) & (piece_start < end[row])
    return row[inside], np.searchsorted(edges, piece_start[inside], side="right") - 1, length[inside]


def _means(start: Times, end: Times, values: Floats, edges: Times) -> Floats:
    """Time-weighted means. Each piece is weighed apart, so a value that only repeats stays exact."""
    row, interval, length = _pieces(start, end, edges)
    count = len(edges) - 1
    cover = np.bincount(interval, length, count)
    means = np.bincount(interval, values[row] * (length / cover[interval]), count)
    return np.where(cover >= LEAST_COVER * np.diff(edges), means, np.nan)
