"""The network's state over an interval, from what was known at a time.

With meters on the injections alone, the state is a power flow. Any other meter makes it an estimate.
"""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from ...model.estimation.measurements import Assumptions, Measurement
from ...model.estimation.state import Estimate, estimate_state
from ...model.estimation.switches import Ranking, rank_switch_states
from ...model.flow import Flow, build_circuit
from ...model.flow.controls import find_controls
from ...schemas.errors import JobError
from ...schemas.site import Site
from ...schemas.time import floor_time
from ..history import injections_kw
from ..twin import Twin
from .operating import Operating, flow_taking, with_grid_voltages
from .picture import BadReading, EstimateReport, NetworkState, SwitchTheory, snapshot_fields
from .readings import Readings, read_interval

Engine = Literal["auto", "kernel", "pandapower"]

_BALANCE_TOLERANCE = 1e-4
"""Of the power passing through the site."""
_THEORIES_KEPT = 5
_IDLE_ERRORS = 5
"""A reading within this many standard errors of 0 is no sign that power flows."""


@dataclass(frozen=True)
class Solved:
    """A state, with what the cycle's later stages need of it."""

    state: NetworkState
    flow: Flow
    """A plain power flow at the state's powers, which has sensitivities."""
    closed: dict[str, bool]
    """The newest status of the switches that report one."""
    ranking: Ranking | None


def solve_state(
    twin: Twin, at: datetime | None = None, *, site: Site | None = None, engine: Engine = "auto"
) -> Solved:
    """The state over the last interval that was complete at `at`, or now. Nothing is stored."""
    known_at = at or twin.now()
    site = site or twin.site_at(known_at)
    end = floor_time(known_at, site.step)
    frame = injections_kw(twin, site, end - site.step, end, known_at=known_at)
    measured: list[str] = frame.attrs["measured"]
    readings = read_interval(twin, site, end - site.step, known_at)
    idle = {*(battery.name for battery in site.batteries), *readings.stopped} & {*frame.columns} - {*measured}
    power_kw = {str(name): 0.0 if name in idle else float(kw) for name, kw in frame.iloc[0].items()}
    operating = Operating(power_kw, _reactive(site, power_kw, idle, readings), readings.closed, readings.taps)
    flow, _ = flow_taking(site, operating)
    shown, notes = flow, [*frame.attrs["notes"], *readings.notes]

    estimate = ranking = None
    grid_v_pu: dict[str, float] = {}
    if _is_overdetermined(site, readings.measurements, flow):
        assumed = Assumptions(power_kw, operating.reactive_kvar, dict.fromkeys(idle, 0))
        estimate, ranking = _estimate(site, readings, assumed, flow, engine, notes)
    if estimate and estimate.consistent and not record_is_wrong(ranking):
        shown, unobserved = estimate.flow, set(estimate.unobserved)
        grids = [
            grid.name for grid in (site.grid, *site.other_grids) if f"{grid.name}.voltage_v" not in unobserved
        ]
        grid_v_pu = {
            name: round(estimate.source_v_pu[name], 7) for name in grids if name in estimate.source_v_pu
        }
        kw, kvar = (
            dict(zip(shown.injections, part[0].tolist(), strict=True))
            for part in (shown.injection_kw, shown.injection_kvar)
        )
        taps = {name: list(steps) for name, steps in shown.circuit().taps.items()}
        flow, _ = flow_taking(
            with_grid_voltages(site, grid_v_pu), Operating(kw, kvar, shown.circuit().closed, taps)
        )
        notes += [f'The readings put "{name}" far from what was assumed.' for name in estimate.doubted]
        notes += [*estimate.notes, *(_explain(bad, site) for bad in _bad_readings(estimate))]
    elif estimate:
        notes.append(
            "The readings disagree with the network model, so the state is a power flow of the injections alone."
        )
    if not (shown.converged[0] and flow.converged[0]):
        raise JobError(
            "The power flow has no solution for these readings. Check their units and the network."
        )

    state = NetworkState(
        **snapshot_fields(site, shown),
        start=end - site.step,
        end=end,
        method="estimate" if estimate and shown is estimate.flow else "flow",
        revision=twin.revision_at(known_at),
        measured=measured,
        grid_v_pu=grid_v_pu,
        estimate=_report(site, estimate, ranking) if estimate else None,
        notes=[*notes, *flow.notes, *_switch_notes(ranking), *_unfed_notes(readings.measurements, shown)],
    )
    _check_balance(state)
    return Solved(state, flow, readings.closed_now, ranking)


