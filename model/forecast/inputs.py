"""What the models see of one series: its values, the weather, and the features made from them.

Every feature of a case is built from positions before the case's origin, or from weather that was
published by then. That is what lets one call forecast from many origins over one long history.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import gappy
from .result import Array
from .timeline import Cases, Mask, Timeline

_WEATHER_MEMORY_HOURS = 48


@dataclass(frozen=True, eq=False)
class Weather:
    """The site's weather on a timeline; NaN where there is none."""

    timeline: Timeline
    temperature_c: Array
    irradiance_w_per_m2: Array
    steps_ahead: int
    """How many steps from an origin are published by then. 0 for measurements."""

    @classmethod
    def none(cls, timeline: Timeline) -> "Weather":
        """No weather at all."""
        nothing = np.full(timeline.size, np.nan)
        return cls(timeline, nothing, nothing, 0)

    @cached_property
    def drivers(self) -> Array:
        """What a building responds to, in and out of working hours. Shape (steps, 12)."""
        line = self.timeline
        ends = np.arange(1, line.size + 1)
        now, day = (gappy.trailing_mean(self.temperature_c, ends, line.steps_in(hours)) for hours in (2, 24))
        sun = gappy.trailing_mean(self.irradiance_w_per_m2, ends, line.steps_in(1)) / 100
        plain = np.stack(
            [now, np.maximum(now - 12, 0), np.maximum(now - 19, 0), day, np.maximum(day - 13, 0), sun], 1
        )
        working = ~line.off[line.day] & (line.hour >= 8) & (line.hour < 18)
        return np.hstack([plain, plain * working[:, None]])

    def effect(self, response: list[float]) -> Array | None:
        """The part of a series that the weather explains, given its response to each driver."""
        used = np.flatnonzero(response)
        return self.drivers[:, used] @ np.asarray(response)[used] if len(used) else None


@dataclass(frozen=True, eq=False)
class SeriesData:
    """One series on a timeline, with what drives it."""

    values: Array
    """NaN in gaps. Values from an origin on are never used for that origin."""
    weather: Weather
    effect: Array | None = None
    """The part of the values that the weather explains, up to a constant; for PV, the modelled output."""
    clear: Array | None = None
    """For PV, the modelled output under a clear sky."""
    typical: Array | float = np.nan
    """What to expect where the last weeks hold no reading."""

    @property
    def timeline(self) -> Timeline:
        """The intervals of the values."""
        return self.weather.timeline


class Profile:
    """What earlier days say about each case of one series."""

    def __init__(self, values: Array, cases: Cases) -> None:
        self.values, self.cases = values, cases
        self.weekdays = gappy.take(values, cases.same_weekday)
        self.like_days = gappy.take(values, cases.like_days)
        self.by_weekday = gappy.median(self.weekdays)
        self.by_like_days = gappy.median(self.like_days)
        self.usual = gappy.mean(np.stack([self.by_weekday, self.by_like_days], 1))

    @cached_property
    def any_days(self) -> Array:
        """The same time on each of the last days."""
        return gappy.take(self.values, self.cases.any_days)

    @cached_property
    def latest(self) -> Array:
        """The mean deviation from the usual in the last step, hour, 4 hours and day. Shape (cases, 4)."""
        return np.stack([self._before_origin(self._deviation, hours) for hours in (0, 1, 4, 24)], 1)

    @cached_property
    def unrest(self) -> Array:
        """The mean size of the last day's deviations."""
        return self._before_origin(np.abs(self._deviation), 24)

    @cached_property
    def alternatives(self) -> Array:
        """Other guesses, less the usual value. Shape (cases, 9)."""
        around = gappy.mean(gappy.take(self.values, self.cases.like_days_around), 0.8)
        guesses = [
            self.like_days[:, 0],
            gappy.median(self.like_days[:, :3]),
            gappy.mean(self.like_days, 0.8),
            self.by_like_days,
            self.weekdays[:, 0],
            gappy.mean(self.weekdays, 0.7),
            gappy.mean(self.any_days, 0.8),
            *around,
        ]
        return np.stack(guesses, 1) - self.usual[:, None]

    @cached_property
    def _deviation(self) -> Array:
        lead_up = self.cases.lead_up
        return self.values[lead_up.target] - Profile(self.values, lead_up).usual

    def _before_origin(self, deviation: Array, hours: float) -> Array:
        ends = self.cases.origin - self.cases.lead_up.target[0]
        return gappy.trailing_mean(deviation, ends, self.cases.timeline.steps_in(hours))


