"""The DTDM in the cycle: devices bid from their forecasts, and the market clears on the site's own network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...market.dtdm import site_bids
from ...market.dtdm.areas import Area, find_areas
from ...market.dtdm.auction import Position
from ...market.dtdm.clearing import Supply
from ...market.dtdm.site_bids import Bidder
from ...market.dtdm.site_market import AreaMarket, Conditions
from ...market.dtdm.tariffs import smoothing
from ...model.devices.battery import power_range_kw
from ...schemas.assets import PV, Battery, EVCharger, Generator, Injection, Load
from ...schemas.dtdm import StorageBidding
from ...schemas.series import SITE
from ...schemas.time import DAY, HOUR
from ...store.prices import MarketCurve, NodePrice
from .interval import Interval
from .live_tariffs import LiveTariffs
from .offers import rated_range_kw

_CURVE_POINTS = 40
_MOST_NAMED = 3


def clear_market(interval: Interval) -> dict[str, float]:
    """Clears the interval, proposes the bidders' setpoints, and gives each bus's price; none if nobody bids."""
    cycle, site = interval.cycle, interval.cycle.site
    steered = {device.name for device in interval.steered_by("dtdm")}
    alarms: dict[str, str] = {}
    if steered:
        tariffs = LiveTariffs(interval, steered)
        given = Conditions(
            hours=site.step / HOUR,
            supply=Supply(interval.import_per_kwh, interval.export_per_kwh),
            price_cap=interval.cap_per_kwh,
            reference_price=interval.reference_per_kwh,
            default_loading_pct=site.market.dtdm.max_loading_pct or site.control.max_loading_pct,
            settings=site.market.dtdm,
            grid_tariffs=tariffs.for_bidding(None),
        )
        for area in find_areas(site, interval.flow()):
            market = _clear_area(interval, area, steered, given, tariffs)
            _record(interval, market, steered, tariffs)
            alarms |= _shortfalls(market)
        interval.method = "dtdm"
    for message in alarms.values():
        cycle.note(message)
    if cycle.live:
        cycle.twin.set_alarms("dtdm", alarms)
    return {price.bus: price.total for price in interval.nodes if price.method == "dtdm"}


def _clear_area(
    interval: Interval, area: Area, steered: set[str], given: Conditions, tariffs: LiveTariffs
) -> AreaMarket:
    site = interval.cycle.site
    devices = [
        each
        for each in site.injections()
        if (each.bus or SITE) in area.links and each.name in interval.devices
    ]
    bidders = {
        each.name: replace(
            _bidder(interval, each, each.name in steered, area), tariffs=tariffs.for_bidding(each.name)
        )
        for each in devices
    }
    uncommitted = {
        each.name: each for each in devices if isinstance(each, Generator) and each.name in steered
    }
    while True:
        market = AreaMarket(site, area, list(bidders.values()), given)
        if not market.check(interval.flow):
            interval.cycle.note(
                "The power flow of the cleared market has no solution, so its limits are unchecked."
            )
        power = market.power_kw
        too_low = [
            unit
            for name, unit in uncommitted.items()
            if 1e-3 * unit.rated_kw < -power.get(name, 0) < unit.min_kw
        ]
        if not too_low:
            return market
        # A curve cannot say "off, or at least this much", so a generator that is needed at all must run.
        unit = uncommitted.pop(too_low[0].name)
        running = _bidder(interval, unit, True, area, must_run=True)
        bidders[unit.name] = replace(running, tariffs=bidders[unit.name].tariffs)


def _bidder(
    interval: Interval, device: Injection, is_steered: bool, area: Area, *, must_run: bool = False
) -> Bidder:
    """A device that the market does not steer, or that has no way to respond, is inelastic at its forecast."""
    name, bus, expected = device.name, device.bus or SITE, interval.power_kw.get(device.name, 0.0)
    if not is_steered:
        if name != area.source:
            return site_bids.inelastic(name, bus, expected)
        cost = device.cost_per_kwh if isinstance(device, Generator) else interval.devices[name].price_per_kwh
        return site_bids.flat_offer(name, bus, _range_kw(interval, device, area), cost)
    offer = interval.offers.get(name)
    least, most = 0.0, 0.0
    if not isinstance(device, Load) or device.rated_kw:
        least, most = _range_kw(interval, device, area)
    if must_run and isinstance(device, Generator):
        most = -device.min_kw
    if offer and offer.curve and least < most:
        return site_bids.posted(name, bus, offer.curve, (least, most))
    match device:
        case Load() | EVCharger() if interval.elasticity(name) and expected > 0:
            anchor = interval.cycle.site.market.participant(name).anchor_per_kwh or interval.anchor_per_kwh
            return site_bids.elastic_load(
                name, bus, expected, interval.most_kw(device), interval.elasticity(name), anchor
            )
        case PV(curtailable=True):
            return site_bids.flat_offer(name, bus, (least, most), 0.0)
        case Generator(dispatchable=True):
            return site_bids.flat_offer(name, bus, (least, most), device.cost_per_kwh)
        case Battery():
            bidding, average = _storage_state(interval, name)
            return site_bids.storage(name, bus, device.rated_kw, (least, most), bidding, average)
    return site_bids.inelastic(name, bus, expected)


def _range_kw(interval: Interval, device: Injection, area: Area) -> tuple[float, float]:
    """What the device can do in this interval."""
    if isinstance(device, Battery):
        energy_kwh, step = interval.battery_kwh[device.name], interval.cycle.site.step
        return power_range_kw(device, energy_kwh, step, hold_reserve=area.source is None)
    if isinstance(device, PV):
        return min(interval.power_kw.get(device.name, 0.0), 0.0), 0.0
    return rated_range_kw(device)


def _storage_state(interval: Interval, name: str) -> tuple[StorageBidding, float]:
    """How a battery bids, and the moving average of its price, which starts from the tariff's mean."""
    site, previous = interval.cycle.site, interval.previous.get(name)
    default = StorageBidding(window=DAY // site.step, half_range_per_kwh=interval.reference_per_kwh / 2)
    bidding = site.market.participant(name).storage or default
    mean = float(interval.tariff.import_per_kwh.mean())
    return bidding, previous.memory.get("average_per_kwh", mean) if previous else mean


def _record(interval: Interval, market: AreaMarket, steered: set[str], tariffs: LiveTariffs) -> None:
    site, time, hours = interval.cycle.site, interval.cycle.end, market.given.hours
    for bus, parts in market.bus_prices().items():
        interval.nodes.append(NodePrice(time, "dtdm", bus, bus, *parts))
        position = market.auction.positions[market.buses[bus]]
        if len(position.curve.prices) > 1:
            interval.curves.append(
                MarketCurve(time, "bus", bus, *_thinned(position, hours), market.limit_kw(bus))
            )
    if market.area.source is None:
        interval.grid_tariffs = tariffs.for_settling(None, market.auction.positions[0].contracted_kwh)
    power = market.power_kw
    for device in (each for each in site.injections() if each.name in market.devices):
        name, position = device.name, market.position(device.name)
        if interval.devices[name].method == "price_loop":
            continue
        memory = {}
        if name in steered and name in power:
            expected = interval.power_kw.get(name, 0.0)
            near = abs(power[name] - expected) * hours <= position.curve.bin_kwh
            interval.steer(name, expected if near else power[name])
            interval.curves.append(MarketCurve(time, "device", name, *_thinned(position, hours)))
        if name in steered and isinstance(device, Battery):
            bidding, average = _storage_state(interval, name)
            memory["average_per_kwh"] = average + smoothing(bidding.window) * (
                position.price_per_kwh - average
            )
        charges = tariffs.for_settling(name, position.contracted_kwh)
        interval.price_device(
            name, device.owner, "dtdm", position.price_per_kwh, tariffs=charges, memory=memory
        )


def _thinned(position: Position, hours: float) -> tuple[list[float], list[float], float, float]:
    """A curve's powers and prices at points spread over both of its axes, and its cleared point."""
    curve = position.curve
    last = len(curve.prices) - 1
    by_price = np.searchsorted(-curve.prices, -np.linspace(curve.prices[0], curve.prices[-1], _CURVE_POINTS))
    cleared = round(position.clearing_kwh / curve.bin_kwh) - curve.start
    spread = np.linspace(0, last, _CURVE_POINTS).astype(int)
    kept = np.unique(np.clip(np.concatenate((spread, by_price, by_price - 1, [cleared])), 0, last))
    power_kw = (curve.start + kept) * curve.bin_kwh / hours
    return (
        power_kw.tolist(),
        curve.prices[kept].tolist(),
        position.clearing_kwh / hours,
        position.clearing_price_per_kwh,
    )


def _shortfalls(market: AreaMarket) -> dict[str, str]:
    """What the market could not do, by the element at fault."""
    found = {}
    if market.unmet:
        found[market.unmet[0].element] = f"No price within the cap keeps {_listed(market.unmet)}."
    if (source := market.area.source) and (
        short_kw := market.auction.supply.shortfall_kwh / market.given.hours
    ):
        need = (
            f"{short_kw:.1f} kW of load must be shed"
            if short_kw > 0
            else f"{-short_kw:.1f} kW must be curtailed"
        )
        found[source] = f'The island of "{source}" does not clear: {need}.'
    for name in market.devices:
        if excess_kw := market.position(name).excess_kwh / market.given.hours:
            found[name] = (
                f'"{name}" bids {abs(excess_kw):.1f} kW beyond its capacity tariff, and will pay the penalty.'
            )
    return found


def _listed(items: Sequence[object]) -> str:
    more = f", and {len(items) - _MOST_NAMED} more" if len(items) > _MOST_NAMED else ""
    return ", ".join(map(str, items[:_MOST_NAMED])) + more
