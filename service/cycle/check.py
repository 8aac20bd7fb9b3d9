"""The check stage: an AC power flow of the plan, apart from the planner's own."""

from ...control.planner.plan import Plan
from ...model.flow import solve_flow
from ...schemas.errors import JobError
from ...schemas.time import iso
from .context import Cycle


def run(cycle: Cycle) -> None:
    """Notes each limit that the flow breaks and the plan has not named. Fails if the first step has no solution."""
    plan = cycle.get(Plan)
    if plan is None or not cycle.site.buses or plan.power_kw.empty:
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
