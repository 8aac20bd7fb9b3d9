import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from gridtwin.ingest.cleaning import Rules, clean
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.time import DAY, HOUR, MINUTE
from gridtwin.schemas.validation import parse_site, to_document
from gridtwin.service.history import history, latest
from gridtwin.service.readings import Stored, clean_pending, store_readings, store_table

HALL = "hall.power_kw"
T0 = datetime(2026, 1, 5, tzinfo=UTC)


def series(values, start=T0, every=HOUR):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=every), dtype=float)


def dirtied(values, seed):
    """With gaps, zeros, garbage, spikes and stuck runs, some longer than any that is filled."""
    rng = np.random.default_rng(seed)
    values = values.copy()
    for fault in rng.integers(0, 5, 25):
        at, length = rng.integers(len(values)), rng.choice([1, 3, 9, 40])
        value = [np.nan, 0, values.iloc[at], 65535, 400][fault]
        values.iloc[at : at + (length if fault < 3 else 1)] = value
    return values


def test_a_repeat_changes_nothing_and_a_correction_keeps_what_it_replaced(db, pushed, query):
    twin = pushed()
    first, second = T0 + DAY, T0 + 2 * DAY
    assert store_readings(twin, {HALL: series([1, 2, 3])}, received=first) == Stored(added=3)
    before = query(twin, "SELECT xmin::text, * FROM series")
    assert store_readings(twin, {HALL: series([1, 2, 3])}, received=second) == Stored(unchanged=3)
    assert query(twin, "SELECT xmin::text, * FROM series") == before
    assert store_readings(twin, {HALL: series([np.nan, 2, 5, 4])}, received=second) == Stored(1, 1, 1)
    assert query(twin, "SELECT raw, received FROM report_readings ORDER BY time") == [
        (1, first), (2, first), (5, second), (4, second),
    ]  # fmt: skip
    assert query(twin, "SELECT time, raw, received, replaced FROM report_replaced_readings") == [
        (T0 + 2 * HOUR, 3, first, second)
    ]
    assert query(twin, "SELECT first_time, last_time, readings FROM report_series") == [
        (T0, T0 + 3 * HOUR, 4)
    ]


@pytest.mark.parametrize("counter", [None, "monotonic"])
@pytest.mark.parametrize("defer", [False, True])
def test_pieces_in_any_order_give_what_cleaning_the_whole_gives(db, pushed, office, query, counter, defer):
    twin = pushed({"element": "hall", "counter": counter})
    whole = office(210)
    whole = dirtied(whole.cumsum() % 65536 if counter else whole, seed=1).drop(whole.index[2000:2500])
    rng = np.random.default_rng(2)
    starts = rng.permutation(np.arange(0, len(whole), 230))
    for start in starts:
        store_readings(twin, {HALL: whole.iloc[start : start + 260]}, interval=HOUR, defer_cleaning=defer)
        if defer and rng.random() < 0.5:
            clean_pending(twin)
    clean_pending(twin)
    stored = query(twin, "SELECT time, raw, value, quality, flag FROM readings ORDER BY time")
    stored = pd.DataFrame(stored, columns=["time", "raw", "value", "quality", "flag"]).set_index("time")
    expected = clean(whole.dropna(), Rules(counter=counter), interval=HOUR)
    assert expected["flag"].nunique() >= 5
    assert list(stored.index) == list(expected.index)
    np.testing.assert_array_equal(stored.to_numpy(float), expected.to_numpy(float))


def test_a_late_reading_rewrites_only_rows_near_it(pushed, office, query):
    twin = pushed()
    whole = dirtied(office(365), seed=3).dropna()
    late = whole.index[4000:4010]
    store_readings(twin, {HALL: whole.drop(late)})
    before = dict(query(twin, "SELECT time, xmin::text FROM readings"))
    assert store_readings(twin, {HALL: whole[late]}) == Stored(added=10)
    rewritten = [
        time
        for time, version in query(twin, "SELECT time, xmin::text FROM readings")
        if before.get(time) != version
    ]
    assert 10 <= len(rewritten) < 200
    assert all(abs(time - late[0]) < 35 * DAY for time in rewritten)
    assert query(twin, "SELECT count(*) FROM replaced_readings") == [(0,)]


def test_polled_intervals_keep_their_extremes(db, pushed, query):
    twin = pushed({"element": "hall"}, {"element": "hall", "quantity": "voltage_v"})
    table = pd.DataFrame(
        {
            "series": [HALL, "hall.voltage_v", HALL, HALL],
            "time": [T0, T0, T0 + MINUTE, T0 + MINUTE],
            "value": [5, -230, 0, 6],
            "min": [4, np.nan, 0, 1],
            "max": [9, np.nan, 0, 7],
            "interval_s": 60,
        }
    )
    assert store_table(twin, table) == Stored(added=3)
    assert store_table(twin, table) == Stored(unchanged=3)
    assert query(twin, "SELECT value, min, max, flag FROM report_readings ORDER BY series, time") == [
        (5, 4, 9, None), (6, 1, 7, None), (None, None, None, "out_of_range"),
    ]  # fmt: skip


