"""A forecast: quantiles for each step, and scenarios drawn from them."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from math import inf
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ...schemas.errors import InputError
from ...schemas.time import HOUR

Array = NDArray[np.float64]

LEVELS = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98)
"""The quantiles that a forecast holds. Others are interpolated."""
LOW, MEDIAN, HIGH = (LEVELS.index(level) for level in (0.1, 0.5, 0.9))
SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])


@dataclass(frozen=True)
class ErrorMemory:
    """How errors persist from step to step: the sum of a fast and a slow first-order process."""

    slow_share: float = 0.4
    fast_hours: float = 1.5
    slow_hours: float = 24.0

    def correlation(self, hours: ArrayLike) -> Array:
        """The correlation of two errors that lie `hours` apart."""
        apart = np.abs(np.asarray(hours, float))
        slow, fast = np.exp(-apart / self.slow_hours), np.exp(-apart / self.fast_hours)
        return self.slow_share * slow + (1 - self.slow_share) * fast

    def draw(self, count: int, steps: int, step: timedelta, rng: np.random.Generator) -> Array:
        """Standard normal paths with this correlation, shape (count, steps)."""
        keep = np.exp(-(step / HOUR) / np.array([[self.slow_hours], [self.fast_hours]]))
        paths = rng.standard_normal((steps, 2, count))
        for t in range(1, steps):
            paths[t] = keep * paths[t - 1] + np.sqrt(1 - keep**2) * paths[t]
        return np.einsum("tpc,p->ct", paths, np.sqrt([self.slow_share, 1 - self.slow_share]))


@dataclass(frozen=True, eq=False)
class Forecast:
    """One series from `origin` on, in the series' own unit."""

    origin: datetime
    """The start of the first step. Nothing measured later was used."""
    step: timedelta
    values: Array
    """Shape (len(LEVELS), steps). The rows never cross."""
    model: str
    """The model or blend that made it."""
    notes: tuple[str, ...] = ()
    """Why it is worse than it could be: each fallback, as a sentence."""
    memory: ErrorMemory = ErrorMemory()
    bounds: tuple[float, float] = (-inf, inf)
    """No quantile or scenario leaves this range."""

    @classmethod
    def certain(
        cls, origin: datetime, step: timedelta, values: ArrayLike, model: str, notes: tuple[str, ...] = ()
    ) -> "Forecast":
        """A forecast with no spread."""
        return cls(origin, step, np.tile(np.asarray(values, float), (len(LEVELS), 1)), model, notes)

    @property
    def steps(self) -> int:
        """How many steps it covers."""
        return self.values.shape[1]

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """The start of each step, in UTC."""
        return pd.date_range(self.origin, periods=self.steps, freq=self.step, name="time")

    @property
    def median(self) -> pd.Series:
        """The value that is as likely to be exceeded as not."""
        return pd.Series(self.values[MEDIAN], self.index)

    @property
    def quantiles(self) -> pd.DataFrame:
        """A column for each of `LEVELS`: `q2`, `q10`, ... `q98`."""
        return pd.DataFrame(self.values.T, self.index, [f"q{100 * level:g}" for level in LEVELS])

    def quantile(self, level: float) -> pd.Series:
        """The value that the outcome stays below with probability `level`."""
        if not 0 < level < 1:
            raise InputError(f"A quantile's level lies between 0 and 1, not at {level:g}.")
        return pd.Series(self.at_scores(np.full(self.steps, NormalDist().inv_cdf(level))), self.index)

    def scenarios(self, count: int, seed: int = 0) -> Array:
        """Equally likely paths, shape (count, steps), that keep the quantiles and the errors' persistence."""
        return self.at_scores(self.memory.draw(count, self.steps, self.step, np.random.default_rng(seed)))

    def at_scores(self, scores: Array) -> Array:
        """The values at standard normal `scores`, shape (..., steps)."""
        below = np.clip(np.searchsorted(SCORES, scores) - 1, 0, len(SCORES) - 2)
        share = (scores - SCORES[below]) / (SCORES[below + 1] - SCORES[below])
        column = np.arange(self.steps)
        low, high = self.values[below, column], self.values[below + 1, column]
        return np.clip(low + share * (high - low), *self.bounds)

    def scaled(self, factor: float) -> "Forecast":
        """The forecast of the series times `factor`: with -1, an array's output as consumption."""
        if factor == 1:
            return self
        low, high = sorted(factor * bound if factor else 0.0 for bound in self.bounds)
        return replace(
            self, values=factor * self.values[:: -1 if factor < 0 else 1] + 0.0, bounds=(low, high)
        )
