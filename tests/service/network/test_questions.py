"""What-if flows and hosting capacity, by HTTP and by command."""

import json
from datetime import timedelta

import pandas as pd
import pytest

from gridtwin.service.network.hosting import HostingQuestion, site_hosting
from gridtwin.service.network.state import network_state
from gridtwin.service.readings import store_readings

from .campus import NOON, cycle, far_end, record, site

LOADS = {"hall.power_kw": 100, "shed.power_kw": 40}


@pytest.fixture
def twin(make_twin):
    twin = make_twin(site(*LOADS), clock=lambda: NOON)
    record(twin, LOADS)
    cycle(twin)
    return twin


@pytest.mark.parametrize(
    ("changes", "lowest"),
    [
        ({}, far_end(100, 0.05)[0]),
        ({"load_scale": 1.5}, far_end(150, 0.05)[0]),
        ({"power_kw": {"shed": 90}, "load_scale": 0}, far_end(90, 0.1)[0]),
        ({"closed": {"tie": True}, "grid_v_pu": 1.02}, far_end(140, 0.1 / 3, 1.02)[0]),
    ],
)
def test_what_if_starts_from_the_stored_state_and_leaves_it(twin, api, changes, lowest):
    client = api(twin, "viewer")
    before = client.get("/api/v1/network/state").json()
    answer = client.post("/api/v1/network/what-if", json=changes).json()
    assert answer["min_v_pu"] == pytest.approx(lowest)
    assert bool(answer["violations"]) == (lowest < 0.95)
    assert client.get("/api/v1/network/state").json() == before == network_state(twin).model_dump(mode="json")


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("what-if", {"closed": {"tye": True}}, 404, 'Did you mean \\"tie\\"'),
        ("what-if", {"load_scale": 99}, 422, "no solution"),
        ("what-if", {"at": "2001-01-01T00:00:00Z", "taps": {"tie": []}}, 404, "not a regulator"),
        ("hosting-capacity", {"start": "2001-01-01T00:00:00Z"}, 422, "366 days"),
        ("hosting-capacity", {"buses": ["north"]}, 404, "not a bus"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(twin, api, path, body, status, words):
    answer = api(twin, "viewer").post(f"/api/v1/network/{path}", json=body)
    assert (answer.status_code, words in answer.text) == (status, True)


def test_added_pv_follows_the_sun_so_the_nights_low_load_does_not_bind(make_twin):
    twin = make_twin(site("hall.power_kw", location={"latitude": 45, "longitude": 0}), clock=lambda: NOON)
    index = pd.date_range(end=NOON - timedelta(hours=1), periods=48, freq="1h")
    store_readings(
        twin, {"hall.power_kw": pd.Series([60.0 if 5 < t.hour < 19 else 5.0 for t in index], index)}
    )
    period = {"start": index[0], "buses": ["east"]}
    (pv,), (load,) = (
        site_hosting(twin, HostingQuestion(kind=kind, **period)).buses for kind in ("pv", "load")
    )
    assert (pv.limit, pv.element, pv.time.hour in (11, 12)) == ("overvoltage", "east", True)
    assert 168 + 60 < pv.capacity_kw < (168 + 60) / 0.75
    assert load.capacity_kw == pytest.approx(152 - 60, rel=0.002)


def test_the_commands(twin, cli, tmp_path):
    path = tmp_path / "site.json"
    path.write_text(json.dumps({"format_version": 1, "name": "test", "timezone": "UTC"} | site(*LOADS)))
    assert cli("state", path, "--json").json["load_kw"] == 140
    assert "east cable" in cli("state", path, "--solve", "--at", "2025-06-02T12:05").out
    assert cli("state", path, "--at", "2020-01-01").status == 2
    answer = cli("what-if", path, "--close", "tie", "--power", "hall=0", "--json").json
    assert answer["min_v_pu"] == pytest.approx(far_end(40, 0.1 / 3)[0])
    assert "NAME=NUMBER" in cli("what-if", path, "--power", "hall").err
    period = ["--from", "2025-06-02T11:45", "--to", "2025-06-02T12:00"]
    for arguments, expected_kw in (([], 76), (period, 36)):
        (west,) = cli("hosting", path, "--kind", "load", "--bus", "west", *arguments, "--json").json["buses"]
        assert west["capacity_kw"] == pytest.approx(expected_kw, rel=0.003)
    assert cli("impedances", path, "--json").json == {"lines": []}


def test_an_edited_site_is_solved_at_the_stored_powers(twin, api):
    edited = {"format_version": 1, "name": "test", "timezone": "UTC"} | site(*LOADS)
    edited["switches"][0]["closed"] = True
    edited["pv"] = [{"name": "roof", "bus": "west", "rated_kw": 50}]
    answer = api(twin, "viewer").post("/api/v1/network/what-if", json={"site": edited}).json()
    assert answer["min_v_pu"] == pytest.approx(far_end(140 - 50, 0.1 / 3)[0])
    assert answer["notes"] == ['The new PV array "roof" is taken at its rated power.']
