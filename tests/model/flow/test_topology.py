"""Switches, islands and unfed buses."""

import numpy as np
import pytest

from gridtwin.model.flow import solve_flow
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.network import Network

from .networks import buses, line, two_buses


def switch(name, start, end, **more):
    return {"name": name, "from_bus": start, "to_bus": end, **more}


def campus(**more):
    document = {
        "grid": {"bus": "a", "breaker": "main"},
        "buses": buses("abcd"),
        "switches": [switch("main", "a", "b"), switch("spur", "c", "d")],
        "lines": [line("bc", "b", "c", 5)],
        "loads": [
            {"name": f"load {bus}", "bus": bus, "power_kw": 300, "reactive_kvar": 100} for bus in "bcd"
        ],
    }
    return Network(**document | more)


BATTERY = {"name": "battery", "bus": "b", "rated_kw": 1000, "capacity_kwh": 2000, "grid_forming": True}
ENGINE = {"name": "engine", "bus": "c", "rated_kw": 400, "output_kw": 200, "grid_forming": True}


@pytest.mark.parametrize(
    ("engine", "per_phase"), [("kernel", False), ("kernel", True), ("pandapower", False)]
)
def test_an_unfed_bus_is_reported_and_takes_nothing(engine, per_phase):
    flow = solve_flow(campus(per_phase=per_phase), closed={"spur": False}, engine=engine)
    assert flow.converged.all()
    assert flow.unfed_buses == ["d"]
    assert (np.isnan(flow.v_pu[0]) == np.equal(flow.node_buses, "d")).all()
    assert flow.injection_kw[0] == pytest.approx([300, 300, 0])
    assert [(v.kind, v.element) for v in flow.violations()] == [("unfed", "d")]
    assert 0.99 < flow.min_v_pu[0] < 1


def test_a_network_with_no_source_is_all_unfed():
    flow = solve_flow(campus(grid={"connected": False}))
    assert (flow.unfed_buses, flow.grid_kw[0], flow.converged[0]) == (list("abcd"), 0, True)


def test_one_lost_phase_is_reported():
    switches = [switch("main", "a", "b", phases="ab"), switch("spur", "c", "d")]
    flow = solve_flow(campus(switches=switches))
    assert [v.element for v in flow.violations()] == ["b.3", "c.3", "d.3"]
    assert flow.injection_kw[0] == pytest.approx([200] * 3)


@pytest.mark.parametrize(
    ("engine", "per_phase"), [("kernel", False), ("kernel", True), ("pandapower", False)]
)
def test_the_largest_grid_forming_unit_holds_the_island(engine, per_phase):
    network = campus(batteries=[BATTERY], generators=[ENGINE], per_phase=per_phase)
    connected = solve_flow(network, engine=engine)
    island = solve_flow(network, closed={"main": False}, power_kw={"battery": 55}, engine=engine)
    assert (connected.island_sources, island.island_sources) == ([], ["battery"])
    assert island.grid_kw[0] == pytest.approx(0, abs=1e-9)
    assert island.injection_kw[0, 3:] == pytest.approx([-connected.grid_kw[0], -200])
    assert island.v_pu == pytest.approx(connected.v_pu)


def test_an_island_beyond_its_source_is_a_violation():
    network = campus(generators=[ENGINE | {"rated_kva": 500}])
    flow = solve_flow(network, [1, -0.1], closed={"main": False})
    assert [v.kind for v in flow.violations()] == [
        "island_overload",
        "island_apparent_power",
        "reverse_power",
    ]


@pytest.mark.parametrize("per_phase", [False, True])
def test_ideal_switches_carry_what_small_resistances_would(per_phase):
    def solved(r_ohm):
        ends = ["ab", "cd", "de", "ec", "dc"]
        switches = [switch(f"s{pair}", *pair, r_ohm=r_ohm, rated_a=50) for pair in ends]
        nodes = buses("abcd") + buses("e", 11.5)
        return solve_flow(campus(grid={"bus": "a"}, buses=nodes, switches=switches, per_phase=per_phase), 1)

    ideal, real = solved(0), solved(1e-5)
    assert ideal.v_pu == pytest.approx(real.v_pu, abs=1e-6)
    assert ideal.branch_kw == pytest.approx(real.branch_kw, abs=1e-3)
    assert ideal.loading_pct == pytest.approx(real.loading_pct, abs=1e-3, nan_ok=True)


def test_two_infeeds_share_the_load():
    network = campus(other_grids=[{"name": "second", "bus": "d"}])
    flow = solve_flow(network, 1)
    assert flow.source_kva["grid"][0] == pytest.approx(300 + 100j)
    assert flow.source_kva["second"][0] == pytest.approx(600 + 200j)
    assert flow.grid_kw[0] == pytest.approx(900)


def test_joined_ideal_sources_must_agree():
    with pytest.raises(InputError, match='"grid" and "second"'):
        solve_flow(campus(other_grids=[{"name": "second", "bus": "b", "v_pu": 1.03}]), 1)


def test_generators_on_one_bus_share_by_rating_up_to_their_limits():
    units = [
        {"name": "small", "bus": "b", "rated_kw": 100, "v_pu": 1},
        {"name": "large", "bus": "b", "rated_kw": 300, "v_pu": 1, "min_kvar": -600},
    ]
    flow = solve_flow(two_buses(generators=units), [0.2, 1])
    assert flow.v_pu[:, 1] == pytest.approx(1)
    assert flow.injection_kvar[0, 2] == pytest.approx(3 * flow.injection_kvar[0, 1])
    assert flow.injection_kvar[1, 2] == pytest.approx(-600)
    assert flow.grid_kvar == pytest.approx(flow.injection_kvar.sum(axis=1) + 0.75 * flow.losses_kw)
    with pytest.raises(InputError, match="different voltages"):
        solve_flow(two_buses(generators=[units[0], units[1] | {"v_pu": 1.01}]))
