"""Turning given values into rows, and merging them with the rows that are already held."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from ...schemas.errors import InputError
from ...schemas.readings import (
    NO_TIME,
    SECOND_US,
    Floats,
    Mask,
    Rows,
    Times,
    lengths_us,
    new_rows,
    no_rows,
    pick,
)

_LONGEST_INTERVAL = timedelta(days=366)
_STAMPS = np.array(["1900", "2200"], "datetime64[us]").view(np.int64)


def commonest_step_s(time: Times) -> int | None:
    """The commonest time between sorted stamps, in whole seconds. None for a single stamp."""
    if len(time) < 2:
        return None
    steps, counts = np.unique(np.round(np.diff(time[:100_000]) / SECOND_US), return_counts=True)
    return int(np.clip(steps[counts.argmax()], 1, _LONGEST_INTERVAL.total_seconds()))


def rows_of(
    name: str,
    given: pd.Series | pd.DataFrame,
    interval: timedelta | None,
    *,
    usual_s: int | None = None,
    lone_s: int = 3600,
    keep_blanks: bool = False,
) -> Rows:
    """Checked rows, in time order, from values or from a frame with a column `value`.

    A frame may also have `min`, `max`, `estimated` and `interval_s`.
    Of two values with one stamp, the later in `given` is kept. Without `interval` the commonest step
    is taken, unless it is longer than `usual_s`: a few scattered corrections are no change of interval.
    """
    if not len(given):
        return no_rows()
    rows = _unordered_rows(name, given)
    time = rows["time"]
    blank = np.isnan(rows["raw"])
    if not (time[1:] > time[:-1]).all():
        rows = pick(rows, np.lexsort((~blank, time)))
        rows = pick(rows, np.append(np.diff(rows["time"]) > 0, True))
        blank = np.isnan(rows["raw"])
    if not rows["seconds"][0] and interval is not None:
        rows["seconds"] = _checked_seconds(name, np.array([interval.total_seconds()]))
    elif not rows["seconds"][0]:
        steps = [step for step in (commonest_step_s(rows["time"]), usual_s) if step]
        rows["seconds"] = min(steps, default=lone_s)
    return rows if keep_blanks or not blank.any() else pick(rows, ~blank)


def rows_by_series(table: pd.DataFrame) -> dict[str, Rows]:
    """`rows_of` for each series of a long table, which also has the columns `series` and `time`."""
    if absent := {"series", "time", "value", "interval_s"} - set(table.columns):
        raise InputError(f"The table of readings lacks the columns {', '.join(sorted(absent))}.")
    if table.empty:
        return {}
    codes, names = pd.factorize(table["series"], use_na_sentinel=False)
    rows = _unordered_rows(str(names[0]), table.set_index("time"))
    order = np.flatnonzero(~np.isnan(rows["raw"]))
    order = order[np.lexsort((rows["time"][order], codes[order]))]
    last_of_stamp = np.ones(len(order), bool)
    last_of_stamp[:-1] = (np.diff(codes[order]) != 0) | (np.diff(rows["time"][order]) != 0)
    order = order[last_of_stamp]
    parts = np.split(pick(rows, order), np.searchsorted(codes[order], np.arange(1, len(names))))
    return dict(zip(map(str, names), parts, strict=True))


def _unordered_rows(name: str, given: pd.Series | pd.DataFrame) -> Rows:
    index = given.index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None:
        raise InputError(f'series "{name}": its stamps must be times with a zone or an offset.')
    time = index.values.astype("datetime64[us]").view(np.int64)
    if time.min() < _STAMPS[0] or time.max() >= _STAMPS[1]:
        raise InputError(f'series "{name}": a stamp is missing, or lies outside the years 1900 to 2199.')
    if isinstance(given, pd.DataFrame):
        if "value" not in given:
            raise InputError(f'series "{name}": a frame needs the column "value".')
        rows = new_rows(time, 0, _numbers(name, given["value"]))
        for field, column in (("low", "min"), ("high", "max")):
            if column in given:
                rows[field] = _numbers(name, given[column])
        if "estimated" in given:
            rows["estimated"] = _numbers(name, given["estimated"]) == 1
        if "interval_s" in given:
            rows["seconds"] = _checked_seconds(name, _numbers(name, given["interval_s"]))
    else:
        rows = new_rows(time, 0, _numbers(name, given))
    return rows


def _checked_seconds(name: str, seconds: Floats) -> Floats:
    """Interval lengths as whole seconds. Readings faster than one a second each count for a second."""
    if not ((seconds > 0) & (seconds <= _LONGEST_INTERVAL.total_seconds())).all():
        raise InputError(f'series "{name}": an interval must be longer than 0 and at most 366 days.')
    return np.maximum(np.round(seconds), 1)


def _numbers(name: str, column: pd.Series) -> Floats:
    try:
        values = column.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f'series "{name}": its values must be numbers ({error}).') from None
    return np.where(np.isinf(values), np.nan, values)


@dataclass(frozen=True)
class Merge:
    """What a new piece does to the held rows."""

    accepted: Rows
    """The piece's rows that are new or differ."""
    displaced: Mask
    """Which of the held rows give way to them."""
    outdated: Rows
    """The piece's rows of which a later issue is already held."""
    corrected: int
    """How many of the accepted rows replace a reading."""


def same(first: Floats, second: Floats) -> Mask:
    """Equality in which NaN equals NaN."""
    return (first == second) | (np.isnan(first) & np.isnan(second))


def positions(rows: Rows, time: Times) -> tuple[Times, Mask]:
    """Where each stamp is in the non-empty `rows`, and whether it is there at all."""
    at = np.minimum(np.searchsorted(rows["time"], time), len(rows) - 1)
    return at, rows["time"][at] == time


def merge(held: Rows, piece: Rows) -> Merge:
    """A repeat changes nothing, a different value corrects, and an earlier issue never wins."""
    if not len(held) or not len(piece):
        return Merge(piece, np.zeros(len(held), bool), piece[:0], 0)
    at, found = positions(held, piece["time"])
    old = pick(held, at)
    found_reading = found & ~np.isnan(old["raw"])
    repeat = found & (old["raw"] == piece["raw"]) & (old["seconds"] == piece["seconds"])
    repeat &= old["estimated"] == piece["estimated"]
    repeat &= (piece["issued"] == NO_TIME) | (old["issued"] == piece["issued"])
    for extreme in ("low", "high"):
        repeat &= np.isnan(piece[extreme]) | (old[extreme] == piece[extreme])
    outdated = found_reading & (piece["issued"] != NO_TIME) & (piece["issued"] < old["issued"])
    wins = ~repeat & ~outdated
    accepted = pick(piece, wins)
    displaced = np.zeros(len(held), bool)
    displaced[at[wins & found]] = True
    if len(accepted):
        # Shorter intervals inside a new, longer one would count its energy twice.
        over = np.searchsorted(accepted["time"], held["time"], side="right") - 1
        covered = held["time"] < (accepted["time"] + lengths_us(accepted))[over]
        displaced |= (over >= 0) & covered & (held["seconds"] < accepted["seconds"][over])
    return Merge(accepted, displaced, pick(piece, outdated), int((wins & found_reading).sum()))
