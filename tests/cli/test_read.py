import csv

import numpy as np
import pandas as pd
import pytest

KEYS = {"name", "unit", "rows", "missing", "first", "last", "interval_s", "min", "mean", "max", "energy_kwh"}


@pytest.fixture
def meter(tmp_path):
    path = tmp_path / "meter.csv"
    path.write_text(
        'time,"=SUM(A1), [b]old[/b]",Quality\n'
        "2024-07-14 00:00,4,ok\n2024-07-14 00:15,,ok\n2024-07-14 00:30,-2,Estimated\n2024-07-14 01:00,6,ok\n"
    )
    return path


def written(path):
    return list(csv.reader(path.read_text().splitlines()))


def test_json_has_the_promised_keys_and_states_its_assumptions(cli, meter):
    result = cli("read", meter, "--tz", "Europe/London", "--unit", "kW", "--json")
    (series,) = result.json["series"]
    assert (result.status, set(series) >= KEYS) == (0, True)
    assert [series[key] for key in ("rows", "missing", "interval_s", "energy_kwh")] == [3, 2, 900, 2]
    assert (series["first"], series["last"]) == ("2024-07-13T23:00:00Z", "2024-07-14T00:00:00Z")
    assert any("--stamps end" in warning for warning in result.json["warnings"])


def test_without_a_unit_there_is_no_energy(cli, meter):
    result = cli("read", meter, "--tz", "UTC", "--json").json
    assert (result["series"][0]["unit"], result["series"][0]["energy_kwh"]) == (None, None)
    assert any("--unit" in warning for warning in result["warnings"])


def test_the_table_shows_names_as_text(cli, meter):
    result = cli("read", meter, "--tz", "UTC")
    assert "[b]old[/b]" in result.out
    assert "Warning:" in result.err


def test_out_grades_each_value_and_keeps_names_from_running(cli, meter, tmp_path):
    cli("read", meter, "--tz", "UTC", "--unit", "kW", "--out", out := tmp_path / "out.csv")
    name = "'=SUM(A1), [b]old[/b]"
    assert written(out) == [
        ["time", "series", "value", "unit", "quality"],
        ["2024-07-14T00:00:00Z", name, "4.0", "kW", "good"],
        ["2024-07-14T00:15:00Z", name, "", "kW", "missing:gap"],
        ["2024-07-14T00:30:00Z", name, "-2.0", "kW", "unusual:estimated"],
        ["2024-07-14T01:00:00Z", name, "6.0", "kW", "good"],
    ]
    (again,) = cli("read", out, "--json").json["series"]
    assert (again["name"], again["energy_kwh"]) == (name[1:], 2)


def test_clean_replaces_garbage_and_calls_only_untouched_values_good(cli, tmp_path):
    times = pd.date_range("2024-01-01", periods=24 * 28, freq="h", tz="UTC", name="time")
    load = pd.Series(50 + 20 * np.sin(times.hour / 24 * 2 * np.pi), times, name="kW")
    load = (load + np.random.default_rng(1).normal(0, 1, len(load))).round(2)
    load.iloc[400] = 65535
    load.drop(times[500]).to_csv(path := tmp_path / "load.csv")
    result = cli("read", path, "--clean", "--out", out := tmp_path / "out.csv", "--json")
    frame = pd.read_csv(out)
    assert frame["quality"][[400, 500]].tolist() == ["filled:sentinel", "filled:gap"]
    good = frame["quality"] == "good"
    assert frame["value"][good].tolist() == load[good.to_numpy()].tolist()
    assert result.json["series"][0]["max"] < 80
    assert result.json["series"][0]["quality"]["good"] == good.sum() > 660


@pytest.mark.parametrize(
    ("name", "kwh"), [("bms/obvius_mb-001.log", 769), ("egauge/stored_monthly.xml", 138873.736)]
)
def test_clean_turns_a_counter_into_power_with_the_same_energy(cli, shared, name, kwh):
    path = shared / "data/exports" / name
    series = cli("read", path, "--tz", "UTC", "--clean", "--json").json["series"][0]
    assert (series["unit"], series["energy_kwh"]) == ("kW", pytest.approx(kwh))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "--tz"),
        (["--tz", "Europe/Londn"], "Europe/London"),
        (["--tz", "UTC", "--unit", "furlongs"], "not a known unit"),
        (["--tz", "UTC", "--stamps", "middle"], "'start' or 'end'"),
        (["--tz", "UTC", "--encoding", "zlib"], "not a text encoding"),
        (["--tz", "UTC", "--interval", "nan"], "interval"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, meter, tmp_path, arguments, cause):
    result = cli("read", meter, *arguments, "--out", tmp_path / "out.csv")
    assert (result.status, cause in result.err, (tmp_path / "out.csv").exists()) == (2, True, False)


def test_the_file_itself_is_never_overwritten(cli, meter):
    before = meter.read_bytes()
    assert cli("read", meter, "--tz", "UTC", "--out", meter).status == 2
    assert meter.read_bytes() == before
