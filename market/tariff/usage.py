"""A series of grid power as the utility sees it: by billing period, time of use and demand window."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from math import gcd

import numpy as np
import pandas as pd

from ...schemas.errors import InputError
from ...schemas.tariff import DemandCharge, EnergyPeriod, Tariff
from ...schemas.time import DAY, HOUR, iso
from .calendar import (
    BillingPeriod,
    Calendar,
    Floats,
    Ints,
    LocalTimes,
    Mask,
    billing_period,
    earlier_periods,
)
from .prices import period_numbers


@dataclass(frozen=True)
class Windows:
    """Demand windows. Each is the weighted mean of a few intervals."""

    steps: Ints
    """Windows by slots: the interval in each slot."""
    weights: Floats
    """Windows by slots; each row sums to 1, and an empty slot weighs 0."""

    def mean(self, values: Floats) -> Floats:
        """The mean of `values` over each window."""
        return (values[self.steps] * self.weights).sum(axis=1)

    def __getitem__(self, chosen: Mask) -> "Windows":
        return Windows(self.steps[chosen], self.weights[chosen])


class Usage:
    """Grid power in intervals of one length, import positive. Intervals without a value are left out."""

    def __init__(self, tariff: Tariff, calendar: Calendar, grid_kw: pd.Series, step: timedelta) -> None:
        values = grid_kw.to_numpy(float)
        known = ~np.isnan(values)
        if not known.any():
            raise InputError("There is no power reading to bill.")
        self.tariff, self.calendar, self.step = tariff, calendar.under(tariff), step
        self.index = pd.DatetimeIndex(grid_kw.index if known.all() else grid_kw.index[known])
        if self.index.tz is None:
            raise InputError("The readings' times have no zone. Give them one, with tz_localize.")
        self.times = LocalTimes(self.index, self.calendar)
        if (overlap := np.diff(self.times.utc_s) < step.total_seconds()).any():
            raise InputError(f"The reading at {iso(self.index[1:][overlap][0])} overlaps the one before it.")
        self.import_kw: Floats = np.maximum(values[known], 0)
        self.export_kw: Floats = np.maximum(-values[known], 0)
        self.time_of_use = period_numbers(tariff, self.times)

    @cached_property
    def periods(self) -> dict[BillingPeriod, slice]:
        """The intervals of each billing period that has any."""
        found: dict[BillingPeriod, slice] = {}
        first = 0
        while first < len(self.index):
            period = billing_period(self.tariff, self.times.day[first].item())
            last = int(np.searchsorted(self.times.day, np.datetime64(period.end)))
            found[period], first = slice(first, last), last
        return found

    @cached_property
    def windows(self) -> Windows:
        """The tariff's demand windows, aligned with the local clock."""
        step_s, window_s = int(self.step.total_seconds()), self.tariff.demand_window_minutes * 60
        count = len(self.index)
        if step_s >= window_s:
            return Windows(np.arange(count)[:, None], np.ones((count, 1)))
        # Cut intervals into pieces that never straddle a window: 10 minutes into 5 for a 15-minute one.
        piece_s = gcd(step_s, window_s)
        steps = np.repeat(np.arange(count), step_s // piece_s)
        aligned = self.times.utc_s + (self.times.local_s - self.times.utc_s) % window_s
        starts = (aligned[:, None] + np.arange(0, step_s, piece_s)).ravel()
        _, first, window = np.unique(starts // window_s, return_index=True, return_inverse=True)
        slot = np.arange(len(steps)) - first[window]
        members = np.repeat(steps[first, None], slot.max() + 1, axis=1)
        weights = np.zeros(members.shape)
        members[window, slot], weights[window, slot] = steps, 1
        return Windows(members, weights / weights.sum(axis=1, keepdims=True))

    def windows_of(self, charge: DemandCharge, period: BillingPeriod, *, any_month: bool = False) -> Windows:
        """The windows over which `charge` finds the peak of `period`."""
        span, first = self.periods.get(period, slice(0, 0)), self.windows.steps[:, 0]
        applies = self.times.within(charge.hours, any_month=any_month)
        return self.windows[(first >= span.start) & (first < span.stop) & applies[first]]

    def peak_kw(self, charge: DemandCharge, period: BillingPeriod, *, any_month: bool = False) -> float:
        """The highest demand of `period` in the hours of `charge`, measured or entered."""
        measured = self.windows_of(charge, period, any_month=any_month).mean(self.import_kw)
        return max(float(measured.max(initial=0)), self.entered_kw(charge, period))

    def entered_kw(self, charge: DemandCharge, period: BillingPeriod) -> float:
        """The highest peak that the tariff lists for `period`, up to the last day of this usage."""
        end = min(period.end, self.times.day[-1].item() + DAY)
        peaks = [p for p in self.tariff.peaks if p.charge in (None, charge.name)]
        return max((p.power_kw for p in peaks if period.start <= p.date < end), default=0.0)

    def ratchet_kw(self, charge: DemandCharge, period: BillingPeriod) -> float:
        """The least demand that is billed in `period`, given the earlier ones."""
        if (ratchet := charge.ratchet) is None:
            return 0.0
        earlier = earlier_periods(self.tariff, period, ratchet.periods)
        counted = [p for p in earlier if ratchet.months is None or p.month in ratchet.months]
        return ratchet.share * max((self.peak_kw(charge, p, any_month=True) for p in counted), default=0.0)

    def energy_kwh(self, period: BillingPeriod) -> tuple[Floats, Floats]:
        """The imports and exports that are billed in `period`, by time-of-use period number."""
        span, count = self.periods[period], len(self.tariff.periods) + 1
        bought, sold = (
            np.asarray(np.bincount(self.time_of_use[span], power[span], count) * (self.step / HOUR), float)
            for power in (self.import_kw, self.export_kw)
        )
        if self.tariff.net_metering:
            return np.maximum(bought - sold, 0), np.maximum(sold - bought, 0)
        return bought, sold


def energy_steps(rate: EnergyPeriod, period: BillingPeriod) -> list[tuple[float, float]]:
    """Each tier's threshold (kWh, or kWh per kW) in `period`, and the change in price there."""
    days = period.days if rate.tier_unit.endswith("per_day") else 1
    prices = [rate.price_per_kwh, *(tier.price_per_kwh for tier in rate.tiers)]
    return [(tier.above * days, prices[k + 1] - prices[k]) for k, tier in enumerate(rate.tiers)]


def demand_steps(charge: DemandCharge, period: BillingPeriod) -> list[tuple[float, float]]:
    """Each threshold of `charge` in kW, from zero, and the change in price there."""
    share = period.share_in(charge.hours)
    thresholds = [0.0, *(tier.above_kw for tier in charge.tiers)]
    prices = [0.0, charge.price_per_kw, *(tier.price_per_kw for tier in charge.tiers)]
    return [(above, share * (prices[k + 1] - prices[k])) for k, above in enumerate(thresholds)]


def sizing_charge(tariff: Tariff, period: BillingPeriod) -> DemandCharge:
    """The demand that sizes tiers in kWh per kW: the peak at any hour, with a flat charge's ratchet."""
    for charge in tariff.demand_charges:
        if period.share_in(charge.hours) and all(
            (part.days, part.start, part.end) == ("all", "00:00", "24:00") for part in charge.hours
        ):
            return charge.model_copy(update={"hours": []})
    return DemandCharge(price_per_kw=0)
