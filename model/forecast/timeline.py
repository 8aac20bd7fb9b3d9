"""A regular run of UTC intervals with its local calendar, and which earlier intervals resemble a later one."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...schemas.days_off import days_off
from ...schemas.time import DAY, HOUR, zone
from .result import Array

Positions = NDArray[np.intp]
Mask = NDArray[np.bool_]

LOOKBACK = timedelta(days=37)
"""The history that an update reads: five of each weekday, and the deviations of the latest day."""
_WEEKDAYS, _LIKE_DAYS, _ANY_DAYS = 5, 8, 14


@dataclass(frozen=True)
class Calendar:
    """When a site works and rests."""

    timezone: str = "UTC"
    holidays: str | None = None
    """A country, with a subdivision if needed: `GB-ENG`."""
    closed_days: frozenset[date] = frozenset()

    def classify(self, days: pd.DatetimeIndex) -> tuple[Mask, Mask]:
        """For each local date: whether it is a holiday, and whether it is any day off."""
        weekend, holidays = frozenset({5, 6}), set(self.closed_days)
        if self.holidays:
            for year in range(days[0].year, days[-1].year + 1):
                weekend, dates = days_off(self.holidays, year)
                holidays |= dates
        holiday = np.array([day in holidays for day in days.date], bool)
        return holiday, holiday | np.isin(days.weekday, list(weekend))


class Timeline:
    """`size` intervals from `start`. A position counts intervals; position -1 stands for "none"."""

    def __init__(self, start: datetime, step: timedelta, size: int, calendar: Calendar) -> None:
        self.start, self.step, self.size, self.calendar = start, step, size, calendar
        self.index = pd.date_range(start, periods=size, freq=step).tz_convert("UTC")
        self.step_hours = step / HOUR
        self.per_day = DAY // step
        clock = self.index.tz_convert(zone(calendar.timezone)).tz_localize(None)
        day, second = np.divmod(clock.to_numpy("datetime64[s]").astype(np.intp), 86_400)
        self.day: Positions = day - day.min()
        self.slot: Positions = second // round(step.total_seconds())
        self.hour: Array = second / 3600
        dates = pd.date_range(clock.min().normalize(), periods=self.day.max() + 1, freq="D")
        self.holiday, self.off = calendar.classify(dates)
        self.hour_of_kind: Positions = 24 * self.off[self.day] + second // 3600
        """The hour of a working day, or 24 more for that of a day off."""
        self.weekday: Positions = dates.weekday.to_numpy(np.intp)
        # A holiday is no example of its weekday: it counts as the last day of the weekend.
        rest = self.weekday[self.off & ~self.holiday].max(initial=-1)
        self.kind: Positions = np.where(self.holiday, 6 if rest < 0 else rest, self.weekday)
        # Of an hour that a clock change repeats, the first pass is the one that every later origin knows.
        self._first = np.full((len(dates) + 1, self.per_day), -1, np.intp)
        cells, first = np.unique(self.day * self.per_day + self.slot, return_index=True)
        self._first.flat[cells] = first

    def position(self, moment: datetime) -> int:
        """The position of the interval that holds `moment`."""
        return (moment - self.start) // self.step

    def steps_in(self, hours: float) -> int:
        """How many steps fill `hours`; at least one."""
        return max(1, round(hours / self.step_hours))

    def earlier(
        self, kinds: Positions, count: int, origin: Positions, target: Positions, shift: int = 0
    ) -> Positions:
        """The target's time of day on the last `count` days of its kind that the origin knows, newest first.

        `kinds` has a number for each day. `shift` moves the time of day by that many steps.
        """
        slot = np.clip(self.slot[target] + shift, 0, self.per_day - 1)
        known_days = self.day[origin] + (slot < self.slot[origin])
        by_kind = np.argsort(kinds, kind="stable")
        days = len(kinds)
        keys, wanted = kinds[by_kind] * (days + 1) + by_kind, kinds[self.day[target]] * (days + 1)
        rank = np.searchsorted(keys, wanted + known_days)[:, None] - 1 - np.arange(count)
        day = np.where(rank >= np.searchsorted(keys, wanted)[:, None], by_kind[np.maximum(rank, 0)], -1)
        found = self._first[day, slot[:, None]]
        return np.where(found < origin[:, None], found, -1)


class Cases:
    """Pairs of an origin and a later interval to forecast. All series on a timeline share them."""

    def __init__(self, timeline: Timeline, origin: Positions, target: Positions) -> None:
        self.timeline, self.origin, self.target = timeline, origin, target
        self.lead = target - origin
        self.lead_hours: Array = self.lead.astype(float) * timeline.step_hours

    @classmethod
    def crossing(cls, timeline: Timeline, origins: Positions, leads: Positions) -> "Cases":
        """Every lead from every origin, in origin order."""
        return cls(timeline, np.repeat(origins, len(leads)), np.add.outer(origins, leads).ravel())

    def __len__(self) -> int:
        return len(self.target)

    @cached_property
    def same_weekday(self) -> Positions:
        """The same time on the last five days of the same weekday."""
        return self.timeline.earlier(self.timeline.kind, _WEEKDAYS, self.origin, self.target)

    @cached_property
    def like_days(self) -> Positions:
        """The same time on the last eight working days, or days off."""
        return self._like(0)

    @cached_property
    def like_days_around(self) -> Positions:
        """As `like_days`, an hour before and an hour after."""
        hour = self.timeline.steps_in(1)
        return np.stack([self._like(-hour), self._like(hour)])

    @cached_property
    def any_days(self) -> Positions:
        """The same time on the last fourteen days."""
        return self.timeline.earlier(np.zeros_like(self.timeline.kind), _ANY_DAYS, self.origin, self.target)

    @cached_property
    def lead_up(self) -> "Cases":
        """Each interval from a day before the first origin to the last, as seen from its own start."""
        span = np.arange(max(self.origin.min() - self.timeline.per_day, 0), self.origin.max() + 1)
        return Cases(self.timeline, span, span)

    def _like(self, shift: int) -> Positions:
        kinds = self.timeline.off.astype(np.intp)
        return self.timeline.earlier(kinds, _LIKE_DAYS, self.origin, self.target, shift)
