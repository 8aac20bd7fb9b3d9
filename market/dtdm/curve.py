"""Demand curves: a price at each of a run of consecutive quantities."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...schemas.errors import InputError
from .kernels import Floats, keep_falling, position_of

MAX_BINS = 20_000_000
_ROUNDING = 4 * np.finfo(float).eps


def to_bins(energy_kwh: float, bin_kwh: float) -> int:
    """The nearest whole number of bins, with halves rounded away from zero."""
    return int(math.copysign(math.floor(abs(energy_kwh) / bin_kwh + 0.5 + 1e-9), energy_kwh))


def whole_bins(energy_kwh: float, bin_kwh: float) -> int:
    """How many whole bins fit in an energy that is not negative."""
    return math.floor(energy_kwh / bin_kwh + 1e-9)


def require_size(bins: float, bin_kwh: float) -> None:
    """Refuses a curve too long to hold."""
    if bins > MAX_BINS:
        raise InputError(
            f"a curve would span {bins * bin_kwh:.6g} kWh, which is {bins:.3g} bins of {bin_kwh:g} kWh. "
            f"The most is {MAX_BINS:,}: choose a larger bin_kwh."
        )


class Curve(NamedTuple):
    """The price at the quantities `start`, `start + 1`, ... times `bin_kwh`.

    A demand curve's prices fall, and a supply curve's do not. Its ends stand for vertical lines.
    """

    start: int
    prices: Floats
    bin_kwh: float

    @property
    def end(self) -> int:
        """The last bin."""
        return self.start + len(self.prices) - 1

    @property
    def quantities_kwh(self) -> Floats:
        """The quantity at each price."""
        return np.arange(self.start, self.end + 1, dtype=float) * self.bin_kwh

    def quantity_at(self, price: float) -> float:
        """The energy demanded at `price`, within the ends."""
        return (self.start + position_of(self.prices, price)) * self.bin_kwh

    def price_at(self, energy_kwh: float) -> float:
        """The price at a quantity; beyond an end, that end's price."""
        position = energy_kwh / self.bin_kwh - self.start
        if position <= 0:
            return float(self.prices[0])
        if position >= len(self.prices) - 1:
            return float(self.prices[-1])
        before = int(position)
        left, right = float(self.prices[before]), float(self.prices[before + 1])
        return left + (position - before) * (right - left)

    def padded(self, price_cap: float) -> "Curve":
        """With one more bin at each end, at plus and minus the cap, in place of the vertical lines."""
        return Curve(self.start - 1, np.concatenate(([price_cap], self.prices, [-price_cap])), self.bin_kwh)

    def shifted(self, bins: int) -> "Curve":
        """Moved to larger quantities by `bins`."""
        return Curve(self.start + bins, self.prices, self.bin_kwh)

    def between(self, first: int, last: int) -> "Curve":
        """The part from bin `first` to bin `last`; if there is none, the end that is nearest."""
        first, last = (min(max(n, self.start), self.end) for n in (first, last))
        return Curve(first, self.prices[first - self.start : last - self.start + 1], self.bin_kwh)

    def resampled(self, bin_kwh: float, min_drop: float) -> "Curve":
        """On another grid, by interpolation."""
        return through_points(self.quantities_kwh, self.prices, bin_kwh, min_drop)

    def falls_by(self, min_drop: float) -> bool:
        """Whether it is finite and falls by `min_drop` a bin, as closely as floats can show."""
        if not len(self.prices) or not np.isfinite(self.prices).all():
            return False
        drops = -np.diff(self.prices)
        return bool(np.all((drops > 0) & (drops >= min_drop - _ROUNDING * np.abs(self.prices[1:]))))


def one_point(energy_kwh: float, price: float, bin_kwh: float) -> Curve:
    """Demand that no price changes."""
    return Curve(to_bins(energy_kwh, bin_kwh), np.array([price], dtype=float), bin_kwh)


def through_points(
    energy_kwh: Sequence[float] | Floats, prices: Sequence[float] | Floats, bin_kwh: float, min_drop: float
) -> Curve:
    """The demand curve through points of rising quantity. Flat stretches are tilted by `min_drop`."""
    if not (np.isfinite(energy_kwh).all() and np.isfinite(prices).all()):
        raise InputError("a bid holds a quantity or price that is not a finite number.")
    start, end = to_bins(energy_kwh[0], bin_kwh), to_bins(energy_kwh[-1], bin_kwh)
    require_size(end - start, bin_kwh)
    require_visible_drop(min_drop, float(np.max(np.abs(prices))))
    on_grid = np.interp(np.arange(start, end + 1) * bin_kwh, energy_kwh, prices)
    return Curve(start, keep_falling(on_grid, min_drop), bin_kwh)


def require_visible_drop(min_drop: float, price: float) -> None:
    """Refuses a least price drop that rounding would lose at the level of `price`."""
    if min_drop < _ROUNDING * price:
        raise InputError(
            f"a min_price_drop of {min_drop:g} is lost in rounding at a price of {price:g}. "
            f"Use at least {_ROUNDING * price:.1g}."
        )
