"""Listing and acknowledging alarms."""

from ..schemas.errors import NotFoundError
from ..store import alarms
from ..store.alarms import Alarm
from .twin import Twin


def list_alarms(twin: Twin, *, only_open: bool = True, limit: int | None = None) -> list[Alarm]:
    """Open alarms, the critical ones first; then, if asked for, cleared ones, the newest first."""
    with twin.db.transaction() as connection:
        return alarms.alarms(connection, twin.site_id, only_open=only_open, limit=limit)


def acknowledge(twin: Twin, alarm_id: int, user: str) -> Alarm:
    """Records that a person has seen an alarm. It stays open until its cause clears."""
    with twin.db.transaction() as connection:
        alarm = alarms.acknowledge(connection, twin.site_id, alarm_id, user, twin.now())
        if alarm is None:
            raise NotFoundError(f"There is no alarm {alarm_id}.")
        twin.audit(user, "alarm.acknowledge", alarm=alarm_id, message=alarm.message)
    return alarm
