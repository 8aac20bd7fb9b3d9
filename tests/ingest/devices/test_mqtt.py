"""MQTT against Mosquitto on loopback."""

import getpass
import json
import os
import random
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress

import pytest
import trustme
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from gridtwin.ingest.devices.device import DeviceError
from gridtwin.schemas.time import HOUR, MINUTE

from ...service.plant.campus import eventually
from .driving import NOW, babbler, driven, free_port
from .web_servers import allow, pin_of

approx = pytest.approx
AUTHORITY = trustme.CA()
CERTIFICATE = AUTHORITY.issue_cert("127.0.0.1")


class Mosquitto:
    """A broker with an open port, and a TLS port that wants a password."""

    def __init__(self, folder):
        self.program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        if not self.program:
            pytest.skip("needs Mosquitto")
        self.folder, self.port, self.tls_port = folder, free_port(), free_port()
        self.url, self.tls_url = f"mqtt://127.0.0.1:{self.port}", f"mqtts://127.0.0.1:{self.tls_port}"
        CERTIFICATE.private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
        (folder / "conf").write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
            f"listener {self.tls_port} 127.0.0.1\npassword_file {folder}/passwords\n"
            f"certfile {folder}/server.pem\nkeyfile {folder}/server.pem\n"
        )

    @contextmanager
    def running(self, password="hunter2"):
        """Gives a client that stands for the device."""
        (self.folder / "passwords").unlink(missing_ok=True)
        subprocess.run(
            ["mosquitto_passwd", "-b", "-c", self.folder / "passwords", "twin", password],
            check=True,
            capture_output=True,
        )
        process = subprocess.Popen([self.program, "-c", self.folder / "conf"], stderr=subprocess.DEVNULL)
        client = Client(CallbackAPIVersion.VERSION2)
        try:
            eventually(self._listens)
            client.connect("127.0.0.1", self.port)
            client.loop_start()
            yield client
        finally:
            client.disconnect()
            client.loop_stop()
            process.kill()
            process.wait()

    def _listens(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.tls_port)):
            return True


@pytest.fixture
def broker(tmp_path):
    return Mosquitto(tmp_path)


def send(client, topic, message, retain=False):
    client.publish(
        topic, message if isinstance(message, str | bytes) else json.dumps(message), 1, retain
    ).wait_for_publish()


def until(device, series, value):
    def arrived():
        device.poll()
        live = device.poller.latest().get(series)
        return live and live.value == value

    eventually(arrived)


POWER = {"element": "hall", "topic": "hall", "path": "ENERGY.Power[1]", "unit": "W"}
BREAKER = {"element": "hall", "quantity": "closed", "topic": "breaker"}


def source(url, *points, **fields):
    return {"kind": "mqtt", "url": url, "points": list(points)} | fields


def watts(value):
    return {"ENERGY": {"Power": [0, value]}}


def test_every_message_counts_and_a_retained_measurement_does_not(broker):
    with broker.running() as client, driven(source(broker.url, POWER, BREAKER)) as device:
        send(client, "hall", watts(99_000), retain=True)
        send(client, "breaker", "ON", retain=True)
        device.clock.advance(MINUTE / 2)
        until(device, "hall.closed", 1)
        assert "nothing has come" in device.status.problems["hall.power_kw"]
        for message in (watts(1000), {"other": 1}, watts("2000"), watts(6000)):
            send(client, "hall", message)
        until(device, "hall.power_kw", 6)
        device.clock.advance(MINUTE)
        assert device.rows() == {"hall.power_kw": {NOW: 3}, "hall.closed": {NOW: 1}}
        device.clock.advance(HOUR)
        assert device.poll() == {"hall.closed": 1}
        assert "no message for 300 s" in device.status.problems["hall.power_kw"]


