import pytest

from gridtwin.store.prices import DevicePrice, NodePrice

from .sites import NOON, STEP, Clock, cycle, meter, one_node, published, street


@pytest.fixture
def twin_of(make_twin):
    def make(**loop):
        market = street()["market"] | {"price_loop": {"rebound_minutes": 23 * 15, **loop}}
        twin = make_twin(street("price_loop", market=market), clock=Clock())
        meter(twin, NOON - 4 * STEP, 4, bakery=40, laundry=30, office=10)
        return twin

    return make


def test_a_load_above_its_schedule_raises_only_its_own_nodes_next_price(twin_of):
    twin = twin_of()
    first = cycle(twin, NOON)
    assert first["price_loop"]["gains"]["north"] == pytest.approx(0.85 * 0.7592 / (0.5 * 40 / 0.2), rel=1e-3)
    cut_kw = 100 * (first["prices"]["north"] - 0.2)
    assert first["setpoints_kw"]["bakery"] == pytest.approx(40 - cut_kw)

    meter(twin, NOON, bakery=44, office=10)
    second = cycle(twin, NOON + STEP)
    feedback = {
        each.node: each.feedback for each in published(twin, NodePrice, NOON + STEP, method="price_loop")
    }
    assert feedback == pytest.approx(
        {"north": (4 - cut_kw) * second["price_loop"]["gains"]["north"], "south": 0}, abs=1e-12
    )
    scheduled = published(twin, DevicePrice, NOON + STEP, element="bakery")[0].memory["scheduled_kw"]
    response = -0.5 * scheduled / 0.2 * (second["prices"]["north"] - 0.2)
    assert second["setpoints_kw"]["bakery"] == pytest.approx(scheduled + response + cut_kw / 23)
    assert cycle(twin, NOON + STEP) == second


def test_it_retunes_when_an_owner_reports_and_refuses_a_gain_that_has_become_unstable(twin_of, api):
    twin = twin_of(gain=0.008)
    report = cycle(twin, NOON)
    assert report["price_loop"]["gains"] == {"north": 0.008, "south": 0.008}
    assert (
        api(twin, "trader", "baker")
        .post("/api/v1/market/offers?element=bakery", json={"elasticity": 1.0})
        .status_code
        == 201
    )
    meter(twin, NOON, bakery=40, laundry=30, office=10)
    report = cycle(twin, NOON + STEP)
    assert any("gain of 0.008 is refused" in note for note in report["warnings"])
    assert report["price_loop"]["gains"]["north"] == pytest.approx(0.85 * 0.7592 / 200, rel=1e-3)


def test_a_battery_follows_its_own_schedule_of_the_price_forecast(make_twin):
    tariff = {
        "price_per_kwh": 0.1,
        "periods": [{"name": "peak", "price_per_kwh": 0.3, "hours": [{"start": "13:00", "end": "14:00"}]}],
    }
    control = {"horizon_hours": 2, "steered_by": "price_loop"}
    twin = make_twin(
        one_node(
            batteries=[{"name": "battery", "rated_kw": 40, "capacity_kwh": 30, "initial_soc": 0.1}],
            tariff=tariff,
            control=control,
        ),
        clock=Clock(),
    )
    meter(twin, NOON - 4 * STEP, 4, shop=30, bakery=20)
    assert cycle(twin, NOON)["setpoints_kw"] == {"battery": pytest.approx(27, rel=0.06)}


def test_a_price_spike_moves_a_load_no_further_than_its_bound(make_twin):
    engine = {"name": "engine", "bus": "mv", "rated_kw": 80, "cost_per_kwh": 1.5, "dispatchable": True}
    twin = make_twin(
        street("price_loop", generators=[engine], grid={"bus": "mv", "import_limit_kw": 50}), clock=Clock()
    )
    meter(twin, NOON - 4 * STEP, 4, bakery=40, laundry=30, office=10)
    report = cycle(twin, NOON)
    assert report["setpoints_kw"]["bakery"] == pytest.approx(0.7 * 40)
    assert report["price_loop"]["clamped_devices"] == ["bakery", "laundry"]
