"""How a solved flow changes with each injection: exact derivatives, at fixed taps.

They include the loads' own response to voltage, and generators that go on holding theirs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import splu

from ...schemas.derived import derived
from ...schemas.errors import InputError, JobError
from .circuit import Complexes, Floats
from .newton import halves, linearise, operators, whole
from .positions import refuse_unknown
from .result import Flow


@dataclass(frozen=True)
class Changes:
    """The change of each result for one more kW, or kvar, of consumption. Injections are the last axis."""

    v_pu: Floats
    """Nodes × injections."""
    branch_kw: Floats
    """Branches × injections, at the first end."""
    branch_kvar: Floats
    loading_pct: Floats
    """Branches × injections, at each branch's worst terminal. 0 for an unrated branch."""
    losses_kw: Floats
    grid_kw: Floats
    grid_kvar: Floats


class Sensitivities:
    """The derivatives of one step of a flow. Each is computed when first asked for."""

    def __init__(self, flow: Flow, step: int, injections: Sequence[str]) -> None:
        circuit = self._circuit = flow.circuit(step)
        self.nodes, self.branches, self.injections = flow.nodes, flow.branches, list(injections)
        number = {name: place for place, name in enumerate(flow.injections)}
        self._chosen = np.array([number[name] for name in injections], dtype=np.int64)
        steps = np.array([step])
        stated = flow.stated_kva(steps)
        self._v = flow.phasors(steps)[0]
        self._passive = circuit.admittance @ self._v
        self._leaving = self._passive + circuit.drawn(self._v[None], stated)[0]
        self._current = flow.port_currents(circuit, steps)[0]
        kvar = stated[0, len(circuit.injections) :].imag
        holding = [h.min_kvar < q < h.max_kvar for h, q in zip(circuit.holders, kvar, strict=True)]
        self._linear = linearise(circuit, self._v, stated[0], np.array(holding, dtype=bool))
        self._holding = sum(holding)
        self._operators = derived(circuit, operators)
        self._unknowns = 2 * len(circuit.system.free)
        self._factors = splu(self._linear.jacobian) if self._unknowns else None
        self._direction = np.conj(self._v) / np.where(circuit.fed, np.abs(self._v) + 1e-300, 1)
        grids = np.array([source.injection is None for source in circuit.sources], dtype=float)
        self._at_grid = circuit.supply.T @ grids

    @cached_property
    def per_kw(self) -> Changes:
        """For one more kW at each injection, with its reactive power unchanged."""
        return self._changes(1)

    @cached_property
    def per_kvar(self) -> Changes:
        """For one more kvar absorbed at each injection. Nothing changes while it holds a voltage."""
        return self._changes(1j)

    @cached_property
    def marginal_losses(self) -> Floats:
        """For each node, the kW of extra supply beyond each extra kW consumed there. NaN where unfed.

        With constant-power loads this is the change in the network's losses.
        """
        return self.by_node(supply_kw=1)[0] - 1

    @cached_property
    def _worst_ports(self) -> tuple[np.ndarray, Complexes]:
        """Each branch's most loaded port, and what turns a change of its current into one of loading."""
        ports, size = self._circuit.ports, np.abs(self._current)
        per_unit = np.nan_to_num(100 * ports.amps / ports.rated_a)
        worst = np.lexsort((-size * per_unit, ports.branch))[ports.first]
        # The loading of a branch that carries nothing has no derivative.
        direction = np.where(size > 1e-9, np.conj(self._current) / np.maximum(size, 1e-9), 0)
        return worst, (per_unit * direction)[worst].astype(complex)

    def _solve(self, right: Floats, transposed: bool = False) -> Floats:
        return (
            self._factors.solve(right, "T" if transposed else "N") if self._factors and right.size else right
        )

    def _changes(self, unit: complex) -> Changes:
        circuit, fixed, v = self._circuit, self._operators, self._v[:, None]
        legs, ports = circuit.legs, circuit.ports
        u = circuit.across @ self._v
        factors = legs.factors(np.abs(u))
        by_leg = np.conj(unit * legs.share * (factors.real if unit == 1 else factors.imag) / u)
        direct = np.equal.outer(legs.owner, self._chosen) * by_leg[:, None]
        if unit != 1:
            direct[:, np.isin(self._chosen, [n for holder in circuit.holders for n in holder.injections])] = 0
        right = np.zeros((self._unknowns + self._holding, len(self.injections)))
        right[: self._unknowns] = -(fixed.to_legs.T @ halves(direct))
        solved = self._solve(right)
        dv = whole(fixed.to_nodes @ solved[: self._unknowns])
        drawn = circuit.across.T @ (direct + whole(self._linear.leg_currents @ solved))
        passive = circuit.admittance @ dv
        grid = self._at_grid @ (dv * np.conj(self._leaving)[:, None] + v * np.conj(passive + drawn))
        current = ports.by_voltage @ dv + ports.by_drawn @ drawn
        power = dv[ports.node] * np.conj(self._current)[:, None] + v[ports.node] * np.conj(current)
        branch = np.add.reduceat(power * (ports.end == 0)[:, None], ports.first) if self.branches else power
        worst, to_loading = self._worst_ports
        return Changes(
            v_pu=(self._direction[:, None] * dv).real[: len(self.nodes)],
            branch_kw=np.real(branch),
            branch_kvar=np.imag(branch),
            loading_pct=(to_loading[:, None] * current[worst]).real,
            losses_kw=(np.conj(self._passive) @ dv + self._v @ np.conj(passive)).real,
            grid_kw=grid.real,
            grid_kvar=grid.imag,
        )

    def by_node(
        self,
        *,
        v_pu: ArrayLike = 0,
        loading_pct: ArrayLike = 0,
        branch_kw: ArrayLike = 0,
        grid_kw: float = 0,
        grid_kvar: float = 0,
        supply_kw: float = 0,
        losses_kw: float = 0,
    ) -> tuple[Floats, Floats]:
        """The change of a weighted sum of results for one more kW, and one more kvar, at each node.

        `v_pu` has a weight for each node and `loading_pct` and `branch_kw` one for each branch.
        `supply_kw` counts islands' sources with the grid. The extra load is constant power to ground.
        Unfed nodes give NaN. It costs one solve with the transposed Jacobian, however many the nodes.
        """
        circuit, fixed, count = self._circuit, self._operators, len(self.nodes)
        ports, admittance, v = circuit.ports, circuit.admittance, self._v
        # The sum changes by Re(on_voltage · dv + on_drawn · d(drawn)).
        on_power = complex(grid_kw, -grid_kvar) * self._at_grid + supply_kw * circuit.supply.sum(axis=0)
        on_drawn = np.conj(on_power * v)
        on_voltage = on_power * np.conj(self._leaving) + losses_kw * np.conj(self._passive)
        on_voltage += admittance.T @ (on_drawn + losses_kw * np.conj(v))
        on_voltage[:count] += np.asarray(v_pu) * self._direction[:count]
        if np.any(loading_pct) or np.any(branch_kw):
            worst, to_loading = self._worst_ports
            on_port = np.broadcast_to(branch_kw, len(self.branches))[ports.branch] * (ports.end == 0)
            np.add.at(on_voltage, ports.node, on_port * np.conj(self._current))
            on_current = on_port * np.conj(v[ports.node])
            on_current[worst] += np.asarray(loading_pct) * to_loading
            on_voltage += ports.by_voltage.T @ on_current
            on_drawn += ports.by_drawn.T @ on_current
        gradient = self._linear.leg_currents.T @ halves(np.conj(circuit.across @ on_drawn))
        gradient[: self._unknowns] += fixed.to_nodes.T @ halves(np.conj(on_voltage))
        adjoint = self._solve(gradient, transposed=True)[: self._unknowns]
        on_extra = on_drawn - np.conj(whole(fixed.to_nodes @ adjoint))
        per_kva = on_extra[:count] / np.where(circuit.fed, np.conj(v), 1)[:count]
        fed = circuit.fed[:count]
        return np.where(fed, per_kva.real, np.nan), np.where(fed, per_kva.imag, np.nan)


def sensitivities(flow: Flow, step: int = 0, injections: Sequence[str] | None = None) -> Sensitivities:
    """The derivatives of `flow` at one of its steps, for all its injections or the named ones."""
    steps = len(flow.converged)
    if not -steps <= step < steps:
        raise InputError(f"The flow has {steps} step(s), so there is no step {step}.")
    if not flow.converged[step]:
        raise JobError(f"Step {step} of the flow did not converge, so it has no sensitivities.")
    refuse_unknown(injections or [], flow.injections, "injections", "an injection")
    return Sensitivities(flow, step, flow.injections if injections is None else injections)
