"""What the utility charges. Every time and date is on the site's local clock."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from .base import Fraction, Model, Name, NonNegative, Positive
from .errors import did_you_mean

if TYPE_CHECKING:
    from .network import Network

ClockTime = Annotated[str, StringConstraints(pattern=r"^(([01]\d|2[0-3]):[0-5]\d|24:00)$")]
Month = Annotated[int, Field(ge=1, le=12)]
DayName = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Days = Literal["all", "weekdays", "weekends"] | Annotated[list[DayName], Field(min_length=1)]
TierUnit = Literal["kwh", "kwh_per_kw", "kwh_per_day", "kwh_per_kw_per_day"]


def minute_of_day(clock: str) -> int:
    """Minutes since midnight of a time written as HH:MM."""
    return int(clock[:2]) * 60 + int(clock[3:])


class Hours(Model):
    """Hours that recur. An interval belongs to them if its start does."""

    months: Annotated[list[Month], Field(min_length=1)] | None = None
    """1 is January. By default the whole year."""
    days: Days = "all"
    """A holiday counts as a Sunday."""
    start: ClockTime = "00:00"
    end: ClockTime = "24:00"
    """Not included. An end before the start runs past midnight, into the day after one of `days`."""

    @model_validator(mode="after")
    def _is_not_empty(self) -> Self:
        if self.start in (self.end, "24:00"):
            raise ValueError(f"{self.start} to {self.end} holds no time. For all day, leave both out")
        return self


class EnergyTier(Model):
    """A price for energy beyond a threshold in one billing period."""

    above: Positive
    """The threshold, in the period's `tier_unit`, counted over all the billing period's energy."""
    price_per_kwh: float


class EnergyPeriod(Model):
    """A time-of-use period."""

    name: Name
    hours: list[Hours] = []
    """When it applies; by default always. Where periods overlap, the first in the list applies."""
    price_per_kwh: float
    """The price of imports, up to the first of `tiers`."""
    export_price_per_kwh: float | None = None
    """By default the tariff's."""
    tiers: list[EnergyTier] = []
    tier_unit: TierUnit = "kwh"
    """A threshold may be per kW of the billing period's peak, per day of it, or both."""

    @model_validator(mode="after")
    def _has_rising_tiers(self) -> Self:
        _require_rising([tier.above for tier in self.tiers], "tiers")
        return self


class DemandTier(Model):
    """A price for demand beyond a threshold."""

    above_kw: Positive
    price_per_kw: NonNegative


class Ratchet(Model):
    """A floor on billed demand, set by earlier billing periods."""

    share: Fraction
    """The share of the highest earlier peak that is billed at least."""
    periods: Annotated[int, Field(ge=1, le=36)] = 11
    """How many billing periods it looks back."""
    months: Annotated[list[Month], Field(min_length=1)] | None = None
    """The months whose peaks count; by default all."""


class DemandCharge(Model):
    """A charge on the highest import of each billing period."""

    name: Name = "demand"
    hours: list[Hours] = []
    """When the peak is measured; by default always. A billing period that lies partly outside
    their months pays by its share of days."""
    price_per_kw: NonNegative
    """The price up to the first of `tiers`."""
    tiers: list[DemandTier] = []
    ratchet: Ratchet | None = None

    @model_validator(mode="after")
    def _has_rising_tiers(self) -> Self:
        _require_rising([tier.above_kw for tier in self.tiers], "tiers")
        return self


class DynamicPrice(Model):
    """A price that follows a series. The time-of-use price is added to it."""

    series: Name = "site.price_per_kwh"
    factor: float = 1.0
    """Multiplies the series, for losses or tax."""


class KnownPeak(Model):
    """A peak that the stored readings do not show: the peak so far, or one from an old bill."""

    date: dt.date
    """The day on which it fell, or any earlier day of its billing period."""
    power_kw: NonNegative
    charge: Name | None = None
    """The demand charge that it counts for; by default all of them."""


class Tariff(Model):
    """A retail tariff. Money is in the site's currency."""

    name: Name | None = None
    price_per_kwh: float = 0.0
    """The price of imports where none of `periods` applies."""
    export_price_per_kwh: float = 0.0
    """What exports earn, where no period says otherwise."""
    net_metering: bool = False
    """True where exports offset imports of the same time-of-use period within a billing period.
    Only a surplus then earns the export price."""
    periods: list[EnergyPeriod] = []
    dynamic_price: DynamicPrice | None = None
    """Added to the price of imports. `{}` follows the series `site.price_per_kwh`."""
    dynamic_export_price: DynamicPrice | None = None
    """Added to the price of exports."""
    demand_charges: list[DemandCharge] = []
    """They add up: a flat charge and a time-of-use charge both apply."""
    demand_window_minutes: Literal[1, 5, 10, 15, 20, 30, 60] = 15
    """Demand is the mean import over fixed windows of this length, or over the readings' interval
    if that is longer."""
    fixed_per_month: float = 0.0
    """Charged once in each billing period."""
    fixed_per_day: float = 0.0
    minimum_per_month: NonNegative = 0.0
    """The least that a billing period costs."""
    public_holidays: bool = True
    """True where the site's public holidays count as Sundays."""
    holidays: list[dt.date] = []
    """Further days that count as Sundays."""
    meter_read_day: Annotated[int, Field(ge=1, le=28)] = 1
    """A billing period starts at midnight on this day of each month."""
    meter_reads: list[dt.date] = []
    """The days on which billing periods start, where they vary. Before the first and after the last,
    periods are a month long."""
    peaks: list[KnownPeak] = []

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        _require_rising(self.meter_reads, "meter_reads")
        charges = [charge.name for charge in self.demand_charges]
        for field, names in (("periods", [p.name for p in self.periods]), ("demand_charges", charges)):
            for name, count in Counter(names).items():
                if count > 1:
                    raise ValueError(f'{count} {field} are called "{name}". Give each its own name')
        for peak in self.peaks:
            if peak.charge is not None and peak.charge not in charges:
                hint = did_you_mean(peak.charge, charges)
                raise ValueError(f'peaks: "{peak.charge}" is not a demand charge.{hint}')
        return self

    def series_names(self) -> list[str]:
        """The series that its prices follow."""
        dynamic = (self.dynamic_price, self.dynamic_export_price)
        return list(dict.fromkeys(price.series for price in dynamic if price))

    def problems(self, document: "Network") -> Iterator[str]:
        declared = getattr(document, "series", dict)()
        for name in self.series_names():
            if name not in declared:
                hint = did_you_mean(name, declared) or " Add a source with a point for it."
                yield f'follows the series "{name}", which no source declares.{hint}'


def _require_rising(values: Sequence[float] | Sequence[dt.date], field: str) -> None:
    if list(values) != sorted(values) or any(a == b for a, b in pairwise(values)):
        raise ValueError(f"{field} must be in rising order, with no repeats")
