"""The trees that a network's buses form, at one set of switch states: the grid's, and each island's."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...model.flow import Flow
from ...model.flow.lines import line_matrices
from ...schemas.network import Grid, Line, Network, Regulator, Switch, Transformer
from ...schemas.series import SITE


@dataclass(frozen=True)
class Link:
    """What joins a bus to the one that feeds it."""

    parent: str | None
    """None at a grid connection, or at an island's source."""
    branches: tuple[str, ...] = ()
    loss_per_kva2: float = 0.0
    """The loss in kW is this times the square of the flow in kVA."""
    rated_kva: float | None = None
    """None if it is unrated, or if it lies on a loop, where the tree's flow is not its own."""


@dataclass
class Area:
    """Buses that trade in one market."""

    source: str | None
    """The grid-forming unit that balances an island; None for the grid's area."""
    links: dict[str, Link] = field(default_factory=dict)
    """By bus, parents first."""
    meshed: bool = False


def find_areas(network: Network, flow: Flow) -> list[Area]:
    """The areas at the switch states of `flow`. A bus that no source reaches is in none."""
    neighbours: defaultdict[str, dict[str, Link]] = defaultdict(dict)
    for one, other, link in _links(network, flow):
        parallel = neighbours[one].get(other)
        neighbours[one][other] = neighbours[other][one] = _in_parallel(parallel, link) if parallel else link
    sources = [source.element for source in flow.circuit().sources]
    roots = [(None, [each.bus or SITE for each in sources if isinstance(each, Grid)])]
    roots += [(each.name, [each.bus or SITE]) for each in sources if not isinstance(each, Grid)]
    areas: list[Area] = []
    for source, buses in roots:
        if buses and not any(buses[0] in area.links for area in areas):
            areas.append(_grow(Area(source, {bus: Link(None) for bus in buses}), neighbours))
    return areas


def _grow(area: Area, neighbours: defaultdict[str, dict[str, Link]]) -> Area:
    links, queue = area.links, list(area.links)

    def ancestry(bus: str | None) -> set[str]:
        found = set()
        while bus is not None:
            found.add(bus)
            bus = links[bus].parent
        return found

    for bus in queue:
        for other, link in neighbours[bus].items():
            if other not in links:
                links[other] = replace(link, parent=bus)
                queue.append(other)
            elif other != links[bus].parent:
                area.meshed = True
                for on_loop in ancestry(bus) ^ ancestry(other):
                    links[on_loop] = replace(links[on_loop], rated_kva=None)
    return area


def _in_parallel(one: Link, other: Link) -> Link:
    losses = one.loss_per_kva2, other.loss_per_kva2
    return Link(
        None,
        one.branches + other.branches,
        losses[0] * losses[1] / sum(losses) if sum(losses) else 0.0,
        one.rated_kva + other.rated_kva if one.rated_kva and other.rated_kva else None,
    )


def _links(network: Network, flow: Flow) -> Iterator[tuple[str, str, Link]]:
    for branch in network.branches():
        names = (branch.name,)
        if isinstance(branch, Transformer):
            first = branch.windings[0].bus
            for winding, r_pct in zip(branch.windings[1:], (branch.r_pct, branch.r13_pct or 0), strict=False):
                if winding.bus != first:
                    rated_kva = winding.rated_kva or branch.rated_kva
                    yield first, winding.bus, Link(None, names, r_pct / 100 / branch.rated_kva, rated_kva)
        elif isinstance(branch, Regulator):
            yield (
                branch.from_bus,
                branch.to_bus,
                Link(None, names, branch.r_pct / 100 / branch.rated_kva, branch.rated_kva),
            )
        elif isinstance(branch, Line) or flow.closed[branch.name][0]:
            yield branch.from_bus, branch.to_bus, _conductors(network, branch)


def _conductors(network: Network, branch: Line | Switch) -> Link:
    """A line or switch, with its flow spread evenly over its phases."""
    phases = [n for n, wire in enumerate(branch.phases) if wire != "n"]
    bus = network.bus(branch.from_bus)
    if not phases or bus is None:
        return Link(None, (branch.name,))
    if isinstance(branch, Switch):
        resistance = branch.r_ohm
    else:
        matrix = line_matrices(branch, network.frequency_hz)[0].real[np.ix_(phases, phases)]
        turns = np.exp((1j * np.pi if bus.split_phase else 2j * np.pi / 3) * np.arange(len(phases)))
        resistance = float((turns.conj() @ matrix @ turns).real) / len(phases) * branch.length_km
    rated_kva = branch.rated_a and branch.rated_a * bus.phase_kv * len(phases)
    return Link(None, (branch.name,), resistance / (1000 * len(phases) * bus.phase_kv**2), rated_kva)
