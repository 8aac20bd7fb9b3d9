"""Hosting capacity over a period of the site's own readings."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from ...model.hosting import Capacity, hosting_capacity
from ...schemas.assets import PV
from ...schemas.base import Model, Name
from ...schemas.errors import InputError
from ...schemas.site import Site
from ...schemas.time import UtcTime, floor_time
from ..history import injections_kw
from ..twin import Twin
from .what_if import as_operated

USUAL_PERIOD = timedelta(days=7)
LONGEST_PERIOD = timedelta(days=366)
_MOST_NOTES = 5


class HostingQuestion(Model):
    """What would be added, where, and over which period it must break no limit."""

    kind: Literal["pv", "load"] = "pv"
    start: UtcTime | None = None
    """By default a week before `end`."""
    end: UtcTime | None = None
    """By default now."""
    buses: Annotated[list[Name], Field(max_length=10_000)] | None = None
    """By default all."""
    power_factor: Annotated[float, Field(ge=0.5, le=1)] = 1
    """Below 1, the addition absorbs reactive power."""


class BusCapacity(BaseModel):
    """What one bus can take on its own, and what stops more."""

    bus: str
    capacity_kw: float | None
    """None where no limit was reached."""
    limit: str | None
    element: str | None
    time: datetime | None = None
    """The start of the interval in which the limit binds."""

    @classmethod
    def of(cls, found: Capacity, index: pd.DatetimeIndex | None = None) -> "BusCapacity":
        return cls(
            bus=found.bus,
            capacity_kw=None if found.capacity_kw is None else int(100 * found.capacity_kw) / 100,
            limit=found.limit,
            element=found.element,
            time=None if index is None or found.step is None else index[found.step].to_pydatetime(),
        )


class Hosting(BaseModel):
    """The capacity of each bus."""

    kind: Literal["pv", "load"]
    start: datetime | None = None
    end: datetime | None = None
    buses: list[BusCapacity]
    notes: list[str] = []


def site_hosting(
    twin: Twin, question: HostingQuestion, progress: Callable[[float], None] | None = None
) -> Hosting:
    """Hosting capacity over the period's readings, on today's network with its present switch states.

    Added PV follows a clear sky, the worst case; added load is constant.
    """
    site, operating, _ = as_operated(twin, None)
    end = floor_time(min(question.end or twin.now(), twin.now()), site.step)
    start = question.start or end - USUAL_PERIOD
    if not site.step <= end - start <= LONGEST_PERIOD:
        raise InputError(
            f"The period must lie in the past, and last from one interval to {LONGEST_PERIOD.days} days."
        )
    start = floor_time(start, site.step)
    frame = injections_kw(twin, site, start, end, known_at=twin.now())
    notes, index = frame.attrs["notes"], pd.DatetimeIndex(frame.index)
    if len(notes) > _MOST_NOTES:
        notes = [*notes[:_MOST_NOTES], f"{len(notes) - _MOST_NOTES} more series have gaps."]
    idle = {battery.name for battery in site.batteries} - {*frame.attrs["measured"]}
    found = hosting_capacity(
        site,
        question.kind,
        power_kw={str(name): frame[name].to_numpy() * (name not in idle) for name in frame.columns},
        shape=_clear_sky(site, index, notes) if question.kind == "pv" else np.ones(len(index)),
        power_factor=question.power_factor,
        buses=question.buses,
        closed=operating.closed,
        progress=progress,
    )
    return Hosting(
        kind=question.kind, start=start, end=end, buses=[BusCapacity.of(c, index) for c in found], notes=notes
    )


def _clear_sky(site: Site, index: pd.DatetimeIndex, notes: list[str]) -> np.ndarray:
    from ...model.forecast.pv import Sun, modelled_output_kw

    if site.location is None:
        notes.append(
            'The site has no "location", so the PV is taken at full power at every hour, night included.'
        )
        return np.ones(len(index))
    irradiance = Sun.over(site.location, index, site.step).clear_sky_w_per_m2()
    weather = pd.DataFrame({"irradiance_w_per_m2": irradiance}, index=index)
    array = PV(name="added", rated_kw=1)
    return modelled_output_kw(array, site.location, weather, index, site.step).to_numpy()
