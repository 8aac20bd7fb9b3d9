"""Runs the studies that users queue."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from ..scheduler import Schedule
from ..studies.queue import fail_interrupted, run_next
from ..twin import Twin


@contextmanager
def running(twin: Twin, schedule: Schedule) -> Iterator[None]:
    """Schedules the queue. Only this job starts runs, so any that it finds running were interrupted."""
    stop = schedule.stopping

    def work() -> None:
        fail_interrupted(twin)
        while not stop.is_set() and run_next(twin, stop):
            pass

    schedule.every(timedelta(seconds=1), work, name="studies")
    yield
