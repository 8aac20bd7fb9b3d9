"""What an operator can do to control: change a mode, override a device, and stop everything."""

from datetime import datetime, timedelta

from ...control.safety.checker import rating_fault
from ...schemas.control import DeviceControl, Mode
from ...schemas.devices import write_targets
from ...schemas.errors import ConflictError, InputError, NotFoundError, did_you_mean
from ...schemas.time import HOUR, MINUTE
from ...store import safety
from ...store.safety import Override, Write
from ..twin import Twin
from .orders import Handover

LONGEST_OVERRIDE = 24 * HOUR


def overrides_in_force(twin: Twin, at: datetime | None = None) -> list[Override]:
    """The overrides now, or at a past time. One with no element is the stop of all control."""
    with twin.db.transaction() as connection:
        return safety.overrides(connection, twin.site_id, at or twin.now(), present=at is None)


def override(
    twin: Twin, element: str, power_kw: float, duration: timedelta, author: str, note: str = ""
) -> Override:
    """Holds a device at a power for a time, in place of its plan. The checker still has the last word."""
    site, now = twin.site, twin.now()
    units = {unit.name: unit for unit in site.injections()}
    if element not in units:
        raise NotFoundError(f'The site has no device "{element}".{did_you_mean(element, units)}')
    if site.control.mode_of(element) == "off":
        raise ConflictError(f'"{element}" is off. Put it in shadow or automatic mode first.')
    if fault := rating_fault(units[element], power_kw):
        raise InputError(f'"{element}": {fault}. Positive power is consumption.')
    if not MINUTE <= duration <= LONGEST_OVERRIDE:
        raise InputError("An override lasts from 1 minute to 24 hours.")
    started = Override(element, power_kw, author, note, now, now + duration)
    with twin.db.transaction() as connection:
        if any(other.element is None for other in overrides_in_force(twin)):
            raise ConflictError("All control is stopped. Resume it first.")
        safety.add_override(connection, twin.site_id, started)
        twin.audit(
            author, "control.override", element=element, power_kw=power_kw, until=started.until, note=note
        )
    _act_now(twin)
    return started


def end_override(twin: Twin, element: str, author: str) -> None:
    """Gives a device back to its plan."""
    with twin.db.transaction() as connection:
        if not element.isprintable() or not safety.end_override(
            connection, twin.site_id, element, twin.now()
        ):
            raise NotFoundError(f'"{element}" is not overridden.')
        twin.audit(author, "control.end_override", element=element)
    _act_now(twin)


def stop_all(twin: Twin, author: str, note: str = "") -> Override:
    """Hands every device back and ends every override. It lasts, through restarts too, until `resume`."""
    stop = Override(None, None, author, note, twin.now(), None)
    with twin.db.transaction() as connection:
        for other in overrides_in_force(twin):
            safety.end_override(connection, twin.site_id, other.element, stop.start)
        safety.add_override(connection, twin.site_id, stop)
        twin.audit(author, "control.stop", note=note)
        twin.raise_alarm(
            "control:stopped", f"{author} stopped all control. {note}".strip(), severity="critical"
        )
    _act_now(twin)
    return stop


def resume(twin: Twin, author: str) -> None:
    """Ends the stop, if there is one."""
    with twin.db.transaction() as connection:
        if safety.end_override(connection, twin.site_id, None, twin.now()):
            twin.audit(author, "control.resume")
        twin.clear_alarm("control:stopped")
    _act_now(twin)


def set_mode(twin: Twin, element: str, mode: Mode, author: str) -> int:
    """Changes a device's mode, as a new revision of the site, whose checks may refuse it. Returns the revision."""
    base = twin.revision_at()
    site = twin.site_revision(base)
    old = next((device for device in site.control.devices if device.element == element), None)
    new = DeviceControl(element=element, mode=mode) if old is None else old.model_copy(update={"mode": mode})
    devices = [new if device is old else device for device in site.control.devices] + [new] * (old is None)
    if mode == "automatic" and all(name != element for name, _ in write_targets(site)):
        raise InputError(f'"{element}" cannot be automatic: no source has it among its "controls".')
    revised = site.model_copy(update={"control": site.control.model_copy(update={"devices": devices})})
    revision = twin.revise(revised, base=base, author=author, note=f'Set "{element}" to {mode}')
    twin.shared(Handover).replan.set()
    _act_now(twin)
    return revision


def recent_writes(twin: Twin, limit: int, before: datetime | None = None) -> list[Write]:
    """The latest writes to devices, newest first."""
    with twin.db.transaction() as connection:
        return safety.writes(connection, twin.site_id, limit, before)


def _act_now(twin: Twin) -> None:
    """In the controlling process this acts at once. Any other's change is found in the next round."""
    twin.shared(Handover).wake.set()
