"""The planner run step by step over a period that has happened, against simulated devices."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from ...model.devices.battery import energy_after, feasible_power_kw
from ...model.devices.thermal import LinearZone
from ...model.forecast.site_forecast import SiteForecast
from ...schemas.errors import JobError
from ...schemas.plans import Cost
from ...schemas.time import DAY, iso
from .cost import cost_of, plan_costs
from .following import follow_meter
from .linear import Floats
from .outlook import outlook_problem
from .peaks import RECENT
from .plan import Plan
from .planner import make_plan
from .problem import IRRADIANCE, OUTDOOR, DeviceStates, Problem
from .realised import Idle, grid_power_kw, waiting_loads

_PERFECT_DEADLINE_S = 1800


@dataclass(frozen=True)
class Run:
    """How a period went under one way of control."""

    cost: Cost
    grid_kw: Floats
    power_kw: dict[str, Floats]
    """Of each steered device."""
    notes: list[str] = field(default_factory=list)


class Simulation:
    """The steered devices, following setpoints through `actual`: the period as it really was."""

    def __init__(self, actual: Problem) -> None:
        self.actual, self.idle = actual, Idle.of(actual)
        self.step = 0
        self.power_kw = {name: values.copy() for name, values in self.idle.devices_kw.items()}
        self.grid_kw = np.full(actual.steps, np.nan)
        self._batteries = {b.name: b for b in actual.site.batteries if b.name in self.power_kw}
        self._first_kwh = {
            name: actual.states.energy_kwh.get(name, battery.initial_soc * battery.capacity_kwh)
            for name, battery in self._batteries.items()
        }
        self.energy_kwh = dict(self._first_kwh)
        self._running, self._zone_c = dict(actual.states.running), dict(actual.states.zone_c)
        self._zones = {zone.name: zone for zone in actual.site.zones if zone.name in self.power_kw}
        self._weather = actual.known(OUTDOOR), actual.known(IRRADIANCE)

    def states(self) -> DeviceStates:
        """The devices now."""
        since = slice(max(self.step - 2 * DAY // self.actual.step, 0), self.step)
        names = [name for name in waiting_loads(self.actual.site) if name in self.power_kw]
        recent = {name: pd.Series(self.power_kw[name][since], self.actual.index[since]) for name in names}
        last_kw = {name: float(values[self.step - 1]) for name, values in self.power_kw.items() if self.step}
        return DeviceStates(
            dict(self.energy_kwh), dict(self._running), recent, dict(self._zone_c), last_kw=last_kw
        )

    def feasible(self, power_kw: dict[str, float]) -> dict[str, float]:
        """Every device's power, with the batteries' cut to what they can hold. One left out is idle."""
        power_kw = {
            name: float(values[self.step]) for name, values in self.idle.devices_kw.items()
        } | power_kw
        return power_kw | {
            name: feasible_power_kw(battery, self.energy_kwh[name], power_kw[name], self.actual.step)
            for name, battery in self._batteries.items()
        }

    def meter_kw(self, power_kw: dict[str, float], kvar: dict[str, float]) -> float:
        """What the grid meter reads in this step with the devices at `power_kw`."""
        now = slice(self.step, self.step + 1)
        injections = {name: values[now] for name, values in self.idle.injections_kw.items()}
        for name, power in power_kw.items():
            where = self._zones[name].load or name if name in self._zones else name
            injections[where] = injections[where] + power - self.idle.devices_kw[name][now]
        reactive = {name: np.array([kvar.get(name, 0.0)]) for name in self.idle.reactive_kvar}
        return float(grid_power_kw(self.actual.site, injections, reactive, self.actual.closed)[0])

    def advance(self, power_kw: dict[str, float], grid_kw: float) -> None:
        """Holds `power_kw` for one step."""
        site, step, now = self.actual.site, self.actual.step, self.step
        for name, power in power_kw.items():
            self.power_kw[name][now] = power
        for name, battery in self._batteries.items():
            self.energy_kwh[name] = energy_after(battery, self.energy_kwh[name], power_kw[name], step)
        running = [g.name for g in site.generators if power_kw.get(g.name, 0) < 0]
        self._running = {name: self._running.get(name, timedelta()) + step for name in running}
        for name, zone in self._zones.items():
            outdoor, sun = (0.0 if values is None else values[now] for values in self._weather)
            air, mass = LinearZone.of(zone, step, outdoor, sun).simulate(self._zone_c[name], power_kw[name])[
                0
            ]
            self._zone_c[name] = float(air), float(mass)
        self.grid_kw[now] = grid_kw
        self.step += 1

    def result(self, notes: list[str]) -> Run:
        """The cost of the whole period."""
        stored = sum(self.energy_kwh.values()) - sum(self._first_kwh.values())
        banked = stored + self.idle.delivered_early_kwh(self.actual, self.power_kw)
        return Run(
            cost_of(self.actual, self.grid_kw, self.power_kw, banked), self.grid_kw, self.power_kw, notes
        )


def run_planner(
    actual: Problem,
    forecasts: Iterable[SiteForecast],
    *,
    follow: bool = True,
    progress: Callable[[float], None] = lambda _: None,
) -> Run:
    """Plans at each step from that step's forecast, and carries out the plan's first step.

    With `follow`, the batteries also answer the grid meter within each step.
    """
    simulation = Simulation(actual)
    site, counts, firsts = actual.site, Counter[str](), dict[str, str]()
    net_kw = pd.concat(
        [each for each in (actual.recent_net_kw, actual.expected_kw.sum(axis=1)) if each is not None]
    )
    for step, forecast in zip(range(actual.steps), forecasts, strict=True):
        known = len(net_kw) - actual.steps + step
        problem = outlook_problem(
            site,
            forecast,
            forecast.steps,
            states=simulation.states(),
            past_grid_kw=pd.Series(simulation.grid_kw[:step], actual.index[:step]),
            recent_net_kw=net_kw.iloc[max(known - RECENT // actual.step, 0) : known],
            closed=actual.closed,
            follows_meter=follow,
            signals=actual.signals,
        )
        try:
            plan = make_plan(problem)
        except JobError as error:
            plan, notes = None, {str(error): f"{error} The devices were left idle."}
        else:
            notes = {note: note for note in plan.notes} | {
                v.kind + v.element: v.message for v in plan.violations
            }
        _carry_out(simulation, problem, plan, follow)
        counts.update(notes.keys())
        firsts = {key: f"first at {iso(problem.start)}: {note}" for key, note in notes.items()} | firsts
        progress((step + 1) / actual.steps)
    return simulation.result([f"In {count} of the plans, {firsts[key]}" for key, count in counts.items()])


def _carry_out(simulation: Simulation, problem: Problem, plan: Plan | None, follow: bool) -> None:
    power_kw, kvar = {}, {}
    if plan is not None:
        power_kw, idle_kw, kvar = (
            dict(zip(frame.columns, frame.to_numpy()[0].tolist(), strict=True))
            for frame in (plan.power_kw, plan.idle_kw, plan.reactive_kvar)
        )
        for name in (pv.name for pv in problem.site.pv if pv.name in power_kw):
            available = float(simulation.idle.devices_kw[name][simulation.step])
            curtailed = power_kw[name] > idle_kw[name] + 1e-6
            power_kw[name] = max(power_kw[name], available) if curtailed else available
    power_kw = simulation.feasible({name: kw for name, kw in power_kw.items() if name in simulation.power_kw})
    grid_kw = simulation.meter_kw(power_kw, kvar)
    for _ in range(2 if follow and plan is not None else 0):  # the second pass makes up for the losses
        assert plan is not None
        corrected = power_kw | follow_meter(problem, plan, simulation.energy_kwh, power_kw, grid_kw)
        if corrected == power_kw:
            break
        power_kw, grid_kw = corrected, simulation.meter_kw(corrected, kvar)
    simulation.advance(power_kw, grid_kw)


def run_idle(actual: Problem) -> Run:
    """The period with no control."""
    idle = Idle.of(actual)
    grid_kw = grid_power_kw(actual.site, idle.injections_kw, idle.reactive_kvar, actual.closed)
    return Run(cost_of(actual, grid_kw, {}, 0), grid_kw, idle.devices_kw)


def run_perfect(actual: Problem) -> Run:
    """The period as one plan, with full foresight."""
    whole = replace(actual, final=True)
    plan = make_plan(whole, deadline_s=_PERFECT_DEADLINE_S, gap=1e-5)
    power_kw = {str(name): plan.power_kw[name].to_numpy(float) for name in plan.power_kw}
    notes = [f"With full foresight: {note}" for note in (*plan.notes, *(v.message for v in plan.violations))]
    return Run(plan_costs(whole, plan)[0], plan.grid_kw, power_kw, notes)


def run_fixed_rule(actual: Problem) -> Run:
    """The batteries on a timer: fill in the hours of the day that are cheapest on average, empty in the dearest.

    The hours are chosen for each month with hindsight, and spread to the battery's size. Discharge stops short
    of exporting, and a battery whose day would not pay rests.
    """
    simulation = Simulation(actual)
    local = actual.index.tz_convert(actual.site.timezone)
    month, minute = np.asarray(local.year * 12 + local.month), np.asarray(local.hour * 60 + local.minute)
    typical = pd.Series(actual.prices.import_per_kwh).groupby([month, minute]).transform("mean").to_numpy()
    timers = {name: np.zeros(actual.steps) for name in simulation.energy_kwh}
    for battery in (each for each in actual.site.batteries if each.name in timers):
        usable_kwh = battery.capacity_kwh * (battery.max_soc - max(battery.min_soc, battery.reserve_soc))
        count = int(np.ceil(usable_kwh / battery.rated_kw / actual.hours))
        for each in np.unique(month):
            prices = np.sort(typical[month == each][np.unique(minute[month == each], return_index=True)[1]])
            low, high = prices[min(count, len(prices)) - 1], prices[-min(count, len(prices))]
            if high - battery.wear_per_kwh > low / (battery.charge_efficiency * battery.discharge_efficiency):
                for chosen, sign, slots in (
                    (typical <= low, 1, prices <= low),
                    (typical >= high, -1, prices >= high),
                ):
                    kwh = usable_kwh / battery.charge_efficiency if sign > 0 else usable_kwh
                    timers[battery.name][chosen & (month == each)] = sign * kwh / (slots.sum() * actual.hours)
    idle_grid_kw = run_idle(actual).grid_kw
    for step in range(actual.steps):
        most = max(idle_grid_kw[step], 0) / max(len(timers), 1)
        power_kw = simulation.feasible(
            {name: max(float(timer[step]), -most) for name, timer in timers.items()}
        )
        simulation.advance(power_kw, simulation.meter_kw(power_kw, {}))
    return simulation.result([])
