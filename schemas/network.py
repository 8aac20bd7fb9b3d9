"""The electrical network: buses, branches, the grid connection and what is connected."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from .assets import PV, Battery, EVCharger, Generator, Injection, Load, Phases
from .base import Element, Model, Name, NonNegative, Positive, Ref


class Group(Element):
    """A building, substation, switchboard or panel that holds other elements."""

    kind: Literal["building", "substation", "switchboard", "panel"] = "building"


class Bus(Element):
    """A point of the network at one voltage."""

    kv: Positive
    """Nominal voltage, line to line."""
    min_v_pu: Positive = 0.95
    max_v_pu: Positive = 1.05


class Branch(Element):
    """Anything that joins two buses."""

    from_bus: Annotated[Name, Ref("buses")]
    to_bus: Annotated[Name, Ref("buses")]
    phases: Phases = "abc"


class Line(Branch):
    """A cable or overhead line."""

    length_km: Positive
    r_ohm_per_km: NonNegative
    x_ohm_per_km: float
    c_nf_per_km: NonNegative = 0
    rated_a: Positive | None = None


class Switch(Branch):
    """A breaker, switch or fuse."""

    kind: Literal["switch", "breaker", "fuse"] = "switch"
    closed: bool = True


class Winding(Model):
    """One winding of a transformer."""

    bus: Annotated[Name, Ref("buses")]
    kv: Positive
    connection: Literal["wye", "delta"] = "wye"
    tap_pu: Positive = 1.0


class Transformer(Element):
    """A transformer; the first winding is the primary."""

    windings: Annotated[list[Winding], Field(min_length=2, max_length=3)]
    rated_kva: Positive
    r_pct: NonNegative = 1.0
    x_pct: Positive = 5.0


class Grid(Element):
    """The connection to the utility."""

    name: Name = "grid"
    bus: Annotated[Name | None, Ref("buses")] = None
    v_pu: Positive = 1.0
    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None
    min_power_factor: Annotated[float, Field(gt=0, le=1)] | None = None
    breaker: Annotated[Name | None, Ref("switches")] = None
    """The breaker whose opening makes the site an island."""

    def problems(self, document: "Network") -> Iterator[str]:
        if self.bus is None and document.buses:
            yield 'is not connected. Give it a "bus".'


class Network(Model):
    """An electrical network. With no buses, everything sits on one lossless node."""

    frequency_hz: Positive = 50
    grid: Grid = Grid()
    groups: list[Group] = []
    buses: list[Bus] = []
    lines: list[Line] = []
    transformers: list[Transformer] = []
    switches: list[Switch] = []
    loads: list[Load] = []
    pv: list[PV] = []
    batteries: list[Battery] = []
    generators: list[Generator] = []
    ev_chargers: list[EVCharger] = []

    def elements(self) -> Iterator[Element]:
        """Every element, in the document's order."""
        for field in type(self).model_fields:
            value = getattr(self, field)
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, Element):
                    yield item

    def injections(self) -> list[Injection]:
        """Everything that takes or gives power at a bus."""
        return [element for element in self.elements() if isinstance(element, Injection)]
