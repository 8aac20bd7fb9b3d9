"""A grid operator's events."""

from datetime import datetime

from psycopg.types.json import Jsonb

from ..schemas.plain import plain
from ..schemas.signals import GridEvent
from .database import Connection

_CURRENT = "site_id = %(site)s AND name = %(name)s AND withdrawn_at IS NULL"


def put_event(connection: Connection, site_id: int, event: GridEvent, sender: str, at: datetime) -> bool:
    """Stores an event in place of any with its id. False if that one is the same."""
    values = {
        "site": site_id,
        "name": event.id,
        "signals": Jsonb(plain(event.signals)),
        "sender": sender,
        "at": at,
    }
    if connection.execute(
        f"SELECT FROM grid_events WHERE {_CURRENT} AND signals = %(signals)s", values
    ).rowcount:
        return False
    withdraw_event(connection, site_id, event.id, at)
    connection.execute(
        "INSERT INTO grid_events (site_id, name, sender, signals, ends, received_at) "
        "VALUES (%(site)s, %(name)s, %(sender)s, %(signals)s, %(ends)s, %(at)s)",
        values | {"ends": max(signal.end for signal in event.signals)},
    )
    return True


def withdraw_event(connection: Connection, site_id: int, name: str, at: datetime) -> bool:
    """Withdraws an event. False if there is none."""
    query = f"UPDATE grid_events SET withdrawn_at = %(at)s WHERE {_CURRENT}"
    return bool(connection.execute(query, {"site": site_id, "name": name, "at": at}).rowcount)


def events(
    connection: Connection, site_id: int, ending_after: datetime, known_at: datetime
) -> list[GridEvent]:
    """The events that stood at `known_at`, in the order of their arrival."""
    query = (
        "SELECT name, signals FROM grid_events WHERE site_id = %s AND ends > %s "
        "AND received_at <= %s AND coalesce(withdrawn_at > %s, true) ORDER BY id"
    )
    rows = connection.execute(query, [site_id, ending_after, known_at, known_at])
    return [GridEvent(id=name, signals=signals) for name, signals in rows]
