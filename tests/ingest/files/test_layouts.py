"""Table layouts, numbers and units. The samples are our own, in the shapes that real exports have."""

from datetime import timedelta

import pandas as pd
import pytest

from gridtwin.ingest.files.headings import split_unit
from gridtwin.ingest.files.picking import read_series
from gridtwin.ingest.files.summary import summarise
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.files import ReadOptions

from .reading import by_name, lines, listed, only, read, stamps, warned

T = [f"2024-03-14 {hour:02}:00" for hour in range(24)]


def column(cells, heading="load [kW]", separator=";"):
    times = pd.date_range("2024-03-14", periods=len(cells), freq="h")
    return lines(
        f"time{separator}{heading}", *(f"{t}{separator}{cell}" for t, cell in zip(times, cells, strict=True))
    )


SHAPES = {
    "irish: newest first, interval ends, unit in the label": (
        lines(
            "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
            "10000000001,000123,0.5,Active Import Interval (kW),14-03-2024 01:00",
            "10000000001,000123,0.0,Active Export Interval (kW),14-03-2024 01:00",
            "10000000001,000123,1.25,Active Import Interval (kW),14-03-2024 00:30",
            "10000000001,000123,0.1,Active Export Interval (kW),14-03-2024 00:30",
        ),
        {"Active Import Interval": ("kW", [1.25, 0.5]), "Active Export Interval": ("kW", [0.1, 0])},
    ),
    "texan: a revision date, and a label for the direction": (
        lines(
            "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,KIND",
            "'1044372,03/14/2024,03/15/2024 07:40:29, 00:00, 00:15,0.859,A,Consumption",
            "'1044372,03/14/2024,03/15/2024 07:40:29, 00:15, 00:30,0.151,E,Consumption",
            "'1044372,03/14/2024,03/15/2024 07:40:29, 00:00, 00:15,0.000,A,Surplus",
            "'1044372,03/14/2024,03/15/2024 07:40:29, 00:15, 00:30,0.020,A,Surplus",
        ),
        {"Consumption USAGE_KWH": ("kWh", [0.859, 0.151]), "Surplus USAGE_KWH": ("kWh", [0, 0.02])},
    ),
    "french: the unit is in a small table above": (
        lines(
            "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;Unite;Pas en minutes",
            "12345678901234;Courbe de charge;14/03/2024;15/03/2024;Energie active;W;",
            "Horodate;Valeur",
            "2024-03-14T01:00:00+01:00;460",
            "2024-03-14T01:30:00+01:00;478",
        ),
        {"Valeur": ("W", [460, 478])},
    ),
    "british: the value comes first": (
        lines(
            "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End",
            "0.231, 5.67, 2024-03-14T00:00:00+00:00, 2024-03-14T00:30:00+00:00",
            "0.1, 2.45, 2024-03-14T00:30:00+00:00, 2024-03-14T01:00:00+00:00",
        ),
        {"Consumption": ("kWh", [0.231, 0.1]), "Estimated Cost Inc. Tax": ("p", [5.67, 2.45])},
    ),
    "german: codes for the registers, and a status for each": (
        lines(
            "Zählpunkt;DE0001",
            "",
            "Datum;von;bis;1.8.0 Bezug in kWh;Status;2.8.0 Einspeisung in kWh;Status",
            "14.03.2024;00:00;00:15;1.234,5;W;0;W",
            "14.03.2024;00:15;00:30;998,25;W;0,5;E",
        ),
        {"1.8.0 Bezug in kWh": ("kWh", [1234.5, 998.25]), "2.8.0 Einspeisung in kWh": ("kWh", [0, 0.5])},
    ),
    "inverter: a row of units, and a total below": (
        lines(
            "Date and time,PV production,Consumption",
            "[dd.MM.yyyy HH:mm],[Wh],[Wh]",
            "14.03.2024 00:00,0,41.5",
            "14.03.2024 00:05,2,40",
            "Total,2,81.5",
        ),
        {"PV production": ("Wh", [0, 2]), "Consumption": ("Wh", [41.5, 40])},
    ),
    "inverter: a fault is the equipment's, so its zero is true": (
        lines("Time,Status,Pac(W)", f"{T[0]},Normal,900", f"{T[1]},Fault,0"),
        {"Pac": ("W", [900, 0])},
    ),
    "logger: four header rows": (
        lines(
            '"TOA5","Roof","CR1000","1234","CR1000.Std.32","CPU:met.CR1","5678","Hourly"',
            '"TIMESTAMP","RECORD","AirT_Avg","Solar_Avg"',
            '"TS","RN","Deg C","W/m^2"',
            '"","","Avg","Avg"',
            f'"{T[0]}:00",0,4.5,"NAN"',
            f'"{T[1]}:00",1,4.25,12',
        ),
        {"AirT_Avg": ("degC", [4.5, 4.25]), "Solar_Avg": ("W/m2", [None, 12])},
    ),
    "niagara: a history with a failed reading": (
        lines(
            "history:Campus/Main$20Meter",
            "",
            "Timestamp,Trend Flags,Status,Value (kW)",
            "13-Mar-24 8:00:00 PM EDT,{start},{ok},82.9",
            "13-Mar-24 8:15:00 PM EDT,{ },{fault},0.0",
            "13-Mar-24 8:30:00 PM EDT,{ },{ok},75.7",
        ),
        {"Campus/Main Meter": ("kW", [82.9, None, 75.7])},
    ),
    "building system: two points with their units in the cells": (
        lines(
            "3/14/24 0:00,Main meter,Reliable,950 W",
            "3/14/24 0:00,Outside air,Reliable,41.5 deg F",
            "3/14/24 0:30,Main meter,Reliable,1.25 kW",
            "3/14/24 0:30,Outside air,Unreliable,-40 deg F",
            "3/14/24 1:00,Main meter,Reliable,1.5 kW",
            "3/14/24 1:00,Outside air,Reliable,40 deg F",
        ),
        {"Main meter": ("kW", [0.95, 1.25, 1.5]), "Outside air": ("degF", [41.5, None, 40])},
    ),
    "home automation: points that never share a time": (
        lines(
            "entity_id,state,last_changed",
            "sensor.grid,410,2024-03-14T00:00:00.000Z",
            "sensor.grid,unavailable,2024-03-14T00:02:00.000Z",
            "sensor.solar,7,2024-03-14T00:01:00.000Z",
            "sensor.solar,9,2024-03-14T00:03:00.000Z",
        ),
        {"sensor.grid": (None, [410, None]), "sensor.solar": (None, [7, 9])},
    ),
    "each point has its own column of stamps": (
        lines("Time,A [kW],Time,B [kW]", f"{T[0]},1,{T[0]},5", f"{T[1]},2,{T[2]},6", f"{T[2]},3,,"),
        {"A": ("kW", [1, 2, 3]), "B": ("kW", [5, 6])},
    ),
    "meters are numbered": (
        lines("time,building,kWh", f"{T[0]},1,5.5", f"{T[0]},2,7", f"{T[1]},1,6", f"{T[1]},2,8"),
        {"building 1": ("kWh", [5.5, 6]), "building 2": ("kWh", [7, 8])},
    ),
    "numbered meters that never share a time": (
        lines("time,meter,kW", f"{T[0]},1,5", f"{T[1]},2,7", f"{T[2]},1,6", f"{T[3]},2,8"),
        {"meter 1": ("kW", [5, 6]), "meter 2": ("kW", [7, 8])},
    ),
    "headings are meter numbers": (
        lines("time,1001,1002", f"{T[0]},5,7", f"{T[1]},6,8"),
        {"1001": (None, [5, 6]), "1002": (None, [7, 8])},
    ),
    "a title above each meter's block": (
        lines("Library", "time,kW", f"{T[0]},1", f"{T[1]},2", "", "Gym", "time,kW", f"{T[0]},3", f"{T[1]},4"),
        {"Library": ("kW", [1, 2]), "Gym": ("kW", [3, 4])},
    ),
    "headings repeat on each page, in another order": (
        lines(
            "time,a_kw,b_kw", f"{T[0]},1,5", "time,a_kw,b_kw", f"{T[1]},2,6", "time,b_kw,a_kw", f"{T[2]},7,3"
        ),
        {"a_kw": ("kW", [1, 2, 3]), "b_kw": ("kW", [5, 6, 7])},
    ),
    "group names above equal headings": (
        lines(",Library,,Gym,", "time,kW,kvar,kW,kvar", f"{T[0]},1,2,3,4"),
        {
            "Library [kW]": ("kW", [1]),
            "Library [kvar]": ("kvar", [2]),
            "Gym [kW]": ("kW", [3]),
            "Gym [kvar]": ("kvar", [4]),
        },
    ),
    "a column of units": (
        lines("time,value,unit", f"{T[0]},1,kW", f"{T[0]},230,V", f"{T[1]},2,kW", f"{T[1]},231,V"),
        {"kW": ("kW", [1, 2]), "V": ("V", [230, 231])},
    ),
    "a tariff band is no series": (
        lines("time,band,kWh", f"{T[0]},Off-peak,3", f"{T[1]},Peak,1", f"{T[2]},Peak,2"),
        {"kWh": ("kWh", [3, 1, 2])},
    ),
    "day and night are registers": (
        lines("date,Day,Night,Min,Air quality", "2024-03-14,12,5,1,40"),
        {"Day": (None, [12]), "Night": (None, [5]), "Min": (None, [1]), "Air quality": (None, [40])},
    ),
    "a day's peak has a time of its own": (
        lines("Date,kWh,Peak time", "2024-03-14,12,17:30", "2024-03-15,9,08:15"),
        {"kWh": ("kWh", [12, 9])},
    ),
    "the first row has a line break in a cell": (
        lines("time,kW,note", f'{T[0]},3,"two', 'lines"', f"{T[1]},1,"),
        {"kW": ("kW", [3, 1])},
    ),
    "a French heading in capitals names no zone": (
        lines("DATE ET HEURE;KW", f"{T[0]};3"),
        {"KW": ("kW", [3])},
    ),
    "weather service: each column's unit and the zone are above the table": (
        lines(
            "Source,Latitude,Longitude,Elevation,Time Zone,Local Time Zone,GHI Units,Temperature Units,Version",
            "Satellite,39.7,-105.2,1820,-7,-7,w/m2,c,3",
            "Year,Month,Day,Hour,Minute,GHI,Temperature",
            "2024,3,13,17,0,90,11.5",
            "2024,3,13,17,30,40,10.5",
        ),
        {"GHI": ("W/m2", [90, 40]), "Temperature": ("degC", [11.5, 10.5])},
    ),
    "each day's times stand under its date": (
        lines(
            "Date et heure;Puissance (W)",
            "15/03/2024;",
            "12:00;4",
            "00:00;3",
            "",
            "14/03/2024;",
            "12:00;2",
            "00:00;1",
        ),
        {"Puissance": ("W", [1, 2, 3, 4])},
    ),
    "a spreadsheet saved each row as one cell": (
        lines('"time,kW";;', f'"{T[0]},""1,5""";;', f'"{T[1]},2";;'),
        {"kW": ("kW", [1.5, 2])},
    ),
    "tabs part the columns, though every number has a comma": (
        lines("time\tsite\tkW", f"{T[0]}+0000\tMain hall\t847,1", f"{T[1]}+0000\tMain hall\t261,5"),
        {"kW": ("kW", [847.1, 261.5])},
    ),
    "row numbers come first": (lines(",time,kW", f"0,{T[0]},3", f"1,{T[1]},1"), {"kW": ("kW", [3, 1])}),
    "a fan's state": (lines("time,fan", f"{T[0]},On", f"{T[1]},Off"), {"fan": (None, [1, 0])}),
    "an empty series is no error": (
        lines("time,a [kW],b [kW]", f"{T[0]},1,", f"{T[1]},2,"),
        {"a": ("kW", [1, 2]), "b": ("kW", [None, None])},
    ),
    "spaces part the columns": (
        lines("# roof logger", "date time   power [kW]", f"{T[0]}   1.5", f"{T[1]}  12.5"),
        {"power": ("kW", [1.5, 12.5])},
    ),
    "a table in Markdown": (
        lines("| time | kW |", "|---|---|", f"| {T[0]} | 3 |", f"| {T[1]} | 1 |"),
        {"kW": ("kW", [3, 1])},
    ),
    "hourly energy among half-hourly power": (
        lines("time,kW,kWh", *(f"2024-03-14 {n // 2}:{n % 2 * 3}0,1,{'' if n % 2 else 7}" for n in range(8))),
        {"kW": ("kW", [1] * 8), "kWh": ("kWh", [7] * 4)},
    ),
}


