"""The linear loop, against the values in Boyd (2013) and as properties."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from gridtwin.market.price_loop.loop import Loop
from gridtwin.market.price_loop.response import (
    bandwidth_hz,
    immediate_response,
    rebound_shares,
    response_filter,
)
from gridtwin.market.price_loop.tuning import (
    best_gain,
    expected_ise,
    loop_gains,
    max_stable_gain,
    robust_gain,
)
from gridtwin.schemas.errors import InputError

shapes, lengths, strengths = st.sampled_from(["uniform", "falling"]), st.integers(2, 9), st.floats(1, 99)
signals = st.lists(st.floats(-1, 1), min_size=1, max_size=12)
LOAD = response_filter(-23, "uniform", 24)
STEP = np.array([0.01])


def power(loop, signal):
    return loop.simulate(np.array(signal, dtype=float)[:, None])[1][:, 0]


def loop_limit(shape, samples):
    if samples % 2 == 0:
        return (samples - 1) / samples
    return 1 if shape == "uniform" else samples / (samples + 1)


def pair(own, coupling):
    return Loop(np.array([LOAD, LOAD]), np.array([[own, coupling], [coupling, own]]))


@st.composite
def stable_loops(draw):
    shape, samples, strength = draw(shapes), draw(lengths), draw(strengths)
    gain = draw(st.floats(0, 0.9)) * loop_limit(shape, samples) / strength
    return Loop.single(response_filter(-strength, shape, samples), gain)


def test_case_1():
    assert immediate_response("load", 10, -0.23, 0.1) == pytest.approx(-23)
    assert best_gain(LOAD, 0.01) == pytest.approx((0.033009, 0.246387), abs=1e-6)
    assert max_stable_gain(LOAD) == pytest.approx(0.041667, abs=1e-6)
    assert Loop.single(LOAD, 0).ise(STEP) == pytest.approx(0.4324)
    response = power(Loop.single(LOAD, 0.033), [0.01] * 900)
    assert response[:5] == pytest.approx([-0.23, -0.04543, -0.18311, -0.07011, -0.15192], abs=1e-5)
    assert response.sum() == pytest.approx(-2.76)


def test_a_pulse_gives_a_dip_and_an_even_payback():
    assert power(Loop.single(LOAD, 0), [0.01] + [0] * 25) == pytest.approx([-0.23] + [0.01] * 23 + [0, 0])


def test_a_real_pole_leaves_through_minus_one():
    assert [Loop.single(LOAD, gain).spectral_radius for gain in (0.033, 0.045)] == pytest.approx(
        [0.94121, 1.06226], abs=1e-5
    )
    assert np.linalg.eigvals(Loop.single(LOAD, 0.045).state_matrix).real.min() == pytest.approx(
        -1.06226, abs=1e-5
    )
    assert Loop.single(LOAD, 0.045).ise(STEP) == float("inf")


def test_a_negative_gain_fails_too():
    assert Loop.single(LOAD, -0.788 / 23).stable
    assert not Loop.single(LOAD, -0.790 / 23).stable


def test_case_2_a_quicker_rebound_lowers_both_gain_and_error():
    gain, error = best_gain(response_filter(-23, "falling", 24), 0.01)
    assert gain < 0.033009
    assert error < 0.246387


@pytest.mark.parametrize(
    ("coupling", "gain", "error"), [(0, 0.033, 0.24639), (0.005, 0.0315, 0.25087), (-0.005, 0.0315, 0.25087)]
)
def test_case_3(coupling, gain, error):
    swept = {own: pair(own, coupling).ise(np.array([0.01, 0])) for own in np.arange(56, 72) * 0.0005}
    assert min(swept.items(), key=lambda item: item[1]) == pytest.approx((gain, error), abs=1e-5)


def test_case_4():
    total = LOAD + response_filter(immediate_response("battery", -0.67, 2.97, 0.1), "uniform", 24)
    gain, error = best_gain(total, 0.01)
    assert (total[0], gain, error) == pytest.approx((-42.899, 0.017697, 0.85715), rel=5e-5)
    assert Loop.single(total, gain).ise(STEP, response=LOAD) == pytest.approx(0.246387, abs=1e-6)


def test_case_5():
    scenarios = [(LOAD * kw / 10, np.exp(-((kw - 10) ** 2) / 2)) for kw in range(5, 16)]
    swept = {gain: expected_ise(scenarios, gain, 0.01) for gain in np.arange(270, 281) * 1e-4}
    assert min(swept.items(), key=lambda item: item[1]) == pytest.approx((0.0277, 0.25664), abs=1e-5)
    gain, error = robust_gain(scenarios, 0.01)
    assert 0.0277 < gain < 0.02778
    assert 0.2564 < error < 0.25664
    assert expected_ise(scenarios, 0.0294, 0.01) == float("inf")

    def over_100_samples(gain):
        errors = [(power(Loop.single(response, gain), [0.01] * 100) ** 2).sum() for response, _ in scenarios]
        return np.average(errors, weights=[weight for _, weight in scenarios])

    short = {gain: over_100_samples(gain) for gain in np.arange(287, 296) * 1e-4}
    assert min(short.items(), key=lambda item: item[1]) == pytest.approx((0.0290, 0.25461), abs=1e-5)


@pytest.mark.parametrize(
    ("samples", "best", "error", "limit"),
    [
        (12, 0.6593, 2.6324, 0.9167),
        (24, 0.7592, 4.6576, 0.9583),
        (48, 0.8286, 8.5626, 0.9792),
        (96, 0.8780, 16.143, 0.9896),
    ],
)
def test_normalised_gains(samples, best, error, limit):
    assert loop_gains("uniform", samples) == pytest.approx((best, limit), abs=1e-4)
    assert Loop.single(response_filter(-1, "uniform", samples), best).ise(np.ones(1)) == pytest.approx(
        error, rel=5e-5
    )


def test_the_error_is_shallow_below_the_best_gain_and_steep_above():
    extra = [Loop.single(LOAD, k / 23).ise(STEP) / 0.246387 - 1 for k in (0.60, 0.65, 0.90)]
    assert extra == pytest.approx([0.049, 0.026, 0.176], abs=6e-4)
    assert max_stable_gain(LOAD) / 0.033009 == pytest.approx(1.26, abs=0.005)


def test_bandwidth():
    assert bandwidth_hz(32, 1, 200) == pytest.approx(4.1824, abs=1e-4)


def test_a_device_that_takes_more_at_a_higher_price_is_refused():
    with pytest.raises(InputError, match='device "battery"'):
        immediate_response("battery", -0.67, -2.97, 0.1)


def test_a_partial_rebound_leaves_a_lasting_cut_from_which_the_error_is_measured():
    loop = Loop.single(response_filter(-23, "uniform", 24, recovered=0.6), 0.02)
    response, final = power(loop, [0.01] * 900), -23 * 0.4 * 0.01 / (1 + 23 * 0.02 * 0.4)
    assert (response[-1], loop.steady_state(STEP)[1][0]) == pytest.approx((final, final))
    assert loop.ise(STEP) == pytest.approx(((response - final) ** 2).sum())


@given(shapes, st.integers(2, 500))
def test_the_rebound_returns_all_the_energy(shape, samples):
    shares = rebound_shares(shape, samples)
    assert (len(shares), shares.sum()) == (samples - 1, pytest.approx(1))
    assert shares.min() >= 0


@given(stable_loops(), signals, signals)
def test_responses_superpose_shift_and_start_without_feedback(loop, one, other):
    one, other = np.resize(one, 12), np.resize(other, 12)
    assert not power(loop, np.zeros(12)).any()
    assert power(loop, one + 2 * other) == pytest.approx(power(loop, one) + 2 * power(loop, other), abs=1e-9)
    assert power(loop, [0, 0, *one])[2:] == pytest.approx(power(loop, one))
    assert power(loop, one)[0] == pytest.approx(loop.filters[0, 0] * one[0])


@given(stable_loops(), signals)
def test_recursion_transfer_function_and_state_space_agree(loop, signal):
    response, expected = loop.filters[0], power(loop, signal)
    assert lfilter(response, [1, *(-loop.gain[0, 0] * response)], signal) == pytest.approx(expected, abs=1e-9)
    state = np.zeros(len(response))
    for outside, value in zip(signal, expected, strict=True):
        state = loop.state_matrix @ state + outside * np.eye(len(state))[0]
        assert response @ state == pytest.approx(value, abs=1e-9)
    circle = np.exp(2j * np.pi * (np.arange(512) + 0.5) / 512)
    integral = np.mean([abs(loop.transfer(z)[0, 0] * 0.01 / (1 - 1 / z)) ** 2 for z in circle])
    assert (
        loop.ise(STEP)
        == pytest.approx(integral, rel=1e-5)
        == pytest.approx((power(loop, [0.01] * 600) ** 2).sum(), rel=1e-5)
    )


@given(stable_loops(), signals)
def test_energy_is_only_postponed(loop, pulse):
    response = loop.filters[0]
    assert power(loop, [*pulse, *[0] * 900]).sum() == pytest.approx(0, abs=1e-6)
    prices, deviation = loop.simulate(np.full((900, 1), 0.01))
    assert (prices[-1, 0], deviation[-1, 0]) == pytest.approx((0.01, 0), abs=1e-8)
    assert deviation.sum() == pytest.approx(-0.01 * response @ np.arange(len(response)))


@given(shapes, st.integers(2, 60), st.floats(0, 0.999))
def test_the_stability_limit_has_its_closed_form(shape, samples, share):
    response, limit = response_filter(-1, shape, samples), loop_limit(shape, samples)
    assert max_stable_gain(response) == pytest.approx(limit)
    assert Loop.single(response, share * limit).stable
    assert not Loop.single(response, 1.001 * limit).stable


@given(shapes, lengths, lengths, st.integers(1, 4), st.floats(0.3, 1))
def test_the_limit_with_delay_and_mixed_devices_agrees_with_the_poles(shape, one, other, delay, recovered):
    response = np.zeros(9)
    response[:one] += response_filter(-2, shape, one, recovered)
    response[:other] += response_filter(-3, "uniform", other)
    limit = max_stable_gain(response, delay)
    assert all(Loop.single(response, share * limit, delay).stable for share in (0.3, 0.7, 0.999))
    assert not Loop.single(response, 1.001 * limit, delay).stable
    loop = Loop.single(response, limit / 3, delay)
    assert loop.ise(STEP) == pytest.approx(
        ((power(loop, [0.01] * 400) - loop.steady_state(STEP)[1]) ** 2).sum(), rel=1e-6
    )


@given(shapes, st.integers(4, 9), st.floats(0.1, 10))
def test_scaling_the_response_or_the_step(shape, samples, factor):
    response = response_filter(-23, shape, samples)
    gain, error = best_gain(response, 0.01)
    assert best_gain(factor * response, 0.01) == pytest.approx((gain / factor, error * factor**2), rel=1e-5)
    assert best_gain(response, 0.01 * factor) == pytest.approx((gain, error * factor**2), rel=1e-5)


@given(st.floats(0.1, 9.9), signals)
def test_splitting_a_load_changes_nothing(part_kw, signal):
    parts = sum(
        response_filter(immediate_response("part", kw, -0.23, 0.1), "uniform", 24)
        for kw in (part_kw, 10 - part_kw)
    )
    assert power(Loop.single(parts, 0.03), signal) == pytest.approx(
        power(Loop.single(LOAD, 0.03), signal), abs=1e-9
    )


@given(st.floats(0.01, 0.03), st.floats(0, 0.01))
def test_uncoupled_nodes_are_independent_and_the_couplings_sign_is_immaterial(own, coupling):
    step = np.array([0.01, 0])
    assert (pair(own, 0).ise(step), pair(own, 0).ise(step, node=1)) == pytest.approx(
        (Loop.single(LOAD, own).ise(STEP), 0), abs=1e-10
    )
    assert pair(own, coupling).ise(step) == pytest.approx(pair(own, -coupling).ise(step))
    split = max(Loop.single(LOAD, own + sign * coupling).spectral_radius for sign in (1, -1))
    assert pair(own, coupling).spectral_radius == pytest.approx(split)


@given(st.lists(st.tuples(strengths, st.floats(1e-6, 1)), min_size=1, max_size=3))
def test_the_robust_gain_is_stable_in_every_scenario(drawn):
    scenarios = [(response_filter(-strength, "uniform", 6), weight) for strength, weight in drawn]
    gain, _ = robust_gain(scenarios, 0.01)
    assert all(Loop.single(response, gain).stable for response, _ in scenarios)
    assert robust_gain(scenarios[:1], 0.01)[0] == pytest.approx(
        loop_gains("uniform", 6)[0] / drawn[0][0], rel=1e-5
    )


@given(st.floats(0.01, 900), st.floats(0.1, 1e4))
def test_bandwidth_falls_with_the_period_and_the_signal_to_noise_ratio(seconds, ratio):
    assert bandwidth_hz(32, seconds, ratio) * seconds == pytest.approx(bandwidth_hz(32, 1, ratio))
    assert bandwidth_hz(32, seconds, 1.1 * ratio) < bandwidth_hz(32, seconds, ratio)
