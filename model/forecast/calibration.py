"""Quantiles from the errors of a backtest.

An error is divided by a spread that follows the series, so a band is wide on a restless afternoon and
narrow on a quiet night. The quantiles of these scaled errors are kept for several ranges of lead time.
"""

from itertools import pairwise, product

import numpy as np
from pydantic import BaseModel
from scipy.special import ndtri

from . import gappy
from .inputs import Inputs
from .result import LEVELS, MEDIAN, SCORES, Array, ErrorMemory
from .timeline import Mask, Positions

_LEAD_EDGES_HOURS = (0, 0.2, 1, 3, 8, 24, 72, 169)
_FEWEST_ERRORS = 60
_UNSEEN = 1.03
"""Errors to come are a little larger than those that chose the model and shaped the spread."""
_SKIES = (0.35, 0.65)
"""For PV: the shares of the clear-sky output that divide dull, mixed and bright forecasts."""


class Bands(BaseModel):
    """Scaled errors at each of `LEVELS`."""

    mean_error: float
    """The backtest's mean absolute error, which steadies the spread."""
    by_hour: list[float] = [1.0] * 48
    """The error at each hour of a working day, then of a day off, as a share of the mean."""
    lead_hours: list[float]
    offsets: list[list[list[float]]]
    """By sky (one, but for PV), lead and level."""

    @classmethod
    def assumed(cls, size: float) -> "Bands":
        """Normal errors of about `size`, for a series with no errors to learn from."""
        return cls(mean_error=size, lead_hours=[0], offsets=[[(0.5 * SCORES).tolist()]])

    @classmethod
    def of(cls, inputs: Inputs, median: Array, actual: Array) -> "Bands":
        """The bands that would have covered these outcomes."""
        error = actual - median
        live = ~np.isnan(error) & np.isnan(inputs.settled)
        if live.sum() < _FEWEST_ERRORS:
            return cls.assumed(float(np.nan_to_num(gappy.mean(np.abs(error)))))
        mean_error = float(np.abs(error[live]).mean())
        by_hour = _by_hour(_hour(inputs)[live], np.abs(error[live]) / (mean_error or 1.0))
        scaled = _UNSEEN * np.nan_to_num(gappy.ratio(error, _spread(inputs, mean_error, by_hour)))
        hours, sky = inputs.cases.lead_hours, _sky(inputs, median)
        ranges = [live & (hours >= low) & (hours < high) for low, high in pairwise(_LEAD_EDGES_HOURS)]
        ranges = [within for within in ranges if within.sum() >= _FEWEST_ERRORS] or [live]
        skies = [sky == each for each in range(1 if inputs.data.clear is None else len(_SKIES) + 1)]

        def offsets(within: Mask, under: Mask) -> list[float]:
            return _offsets(scaled[within & under if (within & under).sum() >= _FEWEST_ERRORS else within])

        return cls(
            mean_error=mean_error,
            by_hour=by_hour,
            lead_hours=[float(hours[within].mean()) for within in ranges],
            offsets=[[offsets(within, under) for within in ranges] for under in skies],
        )

    def around(self, inputs: Inputs, median: Array, lead_hours: Array) -> Array:
        """Each quantile less the median, shape (cases, levels)."""
        table = np.asarray(self.offsets)
        sky = np.minimum(_sky(inputs, median), len(table) - 1)
        place = np.interp(lead_hours, self.lead_hours, np.arange(len(self.lead_hours)))
        below = place.astype(np.intp)
        low, high = table[sky, below], table[sky, np.minimum(below + 1, table.shape[1] - 1)]
        return (low + (place - below)[:, None] * (high - low)) * _spread(
            inputs, self.mean_error, self.by_hour
        )[:, None]

    def scaled(self, factor: float) -> "Bands":
        """These bands, `factor` times as wide."""
        return self.model_copy(update={"offsets": (factor * np.asarray(self.offsets)).tolist()})


def _offsets(errors: Array) -> list[float]:
    """Each band holds its share of the errors around zero, and leans as they do around their own median.

    A few weeks' bias rarely lasts, so it widens the band and does not move it.
    """
    lean = np.quantile(errors, LEVELS) - np.median(errors)
    result = np.zeros(len(LEVELS))
    for low in range(MEDIAN):
        high = len(LEVELS) - 1 - low
        width = lean[high] - lean[low]
        up = float(np.clip(lean[high] / width, 0.15, 0.85)) if width > 0 else 0.5
        reach = np.quantile(np.where(errors > 0, errors / up, -errors / (1 - up)), LEVELS[high] - LEVELS[low])
        result[low], result[high] = -reach * (1 - up), reach * up
    return np.sort(result).tolist()


def _spread(inputs: Inputs, mean_error: float, by_hour: list[float]) -> Array:
    if inputs.data.clear is not None:
        return inputs.data.clear[inputs.cases.target] + 0.05 * mean_error
    profile = inputs.profile
    at_this_time = gappy.mean(np.abs(profile.like_days - profile.by_like_days[:, None]), 0.9)
    lately = mean_error + 0.5 * gappy.either(profile.unrest, mean_error)
    return gappy.either(at_this_time, mean_error) + lately * np.asarray(by_hour)[_hour(inputs)]


def _hour(inputs: Inputs) -> Positions:
    return inputs.cases.timeline.hour_of_kind[inputs.cases.target]


def _by_hour(hour: Positions, size: Array) -> list[float]:
    """The mean size at each hour with its neighbours, drawn towards 1 where there are few."""
    sums = np.array([np.bincount(hour, weights, 48) for weights in (size, None)]).reshape(2, 2, 24)
    total, count = sums + np.roll(sums, 1, -1) + np.roll(sums, -1, -1) + 5
    return (total / count).ravel().tolist()


def _sky(inputs: Inputs, median: Array) -> Positions:
    if inputs.data.clear is None:
        return np.zeros(len(median), np.intp)
    return np.digitize(np.nan_to_num(gappy.ratio(median, inputs.data.clear[inputs.cases.target])), _SKIES)


def error_memory(errors: Array, lead_hours: Array) -> ErrorMemory:
    """The persistence of `errors`, shape (origins, leads): the best of a grid, by rank correlation."""
    known = ~np.isnan(errors)
    ranks = np.argsort(np.argsort(errors, axis=0), axis=0)
    scores = np.where(known, ndtri(np.minimum((ranks + 1) / (known.sum(axis=0) + 1), 0.999)), 0.0)
    pairs = known.T.astype(float) @ known
    power = (scores**2).T @ known
    correlation = gappy.ratio(scores.T @ scores, np.sqrt(power * power.T))
    usable = np.triu(pairs >= 10, 1) & ~np.isnan(correlation)
    if not usable.any():
        return ErrorMemory()
    lags, which = np.unique(
        np.abs(np.subtract.outer(lead_hours, lead_hours))[usable].round(3), return_inverse=True
    )
    count = np.bincount(which, pairs[usable])
    seen = np.bincount(which, (correlation * pairs)[usable]) / count
    grid = np.array(list(product(np.linspace(0, 1, 11), (0.1, 0.25, 0.5, 1, 2, 4), (6, 12, 24, 48, 200))))
    share, fast, slow = grid.T[:, :, None]
    fitted = share * np.exp(-lags / slow) + (1 - share) * np.exp(-lags / fast)
    return ErrorMemory(*grid[np.argmin((fitted - seen) ** 2 @ (count / (1 + lags)))].round(3).tolist())
