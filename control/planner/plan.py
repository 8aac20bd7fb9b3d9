"""What the planner gives."""

from dataclasses import dataclass
from datetime import timedelta

import pandas as pd

from ...market.tariff.prices import EnergyPrices
from ...schemas.plans import LimitKind, Status, Violation
from .linear import Floats


@dataclass(frozen=True)
class BindingLimit:
    """A limit that shapes the plan."""

    kind: LimitKind
    element: str
    """A node for a voltage, a branch for a loading, a demand charge, or the grid connection."""
    bound: Floats
    """The limit in each step, in pu, % or kW."""
    price: Floats
    """The cost saved in each step, per hour, by easing the limit by one unit. Never negative. Where the
    limit cannot be met this is the planner's penalty, not a cost that anyone pays."""


@dataclass(frozen=True)
class Plan:
    """Power over a horizon, positive where it is consumed. Each frame is indexed by the steps' starts."""

    step: timedelta
    power_kw: pd.DataFrame
    """Of each steered device."""
    idle_kw: pd.DataFrame
    """What each steered device would do with no control."""
    injections_kw: pd.DataFrame
    """Of every injection, steered or not: what a power flow of the plan takes."""
    reactive_kvar: pd.DataFrame
    """Of each inverter whose reactive power is planned. Positive absorbs."""
    energy_kwh: pd.DataFrame
    """Stored in each steered battery at the end of each step."""
    temperature_c: pd.DataFrame
    """Of each steered zone at the end of each step."""
    banked_kwh: float
    """How much more energy is stored, or already delivered to vehicles and jobs, than with no control."""
    grid_kw: Floats
    idle_grid_kw: Floats
    ceiling_kw: Floats
    """The import above which a limit breaks or the demand charge rises; infinite where there is none."""
    ceiling_by_error_kw: list[tuple[float, float]]
    """For a few amounts by which the load may exceed its forecast in the first step, from 0 up, the ceiling
    that is then worth holding. A load that runs high tends to stay high, and would drain the batteries."""
    prices: EnergyPrices
    marginal_price_per_kwh: Floats
    """The cost of one more kWh at the grid connection, with the demand peak and the import limit."""
    limits: list[BindingLimit]
    violations: list[Violation]
    shed: list[str]
    """The loads that are off in the first step, on an island."""
    islanded: bool
    status: Status
    reason: str
    """Why it acts as it does in the first step."""
    notes: list[str]

    @property
    def index(self) -> pd.DatetimeIndex:
        """The starts of the steps."""
        return pd.DatetimeIndex(self.injections_kw.index)
