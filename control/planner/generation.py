"""PV that can be curtailed, generators, and the reactive power of inverters."""

from datetime import timedelta
from math import ceil

import numpy as np

from ...schemas.assets import PV, Generator
from ...schemas.site import Site
from .draft import Draft, Steered

_SIDES = 16
"""Of the polygon inside an inverter's circle of apparent power. It gives up 2 % at most."""


def add_pv(draft: Draft, pv: PV) -> Steered:
    """An array that gives what the sun allows, or less if it is curtailable."""
    expected = draft.problem.expected(pv.name)
    available = np.maximum(-expected, 0) if pv.curtailable else 0
    curtailed = draft.program.variables(draft.problem.steps, 0, available)
    draft.program.minimise(curtailed * (20 * draft.tie_break))
    return Steered(pv.name, curtailed + expected, expected)


def add_generator(draft: Draft, generator: Generator) -> Steered:
    """A generator with its fuel, carbon, least output, cost of starting and least run time."""
    problem, program = draft.problem, draft.program
    output = program.variables(problem.steps, 0, generator.rated_kw)
    carbon = generator.carbon_kg_per_kwh * problem.site.control.carbon_price_per_kg
    program.minimise(output * ((generator.cost_per_kwh + carbon) * problem.hours + draft.tie_break))
    holds_island = problem.islanded and generator is _island_generator(problem.site)
    if holds_island or generator.min_kw or generator.start_cost or generator.min_run_minutes:
        min_run = timedelta(minutes=generator.min_run_minutes)
        has_run = problem.states.running.get(generator.name)
        owed = 0 if has_run is None else ceil((min_run - has_run) / problem.step)
        on = program.variables(
            problem.steps, (np.arange(problem.steps) < owed) | holds_island, 1, integer=True
        )
        starts = program.variables(problem.steps, 0, 1)
        program.require(output - on * generator.rated_kw, upper=0)
        # Running must show in the setpoint, or the next plan would take it for stopped.
        program.require(output - on * max(generator.min_kw, 0.01 * generator.rated_kw), lower=0)
        program.require(starts - on + on.previous(float(has_run is not None)), lower=0)
        program.require(on - starts.trailing_sum(max(ceil(min_run / problem.step), 1)), lower=0)
        program.minimise(starts * generator.start_cost)
    return Steered(generator.name, -output, np.zeros(problem.steps))


def _island_generator(site: Site) -> Generator | None:
    """The generator that must run on an island, because no battery can form its grid."""
    if any(battery.grid_forming for battery in site.batteries):
        return None
    return max((g for g in site.generators if g.grid_forming), key=lambda g: g.rated_kw, default=None)


def add_reactive_power(draft: Draft, device: Steered, rated_kva: float) -> None:
    """Lets an inverter give or take reactive power within its rating, where a limit calls for it."""
    program, steps = draft.program, draft.problem.steps
    absorbed, supplied = (program.variables(steps, 0, rated_kva) for _ in range(2))
    program.minimise((absorbed + supplied) * (50 * draft.tie_break))
    # An array that cannot be curtailed may be forecast a little above its inverter's rating.
    lowest, highest = program.bounds(device.power_kw)
    radius = np.maximum(rated_kva, np.maximum(lowest, -highest))
    for angle in (np.arange(_SIDES // 2) + 0.5) * 2 * np.pi / _SIDES:
        if (lowest < 0).any() if np.cos(angle) < 0 else (highest >= 0).any():
            side = device.power_kw * np.cos(angle) + (absorbed + supplied) * np.sin(angle)
            program.require(side, upper=radius * np.cos(np.pi / _SIDES))
    device.reactive_kvar = absorbed - supplied
