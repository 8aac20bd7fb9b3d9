"""The store's readings for one interval, as the estimator's measurements and the network's positions."""

import math
from dataclasses import dataclass
from datetime import datetime
from statistics import mode
from typing import cast, get_args

import numpy as np
import pandas as pd

from ...model.estimation.measurements import Measured, Measurement
from ...model.flow.positions import tap_changer
from ...schemas.series import ANGLES, Point
from ...schemas.site import Site
from ...schemas.time import HOUR
from ..history import Latest, history, latest
from ..twin import Twin

_POWERS = ("power_kw", "output_kw", "energy_kwh")
_ELECTRICAL = {*_POWERS, *get_args(Measured), "power_factor", "closed", "tap"}
_LEAST_SHARE_OF_RATING = 0.1
"""Below this share of its range, a sensor's error no longer shrinks with its reading."""
# How far a mean over a longer interval than the other meters' may lie from the value that they saw.
_DRIFT = {"voltage_v": 0.01}
_LOAD_DRIFT = 0.15


@dataclass(frozen=True)
class Readings:
    """What the meters say of one interval."""

    measurements: list[Measurement]
    closed: dict[str, bool]
    """The switches and capacitors whose status is measured."""
    closed_now: dict[str, bool]
    """The switches' newest status, which may be from after the interval."""
    stopped: set[str]
    """The injections whose contactor is open."""
    taps: dict[str, list[int]]
    power_factors: dict[str, float]
    notes: list[str]


def electrical_points(site: Site) -> dict[str, Point]:
    """The measured series that bear on the network. Of two for one power, the plainly named one counts."""
    elements = [*site.buses, *site.branches(), *site.capacitors, *site.reactors, *site.injections()]
    names = {element.name for element in [*elements, site.grid, *site.other_grids]}
    chosen: dict[object, tuple[str, Point]] = {}
    specs = [(name, spec.point) for name, spec in site.series().items() if spec.known_ahead is None]
    for name, point in sorted(specs, key=lambda s: (s[1].quantity == "energy_kwh", s[1].name is not None)):
        if point.element in names and point.quantity in _ELECTRICAL:
            if not site.buses and point.quantity.startswith(("voltage", "current")):
                continue
            quantity = "power_kw" if point.quantity in _POWERS else point.quantity
            key = name if quantity == "voltage_v" else (point.element, quantity, point.phase, point.bus)
            chosen.setdefault(key, (name, point))
    return dict(chosen.values())


def read_interval(twin: Twin, site: Site, start: datetime, known_at: datetime) -> Readings:
    """The readings of the interval from `start`. A filled, frozen or older value is no measurement."""
    points, end = electrical_points(site), start + site.step
    newest = latest(twin, points, known_at=known_at)
    states = {name: last.value for name, last in newest.items() if points[name].quantity in ("closed", "tap")}
    fresh = {
        name: last
        for name, last in newest.items()
        if name not in states and not last.stale and last.time + last.interval > start
    }
    # The interval's own positions go with its readings, though a switch may have moved since.
    frame = history(twin, [*states, *fresh], start, end, every=site.step, known_at=known_at)
    values = {str(name): float(value) for name, value in frame.iloc[0].dropna().items()}
    angles = [name for name in fresh if points[name].quantity in ANGLES]
    values = {name: value for name, value in values.items() if name not in angles}
    values |= _relative_angles(twin, {name: fresh[name] for name in angles}, points, start, end, known_at)

    switchable = {element.name for element in [*site.switches, *site.capacitors]}
    status, switches = _status(values, points), {switch.name for switch in site.switches}
    taps, notes = _taps(site, {name: values[name] for name in states if name in values}, points)
    return Readings(
        measurements=_measurements(site, {n: values[n] for n in fresh if n in values}, points, fresh),
        closed={name: closed for name, closed in status.items() if name in switchable},
        closed_now={name: closed for name, closed in _status(states, points).items() if name in switches},
        stopped={name for name, closed in status.items() if not closed and name not in switchable},
        taps=taps,
        power_factors={
            str(points[name].element): abs(values[name])
            for name in fresh
            if points[name].quantity == "power_factor" and 0.1 < abs(values.get(name, 0)) <= 1
        },
        notes=notes,
    )


def _status(values: dict[str, float], points: dict[str, Point]) -> dict[str, bool]:
    """By element. One with a contact for each phase is closed only if all are."""
    status: dict[str, bool] = {}
    for name, value in values.items():
        if points[name].quantity == "closed":
            element = str(points[name].element)
            status[element] = status.get(element, True) and value > 0.5
    return status


