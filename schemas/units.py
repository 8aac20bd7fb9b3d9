"""Units as meters and exports spell them, and conversion between them.

A general unit library reads these spellings wrongly: in an export `C` is Celsius, `KWH` is a kilowatt-hour
and `mwh` a megawatt-hour. So the spellings are listed here, and the tests check the factors against pint.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, TypeVar, cast

from .errors import InputError, did_you_mean

Dimension = Literal[
    "power",
    "reactive power",
    "apparent power",
    "energy",
    "reactive energy",
    "apparent energy",
    "voltage",
    "current",
    "frequency",
    "resistance",
    "angle",
    "ratio",
    "temperature",
    "irradiance",
    "irradiation",
    "speed",
    "flow",
    "volume",
    "pressure",
    "mass",
    "money",
    "price",
    "carbon intensity",
]
Values = TypeVar("Values")


@dataclass(frozen=True)
class Unit:
    """A unit. A value in it is `value * factor + offset` in its dimension's base unit."""

    symbol: str
    dimension: Dimension
    factor: float = 1.0
    offset: float = 0.0
    currency: str | None = None
    """The ISO 4217 code, or `$` where the kind of dollar is not stated."""


RATES: dict[Dimension, tuple[str, str]] = {
    "energy": ("kWh", "kW"),
    "reactive energy": ("kvarh", "kvar"),
    "apparent energy": ("kVAh", "kVA"),
    "irradiation": ("Wh/m2", "W/m2"),
    "volume": ("m3", "m3/h"),
}
"""For each amount that builds up over time: a unit of it, and the unit of that amount per hour."""

_BTU_KWH = 1055.056 / 3.6e6
_GALLON_L = 3.785411784
_CUBIC_FOOT_L = 28.316846592

