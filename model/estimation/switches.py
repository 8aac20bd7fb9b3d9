"""Wrong switch states: the recorded topology against its neighbours, by how well the readings fit each."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ...schemas.errors import InputError, JobError
from ...schemas.network import Network
from ..flow.positions import Taps, closed_states, refuse_unknown
from .fit import FALSE_ALARM
from .measurements import Assumptions, Measurement
from .state import pose

COST_OF_A_CHANGE = 9.2
"""What each changed switch adds to a score: -2 ln(0.01), for one record in a hundred being wrong."""
CLEAR_MARGIN = 6.0
"""Scores closer than this, odds of 20 to 1, do not tell two topologies apart."""
_EXTENDED = 3
"""How many of the best single changes are tried with a second."""


@dataclass(frozen=True)
class Theory:
    """One topology."""

    closed: dict[str, bool]
    """The switches that differ from the record; none for the recorded topology itself."""
    residual: float
    """The weighted residual beyond what noise alone gives, so about 0 for the true topology. One outlier
    is allowed for, at the cost of just failing its test."""

    @property
    def score(self) -> float:
        return self.residual + COST_OF_A_CHANGE * len(self.closed)


@dataclass(frozen=True)
class Ranking:
    """Every topology tried, best first."""

    theories: list[Theory]
    residual_limit: float
    """A topology fits the readings if its residual is below this."""

    @property
    def explains(self) -> bool:
        """False where even the best topology does not fit, so that the fault lies elsewhere."""
        return self.best.residual < self.residual_limit

    @property
    def best(self) -> Theory:
        return self.theories[0]

    @property
    def rivals(self) -> list[Theory]:
        """The topologies that the meters cannot tell from the best."""
        return [theory for theory in self.theories[1:] if theory.score < self.best.score + CLEAR_MARGIN]

    @property
    def unverifiable(self) -> list[str]:
        """The switches whose state makes no difference that the meters can see."""
        return [
            next(iter(difference))[0]
            for theory in self.theories
            if len(difference := theory.closed.items() ^ self.best.closed.items()) == 1
            and abs(theory.residual - self.best.residual) < CLEAR_MARGIN
        ]


def rank_switch_states(
    network: Network,
    measurements: Sequence[Measurement],
    assumed: Assumptions | None = None,
    *,
    closed: Mapping[str, bool] | None = None,
    taps: Taps | None = None,
    candidates: Collection[str] | None = None,
) -> Ranking:
    """Ranks the recorded topology, each change of one switch and, unless one fits, the likeliest of two.

    `closed` overrides the document's record. `candidates` are by default all switches and capacitors.
    """
    recorded = closed_states(network, closed or {})
    names = list(recorded if candidates is None else candidates)
    refuse_unknown(names, recorded, "candidates", "a switch or a capacitor")
    theories: dict[frozenset[str], Theory] = {}
    limit = float(stats.chi2.isf(FALSE_ALARM, len(measurements) + 1)) - len(measurements) + COST_OF_A_CHANGE

    def consider(*changed: str) -> None:
        if frozenset(changed) not in theories:
            changes = {name: not recorded[name] for name in sorted(changed)}
            try:
                residual = _residual(network, measurements, assumed, recorded | changes, taps)
            except (InputError, JobError):
                if not changed:
                    raise
                residual = np.inf  # Such a network cannot run: it joins two ideal sources, say.
            theories[frozenset(changed)] = Theory(changes, residual)

    consider()
    for name in names:
        consider(name)
    singles = sorted(names, key=lambda name: theories[frozenset([name])].residual)
    best = min(theories.values(), key=lambda theory: theory.score)
    # Load moves between feeders by closing one switch and opening another, and neither alone need fit.
    firsts = singles[:_EXTENDED] + [name for name in singles if not recorded[name]][:_EXTENDED]
    for first in best.closed if best.residual < limit else firsts:
        for second in names:
            consider(*{first, second})
    possible = [theory for theory in theories.values() if np.isfinite(theory.residual) or not theory.closed]
    return Ranking(sorted(possible, key=lambda theory: theory.score), limit)


def _residual(
    network: Network,
    measurements: Sequence[Measurement],
    assumed: Assumptions | None,
    closed: Mapping[str, bool],
    taps: Taps | None,
) -> float:
    fit = pose(network, measurements, assumed, closed, taps).first_fit(rough=True)
    if not np.isfinite(fit.residual):
        return np.inf
    residual, largest = fit.residual, float(fit.normalised.max(initial=0))
    if largest > fit.outlier_limit:
        rest = float(fit.remaining @ fit.remaining) - largest**2
        if (
            rest < largest**2 / 4
        ):  # The linear figure is too coarse where the outlier is most of the residual.
            rest = fit.without(fit.suspects()[0]).residual
        residual = min(residual, fit.outlier_limit**2 + rest)
    return residual - fit.freedom
