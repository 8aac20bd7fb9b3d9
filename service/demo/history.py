"""The readings that the demo's meters would have given while it was not running."""

from datetime import datetime

import numpy as np
import pandas as pd

from ...model.flow import solve_flow
from ...schemas.site import Site
from ...schemas.time import DAY, MINUTE, floor_time
from ..history import latest
from ..readings import store_readings
from ..twin import Twin
from . import profiles

_HISTORY = 42 * DAY
_DETAIL = 2 * DAY
"""Voltages, reactive power and states reach back only this far, which keeps the first start short."""
_VOLTAGE_NOISE = 1e-4


def fill_history(twin: Twin, campus: Site) -> None:
    """Stores the campus's readings since the last stored one, with its batteries at rest."""
    end = floor_time(twin.now(), MINUTE)
    newest = (
        latest(twin, ["grid.power_kw"]).get("grid.power_kw")
        if "grid.power_kw" in twin.site.series()
        else None
    )
    start = floor_time(end - _HISTORY, profiles.STEP)
    if newest:
        start = max(start, newest.time + newest.interval)
    if start >= end:
        return
    edges = _edges(start, end)
    times, seconds = edges[:-1], np.diff(edges.astype("int64")) // 10**9
    values = _readings(campus, times, last_soc(twin, campus))
    declared = twin.site.series()
    frames = {}
    for name in values.keys() & declared.keys():
        frame = pd.DataFrame({"value": values[name], "interval_s": seconds}, times)
        frames[name] = frame if name.endswith("_kw") else frame[times >= pd.Timestamp(end - _DETAIL)]
    store_readings(twin, frames)


def publish_carbon(twin: Twin) -> None:
    """Stores the grid's carbon intensity up to two days ahead."""
    name, now = "site.carbon_kg_per_kwh", floor_time(twin.now(), profiles.STEP)
    if name in twin.site.series():
        times = pd.date_range(now - _HISTORY, now + 2 * DAY, freq=profiles.STEP, inclusive="left")
        store_readings(twin, {name: profiles.carbon_kg_per_kwh(times)}, interval=profiles.STEP)


def last_soc(twin: Twin, campus: Site) -> dict[str, float]:
    """Each battery's state of charge when the demo last ran."""
    found = latest(twin, [name for name in twin.site.series() if name.endswith(".soc")])
    return {
        battery.name: found[name].value if (name := f"{battery.name}.soc") in found else battery.initial_soc
        for battery in campus.batteries
    }


def _edges(start: datetime, end: datetime) -> pd.DatetimeIndex:
    """Whole quarter-hours, and minutes in the broken ones at either end, where polled minutes adjoin."""
    minutes = pd.date_range(start, end, freq=MINUTE)
    quarters = minutes.floor("15min")
    return minutes[
        (minutes == quarters)
        | (quarters < pd.Timestamp(start))
        | (quarters == floor_time(end, profiles.STEP))
    ]


def _readings(campus: Site, times: pd.DatetimeIndex, soc: dict[str, float]) -> dict[str, np.ndarray]:
    power = profiles.power_kw(times).round(1)
    flow = solve_flow(campus, power_kw={str(name): power[name].to_numpy() for name in power})
    noise = np.random.default_rng(round(times[0].timestamp()))
    values = {"grid.power_kw": flow.grid_kw, "grid.reactive_kvar": flow.grid_kvar}
    for column, name in enumerate(flow.injections):
        values[f"{name}.power_kw"] = flow.injection_kw[:, column]
        values[f"{name}.output_kw"] = 0 - flow.injection_kw[:, column]
        values[f"{name}.reactive_kvar"] = flow.injection_kvar[:, column]
    for element in (campus.grid, *campus.injections()):
        if bus := campus.bus(element.bus):
            v_pu = flow.v_pu[:, flow.node_buses.index(bus.name)] * noise.normal(1, _VOLTAGE_NOISE, len(times))
            values[f"{element.name}.voltage_v.a"] = v_pu * bus.kv * 1000 / np.sqrt(3)
    values = {name: series.round(3) for name, series in values.items()}
    values |= {f"{name}.soc": np.full(len(times), level) for name, level in soc.items()}
    return values | {
        f"{switch.name}.closed": np.full(len(times), float(switch.closed)) for switch in campus.switches
    }