def test_bad_messages_are_named_and_a_message_keeps_its_own_time(broker):
    with broker.running() as client, driven(source(broker.url, POWER | {"time_path": "t"})) as device:
        device.poll()
        for message, cause in [
            (b"\xff\xfe\x00{", "not JSON"),
            (watts("n/a"), "no number"),
            (watts(1) | {"t": "2027-01-01T00:00Z"}, "in the future"),
        ]:
            send(client, "hall", message)
            eventually(
                lambda cause=cause: device.poll() == {} and cause in device.status.problems["hall.power_kw"]
            )
        send(client, "hall", watts(5000) | {"t": (NOW - 2 * MINUTE).timestamp() * 1000})
        until(device, "hall.power_kw", 5)
        assert device.poller.latest()["hall.power_kw"].age(device.clock()) >= 2 * MINUTE
        assert device.rows() == {"hall.power_kw": {NOW - 2 * MINUTE: 5}}


def test_a_restart_with_a_changed_password(broker, monkeypatch):
    secured = source(
        broker.tls_url,
        BREAKER,
        login={"user": "twin", "secret": "broker"},
        tls={"pin_sha256": pin_of(CERTIFICATE)},
    )
    allow(monkeypatch, "broker", "hunter2", broker.tls_url)
    with driven(secured) as device:
        with broker.running() as client:
            send(client, "breaker", "closed", retain=True)
            until(device, "hall.closed", 1)
        eventually(lambda: device.poll() == {} and device.status.state == "down")
        with broker.running("another") as client:
            send(client, "breaker", "open", retain=True)
            assert device.poll() == {}
            assert "refused the login" in device.status.error
            allow(monkeypatch, "broker", "another", broker.tls_url)
            until(device, "hall.closed", 0)


@pytest.mark.parametrize(
    ("tls", "cause"),
    [
        ({}, "is not trusted"),
        ({"pin_sha256": "0" * 64}, "not the pinned one"),
        ({"ca_pem": AUTHORITY.cert_pem.bytes().decode()}, "refused the login"),
    ],
    ids=["no trust", "wrong pin", "own authority"],
)
def test_the_certificate_is_checked(broker, tls, cause):
    with broker.running(), driven(source(broker.tls_url, POWER, tls=tls)) as device:
        device.poll()
        assert cause in device.status.error


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts"])
@pytest.mark.parametrize("answer", [None, random.Random(1).randbytes(300)], ids=["silence", "noise"])
def test_silence_and_garbage(scheme, answer):
    with (
        babbler(lambda _: answer) as port,
        driven(source(f"{scheme}://127.0.0.1:{port}", POWER, timeout_seconds=0.2)) as device,
    ):
        assert (device.poll(), device.status.state) == ({}, "down")
        assert "nothing has come" not in device.status.error


def test_a_write_needs_the_devices_confirmation(broker):
    control = {
        "element": "bess",
        "topic": "set",
        "value_key": "watts",
        "revert_key": "for",
        "unit": "W",
        "scale": -1,
    }
    control |= {"readback_topic": "state", "readback_path": "target"}
    heard, most = [], 50_000

    def obey(client, _, message):
        heard.append((message.topic, json.loads(message.payload)))
        if message.topic == "set":
            client.publish("state", json.dumps({"target": min(heard[-1][1]["watts"], most)}), retain=True)

    heartbeat = {"topic": "beat", "timeout_seconds": 30}
    with (
        broker.running() as client,
        driven(source(broker.url, controls=[control], heartbeat=heartbeat, timeout_seconds=2)) as device,
    ):
        client.on_message = obey
        client.subscribe([("set", 1), ("beat", 1)])
        send(client, "state", {"target": 80_000}, retain=True)  # An old confirmation proves nothing.
        with pytest.raises(DeviceError, match="reported -50"):
            device.write("bess", "power_kw", -80, MINUTE)
        assert device.write("bess", "power_kw", -20, MINUTE).value == -20
        device.release("bess", "power_kw")
    assert heard[2:] == [("beat", 2), ("set", {"watts": 20_000, "for": 60}), ("set", {"watts": 0, "for": 1})]


def test_probe_lists_topics_and_paths(cli, broker):
    with broker.running() as client:
        send(client, "site/hall", {"ENERGY": {"Power": 12.5}}, retain=True)
        send(client, "elsewhere", "1", retain=True)
        found = cli("probe", f"{broker.url}/site/#", "--seconds", 1, "--json").json
    assert found["points"] == [
        {"name": "site/hall", "value": 12.5, "unit": None, "note": "path ENERGY.Power, retained"}
    ]
