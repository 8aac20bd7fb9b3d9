"""eGauge, oBIX and web services, with their TLS and secrets."""

import logging
import random
from datetime import UTC, datetime, timedelta

import pytest
import trustme

from gridtwin.schemas.errors import InputError
from gridtwin.schemas.time import DAY, HOUR, MINUTE
from gridtwin.schemas.validation import parse_site
from gridtwin.service.plant import SimulatedClock

from .driving import NOW, SITE, babbler, driven, free_port
from .web_servers import EGauge, Niagara, allow, pin_of, web_server

approx = pytest.approx
QUARTER = 15 * MINUTE
GRID = {"element": "hall", "register_name": "Grid"}
VOLTS = {"element": "hall", "quantity": "voltage_v", "register_name": "L1 Voltage"}
OWNER = {"user": "owner", "secret": "meter"}
AUTHORITY = trustme.CA()
CERTIFICATE = AUTHORITY.issue_cert("127.0.0.1")


def egauge(url, **fields):
    return {"kind": "egauge", "url": url, "points": [GRID, VOLTS], "backfill_hours": 0} | fields


def test_egauge_signs_in_again_when_its_token_expires(monkeypatch):
    clock = SimulatedClock(NOW + 7 * MINUTE)
    meter = EGauge(clock, "pa55 wörd")
    with web_server(meter) as server, driven(egauge(server.url, login=OWNER), clock) as device:
        allow(monkeypatch, "meter", "wrong", server.url)
        assert device.poll() == {}
        assert "refused the login: Bad credentials" in device.status.error
        allow(monkeypatch, "meter", "pa55 wörd", server.url)
        assert device.poll() == device.poll() == {"hall.power_kw": 7, "hall.voltage_v": 240}
        meter.tokens.clear()
        assert device.poll()["hall.power_kw"] == 7
    assert meter.logins == 2


def test_egauge_fills_an_outage_from_its_history():
    clock, port = SimulatedClock(NOW), free_port()
    total = GRID | {"quantity": "energy_kwh", "counter": "net"}
    source = egauge(f"http://127.0.0.1:{port}", backfill_hours=20, points=[GRID, VOLTS, total])
    with driven(source, clock) as device:
        with web_server(EGauge(clock), port=port):
            for _ in range(2):  # Twenty hours take two requests.
                device.poll()
        first = device.rows()
        clock.advance(10 * MINUTE)
        device.poll()
        assert "connection was refused" in device.status.error
        with web_server(EGauge(clock), port=port) as server:
            device.poll()
            device.poll()
        second = device.rows()
    assert first["hall.power_kw"] == {NOW - n * MINUTE: approx(-n % 60) for n in range(1, 1201)}
    assert list(first["hall.voltage_v"].values()) == approx([240] * 1200, abs=1e-9)
    energy = first["hall.energy_kwh"]
    assert energy[NOW - HOUR] - energy[NOW - 2 * HOUR] == approx(29.5)
    assert second["hall.power_kw"] == {NOW + n * MINUTE: approx(n) for n in range(10)}
    assert sum(":" in request.query.get("time", [""])[0] for request in server.requests) == 1


def test_egauge_names_a_wrong_register_and_a_wrong_clock():
    source = {"points": [GRID, VOLTS | {"register_name": "L1 voltage"}], "backfill_hours": 1}
    with (
        web_server(EGauge(SimulatedClock(NOW + HOUR))) as server,
        driven(egauge(server.url, **source)) as device,
    ):
        assert list(device.poll()) == ["hall.power_kw"]
        assert 'Did you mean "L1 Voltage"' in device.status.problems["hall.voltage_v"]
        assert "+3600 s off" in device.status.problems["clock"]
        assert device.rows() == {}


def obix(url, **fields):
    login = {"user": "obix", "secret": "station"}
    points = [{"element": "hall", "history": "Campus/Hall$20kW"}]
    return {
        "kind": "obix",
        "url": f"{url}/obix",
        "login": login,
        "points": points,
        "overlap_hours": 6,
    } | fields


def quarter_hours(count, end=NOW):
    return [(end - n * QUARTER + timedelta(milliseconds=23), 1000.0 * n, "") for n in range(1, count + 1)]


