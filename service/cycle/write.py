"""The write stage: records the cycle's setpoints in shadow, from which simulated devices take their state."""

from ...control.planner.plan import Plan
from ...model.devices.battery import feasible_power_kw
from ...schemas.plans import Setpoint
from ...store import plans
from ..control.states import battery_energy_kwh
from .context import Cycle


def run(cycle: Cycle) -> None:
    """Records a setpoint for each steered device. A plan that failed its check gives none."""
    control = cycle.site.control
    chosen = [] if "check" in cycle.failed and cycle.get(Plan) else _setpoints(cycle)
    with cycle.twin.db.transaction() as connection:
        plans.save_setpoints(connection, cycle.twin.site_id, cycle.end, chosen)
    for setpoint in chosen:
        if control.mode_of(setpoint.element) == "automatic":
            cycle.note(f'"{setpoint.element}" is set to automatic, but its setpoint is only recorded.')
    cycle.setpoints_kw = {
        each.element: each.power_kw for each in chosen if each.element in cycle.setpoints_kw
    }
    cycle.report["setpoints_kw"] = {each.element: each.power_kw for each in chosen}
    cycle.report["mode"] = "shadow" if chosen or control.mode != "off" else "off"


def _setpoints(cycle: Cycle) -> list[Setpoint]:
    site, plan = cycle.site, cycle.get(Plan)
    energy_kwh = battery_energy_kwh(cycle.twin, site, cycle.at)
    power_kw = dict(cycle.setpoints_kw)
    idle_kw = {str(name): float(cycle.expected_kw[name].iloc[0]) for name in cycle.expected_kw}
    temperature_c: dict[str, float] = {}
    if plan is not None:
        idle_kw |= {str(name): float(plan.idle_kw[name].iloc[0]) for name in plan.idle_kw}
        temperature_c = {str(name): float(plan.temperature_c[name].iloc[0]) for name in plan.temperature_c}
        power_kw |= {zone: float(plan.power_kw[zone].iloc[0]) for zone in temperature_c}
    for battery in (each for each in site.batteries if each.name in power_kw):
        power_kw[battery.name] = feasible_power_kw(
            battery, energy_kwh[battery.name], power_kw[battery.name], site.step, hold_reserve=False
        )
    return [
        Setpoint(
            time=cycle.end,
            element=name,
            until=cycle.end + site.step,
            mode="shadow",
            power_kw=float(power) + 0.0,
            idle_kw=idle_kw.get(name, 0.0),
            reactive_kvar=cycle.setpoints_kvar.get(name),
            temperature_c=temperature_c.get(name),
            start_energy_kwh=energy_kwh.get(name),
        )
        for name, power in power_kw.items()
        if site.control.mode_of(name) != "off"
    ]
