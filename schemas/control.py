"""How the site's equipment is planned and controlled. Clock times are on the site's local clock."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import Fraction, Model, Name, NonNegative, Positive, Ref
from .tariff import ClockTime, Days, Hours
from .thermal import Zone

if TYPE_CHECKING:
    from .network import Network

Mode = Literal["off", "shadow", "automatic"]
"""Off is left alone. Shadow is planned and simulated, with no writes. Automatic is written to."""
Steering = Literal["planner", "dtdm", "price_loop"]


class DeviceControl(Model):
    """Who steers one device, and how far."""

    element: Annotated[Name, Ref("elements")]
    mode: Mode | None = None
    """By default the site's."""
    steered_by: Steering | None = None
    """By default the site's."""


class ChargingNeed(Model):
    """Energy that vehicles need at a charger between arriving and leaving, on each of `days`."""

    charger: Annotated[Name, Ref("ev_chargers")]
    energy_kwh: Positive
    """Measured at the charger."""
    arrive: ClockTime
    depart: ClockTime
    """The deadline. One that is not after `arrive` is on the next day."""
    days: Days = "all"
    """The days of arrival. A holiday counts as a Sunday."""


class ShiftableLoad(Model):
    """A load that must run for a time on each of `days`, and otherwise draws nothing."""

    load: Annotated[Name, Ref("loads")]
    power_kw: Positive
    """What it draws while it runs."""
    run_minutes: Positive
    earliest: ClockTime = "00:00"
    latest: ClockTime = "24:00"
    """When it must have finished. One that is not after `earliest` is on the next day."""
    days: Days = "all"
    interruptible: bool = False
    """True where it may pause. Otherwise it runs in one piece."""


class ComfortBand(Model):
    """A range of indoor temperature."""

    min_c: float
    max_c: float
    hours: list[Hours] = []
    """When it applies; by default always."""

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min_c > self.max_c:
            raise ValueError(f"min_c {self.min_c:g} must not exceed max_c {self.max_c:g}")
        return self


class Comfort(Model):
    """The temperatures between which the planner may shift a zone's heating or cooling."""

    zone: Annotated[Name, Ref("zones")]
    bands: Annotated[list[ComfortBand], Field(min_length=1)]
    """The first that applies at a time holds. Where none does, any temperature will do."""


class ControlSettings(Model):
    """Settings of the planner, and who steers which device."""

    mode: Mode = "shadow"
    """The mode of each device that `devices` does not name."""
    steered_by: Steering = "planner"
    """Who steers each device that `devices` does not name."""
    devices: list[DeviceControl] = []
    horizon_hours: Annotated[float, Field(ge=1, le=168)] = 24
    """How far ahead each plan looks."""
    solver_deadline_s: Annotated[float, Field(gt=0, le=3600)] = 20
    """The longest that one plan may take. After it, the best plan so far is shown, but not written to devices."""
    carbon_price_per_kg: NonNegative = 0
    """Prices the series `site.carbon_kg_per_kwh`, and the generators' emissions, in the plan."""
    peak_caution: Fraction = 1.0
    """How much of the forecast's uncertainty the plan guards the demand peak against. 0 trusts the median."""
    voltage_margin_pu: Annotated[float, Field(ge=0, le=0.05)] = 0.002
    """How far inside each bus's voltage limits the plan stays."""
    max_loading_pct: Annotated[float, Field(gt=0, le=200)] = 100
    """The highest planned loading of a line or transformer."""
    charging: list[ChargingNeed] = []
    """A charger with no entry here is forecast, not steered."""
    shiftable: list[ShiftableLoad] = []
    comfort: list[Comfort] = []
    """A zone with no entry here is not steered."""

    def mode_of(self, element: str) -> Mode:
        """The mode of the device called `element`."""
        own = self._entry(element)
        return own.mode if own and own.mode else self.mode

    def steering_of(self, element: str) -> Steering | None:
        """Who steers the device called `element`; None if its mode is off."""
        if self.mode_of(element) == "off":
            return None
        own = self._entry(element)
        return own.steered_by if own and own.steered_by else self.steered_by

    def _entry(self, element: str) -> DeviceControl | None:
        return next((device for device in self.devices if device.element == element), None)

    def problems(self, document: "Network") -> Iterator[str]:
        zones = {element.name: element for element in document.elements() if isinstance(element, Zone)}
        steerable = {element.name for element in document.injections()} | zones.keys()
        others = {element.name for element in document.elements()} - steerable
        for device in self.devices:
            if device.element in others:
                yield f'devices names "{device.element}", which takes and gives no power to steer.'
        for field, names in (
            ("devices", [device.element for device in self.devices]),
            ("shiftable", [job.load for job in self.shiftable]),
            ("comfort", [comfort.zone for comfort in self.comfort]),
        ):
            for name, count in Counter(names).items():
                if count > 1:
                    yield f'{field} names "{name}" {count} times. Keep one entry.'
        for zone in (zones[comfort.zone] for comfort in self.comfort if comfort.zone in zones):
            if zone.model is None or zone.load is None:
                yield f'comfort names zone "{zone.name}", which needs a "model" and a "load" to be planned.'
            elif any(job.load == zone.load for job in self.shiftable):
                yield f'"{zone.load}" is both a shiftable load and the load of zone "{zone.name}". Split it.'
