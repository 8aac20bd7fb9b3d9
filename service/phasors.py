"""A site's phasors: the latest capture of each meter, and the checks between meters."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from ..ingest.phasors.checks import Spread, angle_spread, kirchhoff_check
from ..ingest.phasors.estimation import Phasor, estimate_phasors
from ..ingest.phasors.waveform import Capture, load_capture, newest_capture, prune_captures
from ..schemas.base import Element
from ..schemas.errors import NotFoundError, did_you_mean
from ..schemas.network import Grid, Line, Meter, Switch, Transformer
from ..schemas.polling import PolledPoint, PolledSource
from ..schemas.series import ANGLES, Point
from ..schemas.site import Site
from ..schemas.time import DAY, floor_time
from ..schemas.web import EGaugeSource
from .history import history
from .polling.session import waveform_folder
from .twin import Twin

CAPTURES = 150
"""How many of the latest captures the checks look at."""
_FEWEST_FOR_ALARM = 10
_ORPHAN_KEEP = 30 * DAY

_Sensors = dict[str, tuple[int, dict[str, tuple[str, str]]]]
"""For each element at a bus: the sign of its current out of the bus, and its magnitude and angle series by phase."""


@dataclass(frozen=True)
class Synchronisation:
    """The angle between a meter's voltage and that of the reference meter."""

    source: str
    reference: str
    spread: Spread


@dataclass(frozen=True)
class BusBalance:
    """The Kirchhoff check of a bus at which every current is metered."""

    bus: str
    captures: int
    balanced: bool
    residual: float
    """What is left of the sum of the currents, as a share of the sum of their sizes."""
    suspects: list[str]
    """The faults that would explain it, the best first."""


@dataclass(frozen=True)
class PhasorChecks:
    """What comparing the meters shows."""

    synchronisation: list[Synchronisation]
    buses: list[BusBalance]


def waveform_sources(site: Site) -> list[EGaugeSource]:
    """The meters that capture waveforms."""
    return [
        s for s in site.sources if isinstance(s, EGaugeSource) and any(point.channel for point in s.points)
    ]


def waveform_file(twin: Twin, source: str, at: datetime | None = None) -> Path:
    """The Parquet file of a meter's last capture at or before a time."""
    names = [each.name for each in waveform_sources(twin.site)]
    if source not in names:
        raise NotFoundError(f'No source "{source}" captures waveforms.{did_you_mean(source, names)}')
    path = newest_capture(waveform_folder(twin, source), at or twin.now())
    if path is None:
        raise NotFoundError(f'No capture of "{source}" is kept from then.')
    return path


def captured_phasors(
    twin: Twin, source: str, at: datetime | None = None
) -> tuple[Capture, dict[str, Phasor]]:
    """That capture, with the phasor and harmonics of each channel as the meter gave it, before any `scale`."""
    capture = load_capture(waveform_file(twin, source, at))
    points = next(each for each in waveform_sources(twin.site) if each.name == source).points
    voltages = [
        p.channel for p in points if p.channel in capture.channels and p.quantity.startswith("voltage")
    ]
    return capture, estimate_phasors(
        capture.channels, twin.site.frequency_hz, [name for name in voltages if name]
    )


def check_phasors(twin: Twin) -> PhasorChecks:
    """Compares the meters over their latest captures."""
    site = twin.site
    with_angles = [
        (source, point) for source in site.sources for point in source.points if point.quantity in ANGLES
    ]
    if not with_angles:
        return PhasorChecks([], [])
    every = timedelta(seconds=math.lcm(*(_seconds(source, point) for source, point in with_angles)))
    clocks = _reference_voltages(site)
    buses = _fully_metered(site)
    names = list(clocks.values())
    names += [
        name
        for sensors in buses.values()
        for _, series in sensors.values()
        for pair in series.values()
        for name in pair
    ]
    end = floor_time(twin.now(), every)
    frame = history(twin, names, end - CAPTURES * every, end, every=every, known_at=twin.now(), measured=True)
    balances = (_balance(bus, sensors, frame) for bus, sensors in buses.items())
    return PhasorChecks(
        _synchronisation(clocks, frame, site.frequency_hz), [each for each in balances if each]
    )


def watch_phasors(twin: Twin) -> None:
    """Raises or clears the alarms of the checks."""
    checks = check_phasors(twin)
    twin.set_alarms(
        "synchronisation",
        {
            each.source: f'The angle between "{each.source}" and "{each.reference}" varies by more than 1°. '
            "Check the time source of both meters."
            for each in checks.synchronisation
            if each.spread.captures >= _FEWEST_FOR_ALARM and not each.spread.synchronised
        },
    )
    twin.set_alarms(
        "kirchhoff",
        {
            each.bus: f'The currents at "{each.bus}" do not add up. '
            + (
                f"Most likely {', or '.join(each.suspects)}."
                if each.suspects
                else "No one sensor explains it."
            )
            for each in checks.buses
            if each.captures >= _FEWEST_FOR_ALARM and not each.balanced
        },
    )


