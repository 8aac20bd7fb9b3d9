"""Time series: what is measured, in which unit, and how far a value can be trusted."""

from dataclasses import dataclass
from datetime import timedelta
from enum import IntEnum
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import Model, Name, Positive, Ref

Quantity = Literal[
    "power_kw",
    "output_kw",
    "reactive_kvar",
    "apparent_kva",
    "power_factor",
    "energy_kwh",
    "voltage_v",
    "voltage_angle_deg",
    "current_a",
    "current_angle_deg",
    "frequency_hz",
    "thd",
    "soc",
    "closed",
    "tap",
    "price_per_kwh",
    "export_price_per_kwh",
    "carbon_kg_per_kwh",
    "temperature_c",
    "supply_temperature_c",
    "return_temperature_c",
    "irradiance_w_per_m2",
    "humidity_pct",
    "wind_m_per_s",
    "thermal_kw",
    "flow_l_per_s",
    "other",
]

UNITS: dict[Quantity, str] = {
    "power_kw": "kW",
    "output_kw": "kW",
    "reactive_kvar": "kvar",
    "apparent_kva": "kVA",
    "power_factor": "",
    "energy_kwh": "kWh",
    "voltage_v": "V",
    "voltage_angle_deg": "deg",
    "current_a": "A",
    "current_angle_deg": "deg",
    "frequency_hz": "Hz",
    "thd": "",
    "soc": "",
    "closed": "",
    "tap": "",
    "price_per_kwh": "/kWh",
    "export_price_per_kwh": "/kWh",
    "carbon_kg_per_kwh": "kg/kWh",
    "temperature_c": "degC",
    "supply_temperature_c": "degC",
    "return_temperature_c": "degC",
    "irradiance_w_per_m2": "W/m2",
    "humidity_pct": "%",
    "wind_m_per_s": "m/s",
    "thermal_kw": "kW",
    "flow_l_per_s": "L/s",
    "other": "",
}
"""The unit in which each quantity is stored. `soc` and `thd` are fractions; `closed` is 1 or 0.
`energy_kwh` is the energy within each interval."""

STATES: frozenset[Quantity] = frozenset({"closed", "tap"})
"""Quantities that hold until the next reading, and are never averaged."""

ANGLES: frozenset[Quantity] = frozenset({"voltage_angle_deg", "current_angle_deg"})

COUNTER_PERIOD_S: dict[Quantity, float | None] = {
    "power_kw": 3600,
    "output_kw": 3600,
    "reactive_kvar": 3600,
    "apparent_kva": 3600,
    "thermal_kw": 3600,
    "flow_l_per_s": 1,
    "other": 3600,
    "energy_kwh": None,
}
"""What a counter can measure, and the period over which its rise gives that. None is the interval itself."""

SITE = "site"
"""Stands for the element in the names of site-wide series: `site.price_per_kwh`."""


class Quality(IntEnum):
    """What cleaning made of a value. The numbers are stored, so they never change."""

    GOOD = 0
    """An untouched measurement."""
    UNUSUAL = 1
    """Kept: it counts for state, bills and peaks, but models do not train on it."""
    MISSING = 2
    """No usable reading, and no value was filled in."""
    FILLED = 3
    """No usable reading; the value is an estimate."""


class Flag(IntEnum):
    """Why a value is not `Quality.GOOD`. The numbers are stored, so they never change."""

    NONE = 0
    GAP = 1
    """No reading arrived."""
    ZERO = 2
    """A zero from a source that writes 0 for a lost reading."""
    OUT_OF_RANGE = 3
    """Beyond what the quantity, the equipment's rating or the point's limits allow."""
    SENTINEL = 4
    """A register's overflow or error code, far outside the series' own range."""
    SPIKE = 5
    """Far from both its neighbours and the seasonal profile."""
    LEVEL = 6
    """Far from the seasonal profile for longer than a spike."""
    STUCK = 7
    """Repeated for longer than this series ever rests."""
    DROPOUT = 8
    """A zero where the series is never near zero, or a counter that fell away and came back."""
    RESET = 9
    """The counter started again, so this interval's rise is unknown."""
    ROLLOVER = 10
    """The counter passed its largest value; the rise across it is exact."""
    BACKWARDS = 11
    """A counter that should only rise fell slightly."""
    NIGHT = 12
    """PV output or irradiance while the sun is down."""
    ESTIMATED = 13
    """The source itself marks the reading as estimated or doubtful."""


def quality_label(quality: int, flag: int) -> str:
    """A quality and its reason as text: `good`, `unusual:spike`, `filled:gap`."""
    label = Quality(quality).name.lower()
    return f"{label}:{Flag(flag).name.lower()}" if flag else label


def series_name(element: str | None, quantity: Quantity, phase: str | None = None) -> str:
    """The name of a series: `library.power_kw`, or `library.voltage_v.a` for one phase."""
    return ".".join(part for part in (element or SITE, quantity, phase) if part)


class Point(Model):
    """One measured value of a source, tied to an element of the site."""

    element: Annotated[Name | None, Ref("elements")] = None
    """What it measures. Left out for the site's weather, prices and carbon."""
    quantity: Quantity = "power_kw"
    phase: Literal["a", "b", "c", "ab", "bc", "ca"] | None = None
    """Left out for the total over all phases."""
    bus: Annotated[Name | None, Ref("buses")] = None
    """On a branch, the end where it is measured; by default the first. Positive flows into the branch."""
    name: Name | None = None
    """The series' name; by default `element.quantity`, with `.phase` after it if there is one."""
    unit: Name | None = None
    """The unit at the source, where the source names none or the wrong one."""
    scale: float = 1.0
    """Multiplies each value: a transformer ratio, or -1 for a reversed sensor."""
    counter: Literal["monotonic", "net"] | None = None
    """Set where the source gives a running total: one that only rises, or one that may fall too."""
    zero_is_missing: bool = False
    """True where the source writes 0 for a lost reading."""
    min: float | None = None
    """Values below this are impossible."""
    max: float | None = None
    """Values above this are impossible."""
    fill_hours: Annotated[float, Field(ge=0, le=744)] = 24
    """How long after the last usable reading values are still estimated. 0 fills nothing."""
    accuracy_pct: Positive = 1.0
    """The sensor's standard error, for state estimation."""

    @model_validator(mode="after")
    def _can_be_measured(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"min {self.min:g} must be below max {self.max:g}")
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.counter and self.quantity not in COUNTER_PERIOD_S:
            raise ValueError(f"a counter cannot give {self.quantity}, only {', '.join(COUNTER_PERIOD_S)}")
        return self

    @property
    def series(self) -> str:
        """The name of the series that it feeds."""
        return self.name or series_name(self.element, self.quantity, self.phase)


@dataclass(frozen=True)
class SeriesSpec:
    """A series that the site declares, with the source that feeds it."""

    point: Point
    source: str
    known_ahead: timedelta | None
    """How long before its interval starts a value is published. None for a measurement."""

    @property
    def unit(self) -> str:
        """The unit of its stored values."""
        return UNITS[self.point.quantity]
