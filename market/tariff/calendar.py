"""Regular UTC steps seen on a local calendar: hours that recur, holidays and billing periods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from typing import Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...schemas.days_off import days_off
from ...schemas.site import Site
from ...schemas.tariff import DayName, Days, Hours, Tariff, minute_of_day
from ...schemas.time import DAY, HOUR, zone

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
_SUNDAY = 6
_DAY_S = 86_400


@dataclass(frozen=True)
class Calendar:
    """A time zone and its holidays."""

    timezone: str
    country: str | None = None
    """Whose public holidays apply: `US`, or `GB-ENG`."""
    holidays: tuple[date, ...] = ()

    @classmethod
    def of(cls, site: Site) -> Self:
        """The site's own calendar."""
        return cls(site.timezone, site.holidays)

    def under(self, tariff: Tariff) -> Self:
        """The calendar with the holidays that `tariff` observes."""
        country = self.country if tariff.public_holidays else None
        return replace(self, country=country, holidays=tuple(tariff.holidays))

    def weekday(self, day: date) -> int:
        """0 for Monday to 6 for Sunday. A holiday counts as a Sunday."""
        public = days_off(self.country, day.year).holidays if self.country else ()
        return _SUNDAY if day in public or day in self.holidays else day.weekday()

    def day_of(self, moment: datetime) -> date:
        """The local date of `moment`."""
        return moment.astimezone(zone(self.timezone)).date()

    def moment(self, day: date, clock: str = "00:00") -> datetime:
        """The time at which the local clock shows `clock` on `day`, in UTC."""
        local = datetime.combine(day, time(), zone(self.timezone)) + timedelta(minutes=minute_of_day(clock))
        return local.astimezone(UTC)


class LocalTimes:
    """The local date and time of each of some interval starts, in rising order."""

    def __init__(self, index: pd.DatetimeIndex, calendar: Calendar) -> None:
        self.utc_s: Ints = index.values.astype("datetime64[s]").astype(np.int64)
        wall = index.tz_convert(calendar.timezone).tz_localize(None)
        self.local_s: Ints = wall.values.astype("datetime64[s]").astype(np.int64)
        self.minute: Ints = self.local_s % _DAY_S // 60
        number = self.local_s // _DAY_S
        self.day: NDArray[np.datetime64] = number.astype("datetime64[D]")
        # The table starts a day early, for hours that run past midnight.
        first = int(number.min()) - 1
        days: list[date] = np.arange(first, number.max() + 1).astype("datetime64[D]").tolist()
        self._row: Ints = number - first
        self._months = [day.month for day in days]
        self._weekdays = [calendar.weekday(day) for day in days]

    def within(self, hours: Sequence[Hours], *, any_month: bool = False) -> Mask:
        """Which intervals start within any of `hours`; all of them if there are none."""
        inside = np.full(len(self.minute), not hours)
        for part in hours:
            weekdays = weekday_numbers(part.days)
            applies = np.array(
                [
                    weekday in weekdays and (any_month or part.months is None or month in part.months)
                    for month, weekday in zip(self._months, self._weekdays, strict=True)
                ]
            )
            started, open_ = self.minute >= minute_of_day(part.start), self.minute < minute_of_day(part.end)
            if part.start < part.end:
                inside |= applies[self._row] & started & open_
            else:
                inside |= (applies[self._row] & started) | (applies[self._row - 1] & open_)
        return inside


@dataclass(frozen=True)
class BillingPeriod:
    """The days from one meter read up to the next."""

    start: date
    end: date

    @property
    def days(self) -> int:
        """Its length."""
        return (self.end - self.start).days

    @property
    def month(self) -> int:
        """The month that holds most of it."""
        return (self.start + DAY * (self.days // 2)).month

    def hours(self, calendar: Calendar) -> float:
        """Its length, clock changes included."""
        return (calendar.moment(self.end) - calendar.moment(self.start)) / HOUR

    def share_in(self, hours: Sequence[Hours]) -> float:
        """The share of its days that lie in the months of `hours`."""
        if not hours or any(part.months is None for part in hours):
            return 1.0
        months = {month for part in hours for month in part.months or ()}
        return sum((self.start + DAY * day).month in months for day in range(self.days)) / self.days


def billing_period(tariff: Tariff, day: date) -> BillingPeriod:
    """The billing period that holds `day`."""
    reads = tariff.meter_reads or [date(2000, 1, tariff.meter_read_day)]
    if reads[0] <= day < reads[-1]:
        return BillingPeriod(max(r for r in reads if r <= day), min(r for r in reads if r > day))
    anchor = reads[0] if day < reads[0] else reads[-1]
    months = (day.year - anchor.year) * 12 + day.month - anchor.month
    if _months_after(anchor, months) > day:
        months -= 1
    return BillingPeriod(_months_after(anchor, months), _months_after(anchor, months + 1))


def earlier_periods(tariff: Tariff, period: BillingPeriod, count: int) -> list[BillingPeriod]:
    """The `count` billing periods before `period`, the latest first."""
    periods = [period]
    for _ in range(count):
        periods.append(billing_period(tariff, periods[-1].start - DAY))
    return periods[1:]


def weekday_numbers(days: Days) -> Sequence[int]:
    """The days as numbers, 0 for Monday."""
    if isinstance(days, str):
        return {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)}[days]
    return [get_args(DayName).index(day) for day in days]


def _months_after(day: date, months: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    last = (date(year + (month + 1) // 12, (month + 1) % 12 + 1, 1) - DAY).day
    return date(year, month + 1, min(day.day, last))
