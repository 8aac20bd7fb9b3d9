"""The list of a site's series, with a summary of each, and the source files that have been read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import NamedTuple

from psycopg import sql

from ..schemas.series import Quantity
from .database import Connection


class Declaration(NamedTuple):
    """What the site says of a series."""

    name: str
    element: str | None
    quantity: Quantity
    unit: str
    source: str
    rules: str


@dataclass(slots=True)
class StoredSeries:
    """A row of the table `series`."""

    id: int
    name: str
    element: str | None
    quantity: Quantity
    unit: str
    source: str | None
    rules: str
    interval_s: int | None
    first_time: datetime | None
    last_time: datetime | None
    readings: int
    has_issues: bool
    pending_from: datetime | None
    pending_to: datetime | None
    changed_at: datetime


class ReadFile(NamedTuple):
    """A source's file as it was when it was last read."""

    source: str
    path: str
    fingerprint: str
    first_time: datetime | None
    last_time: datetime | None
    warnings: list[str]
    read_at: datetime


_HOLDS_WORD = "strpos(lower(concat_ws(' ', name, element, source) COLLATE \"default\"), lower(%s)) > 0"
_FIELDS = sql.SQL(", ").join(sql.Identifier(field.name) for field in fields(StoredSeries))


def declare(connection: Connection, site_id: int, declared: Sequence[Declaration]) -> None:
    """Make these the site's declared series. Others keep their readings. New rules mean cleaning again."""
    held = {
        row[0]: row
        for row in connection.execute(
            "SELECT name, element, quantity, unit, source, rules FROM series WHERE site_id = %s", [site_id]
        )
    }
    changed = [series for series in declared if held.pop(series.name, None) != series]
    dropped = [name for name, row in held.items() if row[4] is not None]
    if not changed and not dropped:
        return
    named(connection, site_id, [series.name for series in changed] + dropped, lock=True)
    connection.execute(
        "UPDATE series SET source = NULL WHERE site_id = %s AND name = ANY (%s)", [site_id, dropped]
    )
    if changed:
        connection.execute(
            """INSERT INTO series (site_id, name, element, quantity, unit, source, rules)
               SELECT %s, *
               FROM unnest(%b::text[], %b::text[], %b::text[], %b::text[], %b::text[], %b::text[])
               ON CONFLICT (site_id, name) DO UPDATE SET
                   element = excluded.element, quantity = excluded.quantity, unit = excluded.unit,
                   source = excluded.source, rules = excluded.rules, changed_at = clock_timestamp(),
                   pending_from = CASE WHEN series.rules = excluded.rules
                                  THEN series.pending_from ELSE series.first_time END,
                   pending_to = CASE WHEN series.rules = excluded.rules
                                THEN series.pending_to ELSE series.last_time END""",
            [site_id, *map(list, zip(*changed, strict=True))],
        )


def named(
    connection: Connection, site_id: int, names: Iterable[str], *, lock: bool = False
) -> dict[str, StoredSeries]:
    """The stored series of these names. Every writer of readings takes the `lock` first."""
    query = sql.SQL("SELECT {} FROM series WHERE site_id = %s AND name = ANY (%b::text[]) {}").format(
        _FIELDS, sql.SQL("ORDER BY id FOR NO KEY UPDATE" if lock else "")
    )
    found = connection.execute(query, [site_id, list(names)], binary=True, prepare=False)
    return {row[1]: StoredSeries(*row) for row in found}


def save_summaries(connection: Connection, changed: Sequence[StoredSeries]) -> None:
    """Write back what storing or cleaning has changed in these locked series."""
    names = (
        "id",
        "interval_s",
        "first_time",
        "last_time",
        "readings",
        "has_issues",
        "pending_from",
        "pending_to",
    )
    connection.execute(
        """UPDATE series SET
               interval_s = new.interval_s, first_time = new.first_time, last_time = new.last_time,
               readings = new.readings, has_issues = new.has_issues, pending_from = new.pending_from,
               pending_to = new.pending_to, changed_at = clock_timestamp()
           FROM unnest(%b::integer[], %b::integer[], %b::timestamptz[], %b::timestamptz[], %b::bigint[],
                       %b::boolean[], %s::timestamptz[], %s::timestamptz[])
                AS new (id, interval_s, first_time, last_time, readings, has_issues, pending_from, pending_to)
           WHERE series.id = new.id""",
        [[getattr(series, name) for series in changed] for name in names],
        prepare=False,
    )


def pending(connection: Connection, site_id: int) -> list[str]:
    """The names of the declared series that have waited longest to be cleaned."""
    found = connection.execute(
        """SELECT name FROM series WHERE site_id = %s AND pending_from IS NOT NULL AND source IS NOT NULL
           ORDER BY pending_from, id""",
        [site_id],
    )
    return [name for (name,) in found]


def search(
    connection: Connection,
    site_id: int,
    words: Sequence[str] = (),
    *,
    element: str | None = None,
    quantity: str | None = None,
    offset: int = 0,
    limit: int | None = None,
) -> tuple[list[StoredSeries], int]:
    """A page, in name order, of the series that hold every word in any case; and how many do."""
    where = sql.SQL(" AND ").join(
        [
            sql.SQL("site_id = %s AND (source IS NOT NULL OR readings > 0)"),
            *[sql.SQL(_HOLDS_WORD)] * len(words),
            *[sql.SQL("element = %s")] * (element is not None),
            *[sql.SQL("quantity = %s")] * (quantity is not None),
        ]
    )
    values = [site_id, *words, *(value for value in (element, quantity) if value is not None)]
    page = sql.SQL("SELECT {} FROM series WHERE {} ORDER BY name OFFSET %s LIMIT %s").format(_FIELDS, where)
    found = [StoredSeries(*row) for row in connection.execute(page, [*values, offset, limit], binary=True)]
    if (found or not offset) and (limit is None or len(found) < limit):
        return found, offset + len(found)
    count = sql.SQL("SELECT count(*) FROM series WHERE {}").format(where)
    return found, connection.execute(count, values).fetchall()[0][0]


def read_files(connection: Connection, site_id: int) -> list[ReadFile]:
    """Every file that has been read for the site's sources."""
    found = connection.execute(
        """SELECT source, path, fingerprint, first_time, last_time, warnings, read_at FROM source_files
           WHERE site_id = %s ORDER BY source, path""",
        [site_id],
    )
    return [ReadFile(*row) for row in found]


def save_read_file(connection: Connection, site_id: int, file: ReadFile) -> None:
    """Record that a file has been read."""
    connection.execute(
        """INSERT INTO source_files VALUES (%s, %s, %s, %s, %s, %s, %s, %s)
           ON CONFLICT (site_id, source, path) DO UPDATE SET
               fingerprint = excluded.fingerprint, first_time = excluded.first_time,
               last_time = excluded.last_time, warnings = excluded.warnings, read_at = excluded.read_at""",
        [site_id, *file],
    )
