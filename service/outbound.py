"""Tells the outside world: a webhook for alarms, and a heartbeat whose silence shows a dead service."""

import httpx

from ..schemas.errors import JobError
from ..schemas.plain import plain
from ..schemas.time import DAY
from ..store import alarms
from .health import health
from .twin import Twin

_TIMEOUT_S = 10


def send_alarms(twin: Twin, url: str) -> None:
    """Posts each alarm that was raised or cleared since the last call. One that fails is tried again, for
    as long as it is open and a day after, so the receiver may see it twice but does not miss it."""
    with twin.db.transaction() as connection:
        waiting = alarms.unsent(connection, twin.site_id, twin.now() - DAY)
    name = twin.last_known_site.name
    for alarm in waiting:
        event = "raised" if alarm.cleared_at is None else "cleared"
        text = f"{name}: {alarm.severity} alarm {event}: {alarm.message}"
        chat_safe = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        body = {"event": event, "site": name, "text": chat_safe, "alarm": plain(alarm)}
        _call("POST", url, "GRIDTWIN_ALARM_WEBHOOK_URL", body)
        with twin.db.transaction() as connection:
            alarms.mark_sent(connection, alarm)


def send_heartbeat(twin: Twin, url: str) -> None:
    """Calls the address, but only while the database answers and cycles finish on time."""
    if health(twin) in ("ok", "failing"):
        _call("GET", url, "GRIDTWIN_HEARTBEAT_URL")


def _call(method: str, url: str, setting: str, body: object = None) -> None:
    """The address often holds a secret, so errors name the setting in its place."""
    try:
        response = httpx.request(method, url, json=body, timeout=_TIMEOUT_S)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise JobError(f"{setting} cannot be reached ({type(error).__name__}).") from None
    if not response.is_success:
        raise JobError(f"{setting} answered with status {response.status_code}.")
