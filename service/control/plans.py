"""Stored plans and setpoints."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np
import pandas as pd

from ...control.planner.cost import plan_costs
from ...control.planner.plan import Plan
from ...control.planner.problem import Problem
from ...schemas.errors import NotFoundError
from ...schemas.plans import Setpoint, StoredLimit, StoredPlan
from ...schemas.time import MINUTE
from ...store import plans
from ..twin import Twin


def to_stored(problem: Problem, plan: Plan) -> StoredPlan:
    """The plan as it is kept, with its costs. Power is rounded to a watt."""
    cost, idle_cost = plan_costs(problem, plan)
    return StoredPlan(
        start=problem.start,
        step_minutes=plan.step / MINUTE,
        status=plan.status,
        reason=plan.reason,
        notes=plan.notes,
        islanded=plan.islanded,
        shed=plan.shed,
        cost=cost,
        idle_cost=idle_cost,
        grid_kw=_rounded(plan.grid_kw),
        idle_grid_kw=_rounded(plan.idle_grid_kw),
        ceiling_kw=[value if np.isfinite(value) else None for value in _rounded(plan.ceiling_kw)],
        price_per_kwh=_rounded(plan.prices.import_per_kwh, 6),
        export_price_per_kwh=_rounded(plan.prices.export_per_kwh, 6),
        marginal_price_per_kwh=_rounded(plan.marginal_price_per_kwh, 6),
        power_kw=_columns(plan.power_kw),
        reactive_kvar=_columns(plan.reactive_kvar),
        energy_kwh=_columns(plan.energy_kwh),
        temperature_c=_columns(plan.temperature_c),
        limits=[
            StoredLimit(
                kind=limit.kind,
                element=limit.element,
                steps=np.flatnonzero(limit.price).tolist(),
                price=_rounded(limit.price[limit.price != 0], 6),
            )
            for limit in plan.limits
        ],
        violations=plan.violations,
    )


def recent_plans(twin: Twin, until: datetime | None = None, limit: int = 1) -> list[StoredPlan]:
    """The latest plans that start by `until`, or by now, newest first."""
    with twin.db.transaction() as connection:
        return plans.plans(connection, twin.site_id, until or twin.now(), limit)


def plan_at(twin: Twin, time: datetime | None = None) -> StoredPlan:
    """The last plan that was made by `time`, or by now."""
    if not (found := recent_plans(twin, time)):
        raise NotFoundError("No plan had been made by then. Each cycle makes one.")
    return found[0]


def setpoints(twin: Twin, start: datetime, end: datetime) -> list[Setpoint]:
    """What the cycles decided from `start` up to `end`, oldest first."""
    with twin.db.transaction() as connection:
        return plans.setpoints(connection, twin.site_id, start, end)


def _rounded(values: Iterable[float], decimals: int = 3) -> list[float]:
    return [round(float(value), decimals) + 0.0 for value in values]


def _columns(frame: pd.DataFrame) -> dict[str, list[float]]:
    return {str(name): _rounded(frame[name]) for name in frame}
