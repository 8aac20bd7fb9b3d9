"""Compiles a network into a circuit, and keeps recent circuits for as long as the network lives."""

from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from threading import Lock

import numpy as np
from scipy.sparse import csr_array

from ...schemas.assets import Generator, Injection
from ...schemas.derived import derived, forget
from ...schemas.errors import InputError
from ...schemas.lines import Line, Switch
from ...schemas.network import Bus, Network
from ...schemas.series import SITE
from ...schemas.transformers import Capacitor, Regulator, Transformer
from . import stamps as stamping
from .circuit import Circuit, Floats, Holder, Indices, Ports, Source
from .legs import CONSTANT_POWER, Legs, response_of
from .positions import Taps, closed_states, tap_steps
from .stamps import BALANCED, Coil, Stamp, Terminal
from .topology import check_references, find_fed, find_sources, is_balanced, join, node_names, switch_currents

KEPT_CIRCUITS = 32
STAR_LEAK_KVA = 1e-9
"""Ties a star point to ground, so that it has a voltage even when nothing flows."""


@dataclass
class _Compiled:
    """What has been worked out for one network so far."""

    parts: list[object]
    """A shallow copy of the network's lists, to notice one that was changed in place."""
    balanced: bool
    stamps: dict[object, Stamp] = field(default_factory=dict)
    circuits: OrderedDict[object, Circuit] = field(default_factory=OrderedDict)
    lock: Lock = field(default_factory=Lock)


def _parts(network: Network) -> list[object]:
    return [getattr(network, name) for name in Network.model_fields]


def _start(network: Network) -> _Compiled:
    copies = [list(part) if isinstance(part, list) else part for part in _parts(network)]
    return _Compiled(copies, is_balanced(network))


def build_circuit(
    network: Network, *, closed: Mapping[str, bool] | None = None, taps: Taps | None = None
) -> Circuit:
    """The circuit of `network`, with some switches, capacitors or taps set otherwise than recorded."""
    compiled = derived(network, _start)
    if compiled.parts != _parts(network):
        forget(network)
        compiled = derived(network, _start)
    key = (
        frozenset((closed or {}).items()),
        frozenset((name, tuple(np.ravel(steps))) for name, steps in (taps or {}).items()),
    )
    with compiled.lock:
        if key not in compiled.circuits:
            states, steps = closed_states(network, closed or {}), tap_steps(network, taps or {})
            compiled.circuits[key] = _assemble(network, compiled, states, steps)
            if len(compiled.circuits) > KEPT_CIRCUITS:
                compiled.circuits.popitem(last=False)
        compiled.circuits.move_to_end(key)
        return compiled.circuits[key]


def _stamps(
    network: Network, compiled: _Compiled, closed: dict[str, bool], taps: dict[str, tuple[int, ...]]
) -> dict[str, Stamp]:
    """Every branch's stamp, in the order of `network.branches()`, then every shunt's."""
    buses, balanced = {bus.name: bus for bus in network.buses}, compiled.balanced

    def reduced(stamp: Stamp) -> Stamp:
        return stamping.positive_sequence(stamp) if balanced else stamp

    stamps = {}
    for element in [*network.branches(), *network.capacitors, *network.reactors]:
        name = element.name
        key = (name, closed.get(name), taps.get(name))
        if key not in compiled.stamps:
            match element:
                case Line():
                    stamp = stamping.line_stamp(element, network.frequency_hz, balanced)
                case Switch():
                    stamp = stamping.switch_stamp(element, closed[name], balanced)
                case Transformer():
                    stamp = stamping.transformer_stamp(element, taps.get(name, [None])[0], balanced)
                case Regulator():
                    stamp = reduced(stamping.regulator_stamp(element, buses[element.from_bus], taps[name]))
                case Capacitor():
                    stamp = reduced(stamping.capacitor_stamp(element, buses[element.bus], closed[name]))
                case _:
                    stamp = reduced(stamping.reactor_stamp(element))
            compiled.stamps[key] = stamp
        stamps[name] = compiled.stamps[key]
    return stamps


