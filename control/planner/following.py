"""Within a step, the batteries answer the grid meter wherever the forecast's error would be costly."""

from collections.abc import Mapping

import numpy as np

from ...model.devices.battery import power_range_kw
from .plan import Plan
from .problem import Problem

_AT_LIMIT_KW = 0.01


def grid_band_kw(problem: Problem, plan: Plan, error_kw: float) -> tuple[float, float]:
    """The grid power to stay between in the plan's first step, when the load is `error_kw` above its forecast.

    Where the plan sits at its demand peak or at a limit, both ends are the planned power. Elsewhere an error
    in the forecast costs less than the battery's losses and wear, and is let through.
    """
    planned, highest = float(plan.grid_kw[0]), _ceiling_kw(problem, plan, error_kw)
    lowest = -float(problem.limit_kw("export_limit_kw")[0])
    binding = {limit.kind for limit in plan.limits if limit.price[0] > 0}
    if plan.islanded or binding & {"import_limit", "export_limit"}:
        return planned, planned
    if "demand_peak" in binding:
        return planned, max(highest, planned)
    if planned > -_AT_LIMIT_KW and plan.idle_grid_kw[0] > planned:  # discharging into the load, not to export
        lowest = 0.0
    return min(lowest, planned), max(highest, planned)


def _ceiling_kw(problem: Problem, plan: Plan, error_kw: float) -> float:
    errors, ceilings = np.array(plan.ceiling_by_error_kw).T
    if len(errors) == 1 or not np.isfinite(ceilings).all():
        return float(ceilings[0])
    ceilings = np.maximum.accumulate(ceilings)
    beyond = max(error_kw - errors[-1], 0) * (ceilings[-1] - ceilings[-2]) / (errors[-1] - errors[-2])
    return float(min(np.interp(error_kw, errors, ceilings) + beyond, problem.limit_kw("import_limit_kw")[0]))


def follow_meter(
    problem: Problem,
    plan: Plan,
    energy_kwh: Mapping[str, float],
    power_kw: Mapping[str, float],
    grid_kw: float,
) -> dict[str, float]:
    """Battery powers that bring the grid into its band, given what it reads with the batteries at `power_kw`.

    Each battery takes a share by the room that it has, and can hold its power for a whole step.
    """
    moved_kw = sum(
        power_kw[b.name] - plan.power_kw[b.name].iloc[0] for b in problem.site.batteries if b.name in power_kw
    )
    lowest, highest = grid_band_kw(problem, plan, grid_kw - moved_kw - float(plan.grid_kw[0]))
    wanted = min(max(grid_kw, lowest), highest) - grid_kw
    room = {}
    for battery in (each for each in problem.site.batteries if each.name in power_kw):
        ends = power_range_kw(battery, energy_kwh[battery.name], problem.step, hold_reserve=not plan.islanded)
        room[battery.name] = ends[int(wanted > 0)] - power_kw[battery.name]
    total = sum(room.values())
    share = min(wanted / total, 1.0) if wanted * total > 0 else 0.0
    return {name: power_kw[name] + share * change for name, change in room.items()}
