import json
import sys

import pandapower as pp
import pandapower.networks as examples
import pytest

from gridtwin.model.flow import solve_flow
from gridtwin.model.importers.pandapower_json import read_pandapower
from gridtwin.schemas.errors import InputError


def imported(net, tmp_path):
    pp.to_json(net, str(tmp_path / "net.json"))
    return read_pandapower(tmp_path / "net.json")


def every_element():
    net = pp.create_empty_network(f_hz=60)
    hv, mv, far, lv, third, spare, beyond = (
        pp.create_bus(net, kv, name=f"b{n}") for n, kv in enumerate([110, 20, 20, 0.4, 10, 20, 20])
    )
    pp.create_ext_grid(net, hv, vm_pu=1.02, va_degree=10)
    tap = {
        "tap_neutral": 0,
        "tap_min": -9,
        "tap_max": 9,
        "tap_step_percent": 1.5,
        "tap_changer_type": "Ratio",
    }
    pp.create_transformer3w_from_parameters(
        net, hv, mv, third, 110, 20, 10, 40, 25, 15, 10, 11, 12, 0.3, 0.35, 0.4, 0, 0, 30, 150,
        tap_side="hv", tap_pos=-2, **tap,
    )  # fmt: skip
    pp.create_transformer_from_parameters(
        net, far, lv, 0.63, 20.5, 0.41, 1.2, 6, 0, 0, 150, tap_side="lv", tap_pos=1, tap_step_degree=20,
        parallel=2, **tap,
    )  # fmt: skip
    pp.create_line_from_parameters(net, mv, far, 3, 0.2, 0.12, 250, 0.3, parallel=2, g_us_per_km=5)
    open_end = pp.create_line_from_parameters(net, mv, far, 5, 0.2, 0.12, 250, 0.3)
    pp.create_switch(net, far, open_end, "l", closed=False)
    pp.create_line_from_parameters(net, mv, far, 5, 0.2, 0.12, 0, 0.3, in_service=False)
    pp.create_switch(net, far, spare, "b", z_ohm=0.5)
    pp.create_impedance(net, spare, beyond, 0.01, 0.03, 10)
    pp.create_load(net, lv, 0.5, 0.2, scaling=0.8, const_z_p_percent=30, const_i_q_percent=50)
    pp.create_motor(net, third, 2, 0.85, efficiency_percent=90, loading_percent=70)
    pp.create_sgen(net, far, 1.0, 0.2, type="PV")
    pp.create_storage(net, beyond, 0.7, 2, q_mvar=-0.1, soc_percent=40)
    pp.create_shunt(net, mv, -0.6, 0.01, vn_kv=21, step=2, max_step=2)
    pp.create_xward(net, spare, 0.2, 0.1, 0.1, -0.05, 1, 30, 1.03)
    pp.create_gen(net, third, 1.5, vm_pu=1.04)
    return net


@pytest.mark.parametrize(
    ("make", "tolerance"),
    [
        (examples.case33bw, 1e-7),
        (every_element, 1e-6),
        (lambda: examples.create_cigre_network_mv(with_der="all"), 1e-6),
        (examples.example_multivoltage, 1e-4),  # its transformers' cores sit mid-way, and ours at one end
    ],
)
def test_voltages_match_pandapowers_own(make, tolerance, tmp_path):
    net = make()
    network = imported(net, tmp_path).network
    flow = solve_flow(network)
    pp.runpp(net, numba=False, enforce_q_lims=True, init="dc")
    nodes = [flow.nodes.index(bus.name) for bus in network.buses[: len(net.bus)]]
    assert flow.v_pu[0, nodes] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=tolerance)
    turn = (flow.angle_deg[0, nodes] - net.res_bus.va_degree.to_numpy() + 180) % 360 - 180
    assert abs(turn).max() < 100 * tolerance


def test_asymmetric_loads_keep_their_phases(tmp_path):
    net = examples.simple_four_bus_system()
    pp.create_asymmetric_load(net, 3, p_a_mw=0.004, p_c_mw=0.002, q_c_mvar=0.001, name="house")
    loads = [load for load in imported(net, tmp_path).network.loads if load.name.startswith("house")]
    assert [(load.phases, load.power_kw, load.reactive_kvar) for load in loads] == [("a", 4, 0), ("c", 2, 1)]


def test_what_is_left_out_is_named(tmp_path):
    net = examples.simple_four_bus_system()
    pp.create_dcline(net, 1, 2, 0.01, 1, 0, 1, 1, name="link")
    pp.create_load(net, 2, 0.01, name="old pump", in_service=False)
    pp.create_load(net, pp.create_bus(net, 0.4, name="shed", in_service=False), 0.01, name="lamp")
    names = {item.name for item in imported(net, tmp_path).skipped}
    assert names == {'dcline 0 "link"', 'load 2 "old pump"', 'bus 4 "shed"', 'load 3 "lamp"'}


def test_modules_named_in_the_file_are_not_imported(tmp_path, monkeypatch):
    (tmp_path / "site_controller.py").write_text("class Controller: pass")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(examples.simple_four_bus_system()))
    document["_object"]["extra"] = {"_module": "site_controller", "_class": "Controller", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert len(read_pandapower(tmp_path / "net.json").network.buses) == 4
    assert "site_controller" not in sys.modules


def test_a_line_to_a_missing_bus_is_named(tmp_path):
    net = examples.simple_four_bus_system()
    net.line.loc[1, "to_bus"] = 99
    with pytest.raises(InputError, match=r'line 1 "line2": 99 is missing'):
        imported(net, tmp_path)


def test_dispatch_limits_and_linear_costs_are_kept(tmp_path):
    net = examples.simple_four_bus_system()
    engine = pp.create_sgen(net, 3, 0, name="engine", controllable=True, min_p_mw=0.01, max_p_mw=0.05)
    pp.create_poly_cost(net, engine, "sgen", cp1_eur_per_mw=80, cp2_eur_per_mw2=1)
    net.line["max_loading_percent"] = 50
    found = imported(net, tmp_path)
    unit = found.network.generators[-1]
    assert (unit.dispatchable, unit.min_kw, unit.rated_kw, unit.cost_per_kwh) == (True, 10, 50, 0.08)
    assert found.network.lines[0].rated_a == pytest.approx(500 * net.line.max_i_ka[0])
    assert [item.name for item in found.skipped] == ['sgen 2 "engine"']
