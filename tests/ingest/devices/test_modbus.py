"""Register maps and SunSpec against pymodbus's servers, and our decoding against pysunspec2's."""

import json
import os
import random
import select
import struct
import threading
from contextlib import contextmanager
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from sunspec2.device import Model as TheirModel
from sunspec2.file.client import FileClientDevice
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from gridtwin.ingest.devices.device import DeviceError
from gridtwin.ingest.devices.modbus.models import Block, definition
from gridtwin.ingest.devices.modbus.registers import decode, encode, plan_requests
from gridtwin.schemas.devices import write_targets
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.modbus import Register
from gridtwin.schemas.time import MINUTE
from gridtwin.schemas.validation import parse_site
from gridtwin.service.background_loop import BackgroundLoop
from gridtwin.service.polling.poller import Poller
from gridtwin.service.twin import wall_clock

from .driving import SITE, babbler, driven, free_port

approx = pytest.approx
MODEL_IDS = sorted(
    int(f.name[6:-5])
    for f in files("sunspec2").joinpath("models/json").iterdir()
    if f.name.startswith("model_")
)


def words(data):
    return list(struct.unpack(f">{len(data) // 2}H", data))


class Server:
    """A pymodbus server. `requests` lists the function code, address and count of each."""

    def __init__(self, loop, server, requests, url):
        self._loop, self._server, self.requests, self.url = loop, server, requests, url

    def read(self, address, count=1, code=3):
        return self._loop.run(self._server.async_getValues(1, code, address, count))


@contextmanager
def serving(
    holding, inputs=None, *, port=0, framer=FramerType.SOCKET, serial=None, units=(1,), readonly=False
):
    requests = []

    def trace(sending, pdu):
        if not sending:
            requests.append((pdu.function_code, pdu.address, pdu.count))
        return pdu

    def table(runs):
        return [
            SimData(at, values=run, datatype=DataType.REGISTERS, readonly=readonly)
            for at, run in runs.items()
        ]

    async def start():
        bits = [SimData(0, values=[False, True] * 8, datatype=DataType.BITS)]
        devices = [
            SimDevice(unit, (bits, bits, table(holding), table(inputs or {9999: [0]}))) for unit in units
        ]
        if serial:
            server = ModbusSerialServer(devices, port=serial, trace_pdu=trace, ignore_missing_devices=True)
        else:
            server = ModbusTcpServer(devices, address=("127.0.0.1", port), framer=framer, trace_pdu=trace)
        await server.serve_forever(background=True)
        return server

    loop = BackgroundLoop("server")
    server = loop.run(start())
    try:
        scheme = "modbus" if framer == FramerType.SOCKET else "modbus+rtutcp"
        url = None if serial else f"{scheme}://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}/1"
        yield Server(loop, server, requests, url)
    finally:
        loop.run(server.shutdown())
        loop.close()


@contextmanager
def null_modem():
    """Two serial ports, wired to each other."""
    (first, first_end), (second, second_end) = os.openpty(), os.openpty()
    stop = threading.Event()

    def carry():
        while not stop.is_set():
            for ready in select.select([first, second], [], [], 0.02)[0]:
                os.write(second if ready == first else first, os.read(ready, 512))

    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield os.ttyname(first_end), os.ttyname(second_end)
    finally:
        stop.set()
        thread.join()
        for descriptor in (first, first_end, second, second_end):
            os.close(descriptor)


def named(name, address, **fields):
    return {"name": name, "quantity": "other", "address": address} | fields


def mapped(url, *points, **fields):
    return {"kind": "modbus", "url": url, "points": list(points)} | fields


@pytest.mark.parametrize(
    ("word_order", "byte_order", "wire"),
    [
        ("big", "big", "47F12000"),
        ("little", "big", "200047F1"),
        ("big", "little", "F1470020"),
        ("little", "little", "0020F147"),
    ],
)
def test_the_four_orders_of_a_float(word_order, byte_order, wire):
    register = Register(address=0, type="float32", word_order=word_order, byte_order=byte_order)
    assert decode(register, bytes.fromhex(wire)) == 123456
    assert encode(register, 123456) == bytes.fromhex(wire)


