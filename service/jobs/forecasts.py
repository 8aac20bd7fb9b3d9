"""Refits the forecast models, and scores late outcomes, beside the cycle."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta

from ..scheduler import Schedule
from ..twin import Twin


class _StoppedError(Exception):
    """The service is shutting down."""


@contextmanager
def running(twin: Twin, schedule: Schedule) -> Iterator[None]:
    """Looks for due fits every few minutes. The first look waits, so that start-up has the processor."""
    from ..forecasts.fitting import refit
    from ..forecasts.scoring import score_backlog

    def go_on(_: float) -> None:
        if not schedule.scheduler.running:
            raise _StoppedError

    def refit_due() -> None:
        with suppress(_StoppedError):
            refit(twin, progress=go_on)

    schedule.every(timedelta(minutes=3), refit_due, name="forecast-refit", at_once=False)
    schedule.every(timedelta(hours=6), lambda: score_backlog(twin), name="forecast-scores")
    yield
