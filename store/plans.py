"""Plans, and the setpoints that each cycle decided on."""

from collections.abc import Sequence
from dataclasses import astuple
from datetime import datetime

from psycopg.rows import class_row
from psycopg.types.json import Jsonb

from ..schemas.plans import Setpoint, StoredPlan
from .database import Connection

_SETPOINT = "time, element, until, mode, power_kw, idle_kw, reactive_kvar, temperature_c, start_energy_kwh"


def save_plan(connection: Connection, site_id: int, plan: StoredPlan) -> None:
    """Stores a plan in place of any other with the same start."""
    connection.execute(
        "INSERT INTO plans (site_id, time, plan) VALUES (%s, %s, %s) ON CONFLICT (site_id, time) "
        "DO UPDATE SET plan = excluded.plan WHERE plans.plan <> excluded.plan",
        [site_id, plan.start, Jsonb(plan.model_dump(mode="json"))],
    )


def plans(connection: Connection, site_id: int, until: datetime, limit: int) -> list[StoredPlan]:
    """The latest plans that start by `until`, newest first."""
    rows = connection.execute(
        "SELECT plan FROM plans WHERE site_id = %s AND time <= %s ORDER BY time DESC LIMIT %s",
        [site_id, until, limit],
    )
    return [StoredPlan.model_validate(plan) for (plan,) in rows]


def save_setpoints(connection: Connection, site_id: int, time: datetime, chosen: Sequence[Setpoint]) -> None:
    """Makes `chosen` the setpoints that start at `time`. A repeat changes no row."""
    query = f"SELECT {_SETPOINT} FROM setpoints WHERE site_id = %s AND time = %s"
    if set(connection.cursor(row_factory=class_row(Setpoint)).execute(query, [site_id, time])) == set(chosen):
        return
    connection.execute("DELETE FROM setpoints WHERE site_id = %s AND time = %s", [site_id, time])
    connection.cursor().executemany(
        f"INSERT INTO setpoints (site_id, {_SETPOINT}) VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s, %s)",
        [(site_id, *astuple(setpoint)) for setpoint in chosen],
    )


def setpoints(connection: Connection, site_id: int, start: datetime, end: datetime) -> list[Setpoint]:
    """The setpoints that start from `start` up to `end`, oldest first."""
    query = (
        f"SELECT {_SETPOINT} FROM setpoints WHERE site_id = %s AND time >= %s AND time < %s "
        "ORDER BY time, element"
    )
    return connection.cursor(row_factory=class_row(Setpoint)).execute(query, [site_id, start, end]).fetchall()


def last_setpoints(
    connection: Connection, site_id: int, elements: Sequence[str], before: datetime
) -> dict[str, Setpoint]:
    """The latest setpoint of each of `elements` that starts before a time."""
    query = (
        f"SELECT latest.* FROM unnest(%s::text[]) AS name, LATERAL (SELECT {_SETPOINT} FROM setpoints "
        "WHERE site_id = %s AND element = name AND time < %s ORDER BY time DESC LIMIT 1) AS latest"
    )
    rows = connection.cursor(row_factory=class_row(Setpoint)).execute(
        query, [list(elements), site_id, before]
    )
    return {setpoint.element: setpoint for setpoint in rows}
