import numpy as np
import pytest

from gridtwin.schemas.errors import InputError
from gridtwin.service.studies.kinds.price_loop import STUDY

LOAD = STUDY.example["devices"][0]


def run(**changes):
    case = STUDY.case.model_validate(STUDY.example | changes)
    result = STUDY.run(case, lambda _: None)
    return result, STUDY.report(case, result)


def test_one_load():
    result, _ = run(price_step_per_kwh=0.01, response_samples=24)
    assert (result.best_gain, result.best_ise, result.max_stable_gain) == pytest.approx(
        (0.033009, 0.246387, 0.041667), abs=1e-6
    )
    assert (result.stable, result.gain) == (True, pytest.approx(0.85 * 0.033009, rel=1e-4))


def test_an_unstable_gain_is_simulated_and_named():
    result, report = run(gain=0.5, samples=2000)
    assert (result.stable, result.ise, result.power_deviation_kw["node"][-1]) == (False, None, None)
    assert "unstable" in report.notes[0]


def test_two_coupled_nodes():
    result, _ = run(devices=[LOAD, LOAD | {"name": "other", "node": "far"}], coupling_gain=0.005)
    assert (result.best_gain, result.best_ise) == pytest.approx((0.0315, 0.25087), abs=2.5e-4)
    assert result.max_stable_gain == pytest.approx(0.041667 - 0.005, abs=1e-6)


def test_a_small_battery_nearly_halves_the_gain():
    result, _ = run(devices=[LOAD, {"name": "battery", "scheduled_kw": -0.67, "elasticity": 2.97}])
    assert (result.best_gain, result.best_ise, result.devices["load"].best_ise) == pytest.approx(
        (0.017697, 0.85715, 0.246387), rel=1e-4
    )


def test_a_scheduled_battery_joins_the_loop():
    prices = (1 - 0.5 * np.cos(2 * np.pi * np.arange(1, 25) / 24)) / 15
    losses = {"quadratic_per_kw": 0.00713, "linear": 0.024, "fixed_kw": 0.004}
    battery = {
        "node": "node",
        "rated_kw": 1.3,
        "capacity_kwh": 5,
        "losses": losses,
        "price_per_kwh": prices.tolist(),
        "weight": 0.0231,
    }
    result, _ = run(battery=battery)
    assert result.battery.elasticity[11] == pytest.approx(2.94, abs=0.01)
    assert result.best_gain == pytest.approx(0.7592 / (23 + 1 / (2 * (0.000713 + 0.0231))), rel=1e-3)


def test_an_uncertain_load_lowers_the_recommended_gain():
    result, _ = run(scenarios=[{"scale": 1}, {"scale": 1.5, "weight": 0.01}])
    assert result.robust_gain < 0.041667 / 1.5
    assert result.recommended_gain == pytest.approx(0.9 * 0.041667 / 1.5, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"devices": [LOAD | {"elasticity": 0.23}]}, "take more as the price rises"),
        ({"devices": [LOAD | {"elasticity": 0}]}, "no loop to tune"),
        (
            {"devices": [LOAD, LOAD | {"name": "other", "node": "far"}], "coupling_gain": 0.05},
            "no gain makes the loop stable",
        ),
    ],
)
def test_a_loop_that_cannot_work_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        run(**changes)
