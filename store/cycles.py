"""The record of each cycle: its results, and how each stage went."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from psycopg.rows import class_row
from psycopg.types.json import Jsonb

from .database import Connection


@dataclass(frozen=True)
class CycleRecord:
    """A finished cycle."""

    time: datetime
    """The end of its last complete interval."""
    report: dict[str, Any]
    seconds: dict[str, float]
    """How long each stage took."""
    finished_at: datetime


def save_cycle(connection: Connection, site_id: int, record: CycleRecord) -> None:
    """Stores a cycle. A repeat that gave the same report leaves the first record as it is."""
    connection.execute(
        "INSERT INTO cycles (site_id, time, report, seconds, finished_at) VALUES (%s, %s, %s, %s, %s) "
        "ON CONFLICT (site_id, time) DO UPDATE SET report = excluded.report, seconds = excluded.seconds, "
        "finished_at = excluded.finished_at WHERE cycles.report <> excluded.report",
        [site_id, record.time, Jsonb(record.report), Jsonb(record.seconds), record.finished_at],
    )


def cycles(connection: Connection, site_id: int, until: datetime, limit: int) -> list[CycleRecord]:
    """The latest cycles up to a time, newest first."""
    query = (
        "SELECT time, report, seconds, finished_at FROM cycles WHERE site_id = %s AND time <= %s "
        "ORDER BY time DESC LIMIT %s"
    )
    return (
        connection.cursor(row_factory=class_row(CycleRecord))
        .execute(query, [site_id, until, limit])
        .fetchall()
    )
