"""From a device's number to its quantity's unit, and back for a setpoint."""

from typing import Any, NamedTuple

from ...schemas.errors import InputError
from ...schemas.polling import ScaledControl, stored_unit
from ...schemas.series import UNITS, Point
from ...schemas.units import convert, find_unit

# In the singular. Names of one word, and those of power and energy, are known to `find_unit`.
_SPELLED_OUT = {
    "percent-relative-humidity": "%",
    "degree-angular": "deg",
    "degree-phase": "deg",
    "degree-kelvin": "K",
    "watt-per-square-meter": "W/m2",
    "meter-per-second": "m/s",
    "kilometer-per-hour": "km/h",
    "mile-per-hour": "mph",
    "liter-per-second": "L/s",
    "liter-per-minute": "L/min",
    "liter-per-hour": "L/h",
    "cubic-meter-per-second": "m3/s",
    "cubic-meter-per-hour": "m3/h",
    "cubic-feet-per-minute": "ft3/min",
    "u-gallon-per-minute": "gal/min",
    "gallon-per-minute": "gal/min",
    "btu-per-hour": "Btu/h",
    "kilo-btu-per-hour": "kBtu/h",
    "kilovolt-ampere": "kVA",
    "volt-ampere": "VA",
    "kilovolt-ampere-reactive": "kvar",
    "volt-ampere-reactive": "var",
    "kilowatt-hour-reactive": "kvarh",
    "milliwatt": "mW",
}


class Scaling(NamedTuple):
    """A stored value is the device's number times `factor`, plus `offset`."""

    factor: float
    offset: float = 0.0

    def apply(self, number: Any) -> Any:
        """The device's number, or an array of them, in the quantity's unit."""
        return number * self.factor + self.offset

    def undo(self, value: float) -> float:
        """The number that the device needs for `value`."""
        return (value - self.offset) / self.factor


def point_scaling(point: Point, device_unit: str | None = None, *, invert: bool = False) -> Scaling:
    """How to scale a point whose device names `device_unit`. The point's own `unit` overrides that.

    `scale` applies before the unit is converted, so tenths of a degree Fahrenheit come out right. Raises
    InputError if the unit does not measure the quantity.
    """
    if invert:
        return Scaling(-1, 1)
    unit = None if point.quantity == "other" else point.unit or device_unit
    return _scaling(unit, stored_unit(point), point.scale)


def control_scaling(control: ScaledControl, device_unit: str | None = None) -> Scaling:
    """How to scale a setpoint whose device names `device_unit`."""
    return _scaling(control.unit or device_unit, UNITS[control.quantity], control.scale)


def named_unit(name: str | None) -> str | None:
    """The unit that BACnet or oBIX spells out, as in `kilowatt-hours` or `liters_per_second`."""
    if name is None:
        return None
    words = name.lower().replace("_", "-")
    if words in ("no-units", "power-factor", "null", ""):
        return None
    unit = find_unit(_SPELLED_OUT.get(words.replace("s-", "-").removesuffix("s"), words))
    if unit is None:
        raise InputError(f'its unit, "{name}", is not one that gridtwin knows. Set the point\'s "unit"')
    return unit.symbol


def _scaling(unit: str | None, target: str, scale: float) -> Scaling:
    if unit is None:
        return Scaling(scale)
    offset = convert(0.0, unit, target)
    return Scaling((convert(1.0, unit, target) - offset) * scale, offset)
