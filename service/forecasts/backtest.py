"""A rolling backtest of one series, with no site and no store.

At each origin the readings before it are cleaned afresh, so not even a quality flag can look ahead.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from ...ingest.cleaning import Rules
from ...ingest.cleaning.merging import rows_of
from ...ingest.cleaning.pipeline import clean_rows
from ...ingest.cleaning.resampling import resample
from ...model.forecast.fit import fit_series
from ...model.forecast.inputs import Weather
from ...model.forecast.issue import issue_series
from ...model.forecast.models.registry import find_model
from ...model.forecast.result import HIGH, LOW, MEDIAN, Array
from ...model.forecast.scores import Score, outcome_and_naive
from ...model.forecast.subjects import WEATHER
from ...model.forecast.target import SeriesFit, Subject, Target
from ...model.forecast.timeline import LOOKBACK, Calendar, Cases, Timeline
from ...schemas.assets import PV
from ...schemas.errors import InputError
from ...schemas.forecast import ForecastSettings
from ...schemas.readings import Rows, between, ends, from_us, pick, to_us
from ...schemas.series import Quantity
from ...schemas.site import Location
from ...schemas.time import DAY, HOUR, MINUTE, iso, zone
from ..history import interval_edges, kept_values

_DEFAULTS = ForecastSettings()
_UTC = Calendar()
_CLEANING_CONTEXT = 35 * DAY
"""The weeks before a reading that it is judged against."""


@dataclass(frozen=True)
class Backtest:
    """Every forecast of a backtest, and how they turned out."""

    forecasts: pd.DataFrame
    """The columns `origin`, `time`, `q10`, `q50`, `q90`, `actual` and `naive`."""
    score: Score
    models: dict[str, int]
    """How many origins each model or blend served."""
    notes: list[str]


def backtest(
    readings: pd.Series,
    start: date,
    end: date,
    *,
    interval: timedelta | None = None,
    weather: pd.DataFrame | None = None,
    calendar: Calendar = _UTC,
    quantity: Quantity = "power_kw",
    zero_is_missing: bool = False,
    array_at: Location | None = None,
    days: int = 1,
    models: Sequence[str] = tuple(_DEFAULTS.models),
    refit_days: float = _DEFAULTS.refit_days,
    progress: Callable[[float], None] | None = None,
) -> Backtest:
    """Forecasts `days` from each local midnight in [start, end), from earlier readings alone.

    `weather` has the columns `temperature_c` and `irradiance_w_per_m2`, or one of them, and counts as known
    ahead. `array_at` says that the readings are a PV array's output, and where it stands.
    """
    for name in models:
        find_model(name)
    if end <= start:
        raise InputError(f"The period is empty: it ends on {end}, which is not after its start, {start}.")
    rows = rows_of("the series", readings, interval)
    if len(rows) < 2:
        raise InputError("The series needs at least two readings.")
    step = timedelta(seconds=int(rows["seconds"][0]))
    if step < MINUTE or HOUR % step:
        raise InputError(
            f"The readings are {step} apart. Forecasts need a step from 1 minute that divides an hour."
        )
    first, last = from_us(rows["time"][0]), from_us(ends(rows)[-1])
    spans, notes = _spans(start, end, days, calendar, first, last, step)
    rules = Rules(quantity, zero_is_missing=zero_is_missing, fill_hours=0, timezone=calendar.timezone)
    sky, weather_notes = _weather_rows(weather)
    signed = quantity.endswith(("price_per_kwh", "temperature_c"))
    subject = Subject("the series", tuple(models), days * DAY + HOUR, signed=signed, location=array_at)

    def known(origin: datetime, reach: timedelta, until: datetime) -> tuple[Target, Array]:
        """The series as it was known at `origin`, and the same without its unusual values."""
        since = max(origin - reach, origin - -((first - origin) // step) * step)
        line = Timeline(since, step, (until - since) // step, calendar)
        edges = interval_edges(since, until, step)
        earlier = between(rows, to_us(since - _CLEANING_CONTEXT), to_us(origin))
        cleaned = clean_rows(
            pick(earlier, ends(earlier) <= to_us(origin)), rules, (to_us(since), to_us(origin))
        )
        measured, usual = (
            resample(cleaned, kept_values(cleaned, quantity, training=only, measured=True), edges, quantity)
            for only in (False, True)
        )
        columns = (resample(each, each["value"], edges, "other") for each in sky)
        return Target(
            subject, measured, Weather(line, *columns, steps_ahead=10**9 * (weather is not None))
        ), usual

    fit: SeriesFit | None = None
    frames, served, said = [], Counter[str](), Counter[str]()
    for done, (origin, until) in enumerate(spans):
        if fit is None or fit.is_due(origin + HOUR, refit_days):
            target, usual = known(origin, _DEFAULTS.history_days * DAY, origin + step)
            if array_at:
                peak_kw = float(np.nanmax(target.values, initial=1e-6))
                subject = replace(subject, pv=PV(name="array", rated_kw=3 * peak_kw, dc_kw=peak_kw))
            target = replace(target, subject=subject)
            fit = fit_series(target, target.timeline.position(origin), usable=~np.isnan(usual))
        target, _ = known(origin, LOOKBACK, until)
        line, steps = target.timeline, (until - origin) // step
        cases = Cases.crossing(line, np.array([line.position(origin)]), np.arange(steps))
        forecast = issue_series(target, fit, cases, steps)[0]
        quantiles = dict(zip(("q10", "q50", "q90"), forecast.values[[LOW, MEDIAN, HIGH]], strict=True))
        frames.append(pd.DataFrame({"origin": origin, "time": forecast.index, **quantiles}))
        served[forecast.model] += 1
        said.update(forecast.notes)
        if progress:
            progress((done + 1) / len(spans))

    table = pd.concat(frames, ignore_index=True)
    outcomes, _ = known(spans[-1][1], spans[-1][1] - spans[0][0] + 8 * DAY, spans[-1][1])
    table["actual"], table["naive"] = outcome_and_naive(
        pd.Series(outcomes.values, outcomes.timeline.index), pd.DatetimeIndex(table["time"])
    )
    score = Score.of(*table[["q10", "q50", "q90", "actual", "naive"]].to_numpy(float).T)
    notes += weather_notes + [f"At {count} of {len(spans)} origins: {note}" for note, count in said.items()]
    if score.steps < len(table):
        notes.append(
            f"{len(table) - score.steps} of {len(table)} steps have no usable reading, and are not scored."
        )
    return Backtest(table, score, dict(served.most_common()), notes)


def _spans(
    start: date, end: date, days: int, calendar: Calendar, first: datetime, last: datetime, step: timedelta
) -> tuple[list[tuple[datetime, datetime]], list[str]]:
    """Each forecast's origin and end: the first of the series' intervals on or after a local midnight."""
    local = zone(calendar.timezone)

    def midnight(day: date) -> datetime:
        moment = from_us(to_us(datetime(day.year, day.month, day.day, tzinfo=local)))
        return moment + (last - moment) % step

    earliest, latest = max(start, first.date() - DAY), min(end, (last + LOOKBACK).date())
    dates = [earliest + offset * DAY for offset in range((latest - earliest).days)]
    spans = [(midnight(day), midnight(day + days * DAY)) for day in dates]
    spans = [(origin, until) for origin, until in spans if first + step <= origin < until]
    held = f"the readings run from {iso(first)} to {iso(last)}"
    if not spans:
        raise InputError(f"No day from {start} to {end} has recent readings before it: {held}.")
    skipped = (end - start).days - len(spans)
    return spans, [
        f"{skipped} of the days have no recent readings before them, and are left out: {held}."
    ] * bool(skipped)


def _weather_rows(weather: pd.DataFrame | None) -> tuple[list[Rows], list[str]]:
    """Temperature and irradiance, less their impossible values."""
    found, notes = [], []
    for quantity in WEATHER:
        given = (
            pd.Series(dtype=float)
            if weather is None or quantity not in weather
            else weather[quantity].dropna()
        )
        rows = rows_of(quantity, given, None)
        low, high = Rules(quantity).limits
        rows["value"] = np.where((rows["raw"] >= low) & (rows["raw"] <= high), rows["raw"], np.nan)
        if impossible := np.isnan(rows["value"]).sum():
            notes.append(f"{impossible} values of {quantity} are impossible, and count as missing.")
        found.append(rows)
    return found, notes
