"""Works through the stored queue of studies, one at a time."""

import json
import os
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Any

from ...schemas.errors import StoreUnavailableError
from ...store import studies
from ..twin import Twin
from . import worker

_POLL_S = 0.3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def run_next(twin: Twin, stop: threading.Event | None = None) -> bool:
    """Runs the oldest queued study until it ends, is cancelled or `stop` is set. False if none was queued."""
    with twin.db.transaction() as connection:
        run_id = studies.take_next(connection, twin.site_id)
        if run_id is None:
            return False
        study, _ = studies.documents(connection, run_id)
    outcome = _supervise(twin, run_id, study, stop or threading.Event())
    result, error = outcome.get("result"), outcome.get("error", "The study's process ended without a result.")
    with twin.db.transaction() as connection:
        if result is None:
            studies.finish(connection, run_id, "failed", twin.now(), error=error)
        else:
            studies.finish(connection, run_id, "done", twin.now(), result)
    return True


def fail_interrupted(twin: Twin) -> None:
    """Ends the runs that no process is working on any more."""
    with twin.db.transaction() as connection:
        studies.fail_running(connection, twin.site_id, twin.now(), "It was interrupted. Start it again.")


def _supervise(twin: Twin, run_id: int, study: Any, stop: threading.Event) -> dict[str, Any]:
    latest: dict[str, Any] = {"progress": 0.0}

    def talk(to_worker: IO[str], from_worker: IO[str]) -> None:
        with suppress(OSError, ValueError):  # the worker was ended in mid-sentence
            print(json.dumps(study), file=to_worker, flush=True)
            for line in from_worker:
                latest.update(json.loads(line))

    command = [sys.executable, "-P", "-m", worker.__name__]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        suppress(BrokenPipeError),
        subprocess.Popen(
            command, **pipes, text=True, env=os.environ | _ONE_THREAD, start_new_session=True
        ) as process,
    ):
        talker = threading.Thread(target=talk, args=(process.stdin, process.stdout), daemon=True)
        talker.start()
        try:
            while talker.is_alive() and _is_wanted(twin, run_id, latest["progress"]):
                if stop.is_set():
                    latest["error"] = "The service was stopped. Start it again."
                    break
                talker.join(_POLL_S)
        finally:
            worker.end_process(process.pid)
            talker.join()
    return latest


def _is_wanted(twin: Twin, run_id: int, progress: float | None) -> bool:
    try:
        with twin.db.transaction() as connection:
            return studies.set_progress(connection, run_id, progress or 0.0)
    except StoreUnavailableError:
        return True
