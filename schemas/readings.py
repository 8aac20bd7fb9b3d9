"""Readings in memory: the one array layout that cleaning, merging and the store share."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .time import EPOCH

SECOND_US = 1_000_000
HOUR_US = 3600 * SECOND_US
DAY_US = 24 * HOUR_US
NO_TIME = np.iinfo(np.int64).min
"""Stands for an absent time."""

ROW = np.dtype(
    [
        ("time", "i8"),  # the interval's start, in microseconds since 1970
        ("raw", "f8"),  # as received; NaN in a row that only fills a gap
        ("value", "f8"),  # after cleaning; NaN where there is none
        ("low", "f8"),  # the least and greatest sample within the interval, if it was sampled
        ("high", "f8"),
        ("issued", "i8"),  # when a forecast was issued
        ("seconds", "i4"),  # the interval's length
        ("quality", "i1"),
        ("flag", "i1"),
        ("estimated", "?"),  # the source itself calls the reading an estimate, or doubtful
    ],
    align=True,
)

Rows = NDArray[np.void]
"""One series' rows of type `ROW`, in time order, with no time twice."""
Span = tuple[int, int]
"""From and to, both included, in microseconds since 1970."""
Times = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_BLANK = np.array([(0, np.nan, np.nan, np.nan, np.nan, NO_TIME, 0, 0, 0, False)], ROW)
_BYTES = np.dtype((np.void, ROW.itemsize))


def new_rows(time: Times, seconds: int | NDArray[np.integer], raw: Floats | float = np.nan) -> Rows:
    """Rows that have not been cleaned yet."""
    rows = np.repeat(_BLANK.view(_BYTES), len(time)).view(ROW)
    rows["time"], rows["seconds"], rows["raw"] = time, seconds, raw
    return rows


def no_rows() -> Rows:
    """The rows of an empty series."""
    return np.empty(0, ROW)


def pick(rows: Rows, which: Mask | NDArray[np.intp]) -> Rows:
    """A copy of `rows[which]`. NumPy moves plain bytes several times as fast as fields."""
    return rows.view(_BYTES)[which].view(ROW)


def joined(*parts: Rows) -> Rows:
    """The rows of all parts, in time order."""
    rows = np.concatenate([part.view(_BYTES) for part in parts]).view(ROW)
    time = rows["time"]
    return rows if (time[1:] >= time[:-1]).all() else pick(rows, np.argsort(time, kind="stable"))


def between(rows: Rows, start: int, end: int) -> Rows:
    """A view of the rows that start in [start, end)."""
    first, last = np.searchsorted(rows["time"], [start, end])
    return rows[first:last]


def lengths_us(rows: Rows) -> Times:
    """The stated length of each row's interval."""
    return rows["seconds"].astype(np.int64) * SECOND_US


def ends(rows: Rows) -> Times:
    """When each row's interval ends: at the next row, if that is within half an interval of being due."""
    time, length = rows["time"], lengths_us(rows)
    end = time + length
    end[:-1] = np.where(time[1:] < end[:-1] + length[:-1] // 2, time[1:], end[:-1])
    return end


def to_us(moment: datetime | timedelta) -> int:
    """A length, or a time since 1970, in microseconds."""
    return (moment - EPOCH if isinstance(moment, datetime) else moment) // timedelta(microseconds=1)


def from_us(microseconds: int | np.integer) -> datetime:
    """The aware UTC time of a stamp."""
    return EPOCH + timedelta(microseconds=int(microseconds))


def stamps_of(index: pd.DatetimeIndex) -> Times:
    """An aware index as microseconds since 1970."""
    return index.values.astype("datetime64[us]").view(np.int64)


def index_of(time: Times) -> pd.DatetimeIndex:
    """Stamps as a UTC index."""
    return pd.DatetimeIndex((time * 1000).view("datetime64[ns]"), name="time").tz_localize("UTC")
