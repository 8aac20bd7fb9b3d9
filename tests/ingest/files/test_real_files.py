"""The published facts of real files, which were worked out with pandas and not with this reader."""

from datetime import timedelta

import pandas as pd
import pytest

from gridtwin.ingest.files import read_file
from gridtwin.ingest.files.summary import summarise
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.files import ReadOptions

from .reading import warned

PACIFIC = "America/Los_Angeles"
CAMBRIDGE = "campus-cambridge-2019/"
CAISO = "prices/caiso/20191101_20191201_PRC_LMP_DAM_20200603_00_24_23_v1.csv"
YEAR_2019 = "rows=8760 missing=0 first=2019-01-01T00:00 last=2019-12-31T23:00 interval_s=3600"
PSM3 = "rows=10000 first=2016-07-01T07:00 last=2016-10-13T10:45"
SCE = "unit=kWh rows=2784 first=2025-02-01T08:00 last=2025-03-02T07:45"
SDGE = "unit=kWh rows=35040 missing=0 first=2024-03-01T08:00 last=2025-03-01T07:45"
FLUVIUS = "unit=kWh rows=6819 missing=1 first=2023-10-21T22:00 last=2023-12-31T22:45"

# File, --tz, --unit, and each series' facts. A number must agree to the digits shown.
FACTS = [
    (CAMBRIDGE + "weather.csv", "UTC", None, {
        "air_temperature": f"{YEAR_2019} unit=degC mean=10.5625 min=-5.2 max=32.0",
        "rltv_hum": "unit=%",
        "glbl_irad_amt": "unit=W/m2 sum=1109697",
    }),
    # Its stamps are hour ends, so each interval starts an hour before them.
    (CAMBRIDGE + "midas_radiation_raw.csv", "UTC", None, {
        "glbl_irad_amt": "unit=kJ/m2 rows=7968 missing=792 sum=3603909 first=2018-12-31T23:00 last=2019-12-31T22:00",
    }),
    (CAMBRIDGE + "price.csv", "UTC", None, {
        "Electricity Pricing": f"{YEAR_2019} unit=GBP/kWh mean=0.1122 min=-0.031 negative=9",
    }),
    (CAMBRIDGE + "carbon.csv", "UTC", None, {
        "Carbon Intensity": f"{YEAR_2019} unit=kg/kWh mean=0.1904 min=0.048 max=0.380",
    }),
    ("building-lbnl/kw.csv", PACIFIC, "kW", {
        "value": "rows=4729 missing=743 energy_kwh=8519.43 max=23.073 first=2013-08-01T07:00 last=2013-09-27T06:45",
    }),
    ("building-lbnl/temperature.csv", PACIFIC, "degF", {
        "value": "rows=1680 mean=62.8261 first=2013-08-01T07:00 last=2013-10-10T06:00",
    }),
    ("pv/system_50_ac_power_2_full_DST.parquet", None, "W", {
        "ac_power_2": "rows=92328 missing=2904 energy_kwh=13792.4 max=3367.93 first=2011-04-15T07:00 "
        "last=2014-01-01T06:45",
    }),
    ("pv/serf_east_15min_ac_power.csv", None, "W", {
        "ac_power": f"{PSM3} negative=4767 energy_kwh=2938.356 max=5426.4",
    }),
    ("pv/serf_east_psm3_data.csv", None, None, {"ghi": f"{PSM3} mean=238.780"}),  # 596.950 kWh/m2 in 2500 h
    (CAISO, None, None, {
        "NP15SLAK_5_N001 LMP": "unit=USD/MWh rows=721 mean=41.8749 first=2019-11-01T07:00 last=2019-12-01T07:00",
        "SP26SLAK_5_N001 LMP": "rows=721 mean=42.5809",
        "ZP26SLAK_5_N001 LMP": "rows=721 mean=41.9399",
    }),
    ("prices/caiso/PRC_LMP_DAM_SP26_20190201_20200201.csv", None, None, {
        "SP26SLAK_5_N001 LMP": "rows=8760 missing=0 mean=35.2505 min=-11.87897 max=250.52026 negative=137 "
        "first=2019-02-01T08:00 last=2020-02-01T07:00",
    }),
    ("prices/nyiso/20170312damlbmp_zone.csv", None, None, {
        "N.Y.C. LBMP": "unit=USD/MWh rows=23 mean=49.7322 first=2017-03-12T05:00 last=2017-03-13T03:00",
    }),
    ("prices/nyiso/20171105damlbmp_zone.csv", None, None, {
        "N.Y.C. LBMP": "rows=25 mean=22.0360 first=2017-11-05T04:00 last=2017-11-06T04:00 "
        "2017-11-05T05:00=19.38 2017-11-05T06:00=20.87",
    }),
    ("prices/nyiso/2017_damlbmp_NYC.csv", "America/New_York", None, {
        "N.Y.C. LBMP": "rows=8760 missing=0 mean=33.1546 min=5.82 max=218.13 first=2017-01-01T05:00 "
        "last=2018-01-01T04:00",
    }),
    ("prices/entsoe/BE_60M.xml", None, None, {"price": "unit=EUR/MWh rows=24 mean=70.498 first=2024-10-07T22:00"}),
    ("carbon/SGIP_CAISO_SCE_2019-11.csv.gz", None, "kg/kWh", {
        "moer": "rows=9216 missing=0 mean=0.2666 max=0.66375 first=2019-10-31T00:00 last=2019-12-01T23:55",
    }),
    ("exports/us-utility/pge_hourly_year.csv", PACIFIC, None, {
        "USAGE": "rows=8807 missing=1 energy_kwh=7874.25 first=2024-02-16T08:00 last=2025-02-17T07:00 interval_s=3600",
    }),
    ("exports/us-utility/sce_15min_pv_month.csv", PACIFIC, None, {
        "Usage Delivered": f"{SCE} energy_kwh=1168.08",
        "Usage Received": f"{SCE} energy_kwh=95.17",
    }),
    ("exports/us-utility/sdge_15min_pv_year.csv", PACIFIC, None, {
        "Consumption": f"{SDGE} energy_kwh=7318.845",
        "Generation": f"{SDGE} energy_kwh=2944.910",
        "Net": f"{SDGE} energy_kwh=4373.935",
    }),
    ("exports/us-utility/utilityapi_pge.csv", None, None, {
        "fwd_kWh": "rows=139 energy_kwh=51.20 first=2025-08-20T05:00 last=2025-08-25T23:00",
        "rev_kWh": "energy_kwh=11.16",
        "net_kWh": "energy_kwh=40.04",
    }),
    ("exports/green-button/pge_espi_2019-10-17.xml", None, None, {
        "import": "rows=24 energy_kwh=29.8346 first=2019-10-17T07:00 last=2019-10-18T06:00",
    }),
    ("exports/green-button/pge_espi_2019-10-23.xml", None, None, {
        "import": "rows=48 energy_kwh=46.298398 first=2019-10-23T07:00 last=2019-10-25T06:00",
    }),
    ("exports/europe/fluvius_en_15min.csv", "Europe/Brussels", None, {
        "Offtake": f"{FLUVIUS} energy_kwh=1462.321 2023-10-29T00:00=0.276 2023-10-29T01:00=0.261",
        "Injection": f"{FLUVIUS} energy_kwh=124.930",
    }),
    ("exports/devices/sma_inverter_5min.csv", "UTC", None, {
        "Metering.TotWhOut": "unit=Wh energy_kwh=600.502 first=2025-06-30T00:00 last=2025-07-13T23:55",
        "GridMs.TotW (Avg)": "unit=W rows=2761 missing=1271 max=8017",
        "GridMs.PhV.phsA (Avg)": "unit=V min=221.15 max=247.93",
    }),
    ("exports/egauge/stored_monthly.xml", None, None, {
        "Solar": "rows=13 energy_kwh=138873.736 first=2017-09-01T04:00 last=2018-08-30T14:33:41",
        "Solar+": "energy_kwh=139047.682",
    }),
    ("exports/egauge/stored_one_row.csv", None, None, {
        "Generation": "unit=kWh rows=1 first=2018-10-16T17:00 max=150006.751666667",
    }),
    ("exports/egauge/stored_minutes.xml", None, None, {
        "Grid": "rows=3 energy_kwh=0.075885 first=2010-09-16T04:05 last=2010-09-16T04:07",
    }),
    ("exports/bms/metasys_kw.csv", "UTC", None, {
        "Campus-Electric-Meter.Trend - Present Value (Trend1)": "unit=kW rows=125 missing=0 mean=953.7025 "
        "min=539.1912 max=1339.2 first=2016-09-25T23:00 last=2016-09-28T13:00 interval_s=1800",
    }),
    ("exports/bms/obvius_mb-001.log", "UTC", None, {
        "ION6200": "unit=kWh rows=26 energy_kwh=769 first=2004-05-12T15:45 last=2004-05-12T22:00 interval_s=900",
    }),
]  # fmt: skip