@given(
    st.binary(min_size=8, max_size=8),
    st.sampled_from(["int16", "uint16", "int32", "uint32", "int64", "uint64"]),
    st.sampled_from(["big", "little"]),
)
def test_integers_decode_as_in_pymodbus(data, kind, order):
    register = Register(address=0, type=kind, word_order=order)
    data = data[: 2 * register.size]
    theirs = ModbusTcpClient.convert_from_registers(
        words(data), ModbusTcpClient.DATATYPE[kind.upper()], order
    )
    assert decode(register, data) == theirs
    assert encode(register, theirs) == data


@given(
    st.lists(st.tuples(st.integers(0, 600), st.sampled_from([1, 2, 4]), st.none())),
    st.integers(0, 40),
    st.integers(4, 125),
)
def test_requests_hold_every_value_whole_and_once(items, gap, most):
    requests = plan_requests(items, gap, most)
    assert sorted(item[:2] for request in requests for item in request.items) == sorted(
        item[:2] for item in items
    )
    for request in requests:
        assert request.count <= most
        assert all(
            request.start <= at and at + size <= request.start + request.count
            for at, size, _ in request.items
        )


@pytest.mark.parametrize("framer", [FramerType.SOCKET, FramerType.RTU])
def test_a_register_map(framer):
    holding = {0: [0x2000, 0x47F1, 0xFF38, 680, 0b100, 0xFFFF, 0x7FC0, 0, 7]}
    points = [
        {
            "element": "hall",
            "address": 0,
            "type": "float32",
            "word_order": "little",
            "unit": "W",
            "scale": -1,
        },
        named("signed", 2, type="int16", scale=0.1),
        {"quantity": "temperature_c", "address": 3, "unit": "degF", "scale": 0.1},
        named("bit", 4, bit=2, invert=True),
        named("marked", 5, missing=[65535]),
        named("nan", 6, type="float32"),
        named("impossible", 8, max=5),
        {"element": "hall", "quantity": "energy_kwh", "counter": "monotonic", "unit": "Wh"}
        | {"table": "input", "address": 10, "type": "uint32"},
        named("contact", 3, table="discrete"),
        named("coil", 2, table="coil"),
    ]
    with (
        serving(holding, {10: [1, 0]}, framer=framer) as server,
        driven(mapped(server.url, *points)) as device,
    ):
        assert device.poll() == approx(
            {
                "hall.power_kw": -123.456,
                "signed": -20,
                "site.temperature_c": 20,
                "bit": 0,
                "hall.energy_kwh": 65.536,
                "contact": 1,
                "coil": 0,
            }
        )
        assert (device.status.state, set(device.status.problems)) == (
            "partial",
            {"marked", "nan", "impossible"},
        )
    assert server.requests == [(3, 0, 9), (4, 10, 2), (2, 3, 1), (1, 2, 1)]


def test_a_hole_in_the_map_is_learnt():
    points = [named(str(address), address) for address in (0, 1, 5, 20, 21)]
    with serving({0: [10, 11], 20: [12, 13]}) as server, driven(mapped(server.url, *points)) as device:
        device.poll()
        server.requests.clear()
        assert device.poll() == {"0": 10, "1": 11, "20": 12, "21": 13}
        assert "illegal data address" in device.status.problems["5"]
    assert server.requests == [(3, 0, 2), (3, 5, 1), (3, 20, 2)]


def test_a_restart_is_survived():
    port = free_port()
    with driven(mapped(f"modbus://127.0.0.1:{port}/1", named("x", 0))) as device:
        for value in (1, 2):
            assert (device.poll(), device.status.state) == ({}, "down")
            with serving({0: [value]}, port=port):
                assert device.poll() == {"x": value}


@pytest.mark.parametrize("scheme", ["modbus", "modbus+rtutcp"])
@pytest.mark.parametrize(
    "answer",
    [
        lambda _: None,
        lambda _: random.Random(1).randbytes(40),
        lambda request: request[:4] + b"\0\5\1\3\2\0\7",
        lambda _: b"\1\3\4\0\1\0\2\0\0",
    ],
    ids=["silence", "noise", "too short", "wrong checksum"],
)
def test_silence_and_garbage(scheme, answer):
    with babbler(answer) as port:
        source = mapped(f"{scheme}://127.0.0.1:{port}/1", named("x", 0, type="uint32"), timeout_seconds=0.2)
        with driven(source) as device:
            assert (device.poll(), device.status.state) == ({}, "down")


