"""Weighted least squares on one circuit, by Gauss-Newton, with the statistics of its residuals.

The methods are those of Abur and Expósito, *Power System State Estimation*, chapters 2, 4 and 5.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, stats

from ...schemas.errors import InputError
from ..flow.circuit import Circuit, Complexes, Floats
from .equations import Equations
from .measurements import Assumptions, Measurement
from .priors import expected_kva, make_priors
from .response import Response
from .sensors import Sensors

FALSE_ALARM = 0.001
"""The chance that good readings fail each test: of the whole residual, and of the largest."""
_MOST_ITERATIONS = 30
_ROUGH_ITERATIONS = 10
_WILD = 1000
_UNCHECKED = 1e-6
"""An equation whose residual keeps less than this share of its variance cannot be tested."""


class Problem:
    """The readings and pseudo-measurements of one circuit. Readings come first in every array."""

    def __init__(self, circuit: Circuit, measurements: Sequence[Measurement], assumed: Assumptions) -> None:
        self.response = Response(circuit)
        sensors = Sensors(self.response)
        self.measurements: list[Measurement] = []
        self.unusable: list[str] = []
        """Why each reading that has no place in the circuit was left out."""
        equations = []
        for measurement in measurements:
            try:
                equations.append(sensors.equation(measurement))
                self.measurements.append(measurement)
            except InputError as error:
                self.unusable.append(str(error))
        self.count = len(equations)
        self.expected = expected_kva(circuit.injections, assumed, self.measurements)
        self.priors = make_priors(self.response, self.expected, assumed, self.measurements)
        self.equations = Equations(self.response, equations + [prior.equation for prior in self.priors])

    def first_fit(self, *, rough: bool = False) -> "Fit":
        """The fit to everything. A source is balanced unless the readings show that it is not."""
        fit = self.fit_from_start(self.equations.errors, rough=rough)
        if not fit.converged:
            return fit
        unbalance = [self.count + n for n, prior in enumerate(self.priors) if prior.role == "unbalance"]
        if unbalance and any(m.quantity.startswith("voltage") for m in self.measurements):
            errors = fit.errors.copy()
            errors[unbalance] = [self.priors[row - self.count].size for row in unbalance]
            needed = max(float(stats.chi2.isf(FALSE_ALARM, len(unbalance))), 0.1 * fit.residual)
            freer = self.fit(errors, fit.state, rough=rough, worth=needed)
            if fit.residual - freer.residual > needed:
                return freer
        return fit

    def fit_from_start(self, errors: Floats, *, rough: bool = False) -> "Fit":
        """The fit from the expected powers. A wild reading would drag it where no linearisation holds, so
        in that case it stays at the start, unconverged, where the reading can be picked out."""
        first = self.fit(errors, self._start, worth=np.inf)
        # A current that starts at 0 has no slope there, so its reading would look wild whatever it is.
        wild = first.normalised[: self.count][first.readings.any(axis=1)].max(initial=0)
        if wild > _WILD and wild**2 > 0.99 * float(first.remaining @ first.remaining):
            return first
        fit = self.fit(errors, self._start, rough=rough)
        return fit if fit.converged or rough else first

    @cached_property
    def _start(self) -> Complexes:
        state = self.response.state_at(self.expected)
        angles = [n for n, m in enumerate(self.measurements) if m.quantity == "voltage_angle_deg"]
        angles = angles or [n for n, m in enumerate(self.measurements) if m.is_angle]
        if angles:  # The sensors' clock sets an angle of its own for the whole network.
            state = state * np.exp(
                1j * np.angle(np.exp(1j * np.radians(self.equations.residuals(state)[angles])).sum())
            )
        return state

    def fit(self, errors: Floats, state: Complexes, *, rough: bool = False, worth: float = 0) -> "Fit":
        """The best state at these standard errors, from a start. An infinite error leaves a reading out.

        A `rough` fit serves only to compare residuals. The start is kept if a first step would not lower
        the residual by `worth`.
        """
        equations, count = self.equations, self.count
        residuals = equations.residuals(state) / errors
        iteration = 0
        while True:
            jacobian = equations.jacobian(state) / errors[:, None]
            # In units of the pseudo-measurements' errors the problem is well scaled, whatever the impedances.
            basis = linalg.lu_factor(jacobian[count:], check_finite=False)
            readings = linalg.lu_solve(basis, jacobian[:count].T, trans=1, check_finite=False).T
            stacked = np.column_stack([np.vstack([readings, np.eye(len(self.priors))]), residuals])
            triangle = np.asarray(np.linalg.qr(stacked, mode="r"))[: len(self.priors)]
            triangle, projected = triangle[:, :-1], triangle[:, -1]
            gain = float(projected @ projected)
            excess = max(float(residuals @ residuals) - 3 * count, 0)
            settled = gain < (0.1 + 0.05 * excess if rough else 1e-4 + 1e-5 * excess)
            found = Fit(self, errors, state, residuals, readings, triangle, basis, settled)
            spent = iteration == (_ROUGH_ITERATIONS if rough else _MOST_ITERATIONS)
            if settled or spent or not np.isfinite(gain) or (iteration == 0 and gain < worth):
                return found
            change = linalg.lu_solve(basis, linalg.solve_triangular(triangle, projected))
            change = change[: len(state)] + 1j * change[len(state) :]
            for share in 0.5 ** np.arange(12):
                residuals = equations.residuals(state + share * change) / errors
                # The first steps may climb: a start from measured powers fits the tightest equations exactly.
                if residuals @ residuals < found.residual * (1 if iteration > 1 else 1e4):
                    state = state + share * change
                    break
            else:
                return found
            iteration += 1


@dataclass(frozen=True)
class Fit:
    """A state, and the problem linearised there. Residuals are in standard errors."""

    problem: Problem
    errors: Floats
    state: Complexes
    residuals: Floats
    readings: Floats
    """The readings' Jacobian by the pseudo-measurements."""
    triangle: Floats
    """The Cholesky factor of the gain matrix."""
    basis: tuple[Floats, np.ndarray]
    converged: bool

    @property
    def residual(self) -> float:
        """The weighted sum of squares."""
        return float(self.residuals @ self.residuals)

    @cached_property
    def _spread(self) -> Floats:
        """Equations × unknowns, with orthonormal columns: times its transpose, it is the hat matrix."""
        inverse = linalg.solve_triangular(self.triangle, np.eye(len(self.triangle)), check_finite=False)
        return np.vstack([self.readings @ inverse, inverse])

    @cached_property
    def redundancy(self) -> Floats:
        """The share of each equation's variance that shows in its residual: 0 where nothing checks it."""
        return np.clip(1 - (self._spread**2).sum(axis=1), 0, 1)

    @cached_property
    def remaining(self) -> Floats:
        """The residuals after one more linear step: the same, once the fit has converged."""
        return self.residuals - self._spread @ (self._spread.T @ self.residuals)

    @cached_property
    def normalised(self) -> Floats:
        """Each residual over its own standard deviation; 0 where that is none."""
        testable = self.redundancy > _UNCHECKED
        return abs(self.remaining) / np.sqrt(np.where(testable, self.redundancy, np.inf))

    @cached_property
    def outlier_limit(self) -> float:
        """The normalised residual that none of the good equations should reach."""
        return float(stats.norm.isf(FALSE_ALARM / 2 / max(1, np.sum(self.redundancy > _UNCHECKED))))

    @cached_property
    def freedom(self) -> float:
        """The residual that noise alone would give. A vague pseudo-measurement uses up a reading."""
        problem = self.problem
        counted = np.r_[np.isfinite(self.errors[: problem.count]), [not p.vague for p in problem.priors]]
        return float(self.redundancy[counted.astype(bool)].sum())

    @property
    def residual_limit(self) -> float:
        """The chi-square limit of the residual."""
        return float(stats.chi2.isf(FALSE_ALARM, max(1, self.freedom)))

    @property
    def agrees(self) -> bool:
        """Whether the residuals pass both tests."""
        outlying = self.normalised.max(initial=0) > self.outlier_limit
        return self.converged and self.residual <= self.residual_limit and not outlying

    def suspects(self) -> list[int]:
        """The equations whose being wrong would best explain the residuals, the least trusted first.

        Of those that cannot be told apart, an assumed power goes first, then a meter on the network, then
        an injection's meter, and last a source's voltage or a power that is certain.
        """
        problem, row = self.problem, int(self.normalised.argmax())
        injections = {unit.name for unit in problem.response.circuit.injections}

        def trust(row: int) -> tuple[int, float]:
            if row < problem.count:
                rank = 1 + (problem.measurements[row].element in injections)
            else:
                prior = problem.priors[row - problem.count]
                rank = (
                    0
                    if prior.equation.name.rpartition(".")[0] in injections and prior.role != "certain"
                    else 3
                )
            return rank, -round(float(self.normalised[row]), 2)

        with np.errstate(all="ignore"):
            correlation = self._spread @ self._spread[row] / np.sqrt(self.redundancy * self.redundancy[row])
        close = (self.normalised**2 > 0.999 * self.normalised[row] ** 2 - 4) & (abs(correlation) > 0.9)
        return sorted(sorted({row, *np.flatnonzero(close).tolist()}), key=trust)

    def without(self, row: int) -> "Fit":
        """The fit with a reading left out, or a pseudo-measurement made too wide to matter."""
        errors = self.errors.copy()
        errors[row] *= (
            np.inf if row < self.problem.count else 100 * self.normalised[row] / self.redundancy[row] ** 0.5
        )
        return self.problem.fit(errors, self.state) if self.converged else self.problem.fit_from_start(errors)

    def voltage_errors_pu(self) -> Floats:
        """The standard error of each node's voltage magnitude."""
        response = self.problem.response
        rows = np.exp(-1j * np.angle(response.voltages @ self.state))[:, None] * response.voltages
        by_prior = linalg.lu_solve(self.basis, np.hstack([rows.real, -rows.imag]).T, trans=1).T
        return np.linalg.norm(by_prior @ self._spread[self.problem.count :], axis=1)

    def unobserved(self) -> list[str]:
        """The powers and source voltages that the readings alone leave open."""
        priors, errors = self.problem.priors, self.errors[self.problem.count :]
        wide = np.array(
            [1e3 * p.size if p.role == "quantity" else e for p, e in zip(priors, errors, strict=True)]
        )
        triangle = np.linalg.qr(np.vstack([self.readings * (wide / errors), np.eye(len(wide))]), mode="r")
        left = wide * np.linalg.norm(linalg.solve_triangular(triangle, np.eye(len(wide))), axis=1)
        return [
            p.equation.name for p, e in zip(priors, left, strict=True) if p.role == "quantity" and e > p.size
        ]
