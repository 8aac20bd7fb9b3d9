"""The parts of a dynamic tariff distribution marketplace (DTDM): tariffs, bidders and the tree of nodes.

Positive power flows from a node's parent to the node, so generation is negative.
"""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import Efficiency, Fraction, Model, Name, NonNegative, Positive

Count = Annotated[int, Field(ge=1, le=100_000)]
Power = Annotated[float, Field(ge=-1e9, le=1e9)]
Price = Annotated[float, Field(ge=-1e9, le=1e9)]


class _LinkTariff(Model):
    owner: Name | None = None
    """Who collects it; by default the owner of the node's parent."""


class CapacityTariff(_LinkTariff):
    """Holds the flow within a rating, with a price that may rise on the way to it."""

    kind: Literal["capacity"]
    rating_kw: Annotated[float, Field(ge=0, le=1e9)]
    flow: Literal["bi", "pos", "neg"] = "bi"
    """`pos` allows only imports, and `neg` only exports."""
    shape: Literal["flat", "linear", "quadratic"] = "flat"
    """How the price rises from `ramp_start` to the rating. `flat` charges nothing within the rating."""
    ramp_start: Annotated[float, Field(ge=0, lt=1)] = 0.8
    """The share of the rating at which the price starts to rise."""
    peak_per_kwh: NonNegative = 0
    """The price at the rating."""


class TargetTariff(_LinkTariff):
    """Charges for each kWh above or below a target."""

    kind: Literal["target"]
    target: Literal["fixed", "volatility", "network_use", "prediction"] = "fixed"
    """`fixed` is `target_kw`, `volatility` the last metered flow, `network_use` zero, and
    `prediction` the flow that the node cleared."""
    target_kw: Power = 0
    above_per_kwh: Price
    below_per_kwh: Price
    offset: float = 0
    """Added to each settlement interval's charge. It changes no bid."""

    @model_validator(mode="after")
    def _is_convex(self) -> Self:
        if self.above_per_kwh < -self.below_per_kwh:
            raise ValueError("above_per_kwh must be at least -below_per_kwh, or the charge is not convex")
        return self


class RampTariff(_LinkTariff):
    """Charges for each kW by which a moving average of the flow rises or falls."""

    kind: Literal["ramp"]
    average: Literal["simple", "exponential"] = "exponential"
    window: Count = 20
    """The average's length, in settlement intervals."""
    rise_per_kw: Price
    fall_per_kw: Price

    @model_validator(mode="after")
    def _is_convex(self) -> Self:
        if self.rise_per_kw < -self.fall_per_kw:
            raise ValueError("rise_per_kw must be at least -fall_per_kw, or the charge is not convex")
        return self


class FlatTariff(_LinkTariff):
    """A price on each kWh: a carbon charge, or a subsidy."""

    kind: Literal["flat"]
    rate_per_kwh: Price = 0
    follows: Name | None = None
    """A series whose value at the start of each period is added to the rate."""
    flow: Literal["bi", "pos", "neg"] = "bi"
    """`pos` applies it to imports alone, where it must not be negative; `neg` to exports alone,
    where it must not be positive."""

    @model_validator(mode="after")
    def _is_convex(self) -> Self:
        sign = {"bi": 0, "pos": 1, "neg": -1}[self.flow]
        if self.follows is None and sign * self.rate_per_kwh < 0:
            raise ValueError(f'a rate of {self.rate_per_kwh:g} on "{self.flow}" flow alone is not convex')
        return self


LinkTariff = Annotated[CapacityTariff | TargetTariff | RampTariff | FlatTariff, Field(discriminator="kind")]


class BidPoint(Model):
    """The power that a bidder takes at one price."""

    power_kw: Power
    price_per_kwh: Price


class Bid(Model):
    """A demand curve. Between its points it is linear, and beyond its ends it is vertical."""

    points: Annotated[list[BidPoint], Field(min_length=1, max_length=1000)]
    """In order of rising power, at prices that do not rise."""

    @model_validator(mode="after")
    def _falls(self) -> Self:
        for first, second in pairwise(self.points):
            if second.power_kw <= first.power_kw:
                raise ValueError(f"power must rise from point to point, but {second.power_kw:g} kW does not")
            if second.price_per_kwh > first.price_per_kwh:
                raise ValueError(f"the price must not rise with power, but it does at {second.power_kw:g} kW")
        return self


