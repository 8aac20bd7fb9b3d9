"""Spellings of time, zones, clock changes, and which end of its interval a stamp is."""

from datetime import timedelta

import pandas as pd
import pytest

from gridtwin.schemas.errors import InputError

from .reading import lines, listed, only, read, stamps, warned

BERLIN = "Europe/Berlin"
NEW_YORK = "America/New_York"


def table(times, heading="time"):
    return lines(f"{heading};kW", *(f"{time};{number}" for number, time in enumerate(times)))


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-14 13:05", "2024-03-14T13:05:00.000", "2024/3/14 13:05", "14.03.2024 13:05:00", "14/03/24 13:05",
        "3/14/2024 1:05 PM", "3/14/24 1:05:00 p.m.",
        "3/14/2024\u202f1:05\u202fPM", "14-Mar-24 13:05", "14MAR2024:13:05:00",
        "March 14th, 2024 at 1:05pm", "Thu, 14 Mar 2024 13:05:00 GMT", "Thu Mar 14 13:05:00 UTC 2024",
        "14. März 2024, 13:05 Uhr", "14 mars 2024 13h05", "14.03.2024 13.05", "13:05 14/03/2024", "20240314T130500Z",
        "20240314 13:05", "202403141305", "20240314130500", "2024年3月14日 13:05", "'2024-03-14 13:05:00'",
        "2024-03-14 14:05+01:00", "2024-03-14 08:05:00 -0500", "2024-03-14 18:35 UTC+5:30", "14-Mar-24 9:05:00 AM EDT",
        "2024-03-14 14:05 CET", "2024-03-14T09:05:00-04:00 New_York", "2024-03-14T14:05+01:00[Europe/Paris]",
        "2024-03-14 06:05 America/Los_Angeles", "1710421500", "1710421500000", "1710421500.0", "45365.5451388889",
        "45365,54514", "14.03.2024 - 13:05", "2024-03-14_13:05", "２０２４-０３-１４ １３:０５",
    ],
)  # fmt: skip
def test_every_spelling_gives_the_same_moment(spelling):
    assert stamps(only(table([spelling]))) == ["2024-03-14 13:05"]


def test_twelve_oclock_is_midnight_or_noon():
    series = only(table(["3/14/24 12:00 AM", "3/14/24 12:00 PM", "3/15/24 12 AM"]))
    assert stamps(series) == ["2024-03-14 00:00", "2024-03-14 12:00", "2024-03-15 00:00"]


