"""Encodings, archives, workbooks, JSON and the XML formats."""

import gzip
import io
import json
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

from gridtwin.ingest.files import read_file
from gridtwin.ingest.files.summary import summarise
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.files import ReadOptions

from .reading import by_name, lines, listed, only, read, stamps, warned, workbook, zipped

TIMES = ["2024-03-14 00:00", "2024-03-14 01:00"]
EPOCH = 1710374400
CSV = lines("time,load [kW]", f"{TIMES[0]},1.5", f"{TIMES[1]},2.125")
FRAME = pd.DataFrame({"load [kW]": [1.5, 2.125]}, pd.to_datetime(TIMES, utc=True).rename("time"))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8", "Außen 🌡"),
        ("utf-8-sig", "Außen"),
        ("utf-16", "Außen"),
        ("utf-16-le", "Außen"),
        ("utf-16-be", "Außen"),
        ("utf-32", "Außen"),
        ("cp1252", "Température extérieure"),
        ("cp1251", "Температура наружного воздуха"),
    ],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(encoding, name, newline):
    contents = read(CSV.replace("load [kW]", f"{name} [°C]").replace("\n", newline).encode(encoding))
    assert by_name(contents) == {name: ("degC", [1.5, 2.125])}
    assert warned(contents, encoding, "--encoding") == encoding.startswith("cp")


def test_a_stated_encoding_is_held_to():
    data = CSV.replace("load", "Zużycie").encode("cp1250")
    assert only(data, encoding="cp1250").name == "Zużycie"
    with pytest.raises(InputError, match="not utf-8"):
        read(data, encoding="utf-8")


def records(**extra):
    return [
        {"time": moment, "load [kW]": value} | extra
        for moment, value in zip(TIMES, (1.5, 2.125), strict=True)
    ]


DOCUMENTS = {
    "gzip": gzip.compress(CSV.encode()),
    "gzip in zip": zipped({"a/b.csv.gz": gzip.compress(CSV.encode()), "__MACOSX/._b.csv": b"\0\5"}),
    "parquet": FRAME.to_parquet(),
    "parquet of text": FRAME.reset_index().astype(str).to_parquet(),
    "parquet of epochs": FRAME.reset_index().assign(time=[EPOCH, EPOCH + 3600]).to_parquet(),
    "records": json.dumps(records()),
    "json lines": "\n".join(map(json.dumps, records())),
    "wrapped records": json.dumps({"meta": {"count": 2}, "created": "2025-01-01", "result": {"rows": records()}}),
    "rows with a header": json.dumps([["time", "load [kW]"], [TIMES[0], 1.5], [TIMES[1], "2.125"]]),
    "columns with units": json.dumps(
        {"latitude": 52.2, "timezone": "GMT", "hourly_units": {"time": "iso8601", "load": "kW"},
         "hourly": {"time": TIMES, "load": [1.5, 2.125]}}
    ),
    "named series": json.dumps(
        {"unit": "kW", "timeUnit": "HOUR", "meters": [
            {"type": "x", "name": "load", "values": [
                {"date": TIMES[0], "value": 1.5}, {"date": TIMES[1], "value": 2.125}]}
        ]}
    ),
    "pairs": json.dumps(
        [{"name": "load", "unit": "kW", "data": [[EPOCH * 1000, 1.5], [EPOCH * 1000 + 3600000, 2.125]]}]
    ),
    "plain xml": "<export>"
    + "".join(f"<row time='{t}'><load_kw>{v}</load_kw></row>" for t, v in FRAME.itertuples()) + "</export>",
    **{f"pandas {how}": FRAME.to_json(orient=how) for how in ("columns", "index", "split", "table")},
    "pandas without an index": FRAME.reset_index().to_json(),
}  # fmt: skip


@pytest.mark.parametrize("document", DOCUMENTS.values(), ids=DOCUMENTS)
def test_every_container_gives_the_same_series(document):
    series = only(document)
    assert (series.name[:4], series.unit, stamps(series), listed(series)) == (
        "load",
        "kW",
        TIMES,
        [1.5, 2.125],
    )


def test_a_workbook_with_a_title_and_other_sheets():
    rows = [["Site report"], [], ["Date", "Time", "kWh"], [date(2024, 3, 14), time(23, 30), 1.234]]
    rows += [[datetime(2024, 3, 14), timedelta(hours=24), "2,5"], ["Total", None, 3.734]]
    contents = read(workbook({"About": [["Made for you"]], "Data": rows}))
    assert (stamps(contents.series[0]), listed(contents.series[0])) == (
        ["2024-03-14 23:00", "2024-03-14 23:30"],
        [1.234, 2.5],
    )
    assert warned(contents, '"About" is passed over')
    assert warned(contents, "(row 6)", "Total")


def test_a_hidden_sheet_is_not_read():
    book = openpyxl.load_workbook(
        io.BytesIO(workbook({name: [["time", name], [TIMES[0], 1]] for name in ("kW", "old")}))
    )
    book["old"].sheet_state = "hidden"
    book.save(saved := io.BytesIO())
    assert only(saved.getvalue()).name == "kW"


