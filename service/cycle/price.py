"""The price stage: publishes the coming interval's prices, and proposes setpoints for market-steered devices."""

from ...schemas.time import DAY
from ...store import prices, settlements
from ...store.locks import lock_until_commit
from ..market.dlmp import price_nodes
from ..market.dtdm import clear_market
from ..market.interval import Interval
from ..market.price_loop import run_price_loop
from .context import Cycle

CURVES_KEPT = 3 * DAY


def run(cycle: Cycle) -> None:
    """Marginal prices first; then the price loop, which builds on them; then the DTDM, which sees its setpoints."""
    interval = Interval.of(cycle)
    by_bus = price_nodes(interval)
    by_bus |= run_price_loop(interval, by_bus)
    cycle.report["prices"] = clear_market(interval) or by_bus
    cycle.report["price_method"] = interval.method
    _publish(interval)


def _publish(interval: Interval) -> None:
    cycle, site_id = interval.cycle, interval.cycle.twin.site_id
    heading = prices.MarketInterval(
        time=cycle.end,
        seconds=int(cycle.site.step.total_seconds()),
        method=interval.method,
        import_per_kwh=interval.import_per_kwh,
        export_per_kwh=interval.export_per_kwh,
        closed=cycle.closed,
        tariffs=interval.grid_tariffs,
    )
    with cycle.twin.db.transaction() as connection:
        lock_until_commit(connection, site_id, "settlement")
        if settlements.is_settled(connection, site_id, cycle.end) or cycle.seconds_left <= 0:
            return  # The prices that an interval settled at stay on record.
        rows = [heading, *interval.nodes, *interval.devices.values(), *interval.curves]
        prices.replace_interval(connection, site_id, cycle.end, rows)
        prices.drop_curves(connection, site_id, cycle.end - CURVES_KEPT)
