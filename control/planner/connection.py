"""The grid connection: the power balance, the bill, and limits on import, export and power factor."""

from dataclasses import dataclass
from math import acos, tan

import numpy as np

from ...schemas.plans import LimitKind
from .billing import Billing, Peak, Tier
from .draft import Draft, LimitRows, Priority
from .linear import Floats, Linear


@dataclass(frozen=True)
class Connection:
    """Power across the grid connection."""

    import_kw: Linear
    export_kw: Linear
    balance: slice
    """The rows whose duals price one more kW of load."""


def add_connection(draft: Draft, grid_kw: Linear) -> Connection:
    """Splits the site's net power into import and export, each with its price and limit."""
    problem, program = draft.problem, draft.program
    lowest, highest = program.bounds(grid_kw)
    # Each bound is left slack where it is above zero, or it would take a share of the balance's dual.
    bought = program.variables(problem.steps, 0, np.where(highest >= 0, 1.001 * highest + 1, 0))
    sold = program.variables(problem.steps, 0, np.where(lowest < 0, 1 - 1.001 * lowest, 0))
    balance = program.require(bought - sold - grid_kw, 0, 0)
    buy, sell = draft.import_cost_per_kwh, problem.prices.export_per_kwh
    program.minimise(bought * (buy * problem.hours) - sold * (sell * problem.hours - draft.tie_break))
    may_export = problem.limit_kw("export_limit_kw") > 0
    program.exclude(bought, sold, likely=(sell > buy) & (lowest < 0) & may_export)
    _add_limit(draft, "import_limit", bought, problem.limit_kw("import_limit_kw"))
    _add_limit(draft, "export_limit", sold, problem.limit_kw("export_limit_kw"))
    return Connection(bought, sold, balance)


def _add_limit(draft: Draft, kind: LimitKind, power_kw: Linear, limit_kw: Floats) -> None:
    if (steps := np.flatnonzero(limit_kw < draft.program.bounds(power_kw)[1])).size:
        grid = draft.problem.site.grid.name
        excess = draft.allow_shortfall(kind, grid, steps, draft.penalty(Priority.EQUIPMENT))
        rows = draft.program.require(power_kw[steps] - excess, upper=limit_kw[steps])
        draft.limits.append(LimitRows(kind, grid, rows, steps, Linear.of(limit_kw[steps])))


def add_power_factor(draft: Draft, connection: Connection, grid_kvar: Linear, least: float) -> None:
    """Holds reactive power at the connection within the share of real power that `least` allows."""
    steps, grid = np.arange(draft.problem.steps), draft.problem.site.grid.name
    allowed = (connection.import_kw + connection.export_kw) * tan(acos(least))
    excess = draft.allow_shortfall("power_factor", grid, steps, draft.penalty(Priority.SERVICE))
    for sign in (1, -1):
        rows = draft.program.require(grid_kvar * sign - allowed - excess, upper=0)
        draft.limits.append(
            LimitRows("power_factor", grid, rows, steps, Linear.of(np.full(len(steps), least)))
        )


def add_demand_charge(
    draft: Draft, peak: Peak, import_kw: Linear, weight: float = 1.0, *, on_median: bool = True
) -> Linear:
    """Charges for the billed demand that `import_kw` gives, times `weight`, and returns that demand.

    Where the rest of the period may set a higher peak anyway, shaving below it is worth that much less.
    """
    program = draft.program
    billed = program.variables(1, peak.floor_kw)
    rows = program.require(peak.demands.of(import_kw) - billed, upper=0)
    for slot in range(peak.demands.windows.steps.shape[1]):
        steps, scale = peak.demands.windows.steps[:, slot], peak.demands.windows.weights[:, slot]
        kind = "demand_peak" if on_median else "demand_risk"
        draft.limits.append(LimitRows(kind, peak.charge.name, rows, steps, billed, scale))
    if peak.charge.ratchet:
        for earlier in peak.ratchet_demands:
            program.require(earlier.of(import_kw) * peak.charge.ratchet.share - billed, upper=0)
    program.minimise(billed * (peak.prices[0][1] * weight + draft.tie_break))
    for above, change in peak.prices[1:]:
        program.charge_excess(billed - above, change * weight, expected=peak.idle_kw > above)
    least_price = min(np.cumsum([change for _, change in peak.prices]))
    for later_kw in peak.later_kw:
        # Capped at the idle peak, so that the plan never raises a peak on the strength of a guess.
        if (level := min(later_kw, peak.idle_kw)) > peak.floor_kw:
            program.charge_excess(level - billed, least_price * weight / len(peak.later_kw))
    return billed


def add_tiers(draft: Draft, billing: Billing, connection: Connection) -> None:
    """Prices energy by the tier in which each billing period is expected to end."""
    bought = connection.import_kw
    if draft.problem.site.tariff.net_metering:
        bought = bought - connection.export_kw
    for tier in billing.tiers:
        energy_kwh = bought[tier.steps] * draft.problem.hours
        excess = energy_kwh.sum() + tier.other_kwh - _tier_size(draft, tier, connection) * tier.threshold
        draft.program.charge_excess(excess, tier.change_per_kwh, expected=tier.passed_when_idle)
        draft.program.minimise(energy_kwh * tier.step_change_per_kwh)


def _tier_size(draft: Draft, tier: Tier, connection: Connection) -> Linear | float:
    if (peak := tier.per_kw_of) is None:
        return 1.0
    if tier.change_per_kwh > 0:  # a higher peak would earn a discount, which is not one to plan for
        return peak.idle_kw
    billed = draft.program.variables(1, peak.floor_kw)
    draft.program.require(peak.demands.of(connection.import_kw) - billed, upper=0)
    return billed
