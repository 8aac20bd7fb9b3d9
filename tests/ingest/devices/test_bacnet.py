"""BACnet against a bacpypes3 device on loopback. Only ReadRange, which bacpypes3 does not serve, is ours."""

import asyncio
import random
import socket
from contextlib import contextmanager
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from bacpypes3.apdu import ReadRangeACK
from bacpypes3.app import Application
from bacpypes3.basetypes import DateTime, DeviceObjectPropertyReference, LogRecord, LogRecordLogDatum
from bacpypes3.constructeddata import ListOf
from bacpypes3.errors import UnrecognizedService
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.analog import AnalogInputObject, AnalogOutputObject, AnalogValueObject
from bacpypes3.local.binary import BinaryInputObject, BinaryOutputObject
from bacpypes3.local.device import DeviceObject
from bacpypes3.local.networkport import NetworkPortObject
from bacpypes3.object import TrendLogObject
from bacpypes3.pdu import IPv4Address
from bacpypes3.primitivedata import Real
from bacpypes3.vlan import VirtualNetwork

from gridtwin.ingest.devices.device import DeviceError
from gridtwin.ingest.devices.scaling import named_unit
from gridtwin.schemas.time import HOUR, MINUTE
from gridtwin.service.background_loop import BackgroundLoop
from gridtwin.service.plant import SimulatedClock

from .driving import babbler, driven, free_port

approx = pytest.approx
BERLIN = ZoneInfo("Europe/Berlin")
QUARTER = 15 * MINUTE


def objects():
    def make(kind, name, title, value, **properties):
        flags = {"statusFlags": [0, 0, 0, 0], "eventState": "normal", "outOfService": False}
        return kind(objectIdentifier=name, objectName=title, presentValue=value, **flags | properties)

    logged = DeviceObjectPropertyReference(
        objectIdentifier="analog-input,1", propertyIdentifier="present-value"
    )
    return [
        make(AnalogInputObject, "analog-input,1", "Hall power", 1500.0, units="watts"),
        make(AnalogInputObject, "analog-input,2", "Outside air", 68.0, units="degreesFahrenheit"),
        make(AnalogInputObject, "analog-input,3", "Broken", 0.0, units="kilowatts", reliability="openLoop"),
        make(AnalogInputObject, "analog-input,4", "Forced", 9.0, units="kilowatts", outOfService=True),
        make(BinaryInputObject, "binary-input,1", "Breaker open", "active"),
        make(AnalogOutputObject, "analog-output,1", "Battery", 0.0, units="watts", relinquishDefault=0.0),
        make(BinaryOutputObject, "binary-output,1", "Contactor", "active", relinquishDefault="active"),
        make(AnalogValueObject, "analog-value,1", "Watchdog", 0.0, units="noUnits"),
        TrendLogObject(
            objectIdentifier="trend-log,1",
            objectName="Log",
            logInterval=90_000,
            recordCount=7,
            logDeviceObjectProperty=logged,
        ),
    ]


class Controller(NormalApplication):
    """`log` holds a time, a value and status flags for each record."""

    log = ()
    is_simple = False

    async def do_ReadPropertyMultipleRequest(self, apdu):
        if self.is_simple:
            raise UnrecognizedService()
        await super().do_ReadPropertyMultipleRequest(apdu)

    async def do_ReadRangeRequest(self, apdu):
        def clock(time):
            at = time.astimezone(BERLIN)
            return (at.year - 1900, at.month, at.day, at.isoweekday()), (at.hour, at.minute, at.second, 0)

        if wanted := apdu.range.byTime:
            after = (tuple(wanted.referenceTime.date), tuple(wanted.referenceTime.time))
            first = next((n for n, record in enumerate(self.log) if clock(record[0]) > after), len(self.log))
        else:
            wanted = apdu.range.bySequenceNumber
            first = wanted.referenceSequenceNumber - 1
        records = [
            LogRecord(
                timestamp=DateTime(date=clock(time)[0], time=clock(time)[1]),
                logDatum=LogRecordLogDatum(logStatus=[0, 0, 1])
                if value is None
                else LogRecordLogDatum(realValue=value),
                statusFlags=flags,
            )
            for time, value, flags in self.log[first : first + wanted.count]
        ]
        flags = [first == 0, first + len(records) == len(self.log), 0]
        answer = ReadRangeACK(
            objectIdentifier=apdu.objectIdentifier,
            propertyIdentifier=apdu.propertyIdentifier,
            resultFlags=flags,
            itemCount=len(records),
            itemData=ListOf(LogRecord)(records),
            firstSequenceNumber=first + 1,
            context=apdu,
        )
        await self.response(answer)