# Symbol, factor to the base unit, and other spellings.
_PREFIXED: dict[Dimension, tuple[str, float, str]] = {
    "power": ("W", 1e-3, "watt watts wac wdc wel wth"),
    "reactive power": ("var", 1e-3, "vars voltamperesreactive"),
    "apparent power": ("VA", 1e-3, "voltamperes voltamps"),
    "energy": ("Wh", 1e-3, "whr whrs whs watthour watthours wattstunden"),
    "reactive energy": ("varh", 1e-3, "varhr varhours"),
    "apparent energy": ("VAh", 1e-3, "vahr voltamperehours"),
}
_PLAIN: dict[Dimension, list[tuple[str, float, str]]] = {
    "power": [
        ("kW", 1, "kwh/h"),
        ("MW", 1e3, "mwh/h"),
        ("Btu/h", _BTU_KWH, "btu/hr btuh"),
        ("kBtu/h", 1e3 * _BTU_KWH, "kbtu/hr kbtuh mbh"),
        ("MMBtu/h", 1e6 * _BTU_KWH, "mmbtu/hr"),
        ("TR", 12e3 * _BTU_KWH, "tonsrefrigeration tonsofrefrigeration"),
        ("hp", 0.74569987158227, "horsepower"),
    ],
    "energy": [
        ("J", 1 / 3.6e6, "joule joules"),
        ("Ws", 1 / 3.6e6, "wattsecond wattseconds"),
        ("kJ", 1 / 3.6e3, "kilojoules"),
        ("MJ", 1 / 3.6, "megajoules"),
        ("GJ", 1e3 / 3.6, "gigajoules"),
        ("Btu", _BTU_KWH, "btus"),
        ("kBtu", 1e3 * _BTU_KWH, ""),
        ("MMBtu", 1e6 * _BTU_KWH, ""),
        ("therm", 1e5 * _BTU_KWH, "therms thm"),
        ("ton-h", 12e3 * _BTU_KWH, "tonhr tonhrs tonhours"),
    ],
    "voltage": [("V", 1, "volt volts vac vdc vrms"), ("kV", 1e3, "kilovolts"), ("mV", 1e-3, "millivolts")],
    "current": [("A", 1, "amp amps ampere amperes"), ("kA", 1e3, ""), ("mA", 1e-3, "milliamperes")],
    "frequency": [("Hz", 1, "hertz")],
    "resistance": [("ohm", 1, "ohms ω"), ("kohm", 1e3, "kω")],
    "angle": [("deg", 1, "° degree degrees"), ("rad", 180 / math.pi, "radians")],
    "ratio": [("", 1, "1 pu p.u. fraction"), ("%", 0.01, "percent pct %rh rh%")],
    "irradiance": [("W/m2", 1, "wm2 w/sqm watts/m2"), ("kW/m2", 1e3, "")],
    "irradiation": [
        ("Wh/m2", 1, ""),
        ("kWh/m2", 1e3, ""),
        ("J/m2", 1 / 3600, ""),
        ("J/cm2", 1e4 / 3600, ""),
        ("kJ/m2", 1 / 3.6, ""),
        ("MJ/m2", 1e3 / 3.6, ""),
    ],
    "speed": [
        ("m/s", 1, "mps"),
        ("km/h", 1 / 3.6, "kph kmh"),
        ("mph", 0.44704, "mi/h"),
        ("kn", 1852 / 3600, "knot knots"),
    ],
    "flow": [
        ("L/s", 1, "lps"),
        ("L/min", 1 / 60, "lpm"),
        ("L/h", 1 / 3600, "l/hr"),
        ("m3/s", 1e3, ""),
        ("m3/h", 1 / 3.6, "m3/hr"),
        ("gal/min", _GALLON_L / 60, "gpm gallons/minute"),
        ("gal/h", _GALLON_L / 3600, "gph gal/hr gallons/hour"),
        ("ft3/min", _CUBIC_FOOT_L / 60, "cfm"),
        ("ft3/h", _CUBIC_FOOT_L / 3600, "cfh"),
    ],
    "volume": [
        ("L", 1, "litre litres liter liters"),
        ("m3", 1e3, "cubicmeters cubicmetres"),
        ("gal", _GALLON_L, "gallon gallons"),
        ("ft3", _CUBIC_FOOT_L, "cf cuft cubicfeet"),
        ("ccf", 100 * _CUBIC_FOOT_L, "hcf"),
    ],
    "pressure": [
        ("Pa", 1, ""),
        ("hPa", 100, "mbar"),
        ("kPa", 1e3, ""),
        ("bar", 1e5, ""),
        ("psi", 6894.757293168, ""),
    ],
    "mass": [
        ("g", 1e-3, "grams"),
        ("kg", 1, ""),
        ("t", 1e3, "tonne tonnes"),
        ("lb", 0.45359237, "lbs pounds"),
    ],
}
_TEMPERATURES = [
    (Unit("degC", "temperature"), "°c c celsius degreesc degreescelsius"),
    (Unit("degF", "temperature", 5 / 9, -160 / 9), "°f f fahrenheit degreesf degreesfahrenheit"),
    (Unit("K", "temperature", 1, -273.15), "kelvin degk"),
]
_CODES = "USD EUR GBP CAD AUD NZD CHF SEK NOK DKK PLN CZK HUF RON JPY CNY INR KRW SGD ZAR BRL MXN"
_HUNDREDTHS = {"p": "GBP", "pence": "GBP", "rp": "CHF", "öre": "SEK"}


