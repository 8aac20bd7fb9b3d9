"""What the demo's buildings and PV arrays do: SimBench's year 2016, replayed so that today is live."""

from datetime import datetime
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from ...schemas.time import DAY, MINUTE, floor_time

STEP = 15 * MINUTE

_LOADS = {  # name: profile, the year's peak in kW
    "chemistry": ("G3-M", 520),
    "physics": ("G0-M", 340),
    "data-centre": ("G3-H", 260),
    "library": ("G4-M", 260),
    "lecture-halls": ("G1-A", 300),
    "administration": ("G1-B", 160),
    "engineering": ("G0-A", 440),
    "workshop": ("G1-C", 240),
    "halls-east": ("G2-A", 260),
    "halls-west": ("BL-H", 200),
    "refectory": ("G4-A", 170),
    "sports-centre": ("G6-A", 300),
    "greenhouse": ("G3-A", 150),
    "start-up-offices": ("G4-H", 50),
    "biotech-labs": ("G3-M", 45),
    "cold-store": ("G3-H", 45),
}
_STEADY_KW = {"start-up-offices": 15, "biotech-labs": 65, "cold-store": 105}
"""Added to the tenants' profiles, so that their transformer is busy at every hour and season."""
_PV = {"library-pv": ("PV3", 300), "engineering-pv": ("PV5", 400), "sports-pv": ("PV1", 350)}


def power_kw(times: pd.DatetimeIndex) -> pd.DataFrame:
    """Each load's and PV array's power at these times. Consumption is positive."""
    shares = _shares(times)
    loads = {
        name: _STEADY_KW.get(name, 0) + peak_kw * shares[profile]
        for name, (profile, peak_kw) in _LOADS.items()
    }
    return pd.DataFrame(
        loads | {name: -peak_kw * shares[profile] for name, (profile, peak_kw) in _PV.items()}
    )


def power_at(time: datetime) -> dict[str, float]:
    """The same at any moment, on a straight line between the middles of the quarter-hours."""
    earlier = floor_time(time - STEP / 2, STEP)
    share = (time - STEP / 2 - earlier) / STEP
    return {name: first + share * (second - first) for name, (first, second) in _two_steps(earlier).items()}


@lru_cache(maxsize=4)
def _two_steps(start: datetime) -> dict[str, list[float]]:
    frame = power_kw(pd.date_range(start, periods=2, freq=STEP))
    return {str(name): frame[name].tolist() for name in frame}


def carbon_kg_per_kwh(times: pd.DatetimeIndex) -> pd.Series:
    """A made-up intensity of the grid, which falls with wind and sun."""
    shares = _shares(times)
    return (0.52 - 0.24 * shares["WP4"] - 0.2 * shares["PV3"]).round(4)


@cache
def _year() -> pd.DataFrame:
    return pd.read_parquet(Path(__file__).with_name("profiles.parquet")) / 1000


def _shares(times: pd.DatetimeIndex) -> pd.DataFrame:
    """The rows for the same weekday and week of the year in 2016, so that weekends and seasons stay in place."""
    standard = times.tz_convert("Etc/GMT-1").tz_localize(None)  # the rows are evenly spaced from midnight CET
    calendar = standard.isocalendar()
    week, weekday = (calendar[part].to_numpy(int) - 1 for part in ("week", "day"))
    day = (3 + 7 * week + weekday) % 364  # week 1 of 2016 began on 4 January
    rows = day * (DAY // STEP) + np.asarray((standard - standard.normalize()) // STEP)
    return _year().iloc[rows].set_axis(times)
