"""A site's history as targets on one timeline."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ...schemas.errors import InputError
from ...schemas.site import Site
from ...schemas.time import floor_time, iso
from ..devices.thermal import loop_thermal_kw
from . import gappy
from .inputs import Profile, Weather
from .pv import orientation
from .result import Array
from .subjects import WEATHER, scope
from .target import Subject, Target
from .timeline import Cases, Timeline

_MOST_ESTIMATED = 0.25


def on_timeline(frame: pd.DataFrame, line: Timeline) -> dict[str, Array]:
    """Each column at the timeline's intervals, with NaN for what is absent or not finite."""
    if len(frame) and (not isinstance(frame.index, pd.DatetimeIndex) or frame.index.tz is None):
        raise InputError("The history needs an index of times with a time zone.")
    rows = frame.reindex(line.index).to_numpy(float, na_value=np.nan).T if len(frame) else []
    return {
        str(name): np.where(np.isfinite(row), row, np.nan) for name, row in zip(frame, rows, strict=False)
    }


def steps_published(ahead: timedelta | None, step: timedelta) -> int:
    """How many steps from an origin are known, of a series published `ahead` of each interval's start."""
    return 0 if ahead is None else ahead // step + 1


def site_timeline(site: Site, start: datetime, end: datetime) -> Timeline:
    """The site's intervals from `start` to `end`."""
    if end != floor_time(end, site.step):
        raise InputError(
            f"{iso(end)} is not the start of one of the site's {site.step_minutes}-minute intervals."
        )
    start = floor_time(start, site.step)
    return Timeline(start, site.step, (end - start) // site.step, scope(site).calendar)


def site_targets(
    site: Site, history: pd.DataFrame, line: Timeline, *, fill_totals: bool = True
) -> dict[str, Target]:
    """Every subject of the site with its values.

    With `fill_totals`, a small part's gap is bridged by its usual value, so that one dead meter does not
    take the site's total with it.
    """
    found, columns = scope(site), on_timeline(history, line)
    nothing = np.full(line.size, np.nan)
    temperature, irradiance = (columns.get(found.weather.get(quantity, ""), nothing) for quantity in WEATHER)
    weather = Weather(line, temperature, irradiance, steps_published(found.weather_ahead, line.step))
    everywhere = Cases(line, np.arange(line.size), np.arange(line.size))
    targets: dict[str, Target] = {}
    usual: dict[str, Array] = {}
    for name, subject in found.subjects.items():
        if not subject.parts:
            values = _values(subject, [columns.get(term, nothing) for term, _ in subject.terms], weather)
            values = sum((targets[other].values for other in subject.plus), values + subject.offset)
        else:
            parts = np.array([targets[part].values for part in subject.parts])
            values = parts.sum(axis=0)
            if fill_totals and np.isnan(values).any():
                for part in set(subject.parts) - set(usual):
                    usual[part] = Profile(targets[part].values, everywhere).usual
                values = _bridged_sum(parts, np.array([usual[part] for part in subject.parts]))
        own_weather = weather if found.follows_weather(name) else Weather.none(line)
        targets[name] = Target(subject, values, own_weather)
    return targets


def _values(subject: Subject, terms: list[Array], weather: Weather) -> Array:
    if subject.loop:
        return loop_thermal_kw(*terms, service=subject.loop.service)
    if subject.modelled and subject.pv and subject.location:
        data = Target(subject, weather.irradiance_w_per_m2, weather).data(
            [], orientation(subject.pv, subject.location), []
        )
        assert data.effect is not None
        return np.where(np.isnan(weather.irradiance_w_per_m2), np.nan, data.effect)
    return np.sum([factor * term for (_, factor), term in zip(subject.terms, terms, strict=True)], axis=0)


def _bridged_sum(parts: Array, usual: Array) -> Array:
    filled = gappy.either(parts, usual)
    estimated = np.abs(np.where(np.isnan(parts), filled, 0.0)).sum(axis=0)
    return np.where(estimated <= _MOST_ESTIMATED * np.abs(filled).sum(axis=0), filled.sum(axis=0), np.nan)