def record_is_wrong(ranking: Ranking | None) -> bool:
    """Whether other switch states fit the readings, and clearly better than the recorded ones."""
    return ranking is not None and ranking.explains and all(t.closed for t in [ranking.best, *ranking.rivals])


def _reactive(site: Site, power_kw: dict[str, float], idle: set[str], readings: Readings) -> dict[str, float]:
    """Metered reactive power, else that of a metered power factor, taken as lagging."""
    loads = {load.name: load for load in site.loads}
    kvar = dict.fromkeys(idle, 0.0)
    for name, load in loads.items():
        if name in readings.power_factors:
            kvar[name] = power_kw[name] * math.tan(math.acos(readings.power_factors[name]))
        elif load.power_kw and load.reactive_kvar and "power_factor" not in load.model_fields_set:
            kvar[name] = power_kw[name] * load.reactive_kvar / load.power_kw
    parts: dict[str, list[Measurement]] = {}
    for m in readings.measurements:
        if m.quantity == "reactive_kvar" and m.element in power_kw:
            parts.setdefault(m.element, []).append(m)
    for unit in site.injections():
        if own := parts.get(unit.name):
            legs = (
                1
                if unit.connection == "delta" and len(unit.phases) == 2 and len(own) == 1
                else len(unit.phases)
            )
            totals = [m.value for m in own if m.phase is None]
            kvar[unit.name] = totals[0] if totals else legs * sum(m.value for m in own) / len(own)
    return kvar


def _unfed_meters(measurements: list[Measurement], flow: Flow) -> list[Measurement]:
    dead = set(flow.unfed_buses)
    cut_off = {unit.name for unit in flow.circuit().injections if unit.bus in dead}
    return [
        m
        for m in measurements
        if m.element in cut_off and m.quantity == "power_kw" and abs(m.value) > _IDLE_ERRORS * m.error
    ]


def _is_overdetermined(site: Site, measurements: list[Measurement], flow: Flow) -> bool:
    """Whether any reading says more than a power flow can take in."""
    inputs = {unit.name for unit in site.injections()} - set(flow.island_sources)
    beyond = any(
        m.element not in inputs
        or m.quantity not in ("power_kw", "reactive_kvar")
        or (m.phase and not flow.balanced)
        for m in measurements
    )
    return bool(flow.circuit().sources) and (beyond or bool(_unfed_meters(measurements, flow)))


def _estimate(
    site: Site, readings: Readings, assumed: Assumptions, flow: Flow, engine: Engine, notes: list[str]
) -> tuple[Estimate | None, Ranking | None]:
    """The estimate; and where a reading had to go or a misfit remains, the ranking of switch states."""
    circuit = (
        flow.circuit()
        if flow.converged[0]
        else build_circuit(site, closed=readings.closed, taps=readings.taps)
    )
    moving = dict.fromkeys(control.name for control in find_controls(site, False, readings.taps))
    measurements, closed, taps = readings.measurements, circuit.closed, circuit.taps
    unknown_taps = [name for name in moving if name in taps]
    try:
        estimate = estimate_state(
            site, measurements, assumed, closed=closed, taps=taps, unknown_taps=unknown_taps, engine=engine
        )
    except JobError as error:
        estimate = None
        notes.append(f"{error} The state is a power flow of the injections alone.")
    if not closed or (estimate and estimate.consistent and not estimate.bad and not estimate.doubted):
        return estimate, None
    try:
        ranking = rank_switch_states(site, measurements, assumed, closed=closed, taps=taps)
    except JobError:
        return estimate, None
    switched = ranking.best.closed
    if switched and all(name in moving and name not in readings.closed for name in switched):
        # A capacitor under automatic control has no record to be wrong: the readings tell its state.
        readings = replace(readings, closed=readings.closed | switched)
        flow = Operating(assumed.power_kw, assumed.reactive_kvar, readings.closed, readings.taps).solve(site)
        return _estimate(site, readings, assumed, flow, engine, notes)
    return estimate, ranking


