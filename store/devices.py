"""The health of polled sources, kept so that last good times and backfills outlive a restart."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from psycopg.types.json import Jsonb

from .database import Connection


class StatusRow(NamedTuple):
    """One source's health."""

    source: str
    state: str
    last_good: datetime | None
    error: str | None
    problems: dict[str, str]
    complete_until: datetime | None


def save_statuses(connection: Connection, site_id: int, rows: Sequence[StatusRow]) -> None:
    """Makes the site's statuses exactly these."""
    connection.execute("DELETE FROM device_status WHERE site_id = %s", [site_id])
    connection.cursor().executemany(
        "INSERT INTO device_status (site_id, source, state, last_good, error, problems, complete_until) "
        "VALUES (%s, %s, %s, %s, %s, %s, %s)",
        [(site_id, *row[:4], Jsonb(row.problems), row.complete_until) for row in rows],
    )


def statuses(connection: Connection, site_id: int) -> list[StatusRow]:
    """The statuses as last saved."""
    query = "SELECT source, state, last_good, error, problems, complete_until FROM device_status WHERE site_id = %s"
    return [StatusRow(*row) for row in connection.execute(query, [site_id])]
