"""A battery's schedule against a price forecast, and the elasticity that follows from it.

As in the source, losses are bought from the grid and leave the stored energy alone, and a weight on the
square of the power keeps the schedule off the capacity limit, so that the battery can always respond.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...schemas.errors import InputError, JobError
from ...schemas.price_loop import BatteryLosses
from .response import Floats

_TANGENTS = 24
_IDLE = 1e-5  # As a share of the rating.


@dataclass(frozen=True)
class Storage:
    """What the schedule needs of a battery."""

    rated_kw: float
    min_kwh: float
    max_kwh: float
    charging: BatteryLosses
    discharging: BatteryLosses
    start_kwh: float | None = None
    """Left out, the schedule chooses it."""


@dataclass(frozen=True)
class Schedule:
    """A battery's plan. It ends with the energy that it began with."""

    power_kw: Floats
    """Into the store; positive charges."""
    loss_kw: Floats
    energy_kwh: Floats
    """At the start, and after each step."""
    cost: float
    """The objective, with the weight's term. Idling costs nothing, so it is never positive."""
    threshold_per_kwh: float
    """It charges below this price and discharges above it."""
    weight: float
    kw_per_price: Floats
    """Its immediate response in each step: zero while it idles or runs at its rating."""
    running_kw_per_price: Floats
    """The same if it were running in every step, for checking stability."""

    def elasticity(self, prices: Floats) -> Floats:
        """The self-elasticity of its signed power; NaN where the price equals the threshold."""
        gap = prices - self.threshold_per_kwh
        return prices / np.where(gap == 0, np.nan, gap)


def schedule(battery: Storage, prices: Floats, hours: float, weight: float) -> Schedule:
    """The cheapest schedule, for a `weight` in money per kW² per hour."""
    curvature = [
        losses.quadratic_per_kw * prices + weight for losses in (battery.charging, battery.discharging)
    ]
    if min(np.min(each) for each in curvature) <= 0:
        raise InputError(
            f"a battery weight of {weight:g} is too small at a price of {prices.min():g}: the quadratic loss "
            "times the price, plus the weight, must be positive."
        )
    needs_choice = battery.charging.fixed_kw or battery.discharging.fixed_kw or prices.min() <= 0
    running = _choose_modes(battery, prices, hours, curvature) if needs_choice else np.ones((2, len(prices)))
    shares, start_kwh, threshold = _solve(battery, prices, hours, curvature, running)
    power_kw = battery.rated_kw * (shares[0] - shares[1])
    power_kw[np.abs(power_kw) < _IDLE * battery.rated_kw] = 0.0
    size = np.abs(power_kw)
    loss_kw = np.where(power_kw > 0, _loss_kw(battery.charging, size), _loss_kw(battery.discharging, size))
    responsive = (size > 0) & (size < (1 - _IDLE) * battery.rated_kw)
    return Schedule(
        power_kw=power_kw,
        loss_kw=loss_kw,
        energy_kwh=start_kwh + hours * np.concatenate(([0.0], np.cumsum(power_kw))),
        cost=float(hours * (prices @ (power_kw + loss_kw) + weight * power_kw @ power_kw)),
        threshold_per_kwh=threshold,
        weight=weight,
        kw_per_price=np.where(responsive, -0.5 / np.where(power_kw > 0, *curvature), 0.0),
        running_kw_per_price=-0.5 / np.minimum(*curvature),
    )


def least_free_weight(battery: Storage, prices: Floats, hours: float, tolerance: float = 1e-3) -> float:
    """The smallest weight at which the schedule fits within the capacity without being held by it.

    Where the capacity never binds, the response is kept finite: it takes at least a tenth of the highest
    price to move the battery by its rating.
    """
    reach = battery.rated_kw * hours * len(prices)
    unbounded = Storage(battery.rated_kw, -reach, reach, battery.charging, battery.discharging, 0.0)

    def fits(weight: float) -> bool:
        used_kwh = float(np.ptp(schedule(unbounded, prices, hours, weight).energy_kwh))
        return used_kwh <= battery.max_kwh - battery.min_kwh

    quadratic = max(battery.charging.quadratic_per_kw, battery.discharging.quadratic_per_kw)
    low = max(np.abs(prices).max(), 1e-3) / (20 * battery.rated_kw) + quadratic * max(0.0, -prices.min())
    if fits(low):
        return float(low)
    high = 4 * low
    while not fits(high):
        low, high = high, 4 * high
    while high - low > tolerance * high:
        middle = (low + high) / 2
        low, high = (low, middle) if fits(middle) else (middle, high)
    return float(high)


