"""The network's state at each cycle."""

from datetime import datetime
from typing import Any

from psycopg.types.json import Jsonb

from .database import Connection

Document = dict[str, Any]


def save_state(
    connection: Connection, site_id: int, time: datetime, summary: Document, detail: Document
) -> None:
    """Stores the state of the interval that ends at `time`. An equal one leaves the row untouched."""
    connection.execute(
        "INSERT INTO network_states AS old (site_id, time, summary, detail) VALUES (%s, %s, %s, %s) "
        "ON CONFLICT (site_id, time) DO UPDATE SET summary = excluded.summary, detail = excluded.detail "
        "WHERE (old.summary, old.detail) <> (excluded.summary, excluded.detail)",
        [site_id, time, Jsonb(summary), Jsonb(detail)],
    )


def last_state(connection: Connection, site_id: int, until: datetime) -> Document | None:
    """The whole of the latest state whose interval had ended by `until`."""
    row = connection.execute(
        "SELECT summary || detail FROM network_states WHERE site_id = %s AND time <= %s "
        "ORDER BY time DESC LIMIT 1",
        [site_id, until],
    ).fetchone()
    return row[0] if row else None


def summaries(
    connection: Connection, site_id: int, start: datetime, end: datetime, limit: int
) -> list[Document]:
    """The site-wide figures of the intervals that end in (start, end], oldest first."""
    rows = connection.execute(
        "SELECT summary FROM network_states WHERE site_id = %s AND time > %s AND time <= %s "
        "ORDER BY time LIMIT %s",
        [site_id, start, end, limit],
    )
    return [row[0] for row in rows]
