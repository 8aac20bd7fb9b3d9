"""Names each limit that a plan misses, at its worst."""

from collections import defaultdict
from collections.abc import Iterator
from math import acos, tan

import numpy as np

from ...schemas.plans import LimitKind, Violation
from ...schemas.time import zone
from .draft import Draft
from .linear import Floats
from .operating import KINDS, OperatingPoint
from .problem import Problem
from .program import Solution

_WORDING: dict[LimitKind, tuple[str, str]] = {
    "min_voltage": ("pu", 'The voltage at "{element}" is {amount:.4f} pu below its limit'),
    "max_voltage": ("pu", 'The voltage at "{element}" is {amount:.4f} pu above its limit'),
    "loading": ("%", '"{element}" is loaded {amount:.1f} % of its rating beyond its limit'),
    "import_limit": ("kW", "Import is {amount:,.1f} kW above its limit"),
    "export_limit": ("kW", "Export is {amount:,.1f} kW above its limit"),
    "power_factor": ("kvar", "Reactive power is {amount:,.1f} kvar more than the power factor limit allows"),
    "reserve": ("kWh", '"{element}" is {amount:,.1f} kWh below its least charge'),
    "max_charge": ("kWh", '"{element}" is {amount:,.1f} kWh above its greatest charge'),
    "end_energy": ("kWh", '"{element}" ends {amount:,.1f} kWh short of its target'),
    "charging": ("kWh", '"{element}" is {amount:,.1f} kWh short of what its vehicles need'),
    "shiftable": ("kWh", '"{element}" is {amount:,.1f} kWh short of finishing its run'),
    "comfort": ("K", '"{element}" is {amount:.1f} K outside its comfort band'),
    "shed": ("kW", 'The tier 1 load "{element}" is short of {amount:,.1f} kW'),
    "island_deficit": ("kW", "The island lacks {amount:,.1f} kW for loads that cannot be shed"),
    "island_surplus": ("kW", "The island has {amount:,.1f} kW that it can neither store nor curtail"),
}
_NOISE = 1e-3


def find_violations(draft: Draft, solution: Solution, point: OperatingPoint | None) -> list[Violation]:
    """The worst element of each kind of network limit, and every other limit that is missed."""
    problem = draft.problem
    amounts: dict[tuple[LimitKind, str], Floats] = defaultdict(lambda: np.zeros(problem.steps))
    for shortfall in draft.shortfalls:
        np.add.at(
            amounts[shortfall.kind, shortfall.element], shortfall.steps, solution.value(shortfall.amount)
        )
    critical = {load.name for load in problem.site.loads if load.tier == 1}
    for device in draft.devices:
        if device.served is not None and device.name in critical:
            amounts["shed", device.name] = device.idle_kw - solution.value(device.power_kw)
    if point is not None and not problem.islanded:
        for kind, excess in _at_the_connection(problem, point):
            amounts[kind, problem.site.grid.name] = np.where(excess > point.grid_tolerance_kw, excess, 0)
    found = [_violation(problem, *key, amount) for key, amount in amounts.items() if amount.max() > _NOISE]
    return ([] if point is None else list(_on_the_network(problem, point))) + found


def _at_the_connection(problem: Problem, point: OperatingPoint) -> Iterator[tuple[LimitKind, Floats]]:
    yield "import_limit", point.grid_kw - problem.limit_kw("import_limit_kw")
    yield "export_limit", -point.grid_kw - problem.limit_kw("export_limit_kw")
    if least := problem.site.grid.min_power_factor:
        yield "power_factor", np.abs(point.grid_kvar) - np.abs(point.grid_kw) * tan(acos(least))


def _on_the_network(problem: Problem, point: OperatingPoint) -> Iterator[Violation]:
    for kind in KINDS if problem.site.buses else ():
        excess = np.nan_to_num(point.excess(kind))
        worst_by_element = excess.max(axis=0, initial=0)
        if others := int((worst_by_element > 1e-6).sum()):
            worst = int(worst_by_element.argmax())
            yield _violation(problem, kind, point.elements(kind)[0][worst], excess[:, worst], others - 1)


def _violation(
    problem: Problem, kind: LimitKind, element: str, amounts: Floats, others: int = 0
) -> Violation:
    step = int(amounts.round(6).argmax())
    time, amount = problem.start + step * problem.step, float(amounts[step])
    unit, wording = _WORDING[kind]
    message = wording.format(element=element, amount=amount)
    message += f" in the step from {time.astimezone(zone(problem.site.timezone)):%a %H:%M}"
    message += f"; {others} more miss it by less." if others else "."
    return Violation(kind, element, time, amount, unit, message)
