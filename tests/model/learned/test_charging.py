from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

from gridtwin.model.forecast.timeline import Calendar
from gridtwin.model.learned.charging import charging_kw, fit_charging
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.visits import Visit

HOUR = timedelta(hours=1)
CALENDAR = Calendar("Europe/London")


def office(seed, days=210):
    """Six commuters a weekday, who leave at about five whenever they came, and a rare weekend guest."""
    rng, visits = np.random.default_rng(seed), []
    for day in pd.date_range("2025-01-06", periods=days, tz="Europe/London"):
        working = day.weekday() < 5
        for _ in range(rng.poisson(6 if working else 0.5)):
            arrive, depart = (rng.normal(8.5, 0.7), rng.normal(17, 0.5)) if working else (13, 15)
            visits.append(
                Visit(arrive=day + arrive * HOUR, depart=day + depart * HOUR, energy_kwh=rng.gamma(6, 2))
            )
    return visits


def weekday_table(visits):
    arrive = pd.DatetimeIndex([visit.arrive for visit in visits]).tz_convert("Europe/London")
    stay = [(visit.depart - visit.arrive) / HOUR for visit in visits]
    table = {"hour": arrive.hour + arrive.minute / 60, "stay": stay, "energy": [v.energy_kwh for v in visits]}
    return pd.DataFrame(table)[arrive.weekday < 5]


def test_scenarios_look_like_fresh_visits_and_keep_how_arrival_and_stay_go_together():
    drawn = fit_charging(office(0), CALENDAR).sample(
        date(2026, 3, 2), 350, CALENDAR, np.random.default_rng(0)
    )
    ours, fresh = weekday_table(drawn), weekday_table(office(1, 350))
    assert len(ours) / 250 == pytest.approx(6, rel=0.1)
    assert (len(drawn) - len(ours)) / 100 == pytest.approx(0.5, abs=0.25)
    for name in ours:
        assert ks_2samp(ours[name], fresh[name]).statistic < 0.08
    assert ours["hour"].corr(ours["stay"]) < -0.6


def test_the_planners_needs_are_the_mean_day_in_a_window_that_most_vehicles_share():
    weekdays, *_ = needs = fit_charging(office(0), CALENDAR).needs("car-park", point_kw=7)
    assert (weekdays.days, weekdays.arrive, weekdays.depart) == ("weekdays", "09:00", "16:30")
    assert weekdays.energy_kwh == pytest.approx(72, rel=0.1)
    assert [need.days for need in needs] == ["weekdays", "weekends"]


def test_overnight_visits_have_their_deadline_on_the_next_day():
    evening = datetime(2026, 1, 5, 18, tzinfo=UTC)
    visits = [
        Visit(arrive=evening + 24 * n * HOUR, depart=evening + (24 * n + 13) * HOUR, energy_kwh=10)
        for n in range(5)
    ]
    (need,) = fit_charging(visits, CALENDAR).needs("home", 7)
    assert (need.arrive, need.depart, need.energy_kwh) == ("18:00", "07:00", 10)


def test_charging_early_and_late_deliver_the_same_energy():
    start = datetime(2026, 1, 5, tzinfo=UTC)
    visit = Visit(arrive=start + 0.5 * HOUR, depart=start + 5 * HOUR, energy_kwh=14)
    assert charging_kw([visit], start, HOUR, 6, 7) == pytest.approx([3.5, 7, 3.5, 0, 0, 0])
    assert charging_kw([visit], start, HOUR, 6, 7, late=True) == pytest.approx([0, 0, 0, 7, 7, 0])


def test_too_short_a_log_is_refused():
    with pytest.raises(InputError, match="has 3 visits"):
        fit_charging(office(0)[:3], CALENDAR)
