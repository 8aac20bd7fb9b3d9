from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.stats import norm

from gridtwin.model.forecast import LEVELS, Forecast
from gridtwin.model.forecast.calibration import error_memory
from gridtwin.model.forecast.result import ErrorMemory
from gridtwin.model.forecast.scores import Score
from gridtwin.schemas.errors import InputError

from .sites import wandering

MEMORY = ErrorMemory(slow_share=0.5, fast_hours=1, slow_hours=12)


def normal(**fields):
    values = np.tile(norm.ppf(LEVELS, 100, 10)[:, None], 24)
    return Forecast(
        datetime(2026, 1, 1, tzinfo=UTC), timedelta(hours=1), values, "test", memory=MEMORY, **fields
    )


@pytest.mark.parametrize("level", [0.001, 0.05, 0.5, 0.8, 0.999])
def test_any_quantile_of_a_normal_forecast_is_exact(level):
    assert normal().quantile(level).to_numpy() == pytest.approx(norm.ppf(level, 100, 10))


def test_a_level_must_be_a_probability():
    with pytest.raises(InputError, match="between 0 and 1"):
        normal().quantile(90)


def test_scenarios_keep_the_quantiles_and_the_correlation_between_steps():
    paths = normal().scenarios(8000, seed=1)
    assert np.quantile(paths[:, 7], [0.1, 0.5, 0.9]) == pytest.approx(
        norm.ppf([0.1, 0.5, 0.9], 100, 10), abs=0.6
    )
    for lag in (1, 6, 20):
        expected = 0.5 * np.exp(-lag) + 0.5 * np.exp(-lag / 12)
        assert np.corrcoef(paths[:, 2], paths[:, 2 + lag])[0, 1] == pytest.approx(expected, abs=0.03)
    assert np.array_equal(paths, normal().scenarios(8000, seed=1))


def test_scenarios_stay_within_bounds_and_a_negated_forecast_mirrors_them():
    forecast = normal(bounds=(75, np.inf))
    assert forecast.scenarios(2000).min() == 75
    assert forecast.scaled(-1).scenarios(2000).max() == -75
    assert forecast.scaled(-1).quantile(0.9).to_numpy() == pytest.approx(-forecast.quantile(0.1).to_numpy())


@pytest.mark.parametrize("hours", [1, 12])
def test_the_persistence_of_errors_is_recovered(hours):
    errors = wandering(np.random.default_rng(0), 24 * 600, np.exp(-1 / hours)).reshape(-1, 24)
    lags = np.array([1, 3, 8])
    found = error_memory(np.exp(errors), np.arange(24.0))
    assert found.correlation(lags) == pytest.approx(np.exp(-lags / hours), abs=0.07)


def test_a_score_leaves_out_gaps_and_compares_like_with_like():
    low, median, high = np.array([[8, 8, 8, 0], [10, 10, 10, 0], [12, 12, 12, 0]], float)
    score = Score.of(low, median, high, np.array([11, np.nan, 20, 0]), np.array([15, 10, np.nan, 0]))
    assert (score.steps, score.mae, score.naive_mae, score.ratio, score.coverage) == (3, 0.5, 2, 0.25, 0.5)