def test_obix_pages_through_history_and_then_catches_late_records(monkeypatch):
    records = quarter_hours(1200)
    late = records.pop(7)
    records[2] = (*records[2][:2], 'status="fault"')
    station = Niagara({"Campus/Hall$20kW": ("watt", records)})
    with web_server(station) as server, driven(obix(server.url, backfill_hours=400)) as device:
        allow(monkeypatch, "station", "hunter2", server.url)
        device.poll()
        # A record covers the quarter-hour before its stamp.
        expected = {NOW - (n + 1) * QUARTER: n for n in range(1, 1201) if n not in (3, 8)}
        assert device.rows() == {"hall.power_kw": approx(expected)}
        records.append(late)
        del records[:5]  # The station loses records of its own.
        station.session = "second"  # And our session expires.
        device.clock.advance(QUARTER)
        device.poll()
        assert device.rows() == {"hall.power_kw": {NOW - 9 * QUARTER: 8}}
    assert server.requests[-1].query["start"] == ["2026-06-01T06:00:00.000Z"]


def test_obix_tells_an_empty_history_from_an_unknown_one(monkeypatch):
    hourly = [(NOW - n * HOUR, 68.0, "") for n in range(8)]
    station = Niagara({"Campus/Empty": ("kilowatt", []), "Campus/Air": ("fahrenheit", hourly)})
    points = [
        {"element": "hall", "history": "Campus/Empty"},
        {"element": "bess", "history": "Campus/Nothing"},
        {"quantity": "temperature_c", "history": "Campus/Air"},
    ]
    with web_server(station) as server, driven(obix(server.url, points=points)) as device:
        allow(monkeypatch, "station", "wrong", server.url)
        device.poll()
        assert "refused the login (HTTP 401)" in device.status.error
        allow(monkeypatch, "station", "hunter2", server.url)
        device.poll()
        assert list(device.rows()["site.temperature_c"].values()) == approx([20] * 8)
        assert list(device.status.problems) == ["bess.power_kw", "interval of site.temperature_c"]
        assert "BadUriErr" in device.status.problems["bess.power_kw"]


def test_obix_never_expands_entities():
    document = '<!DOCTYPE obj [<!ENTITY a "aaaa">]><obj><list name="data">&a;</list></obj>'
    with web_server(lambda _: (200, document)) as server, driven(obix(server.url, login=None)) as device:
        device.poll()
        assert "not oBIX" in device.status.error


def feed(url, **fields):
    points = [{"quantity": "price_per_kwh", "path": "data[*].price", "unit": "USD/MWh"}]
    return {"kind": "http", "url": url, "points": points, "time_path": "data[*].from"} | fields


@pytest.mark.parametrize("order", [1, -1])
def test_local_stamps_across_the_repeated_hour(order):
    stamps = ["2026-11-01T00:00", "2026-11-01T01:00", "2026-11-01T01:00", "2026-11-01T02:00"]
    answer = {
        "data": [
            {"from": stamp, "price": price}
            for stamp, price in zip(stamps, ["10", -20, 30, None], strict=True)
        ][::order]
    }
    with (
        web_server(lambda _: (200, answer)) as server,
        driven(feed(server.url), timezone="America/New_York") as device,
    ):
        device.poll()
        start = datetime(2026, 11, 1, 4, tzinfo=UTC)
        assert device.rows() == {
            "site.price_per_kwh": approx({start: 0.01, start + HOUR: -0.02, start + 2 * HOUR: 0.03})
        }


@pytest.mark.parametrize(
    ("answer", "point", "cause"),
    [
        ({"data": [{"from": 1780315200, "cost": 1}]}, {}, "no number at data[*].price"),
        ({"data": [{"from": "noon", "price": 1}]}, {}, '"noon" is not a time'),
        (
            {"data": [{"from": 1780315200, "price": 1}, {"from": 1780315200000, "price": 2}]},
            {},
            "two different values",
        ),
        ({"data": [{"from": 1780315200}], "p": [1, 2]}, {"path": "p"}, "2 values at p, and 1 times"),
        ({"data": [{"from": 1780315200, "price": 1}]}, {"unit": "EUR/MWh"}, "prices are in EUR"),
        ("<html>", {}, "not JSON"),
        ("[" * 100_000, {}, "not JSON"),
    ],
    ids=range(7),
)
def test_a_bad_answer_is_never_misread(answer, point, cause):
    with web_server(lambda _: (200, answer)) as server:
        source = feed(server.url)
        source["points"][0] |= point
        with driven(source) as device:
            device.poll()
            assert (device.status.state, device.rows()) == ("down", {})
            assert cause in device.status.error


