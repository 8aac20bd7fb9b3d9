"""A plan under construction: the programme, and what each device and rule has added to it."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...schemas.plans import LimitKind
from .linear import Floats, Linear
from .problem import CARBON, Problem
from .program import Program


class Priority(IntEnum):
    """The penalty on a kW missed for one step, as a multiple of the most that it could save."""

    MARGIN = 2
    SERVICE = 20
    EQUIPMENT = 1000


@dataclass
class Steered:
    """One device's part in the plan."""

    name: str
    power_kw: Linear
    idle_kw: Floats
    part_of: str | None = None
    """The load that includes it, for a device that is not an injection itself."""
    reactive_kvar: Linear | None = None
    energy_kwh: Linear | None = None
    temperature_c: Linear | None = None
    served: Linear | None = None
    """For a load on an island: 1 while it is on."""
    banked_kwh: Linear = field(default_factory=lambda: Linear.of(0))
    """Energy that it holds at the end, beyond what it would with no control."""

    @property
    def injection(self) -> str:
        """Where its power enters the network."""
        return self.part_of or self.name


@dataclass(frozen=True)
class Shortfall:
    """By how much a limit is missed at each of `steps`."""

    kind: LimitKind
    element: str
    amount: Linear
    steps: NDArray[np.intp]


@dataclass(frozen=True)
class LimitRows:
    """The rows that hold a limit at each of `steps`."""

    kind: LimitKind
    element: str
    rows: slice
    steps: NDArray[np.intp]
    bound: Linear
    scale: Floats | float = 1.0
    """The rows' units in one unit of the limit."""


@dataclass
class Draft:
    """What the functions that add devices and rules work on."""

    problem: Problem
    program: Program = field(default_factory=Program)
    devices: list[Steered] = field(default_factory=list)
    shortfalls: list[Shortfall] = field(default_factory=list)
    limits: list[LimitRows] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @cached_property
    def import_cost_per_kwh(self) -> Floats:
        """The price of imports, with their carbon."""
        problem, price = self.problem, self.problem.site.control.carbon_price_per_kg
        carbon = problem.known(CARBON) if price else 0.0
        if carbon is None:
            self.notes.append(f"The carbon price is not applied to imports: {CARBON} is not known.")
            carbon = 0.0
        return problem.prices.import_per_kwh + price * carbon

    @cached_property
    def price_scale(self) -> float:
        """The dearest kWh in sight. Penalties and tie-breaks scale with it, whatever the currency."""
        site, prices = self.problem.site, self.problem.prices
        dearest = max(
            float(np.abs(self.import_cost_per_kwh).max()),
            float(np.abs(prices.export_per_kwh).max()),
            *(abs(tier.price_per_kwh) for period in site.tariff.periods for tier in period.tiers),
            *(battery.wear_per_kwh for battery in site.batteries),
            *(
                g.cost_per_kwh + g.carbon_kg_per_kwh * site.control.carbon_price_per_kg
                for g in site.generators
            ),
        )
        return dearest or 1.0

    @property
    def tie_break(self) -> float:
        """A cost per kW and step that settles ties towards doing nothing, and changes nothing else."""
        return 2e-5 * self.price_scale * self.problem.hours

    def penalty(self, priority: Priority) -> float:
        """The cost of missing a limit by one kW for one step."""
        site = self.problem.site
        demand = sum(
            max([charge.price_per_kw, *(tier.price_per_kw for tier in charge.tiers)])
            for charge in site.tariff.demand_charges
        )
        starts = max((g.start_cost / g.rated_kw for g in site.generators), default=0.0)
        return priority * (2 * self.price_scale * max(self.problem.hours, 1) + demand + starts)

    def allow_shortfall(self, kind: LimitKind, element: str, steps: ArrayLike, penalty: ArrayLike) -> Linear:
        """Slack for a limit at each of `steps`, so that the plan misses it least and says so."""
        steps = np.atleast_1d(np.asarray(steps, np.intp))
        amount = self.program.variables(len(steps))
        self.program.minimise(amount * penalty)
        self.shortfalls.append(Shortfall(kind, element, amount, steps))
        return amount

    def injections_kw(self) -> dict[str, Linear]:
        """The power of each injection that the plan changes."""
        power = {device.name: device.power_kw for device in self.devices if device.part_of is None}
        for device in self.devices:
            if load := device.part_of:
                whole = power.get(load, Linear.of(self.problem.expected(load)))
                power[load] = whole + device.power_kw - device.idle_kw
        return power

    def idle_kvar(self) -> dict[str, Floats]:
        """Zero, for each steered inverter that has a rating for reactive power."""
        site, steered = self.problem.site, {device.name for device in self.devices}
        rated = (each.name for each in (*site.batteries, *site.pv) if each.rated_kva)
        return {name: np.zeros(self.problem.steps) for name in rated if name in steered}

    def idle_injections_kw(self) -> dict[str, Floats]:
        """The power of every injection with no control."""
        idle = {each.name: self.problem.expected(each.name) for each in self.problem.site.injections()}
        return idle | {device.name: device.idle_kw for device in self.devices if device.part_of is None}
