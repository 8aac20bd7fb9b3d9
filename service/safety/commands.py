"""What the plan and the overrides ask of each device now, before the checker has seen it."""

import math
from collections.abc import Container
from dataclasses import replace
from datetime import datetime

from ...control.planner.following import follow_meter
from ...control.planner.plan import Plan
from ...control.planner.problem import Problem
from ...control.safety.checker import Command, Conditions, island_formers
from ...schemas.devices import write_targets
from ...schemas.polling import ControlQuantity
from ...schemas.site import Site
from ...store.safety import Override
from .orders import Orders

_SIGNS: dict[ControlQuantity, int] = {"power_kw": 1, "output_kw": -1}


def planned(
    site: Site, orders: Orders, automatic: Container[str], now: Conditions, time: datetime
) -> dict[str, Command]:
    """The setpoints, or after their interval the plan's next step, with the batteries answering the grid meter."""
    plan, problem = orders.plan, orders.problem
    names = {unit.name for unit in site.injections()} - island_formers(site, now)  # those follow the load
    power_kw = {name: s.power_kw for name, s in orders.setpoints.items() if name in names}
    rest_kw = {name: orders.setpoints[name].idle_kw for name in power_kw}
    kvar = {name: orders.setpoints[name].reactive_kvar for name in power_kw}
    if plan is not None and problem is not None:
        in_plan = [name for name in power_kw if name in plan.power_kw]
        if time >= orders.start + site.step and len(plan.power_kw) > 1:
            power_kw |= {name: float(plan.power_kw[name].iloc[1]) for name in in_plan}
            rest_kw |= {name: float(plan.idle_kw[name].iloc[1]) for name in in_plan}
            kvar |= {
                name: float(plan.reactive_kvar[name].iloc[1])
                for name in in_plan
                if name in plan.reactive_kvar
            }
            problem, plan = _one_step_on(problem, plan)
        if now.grid_kw is not None and not now.islanded:
            targets = write_targets(site)
            energy_kwh = {
                b.name: now.soc[b.name] * b.capacity_kwh
                for b in site.batteries
                if b.name in in_plan
                and b.name in now.soc
                and b.name in automatic
                and (b.name, "power_kw") in targets
            }
            # The meter as it would read with these on their plan. A shadow battery's plan does not reach it.
            grid_kw = now.grid_kw + sum(power_kw[name] - now.power_kw[name] for name in energy_kwh)
            power_kw |= follow_meter(
                problem, plan, energy_kwh, {name: power_kw[name] for name in energy_kwh}, grid_kw
            )
    return {name: Command(power, rest_kw[name], kvar[name]) for name, power in power_kw.items()}


def _one_step_on(problem: Problem, plan: Plan) -> tuple[Problem, Plan]:
    """Both without their first step, as far as `follow_meter` reads them."""
    limits_kw = {kind: problem.limit_kw(kind)[1:] for kind in problem.step_limits_kw}
    return replace(problem, expected_kw=problem.expected_kw.iloc[1:], step_limits_kw=limits_kw), replace(
        plan,
        power_kw=plan.power_kw.iloc[1:],
        grid_kw=plan.grid_kw[1:],
        idle_grid_kw=plan.idle_grid_kw[1:],
        ceiling_by_error_kw=[(0.0, float(plan.ceiling_kw[1]))],
        limits=[replace(limit, price=limit.price[1:]) for limit in plan.limits],
    )


def overridden(site: Site, override: Override, orders: Orders | None, now: Conditions) -> Command:
    """An operator's power, with what the device would do without it."""
    name = override.element or ""
    if any(unit.name == name for unit in (*site.batteries, *site.generators)):
        return Command(override.power_kw or 0.0)
    return Command(override.power_kw or 0.0, (orders.expected_kw if orders else now.power_kw).get(name, 0.0))


def as_writable(site: Site, commands: dict[str, Command], now: Conditions) -> dict[str, Command]:
    """The checker must see the power that will result: a control may be narrower than its device, or missing."""
    targets, found = write_targets(site), dict(commands)
    for name in (battery.name for battery in site.batteries if battery.name in commands):
        if (name, "power_kw") not in targets:
            found[name] = replace(commands[name], power_kw=now.power_kw[name], rest_kw=now.power_kw[name])
    for name, command in commands.items():
        for quantity, sign in _SIGNS.items():
            if command.power_kw != command.rest_kw and (target := targets.get((name, quantity))):
                low, high = target.control.min, target.control.max
                value = max(sign * command.power_kw, -math.inf if low is None else low)
                value = min(value, math.inf if high is None else high)
                found[name] = replace(command, power_kw=sign * value) if command.power_kw else command
    return found
