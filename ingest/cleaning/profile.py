"""The seasonal profile: the median for each time of day, on working days and at weekends."""

import numpy as np
from numpy.typing import NDArray

from ...schemas.readings import DAY_US, SECOND_US, Floats, Times, index_of, stamps_of

Slots = NDArray[np.intp]
"""Twice the number of the time of day, plus one at weekends."""

_SHORTEST_SLOT_S = 900
_SLOTS = 2 * 86400 // _SHORTEST_SLOT_S
_LEAST_SAMPLES = 3


def local_times(time: Times, timezone: str) -> Times:
    """Stamps as the local clock shows them."""
    return time if timezone == "UTC" else stamps_of(index_of(time).tz_convert(timezone).tz_localize(None))


def calendar_slots(time: Times, seconds: int, timezone: str) -> Slots:
    """The place of each stamp in the profile."""
    day, within = np.divmod(local_times(time, timezone), DAY_US)
    weekend = (day + 3) % 7 >= 5
    return 2 * (within // (max(seconds, _SHORTEST_SLOT_S) * SECOND_US)) + weekend


def slot_quantiles(values: Floats, slots: Slots, share: float, least: int = _LEAST_SAMPLES) -> Floats:
    """For each slot a quantile of its values, or NaN where it has fewer than `least`."""
    result = np.full(_SLOTS, np.nan)
    by_value = np.argsort(values)
    ordered = values[by_value[np.argsort(slots[by_value].astype(np.uint8), kind="stable")]]
    counts = np.bincount(slots, minlength=_SLOTS)
    enough = counts >= least
    position = (np.cumsum(counts) - counts)[enough] + share * (counts[enough] - 1)
    result[enough] = (ordered[np.floor(position).astype(int)] + ordered[np.ceil(position).astype(int)]) / 2
    return result


def seasonal_profile(values: Floats, slots: Slots) -> Floats:
    """The typical value of each slot. One with too few values borrows from the other kind of day."""
    profile = slot_quantiles(values, slots, 0.5)
    other_day = profile.reshape(-1, 2)[:, ::-1].ravel()
    return np.where(np.isnan(profile), other_day, profile)


def quantiles(values: Floats, *shares: float) -> list[float]:
    """Order statistics of a non-empty array, many times as fast as `numpy.quantile` on a small one."""
    ordered = np.sort(values)
    return [float(ordered[round(share * (len(ordered) - 1))]) for share in shares]
