"""Curves and their algebra, against the values in Poulin (2015) and as properties."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridtwin.market.dtdm.algebra import adjust, aggregate, translate
from gridtwin.market.dtdm.clearing import Supply, clear_island, intersect
from gridtwin.market.dtdm.curve import Curve, one_point, through_points, to_bins
from gridtwin.market.dtdm.losses import loss_constant, sent_kwh, taken_kwh
from gridtwin.market.dtdm.tariffs import Limit, Target
from gridtwin.schemas.errors import InputError

DROP, BIN = 1e-8, 0.01


def curve(start, prices, bin_kwh=1.0):
    return Curve(start, np.array(prices, dtype=float), bin_kwh)


@st.composite
def curves(draw):
    """Steep, ordinary and nearly flat stretches, at positive and negative prices."""
    drops = draw(st.lists(st.sampled_from([8 * DROP, 1e-4, 0.013, 0.4]), max_size=30))
    return curve(draw(st.integers(-30, 30)), draw(st.floats(-2, 5)) - np.cumsum([0, *drops]), BIN)


prices = st.floats(-15, 6)
tariffs = st.lists(
    st.builds(
        Limit,
        st.floats(0, 0.4),
        st.floats(0, 0.4),
        st.just(100),
        st.integers(0, 2),
        st.floats(0, 0.9),
        st.floats(0, 1),
    )
    | st.builds(Target, st.floats(-0.4, 0.4), st.floats(0.1, 1), st.floats(-0.1, 1)),
    max_size=3,
)
THESIS_CURVE = curve(4, [0.110, 0.090, 0.085, 0.080, 0.060], 0.01)


def test_quantity_is_interpolated_and_clamped():
    assert THESIS_CURVE.quantity_at(0.10) == pytest.approx(0.045)
    assert (THESIS_CURVE.quantity_at(5), THESIS_CURVE.quantity_at(-5)) == pytest.approx((0.04, 0.08))


def test_padding_reaches_the_cap_one_bin_beyond_each_end():
    padded = THESIS_CURVE.padded(100)
    assert (padded.price_at(0.03), padded.price_at(0.09)) == pytest.approx((100, -100))
    assert padded.quantity_at((100 + 0.11) / 2) == pytest.approx(0.035)


def test_the_thesis_curve_is_valid_up_to_its_least_drop():
    assert THESIS_CURVE.falls_by(0.005)
    assert not THESIS_CURVE.falls_by(0.0051)
    finer = THESIS_CURVE.resampled(0.001, DROP)
    assert (finer.start, finer.end) == (40, 80)
    assert finer.falls_by(0.0005)
    assert not finer.falls_by(0.00051)


@pytest.mark.parametrize(("energy_kwh", "bins"), [(0.00025, 3), (-0.00025, -3), (0.00015, 2), (0.000149, 1)])
def test_halves_round_away_from_zero(energy_kwh, bins):
    assert to_bins(energy_kwh, 1e-4) == bins


@pytest.mark.parametrize(
    ("points", "drop", "message"),
    [
        (([0, 1], [1, float("nan")]), DROP, "not a finite number"),
        (([0, 1], [1e6, 1e6]), 1e-12, "lost in rounding"),
        (([0, 1e9], [1, 0]), DROP, "larger bin_kwh"),
    ],
)
def test_unusable_bids_are_refused(points, drop, message):
    with pytest.raises(InputError, match=message):
        through_points(*points, BIN, drop)


def test_translation_keeps_the_payment():
    moved = translate(one_point(10, 0.10, 1.0), 0.01, DROP)
    assert (moved.start, moved.prices[0]) == (11, pytest.approx(0.090909, abs=1e-6))
    assert taken_kwh(11, 0.01) == pytest.approx(10)


def test_translation_of_the_thesis_line():
    moved = translate(curve(-80, 0.8 - np.arange(-80, 81) / 100, 0.01), 0.2, DROP)
    assert (moved.start, moved.end) == (-67, 93)
    assert (moved.prices[0], moved.price_at(0), moved.prices[-1]) == pytest.approx(
        (1.89656, 0.8, 0), abs=1e-5
    )
    assert moved.falls_by(DROP)


def test_a_flat_bid_at_a_negative_price_still_falls_after_translation():
    assert translate(through_points([0, 0.5], [-1, -1], BIN, DROP), 0.2, DROP).falls_by(DROP)


def test_an_export_beyond_the_links_reach_is_refused():
    with pytest.raises(InputError, match="more export delivers less"):
        translate(one_point(-3, 0, BIN), 0.2, DROP)


@pytest.mark.parametrize(("ohm", "volts", "expected"), [(0.01005, 120, 0.051698), (0.403, 7200, 5.7585e-4)])
def test_loss_constants_are_physical(ohm, volts, expected):
    assert loss_constant(ohm, volts, 0.9, 1) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("minutes", [1, 15])
def test_six_kilowatts_on_the_service_cable_lose_31_watts(minutes):
    energy = 6 * minutes / 60
    lost_w = (sent_kwh(energy, loss_constant(0.01005, 120, 0.9, minutes)) - energy) * 60_000 / minutes
    assert lost_w == pytest.approx((6000 / 120 / 0.9) ** 2 * 0.01005) == pytest.approx(31.0, abs=0.05)


def test_aggregation_of_the_thesis_pair():
    total = aggregate([curve(0, [3, 2.5, 1.5, 0.8]), curve(0, [2, 1.5, 1, 0.5, 0])], DROP)
    assert total.start == 0
    assert total.prices == pytest.approx([3, 2.5, 1.83333, 1.5, 1.20833, 0.91667, 0.5, 0], abs=1e-5)


def test_a_vertical_stretch_keeps_its_highest_price():
    assert aggregate([curve(0, [9, 8]), curve(0, [2, 1])], DROP).prices == pytest.approx([9, 8, 1])


@pytest.mark.parametrize(
    ("demand", "supply", "expected"),
    [
        pytest.param((1, [5, 1]), (1, [2, 4]), (1.5, 3, 0), id="standard"),
        pytest.param((0, [9, 8, 7]), (0, [1, 2]), (1, 8, 0), id="1a"),
        pytest.param((0, [9, 8]), (0, [1, 2, 3]), (1, 2, 0), id="1b"),
        pytest.param((0, [9, 8]), (0, [1, 2]), (1, 5, 0), id="1c"),
        pytest.param((1, [2, 1]), (0, [7, 8, 9]), (1, 8, 0), id="2a"),
        pytest.param((0, [3, 2, 1]), (1, [8, 9]), (1, 2, 0), id="2b"),
        pytest.param((0, [2, 1]), (0, [8, 9]), (0, 5, 0), id="2c"),
        pytest.param((3, [2]), (3, [6]), (3, 4, 0), id="two points"),
        pytest.param((0, [5, 3, 1]), (0, [2, 3, 4]), (1, 3, 0), id="on a grid point"),
        pytest.param((5, [2, 1]), (0, [1, 2]), (1, 100, 4), id="shortage"),
        pytest.param((-5, [2, 1]), (0, [1, 2]), (0, -100, -4), id="surplus"),
    ],
)
def test_clearing(demand, supply, expected):
    assert intersect(curve(*demand), curve(*supply), 100) == pytest.approx(expected)


@pytest.mark.parametrize(("start", "expected"), [(-1, (0, 2, 0)), (2, (0, 100, 2)), (-5, (0, -100, -3))])
def test_an_island_clears_at_zero_or_names_its_shortfall(start, expected):
    assert clear_island(curve(start, [3, 2, 1]), 100) == pytest.approx(expected)


@pytest.mark.parametrize(("start", "price"), [(5, 0.2), (-9, 0.05)])
def test_net_metering_prices_each_direction(start, price):
    demand = curve(start, [0.4, 0.3, 0.01])
    assert intersect(demand, Supply(0.2, 0.05).against(demand), 100).price_per_kwh == pytest.approx(price)


@given(st.lists(curves(), min_size=1, max_size=6), tariffs, st.floats(0, 0.2))
def test_every_operation_gives_a_falling_curve(children, terms, loss):
    total = aggregate(children, DROP)
    adjusted = adjust(total, terms, DROP)
    for result in (total, adjusted, translate(adjusted, loss, DROP), total.resampled(BIN / 2, DROP)):
        assert result.falls_by(DROP)


@given(curves(), st.floats(0, 1), prices, prices)
def test_lookups_invert_each_other_and_demand_never_rises(demand, share, one, other):
    energy = (demand.start + share * (demand.end - demand.start)) * BIN
    assert demand.quantity_at(demand.price_at(energy)) == pytest.approx(energy, abs=1e-8)
    assert demand.quantity_at(max(one, other)) <= demand.quantity_at(min(one, other))


@given(st.lists(curves(), min_size=1, max_size=8), st.randoms(use_true_random=False), st.integers(-9, 9))
def test_an_aggregate_is_the_sum_of_its_children(children, random, shift):
    total = aggregate(children, DROP)
    assert (total.start, total.end) == (sum(c.start for c in children), sum(c.end for c in children))
    for price in np.concatenate([c.prices + offset for c in children for offset in (0, 5e-5)]):
        assert total.quantity_at(price) == pytest.approx(
            sum(c.quantity_at(price) for c in children), abs=BIN * 1.000001
        )
    assert aggregate(random.sample(children, len(children)), DROP).prices == pytest.approx(
        total.prices, abs=1e-9
    )
    shifted = aggregate([*children, one_point(shift * BIN, -50, BIN)], DROP)
    assert (shifted.start, shifted.prices) == (total.start + shift, pytest.approx(total.prices))


@given(curves(), tariffs, st.floats(-9, 9))
def test_adjustment_narrows_and_ignores_order_and_offsets(demand, terms, offset):
    adjusted = adjust(demand, terms, DROP)
    assert demand.start <= adjusted.start <= adjusted.end <= demand.end
    other = adjust(demand, [*reversed(terms), Target(0, 0, 0, offset)], DROP)
    assert (other.start, other.prices) == (adjusted.start, pytest.approx(adjusted.prices, abs=1e-12))


@given(curves(), st.floats(0, 0.7), st.integers(-60, 60), prices)
def test_losses_keep_the_payment_and_round_trip(demand, loss, bins, price):
    energy = bins * BIN
    sent = sent_kwh(energy, loss)
    assert sent >= energy
    assert taken_kwh(sent, loss) == pytest.approx(energy, abs=1e-12)
    assert translate(one_point(energy, price, BIN), loss, DROP).prices[0] * sent == pytest.approx(
        price * energy
    )
    assert translate(demand, 0, DROP) is demand


@given(curves(), st.floats(0, 1), st.integers(0, 20), prices, st.floats(0, 0.3), st.floats(0, 3))
def test_overlapping_curves_clear_and_dearer_supply_sells_no_more(demand, share, reach, price, slope, rise):
    shared = round(demand.start + share * (demand.end - demand.start))
    supply = curve(shared - reach // 2, price + slope * np.arange(reach + 1), BIN)
    cleared = intersect(demand, supply, 100)
    assert cleared.shortfall_kwh == 0
    assert (
        max(demand.start, supply.start) - 1e-9
        <= cleared.energy_kwh / BIN
        <= min(demand.end, supply.end) + 1e-9
    )
    dearer = curve(supply.start, supply.prices + rise, BIN)
    assert intersect(demand, dearer, 100).energy_kwh <= cleared.energy_kwh + 1e-12
