"""Vectors of affine expressions in a programme's variables."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


class Linear:
    """Entry `i` is `constant[i] + sum(weights[i] * x[columns[i]])`. One entry broadcasts to many."""

    __slots__ = ("columns", "constant", "weights")
    __array_ufunc__ = None  # so that `array * linear` is ours to do

    def __init__(self, columns: NDArray[np.int32], weights: Floats, constant: Floats) -> None:
        self.columns, self.weights, self.constant = columns, weights, constant

    @classmethod
    def of(cls, values: "Linear | ArrayLike") -> "Linear":
        """`values` as an expression."""
        if isinstance(values, Linear):
            return values
        constant = np.atleast_1d(np.asarray(values, float))
        return cls(np.empty((len(constant), 0), np.int32), np.empty((len(constant), 0)), constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, entries: slice | NDArray[Any] | list[int]) -> Self:
        return type(self)(self.columns[entries], self.weights[entries], self.constant[entries])

    def __add__(self, other: "Linear | ArrayLike") -> Self:
        other = Linear.of(other)
        constant = self.constant + other.constant
        left, right = self._spread(len(constant)), other._spread(len(constant))
        return type(self)(
            np.concatenate((left.columns, right.columns), axis=1),
            np.concatenate((left.weights, right.weights), axis=1),
            constant,
        )

    def __mul__(self, factor: ArrayLike) -> Self:
        factor = np.asarray(factor, float)
        constant = self.constant * factor
        own = self._spread(len(constant))
        return type(self)(own.columns, own.weights * factor[..., None], constant)

    def __neg__(self) -> Self:
        return type(self)(self.columns, -self.weights, -self.constant)

    def __sub__(self, other: "Linear | ArrayLike") -> Self:
        return self + -Linear.of(other)

    def __rsub__(self, other: ArrayLike) -> Self:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def sum(self) -> Self:
        """The sum of the entries, as one entry."""
        total = self.constant.sum(keepdims=True)
        return type(self)(self.columns.reshape(1, -1), self.weights.reshape(1, -1), total)

    def combine(self, entries: NDArray[Any], factors: ArrayLike) -> Self:
        """For each row of `entries`, the sum of those entries times that row of `factors`."""
        factors = np.broadcast_to(np.asarray(factors, float), entries.shape)
        shape = len(entries), entries.shape[1] * self.columns.shape[1]
        return type(self)(
            self.columns[entries].reshape(shape),
            (self.weights[entries] * factors[..., None]).reshape(shape),
            (self.constant[entries] * factors).sum(axis=1),
        )

    def previous(self, first: "Linear | float") -> Self:
        """Each entry's predecessor, with `first` before the first."""
        is_first = np.arange(len(self)) == 0
        return self[np.maximum(np.arange(len(self)) - 1, 0)] * ~is_first + Linear.of(first) * is_first

    def trailing_sum(self, count: int) -> Self:
        """The sum of each entry and the `count - 1` before it."""
        entries = np.arange(len(self))[:, None] - np.arange(min(count, len(self)))
        return self.combine(np.maximum(entries, 0), entries >= 0)

    def at(self, x: Floats) -> Floats:
        """The entries' values, given the variables'."""
        return self.constant + (self.weights * x[self.columns]).sum(axis=1)

    def _spread(self, count: int) -> Self:
        return self if len(self) == count else self[np.zeros(count, np.intp)]
