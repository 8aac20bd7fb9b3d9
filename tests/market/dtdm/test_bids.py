import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridtwin.market.dtdm import bids
from gridtwin.market.dtdm.leaves import LoadLeaf, PVLeaf, StorageLeaf
from gridtwin.schemas.dtdm import LoadModel, MarketRules, PVModel, StorageBidding, StorageModel
from gridtwin.schemas.time import MINUTE
from gridtwin.schemas.units import convert

RULES = MarketRules()
THRESHOLDS = {"full_discharge": 0.3, "start_discharge": 0.2, "start_charge": 0.1, "full_charge": 0.0}


def load(power_kw, rules=RULES, **model):
    return LoadLeaf(LoadModel(**model), np.array(power_kw, dtype=float), MINUTE, rules, 1e-8)


@pytest.mark.parametrize(
    ("power_kw", "minutes", "energy_kwh"), [(0.6, 5, 0.05), (1, 3, 0.05), (2.4, 1, 0.04)]
)
def test_power_becomes_energy_for_the_period(power_kw, minutes, energy_kwh):
    assert load([power_kw] * minutes).bid(0, minutes, 0).quantities_kwh == pytest.approx([energy_kwh])


def test_the_resolutions_of_meters_and_prices():
    assert load([0.001]).act(0, 0.1) == pytest.approx(1.667e-5, rel=1e-3)
    assert convert(0.01, "USD/MWh", "USD/kWh") == pytest.approx(1e-5)


@pytest.mark.parametrize(
    ("kw_minutes", "anchors"),
    [
        ([6.986, 4.156, 0.618], [0.1164, 0.0693, 0.0103]),
        ([5.567, 3.228, 0], [0.0928, 0.0538, 0]),
        ([0.445, 0, 0], [0.0074, 0, 0]),
    ],
)
def test_anchors_of_the_thesis_household(kw_minutes, anchors):
    leaf = load(np.repeat(kw_minutes, 5) / 5)
    assert [leaf.bid(at, 5, 0).quantity_at(0.1) for at in (0, 5, 10)] == pytest.approx(anchors)


def test_the_thesis_air_conditioner():
    curve = bids.load_curve(0.0928, 0.3, 0.4, 0.10, RULES, 1e-8)
    assert curve.quantity_at(0.20) == pytest.approx(0.07033, abs=1e-5)
    assert (curve.start - 1) * 1e-4 < 0.005855 <= curve.start * 1e-4
    assert curve.end == 3000


def test_a_nearly_inelastic_loads_tail_falls_by_the_least_drop_into_negative_prices():
    curve = bids.load_curve(0.01, 0.3, 0.02, 0.10, RULES, 1e-8)
    assert curve.falls_by(1e-8)
    assert np.diff(curve.prices[-9:]) == pytest.approx([-1e-8] * 8)
    assert curve.prices[-1] < 0


def test_an_idle_load_bids_only_if_it_is_used_within_twelve_hours():
    leaf = load([3] + [0] * 721, elasticity=0.5)
    near = leaf.bid(720, 1, 0)
    assert (near.quantity_at(0.1), leaf.act(720, 0.001)) == pytest.approx((1e-4, near.quantity_at(0.001)))
    assert leaf.act(720, -0.01) == pytest.approx(3 / 60)
    assert (leaf.bid(721, 1, 0).quantities_kwh, leaf.act(721, -0.01)) == ([0], 0)


def test_an_inelastic_load_takes_its_baseline_at_a_negative_price():
    assert load([1, 5]).act(0, -1) == pytest.approx(1 / 60)


def test_the_thesis_pv_curve():
    curve = bids.pv_curve(0.8, True, 1e-4, 1e-8)
    assert (len(curve.prices), curve.prices[0], curve.prices[-1], curve.end) == (
        8001,
        pytest.approx(8e-5),
        0,
        0,
    )
    assert bids.pv_curve(0, True, 1e-4, 1e-8).quantities_kwh == [0]
    assert [bids.pv_response(0.8, curve, price) for price in (0.05, 2e-5, 0, -1)] == pytest.approx(
        [-0.8, -0.2, 0, 0]
    )


def test_the_thesis_storage_curve_ends_five_cents_from_its_average():
    curve = bids.storage_curve(StorageBidding(half_range_per_kwh=0.05), 0.1, (-0.2, 0.2), 1e-4, 2e-12)
    assert (curve.prices[0], curve.price_at(0), curve.prices[-1]) == pytest.approx(
        (0.149975, 0.1, 0.050025), abs=1e-9
    )
    assert curve.falls_by(2e-12)


def test_storage_with_thresholds_idles_between_them_and_is_trimmed_by_its_charge():
    leaf = StorageLeaf(StorageModel(soc=0.5, thresholds=THRESHOLDS), MINUTE, RULES, 1e-8)
    curve = leaf.bid(0, 1, 0)
    assert [curve.price_at(q) for q in (-0.055, -1e-4, 0, 1e-4, 0.055)] == pytest.approx(
        [0.3, 0.2, 0.15, 0.1, 0]
    )
    expected = [-0.055, -(0.055 + 1e-4) / 2, 0, 0, 0.055]
    assert [leaf.act(0, price) for price in (0.4, 0.25, 0.19, 0.11, -1)] == pytest.approx(expected)
    leaf.stored_kwh = 0.01
    assert (leaf.bid(0, 1, 0).start, leaf.act(0, 0.4)) == (-100, pytest.approx(-0.01))


def test_storage_starts_from_the_flat_rate_and_then_from_its_first_price():
    leaf = StorageLeaf(StorageModel(soc=0.5, window=3), MINUTE, RULES, 1e-8)
    seen = [leaf.bid(0, 1, 0).price_at(0)]
    for price in (0.3, 0.5):
        leaf.remember(price)
        seen.append(leaf.bid(0, 1, 0).price_at(0))
    assert seen == pytest.approx([0.1, 0.3, 0.4])


def test_storage_loses_both_efficiencies():
    leaf = StorageLeaf(StorageModel(charge_efficiency=0.9, discharge_efficiency=0.8), MINUTE, RULES, 1e-8)
    leaf.store(0.05)
    assert leaf.feasible_kwh(-1) == pytest.approx(-0.05 * 0.9 * 0.8)


@given(st.floats(0, 9), st.floats(0, 3), st.floats(0.01, 1), st.floats(-1, 1), st.floats(-1, 1))
def test_a_load_at_its_anchor_takes_its_baseline_and_pv_stays_within_the_sun(
    power_kw, elasticity, anchor, error, price
):
    leaf = load([power_kw, 9], elasticity=elasticity, anchor_per_kwh=anchor)
    assert leaf.bid(0, 1, error).falls_by(1e-8)
    assert leaf.act(0, anchor) == pytest.approx(power_kw / 60, abs=1e-4)
    pv = PVLeaf(PVModel(), np.array([power_kw]), MINUTE, 1e-4, 1e-8)
    assert pv.bid(0, 1, error).falls_by(1e-8)
    assert -power_kw / 60 - 1e-12 <= pv.act(0, price * 1e-5) <= 0
