"""The settings of the price feedback loop."""

from typing import Annotated, Literal

from pydantic import Field

from .base import Fraction, Model, NonNegative, Positive


class BatteryLosses(Model):
    """The loss in kW while a battery runs: quadratic times the power squared, linear times the power, and fixed."""

    quadratic_per_kw: NonNegative = 0
    linear: Fraction = 0
    fixed_kw: NonNegative = 0


class PriceLoopSettings(Model):
    """The loop in the cycle. One sample is one step of the site."""

    rebound_minutes: Annotated[float, Field(gt=0, le=1440)] = 240
    """How long postponed energy takes to return."""
    rebound: Literal["uniform", "falling"] = "uniform"
    """Whether it returns evenly, or mostly at first."""
    recovered: Fraction = 1.0
    """The share of postponed energy that returns."""
    gain: NonNegative | None = None
    """The rise of a node's price per kWh for each kW above schedule. Left out, the loop tunes itself.
    A gain above 90 % of the stability limit is refused."""
    coupling: Fraction = 0.0
    """The gain between two nodes, as a share of their own gains."""
    delay_samples: Annotated[int, Field(ge=1, le=12)] = 1
    """The steps until a device's response shows in its meter's readings."""
    max_feedback: Positive = 1.0
    """The most that feedback moves a price, as a share of the forecast price."""
    max_deviation: Fraction = 0.3
    """The furthest that a load moves from its schedule, as a share of it. The model holds only for small moves."""
    min_price_per_kwh: Positive = 0.01
    """Elasticities are relative to the forecast price, or to this where that is lower."""
