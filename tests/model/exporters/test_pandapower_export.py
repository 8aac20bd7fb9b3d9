"""pandapower reads each exported file with its own reader, and solves it."""

import numpy as np
import pandapower as pp
import pytest

from gridtwin.model.exporters.pandapower_json import export_pandapower
from gridtwin.model.flow import solve_flow
from gridtwin.model.importers import load_network
from gridtwin.model.importers.asset_template import template_csv


def solved(network):
    exported = export_pandapower(network)
    net = pp.from_json_string(exported.text)
    pp.runpp(net, numba=False)
    return net, dict(zip(net.bus.name, net.res_bus.vm_pu, strict=True)), exported


def test_a_balanced_site_keeps_its_voltages_and_equipment(tmp_path):
    (tmp_path / "assets.csv").write_text(template_csv())
    network = load_network(tmp_path / "assets.csv")
    network = network.model_copy(
        update={"batteries": [network.batteries[0].model_copy(update={"power_kw": -70})]}
    )
    _, theirs, exported = solved(network)
    flow = solve_flow(network, engine="kernel")
    assert theirs == pytest.approx(dict(zip(flow.nodes, flow.v_pu[0], strict=True)), abs=1e-7)
    assert [item.name for item in exported.skipped] == ["Library", "M1"]
    (tmp_path / "net.json").write_text(exported.text)
    again = load_network(tmp_path / "net.json")
    assert (again.batteries[0].capacity_kwh, again.pv[0].rated_kw, again.switches[0].closed) == (
        200,
        60,
        False,
    )


def test_an_unbalanced_feeder_becomes_its_balanced_equivalent_and_says_so(shared):
    network = load_network(shared / "data/networks/13Bus/IEEE13Nodeckt.dss")
    net, theirs, exported = solved(network)
    flow = solve_flow(network)
    for bus in ("632", "634", "671", "675"):
        assert theirs[bus] == pytest.approx(flow.v_pu[0, np.equal(flow.node_buses, bus)].mean(), abs=0.003)
    assert 1000 * net.res_ext_grid.p_mw[0] == pytest.approx(flow.grid_kw[0], rel=0.01)
    assert {"684611", "reg1", "reg2", "652"} <= {
        item.name for item in exported.skipped if "balanced" in item.reason
    }
