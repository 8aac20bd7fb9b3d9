"""The cycle's marginal prices against what one more kWh adds to the plan's own cost."""

import pytest

from gridtwin.store.prices import NodePrice

from .sites import NOON, STEP, Clock, cycle, meter, published, street

ENGINE = {"name": "engine", "rated_kw": 80, "cost_per_kwh": 0.5, "dispatchable": True}


def priced(make_twin, site, bakery_kw):
    twin = make_twin(site | {"name": f"{bakery_kw} kW"}, clock=Clock())
    meter(twin, NOON - 4 * STEP, 4, bakery=bakery_kw, laundry=30, office=10)
    return twin, cycle(twin, NOON)


@pytest.mark.parametrize(
    ("part", "length_km", "bakery_kw"), [("congestion", 0.02, 90), ("voltage", 1.2, 55), ("voltage", 1.2, 75)]
)
def test_a_binding_limit_prices_a_node_at_the_plans_marginal_cost(make_twin, part, length_km, bakery_kw):
    site = street("planner", generators=[ENGINE | {"bus": "north"}])
    site["lines"][0]["length_km"] = length_km
    site["loads"][0]["power_factor"] = 1
    twin, report = priced(make_twin, site, bakery_kw)
    north = published(twin, NodePrice, NOON, node="north")[0]
    assert north.total == pytest.approx(0.5, rel=0.01)
    assert getattr(north, part) > 0.2
    assert report["prices"]["mv"] == pytest.approx(0.2)
    more = priced(make_twin, site, bakery_kw + 2)[1]["plan_cost"] - report["plan_cost"]
    assert more / (2 * 2) == pytest.approx(0.5, rel=0.02)


def test_an_import_limit_is_congestion_at_every_node(make_twin):
    site = street("planner", generators=[ENGINE | {"bus": "mv"}], grid={"bus": "mv", "import_limit_kw": 50})
    twin, _ = priced(make_twin, site, 40)
    top = published(twin, NodePrice, NOON, node="mv")[0]
    assert (top.energy, top.congestion) == pytest.approx((0.2, 0.3), rel=1e-3)


def test_the_planners_penalty_for_an_unmet_limit_is_no_price(make_twin):
    _, report = priced(
        make_twin, street("planner", generators=[ENGINE | {"bus": "north", "rated_kw": 5}]), 110
    )
    assert report["prices"]["north"] < 0.22


def test_the_weighted_formula_is_an_option(make_twin):
    _, report = priced(make_twin, street("planner", market={"weighted": {"congestion_per_kwh": 0.1}}), 55)
    assert report["prices"]["north"] == pytest.approx(0.3, rel=0.03)


def test_no_unmet_limit_is_priced_where_several_are_missed(make_twin):
    site = street("planner", generators=[ENGINE | {"bus": "north", "rated_kw": 5}])
    site["lines"][0]["rated_a"] = 100
    assert priced(make_twin, site, 110)[1]["prices"]["north"] < 0.22


def test_the_penalty_for_a_voltage_within_the_margin_is_no_price(make_twin):
    site = street("planner", generators=[ENGINE | {"bus": "north", "rated_kw": 1}])
    site["control"]["voltage_margin_pu"] = 0.05
    site["lines"][0]["length_km"] = 0.6
    twin, report = priced(make_twin, site, 55)
    assert 0.95 < report["min_v_pu"] < 0.99
    assert published(twin, NodePrice, NOON, node="north")[0].voltage == 0
