"""What cleaning needs to know of a series, and how far in time a reading's influence reaches."""

import math
from dataclasses import dataclass
from typing import Literal, Self

from ...schemas.assets import PV, Injection, Load
from ...schemas.base import Element
from ...schemas.readings import DAY_US, HOUR_US, SECOND_US, Span, Times
from ...schemas.series import ANGLES, STATES, Quantity, SeriesSpec
from ...schemas.site import Site

BLOCKS_BEFORE = 3
BLOCKS_AFTER = 1
"""A block of readings is judged against itself and this many blocks on either side."""

RATING_MARGIN = 2.0
"""A power is impossible beyond this many times its element's rating. Overloads below it are real."""

_FIRST_MONDAY_US = 4 * DAY_US
_PHYSICAL_RANGE: dict[Quantity, tuple[float, float]] = {
    "apparent_kva": (0, math.inf),
    "power_factor": (-1.005, 1.005),
    "voltage_v": (0, math.inf),
    "frequency_hz": (0, 500),
    "thd": (0, math.inf),
    "soc": (-0.02, 1.02),
    "closed": (0, 1),
    "temperature_c": (-90, 1500),
    "supply_temperature_c": (-90, 1500),
    "return_temperature_c": (-90, 1500),
    "irradiance_w_per_m2": (-50, 2000),
    "humidity_pct": (0, 105),
    "wind_m_per_s": (0, 120),
}
_POWERS = ("power_kw", "output_kw", "reactive_kvar", "apparent_kva")
_WITHOUT_HABITS = {"price_per_kwh", "export_price_per_kwh", "carbon_kg_per_kwh", "soc", "power_factor"}
_NEVER_ZERO_FOR_LONG = {"power_kw", "output_kw", "apparent_kva", "energy_kwh", "voltage_v", "frequency_hz"}
_QUANTITY_OF_UNIT: dict[str, Quantity] = {
    **dict.fromkeys(("w", "kw", "mw", "wh", "kwh", "mwh"), "power_kw"),
    "kvar": "reactive_kvar",
    "kva": "apparent_kva",
    "v": "voltage_v",
    "a": "current_a",
    "hz": "frequency_hz",
    "degc": "temperature_c",
    "w/m2": "irradiance_w_per_m2",
}


@dataclass(frozen=True)
class Rules:
    """How one series is cleaned. The fields that `Point` has too mean the same here."""

    quantity: Quantity = "power_kw"
    counter: Literal["monotonic", "net"] | None = None
    zero_is_missing: bool = False
    min: float | None = None
    max: float | None = None
    scale: float = 1.0
    fill_hours: float = 24
    timezone: str = "UTC"
    """The zone of the calendar that its daily and weekly habits follow."""
    rated: float | None = None
    """The rating of what it measures, in its own unit."""
    dispatched: bool = False
    """True for equipment that is switched at will, where zeros, steps and flat runs are ordinary."""
    published: bool = False
    """True for prices and forecasts, which are taken as they are published."""
    sun: tuple[float, float] | None = None
    """Latitude and longitude, for a series that must be near zero at night."""

    @classmethod
    def for_series(cls, spec: SeriesSpec, element: Element | None, site: Site) -> Self:
        """The rules for a series that the site declares, which measures `element`."""
        point = spec.point
        solar = point.quantity == "irradiance_w_per_m2" or (
            isinstance(element, PV) and point.quantity in ("output_kw", "power_kw")
        )
        return cls(
            point.quantity,
            point.counter,
            point.zero_is_missing,
            point.min,
            point.max,
            point.scale,
            point.fill_hours,
            site.timezone,
            rated=getattr(element, "rated_kw", None) if point.quantity in _POWERS else None,
            dispatched=isinstance(element, Injection) and not isinstance(element, Load | PV),
            published=spec.known_ahead is not None,
            sun=(site.location.latitude, site.location.longitude) if solar and site.location else None,
        )

    @classmethod
    def for_unit(
        cls, unit: str | None, *, counter: Literal["monotonic", "net"] | None = None, timezone: str = "UTC"
    ) -> Self:
        """The rules for a series of which only the unit is known."""
        folded = (unit or "").casefold()
        if folded.endswith(("/kwh", "/mwh")):
            return cls("price_per_kwh", timezone=timezone)
        return cls(_QUANTITY_OF_UNIT.get(folded, "other"), counter, timezone=timezone)

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest possible value. A point's own limit overrides the others."""
        low, high = _PHYSICAL_RANGE.get(self.quantity, (-math.inf, math.inf))
        most = self.rated * RATING_MARGIN if self.rated else 1e15
        return (
            max(low, -most) if self.min is None else self.min,
            min(high, most) if self.max is None else self.max,
        )

    @property
    def is_continuous(self) -> bool:
        """Whether a value between two readings makes sense."""
        return self.quantity not in STATES and self.quantity not in ANGLES

    @property
    def has_habits(self) -> bool:
        """Whether its own past says what is unusual."""
        return self.is_continuous and not (
            self.published or self.dispatched or self.quantity in _WITHOUT_HABITS
        )

    @property
    def never_rests(self) -> bool:
        """Whether days of nothing but zeros are a fault even when there is nothing to compare them with."""
        return self.quantity in _NEVER_ZERO_FOR_LONG

    @property
    def fill_us(self) -> int:
        """How long after the last usable reading values are estimated."""
        return round(self.fill_hours * HOUR_US) if self.is_continuous else 0

    def bridge_us(self, seconds: int) -> int:
        """The longest time between two counter readings over which their difference is spread."""
        return max(self.fill_us, 2 * block_us(seconds), 2 * seconds * SECOND_US)

    def needed(self, wanted: Span, seconds: int) -> Span:
        """The readings on which the cleaning of the rows in `wanted` can depend."""
        first, last = self._whole_blocks(wanted, seconds, BLOCKS_BEFORE, BLOCKS_AFTER)
        return first - self._around_us(seconds), last + self._around_us(seconds)

    def touched(self, changed: Span, seconds: int) -> Span:
        """The rows whose cleaning can depend on the readings in `changed`."""
        around = self._around_us(seconds)
        return self._whole_blocks(
            (changed[0] - around, changed[1] + around), seconds, BLOCKS_AFTER, BLOCKS_BEFORE
        )

    def _around_us(self, seconds: int) -> int:
        """How far the steps before the review of blocks look each way."""
        around = self.fill_us + 2 * seconds * SECOND_US
        return around + 2 * self.bridge_us(seconds) + block_us(seconds) if self.counter else around

    def _whole_blocks(self, span: Span, seconds: int, before: int, after: int) -> Span:
        if not self.is_continuous:
            return span
        block = block_us(seconds)
        first, last = ((edge - _FIRST_MONDAY_US) // block for edge in span)
        return _FIRST_MONDAY_US + (first - before) * block, _FIRST_MONDAY_US + (last + after + 1) * block - 1


def block_number(time: Times, seconds: int) -> Times:
    """The block of each stamp. Blocks are weeks from Monday, days or hours, all in UTC."""
    return (time - _FIRST_MONDAY_US) // block_us(seconds)


def block_us(seconds: int) -> int:
    """The length of the blocks in which readings of this interval are judged."""
    if seconds >= 300:
        return 7 * DAY_US
    return DAY_US if seconds >= 30 else HOUR_US
