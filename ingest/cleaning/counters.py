"""Running totals to rates, telling dropouts, rollovers and resets apart."""

import numpy as np

from ...schemas.readings import SECOND_US, Floats, Rows, Times, joined, lengths_us, pick
from ...schemas.series import COUNTER_PERIOD_S, Flag, Quality
from .gaps import absent_rows
from .profile import quantiles
from .rules import Rules, block_us

_SUSPECT_TIMES_USUAL = 20.0
_RESTLESS_STEPS = 24
_CATCH_UP_TIMES_USUAL = 3.0
_IMPOSSIBLE_TIMES_USUAL = 1000.0
_LEAST_EVIDENCE = 4
_BINARY_MODULI = np.outer([2.0**16, 2.0**31, 2.0**32], 10.0 ** np.arange(-3, 4)).ravel()
_MODULI = np.concatenate([_BINARY_MODULI, 10.0 ** np.arange(3, 13)])


def counter_rates(rows: Rows, rules: Rules) -> Rows:
    """Give each row the counter's rate from its stamp to the next usable reading.

    The rise across absent or false readings is known, so it is spread evenly and no energy is lost.
    The rise across a reset is not: that row is left without a value. So is the last row.
    """
    lengths, which = np.unique(rows["seconds"], return_inverse=True)
    bridge = np.array([rules.bridge_us(int(seconds)) for seconds in lengths])[which]
    lost = ~(np.abs(rows["raw"]) < 1e15)
    rows["flag"][lost] = Flag.OUT_OF_RANGE
    if rules.zero_is_missing:
        rows["flag"][rows["raw"] == 0] = Flag.ZERO
    usable = np.flatnonzero(rows["flag"] == Flag.NONE)
    if len(usable) > 1:
        for find, flag in ((_false_readings, Flag.DROPOUT), (_frozen_readings, Flag.STUCK)):
            false = find(pick(rows, usable), bridge[usable], rules)
            rows["flag"][usable[false]] = flag
            usable = np.delete(usable, false)
    readings = pick(rows, usable)
    rows = joined(rows, absent_rows(rows, bridge[:-1] - lengths_us(rows)[:-1]))
    rows["value"] = np.nan
    if len(readings) < 2:
        return rows

    rise, events = _rises(readings, rules)
    elapsed = np.diff(readings["time"])
    rate = np.where(elapsed <= bridge[usable[:-1]], rise / (elapsed / SECOND_US), np.nan)
    step = np.searchsorted(readings["time"], rows["time"], side="right") - 1
    inside = np.flatnonzero((step >= 0) & (step < len(rate)))
    step = step[inside]
    period = COUNTER_PERIOD_S[rules.quantity]
    own_length = (rows["time"][inside + 1] - rows["time"][inside]) / SECOND_US
    rows["value"][inside] = rate[step] * (own_length if period is None else period)

    # A step's first row takes the reason of the row after it, whose reading was absent or false.
    spread = np.bincount(step)[step] > 1
    flag = rows["flag"][inside]
    flag = np.where(spread & (flag == Flag.NONE), rows["flag"][inside + 1], flag)
    flag = np.where(events[step] != Flag.NONE, events[step], flag)
    flag[np.isnan(rate[step]) & (flag == Flag.NONE)] = Flag.GAP
    rows["flag"][inside] = flag
    rows["quality"][inside] = np.where(spread, Quality.FILLED, np.where(flag, Quality.UNUSUAL, Quality.GOOD))
    return rows


