from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridtwin.model.devices.battery import energy_after, feasible_power_kw, power_range_kw
from gridtwin.schemas.assets import Battery
from gridtwin.schemas.time import HOUR

BATTERY = Battery(
    name="b", rated_kw=50, capacity_kwh=100, charge_efficiency=0.9, discharge_efficiency=0.8, reserve_soc=0.3
)


def test_a_round_trip_loses_both_efficiencies():
    full = energy_after(BATTERY, 0, 10, HOUR)
    assert full == pytest.approx(9)
    assert energy_after(BATTERY, full, -7.2, HOUR) == pytest.approx(0)


def test_the_reserve_is_released_only_on_request():
    assert power_range_kw(BATTERY, 40, HOUR) == pytest.approx((-8, 50))
    assert power_range_kw(BATTERY, 40, HOUR, hold_reserve=False) == pytest.approx((-24, 50))
    assert power_range_kw(BATTERY, 91, HOUR) == pytest.approx((-48.8, 10))


@given(st.floats(0, 100), st.floats(-200, 200), st.sampled_from([1, 15, 60]))
def test_a_feasible_power_never_takes_it_further_out_of_range(energy, power, minutes):
    step = timedelta(minutes=minutes)
    held = feasible_power_kw(BATTERY, energy, power, step)
    assert abs(held) <= min(abs(power), 50)
    assert min(energy, 30) - 1e-9 <= energy_after(BATTERY, energy, held, step) <= 100 + 1e-9
