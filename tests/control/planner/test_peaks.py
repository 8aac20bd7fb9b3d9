import numpy as np
import pytest

from gridtwin.control.planner.following import follow_meter
from gridtwin.control.planner.planner import make_plan
from gridtwin.control.planner.problem import DeviceStates

from .problems import BATTERY, a_problem, before

SITE = {"batteries": [BATTERY], "tariff": {"demand_charges": [{"price_per_kw": 15}]}}
FULL = DeviceStates({"battery": 100})


def near_the_peak(upside_kw, **control):
    """A dear hour tempts the battery, just before the load comes close to the month's peak."""
    site = SITE | {"control": control}
    upside = np.array([0, upside_kw, upside_kw, upside_kw])
    return a_problem(
        [60, 99, 99, 99],
        [0.3, 0.1, 0.1, 0.1],
        site=site,
        states=FULL,
        past_grid_kw=before([100]),
        upside_kw=upside,
    )


def test_an_uncertain_forecast_keeps_energy_for_the_peak():
    assert make_plan(near_the_peak(0)).power_kw["battery"].iloc[0] == pytest.approx(-50)
    # Three hours at 29 kW above the peak would take 87 of the 95 kWh that it can give.
    assert make_plan(near_the_peak(30)).power_kw["battery"].iloc[0] == pytest.approx(-8)
    assert make_plan(near_the_peak(30, peak_caution=0)).power_kw["battery"].iloc[0] == pytest.approx(-50)


def test_the_reason_names_the_peak_and_its_risk():
    problem = a_problem([130, 50], site=SITE, past_grid_kw=before([100]))
    assert make_plan(problem).reason == '"battery" discharges at 30 kW to hold the demand peak at 100 kW.'
    empty = DeviceStates({"battery": 0})
    problem = a_problem(
        [50, 99], [0.3, 0.1], site=SITE, states=empty, past_grid_kw=before([100]), upside_kw=np.array([0, 20])
    )
    assert "guard the demand peak" in make_plan(problem).reason


def test_a_quiet_day_is_shaved_less_when_busier_ones_are_to_come():
    site = {
        "batteries": [BATTERY | {"wear_per_kwh": 0.5}],
        "tariff": {"demand_charges": [{"price_per_kw": 2}]},
    }
    quiet = [40, 60, 40]
    assert make_plan(a_problem(quiet, site=site)).grid_kw.max() < 45
    assert make_plan(
        a_problem(quiet, site=site, recent_net_kw=before([200] * 24 * 28))
    ).grid_kw.max() == pytest.approx(60)


def test_between_plans_the_battery_holds_a_peak_and_lets_other_errors_through():
    def answer(load, meter_kw):
        problem = a_problem(load, site=SITE, states=FULL, past_grid_kw=before([100]))
        plan = make_plan(problem)
        planned = {"battery": plan.power_kw["battery"].iloc[0]}
        return follow_meter(problem, plan, {"battery": 100}, planned, meter_kw)["battery"]

    assert [answer([120], meter) for meter in (90, 110, 200)] == pytest.approx([-10, -30, -50])
    assert [answer([80], meter) for meter in (70, 95, 110)] == pytest.approx([0, 0, -10])


def test_a_load_that_runs_high_is_not_held_to_a_level_that_would_drain_the_battery():
    problem = a_problem(
        [120] * 5, site=SITE, states=FULL, upside_kw=np.full(5, 20.0), past_grid_kw=before([50])
    )
    plan = make_plan(problem)
    planned = {"battery": plan.power_kw["battery"].iloc[0]}
    assert planned == pytest.approx({"battery": -19})
    assert follow_meter(problem, plan, {"battery": 100}, planned, plan.grid_kw[0] + 20) == pytest.approx(
        planned
    )
