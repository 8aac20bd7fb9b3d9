"""Polls the live sources, watches the disk, and looks after waveforms."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from ..disk import check_disk
from ..phasors import prune_waveforms, watch_phasors
from ..polling.session import polling
from ..scheduler import Schedule
from ..twin import Twin


@contextmanager
def running(twin: Twin, schedule: Schedule) -> Iterator[None]:
    """Runs the poller, and schedules the checks."""
    schedule.every(timedelta(minutes=1), lambda: check_disk(twin), name="disk")
    schedule.every(timedelta(minutes=10), lambda: watch_phasors(twin), name="phasors", at_once=False)
    schedule.every(timedelta(hours=1), lambda: prune_waveforms(twin), name="waveforms")
    with polling(twin):
        yield