@pytest.mark.parametrize(("text", "expected"), SHAPES.values(), ids=SHAPES)
def test_a_shape_gives_its_series(text, expected):
    contents = read(text)
    assert by_name(contents) == expected
    assert stamps(contents.series[0])[0] == T[0]


@pytest.mark.parametrize(
    "headings",
    [
        [f"{hour}:00" for hour in range(24)],
        [f"{hour:02}:00" for hour in range(1, 25)],
        [f"{hour % 24:02}:00" for hour in range(1, 25)],
        [f"{hour:02}:00-{(hour + 1) % 24:02}:00" for hour in range(24)],
        [f"{hour % 12 or 12} {'AM' if hour < 12 else 'PM'}" for hour in range(24)],
        [f"HE{hour}" for hour in range(1, 25)],
        [str(hour) for hour in range(1, 25)],
    ],
)
def test_a_row_for_each_day_is_unfolded(headings):
    days = [
        f"{day}/03/2024,kWh,{','.join(str((n * 24 + h) % 7) for h in range(24))},99"
        for n, day in enumerate((14, 15))
    ]
    series = only(lines(f"Date,Unit,{','.join(headings)},Total", *days))
    assert series.index.equals(pd.date_range("2024-03-14", periods=48, freq="h", tz="UTC"))
    assert (series.unit, listed(series)) == ("kWh", [n % 7 for n in range(48)])


