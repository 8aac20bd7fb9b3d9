import io
import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import psycopg
import pytest

from gridtwin.schemas.time import DAY, HOUR, MINUTE
from gridtwin.service.readings import store_readings
from gridtwin.service.series import export

HALL = "hall.power_kw"
T0 = datetime(2026, 1, 5, tzinfo=UTC)
FILE = b"time,Hall (kWh),Lab main (kW)\n2026-01-05 00:00,1,5\n2026-01-05 00:30,2,6\n2026-01-05 01:00,3,7\n"


def get(client, path, **query):
    reply = client.get(f"/api/v1/{path}", params=query)
    assert reply.status_code == 200, reply.text
    return reply


def test_series_are_listed_and_searched_without_touching_the_readings(db, pushed, api, office):
    twin = pushed(
        {"element": "hall"}, {"name": "Äußere 100%_Leistung"}, {"name": "AHU 1/Fan", "quantity": "other"}
    )
    store_readings(twin, {HALL: office(2)})
    client = api(twin, "viewer")
    with db.connect() as other, other.transaction():
        other.execute("LOCK readings")
        reply = get(client, "series", offset=1, limit=1)
        found = {
            text: [one["name"] for one in get(client, "series", search=text).json()]
            for text in ("fan ahu", "%_", "'")
        }
    assert reply.headers["X-Total-Count"] == "3"
    assert reply.json() == [
        {
            "name": HALL, "element": "hall", "quantity": "power_kw", "unit": "kW", "source": "meters",
            "interval_s": 3600, "first": "2026-01-05T00:00:00Z", "last": "2026-01-06T23:00:00Z", "readings": 48,
        }
    ]  # fmt: skip
    assert found == {"fan ahu": ["AHU 1/Fan"], "%_": ["Äußere 100%_Leistung"], "'": []}


@pytest.mark.parametrize("every", [None, "20min", "1d"])
def test_pages_csv_and_parquet_hold_the_same_rows(pushed, api, office, monkeypatch, every):
    monkeypatch.setattr(export, "PAGE_ROWS", 70)
    site = {
        "groups": [{"name": "wing"}],
        "loads": [{"name": name, "group": "wing"} for name in ("hall", "lab")],
    }
    twin = pushed({"element": "hall"}, {"element": "lab", "name": "=lab"}, site=site)
    load = office(4)
    load.iloc[30] = 65535
    store_readings(twin, {HALL: load, "=lab": office(3, "30min")})
    client = api(twin, "viewer")
    query = {"series": [HALL, "=lab", "wing.power_kw"]} | ({"every": every} if every else {})
    pages = [get(client, "readings", limit=5 if every == "1d" else 70, **query).json()]
    while pages[-1]["next"]:
        pages.append(
            get(client, "readings", limit=5 if every == "1d" else 70, start=pages[-1]["next"], **query).json()
        )
    paged = pd.DataFrame([row for page in pages for row in page["readings"]]).astype(
        {"raw": float, "min": float, "max": float}
    )
    parquet = pd.read_parquet(io.BytesIO(get(client, "readings", format="parquet", **query).content))
    csv = pd.read_csv(io.BytesIO(get(client, "readings", format="csv", **query).content))
    assert len(pages) > 2
    assert set(csv["series"]) == {HALL, "'=lab", "wing.power_kw"}
    pd.testing.assert_frame_equal(csv.replace("'=lab", "=lab"), paged)
    pd.testing.assert_frame_equal(parquet.assign(time=paged["time"]), paged)
    assert not paged.duplicated(["time", "series"]).any()
    hall = paged[paged["series"] == HALL]
    assert len(hall) == {None: 96, "20min": 288, "1d": 4}[every]
    assert hall["value"].mean() == pytest.approx(load.mask(load > 999).interpolate().mean())
    assert hall["quality"].str.startswith("filled").sum() == (3 if every == "20min" else 1)
    assert (
        paged[paged["series"] == "wing.power_kw"]["value"].count() == {None: 72, "20min": 216, "1d": 3}[every]
    )


def test_days_are_the_sites_own_even_with_23_hours(pushed, api):
    twin = pushed({"element": "hall", "quantity": "energy_kwh"}, site={"timezone": "Europe/Berlin"})
    store_readings(
        twin,
        {"hall.energy_kwh": pd.Series(1.0, pd.date_range("2026-02-20", "2026-04-05", freq="h", tz="UTC"))},
    )
    client = api(twin, "viewer")
    days = get(
        client, "readings", series="hall.energy_kwh", start="2026-03-28", end="2026-03-31", every="1d"
    ).json()
    assert [(row["time"], row["value"]) for row in days["readings"]] == [
        ("2026-03-27T23:00:00Z", 24), ("2026-03-28T23:00:00Z", 23), ("2026-03-29T22:00:00Z", 24),
    ]  # fmt: skip
    months = get(client, "readings", series="hall.energy_kwh", every="1mo").json()["readings"]
    assert [row["value"] for row in months] == [None, 31 * 24 - 1, None]


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ({"series": "hal.power_kw"}, 404, "Did you mean"),
        ({"series": "a\0"}, 404, "no series"),
        ({"series": HALL, "every": "1m"}, 422, "15min"),
        ({"series": HALL, "start": "2026-02-01", "end": "2026-01-01"}, 422, "before start"),
        ({"series": HALL, "start": "1900-01-02", "end": "2199-01-01", "every": "1s"}, 422, "longer `every`"),
    ],
)
def test_a_wrong_question_is_refused_with_its_cause(pushed, api, query, status, cause):
    reply = api(pushed(), "viewer").get("/api/v1/readings", params=query)
    assert (reply.status_code, cause in reply.text) == (status, True)


