import json
import math
from contextlib import contextmanager
from datetime import timedelta

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from gridtwin.ingest.devices.device import DeviceError
from gridtwin.schemas.devices import write_targets
from gridtwin.schemas.errors import InputError, JobError
from gridtwin.schemas.time import HOUR, MINUTE
from gridtwin.schemas.validation import load_site, parse_site
from gridtwin.service.plant import Plant
from gridtwin.service.plant.faults import parse_fault
from gridtwin.service.plant.rehearsal import FaultSchedule
from gridtwin.service.polling.poller import Poller

from .campus import CAMPUS, rehearsal, steady

approx = pytest.approx


@contextmanager
def polled(**options):
    with rehearsal(**options) as (plant, document, clock):
        poller = Poller(parse_site(document), clock, speed=0)
        try:
            yield plant, poller, clock
        finally:
            poller.stop()


def values(poller):
    poller.poll_now()
    return {name: live.value for name, live in poller.latest().items()}


def status(poller, name):
    poller.poll_now()
    return next(each for each in poller.statuses() if each.source == name)


def test_meters_show_the_power_flow():
    with polled() as (_, poller, _):
        read = values(poller)
        assert {each.state for each in poller.statuses()} == {"ok"}
    assert read["hall.power_kw"] == approx(120)
    assert read["hall.reactive_kvar"] == approx(120 * math.tan(math.acos(0.95)))
    assert read["roof.output_kw"] == approx(40)
    assert read["bess.soc"] == approx(0.5)
    assert read["main.closed"] == 1
    # By hand: the cable's 0.02 ohm carries 91 kW and 39.4 kvar at the far end's voltage.
    amps = math.hypot(91, 39.44) * 1000 / 3 / read["hall.voltage_v.a"]
    assert read["grid.power_kw"] == approx(91 + 3 * 0.02 * amps**2 / 1000, abs=0.005)
    assert read["hall.voltage_v.a"] == approx(230.94 - (0.02 * 91e3 + 0.016 * 39.44e3) / 3 / 227.4, abs=0.2)


def test_pysunspec2_reads_and_commands_the_plant():
    with rehearsal() as (plant, document, _):
        unit = int(next(s["url"] for s in document["sources"] if s["name"] == "bess").rpartition("/")[2])
        device = SunSpecModbusClientDeviceTCP(unit, "127.0.0.1", plant.ports[0], timeout=20)
        device.scan()
        control = device.models[704][0]
        control.WSet.cvalue, control.WSetEna.value = 25_000, 1
        control.write()
        device.models[701][0].read()
        device.close()
        assert plant.measure("bess").power_kw == approx(-25)
    assert device.models[701][0].W.cvalue == approx(25_000)
    assert device.models[713][0].SoC.cvalue == approx(50)
    assert device.models[702][0].WMaxRtg.cvalue == 100_000


def test_a_battery_charges_until_its_timer_runs_out():
    with polled() as (plant, poller, clock):
        assert poller.write("bess", "power_kw", 60, 30 * MINUTE).value == 60
        assert values(poller)["bess.power_kw"] == approx(60)
        plant.cut_link()
        clock.advance(HOUR)
        assert plant.commands() == {}
        assert plant.soc("bess") == approx((100 + 0.95 * 30) / 200)
        plant.restore_link()
        assert values(poller)["bess.power_kw"] == 0


def test_a_full_battery_stops_charging():
    with polled() as (plant, poller, clock):
        poller.write("bess", "power_kw", 100, 3 * HOUR)
        clock.advance(2 * HOUR)
        assert (plant.soc("bess"), plant.measure("bess").power_kw) == (approx(1), 0)


@pytest.mark.parametrize(
    ("element", "quantity", "value", "series", "during", "after"),
    [
        ("roof", "output_kw", 15, "roof.output_kw", 15, 40),
        ("roof", "reactive_kvar", 12, "roof.reactive_kvar", 12, 0),
        ("bess", "reactive_kvar", -30, "bess.reactive_kvar", -30, 0),
        ("diesel", "output_kw", 50, "diesel.output_kw", 50, 0),
        ("cars", "power_kw", 4, "cars.power_kw", 4, 11),
        ("hall", "closed", 0, "hall.power_kw", 0, 120),
    ],
)
def test_each_control_acts_and_reverts(element, quantity, value, series, during, after):
    with polled() as (plant, poller, clock):
        assert poller.write(element, quantity, value, MINUTE).expires
        assert values(poller)[series] == approx(during, abs=0.01)
        clock.advance(MINUTE)
        assert plant.commands() == {}  # by the device's own timer: the poller has not run yet
        assert values(poller)[series] == approx(after, abs=0.01)


def test_an_island_runs_on_its_battery_until_that_is_empty():
    with polled() as (plant, poller, clock):
        plant.set_switch("main", False)
        read = values(poller)
        assert (read["main.closed"], read["grid.power_kw"]) == (0, 0)
        assert read["bess.power_kw"] == approx(-92.27, abs=0.05)
        clock.advance(HOUR)
        read = values(poller)
        assert (read["bess.soc"], read["hall.power_kw"], read["hall.voltage_v.a"]) == (approx(0.1), 0, 0)
        poller.write("main", "closed", 1, MINUTE)
        assert values(poller)["hall.power_kw"] == approx(120)


@pytest.mark.parametrize("fault", ["offline", "garbage", "slow", "missing"])
def test_a_device_with_a_fault_is_down_until_it_is_mended(fault):
    with polled() as (plant, poller, _), polled_quickly(plant) as quick:
        plant.inject("hall", fault)
        assert status(quick, "hall").state == "down"
        plant.inject("hall", None)
        assert status(poller, "hall").state == "ok"


