"""How vehicles use a charger, from a log of visits: the planner's needs, and scenarios."""

from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field, StringConstraints

from ....model.forecast.timeline import Calendar
from ....model.learned.charging import DayBehaviour, charging_kw, fit_charging
from ....schemas.base import Model, Name, Text
from ....schemas.control import ChargingNeed
from ....schemas.reports import Chart, Report, Table
from ....schemas.time import DAY, HOUR, MINUTE, ZoneName, zone
from ....schemas.visits import Visit
from ..registry import Progress, Study

_STEP = 15 * MINUTE
_DRAWS = 100


class Case(Model):
    """Every visit to one charger, or one bank of them, from the log's first day to its last."""

    kind: Literal["ev-behaviour"]
    note: Text | None = None
    visits: Annotated[list[Visit], Field(max_length=500_000)]
    timezone: ZoneName
    holidays: Annotated[str, StringConstraints(max_length=20)] | None = None
    """The country whose public holidays are days off: `GB-ENG`, `US`."""
    charger: Name = "charger"
    """Its name in the site file."""
    point_kw: Annotated[float, Field(ge=0.1, le=5000)] = 7.0
    """The most that one vehicle can take."""
    scenarios: Annotated[int, Field(ge=0, le=200)] = 0
    """How many sets of visits to draw."""
    first_day: Annotated[date, Field(ge=date(1900, 1, 1), lt=date(2199, 1, 1))] | None = None
    """The first day of the scenarios; by default the day after the log's last arrival."""
    days: Annotated[int, Field(ge=1, le=7)] = 1
    seed: Annotated[int, Field(ge=0)] = 1


class DaySummary(BaseModel):
    """One type of day. The last three are medians over its visits."""

    days: int
    visits_a_day: float | None
    energy_kwh_a_day: float | None
    arrival_hour: float | None
    stay_hours: float | None
    energy_kwh: float | None


class Result(BaseModel):
    """What was learned."""

    working_days: DaySummary
    days_off: DaySummary
    charging: list[ChargingNeed]
    """Entries for the site's `control.charging`."""
    first_day: date
    earliest_kw: list[float]
    """The mean power in each quarter hour from `first_day` on, if every vehicle charges on arrival."""
    latest_kw: list[float]
    """The same if every vehicle charges as late as it can."""
    scenarios: list[list[Visit]]


def run(case: Case, progress: Progress) -> Result:
    """Fits the behaviour and draws from it."""
    calendar, local = Calendar(case.timezone, case.holidays), zone(case.timezone)
    behaviour = fit_charging(case.visits, calendar)
    first = case.first_day or max(visit.arrive for visit in case.visits).astimezone(local).date() + DAY
    rng = np.random.default_rng(case.seed)
    daily = max(behaviour.working_days.daily_counts + behaviour.days_off.daily_counts)
    draws = max(case.scenarios, min(_DRAWS, 20_000 // daily + 1))
    drawn = [behaviour.sample(first, case.days, calendar, rng) for _ in range(draws)]
    start = datetime(first.year, first.month, first.day, tzinfo=local).astimezone(UTC)
    every = [visit for visits in drawn for visit in visits]
    earliest, latest = (
        charging_kw(every, start, _STEP, (case.days * DAY + 12 * HOUR) // _STEP, case.point_kw, late=late)
        / draws
        for late in (False, True)
    )
    return Result(
        working_days=_summary(behaviour.working_days),
        days_off=_summary(behaviour.days_off),
        charging=behaviour.needs(case.charger, case.point_kw),
        first_day=first,
        earliest_kw=earliest.round(3).tolist(),
        latest_kw=latest.round(3).tolist(),
        scenarios=drawn[: case.scenarios],
    )


def _summary(like: DayBehaviour) -> DaySummary:
    days = len(like.daily_counts)
    arrival, stay, energy = (
        float(np.median(each)) if each else None
        for each in (like.arrival_hour, like.stay_hours, like.energy_kwh)
    )
    return DaySummary(
        days=days,
        visits_a_day=sum(like.daily_counts) / days if days else None,
        energy_kwh_a_day=sum(like.energy_kwh) / days if days else None,
        arrival_hour=arrival,
        stay_hours=stay,
        energy_kwh=energy,
    )


def report(case: Case, result: Result) -> Report:
    """The usual day, and how far its charging can move."""
    kinds = {"Working days": result.working_days, "Days off": result.days_off}
    name, busiest = max(kinds.items(), key=lambda kind: kind[1].energy_kwh_a_day or 0)
    return Report(
        headline=f"{name} bring {busiest.visits_a_day or 0:.1f} visits and {busiest.energy_kwh_a_day or 0:,.0f} kWh "
        f"on average. A vehicle stays {busiest.stay_hours or 0:.1f} h, and needs "
        f"{(busiest.energy_kwh or 0) / case.point_kw:.1f} h to charge.",
        figures={
            "Visits in the log": len(case.visits),
            "Mean peak without control, kW": max(result.earliest_kw),
        },
        charts=[
            Chart(
                f"Mean charging power from {result.first_day}",
                "Hours from midnight",
                "kW",
                [step * _STEP / HOUR for step in range(len(result.earliest_kw))],
                {"On arrival": result.earliest_kw, "As late as possible": result.latest_kw},
                "step",
            )
        ],
        tables=[
            Table(
                "By type of day",
                [
                    "Type",
                    "Days",
                    "Visits a day",
                    "kWh a day",
                    "Median arrival, h",
                    "Median stay, h",
                    "Median kWh",
                ],
                [[kind, *summary.model_dump().values()] for kind, summary in kinds.items()],
            ),
            Table(
                'Entries for "control.charging"',
                ["Days", "Arrive", "Depart", "Energy, kWh"],
                [[need.days, need.arrive, need.depart, need.energy_kwh] for need in result.charging],
            ),
        ],
        notes=["The entries describe the mean day. On a busier one, vehicles need more than is planned for."],
    )


def _example() -> dict[str, object]:
    monday = datetime(2026, 3, 2, tzinfo=UTC)
    arrivals = [
        monday + timedelta(days=day, hours=7.5, minutes=(37 * day + 53 * car) % 120)
        for day in (0, 1, 2, 3, 4, 7, 8, 9, 10, 11)
        for car in range(2 + day % 2)
    ]
    visits = [
        {
            "arrive": at.isoformat(),
            "depart": (at + (7 + n % 3) * HOUR).isoformat(),
            "energy_kwh": 8 + 7 * n % 15,
        }
        for n, at in enumerate(arrivals)
    ]
    return {
        "kind": "ev-behaviour",
        "note": "Two made-up weeks at an office.",
        "timezone": "UTC",
        "visits": visits,
    }


STUDY = Study("EV charging behaviour", Case, Result, run, report, _example())
