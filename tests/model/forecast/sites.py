"""A made-up site whose loads follow the clock, the week and the temperature."""

import numpy as np
import pandas as pd

from gridtwin.model.forecast.pv import modelled_output_kw
from gridtwin.schemas.assets import PV
from gridtwin.schemas.site import Location
from gridtwin.schemas.validation import parse_site

ZONE = "Europe/London"
PLACE = {"latitude": 52.2, "longitude": 0.1}
TEMPERATURE, IRRADIANCE = "site.temperature_c", "site.irradiance_w_per_m2"
WEATHER = [{"quantity": "temperature_c"}, {"quantity": "irradiance_w_per_m2"}]
DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)
START = pd.Timestamp("2025-05-01", tz="UTC")


def document(loads=("a",), *, weather_ahead=None, points=(), sources=(), **fields):
    meters = {"kind": "push", "name": "meters", "points": [*({"element": name} for name in loads), *points]}
    weather = {"kind": "push", "name": "weather", "points": WEATHER, "known_ahead_hours": weather_ahead}
    return {
        "format_version": 1,
        "name": "test",
        "timezone": ZONE,
        "step_minutes": 60,
        "location": PLACE,
        "loads": [{"name": name} for name in loads],
        "sources": [meters, weather, *sources],
    } | fields


def a_site(*arguments, **fields):
    return parse_site(document(*arguments, **fields))


def wandering(rng, steps, keep):
    """Unit-variance noise in which each step keeps `keep` of the one before."""
    values = rng.standard_normal(steps)
    for t in range(1, steps):
        values[t] = keep * values[t - 1] + (1 - keep**2) ** 0.5 * values[t]
    return values


def a_history(loads=("a",), days=70, minutes=60, seed=0, start=START):
    rng = np.random.default_rng(seed)
    index = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min")
    local = index.tz_convert(ZONE)
    hour, steps = np.asarray(local.hour + local.minute / 60), len(index)

    def noise(hours):
        return wandering(rng, steps, np.exp(-minutes / 60 / hours))

    temperature = 16 + 5 * np.sin((hour - 9) * np.pi / 12) + 4 * noise(36)
    sun = (
        np.maximum(750 * np.sin((hour - 6) * np.pi / 14), 0)
        * (hour > 6)
        * np.clip(0.6 + 0.3 * noise(10), 0.1, 1)
    )
    busy = (local.weekday < 5) * np.exp(-(((hour - 13) / 4) ** 4))
    columns = {TEMPERATURE: temperature, IRRADIANCE: sun}
    for size, name in enumerate(loads, 1):
        columns[f"{name}.power_kw"] = size * (
            40 + 50 * busy + 3 * np.maximum(temperature - 14, 0) + 2 * noise(3)
        )
    return pd.DataFrame(columns, index)


def array_output(history, **fields):
    return modelled_output_kw(PV(name="roof", **fields), Location(**PLACE), history, history.index)
