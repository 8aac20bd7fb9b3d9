"""The write stage: records the cycle's setpoints, and in a live cycle hands them to the fast loop."""

from ...control.planner.plan import Plan
from ...control.planner.problem import Problem
from ...model.devices.battery import feasible_power_kw
from ...schemas.devices import write_targets
from ...schemas.errors import JobError
from ...schemas.plans import Setpoint
from ...store import plans
from ..control.states import battery_energy_kwh
from ..safety.operating import overrides_in_force
from ..safety.orders import Handover, Orders
from .context import Cycle

_UNSAFE_PLANS = {
    "deadline": "the solver ran out of time",
    "unconverged": "the AC flow did not confirm the plan",
}


def run(cycle: Cycle) -> None:
    """A plan that failed its check gives no setpoints. Shadow devices take their simulated state from the record."""
    twin, plan, handover = cycle.twin, cycle.get(Plan), cycle.twin.shared(Handover)
    is_writing = cycle.live and handover.status is not None
    overrides = {o.element: o for o in overrides_in_force(twin, None if cycle.live else cycle.at)}
    power_kw = {} if "check" in cycle.failed and plan else dict(cycle.setpoints_kw)
    power_kw |= {name: override.power_kw or 0.0 for name, override in overrides.items() if name}
    if stop := overrides.get(None):
        cycle.note(f"{stop.author} has stopped all control.")
    chosen = [] if stop else _setpoints(cycle, power_kw, is_writing)
    if cycle.seconds_left <= 0:
        raise JobError("The setpoints came after the cycle's deadline.")
    with twin.db.transaction() as connection:
        earlier = plans.setpoints(connection, twin.site_id, cycle.end, cycle.end + cycle.site.step)
        if is_writing or all(
            setpoint.mode == "shadow" for setpoint in earlier
        ):  # what was written stays on record
            plans.save_setpoints(connection, twin.site_id, cycle.end, chosen)
    if is_writing:
        handover.orders = _orders(
            cycle, [setpoint for setpoint in chosen if setpoint.element not in overrides]
        )
        handover.wake.set()
    cycle.setpoints_kw = {each.element: each.power_kw for each in chosen if each.element in power_kw}
    cycle.report["setpoints_kw"] = {each.element: each.power_kw for each in chosen}
    is_off = stop or (not chosen and cycle.site.control.mode == "off")
    cycle.report["mode"] = (
        "automatic" if any(s.mode == "automatic" for s in chosen) else "off" if is_off else "shadow"
    )


def _orders(cycle: Cycle, chosen: list[Setpoint]) -> Orders:
    plan = cycle.get(Plan)
    lacking = [stage for stage in ("state", "forecast", "plan", "check") if stage in cycle.failed]
    fault = f"the {lacking[0]} stage failed" if lacking else plan and _UNSAFE_PLANS.get(plan.status)
    expected_kw = cycle.power_kw | {
        str(name): float(cycle.expected_kw[name].iloc[0]) for name in cycle.expected_kw
    }
    setpoints = {setpoint.element: setpoint for setpoint in chosen}
    return Orders(cycle.end, setpoints, expected_kw, cycle.closed, plan, cycle.get(Problem), fault)


def _setpoints(cycle: Cycle, proposed_kw: dict[str, float], is_writing: bool) -> list[Setpoint]:
    site, plan, power_kw = cycle.site, cycle.get(Plan), dict(proposed_kw)
    energy_kwh = battery_energy_kwh(cycle.twin, site, cycle.at)
    idle_kw = {str(name): float(cycle.expected_kw[name].iloc[0]) for name in cycle.expected_kw}
    temperature_c: dict[str, float] = {}
    if plan is not None and "check" not in cycle.failed:
        idle_kw |= {str(name): float(plan.idle_kw[name].iloc[0]) for name in plan.idle_kw}
        temperature_c = {str(name): float(plan.temperature_c[name].iloc[0]) for name in plan.temperature_c}
        power_kw |= {zone: float(plan.power_kw[zone].iloc[0]) for zone in temperature_c}
    for battery in (each for each in site.batteries if each.name in power_kw):
        power_kw[battery.name] = feasible_power_kw(
            battery, energy_kwh[battery.name], power_kw[battery.name], site.step, hold_reserve=False
        )
    automatic = {name for name in power_kw if site.control.mode_of(name) == "automatic"}
    written = automatic & {name for name, _ in write_targets(site)}
    for name in sorted(automatic - written if is_writing else automatic):
        why = (
            "only a running `gridtwin serve` writes"
            if name in written
            else 'no source has it among its "controls"'
        )
        cycle.note(f'"{name}" is set to automatic, but its setpoint is only recorded: {why}.')
    return [
        Setpoint(
            time=cycle.end,
            element=name,
            until=cycle.end + site.step,
            mode="automatic" if is_writing and name in written else "shadow",
            power_kw=float(power) + 0.0,
            idle_kw=idle_kw.get(name, 0.0),
            reactive_kvar=cycle.setpoints_kvar.get(name),
            temperature_c=temperature_c.get(name),
            start_energy_kwh=energy_kwh.get(name),
        )
        for name, power in power_kw.items()
        if site.control.mode_of(name) != "off"
    ]
