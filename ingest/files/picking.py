"""Picking the one load, price or weather series that a command needs from a file."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ...schemas.errors import InputError
from ...schemas.files import ReadOptions
from ...schemas.series import UNITS, Quantity
from ...schemas.units import parse_unit
from .contents import FileContents, FileSeries, listing
from .counters import per_interval
from .quantities import Readings, as_readings, fits, in_unit
from .reader import read_file
from .summary import STARTS_ASSUMED, holds_extremes

_NET = r"\bnet(to)?\b"
_EXPORT = r"\b(export\w*|received|rev|reverse|inject\w*|generation|feed ?in|einspeisung|teruglevering)\b"
_IMPORT = r"\b(import\w*|delivered|fwd|forward|offtake|afname|consumption|usage|bezug|levering)\b"
# Among several series of the right kind, the name that marks the usual choice.
_USUAL: dict[Quantity, str] = {
    "price_per_kwh": r"\b(lb?mp|rrp)\b",
    "carbon_kg_per_kwh": r"\bmoer\b|carbon|intensity",
    "temperature_c": r"^temp\w*( 2 ?m)?$|temp\w* air|(air|ambient|outdoor|outside) ?temp|dry ?bulb|^(t2m|oat)$",
    "irradiance_w_per_m2": r"^(?!.*(clear|lat\b))(ghi|global|glbl|shortwave|irradiance|solar ?rad)",
    "humidity_pct": r"hum|^rh\b",
    "wind_m_per_s": r"^wind ?(speed|spd)|^wind$|^ws\b",
}
_WEATHER: tuple[Quantity, ...] = ("temperature_c", "irradiance_w_per_m2", "humidity_pct", "wind_m_per_s")


def read_series(
    file: str | Path | bytes,
    quantity: Quantity = "power_kw",
    options: ReadOptions | None = None,
    *,
    series: str | None = None,
    name: str | None = None,
    flag: str = "--series",
) -> Readings:
    """The file's one series of `quantity`, in that quantity's unit. Energy and counters become mean power.

    `series` chooses by name; `flag` is how the caller's user does that, for the messages. Otherwise a meter's
    net series is taken, or its import less its export, and any other choice is refused as ambiguous.
    """
    contents = read_file(file, options, name=name)
    warnings = list(contents.warnings)
    chosen = contents[series] if series is not None else _choose(contents, quantity, flag, warnings)
    if chosen.ends is None and not chosen.counter:
        warnings.append(STARTS_ASSUMED)
    readings = _convert(contents, chosen, quantity, warnings)
    return replace(readings, warnings=tuple(f"{contents.name}: {warning}" for warning in warnings))


def read_weather(
    file: str | Path | bytes, options: ReadOptions | None = None, *, name: str | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """A column for each weather quantity that the file holds (`temperature_c`, ...), and the warnings."""
    contents = read_file(file, options, name=name)
    warnings = list(contents.warnings)
    columns: dict[str, pd.Series] = {}
    for quantity in _WEATHER:
        candidates = [one for one in contents.series if one.values.notna().any()]
        fitting = [one for one in candidates if fits(one, quantity)]
        usual = _named(fitting or [one for one in candidates if one.unit is None], _USUAL[quantity])
        # A percentage need not be a humidity, so that takes a name.
        choice = usual or ([] if quantity == "humidity_pct" else fitting)
        if len(choice) == 1:
            columns[quantity] = _convert(contents, choice[0], quantity, warnings).values
        elif choice:
            warnings.append(f"{quantity} is left out, because it could be any of {listing(choice)}.")
    if not columns:
        raise InputError(
            f"{contents.name}: no single temperature, irradiance, humidity or wind speed is among "
            f'{listing(contents.series)}. Name the unit in the heading, as in "temperature [degC]".'
        )
    return pd.DataFrame(columns), [f"{contents.name}: {warning}" for warning in warnings]


def _named(series: list[FileSeries], pattern: str) -> list[FileSeries]:
    return [one for one in series if re.search(pattern, re.sub(r"[\W_]+", " ", one.name).casefold().strip())]


def _choose(contents: FileContents, quantity: Quantity, flag: str, warnings: list[str]) -> FileSeries:
    filled = [one for one in contents.series if one.values.notna().any()]
    candidates = [one for one in filled if fits(one, quantity)] or [one for one in filled if one.unit is None]
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        kind = parse_unit(UNITS[quantity]).dimension
        raise InputError(
            f"{contents.name}: no series has values of {kind}. It holds {listing(contents.series)}."
        )
    is_load = quantity == "power_kw"
    usual = _named(candidates, _NET if is_load else _USUAL.get(quantity, "$^"))
    exports = _named(candidates, _EXPORT)
    imports = [one for one in _named(candidates, _IMPORT) if one not in exports]
    one_meter = len(imports) == len(exports) == 1
    if len(usual) == 1 and (one_meter or not is_load):
        warnings.append(f'"{usual[0].name}" is used, of {listing(candidates)}. Choose another with {flag}.')
        return usual[0]
    if is_load and one_meter and len(candidates) == 2 and imports[0].interval == exports[0].interval:
        warnings.append(f'The load is "{imports[0].name}" less "{exports[0].name}". Choose one with {flag}.')
        taken, given = (
            _convert(contents, one, quantity, warnings).values for one in (imports[0], exports[0])
        )
        if given.max() <= 0:  # Some meters write exports as negative numbers.
            given = -given
        return FileSeries("net", "kW", taken - given, imports[0].interval, ends=imports[0].ends)
    choices = listing(usual if len(usual) > 1 else candidates)
    raise InputError(f"{contents.name}: it holds {choices}. Choose one with {flag} NAME.")


def _convert(contents: FileContents, series: FileSeries, quantity: Quantity, warnings: list[str]) -> Readings:
    target = UNITS[quantity]
    unit = series.unit
    if unit is None:
        unit = target
        warnings.append(
            f'"{series.name}" names no unit, so {target} is assumed. Give it with --unit, or in the heading.'
        )
    if holds_extremes(series):
        warnings.append(f'"{series.name}" is used as mean power, though its name says that it is not.')
    if series.counter:
        series = per_interval(series)
    try:
        return as_readings(series, in_unit(series, unit, target), unit, warnings)
    except InputError as error:
        raise InputError(f'{contents.name}: "{series.name}": {error}') from None
