"""The result of a power flow. Branch results are worked out from the voltages when first asked for."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...schemas.assets import Generator
from .circuit import Circuit, Complexes, Floats, Indices
from .layout import Outputs
from .positions import refuse_unknown
from .schedule import Schedule
from .stamps import TURN
from .topology import node_names
from .violations import Violation, find_violations

CHUNK_VALUES = 2**17
"""Derived results are computed this many values at a time, to bound the memory in use."""


class Flow:
    """Voltages, currents and powers, with a row for each step.

    A step that did not converge is NaN throughout, and so is an unfed node.
    """

    def __init__(
        self,
        circuits: list[Circuit],
        circuit_of_step: Indices,
        schedule: Schedule,
        out: Outputs,
        engine: str,
        notes: list[str],
    ) -> None:
        self._circuits, self._circuit_of_step, self._schedule, self._out = (
            circuits,
            circuit_of_step,
            schedule,
            out,
        )
        circuit = self._circuit = circuits[0]
        self.engine = engine
        """`kernel`, `pandapower`, or `given` for voltages that came from elsewhere."""
        self.notes = notes
        """Anything that makes the result less than was asked for."""
        self.balanced = circuit.balanced
        self.nodes = list(circuit.nodes)
        """`bus.1` to `bus.3`; the bus's own name in a balanced network; `site` where there are no buses."""
        self.branches = list(circuit.branches)
        """Lines, then transformers, regulators and switches."""
        self.v_pu: Floats = out.v_pu[:, : len(self.nodes)]
        """Steps × nodes, to ground."""
        self.angle_deg: Floats = out.angle_deg[:, : len(self.nodes)]
        self.converged: NDArray[np.bool_] = ~np.isnan(out.change_pu)
        self.losses_kw: Floats = out.losses_kw
        grid = out.supply_kva[:, [source.injection is None for source in circuit.sources]].sum(axis=1)
        self.grid_kw: Floats = np.where(self.converged, grid.real, np.nan)
        """Import from the utility, over all connections."""
        self.grid_kvar: Floats = np.where(self.converged, grid.imag, np.nan)

    def __repr__(self) -> str:
        steps = len(self.converged)
        return f"<Flow: {len(self.nodes)} nodes, {self.converged.sum()} of {steps} steps converged>"

    def circuit(self, step: int = 0) -> Circuit:
        """The circuit as it stood at a step. Only taps and capacitors differ between steps."""
        return self._circuits[self._circuit_of_step[step]]

    @cached_property
    def node_buses(self) -> list[str]:
        """Each node's bus."""
        return [bus for bus, _ in self._circuit.terminals[: len(self.nodes)]]

    @cached_property
    def v_limits_pu(self) -> tuple[Floats, Floats]:
        """Each node's lowest and highest allowed voltage."""
        buses = [self._circuit.buses[name] for name in self.node_buses]
        return np.array([bus.min_v_pu for bus in buses]), np.array([bus.max_v_pu for bus in buses])

    @cached_property
    def buses(self) -> list[str]:
        """The buses, in the document's order."""
        return list(self._circuit.buses)

    @cached_property
    def injections(self) -> list[str]:
        """The injections, in the document's order."""
        return [injection.name for injection in self._circuit.injections]

    @cached_property
    def unfed_buses(self) -> list[str]:
        """The buses that no source reaches on any phase."""
        fed = {bus for bus, live in zip(self.node_buses, self._circuit.fed, strict=False) if live}
        return [bus for bus in self.buses if bus not in fed]

    @cached_property
    def island_sources(self) -> list[str]:
        """The grid-forming units that hold up an island. Their power is a result, not an input."""
        return [source.name for source in self._circuit.sources if source.injection is not None]

    @cached_property
    def source_kva(self) -> dict[str, Complexes]:
        """What each connected grid and each island's source supplies, as kW + j kvar by step."""
        return {s.name: self._out.supply_kva[:, number] for number, s in enumerate(self._circuit.sources)}

    @cached_property
    def min_v_pu(self) -> Floats:
        """Each step's lowest voltage over the fed nodes."""
        return np.fmin.reduce(self.v_pu, axis=1, initial=np.nan)

    @cached_property
    def max_v_pu(self) -> Floats:
        """Each step's highest voltage over the fed nodes."""
        return np.fmax.reduce(self.v_pu, axis=1, initial=np.nan)

    @cached_property
    def max_loading_pct(self) -> Floats:
        """Each step's highest loading over the rated branches; NaN if none is rated."""
        return np.fmax.reduce(self.loading_pct, axis=1, initial=np.nan)

    @cached_property
    def neutrals(self) -> dict[str, Complexes]:
        """The per-unit voltage phasor of each modelled neutral wire, named `bus.4`, by step."""
        wires = {node: end for node, end in enumerate(self._circuit.terminals) if end[1] == "n"}
        return {
            name: _phasor(self._out.v_pu[:, node], self._out.angle_deg[:, node])
            for name, node in zip(node_names(list(wires.values())), wires, strict=True)
        }

    @cached_property
    def taps(self) -> dict[str, Indices]:
        """Steps × units: the position of each tap changer and regulator."""
        return {
            name: np.array([circuit.taps[name] for circuit in self._circuits])[self._circuit_of_step]
            for name in self._circuit.taps
        }

    @cached_property
    def closed(self) -> dict[str, NDArray[np.bool_]]:
        """The state of each switch and capacitor, by step."""
        return {
            name: np.array([circuit.closed[name] for circuit in self._circuits])[self._circuit_of_step]
            for name in self._circuit.closed
        }

    def phasors(self, steps: Indices) -> Complexes:
        """Steps × the circuit's nodes, neutrals included: per-unit voltages, 0 where unfed."""
        v = _phasor(self._out.v_pu[steps], self._out.angle_deg[steps])
        v[:, ~self._circuit.fed] = 0
        return v

    def stated_kva(self, steps: Indices) -> Complexes:
        """Steps × the injections and then the holders: their power at rated voltage."""
        return np.hstack([self._schedule.stated_kva(steps), 1j * self._out.held_kvar[steps]], dtype=complex)

    def port_currents(self, circuit: Circuit, steps: Indices) -> Complexes:
        """Steps × `circuit.ports`: the current into each branch terminal, in the circuit's units."""
        v, ports = self.phasors(steps), circuit.ports
        currents = ports.by_voltage @ v.T
        if ports.by_drawn.nnz:
            currents += ports.by_drawn @ circuit.drawn(v, self.stated_kva(steps)).T
        return currents.T

    def _chunks(self) -> Iterator[tuple[Circuit, Indices]]:
        for number, circuit in enumerate(self._circuits):
            steps = np.flatnonzero((self._circuit_of_step == number) & self.converged)
            size = max(1, CHUNK_VALUES // (len(circuit.ports.node) + len(circuit.terminals)))
            for start in range(0, len(steps), size):
                yield circuit, steps[start : start + size]

    def _by_step(
        self, columns: int, compute: Callable[[Circuit, Indices], np.ndarray], kind: type = float
    ) -> np.ndarray:
        values = np.full(
            (len(self.converged), columns), complex(np.nan, np.nan) if kind is complex else np.nan
        )
        for circuit, steps in self._chunks() if columns else ():
            values[steps] = compute(circuit, steps)
        return values

    def _largest_current(self, weights: Floats) -> Floats:
        def compute(circuit: Circuit, steps: Indices) -> Floats:
            weighted = np.abs(self.port_currents(circuit, steps)) * weights
            return np.fmax.reduceat(weighted, circuit.ports.first, axis=1)

        return self._by_step(len(self.branches), compute)

    def _branch_power(self, weights: np.ndarray) -> Complexes:
        def compute(circuit: Circuit, steps: Indices) -> Complexes:
            power = self.phasors(steps)[:, circuit.ports.node] * np.conj(self.port_currents(circuit, steps))
            return np.add.reduceat(power * weights, circuit.ports.first, axis=1)

        return self._by_step(len(self.branches), compute, complex)

    @cached_property
    def loading_pct(self) -> Floats:
        """Steps × branches: the worst terminal's current over its rating. NaN for an unrated branch."""
        ports = self._circuit.ports
        return self._largest_current(100 * ports.amps / ports.rated_a)

    @cached_property
    def current_a(self) -> Floats:
        """Steps × branches: the largest conductor current at the first end."""
        ports = self._circuit.ports
        return self._largest_current(ports.amps * (ports.end == 0))

    @cached_property
    def _branch_kva(self) -> Complexes:
        return self._branch_power(self._circuit.ports.end == 0)

    @property
    def branch_kw(self) -> Floats:
        """Steps × branches: the power into each branch at `from_bus`, or at its first winding."""
        return self._branch_kva.real

    @property
    def branch_kvar(self) -> Floats:
        """The same for reactive power."""
        return self._branch_kva.imag

    @cached_property
    def branch_losses_kw(self) -> Floats:
        """Steps × branches."""
        return self._branch_power(np.ones(len(self._circuit.ports.end))).real.copy()

    def currents(self, branch: str) -> dict[tuple[str, str], Complexes]:
        """The current phasor into each terminal of a branch, in amperes by step, by bus and conductor.

        In a balanced network the conductor is `a`.
        """
        refuse_unknown([branch], self.branches, "currents", "a branch")
        ports = self._circuit.ports
        own = np.flatnonzero(ports.branch == self.branches.index(branch))
        values = self._by_step(
            len(own), lambda c, s: self.port_currents(c, s)[:, own] * ports.amps[own], complex
        )
        ends = [self._circuit.terminals[node] for node in ports.node[own]]
        return {(bus, "a" if self.balanced else wire): values[:, n] for n, (bus, wire) in enumerate(ends)}

    @cached_property
    def _injection_kva(self) -> Complexes:
        def compute(circuit: Circuit, steps: Indices) -> Complexes:
            power = np.zeros((len(steps), len(self.injections) + len(circuit.holders)), dtype=complex)
            np.add.at(
                power.T, circuit.legs.owner, circuit.leg_power(self.phasors(steps), self.stated_kva(steps)).T
            )
            for number, holder in enumerate(circuit.holders):
                units = [
                    u for u in (circuit.injections[i] for i in holder.injections) if isinstance(u, Generator)
                ]
                power[:, holder.injections] += 1j * _share_kvar(units, self._out.held_kvar[steps, number])
            for number, source in enumerate(circuit.sources):
                if source.injection is not None:
                    power[:, source.injection] = -self._out.supply_kva[steps, number]
            return power[:, : len(self.injections)]

        return self._by_step(len(self.injections), compute, complex)

    @property
    def injection_kw(self) -> Floats:
        """Steps × injections: what each really takes, at its voltage. 0 where it is unfed."""
        return self._injection_kva.real

    @property
    def injection_kvar(self) -> Floats:
        """The same for reactive power, with what a generator needs to hold its voltage."""
        return self._injection_kva.imag

    @cached_property
    def unbalance_pct(self) -> Floats:
        """Steps × buses: negative- over positive-sequence voltage. NaN without three fed phases."""

        def compute(circuit: Circuit, steps: Indices) -> Floats:
            if self.balanced:
                return 0 * self.v_pu[steps]
            nodes = np.array([[circuit.index.get((bus, phase), -1) for phase in "abc"] for bus in self.buses])
            whole = ((nodes >= 0) & circuit.fed[nodes]).all(axis=1)
            v, turns = self.phasors(steps)[:, nodes[whole]], np.array(list(TURN.values()))
            one, other = np.abs(v @ turns), np.abs(v @ turns.conj())
            values = np.full((len(steps), len(nodes)), np.nan)
            values[:, whole] = 100 * np.minimum(one, other) / np.maximum(one, other)
            return values

        return self._by_step(len(self.buses), compute)

    def violations(self) -> list[Violation]:
        """Each limit that is broken at some step, with its worst value."""
        return find_violations(self)


def _phasor(size: Floats, angle_deg: Floats) -> Complexes:
    return np.asarray(size * np.exp(1j * np.radians(angle_deg)), dtype=complex)


def _share_kvar(units: list[Generator], total_kvar: Floats) -> Floats:
    """Steps × units: shares in proportion to their ratings, but for those that reach a limit."""
    if len(units) == 1:
        return total_kvar[:, None]
    ratings = np.array([unit.rated_kw for unit in units])
    lowest = np.array([-np.inf if unit.min_kvar is None else unit.min_kvar for unit in units])
    highest = np.array([np.inf if unit.max_kvar is None else unit.max_kvar for unit in units])
    knees = np.concatenate([lowest / ratings, highest / ratings])
    reach = (
        np.abs(total_kvar).max() + np.abs(np.nan_to_num([lowest, highest], posinf=0, neginf=0)).sum() + 1
    ) / ratings.min()
    levels = np.unique(np.clip(knees, -reach, reach))
    level = np.interp(total_kvar, np.clip(levels[:, None] * ratings, lowest, highest).sum(axis=1), levels)
    return np.clip(level[:, None] * ratings, lowest, highest)
