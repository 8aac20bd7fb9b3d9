"""A small site with a tie between two feeders, and readings of it."""

from datetime import UTC, datetime, timedelta

import pandas as pd

from gridtwin.service.cycle import state as stage
from gridtwin.service.cycle.context import Cycle
from gridtwin.service.readings import store_readings

NOON = datetime(2025, 6, 2, 12, tzinfo=UTC)
STEP = timedelta(minutes=15)


def cable(name, to_bus, ohms):
    return {
        "name": name,
        "from_bus": "main",
        "to_bus": to_bus,
        "length_km": 1,
        "r_ohm_per_km": ohms,
        "x_ohm_per_km": 0,
    }


def site(*points, **more):
    """Each point is a series' name, as `hall.power_kw` or `east.voltage_v.a`."""
    fields = [dict(zip(("element", "quantity", "phase"), name.split("."), strict=False)) for name in points]
    return {
        "grid": {"bus": "main"},
        "buses": [{"name": name, "kv": 0.4} for name in ("main", "east", "west")],
        "lines": [cable("east cable", "east", 0.05), cable("west cable", "west", 0.1)],
        "switches": [{"name": "tie", "from_bus": "east", "to_bus": "west", "closed": False}],
        "loads": [
            {"name": "hall", "bus": "east", "power_factor": 1},
            {"name": "shed", "bus": "west", "power_factor": 1},
        ],
        "sources": [{"kind": "push", "name": "meters", "points": fields}],
    } | more


def far_end(load_kw, ohms, source_pu=1.0):
    """The per-unit voltage at a load behind a resistance, and the power sent, from V (V0 - V) = P R."""
    v_pu = (source_pu + (source_pu**2 - load_kw * ohms / 40) ** 0.5) / 2
    return v_pu, load_kw * source_pu / v_pu


def record(twin, values, end=NOON, interval=STEP):
    index = pd.DatetimeIndex([end - interval])
    store_readings(
        twin, {name: pd.Series([float(v)], index) for name, v in values.items()}, interval=interval
    )


def cycle(twin, at=NOON, live=False):
    result = Cycle(twin, twin.site_at(at), at, live=live)
    stage.run(result)
    return result
