"""Checks each line's recorded impedance against stored phasors, and proposes what they show."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from pydantic import BaseModel
from scipy import stats

from ...model.estimation.impedance import ImpedanceEstimate, Phasors, estimate_impedance
from ...model.flow.lines import line_matrices
from ...model.flow.stamps import TURN
from ...schemas.errors import InputError, JobError
from ...schemas.lines import Line
from ...schemas.series import Point
from ...schemas.site import Site
from ..history import history, latest
from ..twin import Twin
from . import proposals
from .readings import electrical_points

USUAL_PERIOD = timedelta(days=7)
_MOST_SNAPSHOTS = 100_000
_CONFIDENCE = 0.95
_FALSE_PROPOSAL = 0.001
"""The chance that a rightly recorded line draws a proposal in one check."""
_WIDEST_USEFUL = 0.5
"""An estimate whose interval is wider than this share of the impedance is no improvement on a record."""


class LineCheck(BaseModel):
    """The whole line's impedance, recorded and estimated: by phase, or one positive-sequence value."""

    line: str
    verdict: str
    """`confirmed`, `proposed`, `uncertain`, or `no_data` with the cause in `note`."""
    note: str = ""
    snapshots: int = 0
    recorded_r_ohm: list[list[float]] = []
    recorded_x_ohm: list[list[float]] = []
    r_ohm: list[list[float]] = []
    x_ohm: list[list[float]] = []
    r_margin_ohm: list[list[float]] = []
    """Each entry lies within this of its estimate, at 95 % confidence."""
    x_margin_ohm: list[list[float]] = []


@dataclass(frozen=True)
class _Sensor:
    """For each phase, the series of the magnitude and of the angle."""

    series: list[tuple[str, str]]
    error: float


def metered_lines(site: Site) -> list[tuple[Line, list[_Sensor]]]:
    """The lines with voltage phasors at both ends and a current phasor: each with its sensors (sending
    voltage, receiving voltage, current) in the direction in which the current is measured."""
    first_bus: dict[str, str | None] = {unit.name: unit.bus for unit in [*site.injections(), site.grid]}
    first_bus |= {branch.name: branch.from_bus for branch in [*site.lines, *site.switches, *site.regulators]}
    first_bus |= {t.name: t.windings[0].bus for t in site.transformers} | {
        bus.name: bus.name for bus in site.buses
    }
    places: dict[tuple[str | None, str | None], dict[tuple[str, str], Point]] = {}
    for point in electrical_points(site).values():
        place = point.element, point.bus or first_bus.get(point.element or "")
        places.setdefault(place, {})[point.quantity, point.phase or "a"] = point

    def sensor(bus: str, phases: str, magnitude: str, element: str | None = None) -> _Sensor | None:
        angle = magnitude.split("_")[0] + "_angle_deg"
        for (own, at), points in places.items():
            if (
                at == bus
                and element in (None, own)
                and all((q, p) in points for q in (magnitude, angle) for p in phases)
            ):
                pairs = [(points[magnitude, p].series, points[angle, p].series) for p in phases]
                return _Sensor(pairs, points[magnitude, phases[0]].accuracy_pct / 100)
        return None

    found = []
    for line in site.lines:
        ends = [(line.from_bus, line.phases), (line.to_bus, line.to_phases or line.phases)]
        for (near, near_phases), (far, far_phases) in (ends, ends[::-1]):
            sensors = [
                sensor(near, near_phases, "voltage_v"),
                sensor(far, far_phases, "voltage_v"),
                sensor(near, near_phases, "current_a", line.name),
            ]
            if all(sensors):
                found.append((line, [each for each in sensors if each]))
                break
    return found


def check_impedances(
    twin: Twin, start: datetime | None = None, end: datetime | None = None
) -> list[LineCheck]:
    """Estimates every line that has the phasors for it, over the period or else the last week.

    Where the record lies clearly outside the estimate's intervals, a proposal is opened.
    """
    end = end or twin.now()
    start = start or end - USUAL_PERIOD
    if start >= end:
        raise InputError("The period's start must be before its end.")
    site, checks = twin.site, []
    for line, sensors in metered_lines(site):
        try:
            checks.append(_check(twin, site, line, _read(twin, sensors, start, end)))
        except JobError as error:
            checks.append(LineCheck(line=line.name, verdict="no_data", note=str(error)))
    return checks


