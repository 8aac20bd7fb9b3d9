"""Issuing a site's forecasts, and storing them."""

from collections.abc import Callable
from dataclasses import astuple
from datetime import datetime

import pandas as pd

from ...model.forecast.site import LOOKBACK, SiteForecast, SiteForecaster
from ...model.forecast.subjects import scope
from ...schemas.site import Site
from ...schemas.time import DAY, HOUR, floor_time
from ...store import forecasts as stored
from ..twin import Twin
from .fitting import fits_at, measurements, usable_fits
from .scoring import score_recent

_PAST_EVERY = 6 * HOUR
_PAST_NEEDS_DAYS = 14


def issue(twin: Twin, site: Site, known_at: datetime) -> tuple[SiteForecast, pd.DataFrame]:
    """Forecasts from what was known at a time and stores the result; also gives the history that it read."""
    origin = floor_time(known_at, site.step)
    recent = measurements(twin, site, origin - LOOKBACK, origin + scope(site).horizon, known_at)
    result = SiteForecaster(site, usable_fits(twin, site, recent, known_at)).forecast(recent, origin)
    rows = [
        stored.StoredForecast(
            name,
            origin,
            round(site.step.total_seconds()),
            forecast.model,
            list(forecast.notes),
            [float(value) for value in astuple(forecast.memory)],
            float(forecast.bounds[0]),
            float(forecast.bounds[1]),
            forecast.values.astype("float32").tolist(),
        )
        for name, forecast in result.series.items()
    ]
    with twin.db.transaction() as connection:
        stored.save_forecasts(connection, twin.site_id, rows)
    return result, recent


def issue_first_past(twin: Twin, progress: Callable[[float], None]) -> None:
    """On a site that has history but no finished forecast, issues those of the last days, as `run --at` would.

    Its operator can then judge the forecasts at once, instead of after a day.
    """
    now, site = twin.now(), twin.site
    with twin.db.transaction() as connection:
        if stored.has_ended(connection, twin.site_id, now):
            return
    if not any(fit.days >= _PAST_NEEDS_DAYS for fit in fits_at(twin, site, now).values()):
        return
    last = floor_time(now - HOUR, _PAST_EVERY)
    origins = pd.date_range(
        end=last, periods=(scope(site).horizon + 2 * DAY) // _PAST_EVERY, freq=_PAST_EVERY
    )
    for done, origin in enumerate(origins.to_pydatetime()):
        progress(done / len(origins))
        with twin.db.transaction() as connection:
            if stored.was_issued(connection, twin.site_id, list(scope(site).subjects), origin):
                continue
        score_recent(twin, site, issue(twin, site, origin)[1], origin)
