import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridtwin.ingest.cleaning import Rules, clean
from gridtwin.ingest.cleaning.merging import rows_of
from gridtwin.ingest.cleaning.pipeline import clean_rows
from gridtwin.ingest.cleaning.sun import sun_elevation_deg
from gridtwin.schemas.readings import between, joined, stamps_of
from gridtwin.schemas.series import Quality, quality_label


def series(values, every="1h"):
    return pd.Series(
        values, pd.date_range("2026-01-05", periods=len(values), freq=every, tz="UTC"), dtype=float
    )


def load(count=500, every="1h", level=50, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.02, count)
    return series(level * (1 + 0.3 * np.sin(np.arange(count) * np.pi / 12) + noise), every).round(3)


def labels(cleaned):
    """The label of each row that is not good, by its position."""
    pairs = zip(cleaned["quality"], cleaned["flag"], strict=True)
    return {at: quality_label(*pair) for at, pair in enumerate(pairs) if pair[0] != Quality.GOOD}


def changed(raw, at, value):
    raw = raw.copy()
    raw.iloc[at] = value
    return raw


@pytest.mark.parametrize(
    "garbage", [65535, 64990, 32767, -32768, 6553.5, 655.35, 2**31, 2**32 - 1, -9999, 3.4e38]
)
@pytest.mark.parametrize("at", [1, 250])
def test_register_garbage_is_replaced_and_the_raw_value_stays(garbage, at):
    raw = load()
    cleaned = clean(changed(raw, at, garbage))
    assert labels(cleaned) == {at: "filled:out_of_range" if garbage > 1e15 else "filled:sentinel"}
    assert cleaned["raw"].iloc[at] == garbage
    assert cleaned["value"].iloc[at] == pytest.approx((raw.iloc[at - 1] + raw.iloc[at + 1]) / 2)


def test_garbage_is_recognised_after_a_transformer_ratio_and_as_energy_per_interval():
    assert labels(clean(changed(load(), 99, 65535 * 0.04), Rules(scale=0.04))) == {99: "filled:sentinel"}
    assert labels(clean(changed(load(every="15min"), 99, 65535 * 4)))[99] == "filled:sentinel"


def test_a_value_like_garbage_counts_where_the_range_or_the_rating_allows_it():
    assert labels(clean(changed(load(level=60_000), 99, 65535))) == {}
    cleaned = clean(changed(load(), 99, 655.35), Rules(rated=700))
    assert (labels(cleaned), cleaned["value"].max()) == ({99: "unusual:spike"}, 655.35)


def test_an_overload_counts_but_twice_the_rating_is_impossible():
    raw = changed(changed(load(), 99, 150), 199, 210)
    assert labels(clean(raw, Rules(rated=100))) == {99: "unusual:spike", 199: "filled:out_of_range"}
    assert labels(clean(raw, Rules(rated=100, max=300)))[199] == "unusual:spike"
    assert labels(clean(series([0.9, 1.2, -0.95]), Rules("power_factor"))) == {1: "filled:out_of_range"}


def test_a_daily_start_up_is_no_spike_and_a_busy_night_is_a_level():
    raw = load(800)
    raw.iloc[7::24] += 200
    assert labels(clean(raw)) == {}
    assert set(labels(clean(changed(load(), slice(200, 212), load().iloc[200:212] + 90))).values()) == {
        "unusual:level"
    }


def test_a_zero_is_replaced_only_where_the_source_says_that_it_means_missing():
    raw = changed(load(), [100, 101], 0)
    assert labels(clean(raw)) == dict.fromkeys([100, 101], "unusual:dropout")
    assert clean(raw)["value"].iloc[100] == 0
    assert labels(clean(raw, Rules(zero_is_missing=True))) == dict.fromkeys([100, 101], "filled:zero")


