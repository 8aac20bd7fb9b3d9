"""OpenDSS solves each exported script, and must find our voltages."""

import numpy as np
import opendssdirect
import pytest

from gridtwin.model.exporters.opendss import export_opendss
from gridtwin.model.flow import solve_flow
from gridtwin.model.importers import load_network
from gridtwin.schemas.network import Network


def solved_by_opendss(text):
    dss = opendssdirect.NewContext()
    dss.Text.Commands(text.splitlines())
    assert dss.Solution.Converged()
    volts = np.array(dss.Circuit.AllBusVolts()).view(complex)
    per_unit = np.array(dss.Circuit.AllBusMagPu()) * np.exp(1j * np.angle(volts))
    return dss, dict(zip(dss.Circuit.AllNodeNames(), per_unit, strict=True))


def assert_same_voltages(network, tolerance=2e-5):
    exported = export_opendss(network)
    dss, theirs = solved_by_opendss(exported.text)
    flow = solve_flow(network.model_copy(update={"per_phase": True}))
    ours = flow.v_pu[0] * np.exp(1j * np.radians(flow.angle_deg[0]))
    assert [theirs[node] for node in flow.nodes] == pytest.approx(ours, abs=tolerance)
    assert dss.Circuit.Losses()[0] / 1000 == pytest.approx(flow.losses_kw[0], rel=2e-3)
    assert exported.skipped == []


def circuit(secondary=None, primary=None, low=None, **more):
    """A feeder, a transformer and an unbalanced load; `more` adds or replaces lists."""
    line = {
        "length_km": 2,
        "r_ohm_per_km": 0.3,
        "x_ohm_per_km": 0.35,
        "r0_ohm_per_km": 0.9,
        "c_nf_per_km": 90,
    }
    windings = [{"bus": "mv", "kv": 11} | (primary or {}), {"bus": "lv", "kv": 0.4} | (secondary or {})]
    load = {"bus": "lv", "phases": "ab", "connection": "delta", "power_kw": 90, "reactive_kvar": 30}
    core = {"no_load_loss_pct": 0.2, "magnetizing_pct": 1}
    document = {
        "grid": {"bus": "in", "v_pu": 1.02, "angle_deg": 10, "r_ohm": 0.1, "x_ohm": 0.8, "x0_ohm": 2},
        "buses": [
            {"name": "in", "kv": 11},
            {"name": "mv", "kv": 11},
            {"name": "lv", "kv": 0.4} | (low or {}),
        ],
        "lines": [{"name": "feeder", "from_bus": "in", "to_bus": "mv"} | line],
        "transformers": [{"name": "t", "rated_kva": 400, "windings": windings} | core],
        "loads": [{"name": "hall"} | load],
    }
    return Network.model_validate(document | more)


@pytest.mark.parametrize("path", ["13Bus/IEEE13Nodeckt.dss", "123Bus/IEEE123Master.dss", "cyme-13node"])
def test_real_feeders(shared, path):
    assert_same_voltages(load_network(shared / "data/networks" / path))


@pytest.mark.parametrize(
    ("primary", "secondary"),
    [
        *(({"connection": "delta"}, {"lag_deg": lag}) for lag in (None, 90, 150, 210, 270, 330)),
        *(({}, {"connection": "delta", "lag_deg": lag}) for lag in (None, 150, 330)),
        ({"connection": "delta"}, {"connection": "delta", "lag_deg": 120}),
        ({"tap_pu": 1.025}, {"tap_changer": {"step": 5}}),
        ({"connection": "delta"}, {"neutral_r_ohm": 0.5}),
        ({"neutral": "floating"}, {"connection": "delta"}),
    ],
)
def test_transformer_connections(primary, secondary):
    assert_same_voltages(circuit(secondary, primary), 1e-4)


def test_a_split_phase_service():
    primary, secondary = (
        {"phases": "b", "kv": 6.35},
        {"connection": "center_tapped", "phases": "ab", "kv": 0.24},
    )
    loads = [
        {"name": "lights", "bus": "lv", "phases": "a", "power_kw": 60},
        {"name": "oven", "bus": "lv", "phases": "ab", "connection": "delta", "power_kw": 80},
    ]
    assert_same_voltages(circuit(secondary, primary, {"kv": 0.24, "split_phase": True}, loads=loads))


