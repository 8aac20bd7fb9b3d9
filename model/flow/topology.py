"""What is joined to what: islands and their sources, unfed nodes, and ideal switches."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...schemas.assets import Battery, Generator, Injection
from ...schemas.errors import InputError
from ...schemas.network import Bus, Network, Transformer
from ...schemas.series import SITE
from .circuit import Complexes, Floats, Indices, Source
from .positions import refuse_unknown
from .stamps import BALANCED, TURN, Stamp, Terminal, is_phase, source_admittance

PHASE_NUMBERS = {"a": 1, "b": 2, "c": 3, "n": 4}


def check_references(network: Network) -> None:
    """Refuse what would be solved wrongly in a network that was built in code and never validated."""
    wired = [*network.branches(), *network.capacitors, *network.reactors, *network.injections()]
    grids = [grid for grid in (network.grid, *network.other_grids) if grid.bus or grid.connected]
    for elements in (network.buses, wired):
        repeated = [name for name, count in Counter(e.name for e in elements).items() if count > 1]
        if repeated:
            raise InputError(*(f'The name "{name}" is used twice. Rename one.' for name in repeated))
    known = {bus.name for bus in network.buses}
    for element in [*wired, *grids]:
        parts = element.windings if isinstance(element, Transformer) else [element]
        used = [getattr(p, f) for p in parts for f in ("bus", "from_bus", "to_bus") if f in p.__dict__]
        if not known.issuperset(used) and (known or any(used)):
            if None in used:
                raise InputError(f'"{element.name}" is not connected. Give it a "bus".')
            refuse_unknown(used, known, f'"{element.name}"', "a bus")


def is_balanced(network: Network) -> bool:
    """True where every element treats the three phases alike, so that one phase stands for all."""
    if not network.buses:
        return True
    windings = [winding for transformer in network.transformers for winding in transformer.windings]
    branches = [*network.lines, *network.switches, *network.regulators]
    shunts = [*network.injections(), *network.capacitors, *network.reactors]
    return (
        not network.per_phase
        and all(part.phases == "abc" for part in [network.grid, *network.other_grids, *windings, *branches])
        and all(sorted(part.phases) == ["a", "b", "c"] for part in shunts)
        and all(branch.to_phases in (None, "abc") for branch in branches)
        and all(line.r_ohm_per_km is not None for line in network.lines)
        and all(
            bank.connection != "open_delta" and len(set(bank.steps)) <= 1 and len(bank.controls) <= 1
            for bank in network.regulators
        )
    )


def node_names(terminals: Sequence[Terminal]) -> list[str]:
    """`bus.1` in lower case for a phase, unless only case tells two buses apart; or the balanced bus."""
    clashes = Counter(bus.lower() for bus in {bus for bus, _ in terminals})
    return [
        bus
        if wire == BALANCED
        else f"{bus if clashes[bus.lower()] > 1 else bus.lower()}.{PHASE_NUMBERS[wire]}"
        for bus, wire in terminals
    ]


def components(pairs: Sequence[tuple[int, int]] | Indices, size: int) -> Indices:
    """A label for each of `size` vertices, the same for those that `pairs` connect."""
    starts, ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    graph = csr_array((np.ones(len(starts)), (starts, ends)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _paths(index: dict[Terminal, int], stamps: list[Stamp]) -> list[tuple[int, int]]:
    return [
        (index[stamp.terminals[path[0]]], index[stamp.terminals[other]])
        for stamp in stamps
        for path in stamp.paths
        for other in path[1:]
    ]


def _emf(bus: Bus, phases: str, v_pu: float, angle_deg: float) -> Complexes:
    if phases == BALANCED:
        turns = [1]
    elif len(phases) == 3:
        turns = list(TURN.values())
    elif bus.split_phase:
        turns = [1, -1][: len(phases)]
    else:
        turns = [TURN[phase] / TURN[phases[0]] for phase in phases]
    return v_pu * np.exp(1j * np.radians(angle_deg)) * np.array(turns, dtype=complex)


def find_sources(
    network: Network,
    buses: dict[str, Bus],
    index: dict[Terminal, int],
    stamps: list[Stamp],
    injections: list[Injection],
    balanced: bool,
) -> list[Source]:
    """The connected grids, and for each island without one, its largest grid-forming unit."""
    sources = []
    for grid in (network.grid, *network.other_grids):
        if grid.connected:
            bus, phases = buses[grid.bus or SITE], BALANCED if balanced else grid.phases
            nodes = np.array([index[bus.name, phase] for phase in phases])
            admittance = source_admittance(grid, balanced) if network.buses else None
            emf = _emf(bus, phases, grid.v_pu, grid.angle_deg)
            sources.append(Source(grid, nodes, emf, admittance, None))
    formers = [
        (number, unit)
        for number, unit in enumerate(injections)
        if isinstance(unit, Battery | Generator) and unit.grid_forming
    ]
    island = components(_paths(index, stamps), len(index)) if formers else np.zeros(0, dtype=int)
    for number, unit in sorted(formers, key=lambda former: -former[1].rated_kw):
        bus, phases = buses[unit.bus or SITE], BALANCED if balanced else unit.phases
        nodes = np.array([index[bus.name, phase] for phase in phases])
        if not any(np.isin(island[nodes], island[source.nodes]).any() for source in sources):
            v_pu = unit.v_pu if isinstance(unit, Generator) and unit.v_pu else 1
            sources.append(Source(unit, nodes, _emf(bus, phases, v_pu, 0), None, number))
    return sources


def find_fed(index: dict[Terminal, int], stamps: list[Stamp], sources: list[Source]) -> NDArray[np.bool_]:
    """The phases that a source reaches, and the neutrals and star points of their buses."""
    label = components(_paths(index, stamps), len(index))
    fed = np.isin(label, [label[node] for source in sources for node in source.nodes])
    live_buses = {terminal[0] for terminal, node in index.items() if fed[node]}
    neutrals = [
        node for terminal, node in index.items() if not is_phase(terminal) and terminal[0] in live_buses
    ]
    return fed | np.isin(label, label[neutrals])


def join(poles: Indices, fed: NDArray[np.bool_], base_v: Floats) -> tuple[Indices, csr_array]:
    """Number the junctions that the node pairs `poles` make, and map their voltages to the nodes'."""
    nodes = np.flatnonzero(fed)
    _, first, inverse = np.unique(components(poles, len(fed))[nodes], return_index=True, return_inverse=True)
    junction = np.full(len(fed), -1, dtype=np.int64)
    junction[nodes] = inverse
    ratio = base_v[nodes[first]][inverse] / base_v[nodes]
    return junction, csr_array((ratio, (nodes, inverse)), shape=(len(fed), len(first)))


def switch_currents(
    poles: Indices, port_node: Indices, junction: Indices, base_v: Floats, sources: list[Source]
) -> csr_array:
    """Ports × nodes: the current in each ideal pole, from the current that leaves each node otherwise.

    `poles` holds pairs of ports. Parallel paths share their current as equal resistances would.
    """
    supplied = {int(node) for source in sources for node in source.nodes}
    rows, columns, values = [], [], []
    group_of_pole = junction[port_node[poles[:, 0]]]
    for group in np.unique(group_of_pole):
        ports = poles[group_of_pole == group]
        nodes = np.array([node for node in np.unique(port_node[ports]) if node not in supplied], dtype=int)
        ends = port_node[ports].T
        leaving = np.equal.outer(nodes, ends[0]).astype(float) - np.equal.outer(nodes, ends[1])
        carried = -np.linalg.pinv(leaving) / base_v[nodes]
        for side, sign in enumerate((1, -1)):
            rows += np.repeat(ports[:, side], len(nodes)).tolist()
            columns += np.tile(nodes, len(ports)).tolist()
            values += (sign * carried * base_v[ends[side], None]).ravel().tolist()
    return csr_array((values, (rows, columns)), shape=(len(port_node), len(junction)), dtype=float)