def test_rows_of_days_have_23_to_25_hours():
    days = {"2024-03-31": 23, "2024-04-01": 24, "2024-10-27": 25}
    rows = [f"{day},{','.join(map(str, range(count)))}" for day, count in days.items()]
    series = only(lines("Date," + ",".join(f"H{n}" for n in range(1, 26)), *rows), "Europe/Madrid")
    for day, count in days.items():
        assert series.values.tz_convert("Europe/Madrid")[day].tolist() == list(range(count))


def test_rows_of_days_keep_their_channels_apart():
    slots = ",".join(f"{n // 2}:{n % 2 * 3}0" for n in range(48))
    rows = [
        f"7,{kind},{day}-Jul-24,{','.join([str(value)] * 48)}"
        for day in (1, 2)
        for kind, value in (("GC", 2), ("GG", 3))
    ]
    assert by_name(read(lines(f"Customer,Category,date,{slots}", *rows))) == {
        "GC": (None, [2] * 96),
        "GG": (None, [3] * 96),
    }


def test_a_column_for_each_day_is_unfolded():
    series = only(
        lines("Time,2024-03-14,2024-03-15", *(f"{hour}:00,{hour},{hour + 24}" for hour in range(24)))
    )
    assert (stamps(series)[0], listed(series)) == (T[0], list(range(48)))


