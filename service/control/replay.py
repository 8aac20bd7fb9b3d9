"""Replays the closed loop over a site's history, and changes nothing in the store."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import pandas as pd

from ...control.planner.closed_loop import run_fixed_rule, run_idle, run_perfect, run_planner
from ...control.planner.peaks import RECENT
from ...control.planner.problem import DeviceStates, Problem
from ...model.forecast.site import LOOKBACK, SiteForecast, fit_site, needed_series
from ...model.forecast.subjects import scope
from ...schemas.errors import InputError
from ...schemas.metering import power_terms
from ...schemas.plans import Cost
from ...schemas.site import Site
from ...schemas.tariff import Tariff
from ...schemas.time import DAY, floor_time, iso
from ...schemas.validation import load_site, parse_site, to_document
from ..forecasts.fitting import measurements
from ..history import history
from ..series.files import ingest_sources
from ..settings import Settings
from ..twin import Twin, apply_site_file
from .record import Record
from .states import zone_temperatures_c

_REFIT = 14 * DAY
_TRAINING = 90 * DAY


@dataclass(frozen=True)
class Replay:
    """What a period would have cost under each way of control, by the one cost formula."""

    start: datetime
    end: datetime
    cost: float
    """With the planner, on the site's own forecasts."""
    idle_cost: float
    perfect_cost: float
    """With one plan, made with full foresight."""
    rule_cost: float
    """With the batteries on a daily timer."""
    saving_kept: float | None
    """The planner's saving as a share of that of full foresight; None where there was none to make."""
    peak_kw: float
    idle_peak_kw: float
    carbon_kg: float | None
    idle_carbon_kg: float | None
    parts: dict[str, Cost]
    """Each cost in its parts, under `planner`, `idle`, `perfect` and `rule`."""
    warnings: list[str]


@dataclass(frozen=True)
class Past:
    """All that a replay reads from the store."""

    actual: Problem
    measured: pd.DataFrame
    """What the forecasts start from. Each reads it only up to its origin, but for what is published ahead."""
    training: dict[datetime, tuple[pd.DataFrame, pd.DataFrame]]
    """At each refit, the measured and the usable history as they were known then."""
    warnings: list[str] = field(default_factory=list)

    def forecasts(self) -> Iterator[SiteForecast]:
        """The forecast from each step, by models that were fitted before it."""
        site, index = self.actual.site, self.actual.index
        steps = max(1, round(site.control.horizon_hours / self.actual.hours))
        for origin, (measured, usable) in self.training.items():
            forecaster = fit_site(site, measured, origin, training=usable, quick=True)
            yield from forecaster.forecasts(
                self.measured, index[index.searchsorted(origin) : index.searchsorted(origin + _REFIT)], steps
            )


def replay(past: Past, *, follow: bool = True, progress: Callable[[float], None] = lambda _: None) -> Replay:
    """Runs the planner over the period. With `follow`, the batteries also answer the meter within each step."""
    actual = past.actual
    runs = {"idle": run_idle(actual), "rule": run_fixed_rule(actual), "perfect": run_perfect(actual)}
    runs["planner"] = run_planner(actual, past.forecasts(), follow=follow, progress=progress)
    planner, idle, perfect = (runs[name].cost for name in ("planner", "idle", "perfect"))
    possible = idle.total - perfect.total
    return Replay(
        start=actual.start,
        end=actual.start + actual.steps * actual.step,
        cost=planner.total,
        idle_cost=idle.total,
        perfect_cost=perfect.total,
        rule_cost=runs["rule"].cost.total,
        saving_kept=(idle.total - planner.total) / possible if possible > 1e-6 * abs(idle.total) else None,
        peak_kw=float(runs["planner"].grid_kw.max()),
        idle_peak_kw=float(runs["idle"].grid_kw.max()),
        carbon_kg=planner.carbon_kg,
        idle_carbon_kg=idle.carbon_kg,
        parts={name: run.cost for name, run in runs.items()},
        warnings=[*past.warnings, *(note for run in runs.values() for note in run.notes)],
    )


