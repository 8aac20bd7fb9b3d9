import numpy as np
import pandas as pd
import pytest

from ..model.forecast.sites import IRRADIANCE, TEMPERATURE, a_history

HISTORY = a_history(days=250, start=pd.Timestamp("2025-03-01", tz="UTC"))
LOAD = HISTORY["a.power_kw"].round(3)


@pytest.fixture
def backtest(cli, tmp_path):
    def run(load, start, end, *flags):
        load.rename("load [kW]").tz_localize(None).to_csv(tmp_path / "load.csv", index_label="time")
        zones = ("--tz", "UTC", "--calendar-tz", "Europe/London")
        period = ("--from", start, "--to", end, "--out", tmp_path / "out.csv")
        outcome = cli("backtest", tmp_path / "load.csv", *period, *zones, *flags, "--json")
        return outcome, pd.read_csv(tmp_path / "out.csv") if outcome.status == 0 else None

    return run


@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [("2025-03-29", "2025-04-01", [24, 23, 24]), ("2025-10-25", "2025-10-28", [24, 25, 24])],
)
def test_clock_change_days_have_23_and_25_hours(backtest, start, end, hours):
    _, table = backtest(LOAD, start, end, "--model", "regression")
    assert list(table) == ["origin", "time", "q10", "q50", "q90"]
    assert table.groupby("origin").size().tolist() == hours
    assert (pd.to_datetime(table["origin"]).dt.tz_convert("Europe/London").dt.hour == 0).all()
    assert (pd.to_datetime(table["time"]).diff().dropna() == pd.Timedelta(hours=1)).all()


def test_changing_data_after_an_origin_leaves_its_forecast_unchanged_cleaning_included(backtest):
    origin = pd.Timestamp("2025-04-09 23:00", tz="UTC")
    load = LOAD[:"2025-04-30"].copy()
    load[origin - pd.Timedelta(hours=5) : origin] = [0, 0, 60, np.nan, 400, 70]
    altered = load.copy()
    altered[origin:] = 400.0
    altered["2025-04-11":] = 0.0
    first, *others = (
        backtest(each, "2025-04-09", "2025-04-12")[1] for each in (load, altered, load[load.index < origin])
    )
    for other in others:
        assert other[:48].equals(first[:48])
        assert not other[48:].equals(first[48:])


def test_the_figures_are_those_of_the_file_and_gaps_are_not_scored(backtest, tmp_path):
    weather = HISTORY[[TEMPERATURE, IRRADIANCE]].set_axis(["air [degC]", "ghi [W/m2]"], axis=1)
    weather.to_csv(tmp_path / "weather.csv", index_label="time")
    load = LOAD[:"2025-05-20"].copy()
    load["2025-05-06"] = 0
    flags = ("--model", "regression", "--zero-is-missing")
    outcome, table = backtest(load, "2025-05-01", "2025-05-15", *flags, "--weather", tmp_path / "weather.csv")
    times = pd.to_datetime(table["time"])
    actual, naive = (load.replace(0, np.nan)[times - pd.Timedelta(days=lag)].to_numpy() for lag in (0, 7))
    both = ~np.isnan(actual + naive)
    assert outcome.json["mae"] == pytest.approx(np.abs(table["q50"] - actual)[both].mean(), rel=1e-4)
    assert outcome.json["naive_mae"] == pytest.approx(np.abs(naive - actual)[both].mean())
    inside = (table["q10"] <= actual) & (actual <= table["q90"])
    assert outcome.json["coverage"] == pytest.approx(inside.sum() / (len(table) - 24))
    assert any("24 of 336 steps" in warning for warning in outcome.json["warnings"])
    assert outcome.json["mae"] < 0.7 * backtest(load, "2025-05-01", "2025-05-15", *flags)[0].json["mae"]


def test_a_real_building_beats_last_week_with_an_honest_band(cli, shared):
    folder = shared / "data" / "campus-cambridge-2019"
    period = ("--from", "2019-06-03", "--to", "2019-07-01", "--refit-days", 14)
    zones = ("--tz", "UTC", "--calendar-tz", "Europe/London")
    result = cli(
        "backtest",
        folder / "electricity/b111.csv",
        *period,
        *zones,
        "--weather",
        folder / "weather.csv",
        "--json",
    ).json
    assert result["ratio"] < 0.68
    assert 0.65 < result["coverage"] < 0.9


@pytest.mark.parametrize(
    ("start", "end", "flags", "message"),
    [
        ("2025-04-05", "2025-04-05", (), "period is empty"),
        ("5 April", "2025-04-06", (), "is not a date"),
        ("2024-01-01", "2024-02-01", (), "the readings run from 2025-03-01"),
        ("2025-04-05", "2025-04-06", ("--model", "regresion"), 'Did you mean "regression"'),
        ("2025-04-05", "2025-04-06", ("--holidays", "XX"), '"XX"'),
        ("2025-04-05", "2025-04-06", ("--pv-at", "north"), "is not a place"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(backtest, tmp_path, start, end, flags, message):
    outcome, _ = backtest(LOAD[:"2025-04-10"], start, end, *flags)
    assert outcome.status == 2
    assert message in outcome.err
    assert not (tmp_path / "out.csv").exists()


def test_daily_readings_are_refused(backtest):
    outcome, _ = backtest(LOAD.resample("D").mean(), "2025-05-01", "2025-05-03")
    assert "divides an hour" in outcome.err
