"""From the poller through the spool into the database, with the alarms that go with it."""

import io
import logging
import threading
from datetime import UTC, datetime, timedelta
from typing import cast

import numpy as np
import pandas as pd

from ...schemas.errors import StoreUnavailableError
from ...store import devices
from ..readings import store_table
from ..twin import Twin
from .intervals import Row
from .spool import Spool
from .status import UNRELEASED, DeviceStatus

_FAILURES_FOR_ALARM = 3
_STATUS_EVERY = timedelta(seconds=30)

log = logging.getLogger(__name__)


class Recorder:
    """Spools rows at once, and stores them whenever the database takes them."""

    def __init__(self, twin: Twin, spool: Spool) -> None:
        self.spool = spool
        self._twin = twin
        self._storing = threading.Lock()
        self._statuses: list[DeviceStatus] | None = None
        self._reported: tuple[object, datetime] | None = None

    def take(self, rows: list[Row], statuses: list[DeviceStatus] | None = None) -> None:
        """Put rows on disk. This never waits for the database."""
        if rows:
            frame = pd.DataFrame(rows).astype(dict.fromkeys(Row._fields[1:], float))
            frame["received"] = self._twin.now().timestamp()
            self.spool.append(frame.to_parquet(index=False, compression="zstd"))
        if statuses is not None:  # After the rows, so that no saved status claims more than is on disk.
            self._statuses = statuses

    def store(self, stop: threading.Event | None = None) -> None:
        """Empty the spool into the database, oldest first. Raises StoreUnavailableError while it is down."""
        statuses = self._statuses
        while not (stop and stop.is_set()):
            with self._storing:
                batch = self.spool.oldest()
                if batch is None:
                    if statuses is not None:
                        self._report(statuses)
                    return
                try:
                    _store_batch(self._twin, batch.read())
                except StoreUnavailableError:
                    raise
                except Exception:
                    log.exception("the spooled readings in %s cannot be stored", batch.path.name)
                    self.spool.set_aside(batch)
                else:
                    self.spool.remove(batch)

    def _report(self, statuses: list[DeviceStatus]) -> None:
        twin, spool, now = self._twin, self.spool, self._twin.now()
        alarms = {status.source: text for status in statuses if (text := _alarm(status))}
        summary = (alarms, [(status.source, status.state) for status in statuses], spool.dropped)
        if self._reported and self._reported[0] == summary and abs(now - self._reported[1]) < _STATUS_EVERY:
            return
        rows = [
            devices.StatusRow(s.source, s.state, s.last_good, s.error, s.problems, s.complete_until)
            for s in statuses
        ]
        with twin.db.transaction() as connection:
            devices.save_statuses(connection, twin.site_id, rows)
            twin.set_alarms("device", alarms)
            if spool.dropped:
                twin.raise_alarm(
                    "spool:full",
                    f"The spool was full, and its {spool.dropped} oldest batches of readings were dropped. "
                    "GRIDTWIN_SPOOL_MB sets its size.",
                    severity="critical",
                )
            else:
                twin.clear_alarm("spool:full")
            if rejected := spool.rejected():
                twin.raise_alarm(
                    "spool:rejected",
                    f"{rejected} batches of readings could not be stored; the log says why. "
                    "They are kept in the spool folder as .rejected files.",
                )
            else:
                twin.clear_alarm("spool:rejected")
        self._reported = (summary, now)


def _alarm(status: DeviceStatus) -> str | None:
    if status.state == "frozen":
        return f'Source "{status.source}" is frozen: {status.error}.'
    if status.state == "down" and status.failures >= _FAILURES_FOR_ALARM:
        return f'Source "{status.source}" is down: {status.error}.'
    for label, problem in status.problems.items():
        if problem.startswith(UNRELEASED):
            return f'Source "{status.source}": {label} {problem}.'
    return None


def _store_batch(twin: Twin, content: bytes) -> None:
    frame = pd.read_parquet(io.BytesIO(content))
    received = datetime.fromtimestamp(frame["received"].iloc[0], UTC)
    with twin.db.transaction():
        # A revision may have removed a series while its rows waited.
        frame = frame[frame["series"].isin(list(twin.site.series()))]
        frame = frame.drop_duplicates(["series", "time", "issued"], keep="last")
        frame = frame.assign(
            time=pd.to_datetime(np.round(frame["time"] * 1e6).astype("int64"), unit="us", utc=True)
        )
        for issue, rows in frame.groupby("issued", dropna=False):
            issued = None if pd.isna(issue) else datetime.fromtimestamp(cast(float, issue), UTC)
            store_table(twin, rows.drop(columns=["issued", "received"]), issued=issued, received=received)
