"""Balanced networks, with readings taken from pandapower's power flow of its own model."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as examples
import pytest

from gridtwin.model.estimation.measurements import Assumptions, Measurement
from gridtwin.model.estimation.state import estimate_state
from gridtwin.model.importers.pandapower_json import read_pandapower
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.network import Network


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    """The CIGRE MV network, with a capacitor; its readings at other loads and voltage; the true voltages."""
    net = examples.create_cigre_network_mv(with_der="pv_wind")
    pp.create_shunt(net, 9, -0.3, name="capacitor")
    path = tmp_path_factory.mktemp("cigre") / "net.json"
    pp.to_json(net, str(path))
    network = read_pandapower(path).network
    net.load.scaling = np.random.default_rng(1).uniform(0.6, 1.1, len(net.load))
    net.ext_grid.vm_pu = 1.015
    pp.runpp(net, numba=False)
    rows = [(network.grid.name, net.res_ext_grid.p_mw[0], net.res_ext_grid.q_mvar[0], None)]
    rows += [(net.load.name[n], row.p_mw, row.q_mvar, None) for n, row in net.res_load.iterrows()]
    rows += [(net.sgen.name[n], -row.p_mw, -row.q_mvar, None) for n, row in net.res_sgen.iterrows()]
    rows += [
        (net.line.name[n], *net.res_line.loc[n, ["p_from_mw", "q_from_mvar"]], None) for n in (0, 2, 4, 10)
    ]
    readings = [
        Measurement(f"{name}.{quantity}", name, quantity, 1000 * mw, max(10 * abs(mw), 0.5), bus=bus)
        for name, p_mw, q_mvar, bus in rows
        for quantity, mw in (("power_kw", p_mw), ("reactive_kvar", q_mvar))
    ]
    volts = 1000 * net.res_bus.vm_pu * net.bus.vn_kv
    readings += [
        Measurement(f"{b}.voltage_v", b, "voltage_v", v, 0.005 * v)
        for b, v in zip(net.bus.name, volts, strict=True)
    ]
    return network, readings, dict(zip(net.bus.name, net.res_bus.vm_pu, strict=True))


def noisy(readings, seed):
    random = np.random.default_rng(seed)
    return [replace(m, value=m.value + m.error * random.normal()) for m in readings]


def voltages(estimate, names):
    return {name: estimate.flow.v_pu[0, estimate.flow.nodes.index(name)] for name in names}


def test_pandapower_estimates_a_balanced_network_by_default(feeder):
    network, readings, truth = feeder
    estimate = estimate_state(network, readings)
    assert (estimate.flow.engine, estimate.observable, estimate.bad) == ("pandapower", True, [])
    assert voltages(estimate, truth) == pytest.approx(truth, abs=5e-5)


@pytest.mark.parametrize("without", ["nothing", "Load R", "reactive_kvar"])
def test_both_estimators_agree_on_noisy_readings(feeder, without):
    network, readings, truth = feeder
    readings = [m for m in noisy(readings, 3) if without not in m.name]
    theirs, ours = (estimate_state(network, readings, engine=engine) for engine in ("pandapower", "kernel"))
    assert voltages(theirs, truth) == pytest.approx(voltages(ours, truth), abs=2e-5)
    assert theirs.flow.injection_kw == pytest.approx(ours.flow.injection_kw, rel=0.01, abs=0.05)
    assert voltages(theirs, truth) == pytest.approx(truth, abs=3 * theirs.voltage_errors_pu.max())


def test_a_gross_error_is_removed_before_pandapower_sees_it(feeder):
    network, readings, truth = feeder
    readings = [replace(m, value=1.2 * m.value) if m.name == "Bus 5.voltage_v" else m for m in readings]
    estimate = estimate_state(network, readings)
    assert [bad.measurement.name for bad in estimate.bad] == ["Bus 5.voltage_v"]
    assert estimate.bad[0].expected == pytest.approx(20_000 * truth["Bus 5"], rel=1e-4)
    assert voltages(estimate, truth) == pytest.approx(truth, abs=1e-4)


def test_what_pandapower_cannot_hold_goes_to_our_estimator(feeder):
    network, readings, _ = feeder
    readings = [*readings, Measurement("amps", "capacitor", "current_a", 8.3, 0.5)]
    assert estimate_state(network, readings).flow.engine == "kernel"
    with pytest.raises(InputError, match='no place for the reading "amps"'):
        estimate_state(network, readings, engine="pandapower")


ONE_NODE = Network(loads=[{"name": "hall", "power_kw": 50}, {"name": "shed", "power_kw": 50}])


def power(element, value, error=1.0, phase=None):
    return Measurement(".".join(filter(None, [element, phase])), element, "power_kw", value, error, phase)


def test_a_discrepancy_is_shared_in_proportion_to_the_variances():
    estimate = estimate_state(ONE_NODE, [power("hall", 60, 1), power("shed", 40, 2), power("grid", 103, 1)])
    assert estimate.flow.injection_kw[0] == pytest.approx([60.5, 42], abs=1e-3)
    assert estimate.residual == pytest.approx(9 / 6, abs=1e-3)


def test_observability_names_the_meters_that_are_lacking():
    alone = estimate_state(ONE_NODE, [power("hall", 60)], Assumptions(power_kw={"shed": 30}))
    assert "shed.power_kw" in alone.unobserved
    assert (alone.critical, alone.flow.grid_kw[0]) == (["hall"], pytest.approx(90))
    by_difference = estimate_state(ONE_NODE, [power("hall", 60), power("grid", 100)])
    assert by_difference.unobserved == ["hall.reactive_kvar", "shed.reactive_kvar", "grid.voltage_v"]


def test_meters_that_only_check_each_other_are_all_suspected():
    estimate = estimate_state(ONE_NODE, [power("hall", 160), power("shed", 40), power("grid", 100)])
    (bad,) = estimate.bad
    assert (bad.measurement.name, bad.alike) == ("grid", ["hall", "shed"])


def test_a_poor_forecast_gives_way_to_the_meters():
    estimate = estimate_state(ONE_NODE, [power("hall", 60), power("grid", 460)])
    assert (estimate.bad, estimate.flow.injection_kw[0, 1]) == ([], pytest.approx(400, abs=0.1))
    assert estimate.doubted == ["shed.power_kw"]


def test_three_unequal_phases_are_one_total_to_a_balanced_model():
    phases = [power("hall", kw, 0.1, phase) for kw, phase in zip((10, 20, 33), "abc", strict=True)]
    estimate = estimate_state(ONE_NODE, phases)
    assert (estimate.bad, estimate.flow.injection_kw[0, 0]) == ([], pytest.approx(63, abs=1e-3))


def test_a_power_discrepancy_is_not_blamed_on_the_grids_voltage():
    """Only a collapse of the voltage could explain it by losses."""
    line = {
        "name": "cable",
        "from_bus": "a",
        "to_bus": "b",
        "length_km": 1,
        "r_ohm_per_km": 0.05,
        "x_ohm_per_km": 0,
    }
    buses, loads = (
        [{"name": name, "kv": 0.4} for name in "ab"],
        [{"name": "hall", "bus": "b", "power_factor": 1}],
    )
    network = Network(grid={"bus": "a"}, buses=buses, lines=[line], loads=loads)
    estimate = estimate_state(network, [power("hall", 130), power("cable", 96)], engine="kernel")
    assert ([bad.measurement.name for bad in estimate.bad], estimate.doubted) == (["cable"], [])
