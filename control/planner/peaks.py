"""Guards the billing period's demand peak against what the forecast does not know."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...market.tariff.usage import Usage
from ...model.devices.battery import energy_range_kwh
from ...schemas.assets import Battery
from ...schemas.time import DAY
from .billing import Peak
from .connection import add_demand_charge
from .draft import Draft
from .linear import Linear
from .problem import Problem
from .storage import start_and_range_kwh, storage

HIGH_PATHS = ((0.0, 1.0, 0.1), (1.0, 1.0, 0.1))
"""Paths of load above the median: its excess in the first step and in the later ones, as multiples of the way
to the 90 % quantile, and the path's weight."""
RECENT_WEEKS = 4
RECENT = 7 * RECENT_WEEKS * DAY
DOUBTS = 1
"""Beside each recent week, this many chances that no higher peak comes at all."""


@dataclass(frozen=True)
class Path:
    """The billed demands on one path of the load."""

    first_error_kw: float
    """How far the load lies above its median in the first step."""
    billed_kw: list[tuple[Peak, Linear]]


def add_peaks(draft: Draft, peaks: list[Peak], import_kw: Linear, grid_kw: Linear) -> list[Path]:
    """Adds the expected demand charges. Returns the median path, then those that leave it in the first step.

    On each high path the batteries follow a schedule of their own, once the meter has shown that the load is
    high. Until then they follow the plan, which therefore keeps in hand what a high load would need.
    """
    problem = draft.problem
    upside_kw = (
        np.maximum(0 if problem.upside_kw is None else problem.upside_kw, 0)
        * problem.site.control.peak_caution
    )
    high_paths = HIGH_PATHS if peaks and upside_kw.any() and _batteries(problem) else ()
    weight = 1 - sum(path[2] for path in high_paths)
    paths = [Path(0, [(peak, add_demand_charge(draft, peak, import_kw, weight)) for peak in peaks])]
    for first, later, weight in high_paths:
        error_kw = upside_kw * np.where(np.arange(problem.steps), later, first)
        at_once = problem.follows_meter and error_kw[0] > 0
        high_kw = grid_kw + error_kw + _recourse_kw(draft, at_once=at_once)
        billed = [(peak, add_demand_charge(draft, peak, high_kw, weight, on_median=False)) for peak in peaks]
        if at_once:
            paths.append(Path(float(error_kw[0]), billed))
    return paths


def _recourse_kw(draft: Draft, *, at_once: bool) -> Linear:
    """How the batteries' power may depart from the plan: from the second step, or `at_once`."""
    problem, planned = draft.problem, {device.name: device.power_kw for device in draft.devices}
    total = Linear.of(0)
    for battery in _batteries(problem):
        own = storage(
            draft.program, battery, problem.step, problem.steps, *start_and_range_kwh(draft, battery)
        )
        change = own.power_kw - planned[battery.name]
        if not at_once:
            draft.program.require(change[:1], 0, 0)
        total = total + change
    return total


def with_later_peaks(problem: Problem, peaks: list[Peak]) -> list[Peak]:
    """The peaks, each with what the batteries could have held it to in each recent week.

    Only the weekdays that the billing period has left after the horizon count.
    """
    recent = problem.recent_net_kw
    if problem.final or not peaks or recent is None or not recent.count():
        return peaks
    recent = recent[recent.index >= problem.start - RECENT]
    if not recent.count():
        return peaks
    usage = Usage(problem.site.tariff, problem.calendar, pd.Series(recent), problem.step)
    first_unplanned = problem.calendar.day_of(problem.start + problem.steps * problem.step) + DAY
    days_ago = (np.datetime64(first_unplanned) - usage.times.day).astype(int)
    today = (first_unplanned - problem.calendar.day_of(problem.start)).days
    result = []
    for peak in peaks:
        days_left = (peak.period.end - first_unplanned).days
        counted = usage.times.within(peak.charge.hours, any_month=True) & (-days_ago % 7 < days_left)
        weekly = np.zeros(RECENT_WEEKS + DOUBTS)
        for ago in np.unique(days_ago[counted]):
            week = min(max(ago - today - 1, 0) // 7, RECENT_WEEKS - 1)
            weekly[week] = max(
                weekly[week], _holdable_kw(problem, usage.import_kw[counted & (days_ago == ago)])
            )
        result.append(replace(peak, later_kw=weekly.tolist()))
    return result


def _holdable_kw(problem: Problem, day_kw: np.ndarray) -> float:
    """The lowest level to which one full discharge could cut a day's load."""
    batteries = _batteries(problem)
    generators = [g for g in problem.site.generators if g.dispatchable and problem.steers(g.name)]
    usable_kwh = sum(
        (top - low) * b.discharge_efficiency for b in batteries for low, top in [energy_range_kwh(b)]
    )
    falling = np.sort(day_kw)[::-1]
    by_energy = (np.cumsum(falling) - usable_kwh / problem.hours) / np.arange(1, len(falling) + 1)
    level = max(by_energy.max(), falling[0] - sum(battery.rated_kw for battery in batteries))
    return float(level) - sum(generator.rated_kw for generator in generators)


def _batteries(problem: Problem) -> list[Battery]:
    return [battery for battery in problem.site.batteries if problem.steers(battery.name)]
