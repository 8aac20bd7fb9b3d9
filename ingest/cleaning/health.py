"""How complete and how clean one series is over a period."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ...schemas.readings import HOUR_US, Rows, ends, from_us
from ...schemas.series import STATES, Flag, Quality, Quantity
from .patterns import Season, seasons
from .resampling import resample

_LONGEST_GAPS = 10


@dataclass(frozen=True)
class Gap:
    """A time without a real reading: absent, impossible, or a dropout."""

    start: datetime
    end: datetime


@dataclass(frozen=True)
class Condition:
    """What a series' rows say of its health."""

    completeness: float
    """The share of the period that real readings cover, from 0 to 1."""
    flags: dict[str, int]
    """How many intervals have each flag."""
    gap_count: int
    gaps: list[Gap]
    """The ten longest, longest first."""
    seasons: list[Season]


def condition(rows: Rows, start: int, end: int, quantity: Quantity) -> Condition:
    """The condition of the cleaned rows that start in [start, end). A state has no gaps: it holds."""
    counts = np.bincount(rows["flag"], minlength=len(Flag))
    flags = {flag.name.lower(): int(counts[flag]) for flag in Flag if flag and counts[flag]}
    real = (rows["quality"] <= Quality.UNUSUAL) & (rows["flag"] != Flag.DROPOUT)
    if quantity in STATES or end <= start:
        return Condition(float(real.any()), flags, 0, [], [])
    gap_start = np.concatenate([[start], np.minimum(ends(rows)[real], end)])
    gap_end = np.concatenate([rows["time"][real], [end]])
    length = np.maximum(gap_end - gap_start, 0)
    longest = [int(at) for at in np.argsort(-length, kind="stable")[:_LONGEST_GAPS] if length[at]]
    hours = np.arange(start, end + 1, HOUR_US)
    good = np.where(rows["quality"] == Quality.GOOD, rows["value"], np.nan)
    return Condition(
        float(1 - length.sum() / (end - start)),
        flags,
        int((length > 0).sum()),
        [Gap(from_us(gap_start[at]), from_us(gap_end[at])) for at in longest],
        seasons(resample(rows, good, hours, quantity)) if len(hours) > 1 else [],
    )
