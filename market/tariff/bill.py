"""Bills. Tiers follow NREL's System Advisor Model."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from ...schemas.errors import InputError
from ...schemas.tariff import Tariff
from ...schemas.time import HOUR, MINUTE
from .calendar import BillingPeriod, Calendar, Floats
from .prices import dynamic_part, period_prices
from .usage import Usage, demand_steps, energy_steps, sizing_charge


@dataclass(frozen=True)
class DemandLine:
    """One demand charge on one bill."""

    name: str
    peak_kw: float
    billed_kw: float
    """The peak, or the ratchet's floor if that is higher."""
    cost: float


@dataclass(frozen=True)
class PeriodBill:
    """The bill of one billing period."""

    start: date
    end: date
    """The first day of the next period."""
    coverage: float
    """The share of the period that has readings. Fixed and minimum charges are cut to it."""
    import_kwh: float
    export_kwh: float
    energy: float
    """The cost of imports, less what exports earn."""
    demand: float
    fixed: float
    """Fixed charges, and whatever tops the bill up to its minimum."""
    total: float
    demands: list[DemandLine]


@dataclass(frozen=True)
class Bill:
    """The sum of the bills of some billing periods."""

    total: float
    energy: float
    demand: float
    fixed: float
    periods: list[PeriodBill]
    warnings: list[str]


def bill(
    tariff: Tariff,
    grid_kw: pd.Series,
    calendar: Calendar,
    *,
    step: timedelta | None = None,
    dynamic: pd.DataFrame | None = None,
    earlier_kw: pd.Series | None = None,
) -> Bill:
    """The bill for `grid_kw`: mean power by interval start, import positive.

    `step` is the intervals' length, by default the shortest gap between stamps. `dynamic` has a column
    for each series that the tariff follows. `earlier_kw` is of earlier billing periods, for a ratchet.
    """
    usage, first = _joined(tariff, calendar, earlier_kw, grid_kw, step or _interval(grid_kw))
    following = np.concatenate((np.zeros(first), _dynamic_cost(usage, dynamic, first)))
    billed = {period: span for period, span in usage.periods.items() if span.stop > first}
    periods = [_period_bill(usage, period, float(following[span].sum())) for period, span in billed.items()]
    energy, demand, fixed = (sum(getattr(p, part) for p in periods) for part in ("energy", "demand", "fixed"))
    return Bill(energy + demand + fixed, energy, demand, fixed, periods, _warnings(usage, periods))


def added_charges(
    tariff: Tariff,
    grid_kw: pd.Series,
    calendar: Calendar,
    step: timedelta,
    *,
    dynamic: pd.DataFrame | None = None,
    past_kw: pd.Series | None = None,
) -> tuple[float, float]:
    """What `grid_kw` adds to the energy and to the demand charges, after the grid power `past_kw`."""
    usage, first = _joined(tariff, calendar, past_kw, grid_kw, step)
    periods = [period for period, span in usage.periods.items() if span.stop > first]
    energy = float(_dynamic_cost(usage, dynamic, first).sum()) + sum(_energy_cost(usage, p) for p in periods)
    demand = sum(line.cost for period in periods for line in _demand_lines(usage, period))
    if usage.periods[begun := periods[0]].start < first:
        before, _ = _joined(tariff, calendar, past_kw, grid_kw * 0, step)
        energy -= _energy_cost(before, begun)
        demand -= sum(line.cost for line in _demand_lines(before, begun))
    return energy, demand


def _joined(
    tariff: Tariff, calendar: Calendar, past_kw: pd.Series | None, grid_kw: pd.Series, step: timedelta
) -> tuple[Usage, int]:
    """The usage of both series, and where the second begins in it."""
    if past_kw is None or not past_kw.count() or not grid_kw.count():
        return Usage(tariff, calendar, grid_kw, step), 0
    return Usage(tariff, calendar, pd.concat([past_kw, grid_kw]), step), int(past_kw.count())


