"""A site's file sources, and picking one series for a command."""

from datetime import timedelta

import pandas as pd
import pytest

from gridtwin.ingest.files import read_points, read_series, read_source, read_weather, stream_source
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.files import FilePoint, FileSource, ReadOptions
from gridtwin.schemas.validation import parse

from .reading import lines, listed, stamps

UTC = ReadOptions(timezone="UTC")


def table(heading, *rows, start="2024-07-14", step="15min"):
    times = pd.date_range(start, periods=len(rows), freq=step)
    return lines(
        f"time,{heading}", *(f"{time},{row}" for time, row in zip(times, rows, strict=True))
    ).encode()


def source(path="m.csv", points=({"name": "m"},), **pins):
    return parse(
        FileSource, {"name": "meter", "kind": "file", "path": path, "points": list(points), **pins}, "site"
    )


def one(folder, content, point=None, timezone="UTC", **pins):
    (folder / "m.csv").write_bytes(content)
    return read_source(source(points=[{"name": "m", **(point or {})}], **pins), folder, timezone).series["m"]


@pytest.mark.parametrize(
    ("heading", "point", "values"),
    [
        ("kWh", {}, [200, 128]),
        ("Wh", {"scale": -40}, [-8, -5.12]),
        ("load", {"unit": "kWh"}, [200, 128]),
        ("kW", {"unit": "W"}, [0.05, 0.032]),
        ("air [°F]", {"quantity": "temperature_c"}, [10, 0]),
        ("price [EUR/MWh]", {"quantity": "price_per_kwh"}, [0.05, 0.032]),
        ("sun [kJ/m2]", {"quantity": "irradiance_w_per_m2"}, [50 / 0.9, 32 / 0.9]),
        ("charge [%]", {"quantity": "soc"}, [0.5, 0.32]),
        ("MWh", {"counter": "net"}, [50_000, 32_000]),
    ],
)
def test_values_come_in_the_quantitys_unit(tmp_path, heading, point, values):
    readings = one(tmp_path, table(heading, 50, 32), point)
    assert (listed(readings), readings.interval) == (pytest.approx(values), timedelta(minutes=15))


def test_the_sites_zone_is_the_default_and_pins_go_before_it(tmp_path):
    content = table("kW", 1, 2)
    assert stamps(one(tmp_path, content, timezone="Europe/London").values)[0] == "2024-07-13 23:00"
    (tmp_path / "m.csv").write_bytes(content.replace(b"2024-07-14", b"03/04/2024"))
    pinned = source(timezone="UTC", stamps="end", date_order="mdy")
    assert stamps(read_source(pinned, tmp_path, "Asia/Tokyo").series["m"].values)[0] == "2024-03-03 23:45"


def test_a_declared_counter_stays_at_its_moment_of_reading(tmp_path):
    readings = one(tmp_path, table("register", 1, 2), {"counter": "monotonic", "unit": "kWh"}, stamps="end")
    assert stamps(readings.values)[0] == "2024-07-14 00:00"


