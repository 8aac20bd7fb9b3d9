"""What a curve goes through on its way up the tree: adjustment, translation and aggregation."""

import heapq
from collections.abc import Sequence

import numpy as np

from ...schemas.errors import InputError
from .curve import Curve, require_size
from .kernels import across_loss, add_exactly, keep_falling, onto_grid
from .tariffs import Limit, Terms


def adjust(curve: Curve, tariffs: Sequence[Terms], min_drop: float) -> Curve:
    """What a node offers its parent: its curve within the tariffs' range, less their marginal prices.

    A curve wholly outside the range becomes its one point nearest to it.
    """
    if not tariffs:
        return curve
    allowed = curve.between(*allowed_bins(curve, tariffs))
    prices = allowed.prices.copy()
    for terms in tariffs:
        prices -= terms.marginal(allowed.start, allowed.end, curve.bin_kwh)
    return Curve(allowed.start, keep_falling(prices, min_drop), curve.bin_kwh)


def allowed_bins(curve: Curve, tariffs: Sequence[Terms]) -> tuple[int, int]:
    """The first and last bin that every capacity tariff allows. Without one, a range that holds the curve."""
    ranges = [terms.bins(curve.bin_kwh) for terms in tariffs if isinstance(terms, Limit)]
    if not ranges:
        return curve.start, curve.end
    return max(first for first, _ in ranges), min(last for _, last in ranges)


def translate(curve: Curve, loss_constant: float, min_drop: float, *, marginal: bool = False) -> Curve:
    """A child's curve as its parent sees it, across a lossy link.

    Each point moves by its loss, and its price changes so that the payment stays the same.
    With `marginal`, the price bears the marginal loss, which is twice the average.
    """
    if loss_constant == 0:
        return curve
    per_bin = loss_constant * curve.bin_kwh
    if 1 + 2 * per_bin * curve.start <= 0:
        raise InputError(
            f"a loss_constant of {loss_constant:g} is too large for an export of "
            f"{-curve.start * curve.bin_kwh:g} kWh: past {0.5 / loss_constant:g} kWh, more export delivers less."
        )
    require_size(len(curve.prices) + per_bin * (curve.end**2 - curve.start**2), curve.bin_kwh)
    start, prices = across_loss(curve.start, curve.prices, per_bin, per_bin * (1 + marginal), min_drop)
    return Curve(start, prices, curve.bin_kwh)


def aggregate(curves: Sequence[Curve], min_drop: float) -> Curve:
    """The horizontal sum of demand curves.

    The curves are added exactly, the shortest first, and only the total is brought to the grid. So the
    error stays within one bin however many there are, and the work grows as n log n.
    """
    start = sum(curve.start for curve in curves)
    bin_kwh = curves[0].bin_kwh
    elastic = [curve.prices for curve in curves if len(curve.prices) > 1]
    if not elastic:
        return Curve(start, max((curve.prices for curve in curves), key=lambda prices: prices[0]), bin_kwh)
    if len(elastic) == 1:
        return Curve(start, elastic[0], bin_kwh)
    require_size(sum(map(len, elastic)), bin_kwh)
    heap = [(len(prices), n, prices, np.arange(len(prices), dtype=float)) for n, prices in enumerate(elastic)]
    heapq.heapify(heap)
    while len(heap) > 1:
        _, n, prices_a, quantities_a = heapq.heappop(heap)
        _, _, prices_b, quantities_b = heapq.heappop(heap)
        prices, quantities = add_exactly(prices_a, quantities_a, prices_b, quantities_b)
        heapq.heappush(heap, (len(prices), n, prices, quantities))
    _, _, prices, quantities = heap[0]
    return Curve(start, onto_grid(prices, quantities, min_drop), bin_kwh)
