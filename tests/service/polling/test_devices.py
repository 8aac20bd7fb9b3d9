"""Phasors, forecasts and the disk through the service and its API."""

import io
import shutil

import pandas as pd
import pytest

from gridtwin.schemas.time import DAY, HOUR, MINUTE
from gridtwin.service import devices, phasors
from gridtwin.service.disk import check_disk
from gridtwin.service.history import history
from gridtwin.service.plant import SimulatedClock
from gridtwin.service.polling.session import polling

from ...ingest.devices.web_servers import EGauge, web_server
from ..plant.campus import START, eventually, rehearsal
from .metered_bus import metered_bus
from .test_polling import open_alarms

approx = pytest.approx


def test_waveforms_become_phasor_series_and_files(make_twin, api):
    with metered_bus(make_twin) as (twin, _, _):
        names = ["lab.current_a.b", "lab.current_angle_deg.b", "grid.voltage_angle_deg.a", "lab.thd.a"]
        frame = history(twin, names, START, START + 3 * MINUTE, every=MINUTE, known_at=twin.now())
        assert frame.to_numpy().tolist() == [approx([80, -137.189, 0, 0.04], abs=1e-3)] * 3
        client = api(twin, "viewer")
        voltage = client.get("/api/v1/phasors", params={"source": "board"}).json()[0]
        assert (voltage["magnitude"], voltage["frequency_hz"], voltage["harmonics"][4]) == approx(
            (277, 59.9, 11.08), abs=1e-3
        )
        file = client.get(
            "/api/v1/phasors/waveforms", params={"source": "board", "at": "2026-06-01T12:00:30Z"}
        )
        samples = pd.read_parquet(io.BytesIO(file.content))
        assert (len(samples), samples["time"].min()) == (7 * 250, START)
        checks = client.get("/api/v1/phasors/checks").json()
        assert checks["synchronisation"][0]["spread"]["spread_deg"] < 0.001
        assert [(bus["bus"], bus["balanced"]) for bus in checks["buses"]] == [("main", True)]
        assert client.get("/api/v1/phasors", params={"source": "../board"}).status_code == 404
        twin.now.advance(7 * DAY - 1.5 * MINUTE)
        assert phasors.prune_waveforms(twin) == 4


def test_a_reversed_sensor_raises_an_alarm_that_names_it(make_twin):
    with metered_bus(make_twin, 10, reversed_channel="S5") as (twin, _, _):
        phasors.watch_phasors(twin)
    assert list(open_alarms(twin)) == ["kirchhoff:main"]
    assert '"hall" is reversed on phase b' in open_alarms(twin)["kirchhoff:main"]


def test_a_wandering_clock_raises_an_alarm(make_twin):
    with metered_bus(make_twin, 10, jitter_s=1e-4) as (twin, session, board):
        assert phasors.check_phasors(twin).synchronisation[0].spread.worst_deg == approx(2.16, abs=0.01)
        phasors.watch_phasors(twin)
        assert "synchronisation:board" in open_alarms(twin)
        board.abort = True
        session.poller.capture_now(twin.now())
        assert "aborted" in devices.device_statuses(twin)[1].problems["waveforms"]


def test_captures_start_by_themselves_on_whole_intervals(make_twin, monkeypatch):
    instants = []

    async def record(_runner, instant):
        instants.append(instant)

    monkeypatch.setattr("gridtwin.service.polling.runner.Runner.capture", record)
    with metered_bus(make_twin, 0, speed=300):
        eventually(lambda: len(set(instants)) > 2)
    assert {(instant.second, instant.microsecond) for instant in instants} == {(0, 0)}
    assert max(map(instants.count, instants)) <= 2  # Once for each meter.


