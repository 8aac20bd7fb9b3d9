from datetime import timedelta
from decimal import Decimal

import pandas as pd
import pytest

from gridtwin.service.market.settlement import settle_until
from gridtwin.service.readings import store_readings
from gridtwin.store.prices import DevicePrice

from .sites import NOON, STEP, Clock, balances, cycle, meter, meters, one_node, posted, published, street

HOUR, DAY = timedelta(hours=1), timedelta(days=1)


def settle(twin, at):
    twin.now.time = at
    return settle_until(twin, at)


def test_a_site_without_buses_is_priced_and_settled_once(make_twin, db):
    twin = make_twin(one_node(), clock=Clock())
    meter(twin, NOON - STEP, shop=8, bakery=20)
    report = cycle(twin, NOON)
    assert report["prices"] == {"site": pytest.approx(0.2)}
    assert balances(twin) == {"baker": 1, "site": Decimal("0.4"), "utility": Decimal("-1.4"), "market": 0}
    before = posted(twin)
    assert cycle(twin, NOON) == report
    assert posted(twin) == before


def test_owners_pay_the_price_published_before_the_interval(make_twin):
    twin = make_twin(street("planner"), clock=Clock())
    meter(twin, NOON - 4 * STEP, 4, bakery=40, laundry=30, office=10)
    prices = cycle(twin, NOON)["prices"]
    assert prices["mv"] == pytest.approx(0.2)
    assert prices["mv"] < prices["lv"] < prices["south"] < prices["north"] < 0.21
    meter(twin, NOON, bakery=48, laundry=30, office=10)
    cycle(twin, NOON + STEP)
    due = balances(twin, NOON)
    assert float(due["baker"]) == pytest.approx(12 * prices["north"], abs=1e-6)
    assert -due["utility"] > Decimal("0.2") * 22  # it sold the losses too
    assert due["market"] < 0  # marginal losses collect more than the losses cost
    assert sum(due.values()) == 0
    assert published(twin, DevicePrice, NOON, element="bakery")[0].price_per_kwh == prices["north"]


@pytest.mark.parametrize("steered_by", ["planner", "price_loop"])
def test_the_demand_peak_is_in_the_nodes_price_and_is_not_billed(make_twin, steered_by):
    tariff = {"price_per_kwh": 0.2, "demand_charges": [{"price_per_kw": 15}], "fixed_per_day": 3}
    battery = {"name": "battery", "rated_kw": 5, "capacity_kwh": 10}
    control = {"horizon_hours": 2, "devices": [{"element": "bakery", "steered_by": steered_by}]}
    market = {"participants": [{"element": "bakery", "elasticity": 0.3}]}
    twin = make_twin(
        one_node(tariff=tariff, batteries=[battery], control=control, market=market), clock=Clock()
    )
    meter(twin, NOON - 8 * STEP, 8, shop=8, bakery=20)
    assert cycle(twin, NOON)["prices"]["site"] > 1
    meter(twin, NOON, shop=8, bakery=20)
    settle(twin, NOON + STEP)
    due = balances(twin, NOON)
    assert due == {"baker": 1, "site": Decimal("0.4"), "utility": Decimal("-1.4"), "market": 0}


def test_a_site_may_settle_at_the_tariffs_price(make_twin):
    twin = make_twin(street("planner", market={"settle_at": "tariff"}), clock=Clock())
    meter(twin, NOON - STEP, 2, bakery=40, laundry=30, office=10)
    cycle(twin, NOON)
    cycle(twin, NOON + STEP)
    assert balances(twin, NOON)["baker"] == 2


def test_the_grid_meter_decides_what_the_utility_is_paid_and_exports_earn_the_export_price(make_twin):
    twin = make_twin(one_node(sources=meters("shop", "bakery", "grid")), clock=Clock())
    meter(twin, NOON - STEP, shop=8, bakery=-20, grid=-10)
    settle(twin, NOON)
    assert balances(twin) == {
        "baker": Decimal("-0.25"),
        "site": Decimal("0.1"),
        "utility": Decimal("0.125"),
        "market": Decimal("0.025"),
    }


def test_missed_intervals_are_caught_up_within_the_open_days(make_twin):
    twin = make_twin(one_node(market={"open_days": 1}), clock=Clock())
    meter(twin, NOON - STEP, 400, shop=8, bakery=20)
    settle(twin, NOON)
    settle(twin, NOON + 3 * HOUR)
    assert [line.time for line in posted(twin, account="baker")] == [NOON + n * STEP for n in range(-1, 12)]
    settle(twin, NOON + 3 * DAY)
    assert len(posted(twin, account="baker")) == 13 + 96
    assert min(line.time for line in posted(twin, start=NOON + DAY)) == NOON + 2 * DAY


