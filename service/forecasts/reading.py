"""Reading back what was forecast, and how it turned out."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ...model.forecast.result import ErrorMemory, Forecast
from ...model.forecast.scores import Score
from ...model.forecast.subjects import TOTAL_LOAD, scope
from ...schemas.errors import InputError, NotFoundError, did_you_mean
from ...schemas.site import Site
from ...schemas.time import DAY, floor_time, iso
from ...store import forecasts as stored
from ..history import history
from ..twin import Twin
from .fitting import fits_at, refit
from .scoring import outcomes

_LONGEST_PERIOD = 93 * DAY


@dataclass(frozen=True)
class ForecastStatus:
    """One series: its model, its newest forecast and its recent accuracy."""

    series: str
    unit: str
    origin: datetime | None
    """Of the newest forecast."""
    model: str | None
    notes: list[str]
    fitted_until: datetime | None
    history_days: float | None
    quick_fit: bool
    """True while the slower models have yet to have their turn."""
    backtest_mae: dict[str, float]
    """Of each candidate, and of the blend that won."""
    scored: int
    """How many issued forecasts the figures below cover, at all their leads."""
    mae: float | None
    naive_mae: float | None
    """Of the reading 168 hours before."""
    ratio: float | None
    coverage: float | None
    """The share of outcomes inside the 10-90 % band."""


def forecast_series(site: Site) -> list[str]:
    """The names of the series that a site forecasts, its whole load first."""
    return sorted(scope(site).subjects, key=lambda name: name != TOTAL_LOAD)


def forecast_horizon(site: Site) -> timedelta:
    """How far ahead each cycle forecasts."""
    return scope(site).horizon


def forecast_status(
    twin: Twin, period: timedelta = 7 * DAY, at: datetime | None = None
) -> list[ForecastStatus]:
    """Each series that the site forecasts, with the accuracy of the forecasts that ended in the last `period`."""
    at, site = at or twin.now(), twin.site
    subjects, fits = scope(site).subjects, fits_at(twin, site, at)
    with twin.db.transaction() as connection:
        newest = stored.newest(connection, twin.site_id, subjects, at)
        sums = stored.score_sums(connection, twin.site_id, at - period, at)
    result = []
    for name in forecast_series(site):
        origin, model, notes = newest.get(name, (None, None, []))
        count, *totals = sums.get(name, (0,) * 8)
        fit, score = fits.get(name), Score(*totals)
        learned = (fit.until, fit.days, fit.quick, fit.errors) if fit else (None, None, False, {})
        accuracy = (score.mae, score.naive_mae, score.ratio, score.coverage)
        result.append(
            ForecastStatus(name, subjects[name].unit, origin, model, notes, *learned, count, *accuracy)
        )
    return result


def issued_forecast(twin: Twin, series: str, at: datetime | None = None) -> Forecast:
    """The newest forecast of a series that was issued by `at`, or by now."""
    with twin.db.transaction() as connection:
        found = (
            stored.forecast(connection, twin.site_id, series, at or twin.now())
            if series.isprintable()
            else None
        )
    if found is None:
        _check_forecast(twin, series)
        raise NotFoundError(f'No forecast of "{series}" had been issued by {iso(at or twin.now())}.')
    values = np.array(found.quantiles)
    return Forecast(
        floor_time(found.origin, timedelta(seconds=1)),
        timedelta(seconds=found.step_s),
        values,
        found.model,
        tuple(found.notes),
        ErrorMemory(*found.memory),
        (found.lowest, found.highest),
    )


def against_outcomes(
    twin: Twin, series: str, start: datetime, end: datetime, lead: timedelta
) -> pd.DataFrame:
    """For each interval: `actual`, and `origin`, `q10`, `q50` and `q90` of the last forecast issued `lead` before."""
    site = twin.site
    _check_forecast(twin, series)
    start, end = floor_time(start, site.step), floor_time(end, site.step)
    if not start < end <= start + _LONGEST_PERIOD:
        raise InputError(
            f"The period from {iso(start)} to {iso(end)} must run forwards, for 93 days at most."
        )
    sources = [*scope(site).sources(series), *scope(site).weather.values()]
    measured = history(twin, sources, start, end, every=site.step, known_at=twin.now(), measured=True)
    with twin.db.transaction() as connection:
        rows = stored.issued_ahead(connection, twin.site_id, series, start, end, lead)
    table = pd.DataFrame(rows, columns=["time", "origin", "q10", "q50", "q90"])
    table = table.astype(dict.fromkeys(("q10", "q50", "q90"), float))
    table["time"], table["origin"] = (pd.to_datetime(table[name], utc=True) for name in ("time", "origin"))
    table = table.drop_duplicates("time", keep="last").set_index("time").reindex(measured.index)
    return table.assign(
        actual=outcomes(site, measured)[series].where(measured.index <= twin.now() - site.step)
    )


def refit_one(twin: Twin, series: str, author: str) -> ForecastStatus:
    """Fits one series again at a user's request, and gives its status as the next cycle will find it."""
    _check_forecast(twin, series)
    refit(twin, only=[series])
    twin.audit(author, "forecast.refit", series=series)
    return next(
        each for each in forecast_status(twin, at=twin.now() + twin.site.step) if each.series == series
    )


def _check_forecast(twin: Twin, series: str) -> None:
    if series not in (subjects := scope(twin.site).subjects):
        hint = did_you_mean(series, subjects) or ' Add it to "forecast.series" in the site file.'
        raise NotFoundError(f'The series "{series}" is not forecast.{hint}')