def test_many_numbered_meters_are_not_hours():
    text = lines(
        "date," + ",".join(f"Meter {n}" for n in range(1, 25)), "2024-03-14," + ",".join(["1.5"] * 24)
    )
    assert len(read(text).series) == 24


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "1,234", "12"], [1234.5, 1234, 12]),
        (["1.234,5", "1.234", "12"], [1234.5, 1234, 12]),
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1 234,5", "1\xa0234", "1'234,5"], [1234.5, 1234, 1234.5]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["950", "1,020"], [950, 1020]),
        (["−1.5", "(2.5)", "3.5-", "+4", "1.5E+03", ".5"], [-1.5, -2.5, -3.5, 4, 1500, 0.5]),
        (["1.5 kW", "2kW", "500 W", "0.001 MW"], [1.5, 2, 0.5, 1]),
        (["１２．５", '="7"'], [12.5, 7]),
        (["1", "", "NaN", "n/a", "-", "NULL", "#N/A", "2"], [1, None, None, None, None, None, None, 2]),
    ],
)
def test_numbers_are_read_as_people_write_them(cells, values):
    assert listed(only(column(cells))) == values


def test_the_decimal_mark_may_show_only_in_the_last_row():
    cells = ["1.234"] * 60_000 + ["0,5"]
    assert listed(only(column(cells)))[::60_000] == [1234, 0.5]


