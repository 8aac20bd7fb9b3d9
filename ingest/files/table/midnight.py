"""Days that are written past their midnight: an end at 23:59, or at 00:00 under the date of the day before."""

import numpy as np
from numpy.typing import NDArray

from ..notes import Notes
from ..zones import DAY, MINUTE, SECOND, Times
from .body import Body
from .placing import newest_first

_PROBE = 50_000


def mend_midnights(body: Body, series: list[NDArray[np.integer] | slice], notes: Notes) -> bool:
    """Moves such stamps to the day that they mean. True if they show that days run to 24:00."""
    to_24 = body.until is None and _round_last_minutes(body.clock, notes)
    for rows in series:
        late = _past_midnight(body.clock[rows])
        if late is None:
            continue
        to_24 |= not np.any(body.clock[rows][late] % DAY)
        body.clock[rows] += late * DAY
        if body.until is not None:
            body.until[rows] += late * DAY * (body.until[rows] > 0)
        notes.count(
            "Rows that follow midnight under the same date, taken as the next day", body.lines[rows][late]
        )
    return to_24


def _round_last_minutes(clock: Times, notes: Notes) -> bool:
    """Where round times run from one step after midnight to one step before it, 23:59 stands for 24:00."""
    times = clock[:_PROBE] % DAY
    last = (times == DAY - MINUTE) | (times == DAY - SECOND)
    others = times[~last]
    if not last.any() or len(others) == 0 or np.any(others % (5 * MINUTE)):
        return False
    if others.min() + others.max() != DAY:
        return False
    for short in (MINUTE, SECOND):
        clock[clock % DAY == DAY - short] += short
    notes.add("23:59 is taken as 24:00.")
    return True


def _past_midnight(clock: Times) -> NDArray[np.bool_] | None:
    """The rows at which one series' clock runs evenly on through midnight while its date stays. None if none do."""
    forward = slice(None, None, -1 if newest_first(clock) else 1)
    clock = clock[forward]
    falls = np.flatnonzero(clock[2:] < clock[1:-1]) + 2
    wraps = falls[clock[falls] // DAY == clock[falls - 1] // DAY]
    wraps = wraps[clock[wraps] + DAY - clock[wraps - 1] == clock[wraps - 1] - clock[wraps - 2]]
    if len(wraps) == 0:
        return None
    bounds = np.concatenate([[0], np.flatnonzero(np.diff(clock // DAY)) + 1, [len(clock)]])
    day = np.searchsorted(bounds, wraps, side="right") - 1
    late = np.zeros(len(clock), bool)
    for wrap, first, stop in zip(wraps, bounds[day], bounds[day + 1], strict=True):
        late[wrap:stop] = clock[stop - 1] < clock[first]  # Otherwise the day is there twice.
    # One day whose afternoon stands before its morning is only out of order.
    if not late.any() or (len(wraps) == 1 and np.any(clock[late] % DAY)):
        return None
    return None if len(np.unique(clock + late * DAY)) < len(np.unique(clock)) else late[forward]


def with_hour_24(dates: Times, hours: NDArray[np.float64], notes: Notes) -> NDArray[np.float64]:
    """Numbered hours. Where each date's run 1 to 23 and then 0, the 0 is 24."""
    firsts = np.append(0, np.flatnonzero(np.diff(dates)) + 1)
    zeros = np.flatnonzero(hours == 0)
    if len(zeros) == 0 or np.any(hours[firsts] != 1) or not np.all(np.isin(hours[zeros - 1], (0, 23))):
        return hours
    notes.add("Hour 0 follows hour 23 under the same date, and is taken as hour 24.")
    return np.where(hours == 0, 24, hours)
