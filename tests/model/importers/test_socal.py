"""The dataset may not be redistributed, so this is a small network of our own in its format."""

import json
import math

import pytest

from gridtwin.model.flow import solve_flow
from gridtwin.model.importers.socal import read_socal
from gridtwin.schemas.errors import InputError


def branch(name, start, *ends, **fields):
    tbus = [{"name": end} if isinstance(end, str) else end for end in ends]
    return {"name": name, "phases": "abc", "fbus": start, "tbus": tbus, **fields}


def end(name, status, nominal=None):
    return {"name": name, "status": status, "nominal_status": nominal or status}


CABLE = {"size": "500 MCM", "material": "Cu", "cables": 2, "o.d.": 1.1, "I_rating": 400}
DOCUMENT = {
    "Bus": [
        {"name": name, "phases": "abcn", "nominal_voltage": volts}
        for name, volts in {"in": 1386, "a": 1386, "b": None, "spare": 1386, "lv": 277, "panel": 277}.items()
    ],
    "GridPower": [{"name": "gp", "phases": "abc", "bus": "in"}],
    "SwitchMultiPosition": [branch("mp", "in", end("spare", "NO"), end("a", "file:mp-2.csv", "NO"))],
    "Line": [
        branch("cable", "a", "b", length=1000, line_rating={"phase": CABLE, "ground": {"size": "4/0 AWG"}}),
        branch("stub", "lv", "panel", line_rating=None),
    ],
    "Transformer": [
        branch("tr", "b", "lv", kv=[[2.4, 0.48]], kva=[750, 1000], percent_z=[6.083], conn=["delta", "wyeg"])
        | {"winding_connectivity": [["AB", "NB"], ["BC", "NC"], ["CA", "NA"]]}
    ],
    "Load": [{"name": "hall", "phases": "abc", "bus": "panel", "groups": ["gear", "bldg"]}],
    "Inverter": [
        {"name": name, "phases": "abc", "bus": "panel", "nameplate_capacity": {"value": 250, "unit": "kva"}}
        for name in ("inv_1", "inv_2")
    ],
    "PV": [{"name": "pv", "inverter": "inv_1", "nameplate_capacity": {"value": 0.3, "unit": "MW"}}],
    "FuelCell": [{"name": "fc", "inverter": ["inv_2"]}],
    "Motor": [{"name": "chiller", "phases": "abc", "bus": "panel"}],
    "EgaugeMeter": [
        {
            "name": "egauge_1",
            "registers": [
                {"name": "L1", "element": "lv.bg", "unit": "V", "data_file": "egauge_1-L1"},
                {"name": "CT1", "element": "stub.c", "unit": "A", "data_file": "egauge_1-CT1"},
                {"name": "CT4", "element": "stub.n", "unit": "A", "data_file": "egauge_1-CT4"},
            ],
        }
    ],
    "Building": [{"name": "bldg"}],
    "Switchgear": [{"name": "gear"}],
}


def read(tmp_path, document=DOCUMENT, states="t,str\n2023-01-01T00:00:00,NO\n2024-01-01T00:00:00,NC"):
    path = tmp_path / "network_files/circuit/2023.json"
    path.parent.mkdir(parents=True)
    path.write_text(json.dumps(document))
    if states:
        (tmp_path / "parameter_timeseries").mkdir()
        (tmp_path / "parameter_timeseries/mp-2.csv").write_text(states)
    return read_socal(path)


def test_the_network_solves_with_its_latest_switch_states(tmp_path):
    network = read(tmp_path).network
    assert {switch.name: switch.closed for switch in network.switches} == {
        "mp-1": False,
        "mp-2": True,
        "stub": True,
    }
    assert network.bus("b").kv == pytest.approx(2.4, abs=1e-3)
    flow = solve_flow(network)
    node = flow.nodes.index("panel.1")
    assert (flow.v_pu[0, node], flow.angle_deg[0, node]) == pytest.approx((1, -30), abs=1e-3)


def test_cable_impedance_follows_published_conductor_data(tmp_path):
    """500 kcmil copper has 0.027 ohm per 1000 ft at 75 degC, and a geometric mean radius of 0.026 ft."""
    x_ohm = 0.12134 * math.log(1.1 / 12 / 0.026) / 5.28
    (cable,) = read(tmp_path).network.lines
    one_set = 2 * cable.length_km * complex(cable.r_ohm_per_km, cable.x_ohm_per_km)
    assert (one_set.real, one_set.imag) == (pytest.approx(0.027, rel=0.06), pytest.approx(x_ohm, rel=0.01))
    assert (cable.rated_a, cable.assumed) == (800, True)


def test_equipment_meters_and_groups(tmp_path):
    imported = read(tmp_path)
    network = imported.network
    assert (network.transformers[0].r_pct, network.transformers[0].x_pct) == pytest.approx((1, 6), abs=1e-3)
    assert (network.pv[0].name, network.pv[0].dc_kw, network.generators[0].kind) == (
        "inv_1",
        300,
        "fuel_cell",
    )
    assert network.loads[0].group == "bldg"
    channels = [(point.element, point.quantity, point.phase) for point in network.meters[0].registers]
    assert channels == [("lv", "voltage_v", "b"), ("stub", "current_a", "c")]
    assert [item.name for item in imported.skipped] == ["Motor chiller", "egauge_1 CT4"]


def test_without_its_series_a_switch_is_nominal_and_named(tmp_path):
    imported = read(tmp_path, states=None)
    assert not imported.network.switches[1].closed
    assert imported.skipped[0].name == "mp-2"


def test_a_missing_field_names_its_element(tmp_path):
    with pytest.raises(InputError, match="Transformer tr: 'kv' is missing"):
        read(tmp_path, DOCUMENT | {"Transformer": [branch("tr", "b", "lv")]})
