"""A network compiled for calculation: its nodes, admittance matrix, sources and injections.

Voltages are per unit of each node's nominal voltage to neutral, and powers are in kVA. So a current
is in kVA per unit voltage, and `v * conj(admittance @ v)` is the power that each node gives to the
passive network. A balanced network has one node for each bus, which carries all three phases' power.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ...schemas.assets import Battery, Generator, Injection
from ...schemas.errors import InputError
from ...schemas.network import Bus, Grid
from .legs import Legs, scaled
from .stamps import Stamp, Terminal

Complexes = NDArray[np.complex128]
Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Source:
    """A grid connection, or the grid-forming unit that holds up an island."""

    element: Grid | Battery | Generator
    nodes: Indices
    emf_pu: Complexes
    admittance: Complexes | None
    """Between the emf and the nodes; None for an ideal source."""
    injection: int | None
    """A grid-forming unit's index among the injections."""

    @property
    def name(self) -> str:
        """The element's name."""
        return self.element.name


@dataclass(frozen=True)
class Holder:
    """The generators that hold one voltage together, by varying their reactive power."""

    injections: list[int]
    v_pu: float
    min_kvar: float
    max_kvar: float


@dataclass(frozen=True)
class Ports:
    """Every terminal of every branch. The currents into them are `by_voltage @ v + by_drawn @ drawn`."""

    branch: Indices
    end: Indices
    """0 at `from_bus` or the first winding."""
    node: Indices
    amps: Floats
    """The amperes in one unit of current."""
    rated_a: Floats
    by_voltage: csr_array
    by_drawn: csr_array
    """Only an ideal switch's current depends on what the injections draw at each node."""
    first: Indices
    """Each branch's first port. A branch's ports are consecutive."""


@dataclass(frozen=True, eq=False)
class Circuit:
    """A network at one set of switch states and taps."""

    balanced: bool
    terminals: list[Terminal]
    """Each node's bus and conductor. Phases come first, then neutral wires, then star points."""
    nodes: list[str]
    """The names of the phase nodes."""
    buses: dict[str, Bus]
    base_v: Floats
    fed: NDArray[np.bool_]
    stamps: dict[str, Stamp]
    """Each passive element's own admittance, in siemens."""
    admittance: csr_array
    """Of the passive network, without the sources and the ideal switches."""
    junction: Indices
    """For each node, the group that ideal switches join it to; -1 where it is unfed."""
    merge: csr_array
    """Nodes × junctions: gives the nodes' voltages from the junctions'."""
    sources: list[Source]
    injections: list[Injection]
    legs: Legs
    holders: list[Holder]
    branches: list[str]
    ports: Ports
    taps: dict[str, tuple[int, ...]]
    closed: dict[str, bool]

    @cached_property
    def index(self) -> dict[Terminal, int]:
        """Each terminal's node."""
        return {terminal: node for node, terminal in enumerate(self.terminals)}

    @cached_property
    def across(self) -> csr_array:
        """Legs × nodes: gives the voltage across each leg, per unit of its rated one."""
        legs = self.legs
        leg, side = np.nonzero(legs.nodes >= 0)
        values = legs.gain[leg] * (1 - 2 * side)
        return csr_array((values, (leg, legs.nodes[leg, side])), shape=(len(legs.gain), len(self.terminals)))

    @cached_property
    def supply(self) -> csr_array:
        """Sources × nodes: 1 where a node's power comes from that source."""
        owner = np.full(int(self.junction.max(initial=0)) + 2, -1)
        for number, source in reversed(list(enumerate(self.sources))):
            owner[self.junction[source.nodes]] = number
        nodes = np.flatnonzero(owner[self.junction] >= 0)
        return csr_array(
            (np.ones(len(nodes)), (owner[self.junction[nodes]], nodes)),
            shape=(len(self.sources), len(self.terminals)),
        )

    @cached_property
    def system(self) -> "System":
        """The equations to solve, over the junctions."""
        size = int(self.junction.max(initial=-1)) + 1
        passive = csr_array(self.merge.T @ self.admittance @ self.merge)
        matrix, driven = passive, np.zeros(size, dtype=complex)
        held = np.full(size, np.nan, dtype=complex)
        for source in self.sources:
            to_nodes = self.merge[source.nodes]
            if source.admittance is None:
                own, emf = self.junction[source.nodes], source.emf_pu / to_nodes.data
                if (np.abs(held[own] - emf) > 1e-9).any():
                    other = next(s for s in self.sources if np.isin(self.junction[s.nodes], own).any())
                    raise InputError(
                        f'"{other.name}" and "{source.name}" hold the same bus at different voltages. '
                        "Open a switch between them, or give one of them an impedance."
                    )
                held[own] = emf
            else:
                matrix = matrix + to_nodes.T @ csr_array(source.admittance) @ to_nodes
                driven += to_nodes.T @ (source.admittance @ source.emf_pu)
        return System(passive, csr_array(matrix), driven, held, np.flatnonzero(np.isnan(held)))

    def leg_power(self, v: Complexes, stated_kva: Complexes) -> Complexes:
        """Steps × legs: what each leg takes, from voltages and the injections' and holders' stated power."""
        magnitude = np.abs(self.across @ v.T).T
        return scaled(stated_kva[:, self.legs.owner] * self.legs.share, self.legs.factors(magnitude))

    def drawn(self, v: Complexes, stated_kva: Complexes) -> Complexes:
        """Steps × nodes: the current that the injections draw."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return (self.across.T @ np.conj(self.leg_power(v, stated_kva).T / (self.across @ v.T))).T


@dataclass(frozen=True)
class System:
    """At each free junction, `matrix @ v` plus the current drawn there equals `driven`."""

    passive: csr_array
    matrix: csr_array
    """`passive` with the sources' own admittance."""
    driven: Complexes
    held: Complexes
    """The voltage that an ideal source holds; NaN at a free junction."""
    free: Indices