def test_three_windings():
    windings = [
        {"bus": "in", "kv": 11},
        {"bus": "mv", "kv": 11},
        {"bus": "lv", "kv": 0.4, "connection": "delta"},
    ]
    pairs = {"r13_pct": 1.2, "x13_pct": 7, "r23_pct": 0.9, "x23_pct": 4}
    assert_same_voltages(
        circuit(transformers=[{"name": "t", "rated_kva": 500, "windings": windings} | pairs]), 1e-4
    )


@pytest.mark.parametrize(
    "bank", [{"steps": [4]}, {"steps": [3, -2, 7]}, {"connection": "open_delta", "steps": [5, 2]}]
)
def test_regulators(bank):
    regulator = {
        "name": "r",
        "from_bus": "in",
        "to_bus": "mv",
        "rated_kva": 2000,
        "r_pct": 0.2,
        "x_pct": 0.5,
    } | bank
    assert_same_voltages(circuit(primary={"connection": "delta"}, lines=[], regulators=[regulator]))


def test_every_kind_of_injection_and_shunt():
    at = {"bus": "lv", "reactive_kvar": 8}
    models = [
        {"model": "constant_current", "phases": "c"},
        {"model": "constant_impedance", "connection": "delta"},
        {"model": "exponential", "exponents": [0.8, 2.5], "rated_kv": 0.415},
        {"model": "zip", "zip_p": [0.2, 0.3, 0.5], "zip_q": [0.6, 0, 0.4], "phases": "bc"},
    ]
    network = circuit(
        loads=[{"name": f"load{n}", "power_kw": 50} | at | model for n, model in enumerate(models)],
        pv=[{"name": "roof", "rated_kw": 60, "output_kw": 45} | at],
        batteries=[{"name": "store", "rated_kw": 50, "capacity_kwh": 90, "power_kw": 20} | at],
        generators=[{"name": "engine", "rated_kw": 80, "output_kw": 30, "phases": "a"} | at],
        ev_chargers=[{"name": "car", "rated_kw": 22, "power_kw": 11} | at],
        capacitors=[
            {"name": "on", "bus": "lv", "rated_kvar": 40, "connection": "delta"},
            {"name": "one", "bus": "lv", "rated_kvar": 10, "phases": "b"},
            {"name": "off", "bus": "lv", "rated_kvar": 40, "closed": False},
            {
                "name": "auto",
                "bus": "lv",
                "rated_kvar": 30,
                "closed": False,
                "control": {"on_at": 1.05, "off_at": 1.1},
            },
        ],
        reactors=[{"name": "coil", "bus": "mv", "x_ohm": 2000}],
        switches=[{"name": "tie", "from_bus": "in", "to_bus": "mv", "closed": False}],
    )
    assert_same_voltages(network)


def test_a_tap_control_holds_its_band_in_opendss_too():
    network = circuit(primary={"tap_changer": {"control": {"v_pu": 0.97, "band_pu": 0.01}}})
    _, theirs = solved_by_opendss(export_opendss(network).text)
    assert abs(theirs["lv.1"]) == pytest.approx(0.97, abs=0.005)


def test_names_stay_text():
    names = ["Café (north).1", "HALL", "hall", 'x" kw=999 ! y']
    network = circuit(loads=[{"name": name, "bus": "lv", "power_kw": 10} for name in names])
    text = export_opendss(network).text
    dss, _ = solved_by_opendss(text)
    assert {load.Name(): load.kW() for load in dss.Loads} == dict.fromkeys(
        ["cafe_north_1", "hall", "hall_2", "x_kw_999_y"], 10
    )
    assert '! hall_2 is "hall"' in text


def test_what_opendss_cannot_hold_is_named():
    network = circuit({"lag_deg": 7}, groups=[{"name": "Library"}])
    assert [item.name for item in export_opendss(network).skipped] == ["Library", "t"]


@pytest.mark.parametrize(("power_kw", "soc"), [(20, 1), (-20, 0.2), (-20, 1), (20, 0.2)])
def test_a_battery_that_opendss_idles_is_named(power_kw, soc):
    battery = {"name": "store", "bus": "lv", "rated_kw": 50, "capacity_kwh": 90, "min_soc": 0.2}
    exported = export_opendss(circuit(batteries=[battery | {"power_kw": power_kw, "initial_soc": soc}]))
    dss, _ = solved_by_opendss(exported.text)
    dss.Circuit.SetActiveElement("Storage.store")
    idle = abs(sum(dss.CktElement.Powers()[::2])) < 0.01
    assert ("store" in [item.name for item in exported.skipped]) == idle