def test_midnight_may_be_a_bare_date():
    series = only(table(["14.03.2024", "14.03.2024 12:00", "15.03.2024", "15.03.2024 12:00"]))
    assert stamps(series)[2:] == ["2024-03-15 00:00", "2024-03-15 12:00"]


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("Date;Time", ["14/03/2024;13:00", "14/03/2024;13:30"]),
        ("Time;Date", ["1:00 PM;3/14/2024", "1:30 PM;3/14/2024"]),
        ("Date;Time", ["2024-03-14 00:00:00;13:00:00", "2024-03-14 00:00:00;13:30:00"]),
        ("Date;Time", ["20240314;1300", "20240314;1330"]),
        ("Date;Time", ["45365;0.541666667", "45365;0.5625"]),
        ("Datum;Uhrzeit", ["14.03.2024;13.00", "14.03.2024;13.30"]),
        ("Year;Month;Day;Hour;Minute", ["2024;3;14;13;0", "2024;3;14;13;30"]),
        ("Date;Interval", ["2024-03-14;13:00-13:30", "2024-03-14;13:30-14:00"]),
        ("Date;Interval", ["2024-03-14;1:00 PM to 1:30 PM", "2024-03-14;1:30 PM to 2:00 PM"]),
        ("Period", ["14.03.2024 13:00 - 14.03.2024 13:30", "14.03.2024 13:30 - 14.03.2024 14:00"]),
        ("Period", ["14.03.2024 13:00 – 13:30", "14.03.2024 13:30 – 14:00"]),
        ("Period", ["2024-03-14T13:00Z/2024-03-14T13:30Z", "2024-03-14T13:30Z/2024-03-14T14:00Z"]),
        ("End;Start", ["2024-03-14 13:30;2024-03-14 13:00", "2024-03-14 14:00;2024-03-14 13:30"]),
        ("Date;Start;End", ["2024-03-14;13:00:00;13:29:59", "2024-03-14;13:30:00;13:59:59"]),
        ("Alku;Loppu", ["2024-03-14 13:00;2024-03-14 13:30", "2024-03-14 13:30;2024-03-14 14:00"]),
        ("Interval End", ["2024-03-14 13:30", "2024-03-14 14:00"]),
        ("Updated;Time", ["2024-04-01 03:00;2024-03-14 13:00", "2024-04-01 04:00;2024-03-14 13:30"]),
        ("Local time;Time (UTC)", ["2024-03-14 14:00;2024-03-14 13:00", "2024-03-14 14:30;2024-03-14 13:30"]),
        ("Time (UTC+1)", ["2024-03-14 14:00", "2024-03-14 14:30"]),
        ("Time;Time zone", ["2024-03-14 09:00;US/Eastern", "2024-03-14 09:30;US/Eastern"]),
        ("Time;UTC offset", ["2024-03-14 08:00;-05:00", "2024-03-14 08:30;-05:00"]),
    ],
)
def test_time_may_be_spread_over_columns(heading, rows):
    series = only(table(rows, heading))
    assert stamps(series) == ["2024-03-14 13:00", "2024-03-14 13:30"]
    assert (listed(series), series.interval) == ([0, 1], timedelta(minutes=30))


def test_a_date_on_each_days_first_row_holds_for_the_day():
    rows = [
        f"{day if hour == 0 else ''};{hour}:00" for day in ("2024-03-14", "2024-03-15") for hour in range(24)
    ]
    assert stamps(only(table(rows, "Date;Time")))[23:26] == [
        "2024-03-14 23:00",
        "2024-03-15 00:00",
        "2024-03-15 01:00",
    ]


def test_no_zone_is_refused_with_the_flag():
    with pytest.raises(InputError, match=r"no time zone.*--tz"):
        read(table(["2024-03-14 13:00"]), None)


def test_a_zone_above_the_table_goes_before_the_default():
    series = only("Time zone;America/Chicago\n\n" + table(["2024-07-01 12:00"]), BERLIN)
    assert stamps(series) == ["2024-07-01 17:00"]


def test_an_abbreviation_of_several_countries_needs_a_zone():
    text = table(["2024-01-14 12:00 CST"])
    with pytest.raises(InputError, match=r"CST.*different countries.*--tz"):
        read(text, None)
    assert stamps(only(text, "Asia/Shanghai")) == ["2024-01-14 04:00"]
    assert stamps(only(text, "America/Chicago")) == ["2024-01-14 18:00"]


def test_abbreviations_settle_a_repeated_hour():
    series = only(table(["03-Nov-24 1:00 AM CST", "03-Nov-24 1:00 AM CDT"]), None)
    assert (stamps(series), listed(series)) == (["2024-11-03 06:00", "2024-11-03 07:00"], [1, 0])


def test_a_winter_abbreviation_in_summer_is_questioned():
    text = table(["2024-07-14 12:00 EST"])
    assert warned(read(text, NEW_YORK), "EST", "--ignore-offsets")
    assert stamps(only(text, NEW_YORK, ignore_offsets=True)) == ["2024-07-14 16:00"]


def test_one_day_that_reads_both_ways_is_refused():
    text = table(["03/04/2024 00:00", "03/04/2024 01:00"])
    with pytest.raises(InputError, match=r"2024-04-03 \(day first\) or 2024-03-04.*--date-order"):
        read(text)
    assert stamps(only(text, date_order="mdy"))[0] == "2024-03-04 00:00"
    assert stamps(only(text.replace("time", "DD/MM/YYYY hh:mm")))[0] == "2024-04-03 00:00"


