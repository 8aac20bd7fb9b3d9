"""Issuing a site's forecasts, and storing them."""

from dataclasses import astuple
from datetime import datetime

import pandas as pd

from ...model.forecast.site import LOOKBACK, SiteForecast, SiteForecaster
from ...model.forecast.subjects import scope
from ...schemas.site import Site
from ...schemas.time import floor_time
from ...store import forecasts as stored
from ..twin import Twin
from .fitting import measurements, usable_fits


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
