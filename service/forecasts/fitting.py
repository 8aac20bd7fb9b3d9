"""Keeping a fit for each series: made quickly where there is none, and in full on a slow schedule."""

from collections.abc import Callable, Collection
from datetime import datetime
from functools import partial

import pandas as pd

from ...model.forecast.site import LOOKBACK, fit_keys, fit_site, needed_series
from ...model.forecast.subjects import scope
from ...model.forecast.target import SeriesFit
from ...schemas.errors import InputError
from ...schemas.site import Site
from ...schemas.time import DAY, floor_time, iso
from ...store import forecasts as stored
from ..history import history
from ..twin import Twin

_QUICK_HISTORY = 90 * DAY
_MOST_STEPS = 36_000
_OVERDUE = 2
"""A cycle refits a series itself once its fit is this many refit periods old: no job is doing it."""


class _Parsed(dict[int, SeriesFit]):
    """The fits in use, by their id in the store."""


def measurements(
    twin: Twin, site: Site, start: datetime, end: datetime, known_at: datetime | None
) -> pd.DataFrame:
    """The series that the site's forecasts are made from, without filled or frozen values."""
    return history(twin, needed_series(site), start, end, every=site.step, known_at=known_at, measured=True)


def fits_at(twin: Twin, site: Site, origin: datetime) -> dict[str, SeriesFit]:
    """The stored fit that each series uses at `origin`, where it has one."""
    parsed = twin.shared(_Parsed)
    with twin.db.transaction() as connection:
        ids = stored.fit_ids(connection, twin.site_id, fit_keys(site), origin)
        found = {number: fit for number in ids.values() if (fit := parsed.get(number))}
        texts = stored.fits(connection, set(ids.values()) - set(found))
    found |= {number: SeriesFit.model_validate_json(text) for number, text in texts.items()}
    parsed.clear()
    parsed.update(found)
    return {name: found[number] for name, number in ids.items() if number in found}


def usable_fits(twin: Twin, site: Site, recent: pd.DataFrame, known_at: datetime) -> dict[str, SeriesFit]:
    """A fit for every series. One that is missing, overdue or outgrown is made now, of the quick models."""
    origin = floor_time(known_at, site.step)
    fits = fits_at(twin, site, origin)
    readings_days = recent[recent.index < origin].count() * (site.step / DAY)

    def is_usable(name: str) -> bool:
        if (fit := fits.get(name)) is None or fit.is_due(origin, site.forecast.refit_days, _OVERDUE):
            return False
        # History that was imported after a young fit should not have to wait for its refit.
        now_days = min(readings_days[source] for source in scope(site).sources(name))
        return fit.days >= min(0.5 * now_days - 1, 7)

    if lacking := [name for name in scope(site).subjects if not is_usable(name)]:
        made = _fit(twin, site, known_at, lacking, quick=True)
        _save(twin, made, origin)
        fits |= made
    return fits


def refit(
    twin: Twin,
    at: datetime | None = None,
    *,
    only: Collection[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> dict[str, SeriesFit]:
    """Fits, with all its candidates, `only` these series, or each whose fit is due or was made quickly.

    A fit for the present is used from the next cycle on, so a repeat of this one gives the same result.
    """
    known_at = at or twin.now()
    if known_at > twin.now():
        raise InputError(
            f"{iso(known_at)} is in the future. Models learn from what is known, so give a past time."
        )
    site = twin.site_at(known_at)
    origin = floor_time(known_at, site.step)
    fits = fits_at(twin, site, origin + site.step)
    settled = {
        name
        for name, fit in fits.items()
        if not fit.quick and not fit.is_due(origin, site.forecast.refit_days)
    }
    due = [name for name in scope(site).subjects if name not in settled] if only is None else only
    made: dict[str, SeriesFit] = {}

    def keep(name: str, fit: SeriesFit) -> None:
        made[name] = fit
        _save(twin, {name: fit}, origin if at else floor_time(max(twin.now(), origin), site.step) + site.step)
        if progress:
            progress(len(made) / len(due))

    if due:
        _fit(twin, site, known_at, due, quick=False, fitted=keep)
    return made


def _fit(
    twin: Twin,
    site: Site,
    known_at: datetime,
    names: Collection[str],
    *,
    quick: bool,
    fitted: Callable[[str, SeriesFit], None] | None = None,
) -> dict[str, SeriesFit]:
    origin = floor_time(known_at, site.step)
    longest = max(_MOST_STEPS // (4 if quick else 1) * site.step, LOOKBACK)
    start = origin - min(site.forecast.history_days * DAY, longest, _QUICK_HISTORY if quick else longest)
    sources = {source for name in names for source in scope(site).sources(name)} | set(
        scope(site).weather.values()
    )
    read = partial(history, twin, sorted(sources), start, origin, every=site.step, known_at=known_at)
    measured, training = read(measured=True), read(training=True)
    return dict(
        fit_site(site, measured, origin, training=training, quick=quick, only=names, fitted=fitted).fits
    )


def _save(twin: Twin, fits: dict[str, SeriesFit], valid_from: datetime) -> None:
    with twin.db.transaction() as connection:
        for name, fit in fits.items():
            stored.save_fit(connection, twin.site_id, name, fit.key, valid_from, fit.model_dump_json())
