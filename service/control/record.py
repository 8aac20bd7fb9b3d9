"""What a site has done, with its simulated devices put in: the world in which plans are made and judged."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from ...control.planner.linear import Floats
from ...control.planner.outlook import planning_series
from ...control.planner.realised import grid_power_kw
from ...market.tariff.calendar import Calendar, billing_period, earlier_periods
from ...schemas.metering import power_terms
from ...schemas.plans import Setpoint
from ...schemas.site import Site
from ...schemas.time import floor_time
from ...store import plans
from ..history import history, injections_kw
from ..series.declared import declared
from ..twin import Twin


def billing_start(site: Site, at: datetime, *, with_ratchet: bool = True) -> datetime:
    """The start of the billing period that holds `at`, or of the earliest one that a ratchet looks back to."""
    calendar, tariff = Calendar.of(site), site.tariff
    period = billing_period(tariff, calendar.day_of(at))
    back = max((charge.ratchet.periods for charge in tariff.demand_charges if charge.ratchet), default=0)
    first = [period, *earlier_periods(tariff, period, back if with_ratchet else 0)][-1]
    return floor_time(calendar.moment(first.start), site.step)


@dataclass(frozen=True)
class Record:
    """The steps from `start` to `end`, as known at `known_at`."""

    twin: Twin
    site: Site
    start: datetime
    end: datetime
    known_at: datetime

    @cached_property
    def measured_kw(self) -> pd.DataFrame:
        """Every injection, as metered or estimated."""
        return injections_kw(self.twin, self.site, self.start, self.end, known_at=self.known_at)

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """The starts of the steps."""
        return pd.date_range(
            self.start, periods=(self.end - self.start) // self.site.step, freq=self.site.step
        )

    @cached_property
    def setpoints(self) -> list[Setpoint]:
        """Those that start in these steps."""
        with self.twin.db.transaction() as connection:
            return plans.setpoints(connection, self.twin.site_id, self.start, self.end)

    def since(self, time: datetime) -> np.ndarray:
        """Whether each step starts at `time` or later."""
        return np.arange(len(self.index)) >= (time - self.start) / self.site.step

    def is_simulated(self, name: str) -> bool:
        """True where the device's meter, if it has one, does not show what it is told."""
        return self.site.control.mode_of(name) == "shadow" or name not in self._meters

    def was_told(self, name: str) -> np.ndarray:
        """Whether the device had a setpoint in each step."""
        return ~np.isnan(self._told[name][0]) if name in self._told else np.zeros(len(self.index), bool)

    @cached_property
    def real_kw(self) -> dict[str, Floats]:
        """`measured_kw`, by name."""
        return {str(name): self.measured_kw[name].to_numpy(float) for name in self.measured_kw}

    @cached_property
    def steered_kw(self) -> dict[str, Floats]:
        """Every injection, with each simulated device following its setpoints."""
        power = dict(self.real_kw)
        arrays, loads = {pv.name for pv in self.site.pv}, {load.name for load in self.site.loads}
        loads -= {job.load for job in self.site.control.shiftable}
        for name, (told, idle) in self._told.items():
            if name not in power or not self.is_simulated(name):
                continue
            if name in arrays:  # the setpoint is a cap, where it is below what was expected
                power[name] = np.where(told > idle + 1e-6, np.maximum(told, power[name]), power[name])
            elif name in loads:  # on an island, on or off
                power[name] = np.where((told == 0) & (idle != 0), 0, power[name])
            else:
                power[name] = np.where(np.isnan(told), power[name], told)
        return power

    @cached_property
    def unsteered_kw(self) -> pd.DataFrame:
        """What the loads and arrays would have done if left alone, and every other injection that is not steered."""
        site = self.site
        sources = [*site.batteries, *(g for g in site.generators if g.dispatchable)]
        steered = {source.name for source in sources if site.control.steering_of(source.name)}
        power = {name: values for name, values in self.real_kw.items() if name not in steered}
        for name in (pv.name for pv in site.pv if pv.name in self._told and not self.is_simulated(pv.name)):
            told, idle = self._told[name]
            power[name] = np.where(told > idle + 1e-6, np.minimum(idle, power[name]), power[name])
        return pd.DataFrame(power, self.index)

    @cached_property
    def net_kw(self) -> pd.Series:
        """The sum of `unsteered_kw`, from the first reading on."""
        return pd.Series(self.unsteered_kw.sum(axis=1)[self.has_readings])

    @cached_property
    def series(self) -> pd.DataFrame:
        """The prices, carbon and weather that came to pass. Only prices keep their gaps."""
        site = self.site
        names = [
            name for name in dict.fromkeys(planning_series(site)) if name in declared(self.twin, site).specs
        ]
        frame = history(self.twin, names, self.start, self.end, every=site.step, known_at=self.known_at)
        soft = [name for name in names if name not in site.tariff.series_names()]
        return frame.assign(**{name: frame[name].interpolate(limit_direction="both") for name in soft})

    def grid_kw(self, power_kw: dict[str, Floats]) -> pd.Series:
        """Import, had the injections been `power_kw`. NaN where nothing at all was read."""
        if not (len(self.index) and power_kw):
            return pd.Series(np.nan, self.index)
        return pd.Series(grid_power_kw(self.site, power_kw) + self._meter_offset_kw, self.index)

    @cached_property
    def has_readings(self) -> np.ndarray:
        """Whether each step lies after the site's first reading of power. Before it, all would be guesses."""
        if not self._readings.shape[1]:
            return np.ones(len(self.index), bool)
        return np.maximum.accumulate(self._readings.notna().to_numpy().any(axis=1))

    @cached_property
    def _meters(self) -> dict[str, dict[str, float]]:
        return power_terms(self.site, declared(self.twin, self.site).specs)

    @cached_property
    def _readings(self) -> pd.DataFrame:
        """The grid meter, and a few loads' meters, which tell when the record begins."""
        loads = [name for load in self.site.loads for name in self._meters.get(load.name, ())]
        names = [*self._meters.get(self.site.grid.name, ()), *loads[:: len(loads) // 4 + 1]]
        return history(self.twin, names, self.start, self.end, every=self.site.step, known_at=self.known_at)

    @cached_property
    def _meter_offset_kw(self) -> Floats:
        """The grid meter is what the utility bills, so the model only gives differences from it."""
        offset = np.zeros(len(self.index))
        if terms := self._meters.get(self.site.grid.name):
            metered = np.sum([self._readings[name].to_numpy(float) * k for name, k in terms.items()], axis=0)
            offset = np.nan_to_num(metered - grid_power_kw(self.site, self.real_kw))
        return np.where(self.has_readings, offset, np.nan)

    @cached_property
    def _told(self) -> dict[str, Floats]:
        """For each device, its setpoint and its expected idle power in each step; NaN where it had none."""
        told: dict[str, Floats] = {}
        for setpoint in self.setpoints:
            if setpoint.element not in told:
                told[setpoint.element] = np.full((2, len(self.index)), np.nan)
            first, last = (round((t - self.start) / self.site.step) for t in (setpoint.time, setpoint.until))
            told[setpoint.element][:, first:last] = [[setpoint.power_kw], [setpoint.idle_kw]]
        return told