class LoadModel(Model):
    """A load with a constant price elasticity."""

    elasticity: Annotated[float, Field(ge=0, le=10)] = 0
    """The fall in use, in percent, for each percent that the price rises. 0 never responds."""
    anchor_per_kwh: Positive | None = None
    """The price at which it takes its baseline; by default the market's `flat_rate_per_kwh`."""
    max_kw: Annotated[float, Field(ge=0, le=1e9)] | None = None
    """The most that it takes at any price; by default its highest baseline."""


class PVModel(Model):
    """A PV array, which gives all that it has at any positive price."""

    curtailable: bool = True


class Thresholds(Model):
    """The prices at which storage starts, and reaches full power."""

    full_discharge: Price
    start_discharge: Price
    start_charge: Price
    full_charge: Price

    @model_validator(mode="after")
    def _fall(self) -> Self:
        if not self.full_discharge > self.start_discharge > self.start_charge > self.full_charge:
            raise ValueError("must satisfy full_discharge > start_discharge > start_charge > full_charge")
        return self


class StorageBidding(Model):
    """How storage bids: at fixed thresholds, or about a moving average of its price."""

    thresholds: Thresholds | None = None
    """Left out, it charges below the moving average of its price and discharges above it."""
    window: Count = 10
    """The moving average's length, in periods."""
    half_range_per_kwh: Positive = 0.05
    """How far the price must be from the average for full power."""


class StorageModel(StorageBidding):
    """A battery. Positive power charges."""

    capacity_kwh: Positive = 8
    charge_kw: Annotated[float, Field(gt=0, le=1e9)] = 3.3
    discharge_kw: Annotated[float, Field(gt=0, le=1e9)] = 3.3
    soc: Fraction = 0
    """Its state of charge at the start."""
    charge_efficiency: Efficiency = 1
    discharge_efficiency: Efficiency = 1
    dispatchable: bool = False
    """True where its parent, a dispatcher, commands it. It still bids."""


class MarketNode(Model):
    """A node of the market tree. With no load, PV, storage or bid, it adds up its children."""

    name: Name
    parent: Name | None = None
    """Left out for the marketplace."""
    owner: Name | None = None
    """By default its parent's owner; the marketplace's is `operator`."""
    loss_constant: NonNegative = 0
    """The link to its parent loses this times the square of the energy of one period, in kWh."""
    tariffs: Annotated[list[LinkTariff], Field(max_length=20)] = []
    """What it pays on the flow from its parent."""
    load: LoadModel | None = None
    pv: PVModel | None = None
    storage: StorageModel | None = None
    bid: Bid | None = None
    """A curve of its own, which it follows exactly."""
    dispatcher: Literal["contract", "dynamic"] | None = None
    """Commands its dispatchable storage so that its own flow meets what it cleared (`contract`),
    or what it would clear now that the other flows are known (`dynamic`)."""
    submarket_steps: Count | None = None
    """Clears its own subtree again this often, in steps, at its price from the outer market."""

    @model_validator(mode="after")
    def _has_one_role(self) -> Self:
        given = [role for role in ("load", "pv", "storage", "bid") if getattr(self, role) is not None]
        if given:
            given += [role for role in ("dispatcher", "submarket_steps") if getattr(self, role) is not None]
        if len(given) > 1:
            raise ValueError(f"has both {given[0]} and {given[1]}. Give each a node of its own")
        return self

    @property
    def is_leaf(self) -> bool:
        """Whether it takes or gives energy itself."""
        return any(model is not None for model in (self.load, self.pv, self.storage, self.bid))


class MarketRules(Model):
    """What all nodes of one market agree on."""

    bin_kwh: Annotated[float, Field(ge=1e-9, le=1e6)] = 1e-4
    """The grid on which every curve's quantities lie."""
    min_price_drop: Annotated[float, Field(gt=0, le=1e-5)] = 1e-8
    """The least fall in price from one bin to the next at the marketplace. It makes clearing unique."""
    price_cap_per_kwh: Annotated[float, Field(gt=0, le=1e9)] = 100
    """Stands for an infinite price."""
    flat_rate_per_kwh: Positive = 0.10
    """The price at which loads take their baseline, unless they have an anchor of their own."""
    loss_pricing: Literal["average", "marginal"] = "average"
    """At `average` prices each link breaks even on its losses. At `marginal` prices it earns a surplus."""

    @model_validator(mode="after")
    def _has_room_below_the_cap(self) -> Self:
        if self.flat_rate_per_kwh > self.price_cap_per_kwh:
            raise ValueError("flat_rate_per_kwh must not exceed price_cap_per_kwh")
        return self
