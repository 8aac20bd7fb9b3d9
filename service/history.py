"""Reading back cleaned values as they were known at a time. Everything that models or bills reads here."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ..ingest.cleaning.resampling import resample
from ..schemas.errors import InputError
from ..schemas.readings import DAY_US, SECOND_US, Floats, Rows, Span, Times, ends, from_us, to_us
from ..schemas.series import STATES, Flag, Quality, Quantity
from ..schemas.site import Site
from ..store import readings
from ..store.database import Connection
from ..store.series import StoredSeries
from .series.declared import Declared, declared, find_series
from .series.known import known_rows
from .twin import Twin

STALE_AFTER_INTERVALS = 2
"""A value is stale at this age, in its own intervals or the site's steps, whichever are longer."""
_SERIES_AT_ONCE = 50


def history(
    twin: Twin,
    names: Iterable[str],
    start: datetime,
    end: datetime,
    *,
    every: timedelta,
    known_at: datetime | None,
    training: bool = False,
    measured: bool = False,
) -> pd.DataFrame:
    """A column of cleaned values for each series, for the intervals of length `every` from `start` to `end`.

    Resampling conserves energy. NaN stands where readings cover less than half of an interval, and where a
    measured interval had not ended by `known_at`. The result, cleaning included, is the same whether or not
    later readings are in the store. With `training`, unusual and filled values are left out. With
    `measured`, filled, stuck and dropped-out values are, but spikes and other real surprises stay.
    """
    edges = interval_edges(start, end, every)
    names = list(dict.fromkeys(names))
    values = values_between(twin, names, edges, known_at, training=training, measured=measured)
    index = pd.date_range(from_us(edges[0]), periods=len(edges) - 1, freq=every, name="time")
    return pd.DataFrame(values.T, index=index, columns=pd.Index(names, dtype=object))


def values_between(
    twin: Twin, names: list[str], edges: Times, known_at: datetime | None, **options: bool
) -> Floats:
    """A row for each series: its `kept_values` over the intervals between `edges`."""
    current = declared(twin)
    inputs = [current.derived[name].inputs if name in current.derived else [name] for name in names]
    values = {name: np.full(len(edges) - 1, np.nan) for group in inputs for name in group}
    with twin.db.transaction() as connection:
        stored = list(find_series(twin, connection, current, list(values)).values())
        for group in (stored[at : at + _SERIES_AT_ONCE] for at in range(0, len(stored), _SERIES_AT_ONCE)):
            found = rows_over(connection, current, group, (int(edges[0]), int(edges[-1])), known_at)
            for series in group:
                if (rows := found.get(series.name)) is not None:
                    values[series.name] = resample(
                        rows, kept_values(rows, series.quantity, **options), edges, series.quantity
                    )
                    if known_at and not current.rules_for(series).published:
                        values[series.name][edges[1:] > to_us(known_at)] = np.nan
    for name in current.derived.keys() & names:
        rows = np.array([values[one] for one in current.derived[name].inputs])
        values[name] = current.derived[name].combine(rows, np.diff(edges) / to_us(current.site.step))
    return np.array([values[name] for name in names]).reshape(len(names), len(edges) - 1)


def kept_values(rows: Rows, quantity: Quantity, *, training: bool = False, measured: bool = False) -> Floats:
    """The cleaned values, with NaN for those that `history` leaves out under these options."""
    if training:
        return np.where(rows["quality"] == Quality.GOOD, rows["value"], np.nan)
    if measured:
        real = (rows["quality"] <= Quality.UNUSUAL) & (rows["flag"] != Flag.STUCK)
        if quantity != "output_kw":  # an array under snow really gives nothing
            real &= rows["flag"] != Flag.DROPOUT
        return np.where(real, rows["value"], np.nan)
    return rows["value"]


