"""Plans and setpoints as they are stored and served. Power is positive where it is consumed."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

LimitKind = Literal[
    "min_voltage",
    "max_voltage",
    "loading",
    "import_limit",
    "export_limit",
    "power_factor",
    "demand_peak",
    "demand_risk",
    "reserve",
    "max_charge",
    "end_energy",
    "charging",
    "shiftable",
    "comfort",
    "shed",
    "island_deficit",
    "island_surplus",
]
Status = Literal["optimal", "violated", "deadline", "unconverged"]
"""`violated`: no plan meets every limit. `deadline`: a better plan may exist. `unconverged`: the AC flow
did not confirm the plan."""


@dataclass(frozen=True)
class Violation:
    """A limit that the plan cannot meet, at its worst."""

    kind: LimitKind
    element: str
    time: datetime
    amount: float
    unit: str
    message: str


@dataclass(frozen=True)
class Cost:
    """The cost of running a site for a period. Fixed charges are left out, since nothing changes them."""

    total: float
    """Energy, demand, wear and fuel, less `stored`."""
    energy: float
    """Imports, less what exports earn."""
    demand: float
    """The rise in the demand charges over what the peaks so far have fixed."""
    wear: float
    fuel: float
    """Of steered generators, with their starts."""
    stored: float
    """The gain in stored energy, at the period's mean price."""
    carbon_kg: float | None
    """Of imports and steered generators. None where the grid's intensity is not known."""


class StoredLimit(BaseModel):
    """A limit that shapes a plan."""

    kind: LimitKind
    element: str
    steps: list[int]
    """The steps in which it binds."""
    price: list[float]
    """In each of them, the cost saved per hour by easing it by one pu, % or kW."""


class StoredPlan(BaseModel):
    """A plan. Each list has a value for each step, from `start`."""

    start: datetime
    step_minutes: float
    status: Status
    reason: str
    """Why it acts as it does in the first step."""
    notes: list[str]
    islanded: bool
    shed: list[str]
    """The loads that are off in the first step."""
    cost: Cost
    idle_cost: Cost
    grid_kw: list[float]
    idle_grid_kw: list[float]
    ceiling_kw: list[float | None]
    """The import above which a limit breaks or the demand charge rises."""
    price_per_kwh: list[float]
    export_price_per_kwh: list[float]
    marginal_price_per_kwh: list[float]
    """The cost of one more kWh at the grid connection, with the demand peak and the import limit."""
    power_kw: dict[str, list[float]]
    """Of each steered device."""
    reactive_kvar: dict[str, list[float]]
    energy_kwh: dict[str, list[float]]
    """Stored in each battery at the end of each step."""
    temperature_c: dict[str, list[float]]
    """Of each zone at the end of each step."""
    limits: list[StoredLimit]
    violations: list[Violation]


@dataclass(frozen=True)
class Setpoint:
    """What a cycle decided for one device, from `time` to `until`."""

    time: datetime
    element: str
    until: datetime
    mode: Literal["shadow", "automatic"]
    """`shadow` where it was not written to the device."""
    power_kw: float
    idle_kw: float
    """What the device was expected to do with no control."""
    reactive_kvar: float | None = None
    temperature_c: float | None = None
    """For a zone: the temperature to reach."""
    start_energy_kwh: float | None = None
    """For a battery: what it stored at `time`."""
