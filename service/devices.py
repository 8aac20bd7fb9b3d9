"""Live devices for the rest of the service: their latest values and health, and writes to them."""

import asyncio
from contextlib import closing
from dataclasses import replace
from datetime import datetime, timedelta

from ..ingest.devices.findings import Findings
from ..ingest.devices.modbus.probe import FIRST_LOOK
from ..ingest.devices.probe import ProbeOptions, probe
from ..schemas.devices import DeviceSource, polled_sources
from ..schemas.errors import JobError, NotFoundError, did_you_mean
from ..schemas.polling import ControlQuantity
from .polling.poller import Poller
from .polling.recorder import Recorder
from .polling.session import Running, open_spool, saved_statuses
from .polling.status import DeviceStatus, LiveValue, Written
from .twin import Twin

_PRESENT = timedelta(minutes=1)
_MOST_PIECES = 30


def is_polling(twin: Twin) -> bool:
    """Whether this process polls the site. A standby does not."""
    return twin.shared(Running).session is not None


def spool_backlog(twin: Twin) -> int:
    """The bytes of readings that wait for the database in this process's spool."""
    session = twin.shared(Running).session
    return session.recorder.spool.size if session else 0


def live_values(twin: Twin, source: str | None = None) -> dict[str, LiveValue]:
    """The latest poll of each series, by name, without the database. Empty where this process is not polling.

    A value stays when its device fails, so always judge it by `age(twin.now())`.
    """
    session = twin.shared(Running).session
    return session.poller.latest(source) if session else {}


def device_statuses(twin: Twin) -> list[DeviceStatus]:
    """The health of each polled source: from this process's poller, or else as a poller last stored it."""
    if session := twin.shared(Running).session:
        return session.poller.statuses()
    saved = {status.source: status for status in saved_statuses(twin)}
    return [
        saved.get(source.name) or DeviceStatus(source.name, "waiting") for source in polled_sources(twin.site)
    ]


def write_setpoint(
    twin: Twin, element: str, quantity: ControlQuantity, value: float, *, hold: timedelta
) -> Written:
    """Writes one setpoint, within the element's ratings, and reads it back.

    It lasts for `hold`: that goes into the device's revert timer, the heartbeat runs until then, and the
    poller then releases it. A write that is not confirmed raises DeviceError, and the setpoint is released.
    This neither checks the control mode nor audits, and it works while the database is down.
    """
    return _poller(twin).write(element, quantity, value, hold)


def release_setpoint(twin: Twin, element: str, quantity: ControlQuantity) -> None:
    """Hands a setpoint back to its device. If that raises DeviceError, the poller goes on trying."""
    _poller(twin).release(element, quantity)


def setpoints_in_force(twin: Twin) -> list[Written]:
    """What this process has written and not yet released."""
    session = twin.shared(Running).session
    return session.poller.setpoints() if session else []


def probe_source(twin: Twin, name: str) -> Findings:
    """What the device of a declared source offers. For a register map, the registers around its first point."""
    site = twin.site
    sources = {source.name: source for source in polled_sources(site)}
    if name not in sources:
        raise NotFoundError(f'No polled source is called "{name}".{did_you_mean(name, sources)}')
    source = sources[name]
    options = ProbeOptions(nominal_hz=site.frequency_hz, timezone=site.timezone)
    if source.kind == "modbus":
        first = (*source.points, *source.controls)[0]
        options = replace(options, table=first.table, register=max(first.address - 2, 0), count=FIRST_LOOK)
    asking = probe(source, twin.now(), options)
    # On the poller's thread it takes its turn on a serial line, which cannot be opened twice.
    session = twin.shared(Running).session
    return session.poller.run(asking) if session else asyncio.run(asking)


def catch_up(twin: Twin, at: datetime) -> list[str]:
    """Brings the store up to date with the live sources before a cycle, and returns what is wrong with them.

    With no poller running, and only for a cycle of the present, the sources that keep records of their own
    are asked once. Present values are not: one poll does not stand for an interval.
    """
    if session := twin.shared(Running).session:
        session.flush()
        return _faults(session.poller.statuses())
    site = twin.site
    sources = [source for source in polled_sources(site) if _keeps_records(source)]
    if not sources or abs(twin.now() - at) > _PRESENT:
        return []
    try:
        spool = open_spool(twin)
    except JobError:  # Another process is polling, and stores what it reads.
        return []
    with closing(spool):
        only_those = site.model_copy(update={"sources": sources})
        saved = {status.source: status for status in saved_statuses(twin)}
        poller = Poller(only_those, lambda: at, speed=0, earlier=saved.values())
        try:
            behind = None
            for _ in range(_MOST_PIECES):  # A long gap comes in pieces.
                poller.poll_now(behind)
                behind = {
                    s.source for s in poller.statuses() if s.state == "ok" and (s.complete_until or at) < at
                }
                if not behind:
                    break
            rows, statuses = poller.take_rows()
        finally:
            poller.stop()
        recorder = Recorder(twin, spool)
        recorder.take(rows, list((saved | {status.source: status for status in statuses}).values()))
        recorder.store()
    return _faults(statuses)


def _keeps_records(source: DeviceSource) -> bool:
    if source.kind == "bacnet":
        return any(point.object.startswith("trend-log") for point in source.points)
    return source.kind in ("egauge", "obix", "http", "open_meteo")


def _faults(statuses: list[DeviceStatus]) -> list[str]:
    return [
        f'source "{s.source}" is {s.state}: {s.error}.' for s in statuses if s.state in ("down", "frozen")
    ]


def _poller(twin: Twin) -> Poller:
    session = twin.shared(Running).session
    if session is None:
        raise JobError("This process is not polling the site, so it cannot write to its devices.")
    return session.poller
