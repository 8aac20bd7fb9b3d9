"""The cheapest dispatch of one interval on the AC network, and the prices that support it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import linprog, minimize

from ...model.flow import Flow, sensitivities, solve_flow
from ...schemas.errors import JobError
from ...schemas.network import Network
from .limits import Limits, NetworkLimit
from .prices import Floats, NodalPrices, marginal_prices

_ACTIVE_PCT = 1e-4
"""A limit within this binds, and one further beyond is not met."""
_AT_BOUND = 1e-7
_UNSOLVABLE = 1e6  # Turns a line search back from a dispatch whose flow has no solution.


@dataclass(frozen=True)
class Dispatch:
    """An optimal interval."""

    flow: Flow
    prices: NodalPrices
    output_kw: dict[str, float]
    """Of each dispatchable generator and curtailable PV array."""
    binding: list[NetworkLimit]
    unmet: list[NetworkLimit]
    """The limits that no dispatch meets. They have no marginal cost, and the prices leave them out."""


def price_network(network: Network, energy_per_kwh: float) -> Dispatch:
    """Dispatches a network at its stated loads, with energy at one price from the grid, and prices each node.

    Generators that run stay above their least output. Reactive power and taps are not decisions.
    """
    flow = solve_flow(network, engine="kernel", tolerance_pu=1e-11)
    if not flow.converged[0]:
        raise JobError(
            "The power flow did not converge, so there are no prices. Check the loads and impedances."
        )
    problem = _Problem(network, flow, energy_per_kwh)
    shares, duals = problem.start, np.zeros(len(problem.limits.each))
    if problem.names:
        shares = problem.least_violation()
    met = problem.at(shares).excess <= _ACTIVE_PCT
    if problem.names:
        shares = problem.cheapest(shares, met)
        duals = problem.duals(shares, met)
    flow, limits = problem.at(shares).flow, problem.limits
    return Dispatch(
        flow=flow,
        prices=marginal_prices(flow, energy_per_kwh, limits.shadow_prices(duals)),
        output_kw=dict(zip(problem.names, (shares * problem.most_kw).tolist(), strict=True)),
        binding=[limits.each[n] for n in np.flatnonzero(duals)],
        unmet=[limits.each[n] for n in np.flatnonzero(~met)],
    )


@dataclass(frozen=True)
class _Point:
    flow: Flow
    cost: float
    cost_slopes: Floats
    excess: Floats
    excess_slopes: Floats


class _Problem:
    """The decisions are each unit's output as a share of its most. Costs are scaled to about one."""

    def __init__(self, network: Network, flow: Flow, energy_per_kwh: float) -> None:
        units = [
            (unit.name, unit.min_kw * (unit.output_kw > 0), unit.rated_kw, unit.output_kw, unit.cost_per_kwh)
            for unit in network.generators
            if unit.dispatchable and unit.name not in flow.island_sources and unit.bus not in flow.unfed_buses
        ] + [
            (pv.name, 0, pv.output_kw, pv.output_kw, 0)
            for pv in network.pv
            if pv.curtailable and pv.output_kw > 0
        ]
        self.names = [name for name, *_ in units]
        least_kw, self.most_kw, stated_kw, self._costs = (
            np.array([rest for _, *rest in units]).reshape(-1, 4).T
        )
        self._least = np.minimum(least_kw / self.most_kw, 1)
        self._bounds = [(least, 1.0) for least in self._least]
        self.start = np.clip(stated_kw / self.most_kw, self._least, 1)
        self.limits = Limits(network, flow)
        self._network, self._first, self._price = network, flow, energy_per_kwh
        self._columns = [flow.injections.index(name) for name in self.names]
        self._scale = max(abs(energy_per_kwh), *self._costs, 1e-9) * max(self.most_kw, default=1)
        self._solved = lru_cache(maxsize=4)(self._solve)

    def at(self, shares: Floats) -> _Point:
        """The flow, cost and limits at a dispatch."""
        return self._solved(tuple(shares))

    def least_violation(self) -> Floats:
        """A dispatch within all limits, or the nearest to that."""

        def violation(shares: Floats) -> tuple[float, Floats]:
            point = self.at(shares)
            beyond = np.maximum(point.excess, 0)
            return float(beyond @ beyond), 2 * beyond @ point.excess_slopes

        options = {"ftol": 1e-16, "gtol": 1e-12, "maxiter": 200}
        return minimize(
            violation, self.start, jac=True, bounds=self._bounds, method="L-BFGS-B", options=options
        ).x

    def cheapest(self, start: Floats, met: np.ndarray) -> Floats:
        """The least cost within the limits that can be met."""
        allowed = np.maximum(self.at(start).excess[met], 0)
        within = {
            "type": "ineq",
            "fun": lambda shares: allowed - self.at(shares).excess[met],
            "jac": lambda shares: -self.at(shares).excess_slopes[met],
        }
        found = minimize(
            lambda shares: self.at(shares).cost,
            start,
            jac=lambda shares: self.at(shares).cost_slopes,
            bounds=self._bounds,
            constraints=[within] if met.any() else [],  # type: ignore[arg-type]
            method="SLSQP",
            options={"ftol": 1e-12, "maxiter": 300},
        )
        if (self.at(found.x).excess[met] - allowed > 10 * _ACTIVE_PCT).any():
            raise JobError(f"The dispatch could not be solved: {found.message}.")
        return np.where(
            found.x < self._least + _AT_BOUND, self._least, np.where(found.x > 1 - _AT_BOUND, 1, found.x)
        )

    def duals(self, shares: Floats, met: np.ndarray) -> Floats:
        """The smallest prices on the binding limits at which no unit gains by moving.

        That such prices exist is the proof that the dispatch is a local optimum.
        """
        point, count = self.at(shares), len(shares)
        active = np.flatnonzero(met & (point.excess > -_ACTIVE_PCT))
        # A unit at a bound may gain by moving past it. Any other gain is a residual.
        residual = np.concatenate((shares < 1, shares > self._least))
        found = linprog(
            np.concatenate((np.full(len(active), 1e-6), residual)),
            A_eq=np.hstack((point.excess_slopes[active].T, np.eye(count), -np.eye(count))),
            b_eq=-point.cost_slopes,
        )
        if not found.success or found.x[len(active) :] @ residual > 1e-4 * count:
            raise JobError("The dispatch did not reach an optimum, so it has no marginal prices.")
        duals = np.zeros(len(met))
        duals[active] = found.x[: len(active)] * self._scale
        return duals

    def _solve(self, shares: tuple[float, ...]) -> _Point:
        output_kw = np.array(shares) * self.most_kw
        if not self.names:
            return _Point(self._first, 0.0, output_kw, self.limits.excess(self._first), output_kw)
        power_kw = dict(zip(self.names, -output_kw, strict=True))
        taps = {name: steps[0].tolist() for name, steps in self._first.taps.items()}
        closed = {name: bool(state[0]) for name, state in self._first.closed.items()}
        flow = solve_flow(
            self._network,
            power_kw=power_kw,
            taps=taps,
            closed=closed,
            controls=False,
            engine="kernel",
            tolerance_pu=1e-11,
        )
        if not flow.converged[0]:
            excess = np.full(len(self.limits.each), _UNSOLVABLE**0.5)
            return _Point(flow, _UNSOLVABLE, 0 * output_kw, excess, np.outer(excess, 0 * output_kw))
        changes = sensitivities(flow).per_kw
        cost = self._price * flow.grid_kw[0] + self._costs @ output_kw
        cost_slopes = (self._costs - self._price * changes.grid_kw[self._columns]) * self.most_kw
        excess_slopes = -self.limits.slopes(changes)[:, self._columns] * self.most_kw
        return _Point(
            flow, cost / self._scale, cost_slopes / self._scale, self.limits.excess(flow), excess_slopes
        )
