"""Batteries."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from numpy.typing import ArrayLike

from ...model.devices.battery import energy_gain_kwh, energy_range_kwh
from ...schemas.assets import Battery
from .draft import Draft, Priority, Steered
from .linear import Linear
from .program import Program


@dataclass(frozen=True)
class Storage:
    """A battery's variables in each step."""

    charge_kw: Linear
    discharge_kw: Linear
    energy_kwh: Linear
    """At the end of the step."""

    @property
    def power_kw(self) -> Linear:
        """Positive charges."""
        return self.charge_kw - self.discharge_kw


def storage(
    program: Program,
    battery: Battery,
    step: timedelta,
    steps: int,
    start_kwh: Linear | float,
    range_kwh: tuple[ArrayLike, ArrayLike],
) -> Storage:
    """The battery's physics alone, with no cost, for any programme.

    To size it, pass the largest battery and a variable `start_kwh`, and hold the result under the sizes.
    Call `program.exclude` on its two powers wherever wasting energy could pay.
    """
    charge, discharge = (program.variables(steps, 0, battery.rated_kw) for _ in range(2))
    energy = program.variables(steps, *range_kwh)
    program.require(
        energy - energy.previous(start_kwh) - energy_gain_kwh(battery, charge, discharge, step), 0, 0
    )
    return Storage(charge, discharge, energy)


def start_and_range_kwh(draft: Draft, battery: Battery) -> tuple[float, tuple[float, float]]:
    """The measured energy, and the range widened to hold it: outside its range a battery only recovers."""
    problem = draft.problem
    start = problem.states.energy_kwh.get(battery.name, battery.initial_soc * battery.capacity_kwh)
    floor, ceiling = energy_range_kwh(battery, hold_reserve=not problem.islanded)
    return start, (min(floor, start), max(ceiling, start))


def add_battery(draft: Draft, battery: Battery) -> Steered:
    """A battery with its wear, its reserve and the value of what it holds at the end."""
    problem, program = draft.problem, draft.program
    start, allowed = start_and_range_kwh(draft, battery)
    unit = storage(program, battery, problem.step, problem.steps, start, allowed)
    program.exclude(unit.charge_kw, unit.discharge_kw, likely=draft.import_cost_per_kwh < 0)
    program.minimise(unit.discharge_kw * (battery.wear_per_kwh * problem.hours + draft.tie_break))
    program.minimise(unit.charge_kw * draft.tie_break)
    _recover(draft, battery, unit, start)
    device = Steered(battery.name, unit.power_kw, np.zeros(problem.steps), energy_kwh=unit.energy_kwh)
    end = unit.energy_kwh[-1:]
    if (target := problem.end_energy_kwh.get(battery.name)) is None:
        device.banked_kwh = end - start
    else:
        penalty = draft.penalty(Priority.SERVICE) / problem.hours
        program.require(
            end + draft.allow_shortfall("end_energy", battery.name, problem.steps - 1, penalty), target
        )
    return device


def _recover(draft: Draft, battery: Battery, unit: Storage, start: float) -> None:
    """Brings it back into its range at once, whatever the price, but not at the cost of a new demand peak."""
    problem = draft.problem
    floor, ceiling = energy_range_kwh(battery, hold_reserve=not problem.islanded)
    steps, penalty = np.arange(problem.steps), 3 * draft.price_scale
    if start < floor - 1e-6:
        lacking = draft.allow_shortfall("reserve", battery.name, steps, penalty)
        draft.program.require(unit.energy_kwh + lacking, lower=floor)
    elif start > ceiling + 1e-6:
        excess = draft.allow_shortfall("max_charge", battery.name, steps, penalty)
        draft.program.require(unit.energy_kwh - excess, upper=ceiling)