def test_work_cut_short_by_the_deadline_is_taken_up_later(make_twin):
    twin = make_twin(one_node(), clock=Clock())
    meter(twin, NOON - STEP, 300, shop=8, bakery=20)
    settle(twin, NOON)
    settle_until(twin, NOON + 250 * STEP, has_time=lambda: False)
    partial = posted(twin, account="baker")
    assert len(partial) < 251
    assert partial[-1].time == NOON + 249 * STEP
    settle(twin, NOON + 250 * STEP)
    assert balances(twin)["baker"] == 251


def test_a_late_reading_replaces_the_estimate_by_an_adjustment(make_twin, db):
    twin = make_twin(one_node(), clock=Clock())
    meter(twin, NOON - 2 * STEP, shop=8, bakery=20)
    meter(twin, NOON - STEP, shop=8)
    settle(twin, NOON)
    first = posted(twin)
    assert [(line.item, line.amount) for line in first if line.account == "baker"] == [
        ("energy (estimated)", 1)
    ]
    meter(twin, NOON - STEP, bakery=30)
    settle(twin, NOON + timedelta(minutes=1))
    assert posted(twin, kinds=["settlement"]) == first
    assert [
        (line.item, line.amount, line.energy_kwh)
        for line in posted(twin, account="baker", kinds=["adjustment"])
    ] == [
        ("energy (estimated)", -1, -5),
        ("energy", Decimal("1.5"), 7.5),
    ]
    assert balances(twin) == {
        "baker": Decimal("1.5"),
        "site": Decimal("0.4"),
        "utility": Decimal("-1.9"),
        "market": 0,
    }


def test_corrections_days_later_each_post_one_adjustment(make_twin, db):
    twin = make_twin(one_node(), clock=Clock())
    meter(twin, NOON - STEP, 200, shop=8, bakery=20)
    later = NOON + 2 * DAY
    for at in (NOON, later, later):
        settle(twin, at)
    assert not posted(twin, kinds=["adjustment"])
    for minutes, power_kw in ((1, 24), (2, 22)):
        meter(twin, NOON + HOUR, bakery=power_kw)
        for _ in range(2):
            settle(twin, later + timedelta(minutes=minutes))
    adjustments = posted(twin, account="baker", kinds=["adjustment"])
    assert [(line.time, line.amount) for line in adjustments] == [
        (NOON + HOUR, Decimal("0.2")),
        (NOON + HOUR, Decimal("-0.1")),
    ]
    assert sum(balances(twin).values()) == 0


def test_an_hourly_meter_ends_up_settled_at_its_reading_and_an_earlier_run_undoes_nothing(make_twin):
    twin = make_twin(one_node(), clock=Clock())
    hours = pd.date_range(NOON - 2 * HOUR, periods=12, freq=HOUR)
    readings = {
        "shop.power_kw": pd.Series(8.0, hours),
        "bakery.power_kw": pd.Series([20.0, 20, 28] + [20] * 9, hours),
    }
    store_readings(twin, readings, interval=HOUR)
    settle(twin, NOON + STEP)
    assert balances(twin, NOON)["baker"] == 1
    settle(twin, NOON + 8 * HOUR)
    settle(twin, NOON + STEP)
    assert balances(twin, NOON, NOON + HOUR)["baker"] == Decimal("5.6")


def test_a_change_of_step_or_owner_settles_every_minute_once(make_twin):
    twin = make_twin(one_node(), clock=Clock())
    meter(twin, NOON - STEP, 20, shop=8, bakery=20)
    settle(twin, NOON + STEP)
    site = twin.site
    loads = [site.loads[0], site.loads[1].model_copy(update={"owner": "heir"})]
    twin.revise(
        site.model_copy(update={"step_minutes": 60, "loads": loads}),
        base=1,
        author="test",
        valid_from=NOON + 2 * STEP,
    )
    settle(twin, NOON + 3 * HOUR)
    assert {name: balances(twin)[name] for name in ("baker", "heir")} == {"baker": 2, "heir": 10}


def test_an_interval_waits_for_its_dynamic_price(make_twin):
    source = {
        "kind": "push",
        "name": "prices",
        "known_ahead_hours": 12,
        "points": [{"quantity": "price_per_kwh"}],
    }
    twin = make_twin(
        one_node(tariff={"dynamic_price": {}}, sources=[*meters("shop", "bakery"), source]), clock=Clock()
    )
    meter(twin, NOON - STEP, 3, shop=8, bakery=20)
    store_readings(twin, {"site.price_per_kwh": pd.Series([0.1], [NOON - STEP])}, interval=STEP)
    assert settle(twin, NOON) == []
    assert settle(twin, NOON + 2 * STEP) == [NOON, NOON + STEP]
    store_readings(twin, {"site.price_per_kwh": pd.Series([0.3, 0.2], [NOON, NOON + STEP])}, interval=STEP)
    assert settle(twin, NOON + 2 * STEP) == []
    assert balances(twin)["baker"] == 3
