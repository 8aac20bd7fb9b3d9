"""What the site has cost so far, what control has saved, and its bills."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from ...control.planner.cost import cost_of
from ...control.planner.problem import Problem
from ...control.planner.realised import Idle, waiting_loads
from ...market.tariff.bill import Bill, bill
from ...market.tariff.calendar import Calendar
from ...market.tariff.usage import Usage
from ...model.devices.battery import energy_gain_kwh
from ...schemas.errors import InputError
from ...schemas.plans import Cost
from ...schemas.tariff import KnownPeak, Tariff
from ...schemas.time import floor_time, iso
from ..twin import Twin
from .record import Record, billing_start


@dataclass(frozen=True)
class Performance:
    """A period's cost by the one cost formula. Devices in shadow mode count as if they had been steered."""

    start: datetime
    end: datetime
    cost: Cost
    idle_cost: Cost
    saving: float


@dataclass(frozen=True)
class Summary:
    """The site's money and peak so far. Each part is None until it has a step with readings and prices."""

    currency: str
    today: Performance | None
    billing_period: Performance | None
    peak_kw: float | None
    """The billing period's highest demand over the tariff's window, or a higher one that was entered."""
    peak_time: datetime | None
    """None where the peak was entered."""
    idle_peak_kw: float | None
    notes: list[str]


def summary(twin: Twin, at: datetime | None = None) -> Summary:
    """Today's cost, saving and carbon, and the billing period's, up to the last complete step."""
    at = at or twin.now()
    site = twin.site_at(at)
    end, calendar = floor_time(at, site.step), Calendar.of(site)
    worlds = _Worlds(Record(twin, site, billing_start(site, at), end, at))
    first, midnight = billing_start(site, at, with_ratchet=False), calendar.moment(calendar.day_of(at))
    notes: list[str] = []

    def since(start: datetime) -> Performance | None:
        try:
            return worlds.performance(start)
        except InputError as error:
            notes.append(str(error))
            return None

    today, period = since(midnight), since(first)
    peak_kw = peak_time = idle_peak_kw = None
    if worlds.record.has_readings[worlds.record.since(first)].any():
        (peak_kw, peak_time), (idle_peak_kw, _) = (
            worlds.peak(grid, first) for grid in (worlds.grid_kw, worlds.idle_grid_kw)
        )
    return Summary(site.currency, today, period, peak_kw, peak_time, idle_peak_kw, list(dict.fromkeys(notes)))


def site_bill(twin: Twin, start: datetime, end: datetime, tariff: Tariff | None = None) -> Bill:
    """The bill for what the site really drew, under its own tariff or another."""
    site = twin.site if tariff is None else twin.site.model_copy(update={"tariff": tariff})
    start, end = floor_time(start, site.step), floor_time(min(end, twin.now()), site.step)
    if end <= start:
        raise InputError("The period holds no step that has ended.")
    record = Record(twin, site, start, end, twin.now())
    if not record.has_readings.any():
        raise InputError(f"The site has no reading of power from {iso(start)} to {iso(end)}.")
    past_kw = None
    if any(charge.ratchet for charge in site.tariff.demand_charges):
        first = billing_start(site, start, with_ratchet=False)
        earlier = Record(twin, site, billing_start(site, start), first, twin.now())
        past_kw = earlier.grid_kw(earlier.real_kw)
    grid_kw = record.grid_kw(record.real_kw)
    result = bill(
        site.tariff, grid_kw, Calendar.of(site), step=site.step, dynamic=record.series, earlier_kw=past_kw
    )
    return replace(result, warnings=[*result.warnings, *record.measured_kw.attrs.get("notes", ())])


def enter_peak(twin: Twin, peak: KnownPeak, author: str) -> int:
    """Adds a peak that the readings do not show to the site's tariff, and returns the new revision.

    It replaces one with the same date and charge, so a mistake can be corrected.
    """
    base = twin.revision_at()
    site = twin.site_revision(base)
    others = [each for each in site.tariff.peaks if (each.date, each.charge) != (peak.date, peak.charge)]
    tariff = site.tariff.model_copy(update={"peaks": [*others, peak]})
    return twin.revise(
        site.model_copy(update={"tariff": tariff}), base=base, author=author, note="Entered a peak"
    )


def set_tariff(twin: Twin, tariff: Tariff, author: str) -> int:
    """Makes `tariff` the site's, and returns the new revision."""
    base = twin.revision_at()
    site = twin.site_revision(base).model_copy(update={"tariff": tariff})
    return twin.revise(site, base=base, author=author, note="Changed the tariff")


@dataclass(frozen=True)
class _Worlds:
    """The record with control and without it."""

    record: Record

    @cached_property
    def problem(self) -> Problem:
        record = self.record
        return Problem(record.site, record.site.step, record.unsteered_kw, record.series)

    @cached_property
    def grid_kw(self) -> pd.Series:
        return self.record.grid_kw(self.record.steered_kw)

    @cached_property
    def idle(self) -> Idle:
        # What the devices do if left alone does not hang on prices, which may have gaps.
        site = self.record.site.model_copy(update={"tariff": Tariff()})
        return Idle.of(replace(self.problem, site=site))

    @cached_property
    def idle_grid_kw(self) -> pd.Series:
        return self.record.grid_kw(self.idle.injections_kw | self._left_alone)

    @cached_property
    def _left_alone(self) -> dict[str, np.ndarray]:
        """Chargers and jobs with a meter, where they were not being steered: their own readings say most."""
        record, idle = self.record, self.idle
        return {
            name: np.where(
                record.was_told(name) & (not record.is_simulated(name)), idle.injections_kw[name], values
            )
            for name, values in record.real_kw.items()
            if name in waiting_loads(record.site)
        }

    def performance(self, start: datetime) -> Performance | None:
        record, site = self.record, self.record.site
        inside = record.since(start) & record.has_readings
        if not inside.any():
            return None
        first = int(inside.argmax())
        problem = replace(self.problem, expected_kw=record.unsteered_kw.iloc[first:])
        steered = [
            unit.name for unit in (*site.batteries, *site.generators) if unit.name not in record.unsteered_kw
        ]
        power_kw = {name: record.steered_kw[name][first:] for name in steered}
        banked = sum(
            float(np.sum(energy_gain_kwh(battery, power.clip(0), (-power).clip(0), site.step)))
            for battery in site.batteries
            if (power := power_kw.get(battery.name)) is not None
        )
        ahead = (record.steered_kw[name] - idle for name, idle in self._left_alone.items())
        banked += sum(float(each[first:].sum()) for each in ahead) * problem.hours
        cost, idle_cost = (
            cost_of(
                replace(problem, past_grid_kw=grid.iloc[:first]), grid.to_numpy(float)[first:], power, kwh
            )
            for grid, power, kwh in ((self.grid_kw, power_kw, banked), (self.idle_grid_kw, {}, 0))
        )
        return Performance(problem.start, record.end, cost, idle_cost, idle_cost.total - cost.total)

    def peak(self, grid_kw: pd.Series, start: datetime) -> tuple[float, datetime | None]:
        site = self.record.site
        usage = Usage(site.tariff, Calendar.of(site), pd.Series(grid_kw[grid_kw.index >= start]), site.step)
        demands, period = usage.windows.mean(usage.import_kw), list(usage.periods)[-1]
        entered = max(
            (usage.entered_kw(charge, period) for charge in site.tariff.demand_charges), default=0.0
        )
        if entered > demands.max():
            return entered, None
        return float(demands.max()), usage.index[
            int(usage.windows.steps[demands.argmax(), 0])
        ].to_pydatetime()