def interval_edges(start: datetime, end: datetime, every: timedelta) -> Times:
    """The edges of the intervals that start in [start, end)."""
    if start.tzinfo is None or end.tzinfo is None:
        raise InputError("start and end need a time zone.")
    if every <= timedelta():
        raise InputError(f"every must be longer than 0, not {every}.")
    count = max(0, -((to_us(start) - to_us(end)) // to_us(every)))
    return to_us(start) + to_us(every) * np.arange(count + 1)


def rows_over(
    connection: Connection,
    current: Declared,
    stored: list[StoredSeries],
    span: Span,
    known_at: datetime | None,
    *,
    extras: bool = False,
) -> dict[str, Rows]:
    """The known, cleaned rows that bear on `span`. For a state, that includes its last report before it."""
    stored = [series for series in stored if series.readings]
    uneven = {
        series.id: span[0] - 1 for series in stored if series.quantity in STATES or not _is_even(series)
    }
    earlier = readings.last_readings(connection, uneven) if uneven else {}
    wanted = {}
    for series in stored:
        reaching = [
            time for time, seconds in earlier.get(series.id, [])
            if series.quantity in STATES or time + 2 * seconds * SECOND_US > span[0]
        ]  # fmt: skip
        wanted[series.name] = series, (min(reaching, default=span[0]), span[1])
    return known_rows(connection, current, wanted, known_at, extras=extras)


def _is_even(series: StoredSeries) -> bool:
    """Whether all its readings have its newest interval, so that no longer one can reach into a span."""
    if not (series.first_time and series.last_time and series.interval_s):
        return True
    return series.last_time - series.first_time == timedelta(
        seconds=(series.readings - 1) * series.interval_s
    )


@dataclass(frozen=True)
class Latest:
    """The newest usable value of a series."""

    time: datetime
    """The start of its interval."""
    value: float
    quality: Quality
    flag: Flag
    age: timedelta
    """The time since its interval ended. For a frozen reading, since the value last moved."""
    stale: bool
    interval: timedelta


def latest(twin: Twin, names: Iterable[str], *, known_at: datetime | None = None) -> dict[str, Latest]:
    """The newest measured value of each series at `known_at`, or now. A series with none is left out.

    A filled value is never given. For prices and forecasts it is the value that applies at that time.
    """
    known_at = known_at or twin.now()
    current = declared(twin)
    result: dict[str, Latest] = {}
    with twin.db.transaction() as connection:
        stored = [one for one in find_series(twin, connection, current, list(names)).values() if one.readings]
        last = (
            readings.last_readings(connection, {one.id: to_us(known_at) for one in stored}) if stored else {}
        )
        for look_back in (0, 35 * DAY_US):  # further only where the last readings are unusable or frozen
            wanted = {
                one.name: (
                    one,
                    (last[one.id][-1][0] - min(look_back, 4000 * _length(last[one.id])), last[one.id][0][0]),
                )
                for one in stored
                if one.id in last and (one.name not in result or result[one.name].flag == Flag.STUCK)
            }
            for name, rows in known_rows(connection, current, wanted, known_at).items():
                if found := _newest(rows, known_at, current.site):
                    result[name] = found
    return result


def _length(last: list[tuple[int, int]]) -> int:
    return last[-1][1] * SECOND_US


def _newest(rows: Rows, known_at: datetime, site: Site) -> Latest | None:
    usable = np.flatnonzero((rows["quality"] <= Quality.UNUSUAL) & (rows["time"] <= to_us(known_at)))
    if not len(usable):
        return None
    moved = int(usable[-1])
    row = rows[moved]
    if row["flag"] == Flag.STUCK:
        different = np.flatnonzero(rows["value"][usable] != row["value"])
        moved = int(usable[different[-1] + 1 if len(different) else 0])
    age = max(known_at - from_us(ends(rows)[moved]), timedelta())
    interval = timedelta(seconds=int(row["seconds"]))
    stale = age >= STALE_AFTER_INTERVALS * max(interval, site.step)
    return Latest(
        from_us(int(row["time"])),
        float(row["value"]),
        Quality(row["quality"]),
        Flag(row["flag"]),
        age,
        stale,
        interval,
    )


def injections_kw(
    twin: Twin, site: Site, start: datetime, end: datetime, *, known_at: datetime | None
) -> pd.DataFrame:
    """The power of each injection at the site's step, positive where it is consumed.

    Up to `known_at` there is no NaN: what is not measured is modelled or estimated, `attrs["notes"]` says
    where that matters, and `attrs["measured"]` names the injections that have a meter. After it, all is NaN.
    """
    from .series.injections import estimate_injections

    def read(names: list[str], first: datetime, last: datetime) -> pd.DataFrame:
        return history(twin, names, first, last, every=site.step, known_at=known_at)

    return estimate_injections(declared(twin, site), read, start, end, known_at)
