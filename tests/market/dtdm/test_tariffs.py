import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from gridtwin.market.dtdm.tariffs import Limit, Target, TariffMeter, smoothing
from gridtwin.schemas.dtdm import LinkTariff


def meter(history=(), minutes=1, **tariff):
    made = TariffMeter(TypeAdapter(LinkTariff).validate_python(tariff), minutes / 60, 100)
    for energy in history:
        made.settle(energy)
    return made


def ramp(average, price, history=(), window=20, **more):
    return meter(
        history, kind="ramp", average=average, window=window, rise_per_kw=price, fall_per_kw=price, **more
    )


@pytest.mark.parametrize(
    ("shape", "expected"),
    [("linear", (0.025, 0.000625, 0.0025)), ("quadratic", (0.0125, 0.00020833, 0.00166667))],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_capacity_ramps(shape, expected, sign):
    terms = meter(kind="capacity", rating_kw=30, shape=shape, ramp_start=0.8, peak_per_kwh=0.05).terms()
    marginal = sign * terms.marginal(45 * sign, 45 * sign, 0.01)[0]
    assert (marginal, terms.charge(0.45 * sign), terms.charge(0.5 * sign)) == pytest.approx(
        expected, abs=1e-8
    )
    assert terms.charge(0.6 * sign) == pytest.approx(expected[2] + 100 * 0.1)


def test_twenty_kilowatts_round_down_and_ramp_from_sixteen():
    terms = meter(kind="capacity", rating_kw=20, shape="linear", peak_per_kwh=0.05).terms()
    assert terms.bins(1e-4) == (-3333, 3333)
    assert terms.charge(16 / 60) == pytest.approx(0, abs=1e-15)
    assert terms.charge(16.1 / 60) > 0
    assert meter(kind="capacity", rating_kw=40).terms().bins(1e-4)[1] == 6666


@pytest.mark.parametrize(("flow", "bins", "forbidden"), [("pos", (0, 50), -0.1), ("neg", (-50, 0), 0.1)])
def test_flow_in_a_forbidden_direction_costs_the_cap(flow, bins, forbidden):
    terms = meter(kind="capacity", rating_kw=30, flow=flow).terms()
    assert (terms.bins(0.01), terms.charge(forbidden), terms.charge(-forbidden)) == (
        bins,
        pytest.approx(10),
        0,
    )


@pytest.mark.parametrize(("offset", "reach_kwh"), [(-0.5, 5), (-0.05, 0.5)])
def test_a_targets_offset_pays_the_child_near_the_target(offset, reach_kwh):
    terms = meter(kind="target", target_kw=30, above_per_kwh=0.1, below_per_kwh=0.1, offset=offset).terms()
    assert [terms.charge(0.5 + side * reach_kwh) for side in (-1, 0, 1)] == pytest.approx([0, offset, 0])


def test_the_marginal_price_at_the_target_keeps_the_curve_monotonic():
    assert Target(1, 0.3, 0.1).marginal(0, 2, 1.0) == pytest.approx([-0.1, 0, 0.3])
    assert Target(1, 0.3, -0.1).marginal(0, 2, 1.0) == pytest.approx([0.1, 0.1, 0.3])


def test_target_variants():
    prices = {"kind": "target", "above_per_kwh": 2, "below_per_kwh": 1}
    assert meter(target="volatility", **prices).terms() is None
    assert meter([0.1, 0.3], target="volatility", **prices).terms(2) == Target(0.6, 2, 1)
    assert meter([0.3], target="network_use", **prices).settle(-0.2) == pytest.approx(0.2)
    prediction = meter(target="prediction", **prices)
    assert prediction.terms() is None
    prediction.contracted_kwh = 0.4
    assert prediction.settle(0.5) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("average", "price", "marginal"),
    [
        ("simple", 0.005, 0.015),
        ("simple", 0.02, 0.06),
        ("exponential", 0.005, 0.028571),
        ("exponential", 0.01, 0.057143),
    ],
)
def test_marginal_prices_of_the_case_studies_ramp_tariffs(average, price, marginal):
    assert ramp(average, price, [1.0]).terms().marginal(0, 2, 1.0) == pytest.approx(
        [-marginal, 0, marginal], abs=1e-6
    )


