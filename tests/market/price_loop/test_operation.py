import numpy as np
import pytest

from gridtwin.market.price_loop.loop import Loop
from gridtwin.market.price_loop.operation import Responder, choose_gain, run_sample
from gridtwin.market.price_loop.response import response_filter
from gridtwin.schemas.price_loop import PriceLoopSettings


def operate(signal, settings, responses=None, range_kw=(0, 99)):
    """A load of 10 kW that does as it is told."""
    deviations, pending, samples = [0.0], (), []
    for outside, response in zip(signal, responses or [-23] * len(signal), strict=True):
        load = Responder("load", "bus", 10, response, -23, range_kw, deviations[-1], pending)
        samples.append(run_sample([load], 0.1, {"bus": 0.1 + outside}, settings, 24))
        deviations.append(samples[-1].power_kw["load"] - 10)
        pending = samples[-1].pending_kw["load"]
    return np.array(deviations[1:]), samples


def test_within_its_limits_the_live_loop_is_the_linear_one():
    expected = Loop.single(response_filter(-23, "uniform", 24), 0.033).simulate(np.full((60, 1), 0.01))[1][
        :, 0
    ]
    assert operate([0.01] * 60, PriceLoopSettings(gain=0.033))[0] == pytest.approx(expected)


def test_it_tunes_itself_below_the_best_gain_and_within_the_margin_of_its_strongest_response():
    gain, refusal = choose_gain(np.array([23.0, 23, 0]), np.array([23.0, 46, 0]), PriceLoopSettings(), 24)
    assert (np.diag(gain), refusal) == (
        pytest.approx([0.85 * 0.033009, 0.9 * 0.041667 / 2, 0], rel=1e-4),
        None,
    )


@pytest.mark.parametrize(("gain", "refused"), [(0.0374, False), (0.0376, True), (0.045, True)])
def test_a_gain_near_or_past_the_limit_is_refused(gain, refused):
    deviations, samples = operate([0.01] * 400, PriceLoopSettings(gain=gain))
    assert ("0.0375" in (samples[0].refusal or "")) == refused
    assert abs(deviations[-1]) < 1e-4


@pytest.mark.parametrize("delay", [1, 3])
def test_coupled_nodes_keep_the_margin(delay):
    strength = np.array([5.0, 23, 60])
    gain, _ = choose_gain(strength, strength, PriceLoopSettings(coupling=0.8, delay_samples=delay), 12)
    filters = np.array([response_filter(-each, "uniform", 12) for each in strength])
    assert gain[0, 1] > 0
    assert Loop(filters, gain / 0.901, delay).stable


def test_postponed_energy_returns_through_limits_and_a_change_of_response():
    deviations, samples = operate(
        [0.08] * 3 + [0] * 600, PriceLoopSettings(), [-23] * 5 + [-4] * 598, (9, 10.1)
    )
    assert samples[0].clamped == ["load"]
    assert (deviations.min(), deviations.max(), deviations.sum()) == pytest.approx((-1, 0.1, 0), abs=1e-6)


def test_feedback_is_clamped_and_a_stale_meter_gives_none():
    def sample(deviation_kw):
        load = Responder("load", "bus", 10, -23, -23, (0, 99), deviation_kw)
        return run_sample([load], 0.1, {"bus": 0.12}, PriceLoopSettings(max_feedback=0.5), 24)

    assert (sample(50).prices["bus"], sample(50).clamped_prices) == (pytest.approx(0.17), ["bus"])
    assert sample(None).prices["bus"] == 0.12
