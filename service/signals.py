"""A grid operator's events, from OpenADR or the API alike. Each change brings a new plan at once."""

from datetime import datetime

from ..schemas.signals import GridEvent
from ..schemas.time import floor_time
from ..store import signals
from ..store.locks import lock_until_commit
from .safety.orders import Handover
from .twin import Twin


def receive_event(twin: Twin, event: GridEvent, sender: str) -> None:
    """Takes an event in, in place of any with its id. A repeat changes nothing."""
    with twin.db.transaction() as connection:
        lock_until_commit(connection, twin.site_id, "signals")
        if not signals.put_event(connection, twin.site_id, event, sender, twin.now()):
            return
        twin.audit(sender, "signal.receive", event=event.id, signals=event.signals[:10])
    twin.shared(Handover).replan.set()


def withdraw_event(twin: Twin, event_id: str, sender: str) -> bool:
    """Withdraws an event. False if there is none."""
    with twin.db.transaction() as connection:
        if not signals.withdraw_event(connection, twin.site_id, event_id, twin.now()):
            return False
        twin.audit(sender, "signal.withdraw", event=event_id)
    twin.shared(Handover).replan.set()
    return True


def standing_events(twin: Twin, at: datetime | None = None) -> list[GridEvent]:
    """The events that were known at a time, or are now, and reach into its interval or beyond."""
    at = at or twin.now()
    with twin.db.transaction() as connection:
        return signals.events(connection, twin.site_id, floor_time(at, twin.site_at(at).step), at)
