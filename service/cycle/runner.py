"""Runs the stages in order, and records how each went."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from datetime import datetime
from importlib import import_module
from threading import Thread
from typing import Any

from ...ingest.files import source_files
from ...schemas.errors import GridtwinError, InputError, JobError
from ...schemas.plain import plain
from ...store.cycles import CycleRecord, cycles, save_cycle
from ...store.locks import SiteLock
from ..series.files import file_sources
from ..twin import Twin
from .context import Cycle

STAGES: dict[str, tuple[str, ...]] = {
    "read": (),
    "state": (),
    "forecast": (),
    "plan": ("state", "forecast"),
    "check": ("plan",),
    "price": ("state",),
    "write": (),
    "settle": (),
}
"""Each stage, with those that it cannot do without. Prices follow the plan, whose duals they hold.
`write` always runs, since a cycle without a plan must still leave the devices safe."""

_RESULT_KEYS = ("load_kw", "grid_kw", "losses_kw", "min_v_pu", "max_v_pu", "plan_cost", "idle_cost", "mode")
_GRACE_S = 20
"""What `write` and `settle` each get after the deadline."""

log = logging.getLogger(__name__)


def run_cycle(
    twin: Twin, at: datetime | None = None, *, deadline_s: float | None = None, refuse_bad_input: bool = False
) -> dict[str, Any]:
    """Runs one cycle on what was known at `at`, or now, and returns its report.

    A stage that fails is recorded with its cause, and the stages that can do without it still run. With
    `refuse_bad_input`, a source that cannot be read raises its InputError instead.
    """
    now = twin.now()
    _require_past(at, now)
    site = twin.site_at(at or now)
    cycle = Cycle(twin, site, at or now, live=at is None and twin.control_lock.held())
    cycle.deadline = time.monotonic() + (deadline_s or float("inf"))
    stages: dict[str, dict[str, Any]] = {}
    seconds: dict[str, float] = {}
    with _one_at_a_time(cycle):
        for name, needs in STAGES.items():
            began, noted = time.monotonic(), len(cycle.notes)
            outcome: dict[str, Any] = {"status": "ok", "cause": None}
            if lacking := [need for need in needs if need in cycle.failed]:
                outcome = {"status": "skipped", "cause": f"It needs the {lacking[0]} stage."}
            else:
                try:
                    cycle = _run_stage(name, cycle)
                except Exception as error:
                    if refuse_bad_input and name == "read" and isinstance(error, InputError):
                        raise
                    outcome = {"status": "failed", "cause": _cause(name, error)}
            if outcome["cause"]:
                cycle.failed.add(name)
            elif cycle.notes[noted:]:
                outcome["status"] = "degraded"
            stages[name] = {"name": name, **outcome, "notes": cycle.notes[noted:]}
            seconds[name] = round(time.monotonic() - began, 3)
        report = _report(cycle, list(stages.values()))
        with twin.db.transaction() as connection:
            save_cycle(connection, twin.site_id, CycleRecord(cycle.end, report, seconds, twin.now()))
            if at is None:
                _update_alarms(twin, report["stages"])
    return report


def require_inputs(twin: Twin, at: datetime | None) -> None:
    """Refuses a time in the future and sources whose files are missing, without changing anything."""
    _require_past(at, twin.now())
    problems: list[str] = []
    for source in file_sources(twin.site):
        try:
            source_files(source, twin.data_dir)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)


def _require_past(at: datetime | None, now: datetime) -> None:
    if at is not None and at > now:
        raise InputError(f"{plain(at)} is in the future. A cycle runs on what is known, so give a past time.")


def recent_cycles(twin: Twin, limit: int = 1) -> list[CycleRecord]:
    """The latest finished cycles, newest first."""
    with twin.db.transaction() as connection:
        return cycles(connection, twin.site_id, twin.now(), limit)


@contextmanager
def _one_at_a_time(cycle: Cycle) -> Iterator[None]:
    lock = SiteLock(cycle.twin.db, cycle.twin.site_id, "cycle")
    try:
        while not lock.acquire():
            if cycle.seconds_left <= 0:
                raise JobError("Another process was still running a cycle of this site at the deadline.")
            time.sleep(0.2)
        yield
    finally:
        lock.release()


def _run_stage(name: str, cycle: Cycle) -> Cycle:
    """Runs a stage on a copy of the cycle, so one that fails or hangs leaves no half of a result behind."""
    run: Callable[[Cycle], None] = import_module(f".{name}", __package__).run
    working = cycle.copy()
    if name in ("write", "settle"):
        working.deadline = max(cycle.deadline, time.monotonic() + _GRACE_S)
    if working.seconds_left <= 0:
        raise JobError("The cycle's deadline had passed.")
    if working.deadline == float("inf"):
        run(working)
    else:
        _within(working.seconds_left, lambda: run(working), f"stage-{name}")
    working.deadline = cycle.deadline
    return working


def _within(seconds: float, work: Callable[[], None], name: str) -> None:
    """A thread cannot be killed, so one that hangs is left behind, where it blocks nothing."""
    done: Future[BaseException | None] = Future()

    def attempt() -> None:
        try:
            work()
        except BaseException as error:
            done.set_result(error)
        else:
            done.set_result(None)

    Thread(target=attempt, name=name, daemon=True).start()
    try:
        error = done.result(seconds)
    except TimeoutError:
        raise JobError("It did not finish by the cycle's deadline.") from None
    if error:
        raise error


def _cause(stage: str, error: Exception) -> str:
    if isinstance(error, GridtwinError):
        log.error("%s stage failed: %s", stage, error)
        return str(error)
    log.error("%s stage failed", stage, exc_info=error)
    return f"{type(error).__name__}: {error}"


def _report(cycle: Cycle, stages: list[dict[str, Any]]) -> dict[str, Any]:
    for note in cycle.notes:
        log.warning("%s", note)
    status = "failed" if cycle.failed else "degraded" if cycle.notes else "ok"
    heading = {"site": cycle.site.name, "start": cycle.start, "end": cycle.end, "status": status}
    absent = dict.fromkeys(_RESULT_KEYS) | {"prices": {}, "setpoints_kw": {}}
    return plain(heading | absent | cycle.report | {"warnings": cycle.notes, "stages": stages})


def _update_alarms(twin: Twin, stages: list[dict[str, Any]]) -> None:
    for stage in stages:
        key = f"stage:{stage['name']}"
        if stage["status"] == "failed":
            twin.raise_alarm(key, f"The {stage['name']} stage failed: {stage['cause']}", severity="critical")
        else:
            twin.clear_alarm(key)