def test_days_that_follow_each_other_settle_the_order_and_say_so():
    contents = read(table(["03/04/2024 23:00", "03/05/2024 00:00"]))
    assert stamps(contents.series[0]) == ["2024-03-04 23:00", "2024-03-05 00:00"]
    assert warned(contents, "month first", "--date-order")


def test_twelve_days_of_january_could_be_twelve_months():
    with pytest.raises(InputError, match="--date-order"):
        read(table([f"{number:02}/01/2024" for number in range(1, 13)]))


def test_a_late_row_settles_the_order_for_all():
    times = pd.date_range("2024-01-01", "2024-01-13", freq="15s")
    series = only(table(times.strftime("%d/%m/%Y %H:%M:%S")))
    assert series.index.equals(times.tz_localize("UTC"))


def test_two_digit_years_may_come_first():
    assert stamps(only(table([f"24-03-{day}" for day in range(13, 20)])))[0] == "2024-03-13 00:00"


@pytest.mark.parametrize(
    ("dates", "options", "message"),
    [
        (["13/01/2024", "01/14/2024"], {}, "not all in one order"),
        (["13/01/2024", "14/01/2024"], {"date_order": "mdy"}, "not a date with the month first"),
        ([f"2024-{month:02}-01" for month in range(1, 13)] + ["13/01/2024"], {}, "swaps day and month"),
    ],
)
def test_dates_that_contradict_each_other_are_refused(dates, options, message):
    with pytest.raises(InputError, match=message):
        read(table(dates), **options)


AUTUMN = pd.date_range("2024-10-26 23:30Z", periods=6, freq="30min")


@pytest.mark.parametrize(
    ("clocks", "values"),
    [
        ("01:30 02:00 02:30 02:00 02:30 03:00", [0, 1, 2, 3, 4, 5]),
        ("01:30 02:00 02:00 02:30 02:30 03:00", [0, 1, 3, 2, 4, 5]),
        ("03:00 02:30 02:00 02:30 02:00 01:30", [5, 4, 3, 2, 1, 0]),
        ("03:00 02:30 02:30 02:00 02:00 01:30", [5, 4, 2, 3, 1, 0]),
    ],
)
def test_a_repeated_hour_is_resolved_by_row_order(clocks, values):
    series = only(table([f"2024-10-27 {clock}" for clock in clocks.split()]), BERLIN)
    assert series.index.equals(AUTUMN)
    assert listed(series) == values


def test_a_repeated_hour_with_lost_rows_keeps_its_passes_apart():
    series = only(
        table([f"2024-10-27 {clock}" for clock in ("01:45", "02:30", "02:45", "02:15", "03:00")]), BERLIN
    )
    assert [stamp[11:] for stamp in stamps(series)] == ["23:45", "00:30", "00:45", "01:15", "02:00"]


@pytest.mark.parametrize(
    "clocks", ["02:00 02:30 02:00 02:30 03:00 03:30", "02:00 02:30 03:00 02:30 03:00 03:30"]
)
def test_interval_ends_in_autumn_may_follow_either_clock(clocks):
    series = only(table([f"2024-10-27 {clock}" for clock in clocks.split()]), BERLIN, stamps="end")
    assert series.index.equals(AUTUMN)
    assert listed(series) == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("clocks", ["01:30 03:00 03:30", "01:30 02:00 03:30"])
def test_interval_ends_in_spring_may_follow_either_clock(clocks):
    series = only(
        table([f"2024-03-31 {clock}" for clock in clocks.split()]), BERLIN, stamps="end", interval_minutes=30
    )
    assert stamps(series) == ["2024-03-31 00:00", "2024-03-31 00:30", "2024-03-31 01:00"]


def test_ranges_keep_their_length_across_clock_changes():
    starts = pd.date_range("2024-03-30 22:00Z", "2024-10-27 04:00Z", freq="h").tz_convert(BERLIN)
    rows = [f"{start:%d.%m.%Y %H:%M} - {start + pd.Timedelta('1h'):%d.%m.%Y %H:%M}" for start in starts]
    series = only(table(rows, "MTU (CET/CEST)"), None)
    assert series.index.equals(starts.tz_convert("UTC"))
    assert series.seconds is None


