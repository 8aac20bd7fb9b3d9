"""A one-meter site with a battery, and three weeks of its readings."""

import numpy as np
import pandas as pd

from gridtwin.service.readings import store_readings

NOON = pd.Timestamp("2019-03-20 12:00Z").to_pydatetime()
INDEX = pd.date_range("2019-02-27", "2019-03-22", freq="h", tz="UTC", inclusive="left")
LOAD_KW = pd.Series(
    100 + 40 * np.isin(INDEX.hour, (13, 14)) + np.random.default_rng(0).normal(0, 1, len(INDEX)), INDEX
)
BATTERY = {"name": "battery", "rated_kw": 20, "capacity_kwh": 100, "wear_per_kwh": 0.01}
DEAR_AFTERNOON = {
    "price_per_kwh": 0.1,
    "periods": [{"name": "peak", "price_per_kwh": 0.3, "hours": [{"start": "13:00", "end": "18:00"}]}],
}


def document(points=(), **changes):
    source = {"kind": "push", "name": "meters", "points": [{"element": "load"}, *points]}
    site = {"step_minutes": 60, "loads": [{"name": "load"}], "batteries": [BATTERY], "tariff": DEAR_AFTERNOON}
    return site | {"sources": [source], "forecast": {"models": ["naive"]}} | changes


def a_twin(make_twin, points=(), readings=None, **changes):
    twin = make_twin(document(points, **changes), clock=INDEX[-1].to_pydatetime)
    store_readings(twin, {"load.power_kw": LOAD_KW} | (readings or {}))
    return twin
