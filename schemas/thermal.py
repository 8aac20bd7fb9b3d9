"""Heating and cooling: zones, and the plant that serves them."""

from typing import Annotated, Literal

from .base import Efficiency, Element, Fraction, Model, Name, NonNegative, Positive, Ref

Service = Literal["cooling", "heating"]


class ThermalModel(Model):
    """A zone as two nodes, its air and its mass. `gridtwin fit-thermal` finds the values."""

    envelope_kw_per_k: Positive
    """The heat lost from the air to outdoors, per degree of difference."""
    coupling_kw_per_k: Positive
    """The heat that passes between the air and the mass, per degree of difference."""
    air_kwh_per_k: Positive
    """The heat capacity of the air and of what warms as fast as it does."""
    mass_kwh_per_k: Positive
    """The heat capacity of floors, walls and contents."""
    solar_m2: NonNegative = 0
    """The solar gain in kW for each kW/m2 of global horizontal irradiance."""
    internal_gain_kw: float = 0
    """The mean heat from people and equipment."""


class WaterLoop(Element):
    """A circuit of chilled or hot water.

    Its load is the series `NAME.thermal_kw`. Without one, it follows from `NAME.flow_l_per_s`,
    `NAME.supply_temperature_c` and `NAME.return_temperature_c`.
    """

    service: Service = "cooling"


class Zone(Element):
    """A space held at one temperature, measured by the series `NAME.temperature_c`.

    `NAME.power_kw` is the electrical power of its heating or cooling.
    """

    service: Service = "cooling"
    load: Annotated[Name | None, Ref("loads")] = None
    """The electrical load that includes its heating or cooling."""
    loop: Annotated[Name | None, Ref("water_loops")] = None
    """The water loop that serves it, if any."""
    rated_kw: Positive
    """The most electrical power that its heating or cooling draws."""
    cop: Positive = 3.0
    """The sensible heat moved for each unit of electricity. 1 for a resistive heater."""
    model: ThermalModel | None = None
    """Needed before the planner can shift its load."""


class Chiller(Element):
    """A machine that cools a water loop."""

    load: Annotated[Name | None, Ref("loads")] = None
    """The electrical load that includes it."""
    loop: Annotated[Name | None, Ref("water_loops")] = None
    rated_thermal_kw: Positive
    cop: Positive = 5.0
    """The heat removed for each unit of electricity."""


class Boiler(Element):
    """A boiler that heats a water loop."""

    fuel: Literal["gas", "oil", "biomass", "electricity"] = "gas"
    load: Annotated[Name | None, Ref("loads")] = None
    """The electrical load that includes it."""
    loop: Annotated[Name | None, Ref("water_loops")] = None
    rated_thermal_kw: Positive
    efficiency: Efficiency = 0.9


class ThermalStore(Element):
    """A tank of chilled water, hot water or ice on a water loop."""

    loop: Annotated[Name | None, Ref("water_loops")] = None
    capacity_kwh: Positive
    """The heat that it holds between empty and full."""
    rated_thermal_kw: Positive
    loss_per_hour: Fraction = 0
    """The share of its content lost in an hour."""