def test_a_mark_that_could_be_either_is_refused_or_stated():
    text = column(['"4,030"', '"2,500"'], separator=",")
    with pytest.raises(InputError, match=r"4,030.*--decimal"):
        read(text)
    assert listed(only(text, decimal=",")) == [4.03, 2.5]
    assert listed(only(text, decimal=".")) == [4030, 2500]
    assert warned(read(column(["4,030", "2,500"])), "as the decimal mark", "--decimal")


def test_unquoted_decimal_commas_are_refused():
    with pytest.raises(InputError, match="Decimal commas"):
        read(column(["1,5", "2,5", "3,25"], separator=","))


def test_what_cannot_be_read_is_counted_with_its_lines():
    rows = [f"{time},1.5" for time in T[:12]]
    rows[0], rows[3] = "yesterday,1.5", "2024-02-30 03:00,1.5"
    rows[5], rows[6], rows[7] = f"{T[5]},about 2", f"{T[6]},inf", f"{T[7]},1,234.5"
    contents = read(lines("time,kW", *rows, f"{T[11]},1.5", f"{T[10]},9"))
    assert listed(contents.series[0]) == [1.5, 1.5, 1.5, None, None, 1.5, 1.5, 9, 1.5]
    assert warned(contents, "time cannot be read: 2 (lines 2, 5)", "yesterday")
    assert warned(contents, "as a number: 2 (lines 7, 8)", "about 2")
    assert warned(contents, "more cells", "1 (line 9)")
    assert warned(contents, "repeat another row: 1 (line 13)")
    assert warned(contents, "another value for the same time: 1 (line 12)")


def test_line_numbers_hold_in_a_long_file_with_line_breaks_in_cells():
    times = pd.date_range("2024-01-01", periods=50_000, freq="min")
    rows = [f'{time},1.5,"a note"' for time in times]
    rows[900] = f'{times[900]},2.5,"two\nlines"'
    rows[49_000] = f"{times[49_000]},oops,"
    contents = read(lines("time,kW,note", *rows))
    assert contents.series[0].values.count() == 49_999
    assert warned(contents, "(line 49003)")


def test_stray_quotes_swallow_no_rows():
    rows = [
        f"{time},{number},{text}"
        for number, (time, text) in enumerate(zip(T, ['"open', "", '6" pipe', ""], strict=False))
    ]
    assert listed(only(lines("time,kW,note", *rows))) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Power (kW)", "kW"), ("KWH DELIVERED", "kWh"), ("energy_kwh", "kWh"), ("energyWh", "Wh"), ("P/kW", "kW"),
        ("Valeur (en kW)", "kW"), ("Demand (Avg kW)", "kW"), ("kWh/h", "kW"), ("power_w", "W"), ("Power (mW)", "mW"),
        ("price_per_kwh", "/kWh"), ("price_eur_mwh", "EUR/MWh"), ("Rate (p/kWh)", "p/kWh"), ("Price (kWh)", "/kWh"),
        ("Price EUR per MWh", "EUR/MWh"), ("carbon_kg_per_kwh", "kg/kWh"), ("gCO2eq/kWh", "g/kWh"), ("temp_c", "degC"),
        ("Outside (°F)", "degF"), ("ghi_w_per_m2", "W/m2"), ("GHI W/m²", "W/m2"), ("Current (A)", "A"), ("RH %", "%"),
        ("wind_m_per_s", "m/s"), ("kWh per interval", "kWh"), ("current_a", "A"),
        ("Voltage (A)", None), ("Phase C", None), ("Building A", None), ("Yield (kWh/kWp)", None), ("PV W", "W"),
        ("Interval K Wh", "kWh"), ("REV_KWH", "kWh"), ("Energy kW h", "kWh"), ("Price (BGN/MWh)", "BGN/MWh"),
        ("kWh x1000", None), ("kW or kWh", None), ("Block W", None), ("Cost/kWh", None), ("HP 2", None),
    ],
)  # fmt: skip
def test_a_heading_gives_its_unit_or_none(heading, unit):
    assert split_unit(heading)[1] == unit