def _assemble(
    network: Network, compiled: _Compiled, closed: dict[str, bool], taps: dict[str, tuple[int, ...]]
) -> Circuit:
    check_references(network)
    balanced = compiled.balanced and all(len(set(steps)) == 1 for steps in taps.values())
    if balanced != compiled.balanced:
        compiled = replace(compiled, balanced=False, stamps={})
    buses = {bus.name: bus for bus in network.buses or [Bus(name=SITE, kv=1)]}
    stamps = _stamps(network, compiled, closed, taps)
    injections = network.injections()
    coils = [_coils(injection, balanced) for injection in injections]
    terminals = _terminals(network, buses, balanced, list(stamps.values()), coils)
    index = {terminal: node for node, terminal in enumerate(terminals)}
    base_v = np.array([1000 * buses[bus].phase_kv for bus, _ in terminals])
    kva_per_va = (3 if balanced else 1) / 1000

    sources = find_sources(network, buses, index, list(stamps.values()), injections, balanced)
    sources = [_in_per_unit(source, base_v, kva_per_va) for source in sources]
    fed = find_fed(index, list(stamps.values()), sources)
    ideal = [s.name for s in network.switches if closed[s.name] and not (s.r_ohm or s.x_ohm)]

    live = (
        [_without_dead_terminals(stamp, index, fed) for stamp in stamps.values()]
        if not fed.all()
        else list(stamps.values())
    )
    port_node = np.array([index[terminal] for stamp in live for terminal in stamp.terminals], dtype=np.int64)
    sizes = np.array([len(stamp.terminals) for stamp in live], dtype=np.int64)
    first = np.cumsum(sizes) - sizes
    by_voltage = _port_admittance(live, port_node, sizes, base_v, kva_per_va)
    to_nodes = csr_array(
        (np.ones(len(port_node)), (port_node, np.arange(len(port_node)))), shape=(len(index), len(port_node))
    )
    stars = np.array(
        [n for n, terminal in enumerate(terminals) if not stamping.is_phase(terminal)], dtype=int
    )
    leak = csr_array((STAR_LEAK_KVA * fed[stars], (stars, stars)), shape=(len(index), len(index)))
    admittance = csr_array(to_nodes @ by_voltage + leak)

    branches = [branch.name for branch in network.branches()]
    position = {name: number for number, name in enumerate(branches)}
    poles = np.array(
        [first[position[name]] + np.array(path) for name in ideal for path in stamps[name].paths], dtype=int
    ).reshape(-1, 2)
    poles = poles[fed[port_node[poles]].all(axis=1)]
    junction, merge = join(port_node[poles], fed, base_v)
    count = int(sizes[: len(branches)].sum())
    by_drawn = switch_currents(poles, port_node[:count], junction, base_v, sources)
    ports = Ports(
        branch=np.repeat(np.arange(len(branches)), sizes[: len(branches)]),
        end=np.array([end for name in branches for end in stamps[name].ends], dtype=np.int64),
        node=port_node[:count],
        amps=1 / (kva_per_va * base_v[port_node[:count]]),
        rated_a=np.array([amps for name in branches for amps in stamps[name].rated_a], dtype=float),
        by_voltage=csr_array(by_voltage[:count] + by_drawn @ admittance),
        by_drawn=by_drawn,
        first=first[: len(branches)],
    )
    legs, holders = _legs(injections, coils, buses, index, junction, sources, balanced)
    return Circuit(
        balanced=balanced,
        terminals=terminals,
        nodes=node_names([terminal for terminal in terminals if stamping.is_phase(terminal)]),
        buses=buses,
        base_v=base_v,
        fed=fed,
        stamps=stamps,
        admittance=admittance,
        junction=junction,
        merge=merge,
        sources=sources,
        injections=injections,
        legs=legs,
        holders=holders,
        branches=branches,
        ports=ports,
        taps=taps,
        closed=closed,
    )


def _coils(injection: Injection, balanced: bool) -> list[Coil]:
    bus = injection.bus or SITE
    if balanced:
        return [((bus, BALANCED), None)]
    return stamping.coils_of(injection.name, bus, injection.phases, injection.connection, injection.neutral)


def _terminals(
    network: Network, buses: dict[str, Bus], balanced: bool, stamps: list[Stamp], coils: list[list[Coil]]
) -> list[Terminal]:
    if balanced:
        return [(bus, BALANCED) for bus in buses]
    used = {terminal for stamp in stamps for terminal in stamp.terminals}
    used.update(terminal for legs in coils for coil in legs for terminal in coil if terminal)
    used.update(
        (grid.bus, p) for grid in (network.grid, *network.other_grids) if grid.bus for p in grid.phases
    )
    bare = buses.keys() - {terminal[0] for terminal in used if stamping.is_phase(terminal)}
    used.update((bus, phase) for bus in bare for phase in "abc")
    order = {bus: number for number, bus in enumerate(buses)}
    return sorted(used, key=lambda t: (not stamping.is_phase(t), t[1][0] == "*", order[t[0]], t[1]))


