"""Runs the cycle once in each interval, and raises an alarm when it is overdue."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

from ...schemas.errors import StoreUnavailableError
from ...schemas.time import floor_time
from ..cycle.runner import recent_cycles, run_cycle
from ..health import health
from ..safety.orders import Handover
from ..scheduler import Schedule
from ..twin import Twin

_SETTLING = timedelta(seconds=10)
"""How long after an interval's end its last readings are awaited."""
_DEADLINE_SHARE = 0.8
_MIN_DEADLINE_S = 40


class CycleClock:
    """Decides when a cycle is due. It asks the twin's clock, so a simulated or stepping clock is followed."""

    def __init__(self, twin: Twin) -> None:
        self._twin = twin
        self._done: datetime | None = None
        self._started = twin.now()

    def tick(self) -> None:
        """Runs the present interval's cycle, unless this process has and nobody has asked for a new plan."""
        twin = self._twin
        now, step = twin.now(), twin.last_known_site.step
        due = floor_time(now, step)
        replan = twin.shared(Handover).replan
        if (due == self._done and not replan.is_set()) or (now - due < _SETTLING and self._done is not None):
            return
        replan.clear()
        try:
            run_cycle(twin, deadline_s=max(_DEADLINE_SHARE * step.total_seconds(), _MIN_DEADLINE_S))
        except StoreUnavailableError:
            replan.set()  # or the request would be lost, and an outage wait for the next interval
            raise
        self._done = due

    def watch(self) -> None:
        """Raises or clears the alarm for an overdue cycle."""
        twin = self._twin
        if health(twin) in ("overdue", "starting") and twin.now() - self._started > 2 * twin.site.step:
            since = f" since {latest[0].time:%Y-%m-%d %H:%M} UTC" if (latest := recent_cycles(twin)) else ""
            twin.raise_alarm("cycle:overdue", f"No cycle has finished{since}.", severity="critical")
        else:
            twin.clear_alarm("cycle:overdue")


@contextmanager
def running(twin: Twin, schedule: Schedule) -> Iterator[None]:
    """Schedules the cycle and its watchdog."""
    clock = CycleClock(twin)
    schedule.every(timedelta(seconds=2), clock.tick, name="cycle")
    schedule.every(timedelta(seconds=30), clock.watch, name="watchdog", at_once=False)
    yield