# Total kWh, greatest kWh, and hours of zero.
BUILDINGS = {
    0: (226971.7, 58.8, 0), 13: (458664.7, 132.2, 242), 21: (3089790.5, 1131.0, 0), 22: (837756.2, 234.2, 46),
    33: (1635617.3, 306.5, 0), 36: (1285662.3, 488.4, 0), 40: (2128614.1, 460.4, 0), 46: (214127.7, 137.9, 238),
    52: (769685.6, 480.2, 10), 61: (806858.7, 166.7, 506), 68: (268060.2, 111.8, 1355), 95: (84410.9, 1018.9, 1353),
    101: (883851.0, 165.3, 235), 111: (1553943.0, 333.0, 0), 114: (869845.5, 550.0, 100), 119: (193129.1, 51.6, 22),
}  # fmt: skip


def read(shared, path, timezone=None, **options):
    return read_file(shared / "data" / path, ReadOptions(timezone=timezone, **options))


@pytest.mark.parametrize(("path", "timezone", "unit", "facts"), FACTS, ids=[row[0] for row in FACTS])
def test_a_real_file_gives_its_published_facts(shared, path, timezone, unit, facts):
    contents = read(shared, path, timezone, unit=unit)
    for name, stated in facts.items():
        values = contents[name].values
        found = vars(summarise(contents[name])) | {"sum": values.sum(), "negative": (values < 0).sum()}
        for key, text in (fact.split("=") for fact in stated.split()):
            value = values[pd.Timestamp(key, tz="UTC")] if key[0].isdigit() else found[key]
            if key == "unit":
                assert value == text, name
            elif key in ("first", "last"):
                assert value == pd.Timestamp(text, tz="UTC"), (name, key)
            else:
                half_a_digit = 0.501 * 10 ** -len(text.partition(".")[2])
                assert value == pytest.approx(float(text), abs=half_a_digit), (name, key)