def test_parts_are_joined_where_they_continue_and_else_named():
    later = CSV.replace("03-14", "03-15")
    contents = read(zipped({"1.csv": CSV, "2.csv": later, "read me.txt": "Hello"}))
    assert by_name(contents) == {"load": ("kW", [1.5, 2.125] * 2)}
    assert warned(contents, "are joined", "--sheet")
    meters = zipped({"gym.csv": CSV, "pool.csv": CSV.replace("1.5", "7")})
    assert by_name(read(meters)) == {"gym load": ("kW", [1.5, 2.125]), "pool load": ("kW", [7, 2.125])}
    assert listed(only(meters, sheet="pool.csv")) == [7, 2.125]
    with pytest.raises(InputError, match=r'Did you mean "pool\.csv"'):
        read(meters, sheet="poool.csv")


def test_a_doubt_in_one_member_names_it():
    with pytest.raises(InputError, match=r'"b\.csv".*--date-order'):
        read(zipped({"a.csv": CSV, "b.csv": CSV.replace("2024-03-14", "03/04/2024")}))


def green_button(*kinds):
    """A feed whose reading types come last, so that only the links tie them to the readings."""
    blocks = types = ""
    for number, (fields, values) in enumerate(kinds):
        meter = f"UsagePoint/1/MeterReading/{number}"
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>{EPOCH + 3600 * n}</e:start>"
            f"</e:timePeriod><e:ReadingQuality><e:quality>{8 * n}</e:quality></e:ReadingQuality>"
            f"<e:value>{value}</e:value></e:IntervalReading>"
            for n, value in enumerate(values)
        )
        blocks += (
            f'<entry><link rel="self" href="{meter}"/><link rel="related" href="Type/{number}"/>'
            "<content><e:MeterReading/></content></entry>"
            f'<entry><link rel="up" href="{meter}/IntervalBlock"/>'
            f"<content><e:IntervalBlock>{readings}</e:IntervalBlock></content></entry>"
        )
        inside = "".join(f"<e:{name}>{value}</e:{name}>" for name, value in fields.items())
        types += (
            f'<entry><link rel="self" href="Type/{number}"/><content><e:ReadingType>{inside}</e:ReadingType>'
        )
        types += "</content></entry>"
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{blocks}{types}</feed>'


FEED = green_button(
    ({"uom": 72, "flowDirection": 1}, [1500, 250]),
    ({"uom": 72, "flowDirection": 19, "powerOfTenMultiplier": 3}, [0, 2]),
    ({"uom": 169, "commodity": 7, "powerOfTenMultiplier": -3}, [400, 500]),
)


def test_green_button_directions_and_scales_follow_their_links():
    contents = read(FEED, None)
    assert by_name(contents) == {
        "import": ("kWh", [1.5, 0.25]),
        "export": ("kWh", [0, 2]),
        "gas import": ("therm", [0.4, 0.5]),
    }
    assert (stamps(contents["import"]), contents["import"].estimated.tolist()) == (TIMES, [False, True])


def market_document(curve):
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{n}0.5</price.amount></Point>" for n in (1, 3)
    )
    return (
        '<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"><TimeSeries>'
        "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"<curveType>{curve}</curveType><Period><timeInterval><start>2024-03-14T00:00Z</start>"
        f"<end>2024-03-14T01:00Z</end></timeInterval><resolution>PT15M</resolution>{points}</Period>"
        "</TimeSeries></Publication_MarketDocument>"
    )


def test_an_omitted_market_point_repeats_only_in_a_stepped_curve():
    assert listed(only(market_document("A03"))) == [10.5, 10.5, 30.5, 30.5]
    assert listed(only(market_document("A01"))) == [10.5, None, 30.5, None]


def test_a_market_refusal_gives_its_reason():
    reply = "<Acknowledgement_MarketDocument><Reason><text>No matching data</text></Reason>"
    reply += "</Acknowledgement_MarketDocument>"
    with pytest.raises(InputError, match="No matching data"):
        read(reply)


def egauge(rows, attributes=""):
    cells = "".join(f"<r><c>{power}</c><c>{volts}</c></r>" for power, volts in rows)
    return (
        f'<group><data time_stamp="{EPOCH + 7200:#x}" time_delta="3600" {attributes}>'
        f'<cname t="P">Grid</cname><cname t="V">L1</cname>{cells}</data></group>'
    )


EGAUGE = egauge([(18_000_000, 1_692_000_000), (10_800_000, 828_000_000), (7_200_000, 0)])


def test_egauge_differences_are_not_taken_for_totals():
    with pytest.raises(InputError, match="delta-encoded"):
        read(egauge([(18_000_000, 5), (-7_200_000, 1)], 'delta="true"'))


def test_egauge_registers_become_totals_and_means():
    contents = read(EGAUGE, None)
    assert by_name(contents) == {"Grid": ("kWh", [2, 3, 5]), "L1": ("V", [230, 240])}
    assert (summarise(contents["Grid"]).energy_kwh, stamps(contents["L1"])) == (3, TIMES)


