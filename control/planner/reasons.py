"""Says in one sentence why a plan acts as it does now: the price, the peak, or which limit."""

import numpy as np

from ...model.devices.battery import energy_range_kwh
from ...schemas.plans import LimitKind
from ...schemas.time import zone
from .plan import BindingLimit, Plan
from .problem import Problem

_AIMS: dict[LimitKind, str] = {
    "min_voltage": 'keep the voltage at "{element}" above {bound:g} pu',
    "max_voltage": 'keep the voltage at "{element}" below {bound:g} pu',
    "loading": 'keep "{element}" within {bound:g} % of its rating',
    "import_limit": "keep import under the limit of {bound:,.0f} kW",
    "export_limit": "keep export under the limit of {bound:,.0f} kW",
    "power_factor": "keep the power factor above {bound:g}",
    "demand_peak": "hold the demand peak at {bound:,.0f} kW",
    "demand_risk": "guard the demand peak against a load above the forecast",
}
"""In the order in which they explain an action, where several bind."""
_CALL_FOR_LOAD = ("max_voltage", "export_limit")
_CALL_EITHER_WAY = ("loading", "power_factor")
_ACTIVE_KW = 0.01


def reason(problem: Problem, plan: Plan) -> str:
    """The sentence, about the device that departs most from what it would do with no control."""
    if plan.islanded:
        return _on_island(problem, plan)
    names = [str(name) for name in plan.power_kw.columns]
    if not names:
        return "There is no device for the planner to steer."
    changes = plan.power_kw.to_numpy() - plan.idle_kw.to_numpy()
    largest = int(np.abs(changes[0]).argmax())
    name, change = names[largest], float(changes[0, largest])
    if abs(change) > _ACTIVE_KW:
        action = _action(problem, name, float(plan.power_kw.to_numpy()[0, largest]), change)
        others = int((np.abs(changes[0]) > _ACTIVE_KW).sum()) - 1
        action += f", and {others} more {'device acts' if others == 1 else 'devices act'}," if others else ""
        return f"{action} {_why(problem, plan, name, changes[:, largest])}."
    kvar = plan.reactive_kvar.to_numpy()[0]
    limit = _limit_at(plan, 0, None)
    if limit and np.abs(kvar).max(initial=0) > _ACTIVE_KW:
        largest = int(np.abs(kvar).argmax())
        verb = "absorbs" if kvar[largest] > 0 else "supplies"
        return f'"{plan.reactive_kvar.columns[largest]}" {verb} {_number(kvar[largest])} kvar to {_aim(limit, 0)}.'
    return _waiting(problem, plan, changes)


def _action(problem: Problem, name: str, power: float, change: float) -> str:
    site = problem.site
    if any(battery.name == name for battery in site.batteries):
        return f'"{name}" {"charges" if power > 0 else "discharges"} at {_number(power)} kW'
    if any(pv.name == name for pv in site.pv):
        return f'"{name}" is curtailed by {_number(change)} kW'
    if any(generator.name == name for generator in site.generators):
        return f'"{name}" runs at {_number(power)} kW'
    return f'"{name}" draws {_number(change)} kW {"more" if change > 0 else "less"} than it would'


def _why(problem: Problem, plan: Plan, name: str, changes: np.ndarray) -> str:
    takes_more = bool(changes[0] > 0)
    if recovering := _recovering(problem, name, takes_more):
        return recovering
    if limit := _limit_at(plan, 0, takes_more):
        return f"to {_aim(limit, 0)}"
    if owed := _owed_run(problem, name):
        return owed
    price = (plan.prices.import_per_kwh if plan.grid_kw[0] > -_ACTIVE_KW else plan.prices.export_per_kwh)[0]
    now = f"{price:.4g} {problem.site.currency}/kWh"
    reverses = np.flatnonzero(changes * changes[0] < -(_ACTIVE_KW**2))
    for step in map(int, reverses):
        if limit := _limit_at(plan, step, not takes_more):
            return f"in order to {_aim(limit, step)} at {_clock(problem, step)}"
    if takes_more and plan.idle_grid_kw[0] < -_ACTIVE_KW:
        earned = f"{plan.prices.export_per_kwh[0]:.4g} {problem.site.currency}/kWh"
        return f"because the site has power to spare, and exports earn only {earned}"
    carbon = ", with its carbon," if problem.site.control.carbon_price_per_kg else ""
    later = plan.prices.import_per_kwh[reverses]
    if later.size and (later.max() > price if takes_more else later.min() < price):
        step = int(reverses[later.argmax() if takes_more else later.argmin()])
        then = f"{plan.prices.import_per_kwh[step]:.4g} at {_clock(problem, step)}"
        return f"because the price{carbon} is {'low' if takes_more else 'high'}: {now} against {then}"
    if takes_more and any(limit.kind == "demand_risk" for limit in plan.limits):
        return f"to {_AIMS['demand_risk']}"
    if price != (mean := plan.prices.import_per_kwh.mean()) and (price < mean) == takes_more:
        return f"because the price{carbon} is {'low' if takes_more else 'high'}: {now} against a mean of {mean:.4g}"
    return f"because it pays at the price{carbon} of {now}"


