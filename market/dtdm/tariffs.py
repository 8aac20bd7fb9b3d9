"""Tariffs on the flow between a node and its parent.

Before each period a tariff publishes its terms, which give both a charge for a metered quantity and the
marginal price that the bearer takes off its bid.
"""

from collections import deque
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np

from ...schemas.dtdm import CapacityTariff, FlatTariff, LinkTariff, RampTariff, TargetTariff
from ...schemas.errors import InputError
from .curve import to_bins, whole_bins
from .kernels import Floats

EXPONENTS = {"flat": 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True)
class Limit:
    """A range of energy, with a penalty beyond it and a price that may rise towards its ends."""

    export_kwh: float
    import_kwh: float
    penalty_per_kwh: float
    exponent: int = 0
    """0 charges nothing within the range, 1 is a linear ramp, and 2 a quadratic one."""
    ramp_start: float = 0.0
    peak_per_kwh: float = 0.0
    kind: Literal["limit"] = "limit"

    def bins(self, bin_kwh: float) -> tuple[int, int]:
        """The first and last bin within the range."""
        return -whole_bins(self.export_kwh, bin_kwh), whole_bins(self.import_kwh, bin_kwh)

    def marginal(self, first: int, last: int, bin_kwh: float) -> Floats | float:
        """The marginal price at each bin from `first` to `last`."""
        if not self.exponent:
            return 0.0
        energy = np.arange(first, last + 1) * bin_kwh
        rating = np.maximum(np.where(energy > 0, self.import_kwh, self.export_kwh), 1e-30)
        climbed = np.clip((np.abs(energy) / rating - self.ramp_start) / (1 - self.ramp_start), 0, 1)
        return np.sign(energy) * self.peak_per_kwh * climbed**self.exponent

    def charge(self, energy_kwh: float) -> float:
        """What the bearer pays for a metered quantity."""
        rating = self.import_kwh if energy_kwh > 0 else self.export_kwh
        penalty = self.penalty_per_kwh * max(0.0, abs(energy_kwh) - rating)
        width = rating * (1 - self.ramp_start)
        if not (self.exponent and width):
            return penalty
        climbed = max(0.0, min(abs(energy_kwh), rating) - self.ramp_start * rating) / width
        return penalty + self.peak_per_kwh * width * climbed ** (self.exponent + 1) / (self.exponent + 1)


@dataclass(frozen=True)
class Target:
    """A price on each kWh above a target, and another on each kWh below it."""

    target_kwh: float
    above_per_kwh: float
    below_per_kwh: float
    offset: float = 0.0
    kind: Literal["target"] = "target"

    def marginal(self, first: int, last: int, bin_kwh: float) -> Floats | float:
        """The marginal price at each bin from `first` to `last`."""
        prices = np.full(last - first + 1, float(self.above_per_kwh))
        at = to_bins(self.target_kwh, bin_kwh) - first
        prices[: max(at, 0)] = -self.below_per_kwh
        if 0 <= at < len(prices):
            prices[at] = min(max(0.0, -self.below_per_kwh), self.above_per_kwh)
        return prices

    def charge(self, energy_kwh: float) -> float:
        """What the bearer pays for a metered quantity."""
        excess = energy_kwh - self.target_kwh
        return self.offset + (self.above_per_kwh * excess if excess > 0 else -self.below_per_kwh * excess)


Terms = Limit | Target


class TariffMeter:
    """One tariff through time: it remembers the metered quantities that its terms depend on."""

    def __init__(self, tariff: LinkTariff, interval_hours: float, price_cap: float) -> None:
        self.tariff = tariff
        self._hours = interval_hours
        self._price_cap = price_cap
        length = tariff.window if isinstance(tariff, RampTariff) and tariff.average == "simple" else 1
        self._recent: deque[float] = deque(maxlen=length)
        self.contracted_kwh: float | None = None
        """What the bearer cleared for each settlement interval; None while it bids."""
        self.series_rate = 0.0
        """A flat tariff's series at the start of the period."""

    def terms(self, intervals: float = 1) -> Terms | None:
        """The terms for the next `intervals` settlement intervals together; None while it has none."""
        match self.tariff:
            case CapacityTariff() as tariff:
                rating = tariff.rating_kw * self._hours * intervals
                return Limit(
                    export_kwh=0.0 if tariff.flow == "pos" else rating,
                    import_kwh=0.0 if tariff.flow == "neg" else rating,
                    penalty_per_kwh=self._price_cap,
                    exponent=EXPONENTS[tariff.shape],
                    ramp_start=tariff.ramp_start,
                    peak_per_kwh=tariff.peak_per_kwh,
                )
            case TargetTariff() as tariff:
                target = self._target_kwh(tariff)
                if target is None:
                    return None
                return Target(
                    target * intervals, tariff.above_per_kwh, tariff.below_per_kwh, tariff.offset * intervals
                )
            case RampTariff() as tariff:
                return self._ramp_terms(tariff, intervals) if self._recent else None
            case FlatTariff() as tariff:
                rate = tariff.rate_per_kwh + self.series_rate
                above, below = 0.0 if tariff.flow == "neg" else rate, 0.0 if tariff.flow == "pos" else -rate
                if above < -below:
                    raise InputError(f'a flat rate of {rate:g} on "{tariff.flow}" flow alone is not convex.')
                return Target(0.0, above, below)

    def settle(self, energy_kwh: float) -> float:
        """The charge for one metered settlement interval, which then joins the history."""
        terms = self.terms()
        tariff = self.tariff
        if not self._recent:
            self._recent.extend([energy_kwh] * (self._recent.maxlen or 1))
        elif isinstance(tariff, RampTariff) and tariff.average == "exponential":
            self._recent[0] += smoothing(tariff.window) * (energy_kwh - self._recent[0])
        else:
            self._recent.append(energy_kwh)
        return terms.charge(energy_kwh) if terms else 0.0

    def _target_kwh(self, tariff: TargetTariff) -> float | None:
        match tariff.target:
            case "fixed":
                return tariff.target_kw * self._hours
            case "network_use":
                return 0.0
            case "volatility":
                return self._recent[-1] if self._recent else None
            case "prediction":
                return self.contracted_kwh

    def _ramp_terms(self, tariff: RampTariff, intervals: float) -> Target:
        simple = tariff.average == "simple"
        kw_per_kwh = (1 / tariff.window if simple else smoothing(tariff.window)) / self._hours
        if simple and intervals > 1:
            target = sum(islice(self._recent, round(intervals)))
        else:
            target = self._recent[0] * intervals
        return Target(target, tariff.rise_per_kw * kw_per_kwh, tariff.fall_per_kw * kw_per_kwh)


def smoothing(window: int) -> float:
    """The weight of the newest value in an exponential moving average of `window` values."""
    return 2 / (window + 1)