def _in_per_unit(source: Source, base_v: Floats, kva_per_va: float) -> Source:
    if source.admittance is None:
        return source
    return replace(source, admittance=source.admittance * base_v[source.nodes[0]] ** 2 * kva_per_va)


def _without_dead_terminals(stamp: Stamp, index: dict[Terminal, int], fed: np.ndarray) -> Stamp:
    """The stamp with no current in its unfed terminals, which would otherwise act as grounded."""
    live = fed[[index[terminal] for terminal in stamp.terminals]]
    if live.all():
        return stamp
    y, reduced = stamp.admittance, np.zeros_like(stamp.admittance)
    if live.any():
        through_dead = y[live][:, ~live] @ np.linalg.pinv(y[~live][:, ~live], rcond=1e-12) @ y[~live][:, live]
        reduced[np.ix_(live, live)] = y[live][:, live] - through_dead
    return replace(stamp, admittance=reduced)


def _port_admittance(
    stamps: Sequence[Stamp], port_node: Indices, sizes: Indices, base_v: Floats, kva_per_va: float
) -> csr_array:
    """Terminals × nodes: gives the current into each terminal of each stamp."""
    widths = np.repeat(sizes, sizes)
    rows = np.repeat(np.arange(len(port_node)), widths)
    within = np.arange(len(rows)) - np.repeat(np.cumsum(widths) - widths, widths)
    columns = port_node[np.repeat(np.cumsum(sizes) - sizes, sizes**2) + within]
    siemens = np.concatenate([np.zeros(0, dtype=complex), *(stamp.admittance.ravel() for stamp in stamps)])
    values = siemens * (base_v[port_node[rows]] * base_v[columns] * kva_per_va)
    matrix = csr_array((values, (rows, columns)), shape=(len(port_node), len(base_v)))
    matrix.eliminate_zeros()
    return matrix


def _legs(
    injections: list[Injection],
    coils: list[list[Coil]],
    buses: dict[str, Bus],
    index: dict[Terminal, int],
    junction: Indices,
    sources: list[Source],
    balanced: bool,
) -> tuple[Legs, list[Holder]]:
    forming = {source.injection for source in sources}
    stiff = {int(j) for source in sources if source.admittance is None for j in junction[source.nodes]}
    rows: list[tuple[int, float, tuple[int, int], float, tuple[float, ...]]] = []
    holding: dict[frozenset[int], tuple[list[int], list[tuple[int, int]], float]] = {}
    for number, (unit, own) in enumerate(zip(injections, coils, strict=True)):
        pairs = [(index[start], index[end] if end else -1) for start, end in own]
        pairs = [pair for pair in pairs if all(node < 0 or junction[node] >= 0 for node in pair)]
        if number in forming or not pairs:
            continue
        bus = buses[unit.bus or SITE]
        connection = "wye" if balanced else unit.connection
        gain = 1000 * bus.phase_kv / stamping.coil_volts(bus, unit.phases, connection, unit.rated_kv)
        response = response_of(unit)
        rows += [(number, 1 / len(own), pair, gain, response) for pair in pairs]
        if isinstance(unit, Generator) and unit.v_pu:
            place = frozenset(int(junction[node]) for pair in pairs for node in pair if node >= 0)
            if not place <= stiff:
                nominal = 1000 * bus.phase_kv / stamping.coil_volts(bus, unit.phases, connection, None)
                holding.setdefault(place, ([], pairs, nominal))[0].append(number)
    holders = []
    for members, pairs, gain in holding.values():
        rows += [(len(injections) + len(holders), 1 / len(pairs), p, gain, CONSTANT_POWER) for p in pairs]
        holders.append(_holder(members, injections))
    owner, share, nodes, gains, responses = zip(*rows, strict=True) if rows else [()] * 5
    legs = Legs(
        np.array(owner, dtype=np.int64),
        np.array(share, dtype=float),
        np.array(nodes, dtype=np.int64).reshape(-1, 2),
        np.array(gains, dtype=float),
        np.array(responses, dtype=float).reshape(-1, len(CONSTANT_POWER)),
    )
    return legs, holders


def _holder(members: list[int], injections: list[Injection]) -> Holder:
    units = [unit for unit in (injections[number] for number in members) if isinstance(unit, Generator)]
    if len({unit.v_pu for unit in units}) > 1:
        names = " and ".join(f'"{unit.name}"' for unit in units)
        raise InputError(f"generators {names} hold one bus at different voltages. Give them the same v_pu.")
    return Holder(
        members,
        units[0].v_pu or 1,
        sum(-inf if unit.min_kvar is None else unit.min_kvar for unit in units),
        sum(inf if unit.max_kvar is None else unit.max_kvar for unit in units),
    )