def test_the_unit_flag_fills_in_and_overrides_only_a_lone_series():
    assert [one.unit for one in read(lines("time,a,b [V]", f"{T[0]},1,2"), unit="kw").series] == ["kW", "V"]
    contents = read(column([1, 2]), unit="kWh")
    assert contents.series[0].unit == "kWh"
    assert warned(contents, 'says "kW"')


DAY_TOTALS = [*range(0, 60, 5), *[55] * 12] * 3


@pytest.mark.parametrize(
    ("heading", "cells", "counter", "energy_kwh"),
    [
        ("kWh", [1, 2, 3, 4], False, 10),
        ("kWh", [5] * 30, False, 150),
        ("kWh", [1000.0, 1000.5, 1001.5], True, 1.5),
        ("kWh", list(range(20)), True, 19),
        ("Meter reading (kWh)", [100, 104], True, 4),
        ("Wh", [*range(5000, 5030), 0, 0, *range(5032, 5040)], True, 0.039),
        ("kWh", [*range(5000, 5030), *range(1, 11)], True, 39),
        ("kWh", [*range(5000, 5015), 4294967295, *range(5016, 5030)], True, 29),
        ("Net (kWh)", [*range(9000, 9020), *range(9020, 9005, -1)], True, 6),
        ("Yield today (kWh)", DAY_TOTALS, True, 165),
        ("kW", list(range(20)), False, 190),
    ],
)
def test_counters_are_told_from_amounts(heading, cells, counter, energy_kwh):
    contents = read(column(cells, heading))
    assert (contents.series[0].counter, warned(contents, "running total")) == (counter, counter)
    assert summarise(contents.series[0]).energy_kwh == pytest.approx(energy_kwh)


def test_an_idle_register_beside_a_counter_is_one_too():
    contents = read(column([f"{5000 + 2 * n};4410.5;2" for n in range(6)], "T1 [kWh];T2 [kWh];Usage [kWh]"))
    assert [summarise(series).energy_kwh for series in contents.series] == [10, 0, 12]


def test_a_multiplier_is_pointed_out():
    assert warned(read(column(["5;40", "6;40"], "kWh;Multiplier")), '"Multiplier" is not applied')


def test_a_counter_can_be_overruled_and_keeps_its_stamps():
    assert summarise(only(column(list(range(20)), "kWh"), running_totals=False)).energy_kwh == 190
    series = only(column([1, 2, 3], "kWh"), running_totals=True, stamps="end")
    assert (series.counter, stamps(series)[0], series.interval) == (True, T[0], timedelta(hours=1))


def test_each_interval_of_a_day_keeps_its_own_quality():
    cells = ",".join(f"{n},{({4: 'estimated', 7: 'bad'}).get(n, 'good')}" for n in range(24))
    series = only(lines("date," + ",".join(f"{n:02}:00,Quality" for n in range(24)), f"2024-06-13,{cells}"))
    assert listed(series) == [None if n == 7 else n for n in range(24)]
    assert series.estimated.nonzero()[0].tolist() == [4]


@pytest.mark.parametrize(("marks", "flagged"), [(["actual"] * 23 + ["estimated"], 1), (["estimated"], 24)])
def test_qualities_after_a_days_values(marks, flagged):
    headings = ["date", *(f"{n:02}:00" for n in range(24)), *["Quality"] * len(marks)]
    series = only(lines(",".join(headings), ",".join(["2024-06-13", *["1"] * 24, *marks])))
    assert series.estimated.tolist() == [False] * (24 - flagged) + [True] * flagged


