"""The check stage: the whole plan against the ratings, the stored energy and an AC power flow, by other code."""

import numpy as np

from ...control.planner.plan import Plan
from ...control.planner.problem import Problem
from ...control.safety.checker import rating_fault, stored_kwh
from ...model.flow import solve_flow
from ...schemas.assets import Battery, Load
from ...schemas.errors import JobError
from ...schemas.time import iso
from .context import Cycle


def run(cycle: Cycle) -> None:
    """Notes each limit that the flow breaks and the plan has not named. Fails if the first step has no solution."""
    plan = cycle.get(Plan)
    problem = cycle.get(Problem)
    if plan is None or problem is None or plan.power_kw.empty:
        return
    _check_devices(problem, plan)
    if not cycle.site.buses:
        return
    flow = solve_flow(
        cycle.site,
        power_kw={str(name): plan.injections_kw[name].to_numpy() for name in plan.injections_kw},
        reactive_kvar={str(name): plan.reactive_kvar[name].to_numpy() for name in plan.reactive_kvar},
        closed=cycle.closed,
    )
    if not flow.converged[0]:
        raise JobError("The power flow of the plan's first step has no solution.")
    if not flow.converged.all():
        cycle.note(f"The power flow of the plan has no solution at {iso(plan.index[~flow.converged][0])}.")
    if not plan.violations and (broken := flow.violations()):
        more = f", and {len(broken) - 1} more" if len(broken) > 1 else ""
        cycle.note(f"The plan breaks a limit at {iso(plan.index[broken[0].step])}: {broken[0]}{more}.")


def _check_devices(problem: Problem, plan: Plan) -> None:
    for unit in (unit for unit in problem.site.injections() if unit.name in plan.power_kw):
        power_kw = plan.power_kw[unit.name].to_numpy(float)
        acts = power_kw != plan.idle_kw[unit.name].to_numpy(
            float
        )  # what it does by itself is only a forecast
        for step in np.flatnonzero(acts).tolist() if not isinstance(unit, Load) else ():
            if fault := rating_fault(unit, power_kw[step]):
                raise JobError(f'The plan is wrong for "{unit.name}" at {iso(plan.index[step])}: {fault}.')
        if isinstance(unit, Battery):
            start_kwh = problem.states.energy_kwh.get(unit.name, unit.initial_soc * unit.capacity_kwh)
            stored = stored_kwh(unit, start_kwh, power_kw, problem.hours)
            low, high = (
                pick(start_kwh, soc * unit.capacity_kwh)
                for pick, soc in ((min, unit.min_soc), (max, unit.max_soc))
            )
            outside = np.maximum(low - stored, stored - high) > 1e-3 * unit.capacity_kwh
            if outside.any():
                when = iso(plan.index[outside][0])
                raise JobError(f'The plan would take "{unit.name}" outside its range of charge at {when}.')
