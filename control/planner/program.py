"""A mixed-integer linear programme, built in vectors and solved by HiGHS."""

import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ...schemas.errors import JobError
from .linear import Floats, Linear

Mask = NDArray[np.bool_]
_OVERLAP = 1e-5
"""Two variables that exclude each other may both be this far above zero."""
_SEARCH_SHARE = 0.7
"""The share of the time left that a search over integers may take; the rest is for finishing its result."""
_Status = highspy.HighsModelStatus


class DeadlineError(JobError):
    """The solver found no solution in the time that it had."""


@dataclass(frozen=True)
class Solution:
    """Values and duals. With integers, the duals are those of the linear programme with them fixed."""

    x: Floats
    row_duals: Floats
    optimal: bool
    """False where the deadline ended the search: the solution is feasible, but a better one may exist."""

    def value(self, expression: Linear) -> Floats:
        """The entries of `expression`."""
        return expression.at(self.x)

    def dual(self, rows: slice) -> Floats:
        """The rise in the objective for a unit rise in each row's bound."""
        return self.row_duals[rows]


@dataclass
class _Discount:
    excess: Linear
    weight: float
    applies: bool


class Program:
    """Minimises the sum of what is passed to `minimise`."""

    def __init__(self) -> None:
        self._lower, self._upper = np.empty(0), np.empty(0)
        self._integer: Mask = np.empty(0, bool)
        self._costs: list[Linear] = []
        self._rows: list[tuple[Linear, Floats]] = []
        self._row_count = 0
        self._pairs: NDArray[np.int32] = np.empty((0, 2), np.int32)
        self._likely: Mask = np.empty(0, bool)
        self._discounts: list[_Discount] = []

    def variables(
        self, count: int, lower: ArrayLike = 0, upper: ArrayLike = np.inf, *, integer: ArrayLike = False
    ) -> Linear:
        """`count` new variables."""
        columns = np.arange(len(self._lower), len(self._lower) + count, dtype=np.int32)
        self._lower = np.concatenate((self._lower, np.full(count, lower, float)))
        self._upper = np.concatenate((self._upper, np.full(count, upper, float)))
        self._integer = np.concatenate((self._integer, np.full(count, integer, bool)))
        return Linear(columns[:, None], np.ones((count, 1)), np.zeros(count))

    def minimise(self, cost: Linear) -> None:
        """Adds every entry of `cost` to the objective."""
        self._costs.append(cost)

    def require(self, expression: Linear, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> slice:
        """Holds each entry between its bounds. Gives the rows, for their duals."""
        bounds = [np.asarray(bound, float) - expression.constant for bound in (lower, upper)]
        self._rows.append((expression, np.array(bounds)))
        self._row_count += len(expression)
        return slice(self._row_count - len(expression), self._row_count)

    def exclude(self, first: Linear, second: Linear, likely: ArrayLike = False) -> None:
        """Keeps one of each pair of bounded, non-negative variables at zero.

        A pair gets a binary only once a solution has both above zero; those marked `likely` get one then too.
        """
        self._pairs = np.concatenate((self._pairs, np.concatenate((first.columns, second.columns), axis=1)))
        self._likely = np.concatenate((self._likely, np.full(len(first), likely, bool)))

    def charge_excess(self, excess: Linear, weight: float, *, expected: bool = True) -> None:
        """Adds `weight * max(excess, 0)` to the objective, for an `excess` of one entry.

        A negative weight is not convex. It is solved with `excess` taken as positive if `expected`, and
        again whenever the result lies on the other side, which ends in a local optimum.
        """
        if weight < 0:
            self._discounts.append(_Discount(excess, weight, expected))
        elif weight > 0:
            positive = self.variables(1)
            self.require(positive - excess, lower=0)
            self.minimise(positive * weight)

    def bounds(self, expression: Linear) -> tuple[Floats, Floats]:
        """The least and the most that each entry can be, from its variables' own finite bounds."""
        ends = [expression.weights * bound[expression.columns] for bound in (self._lower, self._upper)]
        constant = expression.constant
        return constant + np.minimum(*ends).sum(axis=1), constant + np.maximum(*ends).sum(axis=1)

    def solve(self, deadline: float = np.inf, *, gap: float = 1e-4) -> Solution:
        """The best solution, or the best found by `deadline` on `time.monotonic()`."""
        solution = self._solve_exclusive(deadline, gap)
        for _ in range(2 * len(self._discounts)):
            crossed = [d for d in self._discounts if (1 - 2 * d.applies) * solution.value(d.excess)[0] > 1e-6]
            if not crossed or not solution.optimal:
                break
            for discount in crossed:
                discount.applies = not discount.applies
            solution = self._solve_exclusive(deadline, gap)
        return solution

    def _solve_exclusive(self, deadline: float, gap: float) -> Solution:
        optimal = True
        while True:
            lower, upper = self._lower.copy(), self._upper.copy()
            if self._integer.any():
                now = time.monotonic()
                found = self._run(lower, upper, now + _SEARCH_SHARE * (deadline - now), gap)
                if found is None:
                    return self._rounded(deadline)
                optimal = found.optimal
                lower[self._integer] = upper[self._integer] = np.round(found.x[self._integer])
            solution = self._linear(lower, upper, deadline)
            overlapping = solution.x[self._pairs].min(axis=1, initial=np.inf) > _OVERLAP
            if not optimal:
                return self._separated(solution, lower, upper, deadline)
            if not overlapping.any():
                return solution
            self._enforce(overlapping | self._likely)

    def _enforce(self, chosen: Mask) -> None:
        first, second = (
            Linear(side[:, None], np.ones((len(side), 1)), np.zeros(len(side)))
            for side in self._pairs[chosen].T
        )
        takes_first = self.variables(len(first), 0, 1, integer=True)
        self.require(first - takes_first * self.bounds(first)[1], upper=0)
        self.require(second - (1 - takes_first) * self.bounds(second)[1], upper=0)
        self._pairs, self._likely = self._pairs[~chosen], self._likely[~chosen]

    def _rounded(self, deadline: float) -> Solution:
        """With no time to search: round the relaxed integers, and hope that the rest can follow."""
        lower, upper = self._lower.copy(), self._upper.copy()
        relaxed = self._linear(lower, upper, deadline)
        lower[self._integer] = upper[self._integer] = np.round(relaxed.x[self._integer])
        try:
            return self._separated(self._linear(lower, upper, deadline), lower, upper, deadline)
        except JobError:
            raise DeadlineError("The solver found no plan before its deadline.") from None

    def _separated(self, solution: Solution, lower: Floats, upper: Floats, deadline: float) -> Solution:
        """With no time to search: hold the smaller of each overlapping pair at zero."""
        while (overlapping := solution.x[self._pairs].min(axis=1, initial=np.inf) > _OVERLAP).any():
            pairs = self._pairs[overlapping]
            upper[pairs[np.arange(len(pairs)), solution.x[pairs].argmin(axis=1)]] = 0
            solution = self._linear(lower, upper, deadline)
        return Solution(solution.x, solution.row_duals, optimal=False)

    def _linear(self, lower: Floats, upper: Floats, deadline: float) -> Solution:
        solution = self._run(lower, upper, deadline, None)
        if solution is None or not solution.optimal:
            raise DeadlineError("The solver found no plan before its deadline.")
        return solution

    def _run(self, lower: Floats, upper: Floats, deadline: float, gap: float | None) -> Solution | None:
        """One run of HiGHS, with integers if a `gap` is given. None if it ran out of time with nothing."""
        if (seconds := deadline - time.monotonic()) <= 0:
            return None
        highs: Any = highspy.Highs()
        options = {"output_flag": False, "time_limit": seconds}
        if gap is not None:
            options |= {"mip_rel_gap": gap, "mip_feasibility_tolerance": 1e-7}
        elif len(lower) < 5000 and not self._integer.any():
            options["presolve"] = "off"  # it takes longer than a day's plan does to solve
        for name, value in options.items():
            highs.setOptionValue(name, value)
        matrix, (cost, offset) = self._matrix(), self._objective()
        row_lower, row_upper = np.concatenate([bounds for _, bounds in self._rows], axis=1)
        highs.passModel(
            *(len(lower), self._row_count, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, offset),
            *(cost, lower, upper, row_lower, row_upper, matrix.indptr, matrix.indices, matrix.data),
            (self._integer & (gap is not None)).astype(np.int32),
        )
        highs.run()
        status, found = highs.getModelStatus(), highs.getSolution()
        if status not in (_Status.kOptimal, _Status.kTimeLimit):
            raise JobError(f"The solver ended with the status: {highs.modelStatusToString(status)}.")
        if status == _Status.kTimeLimit and highs.getInfo().primal_solution_status != 2:
            return None
        return Solution(np.array(found.col_value), np.array(found.row_dual), status == _Status.kOptimal)

    def _objective(self) -> tuple[Floats, float]:
        costs = [Linear.of(0), *self._costs, *(d.excess * d.weight for d in self._discounts if d.applies)]
        columns = np.concatenate([cost.columns.ravel() for cost in costs])
        weights = np.concatenate([cost.weights.ravel() for cost in costs])
        offset = sum(float(cost.constant.sum()) for cost in costs)
        return np.bincount(columns, weights, len(self._lower)).astype(float), offset

    def _matrix(self) -> sparse.csr_matrix:
        blocks = [row[0] for row in self._rows]
        widths = np.repeat([block.columns.shape[1] for block in blocks], [len(block) for block in blocks])
        matrix = sparse.csr_matrix(
            (
                np.concatenate([block.weights.ravel() for block in blocks]),
                np.concatenate([block.columns.ravel() for block in blocks]),
                np.concatenate(([0], np.cumsum(widths))),
            ),
            shape=(self._row_count, len(self._lower)),
        )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix
