from decimal import Decimal

import pytest

from gridtwin.model.flow import solve_flow
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.validation import parse_site
from gridtwin.store import alarms
from gridtwin.store.prices import DevicePrice, MarketCurve, NodePrice

from .sites import NOON, STEP, Clock, balances, cycle, meter, meters, one_node, posted, published, street

BATTERY = {"name": "battery", "rated_kw": 40, "capacity_kwh": 100}


def steering(*names, by="dtdm"):
    return {"horizon_hours": 2, "devices": [{"element": name, "steered_by": by} for name in names]}


@pytest.fixture
def run(make_twin):
    """Runs the cycle at noon after an hour of steady readings."""

    def run(document, **power_kw):
        twin = make_twin(document, clock=Clock())
        meter(twin, NOON - 4 * STEP, 4, **power_kw)
        return twin, cycle(twin, NOON)

    return run


def parts(twin, bus):
    return published(twin, NodePrice, NOON, method="dtdm", node=bus)[0]


def test_without_congestion_prices_differ_by_the_losses_that_the_flow_shows(run):
    twin, report = run(street(), bakery=40, laundry=30, office=10)
    setpoints = report["setpoints_kw"]
    flow = solve_flow(twin.site, power_kw=setpoints | {"office": 0})
    collected = (
        setpoints["bakery"] * report["prices"]["north"] + setpoints["laundry"] * report["prices"]["south"]
    )
    assert report["price_method"] == "dtdm"
    assert collected - 0.2 * sum(setpoints.values()) == pytest.approx(0.2 * flow.losses_kw[0], rel=0.06)
    assert parts(twin, "north").congestion == 0


def test_a_congested_transformer_separates_prices_and_the_ac_flow_keeps_its_rating(run):
    twin, report = run(street(), bakery=80, laundry=60, office=10)
    prices, setpoints = report["prices"], report["setpoints_kw"]
    assert 99.9 < solve_flow(twin.site, power_kw=setpoints).max_loading_pct[0] <= 100
    assert prices["mv"] == pytest.approx(0.2)
    assert prices["north"] == pytest.approx(0.2 * (80 / setpoints["bakery"]) ** 2, rel=1e-3)
    assert parts(twin, "lv").congestion > 0.2
    curve = published(twin, MarketCurve, NOON, kind="bus", name="lv")[0]
    assert curve.cleared_kw == pytest.approx(curve.limit_kw, abs=0.01)
    assert cycle(twin, NOON) == report

    meter(twin, NOON, office=10, **setpoints)
    cycle(twin, NOON + STEP)
    due = balances(twin, NOON)
    assert float(due["baker"]) == pytest.approx(setpoints["bakery"] / 4 * prices["north"], abs=1e-5)
    assert -float(due["market"]) == pytest.approx(
        parts(twin, "lv").congestion * curve.cleared_kw / 4, rel=0.01
    )
    assert sum(due.values()) == 0


def test_a_voltage_limit_comes_back_as_a_capacity_tariff_on_those_who_cause_it(run):
    site = street()
    site["lines"][0]["length_km"] = 1.2
    twin, report = run(site, bakery=50, laundry=20, office=10)
    assert solve_flow(twin.site, power_kw={"bakery": 50, "laundry": 20}).min_v_pu[0] < 0.94
    assert 0.95 <= solve_flow(twin.site, power_kw=report["setpoints_kw"]).min_v_pu[0] < 0.9505
    assert parts(twin, "north").voltage > 0.03
    assert (parts(twin, "north").congestion, parts(twin, "south").voltage) == pytest.approx((0, 0), abs=1e-9)


def test_an_export_limit_curtails_pv_by_price(run):
    site = one_node(
        pv=[{"name": "roof", "rated_kw": 80, "curtailable": True}],
        grid={"export_limit_kw": 10},
        sources=meters("shop", "bakery", "roof"),
        control=steering("roof"),
    )
    _, report = run(site, shop=8, bakery=12, roof=-60)
    assert report["setpoints_kw"] == {"roof": pytest.approx(-30, abs=0.01)}
    assert report["prices"]["site"] == pytest.approx(0, abs=1e-6)


def test_a_limit_that_no_price_keeps_is_noted_and_the_price_stops_at_the_cap(run):
    market = {"participants": [{"element": "bakery", "elasticity": 0.05}], "price_cap_per_kwh": 1.5}
    twin, report = run(street(market=market), bakery=80, laundry=60, office=10)
    assert report["prices"]["north"] == pytest.approx(1.5, rel=0.01)
    assert any(
        'No price within the cap keeps the limit of 100 % loading on "tx"' in note
        for note in report["warnings"]
    )
    twin.control_lock.acquire()
    cycle(twin, NOON)
    with twin.db.transaction() as connection:
        assert "dtdm:tx" in [alarm.key for alarm in alarms.alarms(connection, twin.site_id, only_open=True)]


def test_the_tree_follows_a_measured_switch(make_twin):
    site = street(
        switches=[
            {"name": "tie", "from_bus": "south", "to_bus": "spare", "closed": False},
            {"name": "cut", "from_bus": "lv", "to_bus": "south"},
        ]
    )
    site["lines"].pop()
    site["buses"].append({"name": "spare", "kv": 0.4})
    site["transformers"].append(
        {"name": "tx2", "rated_kva": 200, "windings": [{"bus": "mv", "kv": 11}, {"bus": "spare", "kv": 0.4}]}
    )
    site["sources"][0]["points"] += [{"element": name, "quantity": "closed"} for name in ("tie", "cut")]
    twin = make_twin(site, clock=Clock())
    meter(twin, NOON - 4 * STEP, 6, bakery=80, laundry=60, office=10)
    prices = []
    for step, (tie, cut) in enumerate([(0, 1), (1, 0), (1, 1)]):
        meter(twin, NOON + (step - 1) * STEP, quantity="closed", tie=tie, cut=cut)
        prices.append(cycle(twin, NOON + step * STEP)["prices"]["south"])
    assert prices[0] > 0.4
    assert prices[1:] == pytest.approx([0.2, 0.2], abs=0.01)


def test_an_island_clears_at_its_generators_cost_and_respects_its_least_output(run):
    engine = {
        "name": "engine",
        "rated_kw": 100,
        "min_kw": 30,
        "cost_per_kwh": 0.45,
        "dispatchable": True,
        "grid_forming": True,
    }
    site = one_node(
        grid={"connected": False},
        generators=[engine],
        loads=[{"name": "shop"}, {"name": "bakery", "rated_kw": 50}],
        control=steering("engine", "bakery"),
        market={"participants": [{"element": "bakery", "elasticity": 0.5}]},
    )
    _, report = run(site, shop=8, bakery=45)
    assert report["prices"]["site"] == pytest.approx(0.45, abs=1e-6)
    assert report["setpoints_kw"] == pytest.approx({"bakery": 30, "engine": -38}, abs=0.01)
    _, report = run(site | {"name": "light"}, shop=8, bakery=22)
    assert report["setpoints_kw"] == pytest.approx({"bakery": 22, "engine": -30}, abs=0.01)


def test_a_battery_discharges_into_congestion_and_remembers_its_price(run):
    twin, report = run(
        street(batteries=[BATTERY | {"bus": "lv"}], control=steering("battery")),
        bakery=70,
        laundry=50,
        office=10,
    )
    assert -30 < report["setpoints_kw"]["battery"] < -20
    assert (
        solve_flow(
            twin.site, power_kw={"bakery": 70, "laundry": 50} | report["setpoints_kw"]
        ).max_loading_pct[0]
        <= 100
    )
    row = published(twin, DevicePrice, NOON, element="battery")[0]
    assert row.price_per_kwh == pytest.approx(0.2 - 0.1 * report["setpoints_kw"]["battery"] / 40, abs=1e-4)
    assert row.memory["average_per_kwh"] == pytest.approx(0.2 + 2 / 97 * (row.price_per_kwh - 0.2))


