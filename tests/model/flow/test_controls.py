"""Tap changers, regulators and switched capacitors."""

import numpy as np
import pytest

from gridtwin.model.flow import sensitivities, solve_flow
from gridtwin.model.importers import import_network, load_network

from .networks import buses, line, two_buses
from .opendss_peer import assert_agrees, engine, solve_in_opendss
from .test_against_opendss import BASES, CIRCUITS, FEEDER

DAY = np.linspace(0, 1.5, 25)


def regulated(connection="wye", controls=({"v_pu": 1.02, "band_pu": 0.01},), **more):
    bank = {"name": "bank", "from_bus": "m", "to_bus": "r", "rated_kva": 3000, "connection": connection}
    return two_buses(
        buses=buses("amrb"),
        lines=[line("in", "a", "m", 4), line("out", "r", "b", 5)],
        regulators=[bank | {"controls": list(controls)}],
        **more,
    )


@pytest.mark.parametrize("per_phase", [False, True])
@pytest.mark.parametrize("connection", ["wye", "delta"])
def test_a_regulator_keeps_its_band_at_every_step(connection, per_phase):
    network = regulated(connection, per_phase=per_phase)
    flow = solve_flow(network, DAY)
    assert flow.v_pu[:, flow.node_buses.index("r")] == pytest.approx(1.02, abs=0.005)
    assert len(np.unique(flow.taps["bank"])) > 2
    fixed = solve_flow(network, DAY[-1], taps={"bank": flow.taps["bank"][-1]})
    assert flow.branch_kw[-1] == pytest.approx(fixed.branch_kw[0])
    assert sensitivities(flow, -1).marginal_losses == pytest.approx(
        sensitivities(fixed).marginal_losses, abs=1e-7
    )
    assert not solve_flow(network, DAY, controls=False).taps["bank"].any()


@pytest.mark.parametrize("watch", [{"r_ohm": 2, "x_ohm": 1.5}, {"bus": "b"}])
def test_line_drop_compensation_holds_the_far_end(watch):
    flow = solve_flow(regulated(controls=[{"band_pu": 0.01, **watch}]), DAY)
    assert flow.v_pu[:, -1] == pytest.approx(1, abs=0.005)


def test_open_delta_units_hold_their_own_line_voltages():
    flow = solve_flow(
        regulated("open_delta", [{"v_pu": 1.04, "band_pu": 0.01}, {"v_pu": 0.99, "band_pu": 0.01}])
    )
    a, b, c = flow.phasors(np.array([0]))[0, 6:9] / 3**0.5
    assert (abs(a - b), abs(c - b)) == pytest.approx((1.04, 0.99), abs=0.005)


def test_a_primary_tap_regulates_the_secondary_until_it_runs_out():
    changer = {"step_pct": 1.25, "min_step": -3, "max_step": 3, "control": {"band_pu": 0.02}}
    windings = [{"bus": "a", "kv": 33, "tap_changer": changer}, {"bus": "b", "kv": 11}]
    transformer = {"name": "t", "windings": windings, "rated_kva": 1000}
    flow = solve_flow(
        two_buses(buses=buses("a", 33) + buses("b"), lines=[], transformers=[transformer]), [0, 0.8, 2, 99]
    )
    assert flow.taps["t"][:3, 0].tolist() == [0, -2, -3]
    assert flow.converged.tolist() == [True, True, True, False]
    assert flow.notes == []


@pytest.mark.parametrize(
    "control",
    [
        {"on_at": 0.97, "off_at": 1.03},
        {"quantity": "reactive_kvar", "branch": "ab", "on_at": 400, "off_at": -100},
        {"quantity": "current_a", "branch": "ab", "on_at": 45, "off_at": 20},
    ],
)
def test_a_capacitor_closes_under_load(control):
    bank = {"name": "cap", "bus": "b", "rated_kvar": 400, "closed": False, "control": control}
    assert solve_flow(two_buses(capacitors=[bank]), [0.2, 1]).closed["cap"].tolist() == [False, True]


def test_hunting_is_reported():
    flow = solve_flow(regulated(controls=[{"v_pu": 1.003, "band_pu": 0.0001}]), [0])
    assert flow.converged[0]
    assert "still moving" in flow.notes[0]


@pytest.mark.parametrize("multiplier", [0.3, 1.3])
@pytest.mark.parametrize("feeder", ["13Bus/IEEE13Nodeckt.dss", "123Bus/IEEE123Master.dss"])
def test_opendss_leaves_our_taps_alone(shared, feeder, multiplier):
    """Several taps satisfy a band, so the check is that OpenDSS's controls accept the ones we chose."""
    path = shared / "data/networks" / feeder
    network = load_network(path)
    held, flow = solve_flow(network, multiplier), solve_flow(network, multiplier, controls=True)
    assert any((held.taps[name] != steps).any() for name, steps in flow.taps.items())
    taps = {name: 1 + 0.00625 * steps[0, 0] for name, steps in flow.taps.items()}
    edits = "".join(f"edit transformer.{name} wdg=2 tap={tap}\n" for name, tap in taps.items())
    solve_in_opendss(f'redirect "{path}"\n{edits}set loadmult={multiplier}')
    for name, tap in taps.items():
        engine().Transformers.Name(name)
        assert engine().Transformers.Tap() == pytest.approx(tap)


def test_imported_capacitor_controls_act_as_in_opendss(tmp_path):
    _, flow = assert_agrees(tmp_path, FEEDER + CIRCUITS["controlled capacitors"] + BASES)
    network = import_network(tmp_path / "circuit.dss").network
    flipped = [bank.model_copy(update={"closed": not bank.closed}) for bank in network.capacitors]
    again = solve_flow(network.model_copy(update={"capacitors": flipped}), controls=True)
    assert (
        (again.closed["v"][0], again.closed["q"][0])
        == (flow.closed["v"][0], flow.closed["q"][0])
        == (True, False)
    )
