import pytest

from gridtwin.control.planner.planner import make_plan
from gridtwin.control.planner.problem import DeviceStates

from .problems import BATTERY, a_problem, verify

LOADS = {"load": 10, "offices": 20, "chiller": 30}
OUT = {"main": False}


def campus(steps=2, energy_kwh=100, closed=OUT, shed=(), pv_kw=0, **changes):
    battery = BATTERY | {
        "bus": "board",
        "rated_kw": 80,
        "capacity_kwh": 400,
        "grid_forming": True,
        "reserve_soc": 0.25,
    }
    site = {
        "grid": {"bus": "intake", "breaker": "main"},
        "buses": [{"name": name, "kv": 0.4} for name in ("intake", "board", "far")],
        "switches": [{"name": "main", "kind": "breaker", "from_bus": "intake", "to_bus": "board"}],
        "lines": [
            {
                "name": "cable",
                "from_bus": "board",
                "to_bus": "far",
                "length_km": 0.1,
                "r_ohm_per_km": 0.3,
                "x_ohm_per_km": 0.08,
            }
        ],
        "loads": [{"name": name, "bus": "far", "tier": tier} for tier, name in enumerate(LOADS, 1)],
        "pv": [{"name": "pv", "bus": "board", "rated_kw": 300, "curtailable": True}],
        "batteries": [battery],
    } | changes
    others = {name: kw for name, kw in LOADS.items() if name != "load"} | {"pv": -pv_kw}
    states = DeviceStates({"battery": energy_kwh}, shed=frozenset(shed))
    return a_problem([10] * steps, others=others, site=site, states=states, closed=closed)


@pytest.mark.parametrize(
    ("energy_kwh", "shed"), [(400, []), (100, ["chiller"]), (35, ["offices", "chiller"])]
)
def test_loads_are_shed_from_the_lowest_tier_up(energy_kwh, shed):
    problem = campus(steps=3, energy_kwh=energy_kwh)
    plan = make_plan(problem)
    verify(problem, plan)
    assert (plan.islanded, plan.shed, plan.status) == (True, shed, "optimal")
    assert plan.grid_kw.tolist() == [0, 0, 0]
    assert plan.power_kw["load"].tolist() == [10, 10, 10]
    assert "The grid is out" in plan.reason


def test_the_battery_supplies_the_islands_losses_too():
    plan = make_plan(campus(energy_kwh=400))
    losses_kw = 3 * (60 / 0.95 / 0.4 / 3**0.5) ** 2 * 0.03 / 1000
    assert plan.power_kw["battery"].iloc[0] == pytest.approx(-60 - losses_kw, abs=0.05)


def test_a_tier_one_load_that_cannot_be_served_is_named():
    plan = make_plan(campus(steps=6, energy_kwh=30))
    assert plan.shed == ["offices", "chiller"]
    assert [(v.kind, v.element) for v in plan.violations] == [("shed", "load")]


def test_loads_come_back_with_the_sun_and_the_surplus_is_stored_then_curtailed():
    plan = make_plan(campus(energy_kwh=20, shed=["offices", "chiller"], pv_kw=300))
    assert plan.shed == []
    assert plan.power_kw["battery"].iloc[0] == pytest.approx(80)
    assert plan.power_kw["pv"].iloc[0] == pytest.approx(-140.8, abs=0.2)


def test_a_grid_forming_generator_carries_what_it_can():
    engine = {
        "name": "engine",
        "bus": "board",
        "rated_kw": 40,
        "dispatchable": True,
        "grid_forming": True,
        "cost_per_kwh": 0.4,
    }
    plan = make_plan(campus(batteries=[], generators=[engine]))
    assert plan.shed == ["chiller"]
    assert plan.power_kw["engine"].iloc[0] == pytest.approx(-30.2, abs=0.1)


def test_with_no_grid_former_everything_is_shed():
    plan = make_plan(campus(batteries=[BATTERY | {"bus": "board"}]))
    assert plan.shed == list(LOADS)
    assert "no source can form a grid" in plan.reason


def test_on_reconnection_no_load_is_steered_and_the_reserve_is_rebuilt():
    plan = make_plan(campus(energy_kwh=30, closed={"main": True}, shed=["chiller"]))
    assert (plan.islanded, plan.shed) == (False, [])
    assert plan.injections_kw["chiller"].tolist() == [30, 30]
    assert plan.energy_kwh["battery"].iloc[0] == pytest.approx(100)
