"""A series to forecast, and what has been learned about it."""

import hashlib
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import BaseModel

from ...schemas.assets import PV
from ...schemas.site import Location
from ...schemas.thermal import WaterLoop
from ...schemas.time import DAY, HOUR
from .calibration import Bands
from .inputs import SeriesData, Weather
from .pv import Sun, output_per_kw
from .result import Array, ErrorMemory
from .timeline import Timeline

_METHOD_VERSION = 1
"""Raised whenever a stored fit would mean something else, so that old fits are made again."""


@dataclass(frozen=True)
class Subject:
    """What is to be forecast, and how."""

    name: str
    models: tuple[str, ...]
    horizon: timedelta
    published_ahead: timedelta | None = None
    """How long before its interval a value is published. None for a measurement."""
    nominal: float = 0.0
    """What to assume while there is no reading at all."""
    signed: bool = False
    """True where it may turn negative without ever having been so, like a price."""
    pv: PV | None = None
    location: Location | None = None
    modelled: bool = False
    """True where its history is itself modelled from the weather: an array with no meter."""
    parts: tuple[str, ...] = ()
    """For a total: the subjects whose sum it is."""
    terms: tuple[tuple[str, float], ...] = ()
    """The stored series whose weighted sum it is."""
    plus: tuple[str, ...] = ()
    """Other subjects that are added to `terms`, as is `offset`."""
    offset: float = 0.0
    loop: WaterLoop | None = None
    """The loop whose load it is, where `terms` names its flow, supply and return temperature instead."""
    unit: str = "kW"


class SeriesFit(BaseModel):
    """All that a fit learned about one series. Its JSON is what the store keeps."""

    key: str
    """Stands for the settings that it was made under. It is of no use under others."""
    until: datetime
    """It learned from nothing after this time."""
    days: float
    """How much history it had."""
    quick: bool
    """True where the slower models were left out."""
    weights: dict[str, float]
    """The share of each model in the blend that won the backtest."""
    states: dict[str, Any]
    errors: dict[str, float] = {}
    """Each candidate's mean absolute error in the backtest."""
    bands: Bands
    blind_bands: Bands | None = None
    """The bands for steps whose weather is not published, where those of others is."""
    memory: ErrorMemory = ErrorMemory()
    weather_response: list[float] = []
    orientation: tuple[float, float] | None = None
    typical: list[float] = []
    """The median at each hour of a working day, then of a day off."""
    never_negative: bool = False
    notes: list[str] = []

    @property
    def model(self) -> str:
        """The name of the blend: `boosting+regression`."""
        return "+".join(sorted(self.weights))

    def is_due(self, origin: datetime, refit_days: float, periods: float = 1) -> bool:
        """Whether it is `periods` refit periods old. The period is shorter while the history is short."""
        return origin - self.until >= periods * max(min(refit_days, self.days / 4) * DAY, HOUR)


@dataclass(frozen=True, eq=False)
class Target:
    """A subject with its values and weather on a timeline."""

    subject: Subject
    values: Array
    weather: Weather

    @property
    def timeline(self) -> Timeline:
        """The intervals of the values."""
        return self.weather.timeline

    @property
    def horizon(self) -> int:
        """The subject's horizon in steps."""
        return max(1, -(-self.subject.horizon // self.timeline.step))

    @cached_property
    def sun(self) -> Sun | None:
        """The sun's path, for an array whose place is known."""
        if self.subject.pv is None or self.subject.location is None:
            return None
        return Sun.over(self.subject.location, self.timeline.index, self.timeline.step)

    def data(
        self, weather_response: list[float], orientation: tuple[float, float] | None, typical: list[float]
    ) -> SeriesData:
        """What the models see, given what was learned about the series as a whole."""
        line, pv = self.timeline, self.subject.pv
        usual = np.asarray(typical)[line.hour_of_kind] if typical else np.nan
        if pv is None or self.sun is None or orientation is None:
            return SeriesData(self.values, self.weather, self.weather.effect(weather_response), None, usual)
        effect, clear = (
            np.minimum(
                (pv.dc_kw or pv.rated_kw) * output_per_kw(self.sun, *orientation, sky, air), pv.rated_kw
            )
            for sky, air in (
                (self.weather.irradiance_w_per_m2, self.weather.temperature_c),
                (self.sun.clear_sky_w_per_m2(), np.nan),
            )
        )
        return SeriesData(self.values, self.weather, effect, clear, usual if typical else 0.5 * clear)


def fit_key(subject: Subject, step: timedelta, timezone: str, weather_steps_ahead: int) -> str:
    """A short text that changes with any setting that a fit depends on."""
    pv = subject.pv
    array = pv and (pv.rated_kw, pv.dc_kw, pv.tilt_deg, pv.azimuth_deg, subject.location, subject.modelled)
    settings = (
        _METHOD_VERSION,
        subject.models,
        subject.horizon,
        subject.parts,
        subject.terms,
        array,
        step,
        timezone,
    )
    return hashlib.sha256(repr((settings, weather_steps_ahead)).encode()).hexdigest()[:16]
