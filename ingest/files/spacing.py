"""How far apart stamps are: the usual interval, and the length of each one where they differ."""

import numpy as np
from numpy.typing import NDArray

from .zones import DAY, HOUR, MINUTE, SECOND, SLICE, Times

_ROUND_STEPS = np.array(
    [n * SECOND for n in (1, 2, 5, 10, 15, 20, 30)]
    + [n * MINUTE for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [n * HOUR for n in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)
_RUN = 12
"""This many equal gaps in a row are a change of interval, not lost rows."""


def commonest(values: NDArray[np.int64]) -> int:
    """The value that occurs most often; of several, the least."""
    distinct, counts = np.unique(values[:: len(values) // 200_000 + 1], return_counts=True)
    return int(distinct[counts.argmax()])


def usual_step(times: Times) -> int | None:
    """The interval of stamps that are in order, or in runs of order. None if they are irregular."""
    gaps = np.abs(np.diff(times) if len(times) < 400_000 else times[1::7] - times[:-1:7])
    gaps = gaps[gaps > 0]
    if len(gaps) == 0:
        return None
    if abs((mode := commonest(gaps)) - _rounded(mode)) < SECOND / 50 and mode > MINUTE - SECOND:
        # Filling a column down in a spreadsheet adds some milliseconds to each step.
        gaps, mode = np.where(gaps == mode, _rounded(mode), gaps), _rounded(mode)
    if gaps.min() == gaps.max() and gaps[0] < 28 * DAY:
        return int(gaps[0]) if gaps[0] < 23 * HOUR else _rounded(int(gaps[0]))
    if np.mean((gaps >= 28 * DAY - HOUR) & (gaps <= 31 * DAY + HOUR)) > 0.6:
        return 30 * DAY
    for step in (mode, _rounded(mode), _rounded(int(np.median(gaps)))):
        counts = np.round(gaps / step)
        fitting = (counts >= 1) & (np.abs(gaps - counts * step) <= step / 20)
        if step != _rounded(step) and np.mean(gaps == step) < 0.8:
            continue
        if np.mean(fitting & (counts == 1)) >= 0.5 or (fitting.mean() >= 0.9 and np.mean(counts == 1) > 0.25):
            least = int(gaps.min())
            # Where many rows are lost, a double gap can be commoner than a single one.
            lossy = least < step and not np.any(gaps % least) and np.mean(gaps == least) > 0.2
            return least if lossy else step
    return None


def _rounded(step: int) -> int:
    nearest = int(_ROUND_STEPS[np.abs(_ROUND_STEPS - step).argmin()])
    return nearest if abs(nearest - step) <= nearest / 20 else step


def lengths(times: Times, step: int, ends: bool) -> Times | None:
    """The length of each interval of sorted stamps, or None if each is `step` long."""
    if all(
        np.all(np.diff(times[start : start + SLICE + 1]) == step) for start in range(0, len(times), SLICE)
    ):
        return None
    gaps = np.diff(times)
    if step >= DAY:  # Days have 23 to 25 hours, and months 28 to 31 days.
        own = np.where(np.abs(gaps - step) <= step / 14, gaps, step)
        if step == 30 * DAY:  # The interval at the open end is the calendar month, too.
            month = (times[0] - 15 * DAY if ends else times[-1] + 15 * DAY).astype("M8[us]").astype("M8[M]")
            step = int(((month + 1).astype("M8[us]") - month.astype("M8[us]")).astype(np.int64))
        return np.insert(own, 0, step) if ends else np.append(own, step)
    starts = np.append(0, np.flatnonzero(gaps[1:] != gaps[:-1]) + 1)
    sizes = np.diff(np.append(starts, len(gaps)))
    runs = starts[(sizes >= _RUN) & np.isin(gaps[starts], _ROUND_STEPS[_ROUND_STEPS < DAY])]
    if np.all(gaps[runs] == step):
        return None
    own = gaps[runs][np.maximum(np.searchsorted(runs, np.arange(len(gaps)), side="right") - 1, 0)]
    own = np.minimum(own, gaps)
    return np.insert(own, 0, own[0]) if ends else np.append(own, own[-1])


def without_jitter(times: Times, step: int) -> Times | None:
    """Stamps moved onto the grid of `step`, if a logger wrote each a moment early or late. Else None."""
    if not MINUTE <= step <= HOUR or not np.any(times[:: len(times) // 5000 + 1] % MINUTE):
        return None
    on_grid = (times + step // 2) // step * step
    near = np.abs(times - on_grid) <= min(step // 30, 30 * SECOND)
    moved = np.where(near, on_grid, times)
    return moved if near.mean() >= 0.95 and np.all(np.diff(moved) > 0) else None
