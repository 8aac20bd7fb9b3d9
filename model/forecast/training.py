"""The cases that models learn from, and the robust regression that several of them use."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from . import gappy
from .inputs import Inputs, SeriesData, Weather
from .result import Array
from .timeline import Cases, Mask, Positions

State = Any
"""What a model has learned, as JSON values."""

_MOST_CASES = 12_000
_HALF_LIFE_DAYS = 150
_SHRINKAGE = 0.06
_LEAST_POWER = 0.1


class Training:
    """A sample of cases from before `end`, denser in recent weeks and at short leads."""

    def __init__(self, data: SeriesData, usable: Mask, end: int, horizon: int) -> None:
        line = data.timeline
        self.data, self.end = data, end
        self.values = np.where(usable, data.values, np.nan)[:end]
        """What may be learned from: without the values that cleaning found unusual."""
        known = np.flatnonzero(~np.isnan(self.values))
        self.days = len(known) / line.per_day
        rng = np.random.default_rng(0)
        known = known[known >= known[:1] + min(line.per_day, len(known) // 2)]
        count = min(_MOST_CASES, 4 * len(known))
        recency = 0.5 ** ((end - known) / line.per_day / _HALF_LIFE_DAYS)
        target = np.sort(rng.choice(known, count, p=recency / recency.sum())) if count else known
        reach = rng.choice(
            [line.steps_in(3), min(line.per_day, horizon), horizon], count, p=[0.15, 0.5, 0.35]
        )
        origin = np.maximum(target - rng.integers(0, reach), 0)
        self.inputs = Inputs(data, Cases(line, origin, target))
        self.actual = data.values[target]

    @cached_property
    def coefficients(self) -> Array:
        """The regression of the deviation from the usual on the linear features."""
        return robust_fit(self.inputs.linear, self.actual - self.inputs.usual, _SHRINKAGE)


class Model(Protocol):
    """A built-in model, which forecasts from many origins in one call."""

    def suits(self, training: Training) -> bool:
        """Whether there is enough of the right data."""
        ...

    def fit(self, training: Training) -> State:
        """Learns from the training cases."""
        ...

    def predict(self, state: State, inputs: Inputs) -> Array:
        """The median of each case."""
        ...


def robust_fit(features: Array, target: Array, shrinkage: float) -> Array:
    """Huber regression close to least absolute error, by reweighted ridge regression.

    The features share one unit, or nearly. The ridge is `shrinkage` times each one's weighted power, but
    never less than a share of the mean power. Otherwise a feature that has barely stirred, like the heat of
    a warm day after a winter's history, could get any coefficient and wreck the first day on which it counts.
    """
    coefficients, residual = np.zeros(features.shape[1]), target
    for _ in range(6):
        size = np.abs(residual)
        if not size.any():
            break
        weighted = features / np.maximum(size, 0.3 * np.median(size[size > 0]))[:, None]
        gram = features.T @ weighted
        power = np.maximum(np.diag(gram), _LEAST_POWER * np.diag(gram).mean())
        coefficients = np.linalg.solve(gram + np.diag(shrinkage * power + (power == 0)), weighted.T @ target)
        residual = target - features @ coefficients
    return np.asarray(coefficients, float)


def weather_response(values: Array, weather: Weather) -> list[float]:
    """How a series responds to each weather driver, from its changes between like days.

    Changes leave out the slow drift of a building's use, which a regression on levels takes for season.
    """
    line = weather.timeline
    known = np.flatnonzero(~np.isnan(values))
    covered = (~np.isnan(weather.drivers[known])).sum(axis=0) > len(known) / 2
    now: Positions = known[:: 1 + len(known) // _MOST_CASES]
    response = np.zeros(len(covered))
    if covered.any():
        before = line.earlier(line.off.astype(np.intp), 2, now, now)
        drivers = weather.drivers[:, covered]
        change = (values[now, None] - gappy.take(values, before)).ravel()
        cause = (drivers[now, None] - drivers[before]).reshape(len(change), -1)
        whole = ~np.isnan(change + cause.sum(axis=1))
        if whole.sum() >= 6 * line.per_day / (1 + len(known) // _MOST_CASES):
            response[covered] = robust_fit(cause[whole], change[whole], 0.05)
    return response.tolist()
