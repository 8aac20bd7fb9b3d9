"""Grid signals, by the API and from openleadr's own server."""

import socket
from contextlib import closing
from datetime import timedelta

import pytest
import trustme
from openleadr import OpenADRServer, objects

from gridtwin.schemas.errors import JobError
from gridtwin.schemas.plain import plain
from gridtwin.service.alarms import list_alarms
from gridtwin.service.background_loop import BackgroundLoop
from gridtwin.service.cycle.runner import run_cycle
from gridtwin.service.openadr import OpenAdrLink
from gridtwin.service.signals import standing_events
from gridtwin.service.twin import wall_clock

from ..plant.campus import eventually
from ..test_cycle import Clock

HOUR = timedelta(hours=1)
SITE = {
    "loads": [{"name": "hall", "power_kw": 100}],
    "batteries": [{"name": "bess", "rated_kw": 50, "capacity_kwh": 400}],
    "tariff": {"price_per_kwh": 0.1},
}


def test_a_limit_or_a_price_changes_the_plan_from_when_it_is_known(make_twin, api):
    clock = Clock()
    twin, before = make_twin(SITE, clock=clock), clock.now
    operator = api(twin, "operator")

    def setpoint_with(kind, value):
        clock.now += timedelta(seconds=1)
        signal = {"kind": kind, "start": before - HOUR, "end": before + HOUR, "value": value}
        assert (
            operator.post("/api/v1/signals", json=plain({"id": "a", "signals": [signal]})).status_code == 204
        )
        return run_cycle(twin)["setpoints_kw"]["bess"]

    assert setpoint_with("import_limit_kw", 70) == pytest.approx(-30, abs=0.1)
    assert setpoint_with("price_per_kwh", -0.5) == pytest.approx(50)
    assert len(operator.get("/api/v1/signals").json()) == 1
    assert standing_events(twin, before) == []
    assert [operator.delete("/api/v1/signals?id=a").status_code for _ in range(2)] == [204, 404]
    assert standing_events(twin) == []


@pytest.fixture
def vtn(tmp_path, monkeypatch):
    """A server on loopback that demands a client certificate."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    authority.issue_cert("campus.example").private_key_and_cert_chain_pem.write_to_path(tmp_path / "ven.pem")
    monkeypatch.setenv("GRIDTWIN_OPENADR_IDENTITY", str(tmp_path / "ven.pem"))
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]

    async def start():
        files = {
            "http_cert": tmp_path / "server.pem",
            "http_key": tmp_path / "server.pem",
            "http_ca_file": tmp_path / "ca.pem",
        }
        server = OpenADRServer(
            "VTN",
            http_host="127.0.0.1",
            http_port=port,
            requested_poll_freq=timedelta(seconds=1),
            verify_message_signatures=False,
            **files,
        )
        server.readings, server.answers = [], {}

        def on_register_report(
            ven_id, resource_id, measurement, unit, scale, min_sampling_interval, max_sampling_interval
        ):
            return lambda data: server.readings.extend(
                (measurement, scale, unit, value) for _, value in data
            ), timedelta(seconds=1)

        server.add_handler("on_create_party_registration", lambda registration_info: ("ven", "registration"))
        server.add_handler("on_register_report", on_register_report)
        await server.run()
        return server

    with closing(BackgroundLoop("vtn")) as loop:
        server = loop.run(start())
        server.call = loop.call
        server.settings = {"url": f"https://127.0.0.1:{port}/OpenADR2/Simple/2.0b", "ven_name": "campus"}
        server.trust = {"tls": {"ca_pem": authority.cert_pem.bytes().decode()}}
        yield server
        loop.run(server.stop())


def test_events_come_in_over_openadr_and_telemetry_goes_back(make_twin, vtn):
    twin = make_twin(SITE | {"openadr": vtn.settings | vtn.trust | {"level_limits_kw": [90, 80, 70]}})
    run_cycle(twin)
    start = wall_clock().replace(microsecond=0) + HOUR

    def send(event_id, name, kind, values, measurement=None):
        def add():
            intervals = [
                {"dtstart": start + n * HOUR, "duration": HOUR, "signal_payload": v}
                for n, v in enumerate(values)
            ]
            vtn.add_event(
                "ven",
                name,
                kind,
                intervals,
                lambda ven_id, event_id, opt_type: vtn.answers.update({event_id: opt_type}),
                event_id=event_id,
            )
            vtn.events["ven"][-1].event_signals[0].measurement = measurement

        vtn.call(add)

    with closing(OpenAdrLink(twin)) as link:
        link.tend()
        megawatts = objects.Measurement(
            "powerReal", "RealPower", "W", scale="M", power_attributes=objects.PowerAttributes()
        )
        send("price", "ELECTRICITY_PRICE", "price", [0.4, 0.9])
        send("limit", "LOAD_DISPATCH", "setpoint", [0.06], megawatts)
        send("level", "SIMPLE", "level", [0, 2])
        send("odd", "CHARGE_STATE", "setpoint", [1])
        eventually(lambda: len(vtn.answers) == 4)
        assert vtn.answers == {"price": "optIn", "limit": "optIn", "level": "optIn", "odd": "optOut"}
        found = {
            e.id: [(s.kind, (s.start - start) / HOUR, s.value) for s in e.signals]
            for e in standing_events(twin)
        }
        assert found == {
            "price": [("price_per_kwh", 0, 0.4), ("price_per_kwh", 1, 0.9)],
            "limit": [("import_limit_kw", 0, pytest.approx(60))],
            "level": [("import_limit_kw", 1, 80)],
        }
        assert any("CHARGE_STATE" in alarm.message for alarm in list_alarms(twin, only_open=False))
        vtn.call(lambda: vtn.cancel_event("ven", "price"))
        eventually(lambda: len(standing_events(twin)) == 2)
        assert eventually(lambda: vtn.readings)[0] == ("RealPower", "k", "W", pytest.approx(100))


def test_a_server_that_is_not_trusted_is_not_followed(make_twin, vtn):
    with (
        closing(OpenAdrLink(make_twin(SITE | {"openadr": vtn.settings}))) as link,
        pytest.raises(JobError, match="not trusted"),
    ):
        link.tend()
