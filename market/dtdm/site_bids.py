"""A site's devices as bidders for one interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...schemas.dtdm import Bid, MarketRules, StorageBidding
from . import bids
from .curve import Curve, one_point, through_points, to_bins, whole_bins
from .tariffs import Terms


@dataclass(frozen=True)
class Bidder:
    """One device. Its curve can be built only once the grid and its least price drop are known."""

    name: str
    bus: str
    range_kw: tuple[float, float]
    """The least and the most that it may take. They are equal for a device that no price moves."""
    shape: Callable[[MarketRules, float, float], Curve] | None = None
    """Its curve, from the rules, the interval's hours and its least price drop."""
    tariffs: Sequence[Terms] = ()

    def curve(self, rules: MarketRules, hours: float, min_drop: float) -> Curve:
        """What it bids."""
        if self.shape is None:
            return one_point(self.range_kw[0] * hours, rules.flat_rate_per_kwh, rules.bin_kwh)
        return self.shape(rules, hours, min_drop)


def inelastic(name: str, bus: str, power_kw: float) -> Bidder:
    """A device that takes its forecast or planned power at any price."""
    return Bidder(name, bus, (power_kw, power_kw))


def elastic_load(
    name: str, bus: str, forecast_kw: float, most_kw: float, elasticity: float, anchor: float
) -> Bidder:
    """A load that takes its forecast at the `anchor` price."""

    def shape(rules: MarketRules, hours: float, drop: float) -> Curve:
        price = min(anchor, rules.price_cap_per_kwh)
        return bids.load_curve(forecast_kw * hours, most_kw * hours, elasticity, price, rules, drop)

    return Bidder(name, bus, (0.0, most_kw), shape)


def flat_offer(name: str, bus: str, range_kw: tuple[float, float], price: float) -> Bidder:
    """A source that gives its most above a price, and its least below: a generator, or PV at a price of zero."""

    def shape(rules: MarketRules, hours: float, drop: float) -> Curve:
        steps = to_bins((range_kw[1] - range_kw[0]) * hours, rules.bin_kwh)
        least = min(price, rules.price_cap_per_kwh)
        ends = [least + steps * drop, least]
        return through_points([power * hours for power in range_kw], ends, rules.bin_kwh, drop)

    return Bidder(name, bus, range_kw, shape)


def storage(
    name: str,
    bus: str,
    rated_kw: float,
    range_kw: tuple[float, float],
    bidding: StorageBidding,
    average: float,
) -> Bidder:
    """A battery, within the powers that its charge allows."""

    def shape(rules: MarketRules, hours: float, drop: float) -> Curve:
        curve = bids.storage_curve(
            bidding, average, (-rated_kw * hours, rated_kw * hours), rules.bin_kwh, drop
        )
        return curve.between(
            -whole_bins(-range_kw[0] * hours, rules.bin_kwh), whole_bins(range_kw[1] * hours, rules.bin_kwh)
        )

    return Bidder(name, bus, (-rated_kw, rated_kw), shape)


def posted(name: str, bus: str, bid: Bid, range_kw: tuple[float, float]) -> Bidder:
    """An owner's own curve, within what the device can do now and within the price cap."""
    power = [point.power_kw for point in bid.points]
    least, most = np.clip((power[0], power[-1]), *range_kw).tolist()
    kept = [least, *(each for each in power if least < each < most), most]
    prices = np.interp(kept, power, [point.price_per_kwh for point in bid.points])

    def shape(rules: MarketRules, hours: float, drop: float) -> Curve:
        cap = rules.price_cap_per_kwh
        return through_points(np.array(kept) * hours, np.clip(prices, -cap, cap), rules.bin_kwh, drop)

    return Bidder(name, bus, (least, most), shape)