def test_units_share_a_serial_line_with_a_dead_one():
    with null_modem() as (ours, theirs), serving({0: [42]}, serial=theirs, units=(1, 3)):
        sources = [
            mapped(f"modbus+rtu://{ours}?unit={unit}&baud=19200", named(f"x{unit}", 0), name=f"unit {unit}")
            | {"timeout_seconds": 0.3 if unit == 2 else 20}
            for unit in (1, 2, 3)
        ]
        poller = Poller(parse_site(SITE | {"sources": sources}), wall_clock, speed=0)
        poller.poll_now()
        states, values = [each.state for each in poller.statuses()], poller.latest()
        poller.stop()
    assert states == ["ok", "down", "ok"]
    assert (values["x1"].value, values["x3"].value) == (42, 42)


CONTROL = {"element": "bess", "address": 0, "type": "int32", "unit": "W", "scale": -1}


def test_a_mapped_write_sets_timer_value_and_enable_in_order():
    control = CONTROL | {"revert_timer": {"address": 2}, "enable": {"address": 3, "on": 802, "off": 803}}
    with serving({0: [0] * 4}) as server, driven(mapped(server.url, controls=[control])) as device:
        assert device.write("bess", "power_kw", 70.0004, MINUTE).value == 70
        assert server.read(0, 4) == [*words(struct.pack(">i", -70_000)), 60, 802]
        assert [request for request in server.requests if request[0] == 16] == [
            (16, 2, 1),
            (16, 0, 2),
            (16, 3, 1),
        ]
        device.release("bess", "power_kw")
        assert server.read(3) == [803]


def test_rounding_never_passes_a_limit_and_a_value_must_fit():
    coarse = CONTROL | {"type": "int16", "unit": "kW", "scale": 8}
    narrow = CONTROL | {"quantity": "reactive_kvar", "type": "int16", "unit": "var", "address": 1}
    with (
        serving({0: [0, 0]}) as server,
        driven(mapped(server.url, controls=[coarse | {"max": 95}, narrow])) as device,
    ):
        assert device.write("bess", "power_kw", 500, MINUTE).value == 88
        with pytest.raises(DeviceError, match="does not fit the int16"):
            device.write("bess", "reactive_kvar", 40, MINUTE)
        assert server.read(0, 2) == [11, 0]


def test_the_heartbeat_runs_only_while_a_setpoint_holds():
    source = mapped("", controls=[CONTROL], heartbeat={"address": 2, "timeout_seconds": 30})
    with serving({0: [0] * 3}) as server, driven(source | {"url": server.url}) as device:
        device.poll()
        assert server.read(2) == [0]
        assert device.write("bess", "power_kw", -1, MINUTE).expires
        device.poll()
        assert server.read(0, 3) == [0, 1000, 2]
        device.clock.advance(MINUTE)
        device.poll()
        assert server.read(0, 3) == [0, 0, 2]


def test_no_write_feeds_the_watchdog_while_another_setpoint_cannot_be_released():
    unreachable = {"element": "hall", "quantity": "closed", "address": 50, "release_value": 1}
    source = mapped("", controls=[CONTROL, unreachable], heartbeat={"address": 2, "timeout_seconds": 30})
    with serving({0: [0] * 3}) as server, driven(source | {"url": server.url}) as device:
        with pytest.raises(DeviceError):
            device.write("hall", "closed", 0, MINUTE)
        device.poll()
        with pytest.raises(DeviceError, match="the watchdog must run out"):
            device.write("bess", "power_kw", -1, MINUTE)
        assert server.read(0, 3) == [0, 0, 1]


