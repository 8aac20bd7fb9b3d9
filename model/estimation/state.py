"""State estimation: the voltages and flows that best fit the readings, without those that are wrong."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...schemas.errors import InputError, JobError
from ...schemas.network import Network
from ..flow import Flow, build_circuit
from ..flow.circuit import Floats
from ..flow.positions import Taps, refuse_unknown, tap_changer
from .balanced import estimate_with_pandapower, why_not_pandapower
from .fit import Fit, Problem
from .measurements import Assumptions, Measurement, combine_phases

MOST_REMOVED = 8
_CRITICAL = 0.01
"""A reading with less redundancy than this could be 30 standard errors off, and pass."""
_TAP_EVIDENCE = 4.0
"""An unmeasured tap is moved only if that lowers the weighted residual by this much."""


@dataclass(frozen=True)
class BadMeasurement:
    """A reading that the others contradict."""

    measurement: Measurement
    expected: float
    """What the rest say that it should be."""
    deviations: float
    """Its normalised residual before it was removed."""
    alike: list[str]
    """The readings whose fault would look the same. Any one of them may be the wrong one."""


@dataclass(frozen=True)
class Estimate:
    """An estimated state, and how far it can be trusted."""

    flow: Flow
    """Voltages, flows and losses, as one step. Its `engine` is `pandapower` or `kernel`."""
    source_v_pu: dict[str, float]
    voltage_errors_pu: Floats
    """The standard error at each of `flow.nodes`."""
    readings: int
    bad: list[BadMeasurement]
    unobserved: list[str]
    """What rests on assumptions, named as the series that would tell it: `library.reactive_kvar`."""
    critical: list[str]
    """The readings that nothing cross-checks."""
    residual: float
    """The weighted sum of squared residuals, without the bad readings."""
    residual_limit: float
    consistent: bool
    """True where what is left passes the chi-square and largest-residual tests."""
    doubted: list[str]
    """The assumptions that the readings contradict, and that gave way."""
    notes: list[str]
    """Why each reading that has no place in the network was left out."""

    @property
    def observable(self) -> bool:
        """True where the readings alone determine every power and source voltage."""
        return not self.unobserved


def pose(
    network: Network,
    measurements: Sequence[Measurement],
    assumed: Assumptions | None,
    closed: Mapping[str, bool] | None,
    taps: Taps | None,
) -> Problem:
    """The estimation problem at one set of switch states and taps."""
    circuit = build_circuit(network, closed=closed, taps=taps)
    assumed = assumed or Assumptions()
    names = [unit.name for unit in circuit.injections]
    refuse_unknown(
        [*assumed.power_kw, *assumed.reactive_kvar, *assumed.spread], names, "assumed", "an injection"
    )
    return Problem(circuit, combine_phases(measurements) if circuit.balanced else measurements, assumed)


def estimate_state(
    network: Network,
    measurements: Sequence[Measurement],
    assumed: Assumptions | None = None,
    *,
    closed: Mapping[str, bool] | None = None,
    taps: Taps | None = None,
    unknown_taps: Collection[str] = (),
    engine: Literal["auto", "kernel", "pandapower"] = "auto",
) -> Estimate:
    """The weighted least-squares state. Bad readings are removed one by one, by normalised residual.

    `closed` and `taps` are as in `solve_flow`; no control acts. The tap changers named in `unknown_taps`
    move to where the readings fit best. By default pandapower solves what it can hold of a balanced
    network, once the readings are screened.
    """
    problem = pose(network, measurements, assumed, closed, taps)
    if not problem.response.circuit.sources:
        raise JobError("No source feeds the network, so it has no state to estimate.")
    fit = problem.first_fit()
    while not fit.agrees and unknown_taps:
        moves = _tap_moves(network, fit.problem.response.circuit.taps, unknown_taps)
        fits = [pose(network, measurements, assumed, closed, moved).first_fit() for moved in moves]
        best = min(fits, key=lambda each: each.residual, default=fit)
        if best.residual > fit.residual - _TAP_EVIDENCE:
            break
        fit = best
    fit, bad, doubted = _screen(fit)
    if not fit.converged:
        raise JobError("The state estimate did not converge. Check the readings' units and the network.")

    problem, state, used = fit.problem, fit.state, "kernel"
    obstacle = why_not_pandapower(network, fit)
    if engine == "pandapower" and obstacle:
        raise InputError(f"pandapower cannot estimate this state: {obstacle}.")
    if engine != "kernel" and not obstacle:
        if (solved := estimate_with_pandapower(network, fit)) is not None:
            state, used = solved, "pandapower"
        elif engine == "pandapower":
            raise JobError("pandapower's estimate did not converge.")
    response, kept = problem.response, np.isfinite(fit.errors[: problem.count])
    sources = zip(response.circuit.sources, response.first_emf, response.first_emf[1:], strict=False)
    unchecked = kept & (fit.redundancy[: problem.count] < _CRITICAL)
    return Estimate(
        flow=response.flow(state, used),
        source_v_pu={source.name: float(abs(state[first:last]).mean()) for source, first, last in sources},
        voltage_errors_pu=fit.voltage_errors_pu()[: len(response.circuit.nodes)],
        readings=problem.count,
        bad=bad,
        unobserved=fit.unobserved(),
        critical=[m.name for m, alone in zip(problem.measurements, unchecked, strict=True) if alone],
        residual=fit.residual,
        residual_limit=fit.residual_limit,
        consistent=fit.agrees,
        doubted=doubted,
        notes=problem.unusable,
    )


def _tap_moves(network: Network, taps: Mapping[str, tuple[int, ...]], names: Collection[str]) -> list[Taps]:
    """The taps with one bank, or one unit that has a control of its own, a step up or down."""
    ranges = {bank.name: bank for bank in network.regulators} | {
        t.name: tap_changer(t) for t in network.transformers
    }
    by_unit = {bank.name for bank in network.regulators if len(bank.controls) > 1}
    refuse_unknown(names, taps, "unknown_taps", "a regulator or a transformer with a tap changer")
    moves: list[Taps] = []
    for name in names:
        steps, limits = np.array(taps[name]), ranges[name]
        assert limits is not None
        for units in [np.ones(len(steps), int), *(np.eye(len(steps), dtype=int) if name in by_unit else ())]:
            for moved in (steps + units, steps - units):
                if limits.min_step <= moved.min() and moved.max() <= limits.max_step:
                    moves.append({**taps, name: moved.tolist()})
    return moves


def _screen(fit: Fit) -> tuple[Fit, list[BadMeasurement], list[str]]:
    """The fit without its outliers, and the readings and the assumptions among them."""
    problem = fit.problem
    removed: list[tuple[int, float, list[int]]] = []
    while len(removed) < MOST_REMOVED and fit.normalised.max(initial=0) > fit.outlier_limit:
        row, *alike = fit.suspects()
        removed.append((row, float(fit.normalised[row]), [n for n in alike if n < problem.count]))
        fit = fit.without(row)
    names, residuals = problem.equations.names, problem.equations.residuals(fit.state)
    bad = [
        BadMeasurement(m, m.value - float(residuals[row]), deviations, [names[n] for n in alike])
        for row, deviations, alike in removed
        if row < problem.count and (m := problem.measurements[row])
    ]
    assumptions = dict.fromkeys(names[row] for row, _, _ in removed if row >= problem.count)
    return fit, bad, list(assumptions)
