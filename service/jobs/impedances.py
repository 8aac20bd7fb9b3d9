"""Checks the lines' impedances against the last week's phasors, once a day."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...schemas.time import DAY
from ..network.impedances import check_impedances
from ..scheduler import Schedule
from ..twin import Twin


@contextmanager
def running(twin: Twin, schedule: Schedule) -> Iterator[None]:
    """Schedules the check."""
    schedule.every(DAY, lambda: check_impedances(twin), name="impedances", at_once=False)
    yield