def test_a_coil_and_a_refusal():
    coil = {"element": "hall", "quantity": "closed", "table": "coil", "address": 4}
    with (
        serving({0: [0, 0]}, readonly=True) as server,
        driven(mapped(server.url, controls=[coil, CONTROL])) as device,
    ):
        assert not device.write("hall", "closed", 1, MINUTE).expires
        assert server.read(4, code=1) == [True]
        with pytest.raises(DeviceError, match="illegal data address"):
            device.write("bess", "power_kw", 1, MINUTE)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"url": "modbus://127.0.0.1/300"}, "unit from 0 to 255"),
        ({"url": "modbus+rtu:///etc/hostname"}, "must name a serial port"),
        ({"url": "modbus+rtu:///dev/serial/by-id/../../null"}, "must name a serial port"),
        ({"url": "modbus+rtu:///dev/ttyUSB0?unit=0"}, "reaches every device"),
        ({"url": "modbus+rtu:///dev/ttyUSB0?parity=X"}, "parity N or E or O"),
        ({"points": [{"element": "hall", "address": 0, "unit": "kWh"}]}, 'set "counter"'),
        ({"points": [named("x", 0, bit=16)]}, "bit 16 is not in a uint16"),
        ({"controls": [CONTROL | {"table": "input"}]}, "cannot be written"),
        ({"controls": [CONTROL, CONTROL]}, "already has a control"),
        ({"controls": [CONTROL | {"element": "roof"}]}, 'Use "output_kw"'),
        ({"controls": [CONTROL | {"element": "bes"}]}, 'Did you mean "bess"'),
        ({"controls": [{"element": "hall", "quantity": "temperature_c", "address": 0}]}, "nothing bounds"),
        ({"store_seconds": 70}, "must divide an hour"),
    ],
)
def test_mistakes_in_the_site_file(fields, cause):
    with pytest.raises(InputError, match=cause):
        parse_site(SITE | {"sources": [mapped("modbus://127.0.0.1/1", named("y", 0), name="meter") | fields]})


def test_a_control_without_timer_or_heartbeat_does_not_expire():
    site = parse_site(
        SITE | {"sources": [mapped("modbus://127.0.0.1/1", name="meter", controls=[CONTROL | {"min": -20}])]}
    )
    target = write_targets(site)["bess", "power_kw"]
    assert (target.limits, target.expires) == ((-20, 100), False)


def flatten(group, prefix=""):
    """pysunspec2's scaled values, under our names."""
    found = {prefix + name: point for name, point in group.points.items() if point.pdef["type"] != "pad"}
    for name, inner in group.groups.items():
        for index, each in enumerate(inner, 1) if isinstance(inner, list) else [(None, inner)]:
            found |= flatten(each, f"{prefix}{name}{f'[{index}]' if index else ''}.")
    return found