def _usual_rates(readings: Rows) -> Floats:
    """For each step, a high rate per microsecond among the steps around it; NaN without evidence."""
    time: Times = readings["time"][:-1]
    rate = np.abs(np.diff(readings["raw"])) / np.diff(readings["time"])
    usual = np.full(len(rate), np.nan)
    for seconds in np.unique(readings["seconds"][:-1]):
        length = block_us(int(seconds)) // 4
        own = readings["seconds"][:-1] == seconds
        for number in np.unique(time[own] // length):
            before, start, stop, after = np.searchsorted(time, (number + np.arange(-1, 3)) * length)
            moving = rate[before:after][rate[before:after] > 0]
            if len(moving) >= _LEAST_EVIDENCE:
                usual[start:stop][own[start:stop]] = quantiles(moving, 0.7)[0]
    return usual


def _false_readings(readings: Rows, bridge: Times, rules: Rules) -> list[int]:
    """The readings between a jump and the jump back to where the counter should have been."""
    time, total = readings["time"], readings["raw"]
    rise, usual = np.diff(total), _usual_rates(readings)
    suspect = np.abs(rise) > _SUSPECT_TIMES_USUAL * usual * np.diff(time)
    if rules.counter == "monotonic":
        suspect |= rise < 0
        suspect[:-1] |= np.isnan(usual[:-1]) & (total[2:] < total[1:-1]) & (total[2:] >= total[:-2])
    false: list[int] = []
    for jump in np.flatnonzero(suspect).tolist():
        if false and jump <= false[-1]:
            continue
        later = np.arange(jump + 2, np.searchsorted(time, time[jump] + bridge[jump], side="right"))
        across = total[later] - total[jump]
        back = np.abs(rise[later - 1]) >= 0.5 * abs(rise[jump])
        back &= ~(np.abs(across) > _SUSPECT_TIMES_USUAL * usual[jump] * (time[later] - time[jump]))
        if rules.counter == "monotonic":
            back &= (across >= 0) & ((rise[jump] < 0) | (rise[later - 1] < 0))
            if rise[jump] < 0:  # after a reset it climbs again; after a dropout it leaps
                back &= rise[later - 1] >= 0.9 * abs(rise[jump])
        else:
            back &= np.abs(across) < 0.5 * abs(rise[jump])
        if back.any():
            false += range(jump + 1, later[back.argmax()])
    return false


def _frozen_readings(readings: Rows, bridge: Times, rules: Rules) -> list[int]:
    """Repeats of one total that end in a leap of about what was used meanwhile. It is no real peak.

    A counter that also rests shortly before or after measures something that switches, whose leaps are real.
    """
    time, rise = readings["time"], np.diff(readings["raw"])
    still = rise == 0
    leaps = np.flatnonzero(still[:-1] & ~still[1:]) + 1
    if rules.dispatched or not len(leaps):
        return []
    usual = _usual_rates(readings)
    moved = np.concatenate([[-1], np.flatnonzero(~still)])
    first = moved[np.searchsorted(moved, leaps) - 1] + 1
    size, frozen_for = np.abs(rise[leaps]), time[leaps + 1] - time[first]
    caught_up = size > _CATCH_UP_TIMES_USUAL * usual[leaps] * (time[leaps + 1] - time[leaps])
    caught_up &= (size < 2 * usual[leaps] * frozen_for) & (frozen_for <= bridge[first])
    caught_up &= size > 0.3 * usual[leaps] * frozen_for
    rests = np.concatenate([[0], np.cumsum(still)])
    nearby = (
        rests[np.minimum(leaps + _RESTLESS_STEPS, len(still))] - rests[np.maximum(first - _RESTLESS_STEPS, 0)]
    )
    caught_up &= nearby == leaps - first
    return [
        at
        for start, leap in zip(first[caught_up], leaps[caught_up], strict=True)
        for at in range(start + 1, leap + 1)
    ]


def _rises(readings: Rows, rules: Rules) -> tuple[Floats, Times]:
    """The true rise over each step, NaN across a reset, and the `Flag` of what happened in it."""
    total = readings["raw"]
    rise = np.diff(total)
    usual = _usual_rates(readings) * np.diff(readings["time"])
    suspect = np.abs(rise) > _SUSPECT_TIMES_USUAL * usual
    events = np.zeros(len(rise), np.int64)
    events[(np.abs(rise) > _IMPOSSIBLE_TIMES_USUAL * usual) | (suspect & (total[:-1] == 0))] = Flag.RESET
    restarted = np.abs(total[1:]) < 0.5 * np.abs(total[:-1])
    events[suspect & restarted] = Flag.RESET
    if rules.counter == "monotonic":
        events[rise < 0] = np.where(suspect | restarted, Flag.RESET, Flag.BACKWARDS)[rise < 0]
    moduli = np.concatenate([_MODULI, _MODULI * abs(rules.scale)])
    for step in np.flatnonzero(events == Flag.RESET):
        wrapped = moduli[moduli > np.abs(total[step : step + 2]).max()] - abs(rise[step])
        if len(wrapped) and wrapped.min() <= min(3 * usual[step], 0.1 * abs(rise[step])):
            rise[step], events[step] = -np.sign(rise[step]) * wrapped.min(), Flag.ROLLOVER
        else:
            rise[step] = np.nan
    return rise, events
