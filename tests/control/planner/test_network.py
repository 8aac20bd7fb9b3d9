"""Plans on networks, judged by OpenDSS and by hand."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from opendssdirect import dss

from gridtwin.control.planner.cost import plan_costs
from gridtwin.control.planner.planner import make_plan
from gridtwin.control.planner.problem import Problem
from gridtwin.model.importers import import_network
from gridtwin.schemas.validation import parse_site, to_document

from .problems import BATTERY, START, a_problem, verify

TAPS = {"reg1a": 7, "reg2a": -1, "reg3a": 0, "reg3c": -1, "reg4a": 8, "reg4b": 1, "reg4c": 5}
STORES = {"store65": ("65", "abc", 600), "store114": ("114", "a", 150), "store85": ("85", "c", 150)}
SHAPE = np.array([0.7, 0.7, 0.75, 0.9, 1.1, 1.3, 1.45, 1.45, 1.3, 1.1, 0.9, 0.75])
PRICE = np.array([0.2, 0.2, 0.25, 0.3, 0.2, 0.1, 0.05, 0.05, 0.1, 0.3, 0.3, 0.2])
"""Energy is cheapest when the feeder is fullest."""


def stressed_feeder(shared, *, limits, reactive=False):
    network = to_document(
        import_network(shared / "data/networks/123Bus/IEEE123Master.dss", taps=TAPS).network
    )
    for bus in network["buses"]:
        bus |= {"min_v_pu": 0.95 if limits else 0.5, "max_v_pu": 1.1}
    for branch in (*network["lines"], *network["switches"]):
        branch.pop("rated_a", None)
    for load in network["loads"]:
        load["power_factor"] = float(np.cos(np.arctan2(load["reactive_kvar"], load["power_kw"])))
    batteries = [
        {"name": name, "bus": bus, "phases": phases, "rated_kw": kw, "capacity_kwh": 4 * kw}
        | ({"rated_kva": 1.1 * kw} if reactive else {})
        for name, (bus, phases, kw) in STORES.items()
    ]
    hours = [{"start": f"{hour:02}:00", "end": f"{hour + 1:02}:00"} for hour in range(len(PRICE))]
    periods = [{"name": f"{n}", "price_per_kwh": PRICE[n], "hours": [hour]} for n, hour in enumerate(hours)]
    heading = {"format_version": 1, "name": "ieee123", "timezone": "UTC", "tariff": {"periods": periods}}
    site = parse_site(network | heading | {"batteries": batteries, "control": {"max_loading_pct": 200}})
    index = pd.date_range(START, periods=len(SHAPE), freq="h")
    return Problem(
        site, timedelta(hours=1), pd.DataFrame({x.name: x.power_kw * SHAPE for x in site.loads}, index)
    )


def lowest_by_opendss(shared, plan):
    engine = dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine(f'redirect "{shared / "data/networks/123Bus/IEEE123Master.dss"}"')
    engine("set controlmode=off tolerance=1e-8 maxiterations=100")
    for name, tap in TAPS.items():
        engine(f"edit transformer.{name} wdg=2 tap={1 + 0.00625 * tap}")
    for name, (bus, phases, _) in STORES.items():
        where = (
            f"{bus} phases=3 kv=4.16"
            if len(phases) == 3
            else f"{bus}.{'abc'.index(phases) + 1} phases=1 kv=2.4018"
        )
        engine(f"new load.{name} bus1={where} model=1 vminpu=0.5 vmaxpu=1.5 status=fixed kw=0 kvar=0")
    lowest = []
    for step, scale in enumerate(SHAPE):
        for name in STORES:
            kvar = plan.reactive_kvar[name].iloc[step] if name in plan.reactive_kvar else 0
            engine(f"edit load.{name} kw={plan.power_kw[name].iloc[step]} kvar={kvar}")
        engine(f"set loadmult={scale}\nsolve")
        assert engine.Solution.Converged()
        lowest.append(min(engine.Circuit.AllBusMagPu()))
    return np.array(lowest)


def test_on_ieee_123_a_price_only_plan_breaks_the_voltage_limit(shared):
    assert lowest_by_opendss(shared, make_plan(stressed_feeder(shared, limits=False))).min() < 0.93


@pytest.mark.parametrize("reactive", [False, True])
def test_on_ieee_123_our_plan_holds_every_phase(shared, reactive):
    problem = stressed_feeder(shared, limits=True, reactive=reactive)
    plan = make_plan(problem)
    verify(problem, plan)
    assert plan.status == "optimal"
    lowest = lowest_by_opendss(shared, plan).min()
    assert lowest == pytest.approx(0.952, abs=2e-4)
    assert all("." in limit.element for limit in plan.limits if limit.kind == "min_voltage")


def feeder(rated_a=None, **changes):
    """A kilometre of cable: 0.1 ohm a phase at 400 V."""
    cable = {
        "name": "cable",
        "from_bus": "head",
        "to_bus": "end",
        "length_km": 1,
        "r_ohm_per_km": 0.1,
        "x_ohm_per_km": 0.02,
    }
    return {
        "grid": {"bus": "head"},
        "buses": [{"name": "head", "kv": 0.4}, {"name": "end", "kv": 0.4}],
        "lines": [cable | {"rated_a": rated_a}],
        "loads": [{"name": "load", "bus": "end", "power_factor": 1}],
        "batteries": [BATTERY | {"bus": "end", "wear_per_kwh": 0.02}],
        "control": {"voltage_margin_pu": 0},
    } | changes


def test_charging_stops_at_the_voltage_limit():
    plan = make_plan(a_problem([60, 60], [0.1, 0.3], site=feeder()))
    # At 0.95 pu the cable delivers 0.95 x 0.05 x 400^2 / 0.1 = 76 kW, a little less for its reactance.
    assert 60 + plan.power_kw["battery"].iloc[0] == pytest.approx(76, abs=0.3)
    assert [(limit.kind, limit.element) for limit in plan.limits] == [("min_voltage", "end")]


def test_a_limits_dual_is_what_easing_it_saves():
    def cost_and_dual(min_v_pu):
        site = feeder(buses=[{"name": "head", "kv": 0.4}, {"name": "end", "kv": 0.4, "min_v_pu": min_v_pu}])
        problem = a_problem([60, 60], [0.1, 0.3], site=site, end_energy_kwh={"battery": 50})
        plan = make_plan(problem)
        return plan_costs(problem, plan)[0].total, plan.limits[0].price[0]

    (tight, dual), (eased, _) = cost_and_dual(0.957), cost_and_dual(0.956)
    assert dual == pytest.approx((tight - eased) / 0.001, rel=0.02)


def test_a_line_is_kept_within_its_rating_and_the_reason_says_so():
    plan = make_plan(a_problem([70, 20], site=feeder(rated_a=80)))
    assert plan.grid_kw[0] == pytest.approx(80 * 0.4 * 3**0.5, rel=1e-3)
    assert plan.reason.endswith('to keep "cable" within 100 % of its rating.')


def test_pv_is_curtailed_to_the_upper_voltage_limit_and_no_further():
    site = feeder(batteries=[], pv=[{"name": "pv", "bus": "end", "rated_kw": 200, "curtailable": True}])
    plan = make_plan(a_problem([0], others={"pv": -200}, site=site))
    assert plan.power_kw["pv"].iloc[0] == pytest.approx(-1.05 * 0.05 * 1600, abs=0.3)
    assert 'voltage at "end" below 1.05 pu' in plan.reason


def test_a_voltage_that_cannot_be_held_is_missed_least_and_named():
    plan = make_plan(a_problem([20, 160], site=feeder()))
    assert plan.power_kw["battery"].iloc[1] == pytest.approx(-50)
    (violation,) = plan.violations
    assert (plan.status, violation.kind, violation.element) == ("violated", "min_voltage", "end")
    assert violation.amount == pytest.approx(0.95 - (0.5 + (0.25 - 110 / 1600) ** 0.5), abs=2e-4)


def test_an_import_limit_counts_the_losses():
    site = feeder(grid={"bus": "head", "import_limit_kw": 50})
    plan = make_plan(a_problem([70, 10], site=site))
    assert (plan.status, plan.grid_kw[0]) == ("optimal", pytest.approx(50, abs=0.03))
    assert plan.power_kw["battery"].iloc[0] == pytest.approx(-20 - 50**2 / 1600, abs=0.05)


def test_a_flow_with_no_solution_still_gives_a_plan_that_says_so():
    plan = make_plan(a_problem([20, 900], site=feeder()))
    assert plan.status == "unconverged"
    assert "no solution at 2019-03-05T01:00" in plan.notes[0]


def test_a_plan_that_would_collapse_the_voltage_is_pulled_back():
    site = feeder(batteries=[BATTERY | {"bus": "end", "rated_kw": 2000, "capacity_kwh": 9000}])
    plan = make_plan(a_problem([20, 20], [0.1, 0.3], site=site))
    assert (plan.status, 20 + plan.power_kw["battery"].iloc[0]) == ("optimal", pytest.approx(76, abs=0.3))