@pytest.mark.parametrize(
    ("content", "point", "message"),
    [
        (table("kWh", *range(5000, 5020)), {}, 'running total.*"counter"'),
        (table("x", *range(5000, 5020)), {"unit": "kWh"}, 'running total.*"counter"'),
        (table("kWh", 1), {}, '"interval_minutes"'),
        (table("volts [V]", 1, 2), {}, "cannot be converted"),
        (table("a [kW],b [kW]", "1,2"), {}, '"a" .*"b" .*"column"'),
        (table("library,gym", "1,2"), {"column": "libary"}, 'Did you mean "library"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubt_names_the_source_and_what_to_set(tmp_path, content, point, message):
    with pytest.raises(InputError, match=f'source "meter": point "m": m.csv.*{message}'):
        one(tmp_path, content, point)


def test_a_missing_unit_is_a_stated_assumption():
    found = read_points(table("load", 1, 2), [FilePoint(name="m")], None, "UTC", name="upload.csv")
    assert 'upload.csv: "load": the file names no unit, so kW is assumed' in found.warnings[0]


def test_the_last_file_wins_where_files_overlap(tmp_path):
    (tmp_path / "a.csv").write_bytes(table("kWh", 1, 1, 1, step="h"))
    (tmp_path / "b.csv").write_bytes(table("kWh", "", 2, 1, start="2024-07-14 02:00", step="30min"))
    (tmp_path / "empty.csv").write_text("time,kWh\n")
    (tmp_path / "~$a.csv").write_bytes(b"\0lock")
    found = read_source(source("*.csv"), tmp_path, "UTC")
    assert listed(found.series["m"]) == [1, 1, 1, 4, 2]
    assert found.warnings == ["empty.csv: it has headings, but no rows of readings below them."]


def test_pieces_add_up_to_the_whole(tmp_path):
    (tmp_path / "m.csv").write_bytes(table("a [kW],b [kW]", *(f"{n % 7},{n % 5}" for n in range(25))))
    declared = source(points=[{"name": "a", "column": "A"}, {"name": "b", "column": "b [kW]"}])
    pieces = list(stream_source(declared, tmp_path, "UTC", piece_rows=10))
    assert max(sum(len(readings.values) for readings in piece.series.values()) for piece in pieces) == 10
    for name, whole in read_source(declared, tmp_path, "UTC").series.items():
        assert pd.concat([piece.series[name].values for piece in pieces if name in piece.series]).equals(
            whole.values
        )


def test_each_file_need_hold_only_some_columns(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_bytes(table(f"{name} [kW]", 1, 2))
    points = [{"name": name, "column": name} for name in "abc"]
    assert set(read_source(source("*.csv", points[:2]), tmp_path, "UTC").series) == {"a", "b"}
    with pytest.raises(InputError, match='no series is called "c"'):
        read_source(source("*.csv", points), tmp_path, "UTC")
    (piece,) = stream_source(
        source("*.csv", points), tmp_path, "UTC", files=[tmp_path / "a.csv"], partial=True
    )
    assert set(piece.series) == {"a"}


@pytest.mark.parametrize("path", ["../m.csv", "a/../../m.csv", "/m.csv", "..\\m.csv", "C:\\m.csv"])
def test_a_path_out_of_the_data_folder_is_no_valid_source(path):
    with pytest.raises(InputError, match="inside the data folder"):
        source(path)


def test_a_link_out_of_the_data_folder_is_refused(tmp_path):
    (tmp_path / "outside.csv").write_bytes(table("kW", 1, 2))
    (folder := tmp_path / "data").mkdir()
    (folder / "m.csv").symlink_to(tmp_path / "outside.csv")
    for path in ("m.csv", "*.csv"):
        with pytest.raises(InputError, match="leads outside the data folder"):
            read_source(source(path), folder, "UTC")
    with pytest.raises(InputError, match="no file in the data folder matches"):
        read_source(source("other.csv"), folder, "UTC")


def test_a_counter_is_picked_as_power_with_its_gap_spread():
    readings = read_series(table("Meter reading [kWh]", 100, 101, "", 105, 105.5), options=UTC)
    assert listed(readings) == [4, 8, 8, 2]


@pytest.mark.parametrize(
    ("path", "zone", "kwh"),
    [
        ("us-utility/pge_hourly_year.csv", "America/Los_Angeles", 7874.25),
        ("us-utility/sce_15min_pv_month.csv", "America/Los_Angeles", 1168.08 - 95.17),
        ("us-utility/sdge_15min_pv_year.csv", "America/Los_Angeles", 4373.935),
        ("us-utility/utilityapi_pge.csv", None, 40.04),
        ("europe/fluvius_en_15min.csv", "Europe/Brussels", 1462.321 - 124.930),
    ],
)
def test_a_meters_load_is_its_net(shared, path, zone, kwh):
    readings = read_series(shared / "data/exports" / path, options=ReadOptions(timezone=zone))
    assert readings.values.sum() * (readings.interval / timedelta(hours=1)) == pytest.approx(kwh)


def test_a_price_is_picked_from_its_components_but_not_from_several_nodes(shared):
    price = read_series(shared / "data/prices/nyiso/2017_damlbmp_NYC.csv", "price_per_kwh")
    assert (price.values.mean(), price.currency) == (pytest.approx(0.0331546, abs=1e-7), "USD")
    zones = shared / "data/prices/nyiso/20170312damlbmp_zone.csv"
    with pytest.raises(InputError, match=r"CAPITL LBMP.*--price-series NAME"):
        read_series(zones, "price_per_kwh", flag="--price-series")
    assert read_series(zones, "price_per_kwh", series="n.y.c. lbmp").values.mean() == pytest.approx(
        0.0497322, abs=1e-7
    )


def test_weather_is_picked_by_unit_or_by_name(shared):
    frame, _ = read_weather(shared / "data/campus-cambridge-2019/weather.csv", UTC)
    assert list(frame) == ["temperature_c", "irradiance_w_per_m2", "humidity_pct"]
    frame, warnings = read_weather(shared / "data/pv/serf_east_psm3_data.csv")
    assert frame["irradiance_w_per_m2"].sum() / 4000 == pytest.approx(596.950, abs=1e-3)
    assert any("temp_air" in warning and "degC is assumed" in warning for warning in warnings)
    frame, _ = read_weather(
        shared / "data/building-lbnl/temperature.csv", ReadOptions(timezone="UTC", unit="degF")
    )
    assert frame["temperature_c"].mean() == pytest.approx((62.8261 - 32) / 1.8, abs=1e-4)
