"""What every way of pricing the coming interval starts from, and what it adds to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...control.planner.plan import Plan
from ...market.tariff.calendar import Calendar, Floats
from ...market.tariff.prices import EnergyPrices, energy_prices
from ...model.flow import Flow, solve_flow
from ...schemas.assets import EVCharger, Injection, Load
from ...schemas.control import Steering
from ...schemas.market import SITE_ACCOUNT
from ...schemas.time import MINUTE
from ...store import prices
from ...store.prices import DevicePrice, MarketCurve, Method, NodePrice
from ..control.states import battery_energy_kwh
from ..cycle.context import Cycle
from ..history import history
from .offers import Offer, offers_for

_CAP_OVER_TARIFF = 10
_LEAST_REFERENCE = 0.01


@dataclass
class Interval:
    """The interval that starts at `cycle.end`."""

    cycle: Cycle
    tariff: EnergyPrices
    """Over the horizon; without a forecast of a dynamic price, for this interval alone."""
    power_kw: dict[str, float]
    """Each injection's planned or expected power. The markets update those that they steer."""
    reactive_kvar: dict[str, float]
    method: Method = "dlmp"
    nodes: list[NodePrice] = field(default_factory=list)
    devices: dict[str, DevicePrice] = field(default_factory=dict)
    curves: list[MarketCurve] = field(default_factory=list)
    grid_tariffs: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def of(cls, cycle: Cycle) -> "Interval":
        """From the plan; failing that, from the forecast; failing that, from the last readings."""
        if plan := cycle.get(Plan):
            power, reactive = (
                {str(k): float(v) for k, v in f.iloc[0].items()}
                for f in (plan.injections_kw, plan.reactive_kvar)
            )
            return cls(cycle, plan.prices, power, reactive)
        cycle.note("There is no plan, so prices hold no cost of the planner's limits.")
        site = cycle.site
        idle = {battery.name: 0.0 for battery in site.batteries}
        expected = {str(name): float(kw.iloc[0]) for name, kw in cycle.expected_kw.dropna(axis=1).items()}
        names, index, dynamic = site.tariff.series_names(), cycle.horizon, cycle.expected
        if not set(names) <= set(dynamic.columns):
            index = index[:1]
            dynamic = history(
                cycle.twin, names, cycle.end, cycle.end + site.step, every=site.step, known_at=cycle.at
            )
        return cls(
            cycle,
            energy_prices(site.tariff, index, Calendar.of(site), dynamic),
            cycle.power_kw | idle | expected,
            {},
        )

    @property
    def import_per_kwh(self) -> float:
        """The tariff's price for this interval."""
        return float(self.tariff.import_per_kwh[0])

    @property
    def export_per_kwh(self) -> float:
        """What the tariff pays in this interval."""
        return float(self.tariff.export_per_kwh[0])

    @property
    def reference_per_kwh(self) -> float:
        """The size of an ordinary price: the tariff's mean over the horizon, or with no tariff, the dearest fuel."""
        return max(float(np.abs(self.tariff.import_per_kwh).mean()) or self._dearest_fuel, _LEAST_REFERENCE)

    @property
    def anchor_per_kwh(self) -> float:
        """The price that loads are used to at this time, and so the one that their forecasts hold for."""
        if not self.tariff.import_per_kwh.any():
            return self.reference_per_kwh
        return max(self.import_per_kwh, self.reference_per_kwh / 10)

    @property
    def cap_per_kwh(self) -> float:
        """The price cap. It never cuts the tariff's own price."""
        highest = max(float(np.abs(self.tariff.import_per_kwh).max()), self._dearest_fuel, _LEAST_REFERENCE)
        given = self.cycle.site.market.price_cap_per_kwh
        return max(given or _CAP_OVER_TARIFF * highest, abs(self.import_per_kwh))

    @property
    def _dearest_fuel(self) -> float:
        return max((unit.cost_per_kwh for unit in self.cycle.site.generators), default=0.0)

    def flow(self, power_kw: Mapping[str, float] | None = None) -> Flow:
        """The AC flow at these powers, or at the interval's own."""
        power = {**self.power_kw, **(power_kw or {})}
        return solve_flow(
            self.cycle.site, power_kw=power, reactive_kvar=self.reactive_kvar, closed=self.cycle.closed
        )

    def steered_by(self, steering: Steering) -> list[Injection]:
        """The devices that the site has given to this way of steering, and that a source reaches."""
        site = self.cycle.site
        return [
            each
            for each in site.injections()
            if site.control.steering_of(each.name) == steering and each.name in self.devices
        ]

    @cached_property
    def battery_kwh(self) -> dict[str, float]:
        """What each battery stores as the interval starts."""
        return battery_energy_kwh(self.cycle.twin, self.cycle.site, self.cycle.at)

    @cached_property
    def offers(self) -> dict[str, Offer]:
        """What owners have posted for this interval, by device."""
        return offers_for(self.cycle.twin, self.cycle.site, self.cycle.end, known_at=self.cycle.at)

    @cached_property
    def previous(self) -> dict[str, DevicePrice]:
        """What was last published for each device, before this interval."""
        twin = self.cycle.twin
        with twin.db.transaction() as connection:
            last = prices.latest_interval(connection, twin.site_id, self.cycle.end - MINUTE)
            rows = (
                prices.between(connection, twin.site_id, DevicePrice, last.time, last.time + MINUTE)
                if last
                else []
            )
        return {row.element: row for row in rows}

    def elasticity(self, name: str) -> float:
        """A load's elasticity: as its owner last reported it, or as the site has it."""
        offer = self.offers.get(name)
        return (
            self.cycle.site.market.participant(name).elasticity
            if offer is None or offer.elasticity is None
            else offer.elasticity
        )

    def expected_kw(self, name: str) -> Floats:
        """What a load would take over the horizon, if left alone."""
        expected = self.cycle.expected_kw
        return (
            expected[name].fillna(0).to_numpy(float)
            if name in expected
            else np.array([self.power_kw.get(name, 0.0)])
        )

    def most_kw(self, load: Load | EVCharger) -> float:
        """The most that a load takes at any price: its rating, or without one, its highest forecast."""
        return max(
            load.rated_kw or float(self.expected_kw(load.name).max()), self.power_kw.get(load.name, 0.0), 0.0
        )

    def price_device(self, name: str, owner: str | None, method: Method, price: float, **more: Any) -> None:
        """Sets the price at which a device settles."""
        power = self.power_kw.get(name, 0.0)
        self.devices[name] = DevicePrice(
            self.cycle.end, name, owner or SITE_ACCOUNT, method, price, power, **more
        )

    def steer(self, name: str, power_kw: float) -> None:
        """Proposes a device's power to the control layer, which checks it before any write."""
        self.power_kw[name] = self.cycle.setpoints_kw[name] = power_kw