def _read(twin: Twin, sensors: list[_Sensor], start: datetime, end: datetime) -> list[Phasors]:
    names = [name for sensor in sensors for pair in sensor.series for name in pair]
    newest = latest(twin, names, known_at=end)
    if lacking := [name for name in names if name not in newest]:
        raise JobError(f'Series "{lacking[0]}" has no readings.')
    every, *others = {last.interval for last in newest.values()}
    if others:
        raise JobError("Its phasors are stored at different intervals, so they share no instant.")
    last = min(last.time for last in newest.values()) + every
    count = min((last - start) // every, _MOST_SNAPSHOTS)
    if count <= 0:
        raise JobError("The period has no phasors.")
    frame = history(twin, names, last - count * every, last, every=every, known_at=end, training=True)
    return [
        Phasors(
            np.column_stack(
                [frame[size] * np.exp(1j * np.radians(frame[angle])) for size, angle in sensor.series]
            ),
            noise=sensor.error,
            ratio_error=sensor.error,
        )
        for sensor in sensors
    ]


def _check(twin: Twin, site: Site, line: Line, phasors: list[Phasors]) -> LineCheck:
    z_per_km, c_per_km = line_matrices(line, site.frequency_hz)
    shunt = np.asarray(2j * np.pi * site.frequency_hz * 1e-9 * c_per_km * line.length_km, dtype=complex)
    by_sequence = line.r_ohm_per_km is not None
    v_from, v_to, current = phasors
    estimate = estimate_impedance(
        v_from, v_to, current, shunt_siemens=shunt, confidence=_CONFIDENCE, positive_sequence=by_sequence
    )
    recorded = z_per_km * line.length_km
    if estimate.positive_sequence:
        turns = np.array(list(TURN.values()))
        recorded = np.array([[turns.conj() @ recorded @ turns / 3]])
    margins, error = np.stack([estimate.r_margin_ohm, estimate.x_margin_ohm]), estimate.z_ohm - recorded
    stricter = stats.norm.isf(_FALSE_PROPOSAL / 2 / margins.size) / stats.norm.isf((1 - _CONFIDENCE) / 2)
    differs = (abs(np.stack([error.real, error.imag])) > stricter * margins).any()
    own = np.diag(estimate.z_ohm)
    usable = margins.max() < _WIDEST_USEFUL * abs(own).min() and (own.real > 0).all()
    check = LineCheck(
        line=line.name,
        verdict="uncertain" if not usable else "proposed" if differs else "confirmed",
        note=""
        if usable or not differs
        else "The estimate is no real line's. Check the sensors' phases and directions.",
        snapshots=estimate.snapshots,
        recorded_r_ohm=recorded.real.tolist(),
        recorded_x_ohm=recorded.imag.tolist(),
        r_ohm=estimate.z_ohm.real.tolist(),
        x_ohm=estimate.z_ohm.imag.tolist(),
        r_margin_ohm=estimate.r_margin_ohm.tolist(),
        x_margin_ohm=estimate.x_margin_ohm.tolist(),
    )
    if check.verdict == "proposed":
        summary = (
            f'Line "{line.name}" measures {own.mean():.4g} ohm, within {margins.max():.2g}, '
            f"where {np.diag(recorded).mean():.4g} is recorded."
        )
        changes = [proposals.change("lines", line, **_fields(site, line, estimate, error), assumed=False)]
        proposals.propose(twin, proposals.IMPEDANCE, line.name, summary, changes, check, twin.now())
    elif check.verdict == "confirmed":
        proposals.withdraw(twin, proposals.IMPEDANCE, [line.name])
    return check


def _fields(site: Site, line: Line, estimate: ImpedanceEstimate, error: np.ndarray) -> dict[str, Any]:
    """The line's fields with the estimate. What the phasors do not show stays as recorded."""
    if estimate.positive_sequence and line.r_ohm_per_km is not None:
        z = estimate.z_ohm[0, 0] / line.length_km
        return {"r_ohm_per_km": round(z.real, 6), "x_ohm_per_km": round(z.imag, 6)}
    z, c = line_matrices(line, site.frequency_hz)
    z = z + (error * (np.eye(3) - 1 / 3) if estimate.positive_sequence else error) / line.length_km
    sequence = [
        "r_ohm_per_km",
        "x_ohm_per_km",
        "c_nf_per_km",
        "r0_ohm_per_km",
        "x0_ohm_per_km",
        "c0_nf_per_km",
    ]
    matrices = {"r_matrix_ohm_per_km": z.real, "x_matrix_ohm_per_km": z.imag, "c_matrix_nf_per_km": c}
    removed = {field: None for field in [*sequence, "wires"] if field in line.model_fields_set}
    return removed | {
        field: ((matrix + matrix.T) / 2).round(6).tolist() for field, matrix in matrices.items()
    }
