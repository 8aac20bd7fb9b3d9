"""Forecasts of a whole site: fit once, then update cheaply from any origin."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from ...schemas.errors import InputError
from ...schemas.site import Site
from ...schemas.time import DAY, floor_time
from .fit import fit_series
from .hierarchy import reconcile
from .issue import Issued, issue_series
from .result import MEDIAN
from .site_forecast import SiteForecast, combined_offsets
from .subjects import needed_series, scope
from .target import SeriesFit, fit_key
from .targets import site_targets, site_timeline, steps_published
from .timeline import LOOKBACK, Cases

__all__ = ["LOOKBACK", "SiteForecast", "SiteForecaster", "fit_site", "needed_series"]

_MOST_CASES = 20_000
_ASSUMED_CORRELATION = 0.3


@dataclass(frozen=True)
class SiteForecaster:
    """A site with a fit for each of its series.

    A history has a column for each of `needed_series(site)` and a row for each of the site's intervals.
    It may run past an origin: only what was published ahead is read there.
    """

    site: Site
    fits: Mapping[str, SeriesFit]

    def forecast(self, history: pd.DataFrame, origin: datetime, steps: int | None = None) -> SiteForecast:
        """The forecast from `origin`, by default over the site's horizon. It reads `LOOKBACK` of history."""
        return next(self.forecasts(history, [origin], steps))

    def forecasts(
        self, history: pd.DataFrame, origins: Sequence[datetime] | pd.DatetimeIndex, steps: int | None = None
    ) -> Iterator[SiteForecast]:
        """The forecast from each origin, at a small part of the cost of asking for each alone."""
        site = self.site
        steps = -(-scope(site).horizon // site.step) if steps is None else steps
        if steps < 1:
            raise InputError(f"A forecast has at least one step, not {steps}.")
        batch = max(1, _MOST_CASES // steps)
        for first in range(0, len(origins), batch):
            some = [
                pd.Timestamp(origin).tz_convert("UTC").to_pydatetime()
                for origin in origins[first : first + batch]
            ]
            if any(fit.until > min(some) for fit in self.fits.values()):
                raise InputError(
                    "These models learned from readings after the origin. Fit them at an earlier time."
                )
            line = site_timeline(site, min(some) - LOOKBACK, max(some) + steps * site.step)
            cases = Cases.crossing(
                line, np.array([line.position(origin) for origin in some]), np.arange(steps)
            )
            targets = site_targets(site, history, line)
            issued = {
                name: issue_series(target, self.fits[name], cases, steps) for name, target in targets.items()
            }
            _add_up(issued)
            for which, origin in enumerate(some):
                yield SiteForecast(site, origin, steps, {name: each[which] for name, each in issued.items()})


def fit_site(
    site: Site,
    history: pd.DataFrame,
    origin: datetime,
    *,
    training: pd.DataFrame | None = None,
    quick: bool = False,
    only: Collection[str] | None = None,
    fitted: Callable[[str, SeriesFit], None] | None = None,
) -> SiteForecaster:
    """Learns each series of the site, or `only` some, from the history before `origin`.

    `training` is the history without its unusual values. `quick` leaves out the slow models, and
    `fitted` is called with each fit as it is made.
    """
    origin = floor_time(origin, site.step)
    first = history.dropna(how="all").index.min() if len(history) else pd.NaT
    start = origin - site.forecast.history_days * DAY
    start = origin - DAY if pd.isna(first) else min(max(start, first.to_pydatetime()), origin - DAY)
    line = site_timeline(site, start, origin + site.step)
    targets = site_targets(site, history, line)
    usable = targets if training is None else site_targets(site, training, line)
    fits = {}
    for name, target in targets.items():
        if only is None or name in only:
            fits[name] = fit_series(target, line.size - 1, usable=~np.isnan(usable[name].values), quick=quick)
            if fitted:
                fitted(name, fits[name])
    return SiteForecaster(site, fits)


def fit_keys(site: Site) -> dict[str, str]:
    """The key that each series' fit must have to be of use for this site."""
    found = scope(site)
    ahead = steps_published(found.weather_ahead, site.step)
    return {
        name: fit_key(subject, site.step, site.timezone, ahead if found.follows_weather(name) else 0)
        for name, subject in found.subjects.items()
    }


def _add_up(issued: dict[str, Issued]) -> None:
    """Moves the forecasts of loads and their totals, bands and all, until the medians add up."""
    totals = [each for each in issued.values() if each.target.subject.parts]
    if not totals:
        return
    names = list(dict.fromkeys(part for total in totals for part in total.target.subject.parts))
    parts = [issued[name] for name in names]
    sums = np.array([[name in total.target.subject.parts for name in names] for total in totals], float)
    part_variance, total_variance = (
        np.array([each.fit.bands.mean_error**2 for each in some]) for some in (parts, totals)
    )
    part_values, total_values = (np.array([each.values for each in some]) for some in (parts, totals))
    medians = part_values[:, :, MEDIAN].copy()
    # A total's own forecast counts only where it, and each of its parts, has a tested fit and fresh readings.
    unsure = np.array([each.degraded for each in totals]) | (
        sums @ np.array([each.degraded for each in parts]) > 0
    )
    for pattern in np.unique(unsure, axis=1).T:
        at, sure = (pattern == unsure.T).all(axis=1), ~pattern
        if sure.any():
            shape = medians[:, at].shape
            own = total_values[sure][:, at, MEDIAN].reshape(sure.sum(), -1)
            moved = reconcile(
                medians[:, at].reshape(len(parts), -1), own, sums[sure], part_variance, total_variance[sure]
            )
            medians[:, at] = moved.reshape(shape)
    for part, median in zip(parts, medians, strict=True):
        part.move_to(np.maximum(median, part.lowest[:, None]))
    part_values = np.array([part.values for part in parts])
    for total, row, summed in zip(totals, sums.astype(bool), unsure, strict=True):
        if summed.any():
            total.values[summed] = combined_offsets(part_values[row][:, summed], _ASSUMED_CORRELATION)
            for which in np.flatnonzero(summed):
                total.models[which], total.notes[which] = "sum", ()
        total.lowest = np.sum(
            [part.lowest for part, inside in zip(parts, row, strict=True) if inside], axis=0
        )
        total.move_to(part_values[row][:, :, MEDIAN].sum(axis=0))
