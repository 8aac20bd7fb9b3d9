"""The forms that only our schema has, against their long-hand equivalents in OpenDSS."""

import numpy as np
import pytest

from gridtwin.model.flow import solve_flow
from gridtwin.model.flow.lines import line_matrices
from gridtwin.model.importers import load_network
from gridtwin.schemas.network import Bus, Line, Regulator, Transformer

from .networks import buses, two_buses
from .opendss_peer import solve_in_opendss, worst_difference_pu
from .test_against_opendss import BASES, CIRCUITS, FEEDER, WIRES

MILE_KM, FOOT_M, INCH_MM = 1.609344, 0.3048, 25.4


def imported(tmp_path, script):
    (tmp_path / "circuit.dss").write_text(script)
    return load_network(tmp_path / "circuit.dss")


def wire(x_ft, height_ft, ohm_per_mile, diameter_in, gmr_ft, **more):
    return {
        "x_m": x_ft * FOOT_M,
        "height_m": height_ft * FOOT_M,
        "r_ohm_per_km": ohm_per_mile / MILE_KM,
        "diameter_mm": diameter_in * INCH_MM,
        "gmr_mm": gmr_ft * 12 * INCH_MM,
        **more,
    }


def per_mile(wires, phases="abc"):
    z, c = line_matrices(
        Line(name="l", from_bus="a", to_bus="b", phases=phases, length_km=1, wires=wires), 60
    )
    return z * MILE_KM, c * MILE_KM


def test_overhead_wires_match_opendss(tmp_path):
    span = "new line.l bus1=hv bus2=end geometry=pole length=1 units=mi"
    script = f"{FEEDER}set earthmodel=carson{WIRES}~ reduce=y\n{span}"
    theirs = line_matrices(imported(tmp_path, script + BASES).lines[1], 60)
    z, c = per_mile(
        [wire(x, 28, 0.306, 0.721, 0.0244) for x in (-4, -1.5, 3)] + [wire(0, 24, 0.592, 0.563, 0.00814)]
    )
    assert z == pytest.approx(theirs.z_ohm_per_km * MILE_KM, rel=1e-4)
    assert c == pytest.approx(theirs.c_nf_per_km * MILE_KM, rel=1e-4)


def test_concentric_neutral_cable_gives_ieee_configuration_606():
    screen = {
        "kind": "concentric_neutral",
        "strands": 13,
        "strand_diameter_mm": 0.0641 * INCH_MM,
        "strand_r_ohm_per_km": 14.8722 / MILE_KM,
        "diameter_mm": 1.29 * INCH_MM,
    }
    z, c = per_mile([wire(x, -4, 0.41, 0.567, 0.0171, screen=screen) for x in (0, 0.5, 1)])
    assert z[0] == pytest.approx([0.7982 + 0.4463j, 0.3192 + 0.0328j, 0.2849 - 0.0143j], abs=5e-4)
    assert z[1, 1] == pytest.approx(0.7891 + 0.4041j, abs=5e-4)
    assert c == pytest.approx(257 * np.eye(3), rel=5e-3)


def test_tape_shielded_cable_gives_ieee_configuration_607():
    screen = {"kind": "tape_shield", "diameter_mm": 0.88 * INCH_MM, "thickness_mm": 0.005 * INCH_MM}
    z, c = per_mile(
        [wire(0, -4, 0.97, 0.368, 0.0111, screen=screen), wire(1 / 12, -4, 0.607, 0.368, 0.01113)], "a"
    )
    assert z[0, 0] == pytest.approx(1.3425 + 0.5124j, abs=3e-3)
    assert c[0, 0] == pytest.approx(236, rel=0.01)


def test_a_center_tapped_winding_is_the_usual_three_winding_model(tmp_path):
    script = FEEDER + CIRCUITS["split phase"] + BASES
    network = imported(tmp_path, script)
    windings = [
        {"bus": "hv", "phases": "c", "kv": 7.2},
        {"bus": "x", "phases": "ab", "kv": 0.24, "connection": "center_tapped"},
    ]
    service = Transformer(
        name="t",
        windings=windings,
        rated_kva=25,
        r_pct=1.2,
        x_pct=1.7,
        magnetizing_pct=0.5,
        no_load_loss_pct=0.2,
    )
    nodes = [bus if bus.kv > 1 else Bus(name=bus.name, kv=0.24, split_phase=True) for bus in network.buses]
    loads = [load for load in network.loads if load.name != "both"]
    flow = solve_flow(network.model_copy(update={"transformers": [service], "buses": nodes, "loads": loads}))
    assert worst_difference_pu(flow, solve_in_opendss(script + "disable load.both")) < 1e-6
    assert flow.v_pu[0, -2:] == pytest.approx(1, abs=0.04)


def test_an_open_delta_regulator_matches_two_transformers(tmp_path):
    script = (
        (FEEDER + CIRCUITS["open-delta regulator"] + BASES)
        .replace("xhl=0.1", "xhl=0.001")
        .replace("=0.01", "=0")
    )
    network = imported(tmp_path, script)
    steps = [transformer.windings[1].tap_changer.step for transformer in network.transformers]
    bank = Regulator(
        name="bank", from_bus="hv", to_bus="end", connection="open_delta", rated_kva=9e4, steps=steps
    )
    flow = solve_flow(
        network.model_copy(update={"transformers": [], "lines": network.lines[:1], "regulators": [bank]})
    )
    assert len(set(steps)) == 2
    assert worst_difference_pu(flow, solve_in_opendss(script)) < 1e-4


def test_a_wye_bank_raises_each_phase_by_its_own_steps():
    bank = {"name": "bank", "from_bus": "a", "to_bus": "b", "rated_kva": 5000, "steps": [10, -8, 0]}
    assert solve_flow(two_buses(lines=[], regulators=[bank])).v_pu[0, 3:] == pytest.approx(
        [1.0625, 0.95, 1], abs=1e-4
    )


@pytest.mark.parametrize("per_phase", [False, True])
@pytest.mark.parametrize(
    ("kinds", "lag", "expected"),
    [
        ("delta wye", None, -30),
        ("wye delta", None, -30),
        ("delta wye", 330, 30),
        ("delta wye", 150, -150),
        ("wye wye", 120, -120),
    ],
)
def test_vector_groups(per_phase, kinds, lag, expected):
    high, low = kinds.split()
    windings = [
        {"bus": "a", "kv": 11, "connection": high},
        {"bus": "b", "kv": 0.4, "connection": low, "lag_deg": lag},
    ]
    network = two_buses(
        buses=buses("a") + buses("b", 0.4),
        lines=[],
        transformers=[{"name": "t", "windings": windings, "rated_kva": 1000}],
        per_phase=per_phase,
    )
    flow = solve_flow(network, 0)
    assert flow.angle_deg[0, flow.node_buses.index("b")] == pytest.approx(expected, abs=1e-5)