def _period_bill(usage: Usage, period: BillingPeriod, dynamic_cost: float) -> PeriodBill:
    tariff, span, hours = usage.tariff, usage.periods[period], usage.step / HOUR
    coverage = min((span.stop - span.start) * hours / period.hours(usage.calendar), 1.0)
    energy = _energy_cost(usage, period) + dynamic_cost
    lines = _demand_lines(usage, period)
    demand = sum(line.cost for line in lines)
    fixed = coverage * (tariff.fixed_per_month + tariff.fixed_per_day * period.days)
    if tariff.minimum_per_month:
        fixed = max(fixed, coverage * tariff.minimum_per_month - energy - demand)
    return PeriodBill(
        start=period.start,
        end=period.end,
        coverage=coverage,
        import_kwh=float(usage.import_kw[span].sum() * hours),
        export_kwh=float(usage.export_kw[span].sum() * hours),
        energy=energy,
        demand=demand,
        fixed=fixed,
        total=energy + demand + fixed,
        demands=lines,
    )


def _dynamic_cost(usage: Usage, dynamic: pd.DataFrame | None, first: int) -> Floats:
    index, tariff = usage.index[first:], usage.tariff
    bought = usage.import_kw[first:] * dynamic_part(tariff.dynamic_price, index, dynamic)
    sold = usage.export_kw[first:] * dynamic_part(tariff.dynamic_export_price, index, dynamic)
    return (bought - sold) * (usage.step / HOUR)


def _energy_cost(usage: Usage, period: BillingPeriod) -> float:
    """Tiers count the whole period's energy, and each time-of-use period takes its share of each tier."""
    bought, sold = usage.energy_kwh(period)
    buy, sell = period_prices(usage.tariff)
    cost, total = float(bought @ buy - sold @ sell), float(bought.sum())
    for rate, energy in zip(usage.tariff.periods, bought, strict=False):
        if not (rate.tiers and energy):
            continue
        scale = 1.0
        if "per_kw" in rate.tier_unit:
            charge = sizing_charge(usage.tariff, period)
            scale = max(usage.peak_kw(charge, period), usage.ratchet_kw(charge, period))
        for above, change in energy_steps(rate, period):
            cost += float(energy) / total * change * max(total - above * scale, 0)
    return cost


def _demand_lines(usage: Usage, period: BillingPeriod) -> list[DemandLine]:
    lines = []
    for charge in usage.tariff.demand_charges:
        if period.share_in(charge.hours):
            peak = usage.peak_kw(charge, period)
            billed = max(peak, usage.ratchet_kw(charge, period))
            cost = sum(change * max(billed - above, 0) for above, change in demand_steps(charge, period))
            lines.append(DemandLine(charge.name, peak, billed, cost))
    return lines


def _interval(grid_kw: pd.Series) -> timedelta:
    if len(grid_kw) < 2:
        raise InputError("The length of an interval cannot be told from fewer than two readings.")
    gaps = np.diff(pd.DatetimeIndex(grid_kw.index).values) / np.timedelta64(1, "s")
    return timedelta(seconds=max(float(gaps.min()), 1))


def _warnings(usage: Usage, periods: list[PeriodBill]) -> list[str]:
    tariff, minutes = usage.tariff, usage.step / MINUTE
    warnings = [
        f"Readings cover {period.coverage:.1%} of the billing period from {period.start}. Its fixed charges "
        "are cut to that share, and its energy and peak are those of the readings."
        for period in periods
        if period.coverage < 1 - 1e-9
    ]
    if tariff.demand_charges and minutes > tariff.demand_window_minutes:
        warnings.append(
            f"Demand is billed over {tariff.demand_window_minutes} minutes, but the readings are "
            f"{minutes:g} minutes long. The real demand charge may be higher."
        )
    if minutes > 60 and any(period.hours for period in tariff.periods):
        warnings.append(
            f"Each reading is {minutes:g} minutes long, and is priced at the hour when it starts."
        )
    return warnings
