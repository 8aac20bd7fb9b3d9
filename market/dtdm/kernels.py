"""The compiled loops of the curve algebra. Quantities here are in bins."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@njit(cache=True)
def keep_falling(prices: Floats, min_drop: float) -> Floats:
    """Lowers, in place, each price that is not `min_drop` below the one before."""
    for n in range(1, len(prices)):
        prices[n] = min(prices[n], prices[n - 1] - min_drop)
    return prices


@njit(cache=True)
def position_of(prices: Floats, price: float) -> float:
    """Where falling `prices` reach `price`, as a fractional index within the ends."""
    low, high = 0, len(prices) - 1
    if price >= prices[low]:
        return 0.0
    if price <= prices[high]:
        return float(high)
    while high - low > 1:
        middle = (low + high) // 2
        if prices[middle] >= price:
            low = middle
        else:
            high = middle
    return low + (prices[low] - price) / (prices[low] - prices[high])


@njit(cache=True)
def elastic_prices(
    first: int, last: int, anchor_bins: int, anchor_price: float, elasticity: float, min_drop: float
) -> Floats:
    """The prices of a constant-elasticity curve from bin `first` to bin `last`."""
    prices = np.empty(last - first + 1)
    for n in range(first, last + 1):
        prices[n - first] = anchor_price * (n / anchor_bins) ** (-1 / elasticity)
    return keep_falling(prices, min_drop)


@njit(cache=True)
def across_loss(
    start: int, prices: Floats, loss_per_bin: float, price_slope: float, min_drop: float
) -> tuple[int, Floats]:
    """A curve as seen across a link that loses `loss_per_bin` times the square of its flow."""
    last = start + len(prices) - 1
    first_bin = start + int(loss_per_bin * start * start + 0.5)
    moved = np.empty(last + int(loss_per_bin * last * last + 0.5) - first_bin + 1)
    filled = -1
    n = start
    while n <= last:
        target = n + int(loss_per_bin * n * n + 0.5) - first_bin
        total, count = 0.0, 0
        while n <= last and n + int(loss_per_bin * n * n + 0.5) - first_bin <= target:
            total += prices[n - start] / (1 + price_slope * n)
            count += 1
            n += 1
        moved[target] = total / count
        for skipped in range(filled + 1, target):
            share = (skipped - filled) / (target - filled)
            moved[skipped] = moved[filled] + share * (moved[target] - moved[filled])
        filled = target
    return first_bin, keep_falling(moved, min_drop)


@njit(cache=True)
def _between(prices: Floats, quantities: Floats, after: int, price: float) -> float:
    """The quantity at `price`, which lies just above the breakpoint `after`."""
    if after == 0:
        return quantities[0]
    if after == len(prices):
        return quantities[-1]
    share = (prices[after - 1] - price) / (prices[after - 1] - prices[after])
    return quantities[after - 1] + share * (quantities[after] - quantities[after - 1])


@njit(cache=True)
def add_exactly(
    prices_a: Floats, quantities_a: Floats, prices_b: Floats, quantities_b: Floats
) -> tuple[Floats, Floats]:
    """The horizontal sum of two polylines with falling prices, at every breakpoint of either."""
    prices = np.empty(len(prices_a) + len(prices_b))
    quantities = np.empty(len(prices))
    a = b = n = 0
    while a < len(prices_a) or b < len(prices_b):
        if b == len(prices_b) or (a < len(prices_a) and prices_a[a] > prices_b[b]):
            prices[n] = prices_a[a]
            quantities[n] = quantities_a[a] + _between(prices_b, quantities_b, b, prices[n])
            a += 1
        elif a == len(prices_a) or prices_b[b] > prices_a[a]:
            prices[n] = prices_b[b]
            quantities[n] = quantities_b[b] + _between(prices_a, quantities_a, a, prices[n])
            b += 1
        else:
            prices[n] = prices_a[a]
            quantities[n] = quantities_a[a] + quantities_b[b]
            a += 1
            b += 1
        n += 1
    return prices[:n], quantities[:n]


@njit(cache=True)
def onto_grid(prices: Floats, quantities: Floats, min_drop: float) -> Floats:
    """A polyline's price at each whole quantity from 0. Where it is vertical, the highest price."""
    gridded = np.empty(int(quantities[-1] + 0.5) + 1)
    gridded[0] = prices[0]
    after = 1
    for n in range(1, len(gridded)):
        while quantities[after] < n and after < len(prices) - 1:
            after += 1
        share = (n - quantities[after - 1]) / (quantities[after] - quantities[after - 1])
        gridded[n] = prices[after - 1] + share * (prices[after] - prices[after - 1])
    return keep_falling(gridded, min_drop)
