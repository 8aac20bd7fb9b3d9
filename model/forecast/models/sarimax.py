"""SARIMAX(2,0,0)(1,0,0,24) on hourly means, with the weather and daily harmonics as covariates."""

import warnings

import numpy as np

from .. import gappy
from ..inputs import Inputs
from ..result import Array
from ..timeline import Positions, Timeline
from ..training import State, Training

_DAYS = 28
_HARMONICS = 5
ORDER, SEASONAL_ORDER = (2, 0, 0), (1, 0, 0, 24)


class Sarimax:
    """Fitted in two steps, covariates first, which leaves statsmodels three parameters to find.

    With no moving-average terms a forecast is a short recursion, so an update needs no Kalman filter.
    """

    def suits(self, training: Training) -> bool:
        recent = training.values[-_DAYS * training.data.timeline.per_day :]
        enough = np.count_nonzero(~np.isnan(recent)) >= 10 * training.data.timeline.per_day
        return bool(enough and training.data.clear is None and np.nanstd(recent) > 0)

    def fit(self, training: Training) -> State:
        from statsmodels.tsa.statespace.sarimax import SARIMAX

        line, effect = training.data.timeline, training.data.effect
        span = np.arange(max(training.end - _DAYS * line.per_day, 0), training.end)
        weather = np.zeros(len(span)) if effect is None else effect[span]
        usual_weather = float(np.nan_to_num(gappy.mean(weather)))
        covariates = _covariates(line, span, np.nan_to_num(weather - usual_weather))
        values = training.values[span]
        known = ~np.isnan(values)
        slopes = np.linalg.lstsq(covariates[known], values[known], rcond=1e-6)[0]
        per_hour = line.steps_in(1)
        ends = np.arange(len(span), per_hour - 1, -per_hour)[::-1]
        hourly = gappy.trailing_mean(values - covariates @ slopes, ends, per_hour)
        errors = SARIMAX(hourly, order=ORDER, seasonal_order=SEASONAL_ORDER, concentrate_scale=True)
        with warnings.catch_warnings(
            action="ignore"
        ):  # stopping early is meant; the backtest judges the result
            found = errors.fit(np.array([0.7, 0.0, 0.2]), maxiter=8, disp=False, return_params=True)
        return {"slopes": slopes.tolist(), "usual_weather": usual_weather, "ar": np.asarray(found).tolist()}

    def predict(self, state: State, inputs: Inputs) -> Array:
        cases, line, effect = inputs.cases, inputs.cases.timeline, inputs.data.effect
        per_hour, slopes = line.steps_in(1), np.asarray(state["slopes"])
        first, second, daily = state["ar"]
        weights = -np.convolve([1, -first, -second], [1, *[0] * 23, -daily])[:0:-1]

        origins, which = np.unique(cases.origin, return_inverse=True)
        span = np.arange(max(origins[0] - len(weights) * per_hour, 0), origins[-1])
        past, coming = np.zeros(len(span)), np.zeros(len(cases))
        if effect is not None and inputs.weather_profile:
            past = np.nan_to_num(effect[span] - state["usual_weather"])
            coming = np.nan_to_num(
                inputs.weather_profile.usual + inputs.weather_anomaly - state["usual_weather"]
            )
        residual = inputs.data.values[span] - _covariates(line, span, past) @ slopes
        ends = origins[:, None] - (origins[-1] - len(span)) - per_hour * np.arange(len(weights))[::-1]
        hours = cases.lead.max() // per_hour + 1
        path = np.zeros((len(origins), len(weights) + hours))
        path[:, : len(weights)] = np.nan_to_num(gappy.trailing_mean(residual, np.maximum(ends, 0), per_hour))
        for hour in range(hours):
            path[:, len(weights) + hour] = path[:, hour : len(weights) + hour] @ weights
        return (
            _covariates(line, cases.target, coming) @ slopes
            + path[which, len(weights) + cases.lead // per_hour]
        )


def _covariates(line: Timeline, positions: Positions, weather: Array) -> Array:
    angle = np.multiply.outer(line.hour[positions] * np.pi / 12, np.arange(1, _HARMONICS + 1))
    shape = np.column_stack([np.ones(len(positions)), np.cos(angle), np.sin(angle)])
    return np.column_stack([shape, shape * line.off[line.day[positions], None], weather])
