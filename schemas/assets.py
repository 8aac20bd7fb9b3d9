"""Equipment that takes or gives power at a bus."""

from collections.abc import Iterator
from math import acos, tan
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .base import Efficiency, Element, Fraction, Model, Name, NonNegative, Positive, Ref
from .phases import Neutral, Phases, check_wiring, missing_conductors

if TYPE_CHECKING:
    from .network import Network


class ModelRange(Model):
    """The voltages, per unit of the rated one, between which equipment follows its model.

    Outside them it acts as an impedance, as in OpenDSS.
    """

    min_v_pu: NonNegative = 0.95
    max_v_pu: Positive = 1.05
    low_v_pu: NonNegative | None = None
    """If set, the current falls linearly from `min_v_pu` to here, where the rated impedance takes over."""
    outside: Literal["continuous", "rated_power", "rated_reactance"] = "continuous"
    """Which impedance it becomes: the one that it has at the range's edge; the one that takes its stated
    power there; or, for the reactive part alone, the one that it has at the rated voltage."""

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min_v_pu > self.max_v_pu:
            raise ValueError(f"min_v_pu {self.min_v_pu:g} must not exceed max_v_pu {self.max_v_pu:g}")
        return self


class Injection(Element):
    """Anything that takes or gives power at one bus."""

    bus: Annotated[Name | None, Ref("buses")] = None
    """Left out on a site that has no buses."""
    phases: Phases = "abc"
    connection: Literal["wye", "delta"] = "wye"
    """Between two phases, it is `delta` with those two as `phases`."""
    neutral: Neutral = "grounded"
    rated_kv: Positive | None = None
    """The voltage at which it has its stated power: line to line, or across a single-phase unit.
    By default the bus's nominal voltage."""
    model_range: ModelRange | None = None
    """Left out, it follows its model at every voltage."""
    owner: Name | None = None
    """The ledger account that pays for its energy, or is paid. By default the site's own."""

    @model_validator(mode="after")
    def _can_be_wired(self) -> Self:
        check_wiring(self.connection, self.phases, self.neutral)
        return self

    def problems(self, document: "Network") -> Iterator[str]:
        if self.bus is None and document.buses:
            yield 'is not connected. Give it a "bus".'
        yield from missing_conductors(document, self.bus, self.phases + "n" * (self.neutral == "wire"))


class Load(Injection):
    """A building, panel or machine that consumes power."""

    kind: Literal["general", "motor"] = "general"
    power_kw: float = 0
    """Its power in a flow study, where no reading replaces it. Positive is consumption."""
    reactive_kvar: float = 0
    """Its reactive power in a flow study. Positive is lagging. Left out, it follows from `power_kw` and
    `power_factor` if both are given."""
    power_factor: Efficiency = 0.95
    """Gives the reactive power, lagging, where only real power is metered or forecast."""
    rated_kw: Positive | None = None
    """The most that it can draw. A reading far above this is impossible."""
    tier: Literal[1, 2, 3] = 2
    """Its priority on an island: tier 1 is shed last."""
    model: Literal["constant_power", "constant_current", "constant_impedance", "exponential", "zip"] = (
        "constant_power"
    )
    """How its power follows the voltage."""
    exponents: tuple[float, float] | None = None
    """For `exponential`: the powers of the voltage that real and reactive power follow."""
    zip_p: tuple[float, float, float] | None = None
    """For `zip`: the shares of real power at constant impedance, current and power."""
    zip_q: tuple[float, float, float] | None = None
    """The same for reactive power; by default `zip_p`."""

    @model_validator(mode="before")
    @classmethod
    def _follows_its_power_factor(cls, data: Any) -> Any:
        if isinstance(data, dict) and "reactive_kvar" not in data:
            kw, factor = data.get("power_kw"), data.get("power_factor")
            if (
                isinstance(kw, int | float)
                and isinstance(factor, int | float)
                and abs(kw) < 1e12
                and 0 < factor <= 1
            ):
                return data | {"reactive_kvar": kw * tan(acos(factor))}
        return data

    @model_validator(mode="after")
    def _has_its_coefficients(self) -> Self:
        if (self.model == "exponential") != (self.exponents is not None):
            raise ValueError('exponents and model "exponential" go together')
        if (self.model == "zip") != (self.zip_p is not None) or (self.zip_q and not self.zip_p):
            raise ValueError('zip_p and model "zip" go together')
        for field, shares in (("zip_p", self.zip_p), ("zip_q", self.zip_q)):
            if shares and abs(sum(shares) - 1) > 0.02:
                raise ValueError(f"the shares of {field} add up to {sum(shares):g}, not 1")
        return self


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

    @model_validator(mode="after")
    def _has_usable_ranges(self) -> Self:
        if self.min_kvar is not None and self.max_kvar is not None and self.min_kvar > self.max_kvar:
            raise ValueError(f"min_kvar {self.min_kvar:g} must not exceed max_kvar {self.max_kvar:g}")
        if self.min_kw > self.rated_kw:
            raise ValueError(f"min_kw {self.min_kw:g} must not exceed rated_kw {self.rated_kw:g}")
        return self


class EVCharger(Injection):
    """A charge point, or a bank of them behind one meter."""

    rated_kw: Positive
    power_kw: float = 0
    """Its power in a flow study, where no reading replaces it."""
    reactive_kvar: float = 0