def _recovering(problem: Problem, name: str, charges: bool) -> str | None:
    for battery in problem.site.batteries:
        if battery.name == name:
            energy = problem.states.energy_kwh.get(name, battery.initial_soc * battery.capacity_kwh)
            floor, ceiling = energy_range_kwh(battery)
            if charges and energy < floor - 1e-3:
                return f"to get back to its least charge of {floor / battery.capacity_kwh:.0%}"
            if not charges and energy > ceiling + 1e-3:
                return f"to get back to its greatest charge of {battery.max_soc:.0%}"
    return None


def _owed_run(problem: Problem, name: str) -> str | None:
    has_run = problem.states.running.get(name)
    for generator in problem.site.generators:
        if generator.name == name and has_run and has_run.total_seconds() < 60 * generator.min_run_minutes:
            return f"to finish its least run of {generator.min_run_minutes:g} minutes"
    return None


def _limit_at(plan: Plan, step: int, takes_more: bool | None) -> BindingLimit | None:
    """The first binding limit that calls for more load, for less, or with None for either."""
    for kind in _AIMS:
        if takes_more is None or kind in _CALL_EITHER_WAY or (kind in _CALL_FOR_LOAD) == takes_more:
            binding = [limit for limit in plan.limits if limit.kind == kind and limit.price[step] > 0]
            # A full line or transformer that only slows charging is not the reason for it.
            if binding and not (kind == "loading" and takes_more and plan.grid_kw[step] > 0):
                return max(binding, key=lambda limit: limit.price[step])
    return None


def _waiting(problem: Problem, plan: Plan, changes: np.ndarray) -> str:
    acting = np.flatnonzero(np.abs(changes).max(axis=1) > _ACTIVE_KW)
    if not acting.size:
        return "Nothing acts, because no price or limit in the horizon makes it worthwhile."
    step = int(acting[0])
    takes_more = bool(changes[step, np.abs(changes[step]).argmax()] > 0)
    limit = _limit_at(plan, step, takes_more)
    price = f"{plan.prices.import_per_kwh[step]:.4g} {problem.site.currency}/kWh"
    aim = _aim(limit, step) if limit else f"{'buy' if takes_more else 'save'} energy at {price}"
    return f"Nothing acts until {_clock(problem, step)}, when it is time to {aim}."


def _on_island(problem: Problem, plan: Plan) -> str:
    if not plan.shed:
        return "The grid is out, and the island serves every load."
    tiers = sorted({load.tier for load in problem.site.loads if load.name in plan.shed})
    shed = f'"{plan.shed[0]}" is' if len(plan.shed) == 1 else f"{len(plan.shed)} loads are"
    which = f"tier {' and '.join(map(str, tiers))}"
    if not any(source.grid_forming for source in (*problem.site.batteries, *problem.site.generators)):
        return f"The grid is out, and {shed} shed because no source can form a grid."
    return (
        f"The grid is out, and {shed} shed ({which}) to save power and energy for the loads that matter more."
    )


def _aim(limit: BindingLimit, step: int) -> str:
    return _AIMS[limit.kind].format(element=limit.element, bound=limit.bound[step])


def _clock(problem: Problem, step: int) -> str:
    time = (problem.start + int(step) * problem.step).astimezone(zone(problem.site.timezone))
    return f"{time:%H:%M}" if step * problem.hours < 24 else f"{time:%a %H:%M}"


def _number(power: float) -> str:
    return f"{abs(power):,.0f}" if abs(power) >= 10 else f"{abs(power):.2g}"
