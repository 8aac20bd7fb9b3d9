"""Runs a site's background jobs, in the one process that holds its control lock."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from ..schemas.errors import GridtwinError, StoreUnavailableError
from . import jobs
from .discovery import modules_in
from .twin import Twin

_LOCK_CHECK_S = 2.0

log = logging.getLogger(__name__)
logging.getLogger("apscheduler").setLevel(logging.ERROR)  # skipping a job that still runs is by design


class Schedule:
    """What a job module is given to have its work run periodically."""

    def __init__(self, twin: Twin) -> None:
        self._twin = twin
        self.stopping = threading.Event()
        """Set when the jobs must end. Long work watches it, since stopping waits for every job."""
        self.scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(20)},
            job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1},
        )

    def every(
        self, interval: timedelta, work: Callable[[], object], *, name: str, at_once: bool = True
    ) -> None:
        """Runs `work` at this interval of real time, never twice at once. A failure raises the alarm `job:name`."""
        may_have_alarm = True

        def run() -> None:
            nonlocal may_have_alarm
            try:
                work()
                if may_have_alarm:
                    self._twin.clear_alarm(f"job:{name}")
                may_have_alarm = False
            except StoreUnavailableError as error:
                log.warning("%s: %s", name, error)
            except Exception as error:
                if not isinstance(error, GridtwinError):
                    log.exception("the %s job failed", name)
                may_have_alarm = True
                self._twin.raise_alarm(f"job:{name}", f"The {name} job failed: {error}")

        first = datetime.now(UTC) + (timedelta(0) if at_once else interval)
        self.scheduler.add_job(
            run, "interval", seconds=interval.total_seconds(), id=name, next_run_time=first
        )


@contextmanager
def scheduled(twin: Twin) -> Iterator[None]:
    """Runs the jobs while this block lasts. If another process controls the site, this one stands by."""
    stop = threading.Event()
    thread = threading.Thread(target=_lead_or_stand_by, args=(twin, stop), name="leader")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _lead_or_stand_by(twin: Twin, stop: threading.Event) -> None:
    """While the database is down the jobs go on, so readings are still spooled; the lock is then not held,
    so nothing is written to devices. They stop only when another process is known to hold it."""
    running: ExitStack | None = None
    told = False
    try:
        while not stop.is_set():
            try:
                leads = twin.control_lock.acquire()
                if leads and running is None:
                    running, told = _start_jobs(twin), False
                elif not leads and not told:
                    log.warning("Another process controls this site; this one stands by.")
                    told = True
                if not leads and running is not None:
                    running.close()
                    running = None
            except StoreUnavailableError:
                log.debug("cannot tell who controls the site", exc_info=True)
            except Exception:
                log.exception("the jobs could not be started or stopped")
            stop.wait(_LOCK_CHECK_S)
    finally:
        if running is not None:
            running.close()
        twin.control_lock.release()


def _start_jobs(twin: Twin) -> ExitStack:
    schedule = Schedule(twin)
    with ExitStack() as stack:
        for module in modules_in(jobs):
            stack.enter_context(module.running(twin, schedule))
        schedule.scheduler.start()
        stack.callback(schedule.scheduler.shutdown)  # before the modules end, so no job outlives what it uses
        stack.callback(schedule.stopping.set)
        return stack.pop_all()
