from datetime import timedelta

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gridtwin.model.devices.thermal import LinearZone, loop_thermal_kw, transition
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.thermal import ThermalModel, Zone

STEP = timedelta(minutes=15)
MODEL = ThermalModel(
    envelope_kw_per_k=0.3,
    coupling_kw_per_k=4.4,
    air_kwh_per_k=0.5,
    mass_kwh_per_k=3.2,
    solar_m2=3,
    internal_gain_kw=0.6,
)


def houses(count=200):
    return np.random.default_rng(0).uniform([0.1, 1, 0.1, 1], [2, 10, 2, 30], (count, 4)).T


def test_five_minutes_of_cooling_match_the_reference_house():
    # The equations hold in any consistent units: these are Btu/h and degrees Fahrenheit.
    step = transition(600, 8000, 1000, 6000, timedelta(minutes=5))
    assert step.advance([78, 78], 95, 4000, -30_000) == pytest.approx([76.936, 77.963], abs=1e-3)


def test_two_half_steps_equal_one_step_for_every_house():
    half, full = transition(*houses(), STEP / 2), transition(*houses(), STEP)
    start = np.full((200, 2), [24.0, 22.0])
    twice = half.advance(half.advance(start, 33, 2, -5), 33, 2, -5)
    assert twice == pytest.approx(full.advance(start, 33, 2, -5))


def test_air_settles_at_outdoors_plus_net_heat_over_the_envelope():
    parameters = houses()
    settled = transition(*parameters, timedelta(days=2000)).advance([20, 20], 5, 2, 3)
    assert settled[:, 0] == pytest.approx(5 + 5 / parameters[0])


def test_the_linear_form_agrees_with_numerical_integration():
    rng = np.random.default_rng(1)
    outdoor, sun, power = rng.uniform(25, 35, 12), rng.uniform(0, 900, 12), rng.uniform(0, 4, 12)
    linear = LinearZone.of(Zone(name="z", rated_kw=4, cop=2.5, model=MODEL), STEP, outdoor, sun)

    def slope(_, nodes, t):
        air, mass = nodes
        half = (0.6 + 3 * sun[t] / 1000) / 2
        return [
            (0.3 * (outdoor[t] - air) + 4.4 * (mass - air) + half - 2.5 * power[t]) / 0.5,
            (4.4 * (air - mass) + half) / 3.2,
        ]

    nodes, expected = [24.0, 23.0], []
    for t in range(12):
        nodes = solve_ivp(slope, (0, 0.25), nodes, args=(t,), rtol=1e-10, atol=1e-10).y[:, -1]
        expected.append(nodes[0])
    free, gain = linear.air_response([24, 23])
    assert free + gain @ power == pytest.approx(expected, abs=1e-7)
    assert linear.simulate([24, 23], power)[:, 0] == pytest.approx(expected, abs=1e-7)


def test_a_zone_without_a_model_says_how_to_get_one():
    with pytest.raises(InputError, match="fit-thermal"):
        LinearZone.of(Zone(name="z", rated_kw=4), STEP, [30])


def test_a_water_loop_carries_500_btu_an_hour_per_gallon_a_minute_and_degree():
    gallon_a_minute, ten_fahrenheit = 3.785411784 / 60, 10 / 1.8
    assert loop_thermal_kw(gallon_a_minute, 6, 6 + ten_fahrenheit, "cooling") == pytest.approx(
        1.465, rel=1e-3
    )
    assert loop_thermal_kw(gallon_a_minute, 60 + ten_fahrenheit, 60, "heating") == pytest.approx(
        1.465, rel=1e-3
    )
