"""Small planning problems, and a check of a plan that shares no code with the planner."""

from datetime import timedelta

import numpy as np
import pandas as pd

from gridtwin.control.planner.problem import Problem
from gridtwin.schemas.validation import parse_site

BATTERY = {"name": "battery", "rated_kw": 50, "capacity_kwh": 100, "min_soc": 0}
LOSSLESS = BATTERY | {"charge_efficiency": 1, "discharge_efficiency": 1}
START = pd.Timestamp("2019-03-05", tz="UTC")  # a Tuesday


def a_site(**fields):
    return parse_site(
        {"format_version": 1, "name": "test", "timezone": "UTC", "loads": [{"name": "load"}]} | fields
    )


def a_problem(load, prices=0.1, *, minutes=60, start=START, others=None, series=None, site=None, **inputs):
    """`prices` are the import prices, on top of the site's tariff."""
    step, site = timedelta(minutes=minutes), dict(site or {"batteries": [BATTERY]})
    steps = max(np.size(load), np.size(prices))
    index = pd.date_range(start, periods=steps, freq=step)
    site["tariff"] = site.get("tariff", {}) | {"dynamic_price": {}}
    site["sources"] = [{"kind": "push", "name": "prices", "points": [{"quantity": "price_per_kwh"}]}]
    expected = pd.DataFrame({"load": load} | (others or {}), index, dtype=float)
    known = pd.DataFrame({"site.price_per_kwh": prices} | (series or {}), index, dtype=float)
    return Problem(a_site(**site), step, expected, known, **inputs)


def before(values, minutes=60, start=START):
    """A series that ends where a plan starts."""
    index = pd.date_range(end=start, periods=len(values) + 1, freq=timedelta(minutes=minutes))[:-1]
    return pd.Series(values, index, float)


def verify(problem, plan):
    """Asserts that the plan obeys the batteries' physics and ratings, and that its power adds up."""
    hours = problem.step.total_seconds() / 3600
    for battery in problem.site.batteries:
        power = plan.power_kw[battery.name].to_numpy()
        start = problem.states.energy_kwh.get(battery.name, battery.initial_soc * battery.capacity_kwh)
        gain = np.where(power > 0, power * battery.charge_efficiency, power / battery.discharge_efficiency)
        energy = start + np.cumsum(gain) * hours
        np.testing.assert_allclose(energy, plan.energy_kwh[battery.name], atol=1e-3)
        assert np.abs(power).max() <= battery.rated_kw + 1e-5
        assert energy.min() >= min(start, battery.min_soc * battery.capacity_kwh) - 1e-3
        assert energy.max() <= max(start, battery.max_soc * battery.capacity_kwh) + 1e-3
    if not problem.site.buses:
        np.testing.assert_allclose(plan.injections_kw.sum(axis=1), plan.grid_kw, atol=1e-3)
