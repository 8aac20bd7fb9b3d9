"""Makes a plan: solve, check by AC power flow, correct the network's rows, and repeat until they agree."""

import time
from dataclasses import dataclass

import numpy as np

from .billing import Billing, Peak
from .connection import add_connection, add_power_factor, add_tiers
from .devices import add_devices, add_end_value
from .draft import Draft
from .island import add_island_balance
from .linear import Floats, Linear
from .network import NetworkRows
from .operating import OperatingPoint
from .outcome import Solved, to_plan
from .peaks import Path, add_peaks, with_later_peaks
from .plan import Plan
from .problem import Problem
from .program import DeadlineError

_MAX_ROUNDS = 15
_DAMP_FROM = 4
"""From this round on, moving away from the last plan costs a little, so that equal plans stop alternating."""


def make_plan(problem: Problem, *, deadline_s: float | None = None, gap: float = 1e-4) -> Plan:
    """The cheapest plan within the limits, or the one that misses them least.

    `deadline_s` is by default the site's. When it passes, the best plan so far is returned and says so;
    with none, a DeadlineError is raised. `gap` is how far from optimal a plan with integers may be.
    """
    seconds = problem.site.control.solver_deadline_s if deadline_s is None else deadline_s
    draft = _with_devices(problem, reactive=False)
    idle_kw = draft.idle_injections_kw()
    idle_grid_kw = np.sum([np.zeros(problem.steps), *idle_kw.values()], axis=0)
    agreed = True
    if idle_kw and (problem.site.buses or problem.site.grid.min_power_factor):
        idle = OperatingPoint(problem, list(draft.injections_kw()), idle_kw, draft.idle_kvar())
        # The time counts from after this flow, since a process's first one may have to compile the kernel.
        if not idle.why_unusable:
            return _plan_on_network(draft, idle, time.monotonic() + seconds, gap)
        draft.notes.append(f"The plan ignores the network's limits and losses: {idle.why_unusable}.")
        agreed = problem.islanded
    solved = _solve_lossless(draft, idle_grid_kw, time.monotonic() + seconds, gap)
    return to_plan(solved, idle_grid_kw, None, agreed=agreed)


@dataclass(frozen=True)
class _Charges:
    billing: Billing
    peaks: list[Peak]

    @classmethod
    def of(cls, problem: Problem, idle_grid_kw: Floats) -> "_Charges":
        billing = Billing(problem, idle_grid_kw)
        return cls(billing, with_later_peaks(problem, billing.peaks))


def _with_devices(problem: Problem, *, reactive: bool) -> Draft:
    draft = Draft(problem)
    add_devices(draft, reactive=reactive)
    return draft


def _solve_lossless(draft: Draft, idle_grid_kw: Floats, deadline: float, gap: float) -> Solved:
    grid_kw = Linear.of(idle_grid_kw)
    for device in draft.devices:
        grid_kw = grid_kw + device.power_kw - device.idle_kw
    return _solve(draft, _Charges.of(draft.problem, idle_grid_kw), grid_kw, None, deadline, gap)


def _solve(
    draft: Draft, charges: _Charges, grid_kw: Linear, grid_kvar: Linear | None, deadline: float, gap: float
) -> Solved:
    paths = [Path(0, [])]
    if draft.problem.islanded:
        add_end_value(
            draft, 0.01 * draft.price_scale
        )  # spare sun is worth storing, but no fuel is burnt for it
        # The penalties for shedding are so large that a relative gap would hide whole loads of a lower tier.
        balance, gap = add_island_balance(draft, grid_kw), 1e-9
    else:
        connection = add_connection(draft, grid_kw)
        add_end_value(draft, float(draft.import_cost_per_kwh.mean()) + charges.billing.tier_price_per_kwh)
        balance = connection.balance
        paths = add_peaks(draft, charges.peaks, connection.import_kw, grid_kw)
        add_tiers(draft, charges.billing, connection)
        if grid_kvar is not None and (least := draft.problem.site.grid.min_power_factor):
            add_power_factor(draft, connection, grid_kvar, least)
    return Solved(draft, draft.program.solve(deadline, gap=gap), grid_kw, grid_kvar, balance, paths)


def _plan_on_network(draft: Draft, idle: OperatingPoint, deadline: float, gap: float) -> Plan:
    problem = draft.problem
    charges = _Charges.of(problem, idle.grid_kw)
    rows = NetworkRows(idle, _reach(draft, idle.names))
    rows.learn(idle)
    latest, solved, agreed = idle, None, False
    point: OperatingPoint | None = None
    for number in range(_MAX_ROUNDS):
        reactive = rows.has_rows or problem.site.grid.min_power_factor is not None
        if number or reactive:
            draft = _with_devices(problem, reactive=reactive)
        rows.add_limits(draft)
        if solved is not None and number >= _DAMP_FROM:
            _damp(draft, solved, 3.0 ** (number - _DAMP_FROM))
        try:
            solved = _solve(draft, charges, *rows.grid(draft), deadline, gap)
        except DeadlineError:
            if solved is None:
                raise
            solved = solved.cut_short()
            break
        point = OperatingPoint(problem, idle.names, solved.injections_kw, solved.reactive_kvar)
        latest = point.nearest_usable(latest) if point.why_unusable else point
        corrected = rows.learn(latest)
        if agreed := latest is point and not corrected and _grid_agrees(solved, point):
            rows.restate_duals(solved.draft, solved.solution, solved.balance)
            break
    assert solved is not None
    return to_plan(solved, idle.grid_kw, point, agreed=agreed)


def _reach(draft: Draft, names: list[str]) -> Floats:
    """How far each injection's real power can move, and then its reactive power."""
    site, power = draft.problem.site, draft.injections_kw()
    ratings = {each.name: each.rated_kva or 0.0 for each in (*site.batteries, *site.pv)}
    spans = [float(np.ptp(draft.program.bounds(power[name]), axis=0).max()) for name in names]
    return np.array([*spans, *(ratings.get(name, 0.0) for name in names)])


def _damp(draft: Draft, last: Solved, strength: float) -> None:
    for device, before in zip(draft.devices, last.draft.devices, strict=True):
        for now, then in ((device.power_kw, before.power_kw), (device.reactive_kvar, before.reactive_kvar)):
            if now is not None and then is not None:
                up, down = (draft.program.variables(len(now)) for _ in range(2))
                held = last.solution.value(then)
                draft.program.require(now - up + down, held, held)
                draft.program.minimise((up + down) * (10 * strength * draft.tie_break))


def _grid_agrees(solved: Solved, point: OperatingPoint) -> bool:
    """Whether the plan had the grid's power right, in the steps where a limit or a peak hangs on it."""
    problem, planned = solved.draft.problem, solved.solution.value(solved.grid_kw)
    tolerance = point.grid_tolerance_kw / 2
    matters = np.maximum(planned, point.grid_kw) > solved.ceiling_kw - tolerance
    matters |= -np.minimum(planned, point.grid_kw) > problem.limit_kw("export_limit_kw") - tolerance
    error = np.abs(planned - point.grid_kw)
    if solved.grid_kvar is not None and problem.site.grid.min_power_factor:
        error, matters = error + np.abs(solved.solution.value(solved.grid_kvar) - point.grid_kvar), True
    return not ((error > tolerance) & (matters | problem.islanded)).any()
