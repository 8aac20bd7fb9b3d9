"""Alarms. Each has a key, and a key has at most one open alarm."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from psycopg.rows import class_row

from .database import Connection

Severity = Literal["warning", "critical"]


@dataclass(frozen=True)
class Alarm:
    """Something that needs a person's attention, until its cause clears."""

    id: int
    key: str
    severity: Severity
    message: str
    element: str | None
    raised_at: datetime
    cleared_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None


_COLUMNS = "id, key, severity, message, element, raised_at, cleared_at, acknowledged_at, acknowledged_by"


def raise_alarm(
    connection: Connection,
    site_id: int,
    key: str,
    severity: Severity,
    message: str,
    element: str | None,
    at: datetime,
) -> bool:
    """Opens an alarm or rewords the open one, and says whether it is new. One that worsens is new again."""
    values = {
        "site": site_id,
        "key": key,
        "severity": severity,
        "message": message,
        "element": element,
        "at": at,
    }
    is_open = "site_id = %(site)s AND key = %(key)s AND cleared_at IS NULL"
    if severity == "critical":
        connection.execute(
            f"UPDATE alarms SET cleared_at = %(at)s WHERE {is_open} AND severity = 'warning'", values
        )
    connection.execute(
        f"UPDATE alarms SET message = %(message)s, severity = %(severity)s WHERE {is_open} "
        "AND (message, severity) <> (%(message)s, %(severity)s)",
        values,
    )
    insert = (
        "INSERT INTO alarms (site_id, key, severity, message, element, raised_at) "
        "SELECT %(site)s, %(key)s, %(severity)s, %(message)s, %(element)s, %(at)s "
        f"WHERE NOT EXISTS (SELECT FROM alarms WHERE {is_open}) ON CONFLICT DO NOTHING"
    )
    return bool(connection.execute(insert, values).rowcount)


def clear(connection: Connection, site_id: int, keys: list[str], at: datetime) -> None:
    """Closes the open alarms with these keys."""
    connection.execute(
        "UPDATE alarms SET cleared_at = %s WHERE site_id = %s AND key = ANY(%s) AND cleared_at IS NULL",
        [at, site_id, keys],
    )


def acknowledge(connection: Connection, site_id: int, alarm_id: int, user: str, at: datetime) -> Alarm | None:
    """Records that a person has seen an alarm. The first acknowledgement stands."""
    query = (
        "UPDATE alarms SET acknowledged_at = coalesce(acknowledged_at, %s), "
        f"acknowledged_by = coalesce(acknowledged_by, %s) WHERE site_id = %s AND id = %s RETURNING {_COLUMNS}"
    )
    return (
        connection.cursor(row_factory=class_row(Alarm))
        .execute(query, [at, user, site_id, alarm_id])
        .fetchone()
    )


def alarms(connection: Connection, site_id: int, *, only_open: bool, limit: int | None = None) -> list[Alarm]:
    """Open alarms first, then the newest."""
    query = (
        f"SELECT {_COLUMNS} FROM alarms WHERE site_id = %s AND (cleared_at IS NULL OR NOT %s) "
        "ORDER BY cleared_at IS NULL DESC, (cleared_at IS NULL AND severity = 'critical') DESC, id DESC LIMIT %s"
    )
    return (
        connection.cursor(row_factory=class_row(Alarm)).execute(query, [site_id, only_open, limit]).fetchall()
    )


def unsent(connection: Connection, site_id: int, since: datetime) -> list[Alarm]:
    """The alarms whose latest change, made after `since`, has not reached the webhook."""
    query = (
        f"SELECT {_COLUMNS} FROM alarms WHERE site_id = %s AND coalesce(cleared_at, 'infinity') >= %s "
        "AND notified IS DISTINCT FROM CASE WHEN cleared_at IS NULL THEN 'raised' ELSE 'cleared' END ORDER BY id"
    )
    return connection.cursor(row_factory=class_row(Alarm)).execute(query, [site_id, since]).fetchall()


def mark_sent(connection: Connection, alarm: Alarm) -> None:
    """Records that the webhook took this state of the alarm."""
    state = "raised" if alarm.cleared_at is None else "cleared"
    connection.execute("UPDATE alarms SET notified = %s WHERE id = %s", [state, alarm.id])