def test_a_participants_tariffs_shape_its_bid_and_reach_the_ledger(run):
    tariffs = [
        {"kind": "flat", "rate_per_kwh": 0.6, "owner": "carbon fund"},
        {"kind": "target", "target": "prediction", "above_per_kwh": 1, "below_per_kwh": 0},
    ]
    market = {"participants": [{"element": "bakery", "elasticity": 0.5, "tariffs": tariffs}]}
    twin, report = run(one_node(control=steering("bakery"), market=market), shop=8, bakery=20)
    assert report["setpoints_kw"] == {"bakery": pytest.approx(10, abs=1e-3)}
    meter(twin, NOON, shop=8, bakery=14)
    cycle(twin, NOON + STEP)
    paid = {line.item: line.amount for line in posted(twin, start=NOON, account="baker")}
    assert paid == pytest.approx(
        {"energy": Decimal("0.7"), "flat tariff": Decimal("2.1"), "target tariff": 1}, abs=Decimal("0.001")
    )
    assert balances(twin, NOON)["carbon fund"] == Decimal("-2.1")


def test_a_ramp_tariff_at_the_grid_holds_the_flow_where_it_was(run):
    market = {
        "participants": [{"element": "bakery", "elasticity": 0.5, "anchor_per_kwh": 0.1}],
        "dtdm": {"tariffs": [{"kind": "ramp", "window": 1, "rise_per_kw": 0.05, "fall_per_kw": 0.05}]},
    }
    _, report = run(one_node(control=steering("bakery"), market=market), shop=8, bakery=20)
    assert report["setpoints_kw"] == {"bakery": pytest.approx(20, abs=1e-3)}
    assert report["prices"]["site"] == pytest.approx(0.1, abs=1e-4)


def test_the_planner_and_the_markets_each_steer_only_their_own(run):
    control = steering("battery")
    control["devices"].append({"element": "bakery", "steered_by": "price_loop"})
    site = one_node(
        batteries=[BATTERY, BATTERY | {"name": "planned"}],
        control=control,
        market={"participants": [{"element": name, "elasticity": 0.5} for name in ("bakery", "shop")]},
    )
    twin, report = run(site, shop=8, bakery=20)
    assert set(report["setpoints_kw"]) == {"battery", "planned", "bakery"}
    assert [curve.name for curve in published(twin, MarketCurve, NOON, kind="device")] == ["battery"]
    assert published(twin, DevicePrice, NOON, element="bakery")[0].method == "price_loop"


def test_faulty_market_settings_are_all_listed():
    site = one_node(
        pv=[{"name": "roof", "rated_kw": 5, "curtailable": True, "owner": "utility"}],
        control=steering("roof", by="price_loop"),
        market={
            "participants": [
                {"element": "roof", "elasticity": 1},
                {"element": "shop", "storage": {}},
                {"element": "bakry"},
            ]
        },
    )
    with pytest.raises(InputError) as caught:
        parse_site({"format_version": 1, "name": "test", "timezone": "UTC"} | site)
    for fault in (
        'mean "bakery"',
        "only a load or charger",
        "not a battery",
        "the price loop steers",
        'cannot be "utility"',
    ):
        assert fault in str(caught.value)


def test_a_site_with_no_tariff_takes_its_price_scale_from_its_fuel(run):
    engine = {
        "name": "engine",
        "rated_kw": 100,
        "cost_per_kwh": 60,
        "dispatchable": True,
        "grid_forming": True,
    }
    market = {"participants": [{"element": "bakery", "elasticity": 0.5}]}
    site = one_node(
        grid={"connected": False}, tariff={}, generators=[engine], control=steering("bakery"), market=market
    )
    _, report = run(site, shop=8, bakery=20)
    assert (report["prices"]["site"], report["setpoints_kw"]["bakery"]) == pytest.approx((60, 20), rel=1e-3)