def test_what_rests_by_nature_is_not_flagged():
    rng = np.random.default_rng(1)
    pump = load() * np.repeat(rng.random(125) < 0.6, 4)
    assert "unusual:dropout" not in labels(clean(pump)).values()
    clipped = series(
        np.clip(70 * np.sin((np.arange(2000) / 4 - 6) * np.pi / 12) + rng.random(2000), 0, 50), "15min"
    )
    assert labels(clean(clipped, Rules("output_kw"))) == {}
    assert labels(clean(series([5.0] * 500))) == {}
    assert labels(clean(changed(load(), slice(50, 150), 0), Rules(dispatched=True))) == {}
    assert labels(clean(changed(load(), 99, 900), Rules("price_per_kwh"))) == {}


def test_gaps_are_filled_only_up_to_the_stated_length():
    raw = changed(changed(load(), slice(100, 106), np.nan), slice(200, 207), np.nan)
    found = labels(clean(raw, Rules(fill_hours=6)))
    assert found == dict.fromkeys(range(100, 106), "filled:gap") | dict.fromkeys(
        range(200, 207), "missing:gap"
    )
    assert clean(raw.dropna(), Rules(fill_hours=0)).index.equals(raw.dropna().index)


def test_the_profile_follows_the_local_clock_across_a_change():
    index = pd.date_range("2026-03-02", "2026-04-03", freq="h", tz="Europe/London")
    raw = pd.Series(np.where(index.hour == 9, 90.0, 10.0) + np.arange(len(index)) % 5 / 10, index)
    filled = clean(
        raw.drop(raw["2026-03-31 05:00":"2026-03-31 14:00"].index), Rules(timezone="Europe/London")
    )
    assert filled["value"]["2026-03-31"].idxmax() == pd.Timestamp("2026-03-31 08:00Z")


def register(raw, start=20_000):
    return start + raw.cumsum().shift(fill_value=0)


def test_a_counter_gives_its_rate_at_any_interval():
    raw = load(every="15min")
    cleaned = clean(register(raw / 4), Rules(counter="monotonic"))
    assert cleaned["value"].iloc[:-1].to_numpy() == pytest.approx(raw.iloc[:-1].to_numpy())
    assert labels(cleaned) == {499: "missing"}


@pytest.mark.parametrize("false", [0, 4294967295, 123.0, np.nan])
@pytest.mark.parametrize("counter", ["monotonic", "net"])
def test_a_counter_that_drops_out_and_returns_loses_no_energy(false, counter):
    raw = load()
    cleaned = clean(changed(register(raw), slice(100, 103), false), Rules(counter=counter))
    reason = "filled:gap" if np.isnan(false) else "filled:dropout"
    assert labels(cleaned) == dict.fromkeys(range(99, 103), reason) | {499: "missing"}
    assert cleaned["value"].sum() == pytest.approx(raw.iloc[:-1].sum())


@pytest.mark.parametrize(
    ("modulus", "scale"), [(65536, 1), (100_000, 1), (2**32 / 1000, 1), (65536 * 0.4, 0.4)]
)
def test_a_rollover_keeps_its_exact_rise(modulus, scale):
    raw = load()
    cleaned = clean(register(raw, modulus - 5000) % modulus, Rules(counter="monotonic", scale=scale))
    assert cleaned["value"].iloc[:-1].to_numpy() == pytest.approx(raw.iloc[:-1].to_numpy())
    assert sorted(labels(cleaned).values()) == ["missing", "unusual:rollover"]


@pytest.mark.parametrize("new_start", [0, 900, 7_654_321])
def test_a_replaced_meter_is_no_huge_energy(new_start):
    total = register(load())
    total.iloc[300:] += new_start - total.iloc[300]
    cleaned = clean(total, Rules(counter="monotonic"))
    assert labels(cleaned) == {299: "filled:reset", 499: "missing"}
    assert 30 < cleaned["value"].min() < cleaned["value"].max() < 70


def test_a_counter_that_restarts_each_day_keeps_its_other_hours():
    raw = load()
    cleaned = clean(raw.groupby(raw.index.date).cumsum() - raw, Rules(counter="monotonic"))
    assert labels(cleaned) == dict.fromkeys(range(23, 499, 24), "filled:reset") | {499: "missing"}


