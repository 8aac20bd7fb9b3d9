"""Days that are written past their midnight."""

import pandas as pd
import pytest

from .reading import lines, listed, only, read, stamps, warned

HOUR = pd.Timedelta("1h")
STARTS = pd.date_range("2024-06-13", periods=48, freq="h")
WANTED = ([f"{start:%Y-%m-%d %H:%M}" for start in STARTS], list(range(48)))
SPELLINGS = {
    "date,time": lambda t: f"{t:%d/%m/%Y},{t + HOUR:%H:%M}",
    "date,hour ending": lambda t: f"{t:%m/%d/%Y},{t + HOUR:%I:%M %p}",
    "date,hour": lambda t: f"{t:%Y-%m-%d},{(t + HOUR).hour}",
    "stamp": lambda t: f"{t:%Y-%m-%d} {t + HOUR:%H:%M}",
    "time": lambda t: f"{t:%Y-%m-%d} " + f"{t + HOUR:%H:%M}".replace("00:00", "23:59"),
}


@pytest.mark.parametrize("headings", SPELLINGS)
def test_a_days_last_interval_stays_its_last(headings):
    contents = read(lines(f"{headings},kW", *(f"{SPELLINGS[headings](t)},{n}" for n, t in enumerate(STARTS))))
    (series,) = contents.series
    assert (stamps(series), listed(series)) == WANTED
    assert warned(contents, "under the same date") or warned(contents, "23:59 is taken as 24:00")


def test_newest_first_and_for_each_meter():
    rows = [f"{SPELLINGS['stamp'](t)},{meter},{n}" for n, t in enumerate(STARTS) for meter in "xy"]
    contents = read(lines("time,meter,kW", *reversed(rows)))
    assert [(stamps(series), listed(series)) for series in contents.series] == [WANTED, WANTED]


def test_a_closing_row_at_23_59_does_not_make_ends_of_the_others():
    times = ["2024-06-13 10:00", "2024-06-13 11:00", "2024-06-13 12:00", "2024-06-13 23:59"]
    assert stamps(only(lines("time,kW", *(f"{time},1" for time in times)))) == times


def test_a_gas_day_runs_into_the_next_morning():
    rows = (f"{t:%Y-%m-%d},{t + 6 * HOUR:%H:%M},{n}" for n, t in enumerate(STARTS))
    series = only(lines("date,time,kW", *rows))
    assert (list(series.index.tz_localize(None)), listed(series)) == (list(STARTS + 6 * HOUR), WANTED[1])


@pytest.mark.parametrize(
    "order",
    [
        [*range(24), *range(24), *range(24, 48), *range(24, 48)],
        [*range(12, 24), *range(12), *range(24, 48)],
        [*range(1, 24), 0, *range(24, 48)],
    ],
)
def test_rows_that_are_only_repeated_or_out_of_order_keep_their_date(order):
    series = only(lines("time,kW", *(f"{STARTS[n]},{n}" for n in order)))
    assert (stamps(series), listed(series)) == WANTED
