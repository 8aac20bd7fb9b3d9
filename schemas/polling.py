"""What all polled sources share: their timing, and the controls through which equipment is commanded."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from .assets import PV, Battery, EVCharger, Generator, Load
from .base import Element, Model, Name, Positive, Ref
from .connections import Address, parse_address
from .errors import InputError
from .series import UNITS, Point
from .sources import Source
from .units import RATES, convert, find_unit, parse_unit

if TYPE_CHECKING:
    from .network import Network


def _divides_an_hour(seconds: int) -> int:
    if 3600 % seconds:
        raise ValueError("must divide an hour, as 1, 10, 60, 300 and 900 do")
    return seconds


StoreSeconds = Annotated[int, Field(ge=1, le=3600), AfterValidator(_divides_an_hour)]
PollSeconds = Annotated[float, Field(ge=0.05, le=86_400)]
ControlQuantity = Literal["power_kw", "output_kw", "reactive_kvar", "closed", "temperature_c"]


class PolledPoint(Point):
    """A point of a live source."""

    store_seconds: StoreSeconds | None = None
    """Its storage interval; by default the source's."""

    def problems(self, document: "Network") -> Iterator[str]:
        yield from super().problems(document)
        if self.unit is not None and self.quantity != "other":
            yield from _unit_problems(self.unit, stored_unit(self))


class Control(Model):
    """One setpoint of one element, and where it is written."""

    element: Annotated[Name, Ref("elements")]
    quantity: ControlQuantity = "power_kw"
    """`power_kw`: a battery's power (positive charges), or the most that a charger or load may draw.
    `output_kw`: a generator's output, or the most that a PV array may give. `reactive_kvar`: positive
    absorbs. `closed`: 1 or 0, for a switch, a load's contactor or a generator's run command.
    `temperature_c`: a thermostat's setpoint."""
    min: float | None = None
    """Narrows the range that the element's ratings allow."""
    max: float | None = None

    @property
    def has_revert_timer(self) -> bool:
        """Whether each write carries a time after which the device drops it."""
        return False

    def limits(self, element: Element) -> tuple[float, float]:
        """The lowest and highest value that may be written. Infinite where nothing bounds it."""
        low, high = _rated_range(element, self.quantity) or (-math.inf, math.inf)
        return (
            low if self.min is None else max(low, self.min),
            high if self.max is None else min(high, self.max),
        )

    def problems(self, document: "Network") -> Iterator[str]:
        element = controlled_element(document, self.element)
        if element is None:
            return
        low, high = self.limits(element)
        subject = f'{self.quantity} of "{self.element}"'
        if isinstance(element, PV | Generator) and self.quantity == "power_kw":
            yield f'cannot set {subject}. Use "output_kw".'
        elif not isinstance(element, PV | Generator) and self.quantity == "output_kw":
            yield f"cannot set {subject}: only PV arrays and generators have an output."
        elif math.isinf(low) or math.isinf(high):
            yield f'nothing bounds {subject}. Give the element a rating, or the control a "min" and "max".'
        elif low > high:
            yield f'"min" and "max" leave no value for {subject} within its ratings.'


class ScaledControl(Control):
    """A control whose unit and sign at the device are declared."""

    unit: Name | None = None
    """The unit at the device; by default the quantity's own."""
    scale: float = 1.0
    """The device's number times this is the setpoint, as for a point: -1 where positive discharges."""

    @field_validator("scale")
    @classmethod
    def _is_invertible(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("must not be 0")
        return scale

    def problems(self, document: "Network") -> Iterator[str]:
        yield from super().problems(document)
        if self.unit is not None:
            yield from _unit_problems(self.unit, UNITS[self.quantity])


class Heartbeat(Model):
    """A watchdog in the device, which drops all setpoints when a counter stops changing.

    gridtwin counts only while one of its setpoints is in force.
    """

    timeout_seconds: Annotated[float, Field(ge=0.3, le=3600)]
    """The watchdog's time as set in the device. gridtwin writes three times within it."""


class PolledSource(Source):
    """A device or service that gridtwin asks for readings."""

    schemes: ClassVar[tuple[str, ...]] = ()

    url: Annotated[str, Field(max_length=2000)]
    points: Sequence[PolledPoint] = ()
    poll_seconds: PollSeconds = 5
    timeout_seconds: Annotated[float, Field(gt=0, le=120)] = 3
    """How long to wait for one answer."""
    store_seconds: StoreSeconds = 60
    """Polls are stored as the mean, minimum and maximum of each interval of this length."""
    frozen_seconds: Positive = 300
    """The device counts as frozen when it answers, but no measurement has changed for this long."""

    @field_validator("url")
    @classmethod
    def _is_an_address(cls, url: str) -> str:
        cls.check_address(parse_address(url, cls.schemes))
        return url

    @classmethod
    def check_address(cls, address: Address) -> None:
        """Raise ValueError if the address does not suit the protocol."""

    @property
    def address(self) -> Address:
        """The parts of its URL."""
        return parse_address(self.url, self.schemes)

    def storage_seconds(self, point: PolledPoint) -> int:
        """A point's storage interval, lengthened where polls are too rare to fill it."""
        least = max(point.store_seconds or self.store_seconds, min(math.ceil(self.poll_seconds), 3600))
        return next(seconds for seconds in range(least, 3601) if 3600 % seconds == 0)


class WritableSource(PolledSource):
    """A device that also takes setpoints."""

    controls: Sequence[Control] = ()
    heartbeat: Heartbeat | None = None

    @model_validator(mode="after")
    def _has_a_purpose(self) -> Self:
        if not self.points and not self.controls:
            raise ValueError('give it "points" to read or "controls" to write')
        return self

    def problems(self, document: "Network") -> Iterator[str]:
        yield from super().problems(document)
        seen = {}
        for source in getattr(document, "sources", ()):
            for control in getattr(source, "controls", ()):
                key = (control.element, control.quantity)
                if source is self and key in seen:
                    yield f'{key[1]} of "{key[0]}" already has a control in source "{seen[key]}".'
                seen.setdefault(key, source.name)


def controlled_element(document: "Network", name: str) -> Element | None:
    """The element called `name`. A bus may share the name, and is never what is meant."""
    buses = {id(bus) for bus in document.buses}
    return next((item for item in document.elements() if item.name == name and id(item) not in buses), None)


def stored_unit(point: Point) -> str:
    """The unit in which a point's raw values are stored. For a counter of power, that is kWh."""
    unit = UNITS[point.quantity]
    if point.counter:
        dimension = parse_unit(unit).dimension
        return next(
            (total for total, rate in RATES.values() if parse_unit(rate).dimension == dimension), unit
        )
    return unit


def _unit_problems(unit: str, target: str) -> Iterator[str]:
    try:
        convert(1.0, unit, target)
    except InputError as error:
        known = find_unit(unit)
        hint = ' For a running total, set "counter".' if known and known.dimension in RATES else ""
        yield f"unit: {error}{hint}"


def _rated_range(element: Element, quantity: ControlQuantity) -> tuple[float, float] | None:
    match quantity, element:
        case "closed", _:
            return 0, 1
        case "power_kw", Battery():
            return -element.rated_kw, element.rated_kw
        case "power_kw", EVCharger() | Load():
            return 0, element.rated_kw or math.inf
        case "output_kw", PV() | Generator():
            return 0, element.rated_kw
        case "reactive_kvar", Battery() | PV() | Generator() if element.rated_kva:
            return -element.rated_kva, element.rated_kva
    return None