def test_numbered_intervals_with_their_unit():
    headings = ",".join(f"HH{n} kWh" for n in range(1, 49))
    series = only(lines(f"date,{headings}", "2024-06-13" + ",1,2" * 24))
    assert (series.unit, series.interval, listed(series)) == ("kWh", timedelta(minutes=30), [1, 2] * 24)


def test_year_month_and_day_below_a_row_of_details_as_wide_as_the_table():
    details = ["Source,Location ID,Latitude,Longitude,Time Zone,Elevation", "NSRDB,1,39.7,-105.1,-7,1800"]
    rows = (f"2020,6,13,{hour},0,{hour * 10}" for hour in range(24))
    series = only(lines(*details, "Year,Month,Day,Hour,Minute,GHI", *rows), None)
    assert (series.name, stamps(series)[0], len(series.index)) == ("GHI", "2020-06-13 07:00", 24)


@pytest.mark.parametrize(
    ("heading", "cells", "unit", "values"),
    [
        ("load", ["950", "1.2 K", "3.4 Mil", "-1.1K", "2 Bil"], None, [950, 1200, 3.4e6, -1100, 2e9]),
        ("load", ["1.2 K", "1.3 K"], None, [1200, 1300]),
        ("load [W]", ["290 K", "300 K"], "W", [290e3, 300e3]),
        ("load", ["950", "1.2 G", "940"], None, [950, None, 940]),
        ("supply temperature", ["450 K", "451.5 K"], "K", [450, 451.5]),
        ("outside", ["290 K", "291.5 K"], "K", [290, 291.5]),
    ],
)
def test_a_magnitude_is_multiplied_out_and_a_kelvin_is_not(heading, cells, unit, values):
    contents = read(column(cells, heading))
    assert list(by_name(contents).values()) == [(unit, values)]
    assert bool(contents.warnings) == ("temperature" not in heading)


@pytest.mark.parametrize(
    ("headings", "row"),
    [
        ("time;Mittauspiste;Kulutus;unit", "{t};643007574000123456;{v};kWh"),
        ("time;Kulutus;unit;Asiakas", "{t};{v};kWh;204711"),
        ("Asiakas;time;Kulutus;unit", "4711;{t};{v};kWh"),
    ],
)
def test_a_constant_number_under_an_unknown_heading_is_no_series(headings, row):
    contents = read(lines(headings, *(row.format(t=t, v=v) for t, v in zip(T, [2, 1, 3], strict=False))))
    assert by_name(contents) == {"Kulutus": ("kWh", [2, 1, 3])}
    assert warned(contents, "identifier")


def test_an_idle_register_and_a_setpoint_stay_series():
    contents = read(lines("time,east,west,limit", f"{T[0]},204711,88100,50", f"{T[1]},204711,88104,50"))
    assert list(by_name(contents)) == ["east", "west", "limit"]


@pytest.mark.parametrize("code", ["-9999", "-999", "-999.9", "9999", "99999.99", "65535", "-32768"])
def test_a_placeholder_is_counted_with_its_line(code):
    contents = read(column(["12.5", code, "", "14.5"]))
    assert listed(contents["load"]) == [12.5, float(code), None, 14.5]
    assert warned(contents, "code for no reading: 1 (line 3)", code, "--clean")


@pytest.mark.parametrize("cells", [["950", "999", "940"], ["-950", "-999", "20"]])
def test_nines_among_their_like_are_no_placeholder(cells):
    assert read(column(cells)).warnings == []


@pytest.mark.parametrize(
    ("heading", "every", "energy"),
    [
        ("Peak kW", "MS", None),
        ("Billed Demand (kW)", "MS", None),
        ("Peak kW", "D", None),
        ("Max kW", "h", None),
        ("Average demand kW", "MS", 10 * 24 * 90),
        ("Demand kW", "h", 30),
        ("15 min kW", "15min", 7.5),
    ],
)
def test_only_a_mean_power_has_an_energy(heading, every, energy):
    text = lines(f"time,{heading}", *(f"{t},10" for t in pd.date_range("2023-01-01", periods=3, freq=every)))
    assert summarise(only(text)).energy_kwh == energy
    load = read_series(text.encode(), options=ReadOptions(timezone="UTC"))
    assert warned(load, "used as mean power") == (energy is None)
