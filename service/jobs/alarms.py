"""Checks the alarm rules, and calls the webhook and the heartbeat."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from ..alarm_rules import check_rules
from ..outbound import send_alarms, send_heartbeat
from ..scheduler import Schedule
from ..settings import Settings
from ..twin import Twin


@contextmanager
def running(twin: Twin, schedule: Schedule) -> Iterator[None]:
    """Schedules them."""
    settings = Settings()
    schedule.every(timedelta(seconds=30), lambda: check_rules(twin), name="alarm rules")
    if hook := settings.alarm_webhook_url:
        schedule.every(
            timedelta(seconds=10), lambda: send_alarms(twin, hook.get_secret_value()), name="webhook"
        )
    if beat := settings.heartbeat_url:
        schedule.every(
            timedelta(minutes=1), lambda: send_heartbeat(twin, beat.get_secret_value()), name="heartbeat"
        )
    yield