def _bad_readings(estimate: Estimate) -> list[BadReading]:
    return [
        BadReading(
            series=bad.measurement.name,
            value=round(bad.measurement.value, 4),
            expected=round(bad.expected, 4),
            deviations=round(bad.deviations, 1),
            alike=bad.alike,
        )
        for bad in estimate.bad
    ]


def _explain(bad: BadReading, site: Site) -> str:
    text = f'series "{bad.series}" reads {bad.value:,.1f} '
    text += f"where the other meters give {bad.expected:,.1f}, and is left out."
    if bad.alike:
        more = f" and {len(bad.alike) - 3} more" if len(bad.alike) > 3 else ""
        text += f" The fault may as well be in {', '.join(bad.alike[:3])}{more}."
    if (
        (spec := site.series().get(bad.series))
        and spec.point.element == site.grid.name
        and "power" in bad.series
    ):
        text += " If the site has load that no other meter sees, add a load without a meter for it."
    return text


def describe_switches(closed: dict[str, bool]) -> str:
    """Some switch states in words."""
    return " and ".join(f'"{name}" {"closed" if state else "open"}' for name, state in closed.items())


def _switch_notes(ranking: Ranking | None) -> list[str]:
    if ranking is None or not ranking.best.closed or not ranking.explains:
        return []
    text = f"The readings fit best with {describe_switches(ranking.best.closed)}, against the record."
    if ranking.rivals:
        others = ", or from ".join(
            describe_switches(rival.closed) or "a wrong meter" for rival in ranking.rivals[:3]
        )
        text += f" The meters cannot tell that from {others}."
    return [text]


def _unfed_notes(measurements: list[Measurement], flow: Flow) -> list[str]:
    return [
        f'series "{m.name}" reads {m.value:,.1f} kW, but no source reaches "{m.element}", so it is not counted.'
        for m in _unfed_meters(measurements, flow)
    ]


def _report(site: Site, estimate: Estimate, ranking: Ranking | None) -> EstimateReport:
    unobserved = [name for name in estimate.unobserved if site.buses or not name.endswith(".voltage_v")]
    return EstimateReport(
        engine=estimate.flow.engine,
        readings=estimate.readings,
        observable=not unobserved,
        unobserved=unobserved,
        critical=estimate.critical,
        residual=round(estimate.residual, 2),
        residual_limit=round(estimate.residual_limit, 2),
        consistent=estimate.consistent,
        voltage_error_pu=round(float(estimate.voltage_errors_pu.max()), 6),
        bad_readings=_bad_readings(estimate),
        switch_theories=switch_theories(ranking),
    )


def switch_theories(ranking: Ranking | None) -> list[SwitchTheory]:
    """The best few of a ranking, and the recorded topology wherever it came."""
    return [
        SwitchTheory(closed=theory.closed, residual=round(min(theory.residual, 1e12), 1))
        for place, theory in enumerate(ranking.theories if ranking else [])
        if place < _THEORIES_KEPT or not theory.closed
    ]


def _check_balance(state: NetworkState) -> None:
    parts = [state.grid_kw, state.generation_kw, -state.load_kw, -state.storage_kw, -state.losses_kw]
    if not abs(sum(parts)) <= _BALANCE_TOLERANCE * sum(map(abs, parts)) + 1e-3:
        raise JobError(f"The solved state's power balance is off by {sum(parts):.3f} kW, so it is not used.")