def _fold(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()
    text = re.sub(r"[\s_]per[\s_]", "/", text)
    text = re.sub(r"[\s_]*m(\*\*|\^)?[-−]2$", "/m2", text)
    return re.sub(r"co2[-_ ]?(eq|e)?|[\s_^·*-]", "", text)


def _spellings() -> dict[str, Unit]:
    units: list[tuple[Unit, str]] = list(_TEMPERATURES)
    for dimension, (symbol, factor, others) in _PREFIXED.items():
        for short, long, size in [("", "", 1), ("k", "kilo", 1e3), ("M", "mega", 1e6), ("G", "giga", 1e9)]:
            words = " ".join(prefix + word for word in others.split() for prefix in (short, long))
            units.append((Unit(short + symbol, dimension, round(factor * size, 9)), words))
    for dimension, rows in _PLAIN.items():
        units += [(Unit(symbol, dimension, factor), others) for symbol, factor, others in rows]
    signs = {"EUR": "€ euro euros", "GBP": "£", "INR": "₹", "USD": "us$"}
    units += [(Unit(code, "money", currency=code), signs.get(code, "")) for code in _CODES.split()]
    units.append((Unit("$", "money", currency="$"), "dollars"))
    units.append((Unit("ct", "money", 0.01), "¢ cent cents"))
    units += [(Unit(word, "money", 0.01, currency=code), "") for word, code in _HUNDREDTHS.items()]
    return {_fold(word): unit for unit, others in units for word in [unit.symbol, *others.split()]}


_SPELLINGS = _spellings()
# Only the letter case tells these from the megawatt and its kin.
_CASED = {"mW": Unit("mW", "power", 1e-6), "mWh": Unit("mWh", "energy", 1e-6), "MV": None}


@lru_cache(maxsize=4096)
def find_unit(text: str) -> Unit | None:
    """The unit that `text` spells, in any letter case, or None. The empty text is a plain ratio."""
    if text.strip() in _CASED:
        return _CASED[text.strip()]
    folded = _fold(text)
    if not folded and text.strip():
        return None
    if folded in _SPELLINGS:
        return _SPELLINGS[folded]
    above, slash, below = folded.partition("/")
    energy = _SPELLINGS.get(below)
    if not slash or energy is None or energy.dimension != "energy":
        return None
    if not above:
        return Unit(f"/{energy.symbol}", "price", 1 / energy.factor)
    amount = _SPELLINGS.get("ct" if above == "c" else above)
    if amount is None and re.match(r" *[A-Z]{3} */", text):  # A currency that is not listed here.
        amount = Unit(above.upper(), "money", currency=above.upper())
    if amount is None or amount.dimension not in ("money", "mass"):
        return None
    dimension = "price" if amount.dimension == "money" else "carbon intensity"
    return Unit(
        f"{amount.symbol}/{energy.symbol}", dimension, amount.factor / energy.factor, 0, amount.currency
    )


def parse_unit(text: str) -> Unit:
    """The unit that `text` spells."""
    unit = find_unit(text)
    if unit is None:
        hint = did_you_mean(text, {known.symbol for known in _SPELLINGS.values()})
        raise InputError(f'"{text}" is not a known unit.{hint or " Write it like kW, kWh, degC or EUR/MWh."}')
    return unit


def convert(values: Values, from_unit: str, to_unit: str) -> Values:
    """A number, array or series in another unit of the same dimension. Currencies are never exchanged."""
    source, target = parse_unit(from_unit), parse_unit(to_unit)
    if source.dimension != target.dimension:
        raise InputError(
            f"{source.symbol or 'A plain number'} ({source.dimension}) cannot be converted to "
            f"{target.symbol or 'a plain number'} ({target.dimension})."
        )
    if not same_currency(source.currency, target.currency):
        raise InputError(f"{source.symbol} cannot be converted to {target.symbol}: the currencies differ.")
    result = cast(Any, values)
    if source.factor > target.factor:
        result = result * (source.factor / target.factor)
    elif source.factor < target.factor:  # Dividing by 1000 is exact where multiplying by 0.001 is not.
        result = result / (target.factor / source.factor)
    if source.offset != target.offset:
        result = result + (source.offset - target.offset) / target.factor
    return result


def same_currency(first: str | None, second: str | None) -> bool:
    """Whether two currencies can be the same. None is unstated, and `$` is any dollar or peso."""
    if first is None or second is None or first == second:
        return True
    return "$" in (first, second) and bool({first, second} & {"USD", "CAD", "AUD", "NZD", "SGD", "MXN"})