def test_csv_and_a_window_in_the_url():
    table = "time;carbon (g/kWh)\n2026-06-01T12:00Z;210,5\n2026-06-01T12:30Z;190,5\n2026-06-01T13:00Z;180,5\n"
    with web_server(lambda _: (200, table)) as server:
        source = {
            "kind": "http",
            "format": "csv",
            "points": [{"quantity": "carbon_kg_per_kwh"}],
            "known_ahead_hours": 24,
        }
        with driven(source | {"url": server.url + "/{start_date}?to={end}"}) as device:
            assert device.poll() == approx({"site.carbon_kg_per_kwh": 0.2105})
            assert device.rows()["site.carbon_kg_per_kwh"][NOW + HOUR] == approx(0.1805)
    assert server.requests[0].path == "/2026-05-31?to=2026-06-02T13:00:00Z"


def test_open_meteo_gives_the_mean_of_each_hour():
    answer = {
        "hourly_units": {
            "temperature_2m": "°C",
            "relative_humidity_2m": "%",
            "wind_speed_10m": "km/h",
            "shortwave_radiation": "W/m²",
        },
        "hourly": {
            "time": [int((NOW + n * HOUR).timestamp()) for n in range(3)],
            "temperature_2m": [10, 12, 16],
            "relative_humidity_2m": [50, 60, None],
            "wind_speed_10m": [36, 36, 72],
            "shortwave_radiation": [500, 600, 700],
        },
    }
    with web_server(lambda _: (200, answer)) as server:
        source = {"kind": "open_meteo", "url": f"{server.url}/v1/forecast"}
        with driven(source, location={"latitude": 52.2, "longitude": -0.1}) as device:
            device.poll()
            rows = device.rows()
    assert rows["site.temperature_c"] == {NOW: 11, NOW + HOUR: 14}
    assert rows["site.humidity_pct"] == {NOW: 55}
    assert rows["site.wind_m_per_s"] == approx({NOW: 10, NOW + HOUR: 15})
    assert rows["site.irradiance_w_per_m2"] == {NOW: 600, NOW + HOUR: 700}
    query = server.requests[0].query
    assert (query["latitude"], query["longitude"], query["forecast_days"]) == (
        ["52.2000"],
        ["-0.1000"],
        ["8"],
    )


@pytest.mark.parametrize("make", [egauge, feed, lambda url, **fields: obix(url, login=None, **fields)])
@pytest.mark.parametrize(
    "answer",
    [None, random.Random(1).randbytes(300), b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}"],
    ids=["silence", "noise", "empty"],
)
def test_silence_and_garbage(make, answer):
    with (
        babbler(lambda _: answer) as port,
        driven(make(f"http://127.0.0.1:{port}", timeout_seconds=0.2)) as device,
    ):
        assert (device.poll(), device.status.state) == ({}, "down")


def test_an_endless_answer_is_cut_off(monkeypatch):
    monkeypatch.setattr("gridtwin.ingest.devices.web.client.MAX_BYTES", 2**20)
    with web_server(lambda _: (200, b" " * 2**21)) as server, driven(feed(server.url)) as device:
        device.poll()
        assert "larger than 1 MiB" in device.status.error


PRESENT = {"points": [{"element": "hall", "path": "kw"}], "time_path": None}


@pytest.mark.parametrize(
    ("tls", "served", "trusted"),
    [
        ({}, CERTIFICATE, False),
        ({"pin_sha256": pin_of(CERTIFICATE).upper()}, CERTIFICATE, True),
        ({"pin_sha256": pin_of(CERTIFICATE)}, AUTHORITY.issue_cert("127.0.0.1"), False),
        ({"ca_pem": AUTHORITY.cert_pem.bytes().decode()}, CERTIFICATE, True),
        ({"ca_pem": AUTHORITY.cert_pem.bytes().decode()}, AUTHORITY.issue_cert("127.0.0.2"), False),
    ],
)
def test_nothing_is_sent_to_an_untrusted_server(tls, served, trusted):
    with (
        web_server(lambda _: (200, {"kw": 3}), served) as server,
        driven(feed(server.url, tls=tls, **PRESENT)) as device,
    ):
        assert device.poll() == ({"hall.power_kw": 3} if trusted else {})
        assert trusted or "is not trusted" in device.status.error
    assert len(server.requests) == trusted


