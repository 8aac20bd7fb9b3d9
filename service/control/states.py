"""The state of each steered device at the start of a plan: measured, or simulated from its setpoints."""

from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ...control.planner.problem import DeviceStates
from ...control.planner.realised import waiting_loads
from ...model.devices.battery import energy_after
from ...schemas.series import series_name
from ...schemas.site import Site
from ...schemas.time import DAY, HOUR, floor_time
from ...store import plans
from ..history import history, latest
from ..twin import Twin
from .record import Record

LOOK_BACK = DAY + 2 * HOUR
"""Holds a whole stay of a vehicle, even on the day when clocks go back."""
_SIMULATION_LAPSES = 2 * HOUR
"""After so long without a setpoint, a shadow battery starts again from its measured charge."""
Note = Callable[[str], None]


def battery_energy_kwh(twin: Twin, site: Site, at: datetime, note: Note = lambda _: None) -> dict[str, float]:
    """What each battery stores at the start of the step that holds `at`.

    A battery in shadow mode, or with no reading of its charge, follows its setpoints.
    """
    start, declared = floor_time(at, site.step), site.series()
    names = {battery.name: series_name(battery.name, "soc") for battery in site.batteries}
    readings = latest(twin, [name for name in names.values() if name in declared], known_at=at)
    with twin.db.transaction() as connection:
        last = plans.last_setpoints(connection, twin.site_id, list(names), start)
    energy = {}
    for battery in site.batteries:
        reading, setpoint = readings.get(names[battery.name]), last.get(battery.name)
        in_shadow = site.control.mode_of(battery.name) == "shadow"
        if setpoint is None or setpoint.start_energy_kwh is None:
            stored = None
        elif reading is None or (in_shadow and start - setpoint.until < _SIMULATION_LAPSES):
            held = min(setpoint.until, start) - setpoint.time
            stored = energy_after(battery, setpoint.start_energy_kwh, setpoint.power_kw, held)
        else:
            stored = None
        if stored is None:
            stored = (reading.value if reading else battery.initial_soc) * battery.capacity_kwh
            if reading and reading.stale:
                note(f'The charge of "{battery.name}" was last read {reading.age / HOUR:.1f} hours ago.')
            elif reading is None and names[battery.name] in declared:
                note(f'The charge of "{battery.name}" has not been read. Its initial_soc stands in.')
        energy[battery.name] = min(max(stored, 0.0), battery.capacity_kwh)
    return energy


def device_states(record: Record, note: Note) -> DeviceStates:
    """The states at the end of `record`, which reaches at least `LOOK_BACK` into the past."""
    twin, site = record.twin, record.site
    recent = record.since(record.end - LOOK_BACK)
    loads = {load.name for load in site.loads} - {job.load for job in site.control.shiftable}
    running = {g.name: _run_time(record, g.name, g.rated_kw) for g in site.generators if g.dispatchable}
    return DeviceStates(
        energy_kwh=battery_energy_kwh(twin, site, record.known_at, note),
        running={name: time for name, time in running.items() if time},
        recent_kw={
            name: pd.Series(record.steered_kw[name][recent], record.index[recent])
            for name in waiting_loads(site)
        },
        last_kw={name: float(np.nan_to_num(values[-1])) for name, values in record.steered_kw.items()},
        zone_c=zone_temperatures_c(twin, site, record.known_at),
        shed=frozenset(
            each.element
            for each in (record.setpoints if site.grid.breaker else ())
            if each.until >= record.end and each.element in loads and not each.power_kw and each.idle_kw
        ),
    )


def _run_time(record: Record, generator: str, rated_kw: float) -> timedelta:
    stopped = np.flatnonzero(~(record.steered_kw[generator][::-1] < -0.005 * rated_kw))
    return int(stopped[0] if stopped.size else len(record.index)) * record.site.step


def zone_temperatures_c(twin: Twin, site: Site, at: datetime) -> dict[str, tuple[float, float]]:
    """Each steered zone's air, as last read, and its mass, which trails the air of the last two days."""
    declared, steered = site.series(), {comfort.zone for comfort in site.control.comfort}
    names = {series_name(zone.name, "temperature_c"): zone for zone in site.zones if zone.name in steered}
    if not (names := {name: zone for name, zone in names.items() if name in declared}):
        return {}
    end = floor_time(at, site.step)
    past = history(twin, names, end - 2 * DAY, end, every=site.step, known_at=at)
    result = {}
    for name, reading in latest(twin, names, known_at=at).items():
        if (model := names[name].model) and not reading.stale:
            lag = np.exp(-site.step / HOUR * model.coupling_kw_per_k / model.mass_kwh_per_k)
            air = past[name].dropna().to_numpy(float)
            mass = float(air.mean()) if air.size else reading.value
            for value in air:
                mass = float(lag * mass + (1 - lag) * value)
            result[names[name].name] = (
                reading.value,
                mass + model.internal_gain_kw / 2 / model.coupling_kw_per_k,
            )
    return result
