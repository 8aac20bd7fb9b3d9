"""Every voltage and current of a circuit as a linear function of the estimator's state.

The state is the current in each injection's legs and each source's voltages. Kirchhoff's laws then hold
by construction, so a bus with nothing on it needs no pseudo-measurement, and a switch of almost no
impedance does no harm to the conditioning.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ...schemas.errors import JobError
from ..flow import Flow
from ..flow.circuit import Circuit, Complexes, Floats
from ..flow.legs import CONSTANT_POWER, Legs
from ..flow.schedule import Schedule
from ..flow.stepping import empty_outputs, record

Form = dict[int, complex]
"""A weighted sum of the rows of `Response.matrix`."""


class Response:
    """`matrix @ state` gives node voltages, the state itself, port currents and sources' currents."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.legs = int(np.sum(circuit.legs.owner < len(circuit.injections)))
        self.across = circuit.across[: self.legs]
        sizes = [len(source.nodes) for source in circuit.sources]
        self.first_emf: list[int] = (self.legs + np.cumsum([0, *sizes])).tolist()
        """Where each source's voltages start in the state."""
        self.size = self.first_emf[-1]

        drawn = np.zeros((len(circuit.terminals), self.size), dtype=complex)
        drawn[:, : self.legs] = self.across.T.toarray()
        self.voltages: Complexes = self._voltages(drawn)
        ports = circuit.ports.by_voltage @ self.voltages + circuit.ports.by_drawn @ drawn
        leaving = circuit.merge.T @ (circuit.admittance @ self.voltages + drawn)
        supplied = [
            leaving[circuit.junction[source.nodes]] / circuit.merge[source.nodes].data[:, None]
            for source in circuit.sources
        ]
        self.matrix: Complexes = np.vstack([self.voltages, np.eye(self.size), ports, *supplied]).astype(
            complex
        )
        self.state_row = len(circuit.terminals)
        self.port_row = self.state_row + self.size
        self.supply_row = self.port_row + len(ports) - self.legs
        """Add a source voltage's place in the state, for the current that goes with it."""

    def _voltages(self, drawn: Complexes) -> Complexes:
        circuit, system = self.circuit, self.circuit.system
        driven = -(circuit.merge.T @ drawn)
        v = np.zeros_like(driven)
        for source, first in zip(circuit.sources, self.first_emf, strict=False):
            to_nodes, columns = circuit.merge[source.nodes], first + np.arange(len(source.nodes))
            if source.admittance is None:
                v[circuit.junction[source.nodes]] = 0
                v[circuit.junction[source.nodes], columns] = 1 / to_nodes.data
            else:
                driven[:, columns] += to_nodes.T @ source.admittance
        if len(system.free):
            try:
                factors = splu(csc_array(system.matrix[system.free][:, system.free]))
            except RuntimeError:
                raise JobError(
                    "Part of the network has no path to ground, so it cannot be estimated."
                ) from None
            v[system.free] = factors.solve((driven - system.matrix @ v)[system.free])
        return circuit.merge @ v

    def leg_voltage(self, leg: int) -> Form:
        """The voltage across a leg, per unit of its rated one."""
        legs = self.circuit.legs
        ends = zip(legs.nodes[leg].tolist(), (1, -1), strict=True)
        return {node: sign * float(legs.gain[leg]) for node, sign in ends if node >= 0}

    def state_at(self, power_kva: Complexes, emf_pu: Complexes | None = None) -> Complexes:
        """The state in which each injection takes this power, in equal legs; or none, if it cannot."""
        circuit = self.circuit
        state = np.concatenate([np.zeros(self.legs, dtype=complex), *(s.emf_pu for s in circuit.sources)])
        if emf_pu is not None:
            state[self.legs :] = emf_pu
        wanted = power_kva[circuit.legs.owner[: self.legs]] * circuit.legs.share[: self.legs]
        to_legs = self.across @ self.voltages
        no_load = to_legs @ state
        volts = no_load
        with np.errstate(all="ignore"):
            for _ in range(50):
                state[: self.legs] = np.conj(wanted / volts)
                before, volts = volts, to_legs @ state
                if np.all(abs(volts - before) < 1e-10):
                    break
        if not np.all(abs(volts - no_load) < 0.5 * abs(no_load)):
            state[: self.legs] = 0
        return state

    def leg_kva(self, state: Complexes) -> Complexes:
        """What each leg takes."""
        return (self.across @ (self.voltages @ state)) * np.conj(state[: self.legs])

    def flow(self, state: Complexes, engine: str) -> Flow:
        """The state as a flow result. Each leg has its own power, so it serves no sensitivities."""
        circuit, own = self.circuit, slice(self.legs)
        # With every injection stated as 1 kVA, a leg's share is its power.
        legs = Legs(
            circuit.legs.owner[own],
            cast(Floats, self.leg_kva(state)),
            circuit.legs.nodes[own],
            circuit.legs.gain[own],
            np.tile(CONSTANT_POWER, (self.legs, 1)),
        )
        fixed, count = replace(circuit, legs=legs, holders=[]), len(circuit.injections)
        ones, no_rows = np.ones(count, dtype=complex), np.full((count, 2), -1)
        schedule = Schedule(1, ones, np.zeros(count), no_rows, np.zeros((0, 1)), np.ones((1, 0)))
        out = empty_outputs(fixed, 1)
        record(fixed, out, 0, self.voltages @ state, np.zeros(0), ones)
        return Flow([fixed], np.zeros(1, dtype=np.int64), schedule, out, engine, [])
