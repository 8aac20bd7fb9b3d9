"""Each steered device as an operator sees it: its mode, what it was told, and what it does."""

from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from ...schemas.control import Mode, Steering
from ...schemas.devices import write_targets
from ...schemas.metering import power_terms
from ...schemas.time import DAY, floor_time
from ...store.safety import Override
from ..alarms import list_alarms
from ..control.plans import setpoints
from ..history import injections_kw, latest
from ..twin import Twin
from .observing import fresh_values
from .operating import overrides_in_force
from .orders import Handover, LoopStatus


@dataclass(frozen=True)
class SteeredDevice:
    """One device. Power is positive where it is consumed."""

    element: str
    mode: Mode
    steered_by: Steering | None
    can_be_written: bool
    planned_kw: float | None
    told_kw: float | None
    """What the fast loop last wrote. Only the controlling process knows."""
    measured_kw: float | None
    soc: float | None
    override: Override | None
    safe_state: str | None
    """Why it has been handed back, if it has."""
    limited: str | None
    """Why the checker cut its setpoint back, if it did."""


@dataclass(frozen=True)
class ControlStatus:
    """The state of control."""

    stop: Override | None
    """Set while all control is stopped."""
    loop_time: datetime | None
    """When this process's fast loop last went round."""
    devices: list[SteeredDevice]


def control_status(twin: Twin) -> ControlStatus:
    """Every battery, and every other device that has a setpoint, a mode of its own or an override."""
    site, now = twin.site, twin.now()
    overrides = {override.element: override for override in overrides_in_force(twin)}
    planned = {s.element: s.power_kw for s in setpoints(twin, now - 2 * site.step, now + site.step)}
    loop = twin.shared(Handover).status
    alarmed = {alarm.element: alarm.message for alarm in list_alarms(twin) if alarm.key.startswith("safe:")}
    last = loop or LoopStatus(
        now, {name: text.partition("safe state: ")[2].rstrip(".") for name, text in alarmed.items() if name}
    )
    names = [
        *(battery.name for battery in site.batteries),
        *planned,
        *(device.element for device in site.control.devices),
    ]
    names = list(dict.fromkeys([*names, *filter(None, overrides)]))
    declared = site.series()
    terms = power_terms(site, declared)
    wanted = [
        series for name in names for series in (*terms.get(name, ()), f"{name}.soc") if series in declared
    ]
    values = {
        name: reading.value
        for name, reading in latest(twin, wanted, known_at=now).items()
        if not reading.stale
    }
    values |= {
        name: value
        for name, value in fresh_values(twin, site, now).items()
        if name in declared and not declared[name].point.counter
    }
    writable = {name for name, _ in write_targets(site)}
    devices = [
        SteeredDevice(
            name,
            site.control.mode_of(name),
            site.control.steering_of(name),
            name in writable,
            planned.get(name),
            last.power_kw.get(name),
            sum(values[s] * k for s, k in terms[name].items())
            if name in terms and terms[name].keys() <= values.keys()
            else None,
            values.get(f"{name}.soc"),
            overrides.get(name),
            last.safe.get(name),
            last.limited.get(name),
        )
        for name in names
    ]
    return ControlStatus(overrides.get(None), loop and loop.time, devices)


def planned_against_actual(twin: Twin, element: str) -> pd.DataFrame:
    """A device's `planned` and `actual` kW over the last two days. `actual` is NaN if it has no meter."""
    site, now = twin.site, twin.now()
    end = floor_time(now, site.step) + site.step
    power = injections_kw(twin, site, end - 2 * DAY, end, known_at=now)
    planned = {s.time: s.power_kw for s in setpoints(twin, end - 2 * DAY, end) if s.element == element}
    table = pd.DataFrame({"planned": [planned.get(time) for time in power.index]}, power.index, dtype=float)
    return table.assign(actual=power[element] if element in power.attrs["measured"] else float("nan"))