def test_a_chart_keeps_every_peak_and_shows_gaps_and_flags(db, pushed, api, office):
    twin = pushed()
    load = office(12, "1min").to_frame("value").assign(max=np.nan)
    load.iloc[[5000, 9000], 0] = 700, 65535
    load.iloc[[7000, 9000], 1] = 900, 65535
    store_readings(twin, {HALL: load.drop(load.index[11000:14000])})
    client = api(twin, "viewer")
    chart = get(client, "readings/chart", series=HALL, points=100).json()
    assert len(chart["time"]) <= 100
    assert sorted(value for value in chart["max"] if value)[-2:] == [700, 900]
    assert (chart["mean"].count(None), len(chart["flagged"])) == (1, 2)
    zoomed = get(client, "readings/chart", series=HALL, start="2026-01-06", end="2026-01-06T02:00").json()
    assert zoomed["mean"] == load["value"].iloc[1440:1560].tolist()


def test_pushed_readings_take_their_points_unit_and_scale(pushed, api):
    twin = pushed({"element": "hall", "unit": "Wh", "scale": -2}, clock=lambda: T0 + DAY)
    client = api(twin, "operator")
    body = {
        "interval_s": 900,
        "readings": [{"series": HALL, "time": "2026-01-05T01:00+01:00", "value": 500, "min": 250}],
    }
    assert client.post("/api/v1/readings", json=body).json() == {"added": 1, "corrected": 0, "unchanged": 0}
    assert client.post("/api/v1/readings", json=body).json()["unchanged"] == 1
    [row] = get(client, "readings", series=HALL).json()["readings"]
    assert (row["time"], row["value"], row["max"]) == ("2026-01-05T00:00:00Z", -4, -2)
    for change, cause in (
        ({"series": "lab"}, '"kind": "push"'),
        ({"time": "2026-01-07T00:00Z"}, "in the future"),
    ):
        reply = client.post("/api/v1/readings", json={"readings": [body["readings"][0] | change]})
        assert (reply.status_code, cause in reply.json()["detail"]) == (422, True)


def test_an_upload_is_previewed_then_imported_as_suggested(pushed, api, query):
    twin = pushed(site={"loads": [{"name": "hall"}, {"name": "lab"}], "timezone": "Europe/Berlin"})
    client, file = api(twin, "operator"), {"file": ("export.csv", FILE)}
    hall, lab = client.post("/api/v1/uploads/preview", files=file).json()["columns"]
    assert (hall["point"]["element"], hall["declared"], hall["first"]) == (
        "hall",
        True,
        "2026-01-04T23:00:00Z",
    )
    assert (lab["point"]["element"], lab["declared"], lab["max"]) == ("lab", False, 7)

    def imported(declare):
        mapping = {"points": [hall["point"], lab["point"]], "declare": declare}
        form = {"mapping": json.dumps(mapping), "settings": '{"timezone": "UTC"}'}
        return client.post("/api/v1/uploads/import", files=file, data=form)

    assert 'series "lab.power_kw" is not declared' in imported(False).json()["detail"]
    assert query(twin, "SELECT count(*) FROM readings") == [(0,)]
    assert imported(True).json()["stored"]["added"] == 6
    assert query(twin, "SELECT value FROM report_readings WHERE time = %s ORDER BY series", T0) == [
        (2,),
        (5,),
    ]
    assert query(twin, "SELECT action FROM audit ORDER BY id DESC LIMIT 2") == [
        ("readings.import",),
        ("site.revise",),
    ]


def test_health_tells_lateness_from_loaded_history_and_clusters_find_like_weeks(db, pushed, api, office):
    names = [HALL, "twice", "night", "empty"]
    twin = pushed({"element": "hall"}, *({"name": name} for name in names[1:]), clock=lambda: T0 + 28 * DAY)
    load = office(28)
    store_readings(
        twin,
        {HALL: load.iloc[:-5], "twice": 2 * office(28, seed=1), "night": 200 - load},
        received=T0 + 28 * DAY - 5 * HOUR,
    )
    for stamp in load.index[-5:]:
        store_readings(twin, {HALL: load[[stamp]]}, received=stamp + HOUR + 3 * MINUTE)
    client = api(twin, "viewer")
    hall, empty = get(client, "series/health", series=[HALL, "empty"]).json()
    assert (hall["completeness"], hall["late_median_s"], hall["age_s"]) == (1, 180, 0)
    assert [season["period_hours"] for season in hall["seasons"]] == [24, 168]
    assert (empty["completeness"], empty["late_median_s"], empty["age_s"]) == (0, None, None)
    assert [cluster["series"] for cluster in get(client, "series/clusters").json()] == [
        [HALL, "twice"],
        ["night"],
    ]
    assert get(client, "series/latest", series=names).json()[0]["value"] == load.iloc[-1]
    assert get(client, "series/disagreements").json() == []


@pytest.mark.parametrize("view", ["report_series", "report_readings", "report_replaced_readings"])
def test_the_views_cannot_be_written_through(db, view):
    with pytest.raises(psycopg.Error, match="cannot delete from view"), db.connect() as connection:
        connection.execute(f"DELETE FROM {view}")


def test_the_view_names_every_quality_and_flag_as_the_code_does(pushed, query):
    from gridtwin.schemas.series import Flag, Quality

    twin = pushed()
    store_readings(twin, {HALL: pd.Series([1.0], [T0])})
    for column, kind in (("quality", Quality), ("flag", Flag)):
        for member in kind:
            query(twin, f"UPDATE readings SET {column} = %s RETURNING 1", int(member))
            assert (
                query(twin, f"SELECT {column} FROM report_readings")[0][0] or "none"
            ) == member.name.lower()
