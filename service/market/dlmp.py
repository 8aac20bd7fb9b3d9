"""The coming interval's marginal prices, from the plan's duals."""

import numpy as np

from ...control.planner.network import TOLERANCE
from ...control.planner.plan import BindingLimit, Plan
from ...market.dlmp.prices import NodalPrices, ShadowPrices, marginal_prices, weighted_prices
from ...model.flow import Flow
from ...schemas.errors import JobError
from ...schemas.series import SITE
from ...store.prices import NodePrice
from .interval import Interval


def price_nodes(interval: Interval) -> dict[str, float]:
    """Prices every node and device, and gives each bus's price."""
    cycle, flow = interval.cycle, interval.flow()
    if not flow.converged[0]:
        raise JobError("The power flow of the coming interval did not converge, so it has no prices.")
    energy, shadow = _marginal_costs(interval, flow)
    weights = cycle.site.market.weighted
    uncapped = weighted_prices(flow, energy, weights) if weights else marginal_prices(flow, energy, shadow)
    prices = uncapped.capped(interval.cap_per_kwh)
    parts = np.column_stack((prices.energy, prices.loss, prices.congestion, prices.voltage)).tolist()
    for node, bus, part in zip(prices.nodes, prices.buses, parts, strict=True):
        interval.nodes.append(NodePrice(cycle.end, "dlmp", node, bus, *part))
    if not np.array_equal(prices.total, uncapped.total):
        cycle.report["price_cap"] = interval.cap_per_kwh
    # Every plan prices the same month's peak anew, so billing its dual would collect the charge many times over.
    billed = marginal_prices(flow, energy) if not weights and is_at_peak(interval) else prices
    _price_devices(interval, flow, billed)
    return prices.by_bus()


def is_at_peak(interval: Interval) -> bool:
    """Whether one more kWh in this interval would add to a demand charge."""
    plan = interval.cycle.get(Plan)
    return plan is not None and any(
        limit.kind in ("demand_peak", "demand_risk") and limit.price[0] > 0 for limit in plan.limits
    )


def _marginal_costs(interval: Interval, flow: Flow) -> tuple[float, ShadowPrices]:
    """The price of energy at the grid connection, and the duals of the first step's limits."""
    plan = interval.cycle.get(Plan)
    metered = interval.export_per_kwh if flow.grid_kw[0] < 0 else interval.import_per_kwh
    marginal = metered if plan is None else float(plan.marginal_price_per_kwh[0])
    if len(flow.island_sources) == len(flow.source_kva):
        # One more kWh on an island costs at least the fuel of the generator that balances it.
        fuel = [
            unit.cost_per_kwh for unit in interval.cycle.site.generators if unit.name in flow.island_sources
        ]
        return min(max([marginal, -interval.cap_per_kwh, *fuel]), interval.cap_per_kwh), ShadowPrices()
    if plan is None:
        return metered, ShadowPrices()
    # A limit that is not met carries the planner's penalty, which is no cost that anyone pays.
    if any(violation.kind in ("import_limit", "export_limit") for violation in plan.violations):
        marginal = metered
    voltage: dict[str, float] = {}
    loading: dict[str, float] = {}
    for limit in plan.limits:
        price = float(limit.price[0])
        if not price or limit.kind not in TOLERANCE or not _is_kept(interval, limit, flow):
            continue
        if limit.kind == "loading":
            loading[limit.element] = price
        else:
            signed = price if limit.kind == "max_voltage" else -price
            voltage[limit.element] = voltage.get(limit.element, 0.0) + signed
    low, high = sorted((interval.export_per_kwh, interval.import_per_kwh))
    energy = marginal if low <= marginal <= high else metered
    return energy, ShadowPrices(voltage, loading, marginal - energy)


def _is_kept(interval: Interval, limit: BindingLimit, flow: Flow) -> bool:
    """Whether the flow stays as far inside a voltage or loading limit as the plan aims to."""
    tolerance = TOLERANCE[limit.kind]
    if limit.kind == "loading":
        inside, aim = limit.bound[0] - flow.loading_pct[0, flow.branches.index(limit.element)], 2 * tolerance
    else:
        above = flow.v_pu[0, flow.nodes.index(limit.element)] - limit.bound[0]
        inside = above if limit.kind == "min_voltage" else -above
        aim = max(2 * tolerance, interval.cycle.site.control.voltage_margin_pu)
    return bool(inside > aim - 1.1 * tolerance)


def _price_devices(interval: Interval, flow: Flow, prices: NodalPrices) -> None:
    """A device's price is the mean over the phases that it is connected to."""
    totals = dict(zip(prices.nodes, prices.total.tolist(), strict=True))
    at_terminal = {
        terminal: totals[node]
        for node, terminal in zip(flow.nodes, flow.circuit().terminals, strict=False)
        if node in totals
    }
    for device in interval.cycle.site.injections():
        bus = device.bus or SITE
        own = (
            [totals.get(bus)] if flow.balanced else [at_terminal.get((bus, phase)) for phase in device.phases]
        )
        if found := [price for price in own if price is not None]:
            interval.price_device(device.name, device.owner, "dlmp", sum(found) / len(found))
