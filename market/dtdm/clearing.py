"""Where demand meets supply, at one node."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .curve import Curve, require_size, to_bins


class Cleared(NamedTuple):
    """The result of an auction."""

    energy_kwh: float
    price_per_kwh: float
    shortfall_kwh: float = 0.0
    """Not zero where the auction failed: demand that must be shed, or if negative, supply to curtail."""


@dataclass(frozen=True)
class Supply:
    """What the marketplace pays for imports and is paid for exports."""

    price_per_kwh: float
    export_per_kwh: float | None = None
    """By default the same. A higher price is taken as the same, since supply must not fall."""
    rising: tuple[tuple[float, float], ...] = ()
    """In place of the two prices: points of (kWh, price), with neither falling."""

    def against(self, demand: Curve) -> Curve:
        """The supply curve on the demand's grid. Two flat prices reach one bin past both its ends."""
        if self.rising:
            energy, prices = zip(*self.rising, strict=True)
            start, end = to_bins(energy[0], demand.bin_kwh), to_bins(energy[-1], demand.bin_kwh)
            require_size(end - start, demand.bin_kwh)
            on_grid = np.interp(np.arange(start, end + 1) * demand.bin_kwh, energy, prices)
            return Curve(start, on_grid, demand.bin_kwh)
        start = demand.start - 1
        prices = np.full(len(demand.prices) + 2, float(self.price_per_kwh))
        if self.export_per_kwh is not None:
            prices[: max(-start, 0)] = min(self.export_per_kwh, self.price_per_kwh)
        return Curve(start, prices, demand.bin_kwh)


def intersect(demand: Curve, supply: Curve, price_cap: float) -> Cleared:
    """The quantity and price at which two curves cross, their ends taken as vertical lines."""
    size = demand.bin_kwh
    if demand.start > supply.end:
        return Cleared(supply.end * size, price_cap, (demand.start - supply.end) * size)
    if demand.end < supply.start:
        return Cleared(supply.start * size, -price_cap, (demand.end - supply.start) * size)
    first, last = max(demand.start, supply.start), min(demand.end, supply.end)
    bids, offers = demand.between(first, last).prices, supply.between(first, last).prices
    if bids[-1] > offers[-1]:
        return Cleared(last * size, _at_end(bids[-1], offers[-1], demand.end - last, supply.end - last))
    if bids[0] < offers[0]:
        return Cleared(first * size, _at_end(bids[0], offers[0], first - demand.start, first - supply.start))
    after = int(np.argmax(bids <= offers))
    if bids[after] == offers[after]:
        return Cleared((first + after) * size, float(offers[after]))
    above, below = bids[after - 1] - offers[after - 1], bids[after] - offers[after]
    share = above / (above - below)
    price = offers[after - 1] + share * (offers[after] - offers[after - 1])
    return Cleared(float((first + after - 1 + share) * size), float(price))


def clear_island(demand: Curve, price_cap: float) -> Cleared:
    """The price at which an island takes as much as it gives."""
    if demand.start > 0:
        return Cleared(0.0, price_cap, demand.start * demand.bin_kwh)
    if demand.end < 0:
        return Cleared(0.0, -price_cap, demand.end * demand.bin_kwh)
    return Cleared(0.0, float(demand.prices[-demand.start]))


def _at_end(bid: float, offer: float, more_demand: int, more_supply: int) -> float:
    """The curve that ends is vertical there, so the one that goes on sets the price."""
    if more_demand:
        return float(bid)
    return float(offer if more_supply else (bid + offer) / 2)
