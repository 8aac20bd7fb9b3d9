from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridtwin.model.forecast.timeline import Calendar, Cases, Timeline
from gridtwin.schemas.errors import InputError

ZONES = ["Europe/London", "America/Sao_Paulo", "Australia/Lord_Howe", "Asia/Kathmandu", "America/Havana"]


@given(
    st.sampled_from(ZONES), st.sampled_from([5, 15, 60]), st.sampled_from([2, 3, 9, 10]), st.integers(0, 99)
)
def test_earlier_intervals_precede_the_origin_and_share_the_targets_clock_time(zone, minutes, month, seed):
    step = timedelta(minutes=minutes)
    line = Timeline(datetime(2018, month, 1, tzinfo=UTC), step, 50 * 1440 // minutes, Calendar(zone))
    rng = np.random.default_rng(seed)
    origin = rng.integers(0, line.size - 8 * line.per_day, 300)
    cases = Cases(line, origin, origin + rng.integers(0, 7 * line.per_day, 300))
    local = line.index.tz_convert(zone)
    slot, weekday = np.asarray((local.hour * 60 + local.minute) // minutes), np.asarray(local.weekday)
    for found in (cases.same_weekday, cases.like_days, cases.any_days):
        assert (found < origin[:, None]).all()
        assert ((slot[found] == slot[cases.target, None]) | (found == -1)).all()
        assert (found >= 0).any()
    found = cases.same_weekday
    assert ((weekday[found] == weekday[cases.target, None]) | (found == -1)).all()


def earlier_dates(calendar, origin, which):
    line = Timeline(datetime(2025, 4, 1, tzinfo=UTC), timedelta(hours=1), 24 * 60, calendar)
    at = np.array([line.position(pd.Timestamp(origin, tz="UTC"))])
    return [f"{time:%m-%d}" for time in line.index[getattr(Cases(line, at, at + 12), which)[0, :3]]]


def test_a_holiday_is_forecast_from_days_off_and_is_no_example_of_its_weekday():
    england = Calendar("Europe/London", "GB-ENG")
    assert earlier_dates(england, "2025-05-05", "like_days") == ["05-04", "05-03", "04-27"]
    assert earlier_dates(england, "2025-05-12", "same_weekday") == ["04-28", "04-14", "04-07"]


def test_the_sites_own_closures_and_its_countrys_weekend_count():
    closed = Calendar("UTC", None, frozenset({date(2025, 5, 13)}))
    assert earlier_dates(closed, "2025-05-14", "like_days") == ["05-12", "05-09", "05-08"]
    assert earlier_dates(Calendar("Asia/Riyadh", "SA"), "2025-05-18", "like_days") == [
        "05-15",
        "05-14",
        "05-13",
    ]


def test_an_unknown_country_is_named():
    with pytest.raises(InputError, match='"XX"'):
        earlier_dates(Calendar("UTC", "XX"), "2025-05-14", "like_days")
