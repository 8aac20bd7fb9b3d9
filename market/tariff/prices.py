"""The price of energy in each interval."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from ...schemas.errors import InputError
from ...schemas.tariff import DynamicPrice, Tariff
from ...schemas.time import iso
from .calendar import Calendar, Floats, Ints, LocalTimes


@dataclass(frozen=True)
class EnergyPrices:
    """What one more kWh costs or earns in each interval, before any tier."""

    import_per_kwh: Floats
    export_per_kwh: Floats


def energy_prices(
    tariff: Tariff, index: pd.DatetimeIndex, calendar: Calendar, dynamic: pd.DataFrame | None = None
) -> EnergyPrices:
    """Prices for the intervals that start at `index`.

    `dynamic` has a column for each of `tariff.series_names()`. Under net metering an export is worth
    the import that it offsets.
    """
    period = period_numbers(tariff, LocalTimes(index, calendar.under(tariff)))
    buy, sell = period_prices(tariff)
    imports = buy[period] + dynamic_part(tariff.dynamic_price, index, dynamic)
    exports = (buy if tariff.net_metering else sell)[period]
    return EnergyPrices(imports, exports + dynamic_part(tariff.dynamic_export_price, index, dynamic))


def period_numbers(tariff: Tariff, times: LocalTimes) -> Ints:
    """Each interval's place in `tariff.periods`; one past the last where none applies."""
    numbers = np.full(len(times.minute), len(tariff.periods))
    for number, period in reversed(list(enumerate(tariff.periods))):
        numbers[times.within(period.hours)] = number
    return numbers


def period_prices(tariff: Tariff) -> tuple[Floats, Floats]:
    """The import and export price of each period number."""
    default = tariff.export_price_per_kwh
    buy = [period.price_per_kwh for period in tariff.periods]
    sell = [default if p.export_price_per_kwh is None else p.export_price_per_kwh for p in tariff.periods]
    return np.array([*buy, tariff.price_per_kwh]), np.array([*sell, default])


def mean_prices(
    prices: pd.Series, interval: timedelta, index: pd.DatetimeIndex, step: timedelta
) -> pd.Series:
    """The mean over each `step` from `index` of prices that each hold for `interval`. NaN where some lack."""
    prices = prices.dropna()
    if prices.empty:
        return pd.Series(np.nan, index)
    starts, wanted = ((pd.DatetimeIndex(times) - index[0]) / step for times in (prices.index, index))
    starts, wanted = np.asarray(starts, float), np.asarray(wanted, float)
    lengths = np.minimum(np.diff(starts, append=np.inf), interval / step)

    def integral(values: Floats) -> Floats:
        before = np.concatenate(([0], np.cumsum(values * lengths)))
        edges = np.column_stack((starts, starts + lengths)).ravel()
        totals = np.column_stack((before[:-1], before[1:])).ravel()
        return np.interp(wanted + 1, edges, totals) - np.interp(wanted, edges, totals)

    covered = integral(np.ones(len(prices))) > 1 - 1e-6
    return pd.Series(np.where(covered, integral(prices.to_numpy(float)).round(10), np.nan), index)


def dynamic_part(price: DynamicPrice | None, index: pd.DatetimeIndex, dynamic: pd.DataFrame | None) -> Floats:
    """The part of each interval's price that follows a series."""
    if price is None:
        return np.zeros(len(index))
    if dynamic is None or price.series not in dynamic:
        raise InputError(f'The tariff follows the series "{price.series}", and no such prices were given.')
    values = dynamic[price.series].reindex(index).to_numpy(float)
    if (missing := np.isnan(values)).any():
        raise InputError(
            f'"{price.series}" has no price for {missing.sum()} of {len(index)} intervals, '
            f"the first at {iso(index[missing][0])}. Give prices for the whole period."
        )
    return price.factor * values
