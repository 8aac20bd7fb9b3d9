"""The electrical network: buses, branches, the grid connection and what is connected."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .assets import PV, Battery, EVCharger, Generator, Injection, Load
from .base import Element, Model, Name, NonNegative, Positive, Ref, Text
from .derived import derived
from .lines import Branch, Line, Relay, Switch
from .phases import Phases
from .series import Point
from .thermal import Boiler, Chiller, ThermalStore, WaterLoop, Zone
from .transformers import Capacitor, Reactor, Regulator, Transformer, Winding

__all__ = [
    "Branch",
    "Bus",
    "Capacitor",
    "Grid",
    "Group",
    "Line",
    "Meter",
    "Network",
    "Position",
    "Reactor",
    "Regulator",
    "Relay",
    "Switch",
    "Transformer",
    "Winding",
]


class Position(Model):
    """A place on the map, in degrees of WGS 84."""

    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]


class Group(Element):
    """A building, substation, switchboard or panel that holds other elements."""

    kind: Literal["building", "substation", "switchboard", "panel"] = "building"
    position: Position | None = None
    footprint: Annotated[list[Position], Field(min_length=3)] | None = None
    """The corners of its outline."""

    def problems(self, document: "Network") -> Iterator[str]:
        parents = derived(document, _group_parents)
        seen, holder = set(), self.group
        while holder is not None and holder not in seen:
            seen.add(holder)
            holder = parents.get(holder)
        if self.name in seen:
            yield 'is inside itself. Correct its "group".'


class Bus(Element):
    """A point of the network at one voltage. It has the phases that its branches bring."""

    kv: Positive
    """Nominal voltage, line to line."""
    split_phase: bool = False
    """True for a 120/240 V service, whose two legs are in opposition and `kv` apart."""
    min_v_pu: Positive = 0.95
    max_v_pu: Positive = 1.05
    max_unbalance_pct: Positive = 2.0
    """The limit on negative-sequence over positive-sequence voltage."""
    position: Position | None = None
    xy: tuple[float, float] | None = None
    """Its place on a diagram, in any unit, with y upwards."""

    @property
    def phase_kv(self) -> float:
        """Nominal voltage to neutral: the base of per-unit voltages."""
        return self.kv / (2 if self.split_phase else 3**0.5)

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.min_v_pu > self.max_v_pu:
            raise ValueError(f"min_v_pu {self.min_v_pu:g} must not exceed max_v_pu {self.max_v_pu:g}")
        return self


class Grid(Element):
    """The connection to the utility: a voltage behind an impedance, by default none."""

    name: Name = "grid"
    bus: Annotated[Name | None, Ref("buses")] = None
    phases: Phases = "abc"
    connected: bool = True
    """False for a site that runs as an island."""
    v_pu: Positive = 1.0
    angle_deg: float = 0
    """Of its first phase."""
    r_ohm: NonNegative = 0
    """Positive-sequence source resistance."""
    x_ohm: NonNegative = 0
    r0_ohm: NonNegative | None = None
    """Zero-sequence source resistance. A zero-sequence value left out equals the positive-sequence one."""
    x0_ohm: NonNegative | None = None
    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None
    min_power_factor: Annotated[float, Field(gt=0, le=1)] | None = None
    breaker: Annotated[Name | None, Ref("switches")] = None
    """The breaker whose opening makes the site an island."""

    @model_validator(mode="after")
    def _has_both_sequences(self) -> Self:
        if (self.r0_ohm or self.x0_ohm) and not (self.r_ohm or self.x_ohm):
            raise ValueError("r0_ohm and x0_ohm need r_ohm or x_ohm too")
        return self

    def problems(self, document: "Network") -> Iterator[str]:
        if self.bus is None and document.buses and self.connected:
            yield 'is not connected. Give it a "bus".'


class Meter(Element):
    """A meter, as an inventory records it. Its readings join the store once a source declares them."""

    model: Text | None = None
    """Its make and type."""
    registers: list[Point] = []
    """What each channel measures, in the form that a source's points take."""


class Network(Model):
    """An electrical network. With no buses, everything sits on one lossless node."""

    frequency_hz: Positive = 50
    per_phase: bool = False
    """True to solve and report each phase even where the network is balanced."""
    grid: Grid = Grid()
    other_grids: list[Grid] = []
    """Further infeeds from the utility. Their power counts with the first one's."""
    groups: list[Group] = []
    buses: list[Bus] = []
    lines: list[Line] = []
    transformers: list[Transformer] = []
    regulators: list[Regulator] = []
    switches: list[Switch] = []
    capacitors: list[Capacitor] = []
    reactors: list[Reactor] = []
    relays: list[Relay] = []
    meters: list[Meter] = []
    loads: list[Load] = []
    pv: list[PV] = []
    batteries: list[Battery] = []
    generators: list[Generator] = []
    ev_chargers: list[EVCharger] = []
    water_loops: list[WaterLoop] = []
    zones: list[Zone] = []
    chillers: list[Chiller] = []
    boilers: list[Boiler] = []
    thermal_stores: list[ThermalStore] = []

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

    def branches(self) -> list[Line | Transformer | Regulator | Switch]:
        """Everything that joins buses."""
        return [*self.lines, *self.transformers, *self.regulators, *self.switches]

    def bus(self, name: str | None) -> Bus | None:
        """The bus of that name, if there is one."""
        return derived(self, _buses_by_name).get(name or "")

    def conductors(self, bus: str) -> str:
        """The conductors that branches and the grid bring to a bus, in the order a, b, c, n."""
        return derived(self, _conductors_by_bus).get(bus, "")


def _group_parents(network: Network) -> dict[str, str | None]:
    return {group.name: group.group for group in network.groups}


def _buses_by_name(network: Network) -> dict[str, Bus]:
    return {bus.name: bus for bus in network.buses}


def _conductors_by_bus(network: Network) -> dict[str, str]:
    found: defaultdict[str, set[str]] = defaultdict(set)
    for grid in (network.grid, *network.other_grids):
        found[grid.bus or ""].update(grid.phases)
    for reactor in network.reactors:
        found[reactor.bus].update({"n"} & set(reactor.phases))
    for branch in network.branches():
        if isinstance(branch, Transformer):
            for winding in branch.windings:
                found[winding.bus].update(winding.phases + "n" * (winding.neutral == "wire"))
        else:
            found[branch.from_bus].update(branch.phases)
            found[branch.to_bus].update(branch.to_phases or branch.phases)
    return {bus: "".join(sorted(letters)) for bus, letters in found.items()}
