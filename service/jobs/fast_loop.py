"""Runs the fast loop. Job modules stop in reverse order of their names, so this hands back before polling ends."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ...schemas.errors import StoreUnavailableError
from ..safety.loop import FastLoop
from ..safety.orders import Handover
from ..scheduler import Schedule
from ..twin import Twin

log = logging.getLogger(__name__)


@contextmanager
def running(twin: Twin, schedule: Schedule) -> Iterator[None]:
    """It has a thread of its own, so no other job can delay it, and it ends as soon as the service is told to stop."""
    loop, handover = FastLoop(twin), twin.shared(Handover)

    def repeat() -> None:
        failing = False
        while not schedule.stopping.is_set():
            handover.wake.clear()
            try:
                loop.go_round()
                if failing:
                    twin.clear_alarm("control:loop")
                failing = False
            except StoreUnavailableError:
                log.debug("the fast loop could not report", exc_info=True)
            except Exception as error:
                if not failing:
                    log.exception("the fast loop failed")
                    twin.raise_alarm("control:loop", f"The fast loop failed: {error}", severity="critical")
                failing = True
            speed = getattr(twin.now, "speed", 1) or 1
            handover.wake.wait(twin.last_known_site.safety.loop_seconds / speed)
        with suppress(StoreUnavailableError):
            loop.shut_down()

    twin.clear_alarm("control:loop")
    thread = threading.Thread(target=repeat, name="fast-loop")
    thread.start()
    try:
        yield
    finally:
        schedule.stopping.set()
        handover.wake.set()
        thread.join()
        handover.orders = handover.status = None
