"""Equipment that takes or gives power at a bus."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import Efficiency, Element, Fraction, Name, NonNegative, Positive, Ref

if TYPE_CHECKING:
    from .network import Network

Phases = Annotated[str, Field(pattern=r"^(a|b|c|ab|ba|bc|cb|ca|ac|abc|acb|bac|bca|cab|cba)$")]


class Injection(Element):
    """Anything that takes or gives power at one bus."""

    bus: Annotated[Name | None, Ref("buses")] = None
    """Left out on a site that has no buses."""
    phases: Phases = "abc"
    connection: Literal["wye", "delta"] = "wye"
    owner: Name | None = None
    """The ledger account that pays for its energy, or is paid. By default the site's own."""

    def problems(self, document: "Network") -> Iterator[str]:
        if self.bus is None and document.buses:
            yield 'is not connected. Give it a "bus".'


class Load(Injection):
    """A building, panel or machine that consumes power."""

    power_kw: float = 0
    """Its power in a flow study, where no reading replaces it. Positive is consumption."""
    reactive_kvar: float = 0
    """Its reactive power in a flow study. Positive is lagging."""
    power_factor: Efficiency = 0.95
    """Gives the reactive power, lagging, where only real power is metered or forecast."""
    rated_kw: Positive | None = None
    """The most that it can draw. A reading far above this is impossible."""
    tier: Literal[1, 2, 3] = 2
    """Its priority on an island: tier 1 is shed last."""


class PV(Injection):
    """A photovoltaic array with its inverter."""

    rated_kw: Positive
    """The inverter's AC rating."""
    output_kw: float = 0
    """Its output in a flow study, where no reading replaces it."""
    reactive_kvar: float = 0
    """Its reactive power in a flow study. Positive absorbs."""
    rated_kva: Positive | None = None
    """The inverter's apparent power rating. Without it, it gives no reactive power."""
    dc_kw: Positive | None = None
    """The modules' rating; by default `rated_kw`."""
    tilt_deg: Annotated[float, Field(ge=0, le=90)] | None = None
    azimuth_deg: Annotated[float, Field(ge=0, le=360)] | None = None
    """Clockwise from north: 180 faces south."""
    curtailable: bool = False


class Battery(Injection):
    """A battery with its inverter. Positive power charges."""

    rated_kw: Positive
    """The most that it charges or discharges, at the AC terminals."""
    capacity_kwh: Positive
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    min_soc: Fraction = 0.1
    max_soc: Fraction = 1.0
    initial_soc: Fraction = 0.5
    """The state of charge assumed until there is a reading or a simulated one."""
    reserve_soc: Fraction = 0.0
    """The state of charge kept for an outage."""
    wear_per_kwh: NonNegative = 0.0
    """The cost of ageing for each kWh discharged at the AC terminals."""
    rated_kva: Positive | None = None
    """The inverter's apparent power rating. Without it, it gives no reactive power."""
    grid_forming: bool = False
    """True where it can hold an island's voltage and frequency."""
    power_kw: float = 0
    """Its power in a flow study, where no reading replaces it."""
    reactive_kvar: float = 0
    """Its reactive power in a flow study. Positive absorbs."""

    @model_validator(mode="after")
    def _has_a_usable_range(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(f"min_soc {self.min_soc:g} must be below max_soc {self.max_soc:g}")
        if self.reserve_soc > self.max_soc:
            raise ValueError(f"reserve_soc {self.reserve_soc:g} must not exceed max_soc {self.max_soc:g}")
        return self


class Generator(Injection):
    """An engine, turbine, cogeneration unit or fuel cell."""

    kind: Literal["engine", "turbine", "cogeneration", "fuel_cell", "other"] = "engine"
    rated_kw: Positive
    output_kw: float = 0
    """Its output in a flow study, where no reading replaces it."""
    reactive_kvar: float = 0
    """Its reactive power in a flow study, where it holds no voltage. Positive absorbs."""
    v_pu: Positive | None = None
    """The voltage that it holds at its bus, if it controls voltage."""
    min_kvar: float | None = None
    """The lowest reactive power while it holds a voltage. Negative supplies."""
    max_kvar: float | None = None
    rated_kva: Positive | None = None
    grid_forming: bool = False
    """True where it can hold an island's voltage and frequency."""
    dispatchable: bool = False
    """True where the planner may start, stop and load it."""
    min_kw: NonNegative = 0
    """The least that it gives while it runs."""
    cost_per_kwh: NonNegative = 0
    """Fuel and upkeep."""
    start_cost: NonNegative = 0
    min_run_minutes: NonNegative = 0
    carbon_kg_per_kwh: NonNegative = 0


class EVCharger(Injection):
    """A charge point, or a bank of them behind one meter."""

    rated_kw: Positive
    power_kw: float = 0
    """Its power in a flow study, where no reading replaces it."""
    reactive_kvar: float = 0
