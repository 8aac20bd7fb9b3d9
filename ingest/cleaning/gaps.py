"""Gaps: rows for the intervals that never arrived, and estimates for the values that are lost."""

import numpy as np
from numpy.typing import NDArray

from ...schemas.readings import HOUR_US, SECOND_US, Floats, Mask, Rows, Times, lengths_us, new_rows
from ...schemas.series import Flag, Quality
from .profile import Slots, seasonal_profile
from .rules import Rules

_FADE_US = 6 * HOUR_US
_MOST_ROWS_IN_A_GAP = 50_000


def absent_rows(rows: Rows, longest_us: int | Times) -> Rows:
    """Empty rows for each hole between `rows` that is no longer than `longest_us`."""
    time, length = rows["time"], lengths_us(rows)[:-1]
    step = np.diff(time)
    count = (step + length // 2) // length - 1
    before = np.flatnonzero((count > 0) & (count <= _MOST_ROWS_IN_A_GAP) & (step - length <= longest_us))
    count = count[before]
    source = np.repeat(before, count)
    nth = np.arange(len(source)) - np.repeat(np.cumsum(count) - count, count) + 1
    absent = new_rows(time[source] + nth * length[source], rows["seconds"][source])
    absent["quality"], absent["flag"] = Quality.MISSING, Flag.GAP
    return absent


def estimates(
    time: Times,
    values: Floats,
    ordinary: Mask,
    slots: Slots,
    holes: NDArray[np.intp],
    seconds: int,
    rules: Rules,
) -> Floats:
    """Estimates for the rows `holes`, or NaN where the last usable reading is too long ago.

    A hole of up to an hour is a straight line between its neighbours. A longer one follows the
    seasonal profile, shifted to meet the readings at its ends; the shift fades over some hours.
    """
    result = np.full(len(holes), np.nan)
    usable = ~np.isnan(values)
    known = np.flatnonzero(usable)
    trusted = np.flatnonzero(usable & ordinary)
    if not len(trusted):
        return result
    last = np.searchsorted(known, holes) - 1
    wanted = (last >= 0) & (time[holes] - time[known[last]] <= rules.fill_us)
    at = holes[wanted]
    if not len(at):
        return result
    following = np.searchsorted(trusted, at)
    left, right = trusted[np.maximum(following - 1, 0)], trusted[np.minimum(following, len(trusted) - 1)]
    since, until = np.abs(time[at] - time[left]), np.abs(time[right] - time[at])
    enclosed = (left < at) & (at < right)
    share = np.where(enclosed, since / (since + until), 0.0)
    line = values[left] + share * (values[right] - values[left])

    profile = seasonal_profile(values[trusted], slots[trusted])
    left_shift, right_shift = (np.nan_to_num(values[end] - profile[slots[end]]) for end in (left, right))
    seasonal = (
        profile[slots[at]]
        + (1 - share) * left_shift * np.exp(-since / _FADE_US)
        + share * right_shift * np.exp(-until / _FADE_US)
    )
    seasonal = np.clip(seasonal, values[trusted].min(), values[trusted].max())
    short = enclosed & (since + until <= HOUR_US + seconds * SECOND_US)
    result[wanted] = np.where(short | np.isnan(seasonal), line, seasonal)
    return result