def test_a_meter_that_changes_interval_counts_its_energy_once(db, pushed, query):
    twin = pushed()
    store_readings(twin, {HALL: series([4, 8, 12, 16] * 3, every=15 * MINUTE)})
    store_readings(twin, {HALL: series([20], start=T0 + HOUR)}, interval=HOUR)
    assert history(twin, [HALL], T0, T0 + 3 * HOUR, every=HOUR, known_at=None)[HALL].tolist() == [10, 20, 10]
    assert query(twin, "SELECT raw FROM replaced_readings ORDER BY time") == [(4,), (8,), (12,), (16,)]
    assert query(twin, "SELECT readings FROM series") == [(9,)]


def test_scattered_corrections_keep_the_interval(pushed, query):
    twin = pushed()
    store_readings(twin, {HALL: series(range(1, 49))})
    assert store_readings(twin, {HALL: series([7, 9], every=DAY)}) == Stored(corrected=2)
    assert query(twin, "SELECT DISTINCT seconds, count(*) OVER () FROM readings") == [(3600, 48)]


def test_an_undeclared_series_is_refused_with_lines_that_declare_it(pushed, query):
    twin = pushed()
    values = {name: series([1, 2]) for name in (HALL, "hall.voltage_v.a", 'Hall "B" kvar')}
    with pytest.raises(InputError, match=r'"hall.voltage_v.a" is not declared') as refusal:
        store_readings(twin, values)
    assert query(twin, "SELECT count(*) FROM readings") == [(0,)]
    source = json.loads(refusal.value.problems[-1])
    assert source["points"][0] == {"element": "hall", "quantity": "voltage_v", "phase": "a"}
    document = to_document(twin.site)
    twin.revise(parse_site(document | {"sources": [*document["sources"], source]}), base=1, author="test")
    assert store_readings(twin, values) == Stored(added=6)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (pd.Series([1.0], pd.to_datetime(["2026-01-01"])), "zone or an offset"),
        (pd.Series([1.0], pd.to_datetime([None], utc=True)), "stamp is missing"),
        (pd.Series(["high"], pd.to_datetime([T0])), "must be numbers"),
    ],
)
def test_bad_values_store_nothing(pushed, query, values, cause):
    twin = pushed({"element": "hall"}, {"name": "other", "quantity": "other"})
    with pytest.raises(InputError, match=cause):
        store_readings(twin, {HALL: series([1, 2]), "other": values})
    assert query(twin, "SELECT count(*) FROM readings") == [(0,)]


def test_writers_at_the_same_time_neither_lose_nor_double(pushed, office, query):
    twin = pushed()
    whole = office(10)
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(
            lambda start: store_readings(twin, {HALL: whole.iloc[start : start + 60]}), range(0, 240, 20)
        )
    assert sum(result.added for result in results) == 240
    assert query(twin, "SELECT count(*), sum(raw) FROM readings") == [(240, pytest.approx(whole.sum()))]


def test_changed_rules_clean_the_history_again(pushed, query):
    twin = pushed()
    store_readings(twin, {HALL: series([10, 0, 30])})
    document = to_document(twin.site)
    document["sources"][0]["points"][0]["zero_is_missing"] = True
    twin.revise(parse_site(document), base=1, author="test")
    assert history(twin, [HALL], T0, T0 + 3 * HOUR, every=HOUR, known_at=None)[HALL].tolist() == [10, 20, 30]
    assert clean_pending(twin) == 1
    assert query(twin, "SELECT raw, value, quality, flag FROM report_readings WHERE raw = 0") == [
        (0, 20, "filled", "zero")
    ]


def test_removing_a_site_removes_its_readings_alone(db, pushed, query):
    twin, other = pushed(), pushed(site={"name": "other"})
    store_readings(twin, {HALL: series([1, 2])})
    store_readings(other, {HALL: series([3])})
    query(twin, "DELETE FROM sites WHERE id = %s RETURNING id", twin.site_id)
    assert query(other, "SELECT raw FROM readings") == [(3,)]
    assert latest(other, [HALL], known_at=T0 + timedelta(minutes=20))[HALL].value == 3


def test_readings_are_a_hypertable_on_timescale(db, pushed, query):
    twin = pushed()
    store_readings(twin, {HALL: series(range(100), every=DAY)})
    [(parts,)] = query(twin, "SELECT count(DISTINCT tableoid) FROM readings")
    assert (parts > 1) == db.timescale