def test_the_simple_ramp_targets_the_flow_one_window_ago():
    tariff = ramp("simple", 1, [1, 2, 3, 4, 5], window=3)
    assert tariff.terms(2) == Target(3 + 4, pytest.approx(20), pytest.approx(20))
    assert ramp("simple", 1, [1, 2], window=3).terms(3).target_kwh == 1 + 1 + 2
    assert tariff.settle(2) == pytest.approx(60 * (3 - 2) / 3)


def test_the_exponential_ramp_starts_free_at_its_first_reading_and_charges_falls():
    tariff = ramp("exponential", 1)
    assert (tariff.terms(), tariff.settle(0.3), tariff.terms().target_kwh) == (None, 0, 0.3)
    assert tariff.settle(0.1) == pytest.approx(60 * 2 / 21 * 0.2)


def test_the_last_twenty_terms_weigh_86_percent():
    assert ramp("exponential", 1, [0] + [1] * 20).terms().target_kwh == pytest.approx(0.86489, abs=1e-5)
    assert 1 - (1 - smoothing(100_000)) ** 100_000 == pytest.approx(0.8647, abs=1e-4)


@pytest.mark.parametrize("average", ["simple", "exponential"])
def test_a_lasting_rise_costs_the_same_at_any_step_length(average):
    for minutes in (1, 15):
        tariff = ramp(average, 0.5, [0.0], window=4, minutes=minutes)
        assert sum(tariff.settle(3 * minutes / 60) for _ in range(60)) == pytest.approx(0.5 * 3)


def test_flat_rates():
    assert meter(kind="flat", rate_per_kwh=0.02).settle(-3) == pytest.approx(-0.06)
    assert meter(kind="flat", rate_per_kwh=0.02).terms().marginal(-1, 1, 1.0) == pytest.approx([0.02] * 3)
    assert meter(kind="flat", rate_per_kwh=0.02, flow="pos").settle(-3) == 0


@pytest.mark.parametrize(
    "tariff",
    [
        {"kind": "flat", "rate_per_kwh": 0.02, "flow": "neg"},
        {"kind": "target", "above_per_kwh": -0.2, "below_per_kwh": 0.1},
        {"kind": "ramp", "rise_per_kw": 0.1, "fall_per_kw": -0.2},
    ],
)
def test_a_charge_that_is_not_convex_is_refused(tariff):
    with pytest.raises(ValidationError, match="not convex"):
        meter(**tariff)


@given(
    st.builds(
        Limit,
        st.floats(0.5, 2),
        st.floats(0.5, 2),
        st.just(100),
        st.integers(0, 2),
        st.floats(0, 0.9),
        st.floats(0, 1),
    )
    | st.builds(Target, st.floats(-1, 1), st.floats(0.1, 1), st.floats(-0.1, 1), st.floats(-1, 1))
)
def test_a_charge_is_convex_and_is_the_integral_of_its_marginal_price(terms):
    charges = np.array([terms.charge(energy) for energy in np.linspace(-3, 3, 601)])
    assert np.diff(charges, 2).min() >= -1e-9
    assert np.abs(np.diff(charges)).max() <= 100 * 0.01 + 1e-9
    marginal = np.broadcast_to(terms.marginal(-5000, 5000, 1e-4), 10_001)
    assert np.trapezoid(marginal, dx=1e-4) == pytest.approx(terms.charge(0.5) - terms.charge(-0.5), abs=2e-4)


@given(st.sampled_from(["simple", "exponential"]), st.integers(1, 9), st.lists(st.floats(-2, 2), min_size=1))
def test_ramp_charges_are_never_negative_and_zero_for_a_steady_flow(average, window, flows):
    varying, steady = (ramp(average, 0.3, window=window) for _ in range(2))
    assert min(varying.settle(energy) for energy in flows) >= 0
    assert [steady.settle(flows[0]) for _ in flows] == [0] * len(flows)
