"""Cleaned rows at another step, conserving energy both ways."""

import numpy as np

from ...schemas.readings import Floats, Rows, Times, ends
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
        return _means(start, end, values / (end - start), edges) * np.diff(edges)
    return _means(start, end, values, edges)


def _means(start: Times, end: Times, values: Floats, edges: Times) -> Floats:
    """Time-weighted means. Each piece is weighed apart, so a value that only repeats stays exact."""
    cuts = np.sort(np.concatenate([start, end, edges]), kind="stable")
    cuts = cuts[(cuts >= edges[0]) & (cuts <= edges[-1])]
    lasting = cuts[1:] > cuts[:-1]
    piece_start, length = cuts[:-1][lasting], np.diff(cuts)[lasting]
    row = np.searchsorted(start, piece_start, side="right") - 1
    inside = (row >= 0) & (piece_start < end[row])
    row, length = row[inside], length[inside]
    interval = np.searchsorted(edges, piece_start[inside], side="right") - 1
    count = len(edges) - 1
    cover = np.bincount(interval, length, count)
    means = np.bincount(interval, values[row] * (length / cover[interval]), count)
    return np.where(cover >= LEAST_COVER * np.diff(edges), means, np.nan)