class Inputs:
    """One series with the cases to forecast. Features are made when a model first asks for them."""

    def __init__(self, data: SeriesData, cases: Cases, *, blind: bool = False) -> None:
        self.data, self.cases, self.blind = data, cases, blind

    @cached_property
    def profile(self) -> Profile:
        """The series on earlier days."""
        return Profile(self.data.values, self.cases)

    @cached_property
    def last_value(self) -> Array:
        """The last reading before the origin."""
        return gappy.take(self.data.values, gappy.last_known(self.data.values, self.cases.origin))

    @cached_property
    def usual(self) -> Array:
        """The usual value at the target's time, from the best source that there is."""
        if not np.isnan(self.profile.usual).any():
            return self.profile.usual
        typical = np.broadcast_to(self.data.typical, self.data.values.shape)[self.cases.target]
        return gappy.either(
            self.profile.usual, gappy.median(self.profile.any_days), typical, self.last_value, 0.0
        )

    @cached_property
    def sighted(self) -> Mask:
        """Whether the weather at the target was published by the origin."""
        if self.data.effect is None or self.blind:
            return np.zeros(len(self.cases), bool)
        return (self.cases.lead < self.data.weather.steps_ahead) & ~np.isnan(
            self.data.effect[self.cases.target]
        )

    @cached_property
    def weather_profile(self) -> Profile | None:
        """The weather's effect on earlier days."""
        return None if self.data.effect is None else Profile(self.data.effect, self.cases)

    @cached_property
    def weather_anomaly(self) -> Array:
        """How far the weather moves the target from the usual. Unpublished weather fades from today's."""
        if self.data.effect is None or self.weather_profile is None:
            return np.zeros(len(self.cases))
        fading = self.weather_profile.latest[:, 3] * np.exp(
            -(self.cases.lead_hours + 12) / _WEATHER_MEMORY_HOURS
        )
        published = self.data.effect[self.cases.target] - self.weather_profile.usual
        return np.nan_to_num(np.where(self.sighted, published, fading))

    @cached_property
    def linear(self) -> Array:
        """Features in the series' unit whose weighted sum is the deviation from the usual."""
        line, cases = self.cases.timeline, self.cases
        day, hours = line.day[cases.target], cases.lead_hours[:, None]
        fading = np.exp(-hours / [0.7, 3.0, 12.0, 72.0])
        # After a weekend the last like day is old news, and so it is for a target some days ahead.
        stale = (cases.target - cases.like_days[:, 0] > 1.5 * line.per_day)[:, None]
        apart = np.abs(line.hour[cases.target] - line.hour[cases.origin])[:, None]
        same_time = np.exp(-np.minimum(apart, 24 - apart) / 4)
        off = line.off[day][:, None]
        alternatives, latest = np.nan_to_num(self.profile.alternatives), np.nan_to_num(self.profile.latest)
        columns = [
            alternatives,
            alternatives[:, [0, 2, 5]] * stale,
            alternatives[:, [0, 2, 5, 6]] * off,
            alternatives[:, [0, 2, 5]] * fading[:, [1]],
            latest[:, [0]] * fading,
            latest[:, [1]] * fading[:, :2],
            latest[:, [2]] * fading[:, 1:],
            latest[:, [3]] * fading[:, 1:],
            latest[:, [0, 2, 3]] * same_time,
            latest[:, [2, 3]] * stale,
            latest[:, [2, 3]] * off,
            alternatives[:, [6]] * line.holiday[day][:, None],
            alternatives[:, [6]] * self.near_holiday[:, None],
        ]
        if self.weather_profile is not None:
            latest = np.nan_to_num(self.weather_profile.latest)
            columns += [
                self.weather_anomaly[:, None] * np.hstack([np.ones_like(hours), fading[:, [1]], off]),
                np.nan_to_num(self.weather_profile.alternatives[:, [0, 1, 2, 4, 5]]),
                latest[:, [0]] * fading[:, :3],
                latest[:, [3]] * fading[:, 2:],
            ]
        return np.hstack(columns)

    @cached_property
    def near_holiday(self) -> Mask:
        """Whether the target is on a working day next to a holiday."""
        line = self.cases.timeline
        holiday = np.pad(line.holiday, 1)
        return (~line.off & (holiday[:-2] | holiday[2:]))[line.day[self.cases.target]]

    @cached_property
    def settled(self) -> Array:
        """The value where it was the same on all of the last days, as PV is at night; else NaN."""
        if self.data.clear is not None:
            dark = self.data.clear[self.cases.target] <= 0
            return np.where(dark, np.nan_to_num(np.maximum(gappy.median(self.profile.any_days), 0)), np.nan)
        days = np.hstack([self.profile.any_days, self.profile.weekdays[:, :2]])
        same = np.fmax.reduce(days, axis=1) == np.fmin.reduce(days, axis=1)
        return np.where(same & ((~np.isnan(days)).sum(axis=1) >= 10), gappy.first(days), np.nan)