def read_past(twin: Twin, start: datetime, end: datetime, tariff: Tariff | None = None) -> Past:
    """The period's history, for the site as it is now; under `tariff` if one is given."""
    site = twin.site
    if tariff is not None:
        site = parse_site(
            to_document(site.model_copy(update={"tariff": tariff})), "the site under this tariff"
        )
    start, end = floor_time(start, site.step), floor_time(end, site.step)
    if end <= start:
        raise InputError(
            f"The period from {iso(start)} to {iso(end)} holds no step. End it later than it starts."
        )
    if end > twin.now():
        raise InputError(f"{iso(end)} is in the future. A replay runs over history.")
    warnings = _check_readings(twin, site, start, end)
    record, before = Record(twin, site, start, end, end), Record(twin, site, start - RECENT, start, start)
    actual = Problem(
        site,
        site.step,
        record.unsteered_kw,
        record.series,
        DeviceStates(zone_c=zone_temperatures_c(twin, site, start)),
        recent_net_kw=before.net_kw if site.tariff.demand_charges else None,
    )
    training = {}
    for origin in pd.date_range(start, end, freq=_REFIT, inclusive="left").to_pydatetime():
        span = origin - _TRAINING, origin
        usable = history(twin, needed_series(site), *span, every=site.step, known_at=origin, training=True)
        training[origin] = measurements(twin, site, *span, origin), usable
    measured = measurements(twin, site, start - LOOKBACK, end + scope(site).horizon, end)
    warnings += [*record.measured_kw.attrs.get("notes", ()), *_site_warnings(site)]
    return Past(actual, measured, training, warnings)


class _Undo(Exception):
    def __init__(self, past: Past) -> None:
        self.past = past


def read_past_of_file(
    site_file: Path, data_dir: Path | None, start: datetime, end: datetime, tariff: Tariff | None = None
) -> Past:
    """The same for a site file. The file and its sources are taken in inside a transaction that is then undone."""
    site, folder = load_site(site_file), Path(data_dir or site_file.parent)
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. --data names the folder of the site's files.")
    settings = Settings()
    try:
        with settings.open_database() as db, db.transaction():
            twin = Twin(
                db, apply_site_file(db, site), data_dir=folder.absolute(), home=settings.home.expanduser()
            )
            imported, errors = ingest_sources(twin)
            if errors:
                raise InputError(*(problem for error in errors.values() for problem in error.problems))
            past = read_past(twin, start, end, tariff)
            past.warnings.extend(warning for file in imported for warning in file.warnings)
            raise _Undo(past)
    except _Undo as undone:
        return undone.past


def _check_readings(twin: Twin, site: Site, start: datetime, end: datetime) -> list[str]:
    """Refuses a period whose start or end has no readings, since a replay of estimates would mislead."""
    names = [name for terms in power_terms(site, site.series()).values() for name in terms]
    frame = history(twin, names, start, end, every=site.step, known_at=end, measured=True)
    read = frame.dropna(how="all").index
    if not len(read):
        raise InputError(f"The site has no reading of power from {iso(start)} to {iso(end)}.")
    if read[0] > start + DAY or read[-1] < end - DAY:
        span = f"{iso(read[0])} to {iso(read[-1] + site.step)}"
        raise InputError(f"Within that period the site's readings run only from {span}. Replay within them.")
    lacking = len(frame) - len(read)
    return [f"{lacking} steps have no reading at all, and are replayed on estimates."] if lacking else []


def _site_warnings(site: Site) -> list[str]:
    markets = [
        d.name
        for d in (*site.batteries, *site.generators)
        if site.control.steering_of(d.name) not in (None, "planner")
    ]
    warnings = [f'"{name}" is steered by a market, and is left idle.' for name in markets]
    if scope(site).weather_ahead:
        warnings.append(
            "The weather is its last forecast for each time, which is better than was known a day ahead."
        )
    return warnings