OBIX = """<obj href="/obix/histories/Campus/Main$20Meter/~historyQuery" is="obix:HistoryQueryOut">
<list name="data">
<obj><abstime name="timestamp" val="2024-03-13T20:00:00.012-04:00"/><real name="value" val="82.9"/></obj>
<obj><abstime name="timestamp" val="2024-03-13T21:00:00.004-04:00"/><real name="value" val="0" status="down"/></obj>
</list>
<obj href="#RecordDef" is="obix:HistoryRecord"><real name="value" unit="obix:units/kilowatt"/></obj></obj>"""


def test_a_niagara_history_in_obix():
    contents = read(OBIX, None)
    assert (by_name(contents), stamps(contents.series[0])) == (
        {"Campus/Main Meter": ("kW", [82.9, None])},
        TIMES,
    )


def test_an_obvius_log_takes_its_names_from_the_file_beside_it(tmp_path):
    log = lines(f"'{TIMES[0]}:00',0,0,0,7.5,", f"'{TIMES[1]}:00',139,0,0,0,")
    settings = lines("POINT00NAME=Demand", "POINT00UNITS=kW", "POINT01NAME=-")
    (path := tmp_path / "mb-001.4F2A_1.log").write_text(log)
    assert warned(read_file(path, ReadOptions(timezone="UTC")), ".ini")
    (tmp_path / "mb-001.ini").write_text(settings)
    expected = {"Demand": ("kW", [7.5, None])}
    assert by_name(read_file(path, ReadOptions(timezone="UTC"))) == expected
    assert by_name(read(zipped({"mb-001.log": log, "mb-001.ini": settings}))) == expected


NEM12 = lines(
    "100,NEM12,202403150101,MDP,RETAILER",
    "200,6001234567,E1B1,1,E1,N1,M1,KWH,30,",
    f"300,20240314,{','.join(['0.5'] * 48)},V,,,20240315000000,",
    "400,1,46,A,,",
    "400,47,47,S14,,",
    "400,48,48,N,,",
    "200,6001234567,E1B1,2,B1,N1,M1,WH,30,",
    f"300,20240314,{','.join(['20'] * 48)},A,,,20240315000000,",
    "900",
)


def test_nem12_is_in_market_time():
    contents = read(NEM12, None)
    assert by_name(contents) == {
        "6001234567 E1 import": ("kWh", [0.5] * 47 + [None]),
        "6001234567 B1 export": ("Wh", [20] * 48),
    }
    assert (stamps(contents.series[0])[0], contents.series[0].estimated.nonzero()[0].tolist()) == (
        "2024-03-13 14:00",
        [46],
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"time,kW\n", "no rows"),
        (b"Dear customer,\nyour export failed.\n", "no table"),
        (b"%PDF-1.7 ...", "PDF"),
        (b"<!DOCTYPE html><html><body>Sign in</body></html>", "web page"),
        (b'{"time": "2024-', "line 1, column 10 is not valid JSON"),
        (b"<feed><entry>", "not well-formed"),
        (bytes(range(256)) * 20, "not text"),
        (gzip.compress(CSV.encode())[:-12], "damaged or cut short"),
        (zipped({"a.csv": CSV})[:-30], "damaged or cut short"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "not packed by Deflate"),
        (FRAME.to_parquet()[:-9], "damaged or cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600), "damaged or has a password"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_refused_with_its_cause(content, cause):
    with pytest.raises(InputError, match=f"^sample: .*{cause}"):
        read(content)


def test_egauge_differences_in_csv_are_not_taken_for_totals():
    def export(*values):
        return "Date & Time,Usage [kWh]\n" + "".join(f"{EPOCH - 900 * n},{v}\n" for n, v in enumerate(values))

    with pytest.raises(InputError, match="delta-encoded"):
        read(export(1234.5, -0.5, -0.25))
    assert summarise(read(export(1234.5, 1234, 1233.75)).series[0]).energy_kwh == 0.75


def days_zipped(*days):
    return zipped({f"{n}.csv": lines("time,kW", f"{d} 00:00,1", f"{d} 01:00,2") for n, d in enumerate(days)})


@pytest.mark.parametrize(
    "days", [("12/03/2024", "13/03/2024"), ("03/13/2024", "03/12/2024"), ("03.12.2024", "03.13.2024")]
)
def test_members_share_the_date_order_that_one_settles(days):
    contents = read(days_zipped(*days))
    assert stamps(contents["kW"])[::2] == ["2024-03-12 00:00", "2024-03-13 00:00"]
    assert warned(contents, "first, like those of")


@pytest.mark.parametrize("others", [("11/03/2024",), ("13/03/2024", "03/14/2024")])
def test_members_that_settle_no_single_date_order_are_refused(others):
    with pytest.raises(InputError, match=r'"0\.csv".*--date-order'):
        read(days_zipped("12/03/2024", *others))