def test_the_cambridge_buildings_add_up_to_the_published_peak(shared):
    loads = {}
    for number, (total, greatest, zeros) in BUILDINGS.items():
        (series,) = read(shared, f"{CAMBRIDGE}electricity/b{number}.csv", "UTC").series
        summary, loads[number] = summarise(series), series.values
        assert (summary.rows, summary.counter, summary.max, (series.values == 0).sum()) == (
            8760,
            False,
            greatest,
            zeros,
        )
        assert summary.energy_kwh == pytest.approx(total, abs=0.05)
    campus = pd.DataFrame(loads).sum(axis=1)
    assert (campus.max(), campus.idxmax()) == (pytest.approx(3474.9), pd.Timestamp("2019-11-22 13:00Z"))


def test_caiso_components_add_up_to_the_price(shared):
    contents = read(shared, CAISO)
    assert len(contents.series) == 12
    parts = sum(contents[f"ZP26SLAK_5_N001 {part}"].values for part in ("MCE", "MCC", "MCL"))
    assert (parts - contents["ZP26SLAK_5_N001 LMP"].values).abs().max() < 1e-4


def test_overlapping_entsoe_auctions_are_two_series_with_omitted_points_filled(shared):
    contents = read(shared, "prices/entsoe/DE_60M_15M_overlap.xml")
    for name, means in {"price 60 min": [54.898, 83.720], "price 15 min": [59.767, 85.020]}.items():
        by_day = contents[name].values.tz_convert("Europe/Berlin").resample("D").mean()
        assert by_day.tolist() == pytest.approx(means, abs=5e-4)


def test_the_faults_of_the_pge_clock_are_stated(shared):
    contents = read(shared, "exports/us-utility/pge_hourly_year.csv", PACIFIC)
    assert warned(contents, "skipped", "line 561")
    assert warned(contents, "repeated but the file has once", "line 6271")
    assert warned(contents, "estimated", "line 7845")


def test_an_offset_that_is_wrong_in_summer_can_be_overruled(shared):
    path = "pv/system_50_ac_power_2_full_DST.parquet"
    as_written = read(shared, path).series[0].values
    corrected = read(shared, path, "America/Denver", ignore_offsets=True).series[0].values
    assert corrected["2012-07-01 18:00Z"] == as_written["2012-07-01 19:00Z"]
    assert corrected["2012-01-10 19:00Z"] == as_written["2012-01-10 19:00Z"]


def test_utc_stamps_read_in_a_zone_with_summer_time_are_questioned(shared):
    contents = read(shared, CAMBRIDGE + "electricity/b0.csv", "Europe/London")
    assert contents.series[0].interval == timedelta(hours=1)
    assert warned(contents, "has no such time", "fixed zone such as UTC")


def test_rows_without_dates_are_refused(shared):
    with pytest.raises(InputError, match="no full date"):
        read(shared, "homes-fontana/Building_1.csv", PACIFIC)


@pytest.mark.parametrize(
    ("serials", "names", "kinds", "units", "expected"),
    [
        ("71", "Metering.TotWhOut", "Counter", "kWh", ["Metering.TotWhOut"]),
        (
            "71;71",
            "Metering.TotWhOut;GridMs.TotW",
            "Counter;Analog",
            "kWh;kW",
            ["Metering.TotWhOut", "GridMs.TotW"],
        ),
        ("71;72", "Yield;Yield", "Counter;Counter", "[Wh];[Wh]", ["71 Yield", "72 Yield"]),
    ],
)
def test_sma_names_stand_above_the_kinds_of_channel(serials, names, kinds, units, expected):
    count = len(expected)
    top = ["sep=;", "Version CSV1|Tool SE", "", ";SN" * count, ";STP 8" * count, f";{serials}", f";{names}"]
    rows = [f"30.06.2025 00:{minute:02}:00" + ";419,5" * count for minute in (0, 5, 10)]
    text = "\n".join([*top, f";{kinds}", f"dd.MM.yyyy HH:mm:ss;{units}", *rows])
    series = read_file(text.encode(), ReadOptions(timezone="UTC")).series
    assert [one.name for one in series] == expected
    assert [one.counter for one in series] == [kind == "Counter" for kind in kinds.split(";")]
