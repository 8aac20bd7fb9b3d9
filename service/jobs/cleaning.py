"""Finishes the cleaning that polled and pushed readings were stored without."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from ..readings import clean_pending
from ..scheduler import Schedule
from ..twin import Twin

_EVERY = timedelta(seconds=30)
_SHARE = 0.1
"""The most of the time that it takes. On a large site each series then waits longer for its turn."""


@contextmanager
def running(twin: Twin, schedule: Schedule) -> Iterator[None]:
    """Schedules the cleaning."""
    seconds = _SHARE * _EVERY.total_seconds()
    schedule.every(_EVERY, lambda: clean_pending(twin, seconds=seconds), name="cleaning", at_once=False)
    yield