def test_stamps_that_run_to_24_are_ends():
    contents = read(table([f"2024-03-14 {hour:02}:00" for hour in range(1, 25)]))
    assert stamps(contents.series[0])[::23] == ["2024-03-14 00:00", "2024-03-14 23:00"]
    assert warned(contents, "24:00", "--stamps start")


def test_stamps_that_only_look_like_ends_are_questioned():
    contents = read(table(pd.date_range("2024-03-14 01:00", periods=24, freq="h")))
    assert stamps(contents.series[0])[0] == "2024-03-14 01:00"
    assert warned(contents, "as interval ends do", "--stamps")


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2024-07-14", range(1, 25)),
        ("2024-03-10", [1, 2, *range(4, 25)]),
        ("2024-03-10", [1, *range(3, 25)]),
        ("2024-03-10", range(1, 24)),
        ("2024-11-03", [1, 2, *range(2, 25)]),
        ("2024-11-03", [1, 2, 25, *range(3, 25)]),
        ("2024-11-03", range(1, 26)),
    ],
)
def test_hours_ending_fill_their_day_however_they_are_numbered(day, hours):
    series = only(table([f"{day};{hour}" for hour in hours], "Date;Hour Ending"), NEW_YORK)
    assert series.index.equals(
        pd.date_range(day, periods=len(hours), freq="h", tz=NEW_YORK).tz_convert("UTC")
    )
    assert listed(series) == list(range(len(hours)))


def test_hour_numbers_that_could_start_or_end_are_refused():
    with pytest.raises(InputError, match="--stamps"):
        read(table(["2024-03-14;9", "2024-03-14;10"], "Date;Hour"))


@pytest.mark.parametrize(("day", "count"), [("2024-06-20", 48), ("2024-03-31", 46), ("2024-10-27", 50)])
def test_settlement_periods_count_from_midnight(day, count):
    series = only(
        table([f"{day};{n + 1}" for n in range(count)], "Settlement Date;Settlement Period"), "Europe/London"
    )
    assert series.index.equals(
        pd.date_range(day, periods=count, freq="30min", tz="Europe/London").tz_convert("UTC")
    )


def test_days_and_months_have_their_calendar_length():
    days = only(table(["2024-03-30", "2024-03-31", "2024-04-01", "2024-04-02"]), BERLIN)
    assert (days.interval, days.hours.tolist()) == (timedelta(days=1), [24, 23, 24, 24])
    months = only(table(["Jan 2024", "Feb 2024", "Mar 2024"]))
    assert (months.hours / 24).tolist() == [31, 29, 31]


def test_a_bills_last_day_is_inside_its_period():
    series = only(
        table(["2024-01-15;2024-02-13", "2024-02-14;2024-03-17", "2024-03-18;2024-04-15"], "From;To")
    )
    assert (series.hours / 24).tolist() == [30, 33, 29]


def test_a_change_of_interval_gives_each_row_its_own_length():
    times = [
        *pd.date_range("2024-01-01", periods=24, freq="h"),
        *pd.date_range("2024-01-02", periods=96, freq="15min"),
    ]
    contents = read(table(times))
    assert contents.series[0].hours.tolist() == [1] * 24 + [0.25] * 96
    assert warned(contents, "interval changes")


def test_a_loggers_jitter_is_taken_out():
    clocks = ["00:00:00.013", "00:14:59.980", "00:30:01.200", "00:45:00.007"]
    series = only(table([f"2024-01-01 {clock}" for clock in clocks]))
    assert series.index.equals(pd.date_range("2024-01-01", periods=4, freq="15min", tz="UTC"))


def test_irregular_stamps_have_no_interval():
    contents = read(
        table([f"2024-01-01 {clock}" for clock in ("00:00:07", "00:03:11", "00:41:00", "02:10:59")])
    )
    assert contents.series[0].interval is None
    assert warned(contents, "irregular", "--interval")


