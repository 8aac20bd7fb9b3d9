"""Statistics of arrays with gaps. Each gives NaN, without a warning, where it has nothing to go on."""

import numpy as np

from .result import Array
from .timeline import Positions


def take(values: Array, positions: Positions) -> Array:
    """The values at `positions`; NaN at position -1."""
    return np.append(values, np.nan)[positions]


def ratio(above: Array, below: Array) -> Array:
    """`above / below` where `below` is positive."""
    return np.divide(above, below, out=np.full(np.broadcast(above, below).shape, np.nan), where=below > 0)


def mean(rows: Array, decay: float = 1.0) -> Array:
    """The mean along the last axis, where each column weighs `decay` times the one before."""
    weights = decay ** np.arange(rows.shape[-1])
    known = ~np.isnan(rows)
    return ratio(np.where(known, rows, 0.0) @ weights, known @ weights)


def median(rows: Array) -> Array:
    """The median of each row."""
    ordered, count, row = np.sort(rows), (~np.isnan(rows)).sum(axis=1), np.arange(len(rows))
    return (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2


def first(rows: Array) -> Array:
    """The first value that each row has."""
    return rows[np.arange(len(rows)), np.argmax(~np.isnan(rows), axis=1)]


def either(*choices: Array | float) -> Array:
    """The first choice that has a value."""
    result = np.asarray(choices[0], float)
    for choice in choices[1:]:
        result = np.where(np.isnan(result), choice, result)
    return result


def trailing_mean(values: Array, ends: Positions, steps: int) -> Array:
    """The mean of the `steps` values before each of `ends`."""
    known = ~np.isnan(values)
    total = np.concatenate([[0.0], np.cumsum(np.where(known, values, 0.0))])
    count = np.concatenate([[0.0], np.cumsum(known)])
    starts = np.maximum(ends - steps, 0)
    return ratio(total[ends] - total[starts], count[ends] - count[starts])


def last_known(values: Array, ends: Positions) -> Positions:
    """The position of the last value before each of `ends`; -1 where there is none."""
    seen = np.maximum.accumulate(np.where(np.isnan(values), -1, np.arange(len(values))))
    return np.concatenate([[-1], seen])[ends]