def test_a_net_register_may_fall_even_through_zero():
    raw = load() - 52
    cleaned = clean(register(raw, 300), Rules(counter="net"))
    assert cleaned["value"].iloc[:-1].to_numpy() == pytest.approx(raw.iloc[:-1].to_numpy())


def test_a_counter_that_froze_and_caught_up_keeps_its_energy_without_a_false_peak():
    raw, total = load(), register(load())
    cleaned = clean(changed(total, slice(100, 130), total.iloc[100]), Rules(counter="monotonic"))
    assert cleaned["value"].sum() == pytest.approx(raw.iloc[:-1].sum())
    assert cleaned["value"].max() < 70
    assert labels(cleaned) == dict.fromkeys(range(100, 130), "filled:stuck") | {499: "missing"}


def test_a_counter_that_really_stood_still_keeps_its_zeros():
    raw = changed(load(), slice(100, 130), 0)
    assert clean(register(raw), Rules(counter="monotonic"))["value"].iloc[:-1].to_numpy() == pytest.approx(
        raw.iloc[:-1].to_numpy()
    )


def test_a_peak_of_something_that_switches_is_not_taken_for_catching_up():
    raw = changed(load() * (np.arange(500) % 12 < 6), 108, 200)
    assert clean(register(raw), Rules(counter="monotonic"))["value"].max() == pytest.approx(200)


values = st.one_of(st.sampled_from([0, 1, 65535, np.nan, 1e300, -5]), st.floats(-1e6, 1e6))


@given(st.lists(values, max_size=60), st.sampled_from([None, "monotonic", "net"]), st.booleans())
def test_any_input_keeps_its_raw_values_and_every_estimate_says_so(given_values, counter, zeros):
    raw = series(given_values)
    cleaned = clean(raw, Rules(counter=counter, zero_is_missing=zeros))
    np.testing.assert_array_equal(cleaned["raw"], raw)
    assert (cleaned["value"].isna() == (cleaned["quality"] == Quality.MISSING)).all()
    assert (cleaned["flag"][cleaned["quality"] == Quality.GOOD] == 0).all()
    if not counter:
        kept = cleaned[cleaned["quality"] <= Quality.UNUSUAL]
        assert (kept["value"] == kept["raw"]).all()


@pytest.mark.parametrize("seed", range(12))
def test_cleaning_a_stretch_with_its_margin_equals_cleaning_the_whole(seed):
    rng = np.random.default_rng(seed)
    every, counter = ["2h", "1h", "4min"][seed % 3], [None, "monotonic"][seed % 2]
    raw = load(9000, every, seed=seed)
    raw = register(raw) % 65536 if counter else raw
    for at, length, value in zip(*rng.integers([0, 1, 0], [8500, 400, 4], (60, 3)).T, strict=True):
        raw.iloc[at : at + length // rng.choice([1, 30])] = [np.nan, 0, raw.iloc[at], 65535][value]
    rows, rules = rows_of("x", raw, None), Rules(counter=counter, timezone="Europe/London")
    rows = joined(
        rows[:7000], rows_of("y", raw[raw.index > raw.dropna().index[6999]], pd.Timedelta(every) / 2)
    )
    whole = clean_rows(rows, rules)
    for start in rng.choice(rows["time"], 5):
        span = (start, start + 3_600_000_000 * 30)
        first, last = rules.needed(span, rows["seconds"].max().item())
        part = between(clean_rows(between(rows, first, last + 1), rules, span), *span)
        for field in ("time", "value", "quality", "flag"):
            np.testing.assert_array_equal(part[field], between(whole, *span)[field])


@pytest.mark.parametrize("place", [(52.2, 0.1), (-33.9, 151.2), (34.1, -118.1), (70, 20)])
def test_the_sun_is_where_pvlib_has_it(place):
    from pvlib.solarposition import get_solarposition

    times = pd.date_range("2005", "2045", freq="1013h", tz="UTC")
    expected = get_solarposition(times, *place)["elevation"].to_numpy()
    assert sun_elevation_deg(stamps_of(times), *place) == pytest.approx(expected, abs=0.1)
