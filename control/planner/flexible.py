"""Loads that can wait: vehicles, jobs that must run once a day, and the heating or cooling of zones."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from math import ceil, floor
from typing import TypeVar

import numpy as np
import pandas as pd

from ...market.tariff.calendar import LocalTimes, weekday_numbers
from ...model.devices.thermal import LinearZone, heat_per_kw
from ...schemas.assets import EVCharger
from ...schemas.control import ChargingNeed, Comfort, ShiftableLoad
from ...schemas.series import series_name
from ...schemas.tariff import Days
from ...schemas.thermal import Zone
from ...schemas.time import DAY, MINUTE
from .draft import Draft, Priority, Steered
from .linear import Floats, Linear
from .problem import IRRADIANCE, OUTDOOR, Problem

Stay = tuple[float, float]
"""A start and an end, in steps from the start of the plan."""
Need = TypeVar("Need", ChargingNeed, ShiftableLoad)


def add_charger(draft: Draft, charger: EVCharger, needs: Sequence[ChargingNeed]) -> Steered:
    """A charger that meets each need by its deadline. With no control, a vehicle charges as it arrives."""
    problem, program = draft.problem, draft.program
    steps, hours = np.arange(problem.steps), problem.hours
    device = Steered(charger.name, Linear.of(np.zeros(problem.steps)), np.zeros(problem.steps))
    stays = [(stay, need) for need in needs for stay in _stays(problem, need.days, need.arrive, need.depart)]
    for (first, last), need, drawn_kwh in _share_recent(problem, charger.name, stays):
        owed = max(need.energy_kwh - drawn_kwh, 0)
        most = charger.rated_kw * np.clip(np.minimum(last, steps + 1) - np.maximum(first, steps), 0, 1)
        power = program.variables(problem.steps, 0, most)
        delivered = power.sum() * hours
        later = charger.rated_kw * hours * max(last - problem.steps, 0)
        deadline = min(ceil(last), problem.steps) - 1
        lacking = draft.allow_shortfall("charging", charger.name, deadline, _service_penalty(draft))
        program.require(delivered + lacking, owed - later, owed)
        program.minimise(power * (draft.tie_break * steps / problem.steps))
        free = np.minimum(most, charger.rated_kw - device.idle_kw)
        idle = np.diff(np.minimum(np.cumsum(free), owed / hours), prepend=0)
        device.power_kw, device.idle_kw = device.power_kw + power, device.idle_kw + idle
        device.banked_kwh = device.banked_kwh + delivered - idle.sum() * hours
    if len(stays) > 1:
        program.require(device.power_kw, upper=charger.rated_kw)
    return device


def add_shiftable(draft: Draft, job: ShiftableLoad) -> Steered:
    """A load that runs for whole steps within its hours. With no control, it starts as early as it may."""
    problem, program = draft.problem, draft.program
    steps, step_kwh = np.arange(problem.steps), job.power_kw * problem.hours
    length = ceil(job.run_minutes * MINUTE / problem.step - 1e-9)
    device = Steered(job.load, Linear.of(np.zeros(problem.steps)), np.zeros(problem.steps))
    stays = [(stay, job) for stay in _stays(problem, job.days, job.earliest, job.latest)]
    for (opens, closes), _, drawn_kwh in _share_recent(problem, job.load, stays):
        first, last, done = max(ceil(opens), 0), floor(closes), round(drawn_kwh / step_kwh)
        if (owed := length - done) <= 0:
            continue
        fits, later = min(owed, max(last - first, 0)), max(last - problem.steps, 0)
        idle = (steps >= first) & (steps < first + fits)
        if job.interruptible:
            on = program.variables(problem.steps, 0, (steps >= first) & (steps < last), integer=True)
        else:
            latest_start = first if done else last - fits
            starts = program.variables(
                problem.steps, 0, (steps >= first) & (steps <= latest_start), integer=True
            )
            program.require(starts.sum(), upper=1)
            on = starts.trailing_sum(fits)
            later = 0 if done and fits <= problem.steps else later
        deadline = max(min(last, problem.steps) - 1, 0)
        lacking = draft.allow_shortfall("shiftable", job.load, deadline, _service_penalty(draft))
        program.require(on.sum() * step_kwh + lacking, (owed - later) * step_kwh, owed * step_kwh)
        program.minimise(on * (job.power_kw * draft.tie_break * steps / problem.steps))
        device.power_kw, device.idle_kw = (
            device.power_kw + on * job.power_kw,
            device.idle_kw + idle * job.power_kw,
        )
        device.banked_kwh = device.banked_kwh + (on - idle).sum() * step_kwh
    return device


def add_zone(draft: Draft, zone: Zone, comfort: Comfort) -> Steered | None:
    """A zone held within its comfort bands.

    With no control it draws what its own meter is forecast to; without one, what a thermostat would.
    """
    problem, program = draft.problem, draft.program
    start, outdoor, sun = (
        problem.states.zone_c.get(zone.name),
        problem.known(OUTDOOR),
        problem.known(IRRADIANCE),
    )
    if start is None or outdoor is None or zone.model is None:
        lacking = "its temperature" if start is None else "the outdoor temperature"
        draft.notes.append(f'Zone "{zone.name}" is not steered: {lacking} is not known.')
        return None
    physics = LinearZone.of(zone, problem.step, outdoor, 0 if sun is None else sun)
    lowest, highest = _comfort_range(problem, comfort)
    power = program.variables(problem.steps, 0, zone.rated_kw)
    air, mass = (program.variables(problem.steps, -np.inf) for _ in range(2))
    for row, node in enumerate((air, mass)):
        carried = (
            air.previous(start[0]) * physics.state[row, 0] + mass.previous(start[1]) * physics.state[row, 1]
        )
        program.require(node - carried - power * physics.per_kw[row] - physics.drive[:, row], 0, 0)
    penalty = draft.penalty(Priority.SERVICE) / abs(physics.per_kw[0])
    outside = draft.allow_shortfall("comfort", zone.name, np.arange(problem.steps), penalty)
    program.require(air + outside, lower=lowest)
    program.require(air - outside, upper=highest)
    if (idle := problem.known(series_name(zone.name, "power_kw"))) is None:
        idle = _thermostat_kw(zone, physics, start, lowest if zone.service == "heating" else highest)
    return Steered(zone.name, power, idle, part_of=zone.load, temperature_c=air)


def _comfort_range(problem: Problem, comfort: Comfort) -> tuple[Floats, Floats]:
    """The band at the end of each step, which must suit both that step and the next."""
    times = LocalTimes(
        pd.date_range(problem.start, periods=problem.steps + 1, freq=problem.step), problem.calendar
    )
    lowest, highest = np.full(problem.steps + 1, -np.inf), np.full(problem.steps + 1, np.inf)
    for band in reversed(comfort.bands):
        applies = times.within(band.hours)
        lowest[applies], highest[applies] = band.min_c, band.max_c
    return np.maximum(lowest[:-1], lowest[1:]), np.minimum(highest[:-1], highest[1:])


def _thermostat_kw(zone: Zone, physics: LinearZone, start: tuple[float, float], target_c: Floats) -> Floats:
    nodes, power = np.array(start), np.zeros(len(target_c))
    for step, target in enumerate(target_c):
        free = physics.state @ nodes + physics.drive[step]
        if (target - free[0]) * heat_per_kw(zone) > 0:
            power[step] = min((target - free[0]) / physics.per_kw[0], zone.rated_kw)
        nodes = free + physics.per_kw * power[step]
    return power


def _service_penalty(draft: Draft) -> float:
    """Per kWh. On an island these loads give way to every tier."""
    return (
        2 * draft.price_scale
        if draft.problem.islanded
        else draft.penalty(Priority.SERVICE) / draft.problem.hours
    )


def _stays(problem: Problem, days: Days, opens: str, closes: str) -> Iterator[Stay]:
    """Each daily stay that overlaps the horizon."""
    calendar, end = problem.calendar, problem.start + problem.steps * problem.step

    def position(moment: datetime) -> float:
        return (moment - problem.start) / problem.step

    day = calendar.day_of(problem.start) - DAY
    while (first := calendar.moment(day, opens)) < end:
        last = calendar.moment(day if closes > opens else day + DAY, closes)
        if last > problem.start and calendar.weekday(day) in weekday_numbers(days):
            yield position(first), position(last)
        day += DAY


def _share_recent(
    problem: Problem, name: str, stays: list[tuple[Stay, Need]]
) -> Iterator[tuple[Stay, Need, float]]:
    """Each stay with the energy that it has had so far. The earliest deadline is taken to have been served first."""
    recent = problem.states.recent_kw.get(name)
    if recent is None or recent.empty:
        position, energy = np.empty(0), np.empty(0)
    else:
        position = np.asarray((pd.DatetimeIndex(recent.index) - problem.start) / problem.step)
        energy = np.nan_to_num(recent.to_numpy(float)).clip(0) * problem.hours
    for stay, need in sorted(stays, key=lambda each: each[0][1]):
        during = np.where((position + 1 > stay[0]) & (position < 0), energy, 0)
        wanted = need.energy_kwh if isinstance(need, ChargingNeed) else np.inf
        taken = np.diff(np.minimum(np.cumsum(during), wanted), prepend=0)
        energy = energy - taken
        yield stay, need, float(taken.sum())
