"""Times of day that are given as numbers, and interval lengths that are given beside the stamps."""

import re

import numpy as np
from numpy.typing import NDArray

from ....schemas.errors import InputError
from ....schemas.files import ReadOptions
from ..headings import words
from ..notes import Notes, quoted, setting
from ..spacing import commonest, usual_step
from ..zones import DAY, HOUR, MINUTE, NO_TIME, SECOND, Times
from .body import Body
from .day_rows import period_length
from .layout import Layout
from .midnight import with_hour_24


def counted_times(layout: Layout, body: Body, options: ReadOptions, notes: Notes) -> tuple[Times, int | None]:
    """Each row's time of day from its columns of numbers.

    Where those number the intervals of a day, it is the interval's start, and the interval comes with it.
    """
    counts = {kind: body.counts[column] for column, kind in layout.time.counts}
    heading = quoted(layout.heading(layout.time.counts[0][0]))
    if "clock" in counts:
        numbers = counts.pop("clock")
        if numbers.max() <= 1 and np.any(numbers % 1):  # A spreadsheet's fraction of a day.
            return _whole(np.round(numbers * 1440) * MINUTE), None
        if numbers.max() <= 25:
            counts["hour"] = numbers
        elif np.all(numbers % 100 < 60) and not np.any(numbers % 1) and not _counts_up(numbers):
            return _whole(numbers // 100 * HOUR + numbers % 100 * MINUTE), None
        else:
            counts["period"] = numbers
    if "period" in counts:
        numbers = counts["period"]
        first = min(int(numbers.min()), 1)
        step = round(options.interval_minutes * MINUTE) if options.interval_minutes else None
        step = step or period_length(int(numbers.max()) - first + 1)
        if step is None or np.any(numbers % 1):
            raise InputError(
                f"{heading} numbers the intervals of a day, but no whole day shows how long they are. "
                f"Give {setting('interval_minutes', 'MINUTES')}."
            )
        return _whole((numbers - first) * step), step
    hours = counts["hour"]
    within = counts.get("minute", 0) * MINUTE + counts.get("second", 0) * SECOND
    if "minute" in counts or np.any(hours % 1):
        return _whole(hours * HOUR + within), None
    hours = with_hour_24(body.clock, hours, notes)
    ends = options.stamps == "end" if options.stamps else layout.time.ends
    if ends is None:
        ends = bool(hours.min() >= 1 and hours.max() >= 24)
        if ends:
            notes.add(f"{heading} runs from 1 to 24, so hour 1 is taken as the hour that ends at 01:00.")
        elif hours.min() >= 1:
            raise InputError(
                f"{heading} has neither an hour 0 nor an hour 24, so hour 1 could start or end at 01:00. "
                f"Give {setting('stamps', 'start|end')}."
            )
    first = 1 if ends or (hours.min() >= 1 and hours.max() >= 24) else 0
    parts = counts.get("part")
    if parts is None or parts.min() < 1 or parts.max() not in (2, 4, 6, 12):
        return _whole((hours - first) * HOUR), HOUR
    step = HOUR // int(parts.max())
    return _whole((hours - first) * HOUR + (parts - 1) * step), step


def _whole(times: NDArray[np.float64]) -> Times:
    return np.round(times).astype(np.int64)


def _counts_up(numbers: NDArray[np.float64]) -> bool:
    return bool(numbers.max() <= 59 and np.all(np.diff(np.unique(numbers)) == 1))


def stated_lengths(
    layout: Layout, body: Body, rows: NDArray[np.integer] | slice, times: Times
) -> Times | None:
    """The length of each interval of one series, from a column of ends or of durations. `times` are UTC."""
    if body.until is not None:
        until = body.until[rows]
        lengths = np.where(until == NO_TIME, 0, until - body.clock[rows])
    elif layout.duration is not None:
        lengths = _durations(
            words(layout.heading(layout.duration)), body.counts[layout.duration][rows], times
        )
    else:
        return None
    placed = np.flatnonzero(times != NO_TIME)
    if not np.any(lengths > 0) or len(placed) == 0:
        return None
    order = placed[np.argsort(times[placed], kind="stable")]
    gaps = np.zeros(len(times), np.int64)
    gaps[order[:-1]] = np.diff(times[order])
    # An end such as 00:59, or a bill's last day, is inside its interval.
    usual = commonest(lengths[lengths > 0])
    slack = commonest((gaps - lengths)[order[:-1]]) if len(order) > 1 else 0
    if usual % MINUTE == 59 * SECOND or (usual % (5 * MINUTE) == 4 * MINUTE and usual > 5 * MINUTE):
        slack = MINUTE if usual % MINUTE == 0 else SECOND
    elif slack not in (SECOND, MINUTE, DAY) or slack >= usual:
        slack = 0
    lengths, usual = np.where(lengths > 0, lengths + slack, 0), usual + slack
    # Across a clock change, the difference of two clock times is an hour out.
    hour_out = np.abs(lengths - gaps) == HOUR
    lengths = np.where(hour_out & (gaps > 0) & ((lengths > gaps) | (lengths >= 23 * HOUR)), gaps, lengths)
    return np.where(
        (lengths <= 0) | ((lengths == usual + HOUR) & (gaps != lengths) & (usual < DAY)), usual, lengths
    )


def _durations(heading: str, numbers: NDArray[np.float64], times: Times) -> Times:
    """Durations in microseconds. One whose unit the stamps do not bear out is something else, and gives zeros."""
    numbers = np.where((numbers > 0) & (numbers < 1e7), numbers, 0)
    step = usual_step(times[times != NO_TIME])
    units = [unit for unit in (MINUTE, SECOND, HOUR) if step and np.any(numbers * unit == step)]
    if step is None and re.search(r"\b(min|sec)", heading):
        units = [MINUTE if "min" in heading else SECOND]
    return _whole(numbers * (units[0] if units else 0))