def prune_waveforms(twin: Twin) -> int:
    """Deletes the captures that are past their time, and returns how many. A removed source's last 30 days."""
    keep = {waveform_folder(twin, s.name): s.waveforms.keep_days * DAY for s in waveform_sources(twin.site)}
    folders = waveform_folder(twin).glob("*/")
    return sum(prune_captures(folder, twin.now() - keep.get(folder, _ORPHAN_KEEP)) for folder in folders)


def _seconds(source: object, point: Point) -> int:
    seconds = (
        source.storage_seconds(point)
        if isinstance(source, PolledSource) and isinstance(point, PolledPoint)
        else 60
    )
    return max(seconds, source.waveforms.every_seconds) if isinstance(source, EGaugeSource) else seconds


def _reference_voltages(site: Site) -> dict[str, str]:
    """For each source, its first voltage angle. Any phase serves, since a constant offset does not count."""
    return {
        source.name: angles[0]
        for source in site.sources
        if (angles := [point.series for point in source.points if point.quantity == "voltage_angle_deg"])
    }


def _synchronisation(clocks: dict[str, str], frame: pd.DataFrame, hz: float) -> list[Synchronisation]:
    """Against the meter that agrees best with the rest, so that one bad clock is not blamed on all others."""
    angles = {source: frame[series].to_numpy() for source, series in clocks.items()}

    def against(reference: str) -> list[Synchronisation]:
        spreads = (
            (name, angle_spread(angles[name], angles[reference], hz)) for name in angles if name != reference
        )
        return [Synchronisation(name, reference, spread) for name, spread in spreads if spread]

    fullest = sorted(angles, key=lambda name: -np.isfinite(angles[name]).sum())[:5]
    options = [found for reference in fullest if (found := against(reference))]
    return min(
        options, key=lambda found: float(np.median([each.spread.spread_deg for each in found])), default=[]
    )


def _fully_metered(site: Site) -> dict[str, _Sensors]:
    points = [
        p
        for source in site.sources
        for p in source.points
        if p.quantity in ("current_a", "current_angle_deg")
    ]
    attached: dict[str, list[tuple[Element, list[str]]]] = {}
    for element in site.elements():
        if isinstance(element, Transformer):
            ends = [winding.bus for winding in element.windings]
        else:
            ends = [bus for end in ("from_bus", "to_bus", "bus") if (bus := getattr(element, end, None))]
        for bus in dict.fromkeys(() if isinstance(element, Meter) else ends):
            attached.setdefault(bus, []).append((element, ends))
    return {
        bus: sensors for bus, items in attached.items() if (sensors := _sensors_at(site, bus, items, points))
    }


def _sensors_at(
    site: Site, bus: str, attached: list[tuple[Element, list[str]]], points: list[Point]
) -> _Sensors | None:
    """None unless all are metered. The current of a line or switch may be metered at its other end."""
    sensors = {}
    for element, ends in attached:
        carries_through = isinstance(element, Line | Switch)
        for end in [bus, *(other for other in ends if carries_through and other != bus)]:
            own = {
                (p.quantity, p.phase): p.series
                for p in points
                if p.element == element.name and (p.bus or ends[0]) == end
            }
            phases = [phase for phase in getattr(element, "phases", site.conductors(bus)) if phase in "abc"]
            if all(
                (quantity, phase) in own
                for quantity in ("current_a", "current_angle_deg")
                for phase in phases
            ):
                # A branch's current is into the branch, an injection's is drawn, and the grid's is imported.
                sign = -1 if end != bus or isinstance(element, Grid) else 1
                sensors[element.name] = (
                    sign,
                    {p: (own["current_a", p], own["current_angle_deg", p]) for p in phases},
                )
                break
        else:
            return None
    return sensors if len(sensors) > 1 else None


def _balance(bus: str, sensors: _Sensors, frame: pd.DataFrame) -> BusBalance | None:
    whole = frame[
        [name for _, series in sensors.values() for pair in series.values() for name in pair]
    ].dropna()
    if whole.empty:
        return None
    currents = {name: np.zeros((len(whole), 3), complex) for name in sensors}
    for name, (sign, series) in sensors.items():
        for phase, (size, angle) in series.items():
            turn = np.exp(1j * np.radians(whole[angle].to_numpy()))
            currents[name][:, "abc".index(phase)] = sign * whole[size].to_numpy() * turn
    found = kirchhoff_check(currents)
    return BusBalance(bus, len(whole), found.balanced, found.residual, [str(each) for each in found.suspects])