def fit_converter_loss(power_kw: Sequence[float], loss_share: Sequence[float]) -> tuple[float, float, float]:
    """The quadratic, linear and fixed terms of a loss in kW, fitted to the loss as a share of the power."""
    power = np.asarray(power_kw, dtype=float)
    terms = np.linalg.lstsq(np.column_stack((power, np.ones_like(power), 1 / power)), np.asarray(loss_share))[
        0
    ]
    return float(terms[0]), float(terms[1]), float(terms[2])


def _loss_kw(losses: BatteryLosses, size_kw: Floats) -> Floats:
    return losses.quadratic_per_kw * size_kw**2 + losses.linear * size_kw + losses.fixed_kw * (size_kw > 0)


def _model(battery: Storage, prices: Floats, hours: float, running: Any) -> tuple[Any, Any, Any, list[Any]]:
    """Charge and discharge as shares of the rating, the start, the linear cost, and the constraints.

    Costs are per hour and per kW of rating. The last constraint returns the energy to its start.
    """
    import cvxpy as cp

    shares, start = cp.Variable((2, len(prices)), nonneg=True), cp.Variable()
    net = shares[0] - shares[1]
    stored = cp.hstack([start, start + cp.cumsum(net)])
    unit_kwh = battery.rated_kw * hours
    cost = prices @ (net + battery.charging.linear * shares[0] + battery.discharging.linear * shares[1])
    constraints = [
        shares <= running,
        stored >= battery.min_kwh / unit_kwh,
        stored <= battery.max_kwh / unit_kwh,
    ]
    if battery.start_kwh is not None:
        constraints.append(start == min(max(battery.start_kwh, battery.min_kwh), battery.max_kwh) / unit_kwh)
    return shares, start, cost, [*constraints, cp.sum(net) == 0]


def _choose_modes(battery: Storage, prices: Floats, hours: float, curvature: list[Floats]) -> Floats:
    """When to charge and when to discharge, with tangents in place of the squares."""
    import cvxpy as cp

    running = cp.Variable((2, len(prices)), boolean=True)
    shares, _, cost, constraints = _model(battery, prices, hours, running)
    squares = cp.Variable(shares.shape, nonneg=True)
    # Scaling each tangent's constant by the binary tightens the relaxation and changes no solution.
    constraints += [
        squares >= 2 * at * shares - at**2 * running for at in np.linspace(0, 1, _TANGENTS + 1)[1:] ** 2
    ]
    fixed = np.outer([battery.charging.fixed_kw, battery.discharging.fixed_kw], prices) / battery.rated_kw
    cost += cp.sum(cp.multiply(battery.rated_kw * np.array(curvature), squares) + cp.multiply(fixed, running))
    _optimise(cost, [*constraints, running[0] + running[1] <= 1], solver=cp.HIGHS, mip_rel_gap=1e-3)
    return (np.asarray(running.value) > 0.5).astype(float)


def _solve(
    battery: Storage, prices: Floats, hours: float, curvature: list[Floats], running: Floats
) -> tuple[Floats, float, float]:
    import cvxpy as cp

    shares, start, cost, constraints = _model(battery, prices, hours, running)
    cost += cp.sum(cp.multiply(battery.rated_kw * np.array(curvature), cp.square(shares)))
    _optimise(cost / max(np.abs(prices).max(), 1e-9), constraints, solver=cp.CLARABEL)
    threshold = -float(constraints[-1].dual_value) * max(np.abs(prices).max(), 1e-9)
    return shares.value, float(start.value) * battery.rated_kw * hours, threshold


def _optimise(cost: Any, constraints: list[Any], **options: Any) -> None:
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(canon_backend=cp.SCIPY_CANON_BACKEND, **options)
    if problem.status != cp.OPTIMAL:
        raise JobError(f"the battery's schedule could not be solved: the solver reports {problem.status}.")
