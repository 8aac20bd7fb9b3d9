"""How forecasts turned out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...schemas.time import DAY
from .result import Array

WEEK = 7 * DAY


@dataclass(frozen=True)
class Score:
    """Sums over the steps that have an outcome. The scores of several forecasts add up field by field."""

    steps: int
    error: float
    banded: int
    """The steps whose band has a width. A dark array or a published price says nothing of calibration."""
    inside: int
    paired: int
    """The steps that also have a reading a week before."""
    paired_error: float
    naive_error: float

    @classmethod
    def of(cls, low: Array, median: Array, high: Array, actual: Array, naive: Array) -> "Score":
        """The score of a median with its 10-90 % band. NaN in `actual` or `naive` is a gap."""
        known = ~np.isnan(actual)
        banded, paired = known & (high > low), known & ~np.isnan(naive)
        error = np.abs(median - actual)
        return cls(
            int(known.sum()),
            float(error[known].sum()),
            int(banded.sum()),
            int((banded & (low <= actual) & (actual <= high)).sum()),
            int(paired.sum()),
            float(error[paired].sum()),
            float(np.abs(naive - actual)[paired].sum()),
        )

    @property
    def mae(self) -> float | None:
        """The median's mean absolute error: over the steps that `naive_mae` has, if there are any."""
        if self.paired:
            return self.paired_error / self.paired
        return self.error / self.steps if self.steps else None

    @property
    def naive_mae(self) -> float | None:
        """The mean absolute error of the reading 168 hours before."""
        return self.naive_error / self.paired if self.paired else None

    @property
    def ratio(self) -> float | None:
        """`mae` over `naive_mae`. Below 1 beats last week."""
        return self.paired_error / self.naive_error if self.naive_error else None

    @property
    def coverage(self) -> float | None:
        """The share of outcomes inside the 10-90 % band."""
        return self.inside / self.banded if self.banded else None


def outcome_and_naive(measured: pd.Series, times: pd.DatetimeIndex) -> tuple[Array, Array]:
    """The readings at `times`, and those 168 hours before."""
    return measured.reindex(times).to_numpy(float), measured.reindex(times - WEEK).to_numpy(float)
