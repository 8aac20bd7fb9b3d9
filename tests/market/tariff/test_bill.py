from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridtwin.market.tariff.bill import added_charges, bill
from gridtwin.market.tariff.calendar import Calendar, billing_period
from gridtwin.market.tariff.prices import energy_prices, mean_prices
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.tariff import Tariff
from gridtwin.schemas.time import HOUR
from gridtwin.schemas.validation import parse

UTC, LOS_ANGELES = Calendar("UTC"), Calendar("America/Los_Angeles")
WEEKDAY_PEAK = {
    "name": "peak",
    "price_per_kwh": 1,
    "hours": [{"days": "weekdays", "start": "12:00", "end": "18:00"}],
}


def tariff(**fields):
    return parse(Tariff, fields, "tariff")


def load(start, end, kw=1.0, freq="h", tz="UTC"):
    return pd.Series(
        kw, pd.date_range(start, end, freq=freq, tz=tz, inclusive="left").tz_convert("UTC"), float
    )


@pytest.mark.parametrize(("day", "hours"), [("2019-03-10", 23), ("2019-11-03", 25)])
def test_a_clock_change_day_is_billed_by_its_real_hours(day, hours):
    night = {"name": "night", "price_per_kwh": 1, "hours": [{"end": "06:00"}]}
    series = load(day, pd.Timestamp(day) + pd.Timedelta(days=1), tz=LOS_ANGELES.timezone)
    (period,) = bill(tariff(periods=[night]), series, LOS_ANGELES).periods
    assert (period.import_kwh, period.energy) == (hours, hours - 18)


def test_a_leap_day_does_not_shift_the_tariff():
    result = bill(tariff(periods=[WEEKDAY_PEAK], fixed_per_day=1), load("2020-02-01", "2020-04-01"), UTC)
    assert [(p.energy, p.fixed) for p in result.periods] == [(20 * 6, 29), (22 * 6, 31)]


def test_holidays_count_as_sundays():
    week, us = load("2019-07-01", "2019-07-06"), Calendar("UTC", "US")
    assert bill(tariff(periods=[WEEKDAY_PEAK]), week, UTC).energy == 30
    assert bill(tariff(periods=[WEEKDAY_PEAK]), week, us).energy == 24
    assert bill(tariff(periods=[WEEKDAY_PEAK], public_holidays=False), week, us).energy == 30
    assert bill(tariff(periods=[WEEKDAY_PEAK], holidays=["2019-07-05"]), week, us).energy == 18


def test_hours_past_midnight_belong_to_the_day_they_start_on():
    night = {"name": "n", "price_per_kwh": 1, "hours": [{"days": ["fri"], "start": "22:00", "end": "02:00"}]}
    index = load("2019-07-05", "2019-07-07").index
    prices = energy_prices(tariff(periods=[night]), index, UTC).import_per_kwh
    assert np.flatnonzero(prices).tolist() == [22, 23, 24, 25]


def test_the_first_of_overlapping_periods_applies():
    rates = tariff(periods=[WEEKDAY_PEAK, {"name": "rest", "price_per_kwh": 0.5}])
    assert bill(rates, load("2019-07-01", "2019-07-02"), UTC).energy == 6 + 9


@pytest.mark.parametrize(("freq", "peak"), [("5min", 40), ("10min", 70), ("15min", 100), ("h", 100)])
def test_demand_is_the_mean_over_the_tariffs_window(freq, peak):
    series = load("2019-01-01", "2019-01-02", 10, freq)
    series["2019-01-01 12:00"] = 100
    assert bill(tariff(demand_charges=[{"price_per_kw": 1}]), series, UTC).demand == pytest.approx(peak)


def test_hourly_windows_follow_the_local_clock():
    series = load("2019-01-01", "2019-01-02", 0, "30min", "Asia/Kolkata")
    series.iloc[4:6] = 100
    rates = tariff(demand_charges=[{"price_per_kw": 1}], demand_window_minutes=60)
    assert bill(rates, series, Calendar("Asia/Kolkata")).demand == 100


def test_billing_periods_follow_meter_reads():
    rates = tariff(meter_reads=["2019-01-31", "2019-03-04", "2019-03-31"])
    spans = [
        billing_period(rates, date.fromisoformat(day)) for day in ("2019-01-05", "2019-03-03", "2019-05-01")
    ]
    assert [(str(p.start), str(p.end)) for p in spans] == [
        ("2018-12-31", "2019-01-31"),
        ("2019-01-31", "2019-03-04"),
        ("2019-04-30", "2019-05-31"),
    ]


