"""From a file's own unit to the unit in which gridtwin keeps a quantity."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...schemas.errors import InputError
from ...schemas.series import UNITS, Quantity
from ...schemas.units import RATES, convert, parse_unit
from .contents import FileSeries


@dataclass(frozen=True, eq=False)
class Readings:
    """One series in its quantity's unit."""

    values: pd.Series
    """Floats by UTC interval start, in time order and without repeats. A blank cell is NaN."""
    interval: timedelta | None
    """The usual length of an interval. None where the stamps are irregular, or there is only one."""
    warnings: tuple[str, ...] = ()
    currency: str | None = None
    """For a price whose unit names one: an ISO 4217 code, or `$`."""
    estimated: pd.DatetimeIndex | None = None
    """The stamps of the values that the file marks as estimated or doubtful, if any."""
    seconds: NDArray[np.float64] | None = None
    """The length of each interval, where they differ."""


def fits(series: FileSeries, quantity: Quantity) -> bool:
    """Whether the series' unit measures `quantity`, directly or as an amount per interval."""
    if series.dimension is None:
        return False
    rate = parse_unit(RATES[series.dimension][1]).dimension if series.dimension in RATES else None
    return parse_unit(UNITS[quantity]).dimension in (series.dimension, rate)


def total_unit(quantity: Quantity) -> str:
    """The unit of a running total of `quantity`: kWh for power."""
    dimension = parse_unit(UNITS[quantity]).dimension
    totals = {parse_unit(rate).dimension: amount for amount, rate in RATES.values()}
    return totals.get(dimension, UNITS[quantity])


def in_unit(series: FileSeries, unit: str, target: str) -> pd.Series:
    """The values of `series`, which are in `unit`, in `target`. An amount per interval becomes a mean rate."""
    dimension = parse_unit(unit).dimension
    if dimension not in RATES or parse_unit(target).dimension != parse_unit(RATES[dimension][1]).dimension:
        return convert(series.values, unit, target)
    amount, rate = RATES[dimension]
    hours = series.hours
    if hours is None:
        if not series.values.notna().any():
            return series.values
        raise InputError(
            f"the stamps do not show how long an interval is, so {unit} cannot be turned into {target}. "
            'Give its length with --interval MINUTES ("interval_minutes" in a site\'s source).'
        )
    return convert(convert(series.values, unit, amount) / hours, rate, target)


def as_readings(series: FileSeries, values: pd.Series, unit: str | None, warnings: list[str]) -> Readings:
    """`values`, converted from `series` in `unit`, with what else is known of them."""
    return Readings(
        values.astype(np.float64, copy=False),
        series.interval,
        tuple(warnings),
        parse_unit(unit).currency if unit else None,
        None if series.estimated is None else series.index[series.estimated],
        series.seconds,
    )
