"""The one cost formula, for plans and for what really happened."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...market.tariff.bill import added_charges
from ...schemas.plans import Cost
from .linear import Floats
from .plan import Plan
from .problem import CARBON, Problem


def cost_of(problem: Problem, grid_kw: Floats, power_kw: Mapping[str, Floats], banked_kwh: float) -> Cost:
    """The cost over the problem's steps, given the grid's power and each steered device's."""
    site, hours = problem.site, problem.hours
    energy, demand = added_charges(
        site.tariff,
        pd.Series(grid_kw, problem.index),
        problem.calendar,
        problem.step,
        dynamic=problem.series,
        past_kw=problem.past_grid_kw,
    )
    bought, sold = np.maximum(grid_kw, 0) * hours, np.maximum(-grid_kw, 0) * hours
    energy += float(bought @ (problem.prices.import_per_kwh - problem.tariff_prices.import_per_kwh))
    energy -= float(sold @ (problem.prices.export_per_kwh - problem.tariff_prices.export_per_kwh))
    given = {name: np.maximum(-power, 0) * hours for name, power in power_kw.items()}
    wear = sum(b.wear_per_kwh * float(given[b.name].sum()) for b in site.batteries if b.name in given)
    fuel, emitted = 0.0, 0.0
    for generator in (g for g in site.generators if g.name in given):
        output_kwh = given[generator.name]
        running = np.concatenate(([generator.name in problem.states.running], output_kwh > 1e-6))
        starts = int((running[1:] & ~running[:-1]).sum())
        fuel += generator.cost_per_kwh * float(output_kwh.sum()) + generator.start_cost * starts
        emitted += generator.carbon_kg_per_kwh * float(output_kwh.sum())
    stored = banked_kwh * float(problem.prices.import_per_kwh.mean())
    intensity = problem.known(CARBON)
    carbon_kg = None if intensity is None else float(bought @ intensity) + emitted
    return Cost(energy + demand + wear + fuel - stored, energy, demand, wear, fuel, stored, carbon_kg)


def plan_costs(problem: Problem, plan: Plan) -> tuple[Cost, Cost]:
    """The cost of the plan, and of the same horizon with no control."""
    power_kw = {str(name): plan.power_kw[name].to_numpy(float) for name in plan.power_kw}
    return cost_of(problem, plan.grid_kw, power_kw, plan.banked_kwh), cost_of(
        problem, plan.idle_grid_kw, {}, 0
    )