def test_a_period_across_two_seasons_pays_each_by_its_days():
    seasons = [
        {"name": "summer", "price_per_kw": 30, "hours": [{"months": [9]}]},
        {"name": "winter", "price_per_kw": 3, "hours": [{"months": [10]}]},
    ]
    result = bill(tariff(demand_charges=seasons, meter_read_day=21), load("2019-09-21", "2019-10-21"), UTC)
    assert result.demand == pytest.approx(30 * 10 / 30 + 3 * 20 / 30)


def test_entered_peaks_count_in_their_period_and_in_the_ratchet():
    rates = tariff(
        demand_charges=[{"price_per_kw": 1, "ratchet": {"share": 0.5, "periods": 3, "months": [7, 8]}}],
        peaks=[{"date": "2019-07-09", "power_kw": 80}, {"date": "2019-09-02", "power_kw": 500}],
    )
    result = bill(rates, load("2019-09-01", "2019-12-01", 10), UTC)
    assert [period.demand for period in result.periods] == [500, 40, 10]


def test_a_minimum_tops_the_bill_up_and_a_part_period_is_named():
    rates = tariff(price_per_kwh=0.1, fixed_per_month=10, minimum_per_month=100)
    result = bill(rates, load("2019-06-01", "2019-07-01"), UTC)
    assert (result.total, result.energy, result.warnings) == (pytest.approx(100), pytest.approx(72), [])
    half = bill(rates, load("2019-06-01", "2019-06-16"), UTC)
    assert half.total == pytest.approx(50)
    assert "50.0%" in half.warnings[0]


def test_a_dynamic_price_adds_to_the_tariffs_and_must_cover_the_load():
    rates = tariff(price_per_kwh=0.1, dynamic_price={"factor": 2}, export_price_per_kwh=0.05)
    series = load("2019-01-01", "2019-01-01 03:00", [10, 10, -10])
    prices = pd.DataFrame({"site.price_per_kwh": [0.2, -0.1, 0.3]}, series.index)
    assert bill(rates, series, UTC, dynamic=prices).energy == pytest.approx(5 - 1 - 0.5)
    with pytest.raises(InputError, match="no price for 1 of 3 intervals, the first at 2019-01-01T02:00"):
        bill(rates, series, UTC, dynamic=prices.iloc[:2])


def test_prices_are_held_or_averaged_to_the_loads_step():
    hourly = load("2019-01-01", "2019-01-01 04:00", [1, 3, np.nan, 5])
    halves = pd.date_range("2019-01-01 00:30", periods=4, freq="30min", tz="UTC")
    assert mean_prices(hourly, HOUR, halves, HOUR / 2).tolist() == pytest.approx(
        [1, 3, 3, np.nan], nan_ok=True
    )
    assert mean_prices(hourly, HOUR, hourly.index[::2], 2 * HOUR).tolist() == pytest.approx(
        [2, np.nan], nan_ok=True
    )


@given(st.integers(0, 1000), st.integers(1, 1100))
def test_what_two_parts_add_is_the_bill_of_the_whole(seed, split):
    tiered = WEEKDAY_PEAK | {"tiers": [{"above": 5, "price_per_kwh": 0.4}], "tier_unit": "kwh_per_kw"}
    charge = {"price_per_kw": 9, "ratchet": {"share": 0.9}, "tiers": [{"above_kw": 50, "price_per_kw": 12}]}
    rates = tariff(price_per_kwh=0.1, export_price_per_kwh=0.02, periods=[tiered], demand_charges=[charge])
    series = load("2019-01-30", "2019-02-03", freq="5min")
    series *= np.random.default_rng(seed).normal(40, 40, len(series))
    step, first, second = (
        timedelta(minutes=5),
        series.iloc[: split // 3 * 3 + 3],
        series.iloc[split // 3 * 3 + 3 :],
    )
    whole = bill(rates, series, UTC)
    parts = np.add(
        added_charges(rates, first, UTC, step), added_charges(rates, second, UTC, step, past_kw=first)
    )
    assert parts == pytest.approx((whole.energy, whole.demand))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"meter_reads": ["2019-02-01", "2019-01-01"]}, "rising order"),
        ({"demand_charges": [{"price_per_kw": 1}, {"price_per_kw": 2}]}, "its own name"),
        ({"peaks": [{"date": "2019-01-01", "power_kw": 1, "charge": "x"}]}, "not a demand charge"),
        ({"periods": [WEEKDAY_PEAK | {"hours": [{"start": "08:00", "end": "08:00"}]}]}, "holds no time"),
    ],
)
def test_an_inconsistent_tariff_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        tariff(**fields)