@contextmanager
def polled_quickly(plant):
    hall = next(source for source in plant.sources() if source["name"] == "hall") | {"timeout_seconds": 0.3}
    poller = Poller(parse_site(CAMPUS | {"sources": [hall]}), plant._clock, speed=0)
    try:
        yield poller
    finally:
        poller.stop()


@pytest.mark.parametrize(("fault", "reads"), [("reversed", -120), ("lying", 60)])
def test_a_meter_can_lie(fault, reads):
    with polled() as (plant, poller, _):
        plant.inject("hall", fault)
        assert (values(poller)["hall.power_kw"], plant.measure("hall").power_kw) == (
            approx(reads),
            approx(120),
        )


def test_a_frozen_meter_ages_and_a_steady_one_does_not():
    with polled() as (plant, poller, clock):
        poller.poll_now()
        plant.inject("hall", "frozen")
        for _ in range(6):
            clock.advance(MINUTE)
            poller.poll_now()
        latest = poller.latest()
        assert latest["hall.power_kw"].read_at == clock()
        assert latest["hall.power_kw"].age(clock()) == 6 * MINUTE
        assert latest["cars.power_kw"].age(clock()) == timedelta(0)
        assert (status(poller, "hall").state, status(poller, "cars").state) == ("frozen", "ok")


@pytest.mark.parametrize(("fault", "cause"), [("refusing", "device failure"), ("deaf", "reads 0 after 60")])
def test_a_write_that_does_not_take_is_an_error(fault, cause):
    with polled() as (plant, poller, _):
        plant.inject("bess", fault)
        with pytest.raises(DeviceError, match=cause):
            poller.write("bess", "power_kw", 10, MINUTE)
        assert (plant.commands(), poller.setpoints()) == ({}, [])


def test_a_site_without_buses():
    document = {key: CAMPUS[key] for key in ("format_version", "name", "timezone")} | {
        "loads": [{"name": "hall"}],
        "batteries": [{"name": "bess", "rated_kw": 5, "capacity_kwh": 10}],
    }
    with polled(document=document) as (_, poller, _):
        poller.write("bess", "power_kw", -3.3, MINUTE)
        read = values(poller)
    assert read["grid.power_kw"] == approx(116.7)
    assert read["hall.frequency_hz"] == approx(50, abs=0.05)


def test_a_single_phase_load_sags_its_own_phase():
    document = CAMPUS | {"loads": [{"name": "hall", "bus": "far", "phases": "b"}]}
    with polled(document=document) as (_, poller, _):
        read = values(poller)
    assert read["hall.voltage_v.b"] == approx(read["roof.voltage_v.b"], abs=0.3)
    assert read["hall.voltage_v.b"] < read["roof.voltage_v.a"] - 5


def test_more_devices_than_one_port_holds():
    loads = [{"name": f"load {number}", "power_kw": number} for number in range(250)]
    document = {"format_version": 1, "name": "big", "timezone": "UTC", "loads": loads}
    with rehearsal(lambda _: {}, document=document) as (plant, document, clock):
        assert len(plant.ports) == 2
        poller = Poller(parse_site(document | {"sources": document["sources"][-3:]}), clock, speed=0)
        assert values(poller)["load 249.power_kw"] == approx(249)
        poller.stop()


def test_a_port_in_use_is_named():
    with rehearsal() as (plant, _, _), pytest.raises(JobError, match=f"port {plant.ports[0]}"):
        Plant(plant.site, steady, port=plant.ports[0]).__enter__()


def test_faults_follow_their_schedule():
    with polled() as (plant, poller, _):
        schedule = FaultSchedule(plant.site, [parse_fault("hall=lying@10+5"), parse_fault("main=open@20")])
        seen = []
        for elapsed in (0, 10, 15, 20):
            list(schedule.apply(plant, elapsed))
            read = values(poller)
            seen.append((round(read["hall.power_kw"]), read["main.closed"]))
    assert seen == [(120, 1), (60, 1), (120, 1), (120, 0)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hall", "must be like"),
        ("hall=frozn", 'mean "frozen"'),
        ("hal=slow", 'mean "hall"'),
        ("hall=open", "no switch"),
    ],
)
def test_a_bad_fault_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        FaultSchedule(parse_site(CAMPUS), [parse_fault(text)])


def test_the_command_writes_a_site_with_no_real_device_in_it(cli, tmp_path):
    real = {
        "kind": "sunspec",
        "name": "bess",
        "url": "modbus://127.0.0.2/1",
        "points": [{"element": "bess"}, {"quantity": "temperature_c"}],
        "controls": [{"element": "bess"}],
    }
    prices = {"kind": "push", "name": "prices", "points": [{"quantity": "price_per_kwh"}]}
    path, out = tmp_path / "site.json", tmp_path / "rehearsal.json"
    path.write_text(json.dumps(CAMPUS | {"sources": [real, prices]}))
    port = cli("plant", path, "--port", 0, "--out", out, "--seconds", 0, "--json").json["ports"][0]
    site = load_site(out)
    assert site.name == "campus (rehearsal)"
    assert {target.source.address.port for target in write_targets(site).values()} == {port}
    assert "127.0.0.2" not in out.read_text()
    assert {"site.price_per_kwh", "site.temperature_c", "bess.soc"} <= site.series().keys()
    assert cli("plant", path, "--out", path).status == 2