def _relative_angles(
    twin: Twin,
    angles: dict[str, Latest],
    points: dict[str, Point],
    start: datetime,
    end: datetime,
    known_at: datetime,
) -> dict[str, float]:
    """Mean angles from one of them, sample by sample: off nominal frequency they all turn together."""
    # Angles at different stamps have different references, so only those of the commonest interval count.
    every = mode([last.interval for last in angles.values()] or [end - start])
    angles = {name: last for name, last in angles.items() if last.interval == every}
    if len(angles) < 2:
        return {}
    frame = history(twin, angles, start, end, every=min(every, end - start), known_at=known_at)
    reference = max(
        angles, key=lambda name: (points[name].quantity == "voltage_angle_deg", frame[name].count())
    )
    turns = pd.DataFrame(np.exp(1j * np.radians(frame.sub(frame[reference], axis=0)))).mean().dropna()
    return {str(name): float(np.angle(turn, deg=True)) for name, turn in turns.items()}


def _taps(
    site: Site, values: dict[str, float], points: dict[str, Point]
) -> tuple[dict[str, list[int]], list[str]]:
    banks = {bank.name: bank for bank in site.regulators}
    ranges = banks | {transformer.name: tap_changer(transformer) for transformer in site.transformers}
    taps: dict[str, list[int]] = {}
    notes = []
    for name, value in values.items():
        element, phase, step = str(points[name].element), points[name].phase, round(value)
        if points[name].quantity != "tap":
            continue
        if (limits := ranges.get(element)) is None or not limits.min_step <= step <= limits.max_step:
            notes.append(
                f'series "{name}" reads {value:g}, which is no tap step of "{element}". Step 0 is neutral.'
            )
        elif bank := banks.get(element):
            phases = bank.phases[::2] if bank.connection == "open_delta" else bank.phases
            steps = taps.get(element) or (bank.steps or [0]) * (bank.units // len(bank.steps or [0]))
            taps[element] = [
                step if (phase or own)[0] == own else old for own, old in zip(phases, steps, strict=True)
            ]
        else:
            taps[element] = [step]
    return taps, notes


def _measurements(
    site: Site, values: dict[str, float], points: dict[str, Point], fresh: dict[str, Latest]
) -> list[Measurement]:
    producers = {unit.name for unit in [*site.pv, *site.generators]}
    elements = {element.name: element for element in site.elements()}
    readings: dict[str, tuple[Point, str, float]] = {}
    for name, value in values.items():
        point = points[name]
        if point.quantity == "energy_kwh":
            value *= (-1 if point.element in producers else 1) * (HOUR / site.step)
        elif point.quantity == "output_kw":
            value = -value
        if point.quantity != "power_factor":
            readings[name] = point, "power_kw" if point.quantity in _POWERS else point.quantity, value
    at_place = {(p.element, quantity, p.phase, p.bus): abs(value) for p, quantity, value in readings.values()}
    shortest = max(min((fresh[name].interval for name in readings), default=site.step), site.step)
    measurements = []
    for name, (point, quantity, value) in readings.items():
        element, share = elements[str(point.element)], point.accuracy_pct / 100

        def beside(other: str, point: Point = point) -> float | None:
            return at_place.get((point.element, other, point.phase, point.bus))

        if quantity.startswith("current"):
            size = max(
                beside("current_a") or 0, _LEAST_SHARE_OF_RATING * (getattr(element, "rated_a", 0) or 0), 1
            )
        elif quantity.startswith("voltage"):
            size = max(abs(value), 100)
        else:
            rating = getattr(element, "rated_kw", None) or getattr(element, "rated_kva", None) or 0
            size = max(
                abs(value),
                beside("power_kw") or 0,
                _LEAST_SHARE_OF_RATING * rating / (3 if point.phase else 1),
                1,
            )
        if fresh[name].interval > shortest:
            share = math.hypot(share, _DRIFT.get(quantity, _LOAD_DRIFT))
        error = share * size
        if quantity in ANGLES:
            magnitude = beside("current_a" if quantity.startswith("current") else "voltage_v")
            if magnitude is not None and magnitude < 10 * error:
                continue  # Too little flows for its angle to mean anything.
            error = math.degrees(error / magnitude if magnitude and quantity.startswith("current") else share)
        measurements.append(
            Measurement(
                name, str(point.element), cast(Measured, quantity), value, error, point.phase, point.bus
            )
        )
    return measurements