@contextmanager
def running(make):
    async def start():
        app = make()
        await asyncio.sleep(0.01)
        return app

    async def stop():
        app.close()
        await asyncio.sleep(0.01)

    loop = BackgroundLoop("bacnet")
    app = loop.run(start())
    app.loop = loop
    try:
        yield app
    finally:
        loop.run(stop())
        loop.close()


def controller(port):
    def make():
        app = Controller(
            DeviceObject(objectIdentifier="device,7", objectName="Plant room"),
            IPv4Address(f"127.0.0.1/32:{port}"),
        )
        for each in objects():
            app.add_object(each)
        return app

    return running(make)


@pytest.fixture
def port():
    return free_port(socket.SOCK_DGRAM)


def source(port, *points, **fields):
    return {"kind": "bacnet", "url": f"bacnet://127.0.0.1:{port}", "points": list(points)} | fields


POWER = {"element": "hall", "object": "analog-input:1"}


@pytest.mark.parametrize("is_simple", [False, True])
def test_present_values_with_units_and_flags(port, is_simple):
    points = [
        POWER,
        {"quantity": "temperature_c", "object": "analog-input:2"},
        {"element": "hall", "quantity": "closed", "object": "binary-input:1", "invert": True},
        *({"name": f"input {n}", "element": "bess", "object": f"analog-input:{n}"} for n in (2, 3, 4, 5)),
    ]
    with controller(port) as app, driven(source(port, *points)) as device:
        app.is_simple = is_simple
        assert device.poll() == approx({"hall.power_kw": 1.5, "site.temperature_c": 20, "hall.closed": 0})
        problems = device.status.problems
    for number, cause in [
        (2, "cannot be converted"),
        (3, "in fault"),
        (4, "out of service"),
        (5, "unknown-object"),
    ]:
        assert cause in problems[f"input {number}"]


@pytest.mark.parametrize(
    ("name", "symbol"),
    [
        ("kilowatt-hours", "kWh"),
        ("megawatts", "MW"),
        ("milliwatts", "mW"),
        ("kilovolt-amperes-reactive", "kvar"),
        ("kilovolts", "kV"),
        ("amperes", "A"),
        ("us-gallons-per-minute", "gal/min"),
        ("watts-per-square-meter", "W/m2"),
        ("tons-refrigeration", "TR"),
        ("degrees-celsius", "degC"),
        ("percent-relative-humidity", "%"),
        ("liters_per_second", "L/s"),
        ("kilowatt_hour", "kWh"),
        ("no-units", None),
    ],
)
def test_unit_names(name, symbol):
    assert named_unit(name) == symbol


def test_silence_and_a_restart(port):
    with driven(source(port, POWER, timeout_seconds=1)) as device:
        with controller(port):
            assert device.poll() == {"hall.power_kw": 1.5}
        assert device.poll() == {}
        assert "no valid answer" in device.status.error
        with controller(port) as app:
            app.get_object_name("Hall power").units = "kilowatts"
            assert device.poll() == {"hall.power_kw": 1500}


@pytest.mark.parametrize(
    "answer", [random.Random(1).randbytes(40), b"\x81\x0a\x00\x0b\x01\x00\x30\x00\x0e\xff\xff"]
)
def test_garbage(answer, caplog):
    with (
        babbler(lambda _: answer, udp=True) as port,
        driven(source(port, POWER, timeout_seconds=0.2)) as device,
    ):
        assert (device.poll(), device.status.state) == ({}, "down")


