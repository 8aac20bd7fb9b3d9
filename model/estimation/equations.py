"""The estimator's equations. Each is a sum of powers, or of magnitudes or angles, of linear forms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..flow.circuit import Complexes, Floats
from .response import Form, Response

# A phasor below this, in the circuit's units, has no direction.
_NO_PHASOR = 1e-7


@dataclass(frozen=True)
class Term:
    """`Re(weight * t)`, where t is `first * conj(second)`, or else `|first| + j * angle(first)`."""

    weight: complex
    first: Form
    second: Form | None = None


@dataclass(frozen=True)
class Equation:
    """The sum of the terms should be `value`, give or take `error`."""

    name: str
    terms: list[Term]
    value: float
    error: float
    is_angle: bool = False


def angle_of(form: Form) -> list[Term]:
    """The terms of a form's angle in degrees."""
    return [Term(-1j * 180 / np.pi, form)]


class Equations:
    """A list of equations, evaluated together."""

    def __init__(self, response: Response, equations: Sequence[Equation]) -> None:
        self.response = response
        self.names = [equation.name for equation in equations]
        self.values = np.array([equation.value for equation in equations], dtype=float)
        self.errors = np.array([equation.error for equation in equations], dtype=float)
        self.is_angle = np.array([equation.is_angle for equation in equations], dtype=bool)
        self._terms = [(row, term) for row, equation in enumerate(equations) for term in equation.terms]

    def first_row(self, equation: int) -> int:
        """The first row of the response that an equation reads: for a voltage, its node."""
        return next(next(iter(term.first)) for row, term in self._terms if row == equation)

    def _dense(self, forms: list[Form]) -> Complexes:
        starts = np.cumsum([0, *map(len, forms)])
        columns = np.array([row for form in forms for row in form], dtype=int)
        weights = np.array([weight for form in forms for weight in form.values()], dtype=complex)
        shape = (len(forms), len(self.response.matrix))
        return csr_array((weights, columns, starts), shape=shape) @ self.response.matrix

    def _sum(self, terms: list[tuple[int, Term]]) -> csr_array:
        rows = np.array([row for row, _ in terms], dtype=int)
        weights = np.array([term.weight for _, term in terms], dtype=complex)
        return csr_array((weights, (rows, np.arange(len(terms)))), shape=(len(self.names), len(terms)))

    @cached_property
    def _products(self) -> tuple[csr_array, Complexes, Complexes]:
        terms = [(row, term) for row, term in self._terms if term.second is not None]
        first, second = [t.first for _, t in terms], [t.second or {} for _, t in terms]
        return self._sum(terms), self._dense(first), self._dense(second)

    @cached_property
    def _polars(self) -> tuple[csr_array, Complexes]:
        terms = [(row, term) for row, term in self._terms if term.second is None]
        return self._sum(terms), self._dense([term.first for _, term in terms])

    def residuals(self, state: Complexes) -> Floats:
        """Each value less what the state gives. The angle of nothing is never wrong."""
        (by_product, first, second), (by_polar, polar) = self._products, self._polars
        phasors = polar @ state
        given = by_product @ ((first @ state) * np.conj(second @ state))
        residuals = self.values - np.real(given + by_polar @ (abs(phasors) + 1j * np.angle(phasors)))
        directed = abs(by_polar) @ (abs(phasors) > _NO_PHASOR) > 0
        return np.where(self.is_angle, ((residuals + 180) % 360 - 180) * directed, residuals)

    def jacobian(self, state: Complexes) -> Floats:
        """Equations by the state's real parts, then its imaginary parts."""
        (by_product, first, second), (by_polar, polar) = self._products, self._polars
        phasors = polar @ state
        inverse = np.where(abs(phasors) > _NO_PHASOR, 1 / np.where(phasors == 0, 1, phasors), 0)
        # Each equation changes by Re(gradient @ change of state).
        gradient = (by_product * np.conj(second @ state)) @ first
        gradient += (by_product.conj() * np.conj(first @ state)) @ second
        gradient += (by_polar.real * (abs(phasors) * inverse) + by_polar.imag * (1j * inverse)) @ polar
        return np.hstack([gradient.real, -gradient.imag])