def random_model(model_id, chance):
    """Registers with two of each repeating group, valid scale factors, and some points not implemented."""
    top = definition(model_id)
    text = json.dumps(top)

    def registers(group):
        data = b""
        for point in group.get("points", ()):
            size, kind = 2 * point["size"], point["type"]
            if f'"count": "{point["name"]}"' in text or kind == "count":
                data += (2).to_bytes(size)
            elif kind == "sunssf":
                data += struct.pack(">h", chance.randint(-4, 3))
            elif kind == "string":
                data += b"text".ljust(size, b"\0")[:size]
            else:
                marks = [b"\xff" * size, b"\x80".ljust(size, b"\0"), bytes(size)]
                data += chance.choice([*marks, *(chance.randbytes(size) for _ in range(5))])
        for inner in group.get("groups", ()):
            data += b"".join(registers(inner) for _ in range(2 if "count" in inner else 1))
        return data

    body = registers(top)[4:]
    return struct.pack(">HH", model_id, len(body) // 2) + body


@pytest.mark.parametrize("model_id", MODEL_IDS)
def test_every_model_decodes_as_in_pysunspec2(model_id):
    for seed in range(3):
        data = random_model(model_id, random.Random(seed))
        ours, theirs = Block(0, data), flatten(TheirModel(model_id, model_len=len(data) // 2 - 2, data=data))
        assert list(ours.fields) == list(theirs)
        for name, point in theirs.items():
            if point.pdef["type"] not in (
                "ipaddr",
                "ipv6addr",
                "eui48",
            ):  # Addresses are only spelt differently.
                expected = point.cvalue
                assert ours.value(ours.fields[name]) == (
                    approx(expected, rel=1e-9) if isinstance(expected, float) else expected
                ), name


def chain(*models, base=40000):
    """A device's registers, from models given as an id and the values of the points that it implements."""
    data = b"SunS"
    for model_id, values in models:
        block = Block.blank(0, model_id)
        for name, value in values.items():
            block.set(name, value)
        data += block.data
    return {base: words(data + b"\xff\xff\0\0")}


def their_view(server):
    device = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", int(server.url.split(":")[2][:-2]), timeout=20)
    device.scan()
    device.close()
    return device.models


def test_probe_agrees_with_pysunspec2_on_its_own_sample_device(cli):
    sample = FileClientDevice(str(files("sunspec2") / "tests/test_data/device_1547.json"))
    sample.scan()
    with serving(
        {40000: words(b"SunS" + b"".join(m.get_mb() for m in sample.model_list) + b"\xff\xff\0\0")}
    ) as server:
        found, theirs = cli("probe", server.url, "--json").json["models"], their_view(server)
        assert "Model 701, DERMeasureAC" in cli("probe", server.url).out
    assert [model["id"] for model in found] == [model.model_id for model in sample.model_list]
    for model in found:
        points = flatten(theirs[model["id"]][0])
        # Where the scale factor is not implemented, pysunspec2 gives the bare number. We give no value.
        unscaled = {
            name
            for name, point in points.items()
            if point.sf and point.sf in points and points[point.sf].value is None
        }
        assert model["points"] == approx({n: None if n in unscaled else p.cvalue for n, p in points.items()})


def sunspec(url, *points, **fields):
    return {"kind": "sunspec", "url": url, "points": list(points)} | fields


INVERTER = (
    103,
    {
        "W_SF": 1,
        "W": 12_340,
        "VAr_SF": 0,
        "VAr": 500,
        "PF_SF": -1,
        "PF": 98.5,
        "WH_SF": 3,
        "WH": 5e6,
        "Hz": 50,
    },
)
METER = (203, {"W_SF": 2, "W": -80_000, "V_SF": -1, "PhVphB": 231.5, "PhVphBC": 401})
STORAGE = (124, {"ChaState_SF": -2, "ChaState": 62.5})


@pytest.mark.parametrize("base", [40000, 0, 50000])
def test_sunspec_quantities_have_our_units_and_signs(base):
    points = [
        {"element": "roof", "quantity": name}
        for name in ("output_kw", "reactive_kvar", "power_factor", "frequency_hz")
    ]
    points += [
        {"element": "roof", "quantity": "energy_kwh", "counter": "monotonic"},
        {"element": "bess"},
        {"element": "bess", "quantity": "soc"},
        {"name": "typo", "quantity": "other", "point": "ChaStat"},
    ]
    with (
        serving(chain((1, {}), INVERTER, STORAGE, base=base)) as server,
        driven(sunspec(server.url, *points)) as device,
    ):
        assert device.poll() == approx(
            {
                "roof.output_kw": 12.34,
                "roof.reactive_kvar": -0.5,
                "roof.power_factor": 0.985,
                "roof.energy_kwh": 5000,
                "bess.power_kw": -12.34,
                "bess.soc": 0.625,
            }
        )
        assert "not implemented" in device.status.problems["roof.frequency_hz"]  # It has no scale factor.
        assert 'Did you mean "ChaState"' in device.status.problems["typo"]
        server.requests.clear()
        device.poll()
        assert len(server.requests) == 2


def test_an_inverter_with_a_meter_is_never_guessed_between():
    points = [{"element": "hall"}, {"element": "grid", "model": 203}]
    points += [
        {"element": "grid", "model": 203, "quantity": "voltage_v", "phase": phase} for phase in ("b", "bc")
    ]
    with serving(chain(INVERTER, METER)) as server, driven(sunspec(server.url, *points)) as device:
        assert device.poll() == {"grid.power_kw": -80, "grid.voltage_v.b": 231.5, "grid.voltage_v.bc": 401}
        assert "models 103 and 203" in device.status.problems["hall.power_kw"]


def test_models_that_move_in_a_restart_are_found_again():
    port = free_port()
    with driven(sunspec(f"modbus://127.0.0.1:{port}/1", {"element": "grid"})) as device:
        with serving(chain(METER), port=port):
            assert device.poll() == {"grid.power_kw": -80}
        with serving(chain((1, {"Mn": "new firmware"}), METER), port=port):
            assert (device.poll(), device.poll()) == ({}, {"grid.power_kw": -80})


def test_writes_through_models_123_and_124():
    limits = {"WMaxLimPct_SF": -1, "WMaxLimPct": 100, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0}
    limits |= {"VArPct_SF": 0, "VArWMaxPct": 0, "VArPct_Mod": 0, "VArPct_Ena": 0}
    storage = {
        "WChaMax_SF": 1,
        "WChaMax": 80_000,
        "InOutWRte_SF": -2,
        "InWRte": 100,
        "OutWRte": 100,
        "StorCtl_Mod": 0,
        "InOutWRte_RvrtTms": 0,
    }
    registers = chain((121, {"WMax_SF": 0, "WMax": 40_000}), (123, limits), (124, storage))
    controls = [
        {"element": "bess"},
        {"element": "roof", "quantity": "output_kw"},
        {"element": "roof", "quantity": "reactive_kvar"},
    ]
    with serving(registers) as server, driven(sunspec(server.url, controls=controls)) as device:
        assert device.write("bess", "power_kw", 100, MINUTE).value == 80  # The device's own rating is lower.
        assert device.write("bess", "power_kw", -20, 2 * MINUTE).value == -20
        assert device.write("roof", "output_kw", 10, MINUTE).value == 10
        with pytest.raises(DeviceError, match="does not implement the revert timer"):
            device.write("roof", "reactive_kvar", 4, MINUTE)
        [held], [limit] = (their_view(server)[model] for model in (124, 123))
        assert [p.cvalue for p in (held.InWRte, held.OutWRte, held.StorCtl_Mod, held.InOutWRte_RvrtTms)] == [
            -25,
            25,
            3,
            120,
        ]
        assert [
            p.cvalue
            for p in (limit.WMaxLimPct, limit.WMaxLim_Ena, limit.WMaxLimPct_RvrtTms, limit.VArPct_Ena)
        ] == [25, 1, 60, 0]
        assert device.poller.release_all() == []
        assert their_view(server)[124][0].StorCtl_Mod.value == 0
    controls[2]["revert_timer"] = False
    with serving(registers) as server, driven(sunspec(server.url, controls=controls)) as device:
        assert not device.write("roof", "reactive_kvar", 4, MINUTE).expires
        assert their_view(server)[123][0].VArWMaxPct.cvalue == -10


def test_probe_shows_each_plausible_decoding_of_an_unknown_register(cli):
    with serving({0: [1], 100: [0x199A, 0x4366]}) as server:
        [register] = cli("probe", server.url, "--register", 100, "--json").json["registers"]
        first_look, refused = cli("probe", server.url), cli("probe", server.url, "--register", 500)
    found = {(d["type"], d["word_order"], d["byte_order"]): d["value"] for d in register["decodings"]}
    assert found[("float32", "little", "big")] == 230.1
    assert (found[("uint16", "big", "big")], found[("uint32", "big", "big")]) == (0x199A, 0x199A4366)
    assert ("float32", "big", "big") not in found  # 1.6e-23
    assert (first_look.status, "not a SunSpec device" in first_look.err) == (0, True)
    assert (refused.status, "refuses address 500" in refused.err) == (1, True)


def test_probe_exits_1_for_no_device_and_2_for_a_bad_url(cli):
    assert cli("probe", f"modbus://127.0.0.1:{free_port()}/1").status == 1
    for arguments in (
        ["127.0.0.1"],
        ["modbus://127.0.0.1:99999"],
        ["modbus://127.0.0.1/x"],
        ["modbus://127.0.0.1", "--pin", "0" * 64],
    ):
        assert cli("probe", *arguments).status == 2
