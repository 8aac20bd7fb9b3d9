"""What a plan is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from ...market.tariff.calendar import Calendar
from ...market.tariff.prices import EnergyPrices, energy_prices
from ...schemas.errors import InputError
from ...schemas.signals import GridLimit, SignalKind
from ...schemas.site import Site
from ...schemas.time import HOUR, iso
from .linear import Floats

CARBON = "site.carbon_kg_per_kwh"
OUTDOOR = "site.temperature_c"
IRRADIANCE = "site.irradiance_w_per_m2"


@dataclass(frozen=True)
class Signal:
    """A price that replaces the tariff's for a time, or a limit that tightens the grid connection's."""

    kind: SignalKind
    start: datetime
    end: datetime
    value: float


@dataclass(frozen=True)
class DeviceStates:
    """The devices as the plan finds them, by name. One that is left out is in its default state."""

    energy_kwh: Mapping[str, float] = field(default_factory=dict)
    """Stored in each battery; by default its `initial_soc`."""
    running: Mapping[str, timedelta] = field(default_factory=dict)
    """How long each running generator has run."""
    recent_kw: Mapping[str, pd.Series] = field(default_factory=dict)
    """What each charger and shiftable load drew in the last day's steps."""
    zone_c: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The air and mass temperature of each zone; a zone without them is not steered."""
    shed: frozenset[str] = frozenset()
    """The loads that are shed."""
    last_kw: Mapping[str, float] = field(default_factory=dict)
    """Each device's power in the step before, from which the plan prefers not to jump."""


@dataclass(frozen=True)
class Problem:
    """A site, its state and its outlook. Power is positive where it is consumed."""

    site: Site
    step: timedelta
    expected_kw: pd.DataFrame
    """What each injection will do if left alone, by the UTC start of each step. One left out is idle."""
    series: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Prices, carbon and weather by series name, over the same steps."""
    states: DeviceStates = DeviceStates()
    past_grid_kw: pd.Series | None = None
    """Grid power before the first step, at the same step: it gives the peak and the energy so far."""
    recent_net_kw: pd.Series | None = None
    """The sum of the unsteered injections over the last weeks: it tells which peaks are still to come."""
    upside_kw: Floats | None = None
    """How far the 90 % quantile of the site's net load lies above its median."""
    follows_meter: bool = True
    """Whether the batteries answer the grid meter between plans. If not, the plan itself guards the first step."""
    signals: Sequence[Signal] = ()
    step_limits_kw: Mapping[GridLimit, Floats] = field(default_factory=dict)
    """Further limits on the grid connection, for each step."""
    closed: Mapping[str, bool] = field(default_factory=dict)
    """Switches whose status differs from the site file's, or may."""
    final: bool = False
    """True where nothing after the last step matters, as in a study of a fixed period."""
    end_energy_kwh: Mapping[str, float] = field(default_factory=dict)
    """The least that a battery should end with. What such a battery stores has no value of its own."""

    def __post_init__(self) -> None:
        values = self.expected_kw.to_numpy(float)
        if not len(values):
            raise InputError("There is no step to plan.")
        if (unknown := ~np.isfinite(values)).any():
            step, column = np.argwhere(unknown)[0]
            name = self.expected_kw.columns[column]
            raise InputError(f'"{name}" has no expected power at {iso(self.index[step])}.')

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """The starts of the steps."""
        return pd.DatetimeIndex(self.expected_kw.index)

    @cached_property
    def start(self) -> datetime:
        """The start of the first step."""
        return self.index[0].to_pydatetime()

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self.index)

    @property
    def hours(self) -> float:
        """The length of a step."""
        return self.step / HOUR

    @property
    def calendar(self) -> Calendar:
        """The site's calendar."""
        return Calendar.of(self.site)

    @cached_property
    def islanded(self) -> bool:
        """True where the grid breaker is open. The outage is taken to last the whole horizon."""
        breaker = next((s for s in self.site.switches if s.name == self.site.grid.breaker), None)
        return breaker is not None and not self.closed.get(breaker.name, breaker.closed)

    @cached_property
    def tariff_prices(self) -> EnergyPrices:
        """The tariff's prices, whatever the signals say."""
        return energy_prices(self.site.tariff, self.index, self.calendar, self.series)

    @cached_property
    def prices(self) -> EnergyPrices:
        """The prices to plan by. Of two price signals for one time, the later in the list holds."""
        buy, sell = self.tariff_prices.import_per_kwh, self.tariff_prices.export_per_kwh
        for signal in self.signals:
            if signal.kind == "price_per_kwh":
                buy = buy + self._share(signal) * (signal.value - buy)
            elif signal.kind == "export_price_per_kwh":
                sell = sell + self._share(signal) * (signal.value - sell)
        return EnergyPrices(buy, sell)

    def limit_kw(self, kind: GridLimit) -> Floats:
        """The tightest limit in force in any part of each step; infinite where there is none."""
        fixed = getattr(self.site.grid, kind)
        limit = np.full(self.steps, np.inf if fixed is None else float(fixed))
        limit = np.minimum(limit, self.step_limits_kw.get(kind, np.inf))
        for signal in self.signals:
            if signal.kind == kind:
                limit = np.where(self._share(signal) > 0, np.minimum(limit, signal.value), limit)
        return limit

    def expected(self, injection: str) -> Floats:
        """What `injection` will do if left alone."""
        return self._expected.get(injection, np.zeros(self.steps))

    def known(self, series: str) -> Floats | None:
        """The series over the horizon, if it is known for all of it."""
        if series not in self.series:
            return None
        values = self.series[series].reindex(self.index).to_numpy(float)
        return None if np.isnan(values).any() else values

    def steers(self, name: str) -> bool:
        """True where the site lets the planner steer the device called `name`."""
        return self.site.control.steering_of(name) == "planner"

    @cached_property
    def _expected(self) -> dict[str, Floats]:
        return dict(zip(self.expected_kw.columns, self.expected_kw.to_numpy(float).T, strict=True))

    def _share(self, signal: Signal) -> Floats:
        """The share of each step that `signal` covers."""
        first, last = ((moment - self.start) / self.step for moment in (signal.start, signal.end))
        starts = np.arange(self.steps)
        return np.clip(np.minimum(last, starts + 1) - np.maximum(first, starts), 0, 1)
