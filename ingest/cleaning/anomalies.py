"""Unusual values: dropouts, stuck runs, spikes and levels, with thresholds learned from the series."""

import math

import numpy as np
from numpy.typing import NDArray

from ...schemas.readings import Floats, Mask
from ...schemas.series import Flag
from .profile import Slots, quantiles, seasonal_profile, slot_quantiles
from .rules import Rules

_LEAST_EVIDENCE = 24
_LONG_ZERO_RUN_S = 24 * 3600
_SAG = 0.6
_STUCK_CHANCE = 1e-4
_SHORTEST_STUCK_RUN = 4
_SAMPLE = 840
"""How many of the values the thresholds are learned from."""
_GOLDEN = (math.sqrt(5) - 1) / 2
_SPIKE_TIMES_NOISE = 4.0
_LEVEL_TIMES_NOISE = 8.0


def find_unusual(
    values: Floats, lost_zeros: Mask, slots: Slots, block: slice, seconds: int, rules: Rules
) -> NDArray[np.int16]:
    """A `Flag` for each of a few weeks' values, judged against the rest. NaN is passed over.

    Spikes and levels are looked for only within `block`.
    """
    flags = np.zeros(len(values), np.int16)
    left = np.flatnonzero(~np.isnan(values))
    if not len(left):
        return flags
    dropout = _dropouts(values[left], slots[left], seconds, rules)
    flags[left[dropout]] = Flag.DROPOUT
    flags[_partly_lost(values, lost_zeros | (flags == Flag.DROPOUT))] = Flag.DROPOUT
    left = left[flags[left] == Flag.NONE]
    if len(left) < _LEAST_EVIDENCE:
        return flags
    stuck = _stuck(values[left])
    flags[left[stuck]] = Flag.STUCK
    left = left[~stuck]
    if len(left) >= _LEAST_EVIDENCE:
        spike, level = _outliers(values[left], slots[left], (left >= block.start) & (left < block.stop))
        flags[left[level]] = Flag.LEVEL
        flags[left[spike]] = Flag.SPIKE
    return flags


def _runs(values: Floats | Mask) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The start and the length of each run of equal values."""
    edges = np.flatnonzero(np.concatenate(([True], values[1:] != values[:-1], [True])))
    return edges[:-1], edges[1:] - edges[:-1]


def _dropouts(values: Floats, slots: Slots, seconds: int, rules: Rules) -> Mask:
    """Zeros that last a day, or that come at a time of day when the series keeps well away from zero."""
    zero = values == 0
    if not zero.any():
        return zero
    starts, lengths = _runs(zero)
    lasting = zero & np.repeat(lengths * seconds >= max(_LONG_ZERO_RUN_S, 3 * seconds), lengths)
    found = lasting if rules.never_rests else np.zeros(len(values), bool)
    if (~zero).sum() < _LEAST_EVIDENCE:
        return found
    hours = slots // 2 // max(1, 3600 // max(seconds, 900))
    sign = 1 if (values > 0).sum() >= (values < 0).sum() else -1
    size, hour = sign * values[~zero], hours[~zero]
    floor, middle = slot_quantiles(size, hour, 0.1), slot_quantiles(size, hour, 0.5)
    overall_floor, overall_middle, top = quantiles(size, 0.02, 0.5, 0.95)
    if overall_floor > 0.1 * overall_middle:
        clear = np.ones(len(floor), bool)
    else:
        clear = (floor > 0.15 * middle) & (floor > 0.02 * top)
    zeros = np.bincount(hours[zero & ~lasting], minlength=len(floor))
    share = zeros / np.maximum(np.bincount(hours, minlength=len(floor)), 1)
    days = len(values) * seconds / 86400
    switches_off = zero[starts].sum() >= max(0.7 * days, 3) and (zero & ~lasting).mean() > 0.1
    if not rules.never_rests and len(values) > 1:  # a temperature passes through zero by small steps
        step = np.abs(np.diff(values))
        entry = np.concatenate([[np.inf], step])[starts]
        zero = zero & np.repeat(entry > 3 * quantiles(step, 0.9)[0], lengths)
    return found | (zero & (clear & (share < (0.15 if switches_off else 0.6)))[hours])


def _partly_lost(values: Floats, lost: Mask) -> Mask:
    """Readings that sag at the edge of a run of lost zeros, because part of their interval was lost too."""
    found = np.zeros(len(values), bool)
    if lost.any():
        found[1:-1] = (
            ~lost[1:-1]
            & (values[1:-1] > 0)
            & (
                (lost[2:] & (values[1:-1] < _SAG * values[:-2]))
                | (lost[:-2] & (values[1:-1] < _SAG * values[2:]))
            )
        )
    return found


def _stuck(values: Floats) -> Mask:
    """Runs of one value that are too long for how often this series repeats itself."""
    starts, lengths = _runs(values)
    if len(starts) < _LEAST_EVIDENCE or lengths.max() < _SHORTEST_STUCK_RUN:
        return np.zeros(len(values), bool)
    size = np.abs(values[starts])
    (top,) = quantiles(size, 0.99)
    moving = size > 0.01 * top  # a standby reading rests for as long as it likes
    lengths_moving = lengths[moving]
    repeats = ((lengths_moving > 1).sum() + 1) / (len(lengths_moving) + 2)
    by_chance = 1 + math.log(_STUCK_CHANCE) / math.log(repeats)
    (habit,) = quantiles(lengths_moving.astype(float), 0.97)
    stuck = moving & (lengths >= max(_SHORTEST_STUCK_RUN, by_chance, 2 * habit))
    for value in np.unique(values[starts[stuck]]):
        same = stuck & (values[starts] == value)
        if same.sum() >= 4:  # it returns to this value again and again: a limit or a setpoint
            stuck &= ~same
    return np.repeat(stuck, lengths)


def _outliers(values: Floats, slots: Slots, judged: Mask) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The spikes and the lasting departures among `judged`, by their residual against the seasonal profile.

    A spike must stand out from the profile, from its neighbours, and from its neighbours' residuals, so
    that neither a daily start-up nor a holiday makes one.
    """
    sample = np.arange(len(values))
    if len(values) > _SAMPLE:  # golden-ratio steps fall in with no period of the series
        sample = (np.arange(_SAMPLE) * _GOLDEN % 1 * len(values)).astype(np.intp)
    low, middle, high = quantiles(values[sample], 0.02, 0.5, 0.98)
    least = max(0.25 * (high - low), 0.05 * abs(middle))
    expected = seasonal_profile(values, slots)[slots]
    residual = values - np.where(np.isnan(expected), middle, expected)
    size = np.abs(residual)
    suspects = np.flatnonzero(judged & (size > least))
    if least == 0 or not len(suspects):
        return suspects[:0], suspects[:0]
    threshold = max(_SPIKE_TIMES_NOISE * quantiles(_jumps(residual, sample), 0.95)[0], least)
    spike = (
        np.minimum.reduce([_jumps(residual, suspects), _jumps(values, suspects), size[suspects]]) > threshold
    )
    level = size[suspects] > max(_LEVEL_TIMES_NOISE * quantiles(size[sample], 0.9)[0], 3 * least)
    return suspects[spike], suspects[level]


def _jumps(values: Floats, at: NDArray[np.intp]) -> Floats:
    """How far each of these values lies from the median of the seven around it, mirrored at the ends."""
    last = len(values) - 1
    around = last - np.abs(last - np.abs(at[:, None] + np.arange(-3, 4)))
    return np.abs(values[at] - np.sort(values[around], axis=1)[:, 3])
