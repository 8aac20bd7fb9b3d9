"""Reads a solved programme as a plan."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ...schemas.plans import LimitKind, Status
from .draft import Draft
from .linear import Floats, Linear
from .operating import OperatingPoint
from .peaks import Path
from .plan import BindingLimit, Plan
from .program import Solution
from .reasons import reason
from .violations import find_violations

_DECIMALS = 6
"""Of a kW. Below this is the solver's noise."""


@dataclass(frozen=True)
class Solved:
    """A draft with its solution."""

    draft: Draft
    solution: Solution
    grid_kw: Linear
    grid_kvar: Linear | None
    balance: slice
    paths: list[Path]

    def cut_short(self) -> Self:
        """The same, marked as ended by the deadline."""
        return replace(self, solution=replace(self.solution, optimal=False))

    def values(self, expressions: dict[str, Linear | None]) -> dict[str, Floats]:
        """The value of each expression that there is."""
        found = {name: self.solution.value(each) for name, each in expressions.items() if each is not None}
        return {name: values.round(_DECIMALS) + 0.0 for name, values in found.items()}

    @cached_property
    def injections_kw(self) -> dict[str, Floats]:
        """The power of every injection."""
        return self.draft.idle_injections_kw() | self.values(dict(self.draft.injections_kw()))

    @cached_property
    def reactive_kvar(self) -> dict[str, Floats]:
        """The reactive power of each inverter that is steered."""
        return self.draft.idle_kvar() | self.values(
            {device.name: device.reactive_kvar for device in self.draft.devices}
        )

    @cached_property
    def ceiling_kw(self) -> Floats:
        """The import above which a limit breaks or a demand charge rises."""
        return self.ceiling_on(self.paths[0])

    def ceiling_on(self, path: Path) -> Floats:
        """The same on any path of the load."""
        ceiling = self.draft.problem.limit_kw("import_limit_kw")
        for peak, billed in path.billed_kw:
            steps = peak.demands.windows.steps[peak.demands.windows.weights > 0]
            ceiling[steps] = np.minimum(ceiling[steps], self.solution.value(billed)[0])
        return ceiling


def to_plan(solved: Solved, idle_grid_kw: Floats, point: OperatingPoint | None, *, agreed: bool) -> Plan:
    """The plan, with its grid power and violations from the AC flow `point` where there is one."""
    draft, solution = solved.draft, solved.solution
    problem, devices = draft.problem, draft.devices
    point = point if point is not None and not point.why_unusable else None

    def frame(columns: dict[str, Floats]) -> pd.DataFrame:
        values = np.array(list(columns.values())).reshape(len(columns), problem.steps)
        return pd.DataFrame(values.T, problem.index, pd.Index(list(columns), dtype=object))

    grid_kw = solution.value(solved.grid_kw) if point is None else point.grid_kw
    violations = find_violations(draft, solution, point)
    status: Status = "violated" if violations else "optimal"
    notes = list(draft.notes)
    if not solution.optimal:
        status = "deadline"
        notes.append("The solver reached its deadline. This is the best plan that it had found.")
    elif not agreed:
        status = "unconverged"
        notes.append("The AC power flow did not confirm the plan's voltages, loadings and losses.")
    limits = _binding_limits(draft, solution)
    # One more kW of load is one more on the high paths too, which bypass the balance's rows.
    risk_per_kwh = sum(limit.price for limit in limits if limit.kind == "demand_risk")
    served = solved.values({device.name: device.served for device in devices})
    plan = Plan(
        step=problem.step,
        power_kw=frame(solved.values({device.name: device.power_kw for device in devices})),
        idle_kw=frame({device.name: device.idle_kw for device in devices}),
        injections_kw=frame(solved.injections_kw),
        reactive_kvar=frame(solved.reactive_kvar),
        energy_kwh=frame(solved.values({device.name: device.energy_kwh for device in devices})),
        temperature_c=frame(solved.values({device.name: device.temperature_c for device in devices})),
        banked_kwh=sum(float(solution.value(device.banked_kwh)[0]) for device in devices),
        grid_kw=np.zeros(problem.steps) if problem.islanded else grid_kw,
        idle_grid_kw=np.zeros(problem.steps) if problem.islanded else idle_grid_kw,
        ceiling_kw=solved.ceiling_kw,
        ceiling_by_error_kw=[
            (path.first_error_kw, float(solved.ceiling_on(path)[0])) for path in solved.paths
        ],
        prices=problem.prices,
        marginal_price_per_kwh=solution.dual(solved.balance) / problem.hours + risk_per_kwh,
        limits=limits,
        violations=violations,
        shed=[name for name, share in served.items() if share[0] < 0.5],
        islanded=problem.islanded,
        status=status,
        reason="",
        notes=notes,
    )
    return replace(plan, reason=reason(problem, plan))


def _binding_limits(draft: Draft, solution: Solution) -> list[BindingLimit]:
    problem = draft.problem
    prices: dict[tuple[LimitKind, str], Floats] = defaultdict(lambda: np.zeros(problem.steps))
    bounds: dict[tuple[LimitKind, str], Floats] = defaultdict(lambda: np.full(problem.steps, np.nan))
    for limit in draft.limits:
        duals = -solution.dual(limit.rows)
        if (binding := duals > 5 * draft.tie_break).any():
            key = limit.kind, limit.element
            np.add.at(prices[key], limit.steps, binding * duals * limit.scale / problem.hours)
            bounds[key][limit.steps] = solution.value(limit.bound)
    return [BindingLimit(*key, bounds[key], price) for key, price in prices.items()]