def test_a_secret_goes_only_where_the_environment_allows(monkeypatch, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    (tmp_path / "key").write_text("s3cr3t\n")
    monkeypatch.setenv("GRIDTWIN_SECRET_PRICES_FILE", str(tmp_path / "key"))
    login = {"secret": "prices", "method": "query", "parameter": "apikey"}
    with web_server(lambda _: (200, {"kw": 3})) as other:

        def answer(request):
            return (302, "", {"Location": other.url}) if request.route == "/moved" else (200, {"kw": 3})

        with web_server(answer) as server:
            monkeypatch.setenv(
                "GRIDTWIN_SECRET_PRICES_FOR", f"{server.url}, {other.url.replace('http', 'https')}"
            )
            errors = []
            for url in (f"{server.url}/?zone=1", other.url, f"{server.url}/moved"):
                with driven(feed(url, login=login, **PRESENT)) as device:
                    device.poll()
                    errors.append(device.status.error)
    assert server.requests[0].query == {"zone": ["1"], "apikey": ["s3cr3t"]}
    assert other.requests == []
    assert errors[0] is None
    assert "may not be sent" in errors[1]
    assert "redirects" in errors[2]
    assert "s3cr3t" not in caplog.text + str(errors)


def test_a_name_reaches_no_other_variable(monkeypatch):
    with web_server(lambda _: (200, {"kw": 3})) as server:
        monkeypatch.setenv("PLAIN", "private")
        monkeypatch.setenv("GRIDTWIN_SECRET_PLAIN_FOR", server.url)
        with driven(feed(server.url, login={"secret": "plain", "method": "bearer"}, **PRESENT)) as device:
            device.poll()
            assert "is not set" in device.status.error
    assert server.requests == []


@pytest.mark.parametrize(
    "fields",
    [
        {"url": "http://owner:Hunter2@127.0.0.1/"},
        {"url": "http://127.0.0.1/?api_key=Hunter2"},
        {"url": "ftp://owner:Hunter2@127.0.0.1/"},
        {"login": {"user": "owner", "secret": "Hunter2"}},
        {"login": {"user": "owner", "secret": "../Hunter2"}},
        {"login": {"user": "owner", "secret": "meter_file"}},
        {"login": {"user": "owner", "secret": "meter", "password": "Hunter2"}},
        {"tls": {"ca_pem": "-----BEGIN CERTIFICATE----- -----BEGIN PRIVATE KEY----- Hunter2"}},
    ],
)
def test_a_secret_in_the_site_file_is_refused_and_not_repeated(fields):
    with pytest.raises(InputError) as refusal:
        parse_site(SITE | {"sources": [feed("http://127.0.0.1/") | {"name": "prices"} | fields]})
    assert "Hunter2" not in str(refusal.value)


def test_probe_shows_an_egauge_and_the_fingerprint_to_pin(cli, monkeypatch):
    meter = EGauge(SimulatedClock(NOW), "hunter2")
    with web_server(meter, CERTIFICATE) as server:
        allow(monkeypatch, "meter", "hunter2", server.url)
        url = server.url.replace("https", "egauge")
        refused = cli("probe", url)
        found = cli(
            "probe",
            url,
            "--pin",
            pin_of(CERTIFICATE),
            "--user",
            "owner",
            "--secret",
            "meter",
            "--waveforms",
            "--json",
        )
    assert refused.status == 1
    assert pin_of(CERTIFICATE) in refused.err
    offers = {offer["name"]: offer for offer in found.json["points"]}
    assert (offers["L1 Voltage"]["value"], offers["L1 Voltage"]["unit"]) == (240, "V")
    assert offers["S1"]["value"] == approx(50)
    assert "59.900 Hz, THD 4.0%" in offers["S1"]["note"]


def test_probe_lists_histories_and_json_paths(cli, monkeypatch):
    recent = quarter_hours(4, datetime.now(UTC)) + quarter_hours(1, datetime.now(UTC) - 2 * DAY)
    with web_server(Niagara({"Campus/Hall$20kW": ("watt", recent)})) as server:
        allow(monkeypatch, "station", "hunter2", server.url)
        [offer] = cli("probe", f"obix+{server.url}", "--user", "obix", "--secret", "station", "--json").json[
            "points"
        ]
    assert (offer["name"], offer["value"], offer["unit"]) == ("Campus/Hall$20kW", 1000, "watt")
    with web_server(lambda _: (200, {"data": [{"a.b": 1.5}, {"a.b": 2}]})) as server:
        printed = cli("probe", server.url).out
    assert all(part in printed for part in ("data[*]['a.b']", "1.5", "the first of 2"))