def test_a_twelve_hour_clock_without_am_and_pm_is_refused():
    with pytest.raises(InputError, match="AM and PM"):
        read(table(pd.date_range("2024-01-14", periods=48, freq="h").strftime("%Y-%m-%d %I:%M")))


def test_a_stamp_from_a_lost_clock_is_pointed_out():
    assert warned(
        read(table(["1970-01-01 00:00:00", *pd.date_range("2024-01-14", periods=48, freq="h")])), "years away"
    )


@pytest.mark.parametrize(
    ("headings", "pattern"),
    [
        ("date;time;AM/PM", "%m/%d/%Y;%I:%M;%p"),
        ("date;hour;AM/PM", "%m/%d/%Y;%I;%p"),
        ("time;", "%m/%d/%Y %I:%M;%p"),
    ],
)
def test_am_and_pm_in_a_column_of_their_own(headings, pattern):
    hours = pd.date_range("2024-06-13", periods=24, freq="h", tz="UTC")
    series = only(table(hours.strftime(pattern), headings))
    assert (list(series.index), listed(series)) == (list(hours), list(range(24)))


def test_the_half_of_the_day_may_stand_before_the_time():
    series = only(table(["2024-06-13 오전 12:00:00", "2024/6/13 下午 12:00:00", "2024/06/13 午後1:00"]))
    assert stamps(series) == ["2024-06-13 00:00", "2024-06-13 12:00", "2024-06-13 13:00"]


@pytest.mark.parametrize(
    ("headings", "times"),
    [
        ("time", [*(f" {h:02}:00 DST" for h in range(3)), *(f" {h:02}:00" for h in range(2, 24))]),
        ("time", [f" {h}:00" for h in (0, 1, "2A", "2B", *range(3, 24))]),
        ("date;hour", [f";{h}" for h in (1, 2, "3A", "3B", *range(4, 25))]),
        ("date;hour ending", [f";{h}" for h in (1, 2, 3, "03X", *range(4, 25))]),
    ],
)
def test_a_repeated_hour_that_is_marked(headings, times):
    series = only(table([f"27.10.2024{time}" for time in times], headings), BERLIN)
    assert list(series.index) == list(pd.date_range("2024-10-27", periods=25, freq="h", tz=BERLIN))
    assert listed(series) == list(range(25))


def test_stamps_that_drift_as_a_filled_down_column_does():
    series = only(table(pd.date_range("2024-06-13", periods=96, freq="899995ms")))
    assert list(series.index) == list(pd.date_range("2024-06-13", periods=96, freq="15min", tz="UTC"))


@pytest.mark.parametrize("months", ["Nov-23,Dec-23,Jan-24", "nov 23,dec 23,jan 24", "Jan-24,Dec-23,Nov-23"])
def test_months_with_a_short_year(months):
    contents = read(lines("Month,kWh", *(f"{month},5" for month in months.split(","))))
    assert stamps(contents["kWh"]) == ["2023-11-01 00:00", "2023-12-01 00:00", "2024-01-01 00:00"]
    assert warned(contents, "a month and its year")


@pytest.mark.parametrize("days", ["Jan-23", "Jan-30,Jan-31,Feb-01", "Jan-23 00:00,Feb-23 00:00"])
def test_days_without_a_year_are_not_taken_for_months(days):
    with pytest.raises(InputError):
        read(lines("Date,kWh", *(f"{day},5" for day in days.split(","))))


def test_a_label_or_remark_like_a_short_month_stays_text():
    rows = [f"2024-03-1{day},{meter},{day}" for day in (4, 5) for meter in ("MAR-01", "APR-01")]
    contents = read(lines("date,meter,kWh", *rows, "Apr-24,,"))
    assert [(one.name, listed(one)) for one in contents.series] == [("MAR-01", [4, 5]), ("APR-01", [4, 5])]
    rows = [f"{meter},{1710374400 + 3600 * n},{n}" for n in (4, 5) for meter in ("MAR-01", "APR-01")]
    assert [one.name for one in read(lines("meter,epoch,kWh", *rows)).series] == ["MAR-01", "APR-01"]
