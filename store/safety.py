"""Operators' overrides, and the record of every write to a device."""

from dataclasses import dataclass
from datetime import datetime

from psycopg.rows import class_row

from .database import Connection


@dataclass(frozen=True)
class Override:
    """An operator's power for one device; or, with no element, the stop of all control."""

    element: str | None
    power_kw: float | None
    author: str
    note: str
    start: datetime
    until: datetime | None


@dataclass(frozen=True)
class Write:
    """One write to a device. With neither `confirmed` nor `error`, the process died before it knew the outcome."""

    time: datetime
    element: str
    quantity: str
    value: float | None
    """None where the setpoint was handed back to the device."""
    cause: str
    plan_start: datetime | None
    """Names the plan that was in force."""
    confirmed: float | None = None
    """What was read back."""
    error: str | None = None


def add_override(connection: Connection, site_id: int, override: Override) -> None:
    """Starts an override, in place of any for the same element."""
    end_override(connection, site_id, override.element, override.start)
    connection.execute(
        "INSERT INTO overrides (site_id, element, power_kw, author, note, start, until) "
        "VALUES (%(site)s, %(element)s, %(power_kw)s, %(author)s, %(note)s, %(start)s, %(until)s)",
        {"site": site_id, **vars(override)},
    )


def end_override(connection: Connection, site_id: int, element: str | None, at: datetime) -> bool:
    """Ends an element's override, or with no element the stop. False if there was none."""
    query = (
        "UPDATE overrides SET ended_at = %(at)s WHERE site_id = %(site)s AND element IS NOT DISTINCT FROM "
        "%(element)s::text AND ended_at IS NULL AND coalesce(until > %(at)s, true)"
    )
    return bool(connection.execute(query, {"site": site_id, "element": element, "at": at}).rowcount)


def overrides(connection: Connection, site_id: int, at: datetime, *, present: bool) -> list[Override]:
    """Those in force at a time. For the `present`, a stop holds even if the clock has stepped back past its start."""
    query = (
        "SELECT element, power_kw, author, note, start, until FROM overrides WHERE site_id = %(site)s "
        "AND coalesce(until > %(at)s, true) AND CASE WHEN %(present)s THEN ended_at IS NULL "
        "ELSE start <= %(at)s AND coalesce(ended_at > %(at)s, true) END ORDER BY id"
    )
    cursor = connection.cursor(row_factory=class_row(Override))
    return cursor.execute(query, {"site": site_id, "at": at, "present": present}).fetchall()


def add_write(connection: Connection, site_id: int, write: Write) -> int:
    """Records a write, and returns its id."""
    query = (
        "INSERT INTO writes (site_id, time, element, quantity, value, cause, plan_start, confirmed, error) VALUES "
        "(%(site)s, %(time)s, %(element)s, %(quantity)s, %(value)s, %(cause)s, %(plan_start)s, %(confirmed)s, "
        "%(error)s) RETURNING id"
    )
    return connection.execute(query, {"site": site_id, **vars(write)}).fetchall()[0][0]


def finish_write(connection: Connection, write_id: int, confirmed: float | None, error: str | None) -> None:
    """Adds a write's outcome."""
    connection.execute(
        "UPDATE writes SET confirmed = %s, error = %s WHERE id = %s", [confirmed, error, write_id]
    )


def writes(connection: Connection, site_id: int, limit: int, before: datetime | None = None) -> list[Write]:
    """The latest writes, newest first."""
    query = (
        "SELECT time, element, quantity, value, cause, plan_start, confirmed, error FROM writes "
        "WHERE site_id = %s AND time < coalesce(%s::timestamptz, 'infinity') ORDER BY id DESC LIMIT %s"
    )
    return connection.cursor(row_factory=class_row(Write)).execute(query, [site_id, before, limit]).fetchall()