def test_a_trend_log_across_the_repeated_hour(port):
    change = datetime(2026, 10, 25, 1, tzinfo=UTC)
    log = [(change + (n - 40) * QUARTER, 1000.0 * n, [0, 0, 0, 0]) for n in range(48)]
    log[3] = (log[3][0], None, [0, 0, 0, 0])
    log[4] = (log[4][0], 5.0, [0, 1, 0, 0])
    clock, rows = SimulatedClock(change - 10 * MINUTE), {}
    trend = source(port, POWER | {"object": "trend-log:1"}, timezone="Europe/Berlin")
    with controller(port) as app, driven(trend, clock) as device:
        for _ in range(5):
            app.log = [record for record in log if record[0] <= clock()]
            device.poll()
            assert device.status.state == "ok", device.status
            rows |= device.rows()["hall.power_kw"]
            clock.advance(HOUR / 2)
    assert rows == {log[n][0]: approx(n) for n in range(48) if n not in (3, 4)}


def test_a_command_at_a_priority_and_its_relinquish(port):
    controls = [
        {"element": "bess", "object": "analog-output:1", "priority": 10},
        {"element": "hall", "quantity": "closed", "object": "binary-output:1"},
        {"element": "roof", "quantity": "output_kw", "object": "analog-value:1"},
    ]
    heartbeat = {"object": "analog-value:1", "timeout_seconds": 60}
    with controller(port) as app, driven(source(port, controls=controls, heartbeat=heartbeat)) as device:
        battery, contactor, watchdog = map(app.get_object_name, ("Battery", "Contactor", "Watchdog"))
        assert device.write("bess", "power_kw", -250, MINUTE).value == -100
        assert (battery.presentValue, battery.priorityArray[9].real, watchdog.presentValue) == (
            -100_000,
            -100_000,
            1,
        )
        device.write("hall", "closed", 0, HOUR)
        assert str(contactor.presentValue) == "inactive"
        device.clock.advance(MINUTE)
        device.poll()
        assert (battery.presentValue, battery.priorityArray[9].real) == (0, None)
        device.release("hall", "closed")
        assert str(contactor.presentValue) == "active"

        app.loop.run(battery.write_property("presentValue", Real(5.0), priority=8))
        with pytest.raises(DeviceError, match="a higher priority commands it"):
            device.write("bess", "power_kw", 1, MINUTE)
        with pytest.raises(DeviceError, match="no priority array"):
            device.write("roof", "output_kw", 1, MINUTE)
        device.poll()
        assert (battery.priorityArray[9].real, device.status.state) == (None, "ok")


def test_a_device_behind_a_router(port):
    def network_port(instance, mac, **properties):
        return NetworkPortObject(
            objectIdentifier=("network-port", instance),
            objectName=f"port {instance}",
            networkType="virtual",
            networkInterfaceName=f"trunk {port}",
            macAddress=bytes([mac]),
            protocolLevel="bacnet-application",
            **properties,
        )

    def make():
        VirtualNetwork(f"trunk {port}")
        Application.from_object_list(
            [DeviceObject(objectIdentifier="device,8", objectName="Far"), network_port(1, 12), objects()[0]]
        )
        known = {"networkNumberQuality": "configured"}
        outside = NetworkPortObject(
            f"127.0.0.1/32:{port}",
            objectIdentifier=("network-port", 1),
            objectName="ip",
            networkNumber=1,
            **known,
        )
        router = DeviceObject(objectIdentifier="device,9", objectName="Router")
        return Application.from_object_list([router, outside, network_port(2, 1, networkNumber=5, **known)])

    with (
        running(make),
        driven(source(port, POWER, url=f"bacnet://127.0.0.1:{port}?network=5&mac=12")) as device,
    ):
        assert device.poll() == {"hall.power_kw": 1.5}, device.status


def test_probe_discovers_the_objects(cli, port):
    with controller(port):
        offers = {
            offer.pop("name"): offer
            for offer in cli("probe", f"bacnet://127.0.0.1:{port}", "--json").json["points"]
        }
    assert offers["device:7"]["value"] == "Plant room"
    assert offers["analog-input:2"] == {"value": 68, "unit": "degrees-fahrenheit", "note": "Outside air"}
    assert offers["analog-input:4"]["note"] == "Forced, out of service"
    assert (offers["binary-input:1"]["value"], offers["trend-log:1"]["note"]) == (1, "Log, 7 records")
