"""Ways in which other energy managers' plans have failed in the field."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridtwin.control.planner import program
from gridtwin.control.planner.cost import plan_costs
from gridtwin.control.planner.planner import make_plan
from gridtwin.control.planner.problem import DeviceStates

from .problems import BATTERY, LOSSLESS, a_problem, before, verify

DEMAND = {"demand_charges": [{"price_per_kw": 10}]}


@pytest.mark.parametrize(("day", "hours"), [("2019-03-31", 23), ("2019-10-27", 25)])
def test_a_plan_over_a_clock_change_keeps_to_local_hours(day, hours):
    dear = {"periods": [{"name": "dear", "price_per_kwh": 1, "hours": [{"start": "17:00", "end": "18:00"}]}]}
    site = {"timezone": "Europe/London", "batteries": [BATTERY | {"wear_per_kwh": 0.2}], "tariff": dear}
    start = pd.Timestamp(day, tz="Europe/London").tz_convert("UTC")
    plan = make_plan(a_problem([100] * hours, start=start, site=site))
    assert str(plan.index.tz) == "UTC"
    assert plan.index[plan.power_kw["battery"] < 0].tz_convert("Europe/London").hour.tolist() == [17]


def test_a_charge_below_the_floor_is_planned_from_and_recovered():
    site = {"batteries": [LOSSLESS | {"min_soc": 0.15}]}
    problem = a_problem(80, [0.5, 0.1, 0.1], site=site, states=DeviceStates({"battery": 14}))
    plan = make_plan(problem)
    verify(problem, plan)
    assert plan.power_kw["battery"].iloc[0] == pytest.approx(1)
    assert plan.status == "optimal"
    assert "least charge of 15%" in plan.reason


def test_a_charge_above_the_ceiling_comes_down():
    site = {"batteries": [LOSSLESS | {"max_soc": 0.9}]}
    plan = make_plan(a_problem(80, [0.1, 0.5], site=site, states=DeviceStates({"battery": 95})))
    assert plan.energy_kwh["battery"].iloc[0] == pytest.approx(90)


def test_an_unreachable_target_gives_the_best_effort_and_its_shortfall():
    site = {"batteries": [LOSSLESS | {"rated_kw": 10}]}
    plan = make_plan(a_problem([80] * 3, site=site, end_energy_kwh={"battery": 100}))
    assert plan.power_kw["battery"].tolist() == pytest.approx([10] * 3)
    (violation,) = plan.violations
    assert (plan.status, violation.kind, violation.amount) == ("violated", "end_energy", pytest.approx(20))


def test_a_plan_cut_short_by_the_deadline_says_so_and_is_still_physical(monkeypatch):
    run = program.Program._run
    monkeypatch.setattr(program.Program, "_run", lambda self, *a: run(self, *a) if a[-1] is None else None)
    problem = a_problem(80, [-0.5] * 12)
    plan = make_plan(problem)
    verify(problem, plan)
    assert plan.status == "deadline"
    assert "deadline" in plan.notes[0]


def test_no_plan_by_the_deadline_is_an_error_not_zeros(monkeypatch):
    monkeypatch.setattr(program.time, "monotonic", itertools.count(step=100).__next__)
    with pytest.raises(program.DeadlineError, match="deadline"):
        make_plan(a_problem([80] * 4))


def test_at_negative_prices_the_battery_never_burns_energy():
    problem = a_problem(80, [-0.5] * 6, states=DeviceStates({"battery": 100}))
    plan = make_plan(problem)
    verify(problem, plan)
    assert plan.power_kw["battery"].min() < -1


@pytest.mark.parametrize(("curtailable", "grid_kw"), [(True, [0, 10]), (False, [-90, -90])])
def test_pv_is_curtailed_when_exports_or_imports_are_priced_below_zero(curtailable, grid_kw):
    site = {
        "pv": [{"name": "pv", "rated_kw": 100, "curtailable": curtailable}],
        "tariff": {"export_price_per_kwh": -0.02},
    }
    assert make_plan(a_problem(10, [0.1, -0.1], others={"pv": -100}, site=site)).grid_kw == pytest.approx(
        grid_kw
    )


def test_import_and_export_never_run_together_when_exports_pay_more():
    site = {"batteries": [LOSSLESS], "tariff": {"export_price_per_kwh": 0.3}}
    problem = a_problem([10, 10], 0.1, site=site, end_energy_kwh={"battery": 50})
    plan = make_plan(problem)
    verify(problem, plan)
    assert sorted(plan.grid_kw) == pytest.approx([-40, 60])
    assert plan_costs(problem, plan)[0].total == pytest.approx(60 * 0.1 - 40 * 0.3)


def test_the_peak_so_far_is_not_shaved_again():
    site = {"batteries": [BATTERY | {"wear_per_kwh": 0.05}], "tariff": DEMAND}
    load = [60, 100, 60]
    assert make_plan(a_problem(load, site=site)).grid_kw.max() < 60
    assert make_plan(
        a_problem(load, site=site, past_grid_kw=before([90, 50]))
    ).grid_kw.max() == pytest.approx(90)
    assert make_plan(a_problem(load, site=site, past_grid_kw=before([120]))).grid_kw == pytest.approx(load)


def test_the_peak_so_far_can_be_entered_and_lapses_with_its_period():
    tariff = DEMAND | {"peaks": [{"date": "2019-03-02", "power_kw": 90}]}
    site = {"batteries": [BATTERY | {"wear_per_kwh": 0.05}], "tariff": tariff}
    plan = make_plan(
        a_problem(
            [100, 100],
            site=site,
            start=pd.Timestamp("2019-03-31 23:00Z"),
            states=DeviceStates({"battery": 100}),
        )
    )
    assert plan.grid_kw[0] == pytest.approx(90)
    assert plan.grid_kw[1] < 65


def test_the_peak_so_far_is_averaged_over_the_tariffs_window():
    site = {"batteries": [BATTERY | {"wear_per_kwh": 0.05}], "tariff": DEMAND}
    problem = a_problem([100] * 3, minutes=5, site=site, past_grid_kw=before([60, 150, 60], 5))
    assert make_plan(problem).grid_kw.mean() == pytest.approx(90)


def test_a_window_that_has_begun_counts_what_it_has_drawn():
    site = {"batteries": [BATTERY | {"wear_per_kwh": 0.05}], "tariff": DEMAND}
    start = pd.Timestamp("2019-03-05 00:10Z")
    past = before([90, 90, 90, 100, 110], 5, start)
    assert make_plan(
        a_problem([100], minutes=5, start=start, site=site, past_grid_kw=past)
    ).grid_kw == pytest.approx([60])


def test_the_battery_does_not_empty_as_the_horizon_ends():
    assert make_plan(a_problem([80] * 24)).energy_kwh["battery"].tolist() == pytest.approx([50] * 24)
    assert make_plan(a_problem(80, [0.3, 0.3, 0.1, 0.1])).energy_kwh["battery"].iloc[-1] > 90


@pytest.mark.parametrize("minutes", [15, 60])
def test_duals_are_prices_per_kwh_at_any_step_and_with_integers(minutes):
    engine = {"name": "engine", "rated_kw": 100, "dispatchable": True, "min_kw": 20, "cost_per_kwh": 0.25}
    site = {"generators": [engine], "grid": {"import_limit_kw": 100}}
    plan = make_plan(a_problem([50, 150], minutes=minutes, site=site))
    assert plan.marginal_price_per_kwh == pytest.approx([0.1, 0.25], abs=1e-4)
    (limit,) = plan.limits
    assert (limit.kind, limit.price) == ("import_limit", pytest.approx([0, 0.15], abs=1e-4))


@given(st.integers(0, 10_000), st.sampled_from([15, 60]), st.booleans(), st.floats(0, 1))
def test_any_plan_is_physical_and_no_dearer_than_no_control(seed, minutes, with_demand, soc):
    rng = np.random.default_rng(seed)
    battery = BATTERY | {"initial_soc": soc, "wear_per_kwh": rng.uniform(0, 0.03)}
    tariff = {"export_price_per_kwh": rng.uniform(-0.02, 0.12)} | (DEMAND if with_demand else {})
    past = before(rng.uniform(0, 90, 4), minutes)
    site = {"batteries": [battery], "tariff": tariff}
    problem = a_problem(
        rng.normal(40, 40, 8), rng.normal(0.1, 0.1, 8), minutes=minutes, site=site, past_grid_kw=past
    )
    plan = make_plan(problem, gap=0)
    verify(problem, plan)
    cost, idle = plan_costs(problem, plan)
    assert cost.total <= idle.total + 1e-6
