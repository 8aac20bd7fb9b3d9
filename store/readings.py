"""The readings of series, and the readings that they replaced."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np
from psycopg import sql

from ..schemas.readings import NO_TIME, Rows, Span, from_us, joined, new_rows, to_us
from .columns import Column, Kind, copy_columns, packed, unpacked
from .database import Connection

BySeries = Mapping[int, Rows]

_CLEANED: dict[str, Kind] = {"time": "time", "value": "float", "quality": "smallint", "flag": "smallint"}
_MEASURED: dict[str, Kind] = {"time": "time", "seconds": "integer", "raw": "float", "estimated": "boolean"}
_EXTRAS: dict[str, Kind] = {"low": "float", "high": "float", "issued": "time"}
_ALL = _MEASURED | _CLEANED | _EXTRAS


def fetch(connection: Connection, spans: Mapping[int, Span], *, extras: bool = False) -> dict[int, Rows]:
    """The rows of each series id within its span. `low`, `high` and `issued` come only with `extras`."""
    if not spans:
        return {}
    fields = _ALL if extras else _MEASURED | _CLEANED
    first, last = ([from_us(span[edge]) for span in spans.values()] for edge in (0, 1))
    # The overall bounds let TimescaleDB leave out chunks while it plans.
    query = sql.SQL(
        """SELECT wanted.id, found.*
           FROM unnest(%b::integer[], %b::timestamptz[], %b::timestamptz[]) AS wanted (id, first, last),
           LATERAL (SELECT {} FROM readings WHERE series_id = wanted.id AND time BETWEEN first AND last
                    AND time BETWEEN %s AND %s) AS found"""
    ).format(packed(fields))
    found = connection.execute(
        query, [list(spans), first, last, min(first), max(last)], binary=True, prepare=False
    )
    return {series_id: _rows(fields, columns) for series_id, *columns in found}


def fetch_as_issued(
    connection: Connection, series_id: int, span: Span, known_at: datetime, ahead: timedelta
) -> Rows:
    """For each time the newest raw value that had been published by `known_at`.

    A value with no time of issue counts as published `ahead` before its interval.
    """
    query = sql.SQL(
        """SELECT {} FROM (
               SELECT DISTINCT ON (time) * FROM (
                   SELECT time, seconds, raw, estimated, issued, NULL::bigint AS number
                   FROM readings WHERE series_id = %(id)s AND raw IS NOT NULL
                   UNION ALL
                   SELECT time, seconds, raw, estimated, issued, number
                   FROM replaced_readings WHERE series_id = %(id)s
               ) AS versions
               WHERE time BETWEEN %(first)s AND %(last)s
               AND coalesce(issued, time - %(ahead)s) <= %(known_at)s
               ORDER BY time, number IS NULL DESC, issued DESC NULLS LAST, number DESC
           ) AS newest"""
    ).format(packed(_MEASURED))
    values = {"id": series_id, "first": from_us(span[0]), "last": from_us(span[1])}
    found = connection.execute(
        query, values | {"ahead": ahead, "known_at": known_at}, binary=True, prepare=False
    )
    return _rows(_MEASURED, list(found.fetchall()[0]))


def last_readings(connection: Connection, until: Mapping[int, int]) -> dict[int, list[tuple[int, int]]]:
    """For each series id, the start and seconds of its last two readings up to a time, newest first."""
    found = connection.execute(
        """SELECT wanted.id, time, seconds
           FROM unnest(%b::integer[], %b::timestamptz[]) AS wanted (id, until),
           LATERAL (SELECT time, seconds FROM readings
                    WHERE series_id = wanted.id AND time <= until AND raw IS NOT NULL
                    ORDER BY time DESC LIMIT 2) AS found
           ORDER BY time DESC""",
        [list(until), [from_us(time) for time in until.values()]],
    )
    result: dict[int, list[tuple[int, int]]] = {}
    for series_id, time, seconds in found:
        result.setdefault(series_id, []).append((to_us(time), seconds))
    return result


def append(connection: Connection, rows: BySeries, received: datetime) -> None:
    """Add rows at times that their series does not hold."""
    if columns := _columns(rows, _ALL):
        columns["received"] = ("time", np.where(np.isnan(columns["raw"][1]), NO_TIME, to_us(received)))
        copy_columns(connection, "readings", columns)


def remove(connection: Connection, rows: BySeries, replaced: datetime) -> None:
    """Take rows out. Each that is a reading is kept among the replaced."""
    if span := _stage(connection, rows):
        connection.execute(
            """WITH gone AS (
                   DELETE FROM readings USING staged_readings AS staged
                   WHERE (readings.series_id, readings.time) = (staged.series_id, staged.time)
                   AND readings.time BETWEEN %s AND %s RETURNING readings.*)
               INSERT INTO replaced_readings
                   (series_id, time, seconds, estimated, raw, low, high, received, issued, replaced)
               SELECT series_id, time, seconds, estimated, raw, low, high, received, issued, %s
               FROM gone WHERE raw IS NOT NULL""",
            [*span, replaced],
            prepare=False,
        )


def set_cleaned(connection: Connection, rows: BySeries) -> None:
    """Change the cleaned value, quality and flag of rows that are held. Raw values stay."""
    if span := _stage(connection, rows):
        connection.execute(
            """UPDATE readings SET value = staged.value, quality = staged.quality, flag = staged.flag
               FROM staged_readings AS staged
               WHERE (readings.series_id, readings.time) = (staged.series_id, staged.time)
               AND readings.time BETWEEN %s AND %s""",
            span,
            prepare=False,
        )


def keep_outdated(connection: Connection, series_id: int, rows: Rows, received: datetime) -> None:
    """Keep forecast values that arrived after a later issue, unless they are already kept."""
    connection.execute(
        """INSERT INTO replaced_readings
               (series_id, time, seconds, estimated, raw, issued, received, replaced)
           SELECT %(id)s, time, seconds, false, raw, issued, %(received)s, %(received)s
           FROM unnest(%(time)s::timestamptz[], %(seconds)s::integer[], %(raw)s::float8[],
                       %(issued)s::timestamptz[]) AS given (time, seconds, raw, issued)
           WHERE NOT EXISTS (SELECT FROM replaced_readings AS kept WHERE kept.series_id = %(id)s
               AND (kept.time, kept.issued, kept.raw) = (given.time, given.issued, given.raw))""",
        {"id": series_id, "received": received}
        | {name: rows[name].tolist() for name in ("seconds", "raw")}
        | {name: [from_us(time) for time in rows[name]] for name in ("time", "issued")},
    )


def _rows(fields: Mapping[str, Kind], data: list[bytes | None]) -> Rows:
    columns = {name: unpacked(kind, part) for (name, kind), part in zip(fields.items(), data, strict=True)}
    rows = new_rows(columns.pop("time"), 0)
    for name, values in columns.items():
        rows[name] = values
    return joined(rows)


def _columns(rows: BySeries, fields: Mapping[str, Kind]) -> dict[str, Column]:
    counts = [len(part) for part in rows.values()]
    if not sum(counts):
        return {}
    columns: dict[str, Column] = {
        name: (kind, np.concatenate([part[name] for part in rows.values()])) for name, kind in fields.items()
    }
    columns["series_id"] = ("integer", np.repeat(np.array(list(rows), np.int32), counts))
    return columns


def _stage(connection: Connection, rows: BySeries) -> tuple[datetime, datetime] | None:
    """Put the rows in this connection's staging table, and give their first and last time."""
    columns = _columns(rows, _CLEANED)
    if not columns:
        return None
    connection.execute(
        """CREATE TEMPORARY TABLE IF NOT EXISTS staged_readings
               (series_id integer, time timestamptz, value float8, quality smallint, flag smallint);
           TRUNCATE staged_readings"""
    )
    copy_columns(connection, "staged_readings", columns)
    connection.execute("ANALYZE staged_readings (series_id, time)")
    time = columns["time"][1]
    return from_us(time.min()), from_us(time.max())
