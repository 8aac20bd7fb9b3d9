"""Refits the forecast models, and scores late outcomes, beside the cycle."""

from collections.abc import Callable, Iterator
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
    from ..forecasts.issuing import issue_first_past
    from ..forecasts.scoring import score_backlog

    def go_on(_: float) -> None:
        if not schedule.scheduler.running:
            raise _StoppedError

    def slowly(work: Callable[..., object], name: str, interval: timedelta) -> None:
        def run() -> None:
            with suppress(_StoppedError):
                work(twin, progress=go_on)

        schedule.every(interval, run, name=name, at_once=False)

    slowly(issue_first_past, "forecast-past", timedelta(seconds=40))
    slowly(refit, "forecast-refit", timedelta(minutes=3))
    schedule.every(timedelta(hours=6), lambda: score_backlog(twin), name="forecast-scores")
    yield
