"""The parts of the bill that span steps, as they stand at the start of a plan: demand peaks and tiers."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...market.tariff.calendar import BillingPeriod, earlier_periods
from ...market.tariff.usage import Usage, Windows, demand_steps, energy_steps, sizing_charge
from ...schemas.tariff import DemandCharge
from .linear import Floats, Linear
from .problem import Problem


@dataclass(frozen=True)
class Demands:
    """The demand windows that the plan can still change."""

    windows: Windows
    """In steps of the plan. A window that has begun weighs less than 1."""
    known_kw: Floats
    """The part of each window's mean that is past."""

    def of(self, import_kw: Linear) -> Linear:
        """Each window's mean."""
        return import_kw.combine(self.windows.steps, self.windows.weights) + self.known_kw


@dataclass(frozen=True)
class Peak:
    """One demand charge in one billing period."""

    charge: DemandCharge
    period: BillingPeriod
    demands: Demands
    floor_kw: float
    """Billed whatever the plan does: the peak so far, or the ratchet."""
    idle_kw: float
    """Billed with no control."""
    ratchet_demands: list[Demands]
    """Of earlier periods within the horizon."""
    later_kw: list[float] = field(default_factory=list)
    """Equally likely peaks for the rest of the period, after the horizon."""

    @property
    def prices(self) -> list[tuple[float, float]]:
        """Each threshold in kW, and the change in price there."""
        return demand_steps(self.charge, self.period)


@dataclass(frozen=True)
class Tier:
    """A change in the price of energy, once a billing period's total passes a threshold."""

    steps: slice
    other_kwh: float
    """The period's energy outside the horizon: so far, and projected."""
    threshold: float
    per_kw_of: Peak | None
    change_per_kwh: float
    """Averaged over the period's energy, since each time-of-use period takes its share of each tier."""
    step_change_per_kwh: Floats
    """What each step's kWh costs beyond that, by shifting the shares."""
    passed_when_idle: bool


class Billing:
    """The billing periods that the horizon touches, given the grid power so far and with no control."""

    def __init__(self, problem: Problem, idle_grid_kw: Floats) -> None:
        self._problem = problem
        self.peaks: list[Peak] = []
        self.tiers: list[Tier] = []
        tariff = problem.site.tariff
        if not tariff.demand_charges and not any(period.tiers for period in tariff.periods):
            return
        self._idle, self._past = self._usage(idle_grid_kw), self._usage(np.zeros(problem.steps))
        self._first = len(self._idle.index) - problem.steps
        for period, span in self._idle.periods.items():
            if span.stop > self._first:
                peaks = (self._peak(charge, period) for charge in tariff.demand_charges)
                self.peaks += [peak for peak in peaks if peak.demands.known_kw.size or peak.ratchet_demands]
                self._add_tiers(period, span)

    @property
    def tier_price_per_kwh(self) -> float:
        """What tiers add to the price of one more kWh, on average over the horizon."""
        added = (t.change_per_kwh * (t.steps.stop - t.steps.start) for t in self.tiers if t.passed_when_idle)
        return sum(added) / self._problem.steps

    def _usage(self, grid_kw: Floats) -> Usage:
        problem, planned = self._problem, pd.Series(grid_kw, self._problem.index)
        past = problem.past_grid_kw
        joined = planned if past is None or past.empty else pd.concat([past, planned])
        return Usage(problem.site.tariff, problem.calendar, joined, problem.step)

    def _demands(self, charge: DemandCharge, period: BillingPeriod, *, any_month: bool = False) -> Demands:
        windows = self._past.windows_of(charge, period, any_month=any_month)
        windows = windows[windows.steps.max(axis=1) >= self._first]
        ahead = windows.steps - self._first
        planned = Windows(np.maximum(ahead, 0), np.where(ahead >= 0, windows.weights, 0))
        return Demands(planned, windows.mean(self._past.import_kw))

    def _peak(self, charge: DemandCharge, period: BillingPeriod) -> Peak:
        floor, idle = (
            max(u.peak_kw(charge, period), u.ratchet_kw(charge, period)) for u in (self._past, self._idle)
        )
        earlier: list[Demands] = []
        if ratchet := charge.ratchet:
            for each in earlier_periods(self._idle.tariff, period, ratchet.periods):
                if each in self._idle.periods and (ratchet.months is None or each.month in ratchet.months):
                    earlier.append(self._demands(charge, each, any_month=True))
        earlier = [demands for demands in earlier if demands.known_kw.size]
        return Peak(charge, period, self._demands(charge, period), floor, idle, earlier)

    def _add_tiers(self, period: BillingPeriod, span: slice) -> None:
        problem, usage = self._problem, self._idle
        bought = usage.energy_kwh(period)[0]
        if not (so_far := float(bought.sum())):
            return
        steps = slice(max(span.start - self._first, 0), span.stop - self._first)
        planned = slice(self._first + steps.start, span.stop)
        left = (problem.calendar.moment(period.end) - problem.start) / problem.step - problem.steps
        total = so_far * (1 + (0 if problem.final else max(left, 0) / (span.stop - span.start)))
        other_kwh = total - float(usage.import_kw[planned].sum()) * problem.hours
        for number, rate in enumerate(usage.tariff.periods):
            if not (rate.tiers and bought[number]):
                continue
            peak = (
                self._peak(sizing_charge(usage.tariff, period), period)
                if "per_kw" in rate.tier_unit
                else None
            )
            share = float(bought[number]) / so_far
            for threshold, change in energy_steps(rate, period):
                beyond = max(1 - threshold * (peak.idle_kw if peak else 1) / total, 0)
                by_step = change * beyond * ((usage.time_of_use[planned] == number) - share)
                self.tiers.append(
                    Tier(steps, other_kwh, threshold, peak, change * share, by_step, beyond > 0)
                )
