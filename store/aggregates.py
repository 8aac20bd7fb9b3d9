"""Summaries of readings that the database works out itself, so that the rows need not travel."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray
from psycopg import sql

from ..schemas.readings import Floats
from .columns import Kind, packed, unpacked
from .database import Connection

_BUCKET: dict[str, Kind] = {
    "time": "time",
    "seconds": "integer",
    "mean": "float",
    "values": "integer",
    "low": "float",
    "high": "float",
    "flagged": "integer",
    "flag": "smallint",
    "filled": "integer",
    "raw_low": "float",
    "raw_high": "float",
}


def buckets(
    connection: Connection, series_id: int, start: datetime, end: datetime, width: timedelta, *, sampled: bool
) -> dict[str, NDArray[Any]]:
    """For each bucket that has rows, in time order: the columns of `_BUCKET`.

    `time` is its first row's. With `sampled`, `low` and `high` take in the extremes within polled
    intervals. `flag`, `raw_low` and `raw_high` describe only its flagged rows.
    """
    query = sql.SQL(
        """SELECT {} FROM (
               SELECT min(time) AS time, max(seconds) AS seconds, avg(value) AS mean,
                      count(value)::integer AS "values",
                      least(min(value), min(low) FILTER (WHERE {sampled} AND quality < 2)) AS low,
                      greatest(max(value), max(high) FILTER (WHERE {sampled} AND quality < 2)) AS high,
                      (count(*) FILTER (WHERE flag > 0))::integer AS flagged,
                      (count(*) FILTER (WHERE quality = 3))::integer AS filled,
                      coalesce(max(flag) FILTER (WHERE flag > 0), 0::smallint) AS flag,
                      min(raw) FILTER (WHERE flag > 0) AS raw_low, max(raw) FILTER (WHERE flag > 0) AS raw_high
               FROM readings WHERE series_id = %(id)s AND time >= %(start)s AND time < %(end)s
               GROUP BY date_bin(%(width)s, time, %(start)s)
           ) AS buckets"""
    ).format(packed(_BUCKET), sampled=sampled)
    values = {"id": series_id, "start": start, "end": end, "width": width}
    [found] = connection.execute(query, values, binary=True, prepare=False).fetchall()
    columns = {name: unpacked(kind, data) for (name, kind), data in zip(_BUCKET.items(), found, strict=True)}
    order = np.argsort(columns["time"])
    return {name: column[order].astype(column.dtype.newbyteorder("=")) for name, column in columns.items()}


def lateness_s(
    connection: Connection, series_id: int, start: datetime, end: datetime
) -> tuple[float, float] | None:
    """The median and 95th percentile of the time from an interval's end to its arrival.

    Only readings count whose interval ended after the first of them had arrived: loaded history is not late.
    """
    [(found,)] = connection.execute(
        """WITH arrived AS (
               SELECT received, time + make_interval(secs => seconds) AS due FROM readings
               WHERE series_id = %s AND time >= %s AND time < %s AND received IS NOT NULL)
           SELECT percentile_cont(ARRAY[0.5, 0.95]) WITHIN GROUP (ORDER BY date_part('epoch', received - due))
           FROM arrived WHERE due > (SELECT min(received) FROM arrived)""",
        [series_id, start, end],
        prepare=False,
    ).fetchall()
    return (found[0], found[1]) if found else None


def mean_weeks(
    connection: Connection, ends: Mapping[int, datetime], weeks: int, timezone: str
) -> dict[int, Floats]:
    """For each series id, the mean good value in each local hour of the week, over the weeks before a time."""
    result = {series_id: np.full(168, np.nan) for series_id in ends}
    found = connection.execute(
        """SELECT wanted.id, hour, mean FROM unnest(%s::integer[], %s::timestamptz[]) AS wanted (id, last),
           LATERAL (SELECT (date_part('isodow', clock) * 24 - 24 + date_part('hour', clock))::integer AS hour,
                           avg(value) AS mean
                    FROM readings, timezone(%s, time) AS clock
                    WHERE series_id = wanted.id AND time > last - %s AND time <= last AND quality = 0
                    GROUP BY 1) AS hours""",
        [list(ends), list(ends.values()), timezone, timedelta(weeks=weeks)],
    )
    for series_id, hour, mean in found:
        result[series_id][hour] = mean
    return result
