"""A twin's poller while it runs, with the threads that record what it reads."""

import hashlib
import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import cast

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from ...ingest.phasors.waveform import Capture, save_capture
from ...schemas.errors import JobError, StoreUnavailableError
from ...schemas.site import Site
from ...schemas.web import EGaugeSource
from ...store import devices
from ..disk import CRITICAL_BYTES, free_bytes
from ..twin import Twin
from .poller import Poller
from .recorder import Recorder
from .spool import Spool
from .status import DeviceStatus, State

_TICK_S = 1.0

log = logging.getLogger(__name__)


class _Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="GRIDTWIN_", env_ignore_empty=True)

    spool_mb: float = Field(default=512, gt=0)


class Session:
    """The running poller of a twin."""

    def __init__(self, twin: Twin, poller: Poller, recorder: Recorder, site: Site) -> None:
        self.poller = poller
        self.recorder = recorder
        self._twin = twin
        self._site = site
        self._spooling = threading.Lock()

    def step(self) -> None:
        """Poll every source once, and store the intervals that are over: for a clock that is moved by hand."""
        self.follow_site()
        self.poller.poll_now()
        self.flush()

    def flush(self) -> None:
        """Store every interval that is over. While the database is down, it stays in the spool."""
        self.spool()
        with suppress(StoreUnavailableError):
            self.recorder.store()

    def spool(self) -> None:
        """Put the intervals that are over on disk."""
        with self._spooling:
            self.recorder.take(*self.poller.take_rows())

    def follow_site(self) -> None:
        """Apply a new revision of the site, if there is one."""
        if (site := self._twin.site) is not self._site:
            self.poller.apply(site)
            self._site = site


class Running:
    """Where the rest of the process finds the session: `twin.shared(Running).session`."""

    session: Session | None = None


def spool_folder(twin: Twin) -> Path:
    """Where the site's readings wait for the database."""
    return twin.home / "spool" / _folder_name(twin.last_known_site.name)


def waveform_folder(twin: Twin, source: str | None = None) -> Path:
    """Where the site's waveforms are kept, or those of one source."""
    folder = twin.home / "waveforms" / _folder_name(twin.last_known_site.name)
    return folder if source is None else folder / _folder_name(source)


def saved_statuses(twin: Twin) -> list[DeviceStatus]:
    """The statuses as a poller last stored them."""
    with twin.db.transaction() as connection:
        rows = devices.statuses(connection, twin.site_id)
    return [
        DeviceStatus(
            r.source, cast(State, r.state), r.last_good, r.error, r.problems, complete_until=r.complete_until
        )
        for r in rows
    ]


def open_spool(twin: Twin) -> Spool:
    """The site's spool. Raises JobError if another process on this machine has it."""
    try:
        megabytes = _Settings().spool_mb
    except ValueError:
        raise JobError("GRIDTWIN_SPOOL_MB must be a positive number.") from None
    return Spool(spool_folder(twin), round(megabytes * 2**20))


@contextmanager
def polling(twin: Twin) -> Iterator[Session]:
    """Polls the site's live sources while this block lasts. On leaving, setpoints in force are released.

    It follows the `speed` of the twin's clock, if that has one. At speed 0 nothing runs in the background:
    move the clock and call `step`.
    """

    def keep_capture(source: EGaugeSource, capture: Capture) -> None:
        if source.waveforms.keep_days:
            if free_bytes(twin.home) < CRITICAL_BYTES:
                raise JobError("waveforms are not kept while the disk is almost full")
            save_capture(waveform_folder(twin, source.name), capture)

    site, speed = twin.site, getattr(twin.now, "speed", 1)
    with closing(open_spool(twin)) as spool:
        poller = Poller(site, twin.now, speed=speed, earlier=saved_statuses(twin), on_capture=keep_capture)
        session = Session(twin, poller, Recorder(twin, spool), site)
        stop = threading.Event()

        def store() -> None:
            session.follow_site()
            session.recorder.store(stop)

        # Two threads, so that rows reach the disk even while a call to the database hangs.
        work = {"spooler": session.spool, "storer": store} if speed else {}
        threads = [
            threading.Thread(target=_repeat, args=(work[name], stop), name=name, daemon=True) for name in work
        ]
        twin.shared(Running).session = session
        try:
            for thread in threads:
                thread.start()
            yield session
        finally:
            twin.shared(Running).session = None
            stop.set()
            if threads:
                threads[0].join()
            # Setpoints are released before anything waits for the database.
            session.spool()
            session.recorder.take(poller.stop())
            for thread in threads:
                thread.join()
            with suppress(StoreUnavailableError):
                session.recorder.store()


def _repeat(work: Callable[[], None], stop: threading.Event) -> None:
    failing = False
    while not stop.wait(_TICK_S):
        try:
            work()
            failing = False
        except Exception as error:
            if not failing and not stop.is_set():
                log.warning("readings wait in the spool: %s", error, exc_info=not isinstance(error, JobError))
            failing = True


def _folder_name(name: str) -> str:
    """Readable, safe on any file system, and different for different names."""
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "x"
    return f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