def test_a_forecast_is_known_as_it_stood_at_each_issue(make_twin):
    clock, noon = SimulatedClock(START), START + DAY
    answer = {
        "issued": (START - 10 * MINUTE).isoformat(),
        "t": [noon.isoformat(), (noon + HOUR).isoformat()],
        "c": [20, 21],
    }
    with web_server(lambda _: (200, answer)) as server:
        source = {
            "kind": "http",
            "name": "weather",
            "url": server.url,
            "time_path": "t",
            "issued_path": "issued",
        }
        points = [{"quantity": "temperature_c", "path": "c"}]
        twin = make_twin({"sources": [source | {"points": points, "known_ahead_hours": 48}]}, clock=clock)
        assert devices.catch_up(twin, clock() - DAY) == []
        assert server.requests == []
        devices.catch_up(twin, clock())
        clock.advance(6 * HOUR)
        answer |= {"issued": clock().isoformat(), "c": [25, 21]}
        with polling(twin) as session:
            session.step()

    def known(at):
        return history(twin, ["site.temperature_c"], noon, noon + 2 * HOUR, every=HOUR, known_at=at).iloc[
            :, 0
        ]

    assert known(START - HOUR).isna().all()
    assert (known(START + HOUR).tolist(), known(clock()).tolist()) == ([20, 21], [25, 21])


def test_the_routes_show_health_values_setpoints_and_a_probe(make_twin, api):
    with rehearsal() as (plant, document, clock):
        twin = make_twin(document, clock=clock)
        viewer, operator = api(twin, "viewer"), api(twin, "operator")
        assert {each["state"] for each in viewer.get("/api/v1/devices").json()} == {"waiting"}
        assert (
            operator.post("/api/v1/devices/probe", json={"source": "plant relays"}).json()["registers"][0][
                "raw"
            ]
            == 1
        )
        with polling(twin) as session:
            session.step()
            devices.write_setpoint(twin, "bess", "power_kw", 5, hold=MINUTE)
            assert {each["last_good"] for each in viewer.get("/api/v1/devices").json()} == {
                "2026-06-01T12:00:00Z"
            }
            values = viewer.get("/api/v1/devices/values", params={"source": "hall"}).json()
            assert (len(values), values["hall.power_kw"]["value"]) == (3, approx(120))
            assert viewer.get("/api/v1/devices/setpoints").json()[0]["value"] == 5
            models = operator.post("/api/v1/devices/probe", json={"source": "bess"}).json()["models"]
            assert (models[1]["id"], models[1]["points"]["W"]) == (701, -5000)
            plant.cut_link()
            answers = [
                client.post("/api/v1/devices/probe", json={"source": name}).status_code
                for client, name in ((viewer, "bess"), (operator, "modbus://127.0.0.1"), (operator, "bess"))
            ]
    assert answers == [403, 404, 503]


def test_an_impossible_poll_stays_out_of_the_mean(make_twin):
    with rehearsal(lambda time: {"hall": 100 if time.second != 20 else 450}) as (_, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin) as session:
            for _ in range(3):
                session.step()
                clock.advance(MINUTE / 3)
    assert history(twin, ["hall.power_kw"], START, clock(), every=MINUTE, known_at=None).iloc[0, 0] == approx(
        100
    )


def test_low_disk_space_raises_an_alarm(make_twin, monkeypatch):
    twin, real, seen = make_twin(), shutil.disk_usage("."), []
    for free_gib in (6, 4, 0.2, 50):
        monkeypatch.setattr(
            shutil, "disk_usage", lambda _, free=free_gib: real._replace(total=100 * 2**30, free=free * 2**30)
        )
        check_disk(twin)
        with twin.db.transaction() as connection:
            seen += [connection.execute("SELECT severity FROM alarms WHERE cleared_at IS NULL").fetchall()]
    assert seen == [[], [("warning",)], [("critical",)], []]


def test_a_lone_cycle_fetches_a_meters_history_and_the_next_goes_on_from_there(make_twin):
    clock = SimulatedClock(START)
    with web_server(EGauge(clock)) as server:
        source = {"kind": "egauge", "name": "meter", "url": server.url, "backfill_hours": 30}
        points = [{"element": "hall", "register_name": "Grid"}]
        twin = make_twin({"loads": [{"name": "hall"}], "sources": [source | {"points": points}]}, clock=clock)
        devices.catch_up(twin, clock())
        server.requests.clear()
        clock.advance(HOUR)
        devices.catch_up(twin, clock())
    assert len(server.requests) == 2
    frame = history(twin, ["hall.power_kw"], START - 30 * HOUR, clock(), every=HOUR, known_at=None)
    assert frame.iloc[:, 0].tolist() == approx([29.5] * 31)
