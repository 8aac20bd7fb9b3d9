"""The curves that loads, PV arrays and storage bid for one period."""

import math

import numpy as np

from ...schemas.dtdm import Bid, MarketRules, StorageBidding, Thresholds
from .curve import Curve, one_point, require_size, through_points, to_bins
from .kernels import elastic_prices, keep_falling


def load_curve(
    forecast_kwh: float, max_kwh: float, elasticity: float, anchor: float, rules: MarketRules, min_drop: float
) -> Curve:
    """A constant-elasticity curve through the forecast at the `anchor` price, up to the price cap."""
    last = to_bins(max_kwh, rules.bin_kwh)
    expected = min(to_bins(forecast_kwh, rules.bin_kwh), last)
    if elasticity == 0 or expected <= 0:
        return Curve(expected, np.array([float(anchor)]), rules.bin_kwh)
    require_size(last, rules.bin_kwh)
    least = expected * (rules.price_cap_per_kwh / anchor) ** -elasticity
    first = min(max(math.ceil(least - 1e-9), 1), expected)
    return Curve(first, elastic_prices(first, last, expected, anchor, elasticity, min_drop), rules.bin_kwh)


def load_response(baseline: float, most: float, elasticity: float, anchor: float, price: float) -> float:
    """What a load takes at `price`, in the unit of `baseline` and `most`."""
    if elasticity == 0 or baseline <= 0:
        return baseline
    if price <= 0 or elasticity * math.log(anchor / price) >= math.log(max(most, baseline) / baseline):
        return most
    return min(most, baseline * (price / anchor) ** -elasticity)


def pv_curve(available_kwh: float, curtailable: bool, bin_kwh: float, min_drop: float) -> Curve:
    """All that is available at any price above about zero, and nothing below."""
    if not curtailable:
        return one_point(-available_kwh, 0.0, bin_kwh)
    bins = to_bins(available_kwh, bin_kwh)
    require_size(bins, bin_kwh)
    return Curve(-bins, np.arange(bins, -1, -1, dtype=float) * min_drop, bin_kwh)


def pv_response(available_kwh: float, bid: Curve, price: float, share: float = 1.0) -> float:
    """The (negative) energy of a curtailable array at `price`, in a `share` of the period that it bid for."""
    if price > bid.prices[0]:
        return -available_kwh
    return max(-available_kwh, bid.quantity_at(price) * share)


def storage_curve(
    bidding: StorageBidding,
    average_price: float,
    full_kwh: tuple[float, float],
    bin_kwh: float,
    min_drop: float,
) -> Curve:
    """A storage unit's curve between its energies at full discharge (negative) and at full charge."""
    first, last = (to_bins(energy, bin_kwh) for energy in full_kwh)
    require_size(last - first, bin_kwh)
    bins = np.arange(first, last + 1, dtype=float)
    if bidding.thresholds:
        prices = np.interp(bins, *_corners(bidding.thresholds, first, last))
    else:
        slope = max(bidding.half_range_per_kwh / max(-first, last, 1), min_drop)
        prices = average_price - np.sign(bins) * (min_drop + slope * (np.abs(bins) - 1))
    return Curve(first, keep_falling(prices, min_drop), bin_kwh)


def storage_response(bidding: StorageBidding, untrimmed: Curve, price: float) -> float:
    """What a unit would take in the whole period at `price`. Between its inner thresholds it idles."""
    thresholds = bidding.thresholds
    if thresholds and thresholds.start_charge < price < thresholds.start_discharge:
        return 0.0
    return untrimmed.quantity_at(price)


def posted_curve(bid: Bid, hours: float, bin_kwh: float, min_drop: float) -> Curve:
    """A bidder's own points, as energy over `hours`."""
    energy = [point.power_kw * hours for point in bid.points]
    return through_points(energy, [point.price_per_kwh for point in bid.points], bin_kwh, min_drop)


def _corners(thresholds: Thresholds, first: int, last: int) -> tuple[list[int], list[float]]:
    idle = (thresholds.start_discharge + thresholds.start_charge) / 2
    return (
        [min(first, -2), -1, 0, 1, max(last, 2)],
        [
            thresholds.full_discharge,
            thresholds.start_discharge,
            idle,
            thresholds.start_charge,
            thresholds.full_charge,
        ],
    )
