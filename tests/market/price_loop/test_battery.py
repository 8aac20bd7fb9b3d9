from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridtwin.market.price_loop.battery import Storage, fit_converter_loss, least_free_weight, schedule
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.price_loop import BatteryLosses

LOSSES = BatteryLosses(quadratic_per_kw=1000 * 0.06 / 72**2 - 0.004444, linear=0.024, fixed_kw=0.004)
LEAD_ACID = Storage(1.3, 0, 5, LOSSES, LOSSES)
PRICES = (1 - 0.5 * np.cos(2 * np.pi * np.arange(1, 25) / 24)) / 15


@pytest.mark.parametrize(("weight", "peak_kw", "used_kwh"), [(0.1044, 0.150, 1.06), (0.0231, 0.665, 4.997)])
def test_the_thesis_battery(weight, peak_kw, used_kwh):
    plan = schedule(LEAD_ACID, PRICES, 1, weight)
    assert LOSSES.quadratic_per_kw == pytest.approx(0.007130, abs=1e-6)
    assert (-plan.power_kw[11], np.ptp(plan.energy_kwh)) == pytest.approx((peak_kw, used_kwh), rel=5e-3)
    assert plan.elasticity(PRICES)[11] == pytest.approx(2.94, abs=0.01)
    assert plan.threshold_per_kwh == pytest.approx(0.0659, abs=1e-4)


def test_the_least_weight_that_frees_the_capacity():
    assert least_free_weight(LEAD_ACID, PRICES, 1) == pytest.approx(0.0231, abs=1e-4)


def test_the_response_is_how_the_schedule_moves_with_one_price():
    """Over a long horizon one step's price barely moves the threshold."""
    battery = Storage(1.3, 0, 500, *[BatteryLosses(quadratic_per_kw=0.007)] * 2)
    prices = np.tile(PRICES, 8)
    plan, dearer = (
        schedule(battery, prices + rise * (np.arange(len(prices)) == 11), 1, 0.0231) for rise in (0, 1e-3)
    )
    assert (dearer.power_kw[11] - plan.power_kw[11]) / 1e-3 == pytest.approx(plan.kw_per_price[11], rel=0.02)


def test_an_idle_or_saturated_battery_does_not_respond():
    plan = schedule(replace(LEAD_ACID, max_kwh=50), PRICES, 1, 0.005)
    still = (plan.power_kw == 0) | np.isclose(np.abs(plan.power_kw), 1.3)
    assert 0 < still.sum() < 24
    assert ((plan.kw_per_price == 0) == still).all()
    assert (plan.running_kw_per_price <= plan.kw_per_price).all()


@pytest.mark.parametrize(
    ("middle", "terms"), [(0.024, (0.008889, 0.004, 0.0088)), (0.028, (-0.004444, 0.024, 0.004))]
)
def test_the_converter_fit(middle, terms):
    assert fit_converter_loss([0.3, 0.6, 1.2], [0.036, middle, 0.022]) == pytest.approx(terms, abs=1e-6)


def test_a_weight_that_leaves_the_cost_concave_is_refused():
    with pytest.raises(InputError, match="too small at a price of -1"):
        schedule(LEAD_ACID, np.array([-1.0, 0.1]), 1, 0.001)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(-0.2, 0.5), min_size=2, max_size=8), st.floats(0, 5), st.sampled_from([0.25, 1]))
def test_a_schedule_keeps_its_limits_and_never_loses(prices, start_kwh, hours):
    battery = replace(LEAD_ACID, start_kwh=start_kwh)
    plan = schedule(battery, np.array(prices), hours, 0.01)
    assert np.abs(plan.power_kw).max() <= 1.3 + 1e-6
    assert -1e-4 <= plan.energy_kwh.min() <= plan.energy_kwh.max() <= 5 + 1e-4
    assert (plan.energy_kwh[0], plan.energy_kwh[-1]) == pytest.approx((start_kwh, start_kwh), abs=1e-4)
    assert plan.cost <= 1e-6
    assert not schedule(battery, np.full(len(prices), 0.1), hours, 0.01).power_kw.any()
