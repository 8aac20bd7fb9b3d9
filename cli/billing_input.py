"""What `bill` and `schedule` share: reading a load, a tariff or prices and a calendar, and showing a bill."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from pathlib import Path

import pandas as pd

from ..ingest.files import Readings, read_series
from ..market.tariff.bill import Bill, PeriodBill
from ..market.tariff.calendar import Calendar
from ..market.tariff.prices import mean_prices
from ..market.tariff.reading import load_tariff
from ..schemas.errors import InputError
from ..schemas.files import ReadOptions
from ..schemas.series import Quantity
from ..schemas.tariff import DynamicPrice, Tariff
from ..schemas.time import iso, zone

CHARGES = "Energy", "Demand", "Fixed", "Total"


def charges(bill: Bill | PeriodBill) -> list[Decimal]:
    """The amounts under `CHARGES`, to the cent."""
    return [Decimal(f"{amount:z.2f}") for amount in (bill.energy, bill.demand, bill.fixed, bill.total)]


@dataclass(frozen=True)
class Choice:
    """A file, and the user's word on which of its series to take and in what unit."""

    path: Path
    series: str | None = None
    unit: str | None = None


@dataclass(frozen=True)
class BillingInput:
    """A load with a row for every interval, NaN where the file has no reading, and what prices it."""

    load_kw: pd.Series
    step: timedelta
    tariff: Tariff
    calendar: Calendar
    dynamic: pd.DataFrame | None
    warnings: list[str]


def read_billing_input(
    load: Choice,
    tariff_file: Path | None,
    price: Choice | None,
    tz: str | None,
    calendar_tz: str | None,
    holidays: str | None,
) -> BillingInput:
    """Prices alone are a tariff that pays them for exports too. With a tariff, they are the series that it follows."""
    local = calendar_tz or tz
    for name in filter(None, (tz, calendar_tz)):
        zone(name)
    tariff, warnings = Tariff(dynamic_price=DynamicPrice(), dynamic_export_price=DynamicPrice()), []
    if tariff_file is not None:
        read = load_tariff(tariff_file)
        tariff, warnings = read.tariff, [f"{tariff_file.name}: {warning}" for warning in read.warnings]
        _check_prices_fit(tariff, tariff_file.name, price is not None)
        if local is None:
            if any(part.hours for part in (*tariff.periods, *tariff.demand_charges)):
                raise InputError("The tariff's hours are local. Give the zone with --calendar-tz, or --tz.")
            warnings.append("Billing periods are taken in UTC. Give --calendar-tz for the local ones.")
    calendar = Calendar(local or "UTC", holidays and holidays.upper())
    readings = _read(load, "power_kw", tz, "--series")
    load_kw, step = _regular(readings, load.path.name)
    warnings += readings.warnings
    calendar.weekday(calendar.day_of(load_kw.index[0]))  # refuses an unknown country, whatever the tariff
    dynamic = None
    if price is not None:
        prices = _read(price, "price_per_kwh", tz, "--price-series")
        warnings += prices.warnings
        dynamic = pd.DataFrame({tariff.series_names()[0]: _at_steps(prices, price.path.name, load_kw, step)})
    return BillingInput(load_kw, step, tariff, calendar, dynamic, warnings)


def _check_prices_fit(tariff: Tariff, name: str, has_prices: bool) -> None:
    follows = tariff.series_names()
    if len(follows) > 1:
        raise InputError(
            f"{name}: follows {len(follows)} price series, and --price gives one. Bill it as a site."
        )
    if follows and not has_prices:
        raise InputError(f'{name}: follows the series "{follows[0]}". Give its prices with --price.')
    if has_prices and not follows:
        raise InputError(
            f'{name}: has no "dynamic_price", so --price would go unused. Give one or the other.'
        )


def _read(choice: Choice, quantity: Quantity, tz: str | None, flag: str) -> Readings:
    options = ReadOptions(timezone=tz, unit=choice.unit)
    return read_series(choice.path, quantity, options, series=choice.series, flag=flag)


def _regular(readings: Readings, name: str) -> tuple[pd.Series, timedelta]:
    values, step = readings.values, readings.interval
    if step is None or not values.count():
        raise InputError(f"{name}: needs at least two readings, at a regular interval.")
    index = pd.date_range(values.index[0], values.index[-1], freq=step)
    if len(off := values.index.difference(index)):
        raise InputError(
            f"{name}: the reading at {iso(off[0])} is off the interval of {step.total_seconds() / 60:g} minutes "
            "that the others keep. Bill each interval length from a file of its own."
        )
    return values.reindex(index), step


def _at_steps(prices: Readings, name: str, load_kw: pd.Series, step: timedelta) -> pd.Series:
    index = pd.DatetimeIndex(load_kw.index)
    values = mean_prices(prices.values, prices.interval or step, index, step)
    if len(lacking := index[values.isna() & load_kw.notna()]):
        raise InputError(
            f"{name}: has no price for {len(lacking)} of the load's {len(index)} intervals, from {iso(lacking[0])} "
            f"to {iso(lacking[-1])}. Give prices for the whole period, or cut the load to theirs."
        )
    return values.fillna(values.mean())  # where there is no load either, so nothing is billed
