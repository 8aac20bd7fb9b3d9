"""How vehicles use a charger, learned from a log of visits.

Arrival, stay and energy depend on each other: who comes at eight stays all day. So a scenario redraws
whole visits of the same type of day, with a little noise, and assumes no family of distributions.
"""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
from pydantic import BaseModel

from ...schemas.control import ChargingNeed
from ...schemas.errors import InputError
from ...schemas.time import DAY, HOUR, iso, zone
from ...schemas.visits import Visit
from ..forecast.result import Array
from ..forecast.timeline import Calendar

_FEWEST_VISITS = 5
_LONGEST_LOG_DAYS = 3700
_JITTER_HOURS = 0.2
_JITTER_SHARE = 0.05
_PARTS_OF_DAY = (0, 11, 16, 24)
_SURE = 0.8
"""A need's window is one in which this share of its vehicles has arrived, and this share has not left."""


class DayBehaviour(BaseModel):
    """The visits on one type of day."""

    daily_counts: list[int]
    """The number of arrivals on each such day of the log, those with none included."""
    arrival_hour: list[float]
    """On the local clock. This and the next two lists have a value for each visit."""
    stay_hours: list[float]
    energy_kwh: list[float]


class ChargingBehaviour(BaseModel):
    """The visits on working days and on days off."""

    working_days: DayBehaviour
    days_off: DayBehaviour

    def sample(self, first: date, days: int, calendar: Calendar, rng: np.random.Generator) -> list[Visit]:
        """One scenario: the visits that arrive on `days` local days from `first`."""
        dates = pd.date_range(first, periods=days, freq="D")
        visits = []
        for day, off in zip(dates.date, calendar.classify(dates)[1], strict=True):
            like = self.days_off if off else self.working_days
            midnight = datetime(day.year, day.month, day.day, tzinfo=zone(calendar.timezone))
            count = rng.choice(like.daily_counts) if like.arrival_hour else 0
            for which in rng.integers(max(len(like.arrival_hour), 1), size=count):
                hour = np.clip(like.arrival_hour[which] + rng.normal(0, _JITTER_HOURS), 0, 23.99)
                # Stay and energy stretch together, so a drawn visit needs no more power than the real one.
                stretch = np.exp(rng.normal(-(_JITTER_SHARE**2) / 2, _JITTER_SHARE))
                arrive = (midnight + float(hour) * HOUR).astimezone(zone("UTC"))
                depart = arrive + float(stretch) * like.stay_hours[which] * HOUR
                energy_kwh = float(stretch * like.energy_kwh[which])
                visits.append(Visit.model_construct(arrive=arrive, depart=depart, energy_kwh=energy_kwh))
        return sorted(visits, key=lambda visit: visit.arrive)

    def needs(self, charger: str, point_kw: float) -> list[ChargingNeed]:
        """The usual day as entries for `control.charging`: the mean energy of each part of the day.

        Its window is one that most of those vehicles share, widened until `point_kw` each can fill them.
        """
        needs = []
        for days, like in (("weekdays", self.working_days), ("weekends", self.days_off)):
            arrive, energy = np.array(like.arrival_hour), np.array(like.energy_kwh)
            depart, part = arrive + like.stay_hours, np.digitize(arrive, _PARTS_OF_DAY)
            for own in (part == each for each in np.unique(part)):
                if energy[own].sum() < max(0.02 * energy.sum(), 0.01 * len(like.daily_counts)):
                    continue
                opens, closes = np.quantile(arrive[own], _SURE), np.quantile(depart[own], 1 - _SURE)
                hours = min(max(closes - opens, energy[own].mean() / point_kw, 0.25), 23.5)
                opens = min(opens, (opens + closes - hours) / 2 if hours > closes - opens else opens)
                start = round(4 * max(opens, 0)) / 4
                needs.append(
                    ChargingNeed(
                        charger=charger,
                        energy_kwh=round(energy[own].sum() / len(like.daily_counts), 2),
                        arrive=_clock(min(start, 23.75)),
                        depart=_clock(min(start, 23.75) + np.ceil(4 * hours) / 4),
                        days="weekdays" if days == "weekdays" else "weekends",
                    )
                )
        return needs


def fit_charging(visits: Sequence[Visit], calendar: Calendar) -> ChargingBehaviour:
    """Learns from a log that holds every visit from its first day to its last."""
    if len(visits) < _FEWEST_VISITS:
        raise InputError(f"The log has {len(visits)} visits. A fit needs at least {_FEWEST_VISITS}.")
    first, last = min(visit.arrive for visit in visits), max(visit.arrive for visit in visits)
    if last - first > _LONGEST_LOG_DAYS * DAY:
        raise InputError(f"The log runs from {iso(first)} to {iso(last)}, over ten years. Check its dates.")
    clock = (
        pd.DatetimeIndex([visit.arrive for visit in visits]).tz_convert(calendar.timezone).tz_localize(None)
    )
    midnight = clock.normalize()
    dates = pd.date_range(midnight.min(), midnight.max(), freq="D")
    day = dates.get_indexer(midnight)
    off, counts = calendar.classify(dates)[1], np.bincount(day, minlength=len(dates))
    hour = np.asarray((clock - midnight) / HOUR)
    stay, energy = np.array([((visit.depart - visit.arrive) / HOUR, visit.energy_kwh) for visit in visits]).T
    working_days, days_off = (
        DayBehaviour(
            daily_counts=counts[kind].tolist(),
            arrival_hour=hour[kind[day]].tolist(),
            stay_hours=stay[kind[day]].tolist(),
            energy_kwh=energy[kind[day]].tolist(),
        )
        for kind in (~off, off)
    )
    return ChargingBehaviour(working_days=working_days, days_off=days_off)


def charging_kw(
    visits: Sequence[Visit],
    start: datetime,
    step: timedelta,
    steps: int,
    point_kw: float,
    *,
    late: bool = False,
) -> Array:
    """The power in each step when each vehicle charges at `point_kw` on arrival, or as `late` as it can.

    The running sums of the two bound the energy that any schedule has delivered by each step.
    """
    edges = np.arange(steps + 1) * (step / HOUR)
    delivered = np.zeros(steps + 1)
    for visit in visits:
        arrive, depart = (visit.arrive - start) / HOUR, (visit.depart - start) / HOUR
        hours = min(visit.energy_kwh / point_kw, depart - arrive)
        if hours > 0:
            delivered += visit.energy_kwh * np.clip(
                (edges - (depart - hours if late else arrive)) / hours, 0, 1
            )
    return np.diff(delivered) / (step / HOUR)


def _clock(hour: float) -> str:
    minutes = round(hour * 60) % 1440
    return f"{minutes // 60:02}:{minutes % 60:02}"
