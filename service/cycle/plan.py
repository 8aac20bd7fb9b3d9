"""The plan stage: plans the devices that the planner steers, and stores the plan."""

from ...control.planner.outlook import outlook_problem
from ...control.planner.peaks import RECENT
from ...control.planner.planner import make_plan
from ...control.planner.problem import Problem, Signal
from ...model.forecast.site_forecast import SiteForecast
from ...schemas.errors import JobError
from ...store import plans
from ..control.plans import to_stored
from ..control.record import Record, billing_start
from ..control.states import LOOK_BACK, device_states
from ..signals import standing_events
from .context import Cycle

_SHARE_OF_TIME_LEFT = 0.7
"""The later stages need time too."""


def run(cycle: Cycle) -> None:
    """Proposes the plan's first step as setpoints. Later stages find the `Plan` and its `Problem` on the cycle."""
    problem = build_problem(cycle)
    deadline_s = min(cycle.site.control.solver_deadline_s, _SHARE_OF_TIME_LEFT * cycle.seconds_left)
    plan = make_plan(problem, deadline_s=deadline_s)
    stored = to_stored(problem, plan)
    if cycle.seconds_left <= 0:
        raise JobError("The plan came after the cycle's deadline.")
    with cycle.twin.db.transaction() as connection:
        plans.save_plan(connection, cycle.twin.site_id, stored)
    for message in (*plan.notes, *(violation.message for violation in plan.violations)):
        cycle.note(message)
    if plan.islanded:
        cycle.note(plan.reason)
    cycle.put(problem)
    cycle.put(plan)
    injections = [str(name) for name in plan.power_kw if name in plan.injections_kw]
    cycle.setpoints_kw |= {name: float(plan.power_kw[name].iloc[0]) for name in injections}
    cycle.setpoints_kvar |= {
        str(name): float(plan.reactive_kvar[name].iloc[0]) for name in plan.reactive_kvar
    }
    cycle.report |= {
        "plan_cost": stored.cost.total,
        "idle_cost": stored.idle_cost.total,
        "plan_carbon_kg": stored.cost.carbon_kg,
        "idle_carbon_kg": stored.idle_cost.carbon_kg,
        "plan_status": plan.status,
        "reason": plan.reason,
    }


def build_problem(cycle: Cycle) -> Problem:
    """The cycle's forecasts, with the devices' states and the billing period so far."""
    site, forecast = cycle.site, cycle.get(SiteForecast)
    if forecast is None:
        raise JobError("There is no forecast to plan on.")
    has_memory = site.tariff.demand_charges or any(period.tiers for period in site.tariff.periods)
    start = cycle.end - (RECENT if site.tariff.demand_charges else LOOK_BACK)
    if has_memory:
        start = min(start, billing_start(site, cycle.end))
    record = Record(cycle.twin, site, start, cycle.end, cycle.at)
    return outlook_problem(
        site,
        forecast,
        len(cycle.horizon),
        states=device_states(record, cycle.note),
        past_grid_kw=record.grid_kw(record.steered_kw) if has_memory else None,
        recent_net_kw=record.net_kw if site.tariff.demand_charges else None,
        closed=cycle.closed,
        signals=[Signal(**dict(s)) for event in standing_events(cycle.twin, cycle.at) for s in event.signals],
        follows_meter=any(site.control.mode_of(battery.name) == "automatic" for battery in site.batteries),
    )
