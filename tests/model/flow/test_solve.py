"""What `solve_flow` takes and gives."""

import gc
import tracemalloc
import weakref

import numpy as np
import pandas as pd
import pytest

from gridtwin.model.flow import build_circuit, solve_flow
from gridtwin.model.flow.stepping import is_solved, solve_schedule
from gridtwin.schemas.assets import Load
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.network import Network

from .networks import buses, line, random_balanced, two_buses


@pytest.fixture(scope="module")
def network():
    return random_balanced(1)


def scales(network, steps):
    return np.random.default_rng(0).uniform(0.2, 1.2, (steps, len(network.loads)))


@pytest.mark.parametrize("steps", [1, 15, 16, 17, 50])
@pytest.mark.parametrize("threads", [1, 3])
def test_many_steps_equal_single_ones(network, steps, threads):
    scale = scales(network, steps)
    flow = solve_flow(network, scale, threads=threads)
    for step in range(steps):
        alone = solve_flow(network, scale[step : step + 1])
        assert flow.v_pu[step] == pytest.approx(alone.v_pu[0], abs=1e-7)
        assert flow.angle_deg[step] == pytest.approx(alone.angle_deg[0], abs=1e-5)


def test_any_layout_of_the_scale_gives_the_same(network, monkeypatch):
    monkeypatch.setattr("gridtwin.model.flow.schedule.COPY_BELOW_BYTES", 0)
    scale = scales(network, 40)
    backwards, spaced = scale[::-1].copy()[::-1], np.repeat(scale, 2, axis=1)[:, ::2]
    for same in (np.asfortranarray(scale), backwards, spaced, pd.DataFrame(scale), scale.tolist()):
        assert (solve_flow(network, same).v_pu == solve_flow(network, scale).v_pu).all()


def test_power_balances_at_every_step(network):
    flow = solve_flow(network, scales(network, 40))
    assert flow.grid_kw == pytest.approx(flow.injection_kw.sum(axis=1) + flow.losses_kw, abs=1e-3)
    coil_kw = (flow.v_pu[:, flow.nodes.index("n4")] * 11) ** 2 * 1000 * 30 / (30**2 + 2000**2)
    coil_kw *= 3 if network.reactors[0].connection == "delta" else 1
    assert flow.losses_kw == pytest.approx(flow.branch_losses_kw.sum(axis=1) + coil_kw, abs=1e-6)


def test_an_answer_that_breaks_the_power_balance_is_refused():
    flow = solve_flow(two_buses(), [1, 1])
    out = solve_schedule(flow.circuit(), flow._schedule, 1e-8, 1)
    out.losses_kw[1] += 0.1
    assert is_solved(flow.circuit(), out, 1e-8).tolist() == [True, False]


@pytest.mark.parametrize("per_phase", [False, True])
@pytest.mark.parametrize("bad", [1e3, 1e300, np.nan, np.inf])
def test_a_failed_step_is_marked_and_spoils_no_other(per_phase, bad):
    network, scale = two_buses(per_phase=per_phase), np.linspace(0.5, 1.5, 40)
    good = solve_flow(network, scale)
    scale[3] = bad
    flow = solve_flow(network, scale)
    assert np.flatnonzero(~flow.converged).tolist() == [3]
    for name in (
        "v_pu",
        "angle_deg",
        "grid_kw",
        "grid_kvar",
        "losses_kw",
        "loading_pct",
        "injection_kw",
        "min_v_pu",
    ):
        assert np.isnan(getattr(flow, name)[3]).all()
        assert np.delete(getattr(flow, name), 3, 0) == pytest.approx(
            np.delete(getattr(good, name), 3, 0), rel=1e-6
        )
    assert all(np.isfinite(found.value) for found in flow.violations())


def test_given_powers_replace_the_documents():
    pv = {"name": "pv", "bus": "b", "rated_kw": 500, "output_kw": 100, "reactive_kvar": 7}
    network = two_buses(pv=[pv])
    flow = solve_flow(network, power_kw=pd.DataFrame({"load": [95.0, 190.0], "pv": [-50.0, -400.0]}))
    assert flow.injection_kw == pytest.approx(np.array([[95, -50], [190, -400]]))
    assert flow.injection_kvar == pytest.approx(np.array([[31.225, 7], [62.45, 7]]), abs=1e-3)
    flow = solve_flow(network, 2, power_kw={"load": 10}, reactive_kvar={"load": [1, 2, 3]})
    assert flow.injection_kw == pytest.approx(np.array([[20, -100]] * 3))
    assert flow.injection_kvar[:, 0] == pytest.approx([2, 4, 6])
    assert flow.grid_kw == pytest.approx(-80 + flow.losses_kw)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"power_kw": {"laod": 1}}, 'Did you mean "load"'),
        ({"power_kw": {"load": [1, 2]}, "load_scale": [1, 2, 3]}, "has 2, load_scale has 3"),
        ({"power_kw": {"load": "much"}}, "real numbers"),
        ({"power_kw": {"load": None}}, "real numbers"),
        ({"power_kw": {"load": np.array([1j])}}, "real numbers"),
        ({"power_kw": {"load": [[1]]}}, "shape"),
        ({"load_scale": np.ones((3, 2))}, "each of the 1 loads"),
        ({"closed": {"ab": False}}, "not a switch"),
        ({"taps": {"ab": 1}}, "not a regulator"),
        ({"engine": "fast"}, "engine must be"),
        ({"tolerance_pu": 0}, "tolerance_pu"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve_flow(two_buses(), **arguments)


def test_an_ambiguous_scale_and_an_impossible_tap_are_refused(network):
    with pytest.raises(InputError, match="for each load or for each step"):
        solve_flow(network, np.ones(len(network.loads)))
    with pytest.raises(InputError, match="outside -16 to 16"):
        solve_flow(network, taps={"reg": 17})


def test_a_network_built_in_code_is_checked():
    with pytest.raises(InputError, match='"bb" is not a bus'):
        solve_flow(two_buses(loads=[{"name": "load", "bus": "bb"}]))
    with pytest.raises(InputError, match="used twice"):
        solve_flow(two_buses(loads=[{"name": "ab", "bus": "b"}]))


def test_no_steps_give_empty_results():
    flow = solve_flow(two_buses(), np.ones((0, 1)))
    assert (flow.v_pu.shape, flow.loading_pct.shape, flow.violations()) == ((0, 2), (0, 1), [])


def test_a_site_without_buses_is_one_lossless_node():
    network = Network(
        loads=[{"name": "home", "power_kw": 5}], pv=[{"name": "pv", "rated_kw": 9, "output_kw": 8}]
    )
    flow = solve_flow(network)
    assert (flow.nodes, flow.grid_kw[0], flow.losses_kw[0], flow.v_pu[0, 0]) == (
        ["site"],
        pytest.approx(-3),
        0,
        1,
    )


def test_circuits_are_kept_but_never_stale():
    network = two_buses()
    circuit = weakref.ref(build_circuit(network))
    assert solve_flow(network, 1).circuit() is circuit()
    assert solve_flow(network.model_copy(update={"loads": []}), 1).grid_kw[0] == pytest.approx(0, abs=1e-9)
    network.loads.append(Load(name="more", bus="a", power_kw=5))
    assert solve_flow(network, 0.001).grid_kw[0] == pytest.approx(1.005, abs=1e-3)
    circuit = weakref.ref(build_circuit(network))
    del network
    gc.collect()
    assert circuit() is None


def test_memory_stays_near_the_size_of_the_results():
    names = [str(number) for number in range(200)]
    network = Network(
        grid={"bus": "0"},
        buses=buses(names),
        lines=[line(f"l{n}", names[n // 2], names[n], 0.1) for n in range(1, 200)],
        loads=[{"name": f"p{name}", "bus": name, "power_kw": 5} for name in names],
    )
    scale = np.ones((8760, 200))
    solve_flow(network, scale[:1])
    tracemalloc.start()
    flow = solve_flow(network, scale)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * (flow.v_pu.nbytes + flow.angle_deg.nbytes)


def test_violations_give_the_worst_step():
    network = two_buses(grid={"bus": "a", "import_limit_kw": 1500, "export_limit_kw": 0})
    flow = solve_flow(network, [0.5, 2, 1.8, -1.5])
    found = {violation.kind: violation for violation in flow.violations()}
    assert set(found) == {"undervoltage", "overvoltage", "overload", "import", "export"}
    low = found["undervoltage"]
    assert (low.element, low.step, low.steps, low.value) == ("b", 1, 2, flow.v_pu[1, 1])
    assert found["overload"].value == pytest.approx(abs(2000 + 1000j) / 3**0.5 / 11 / flow.v_pu[1, 1])
    assert str(found["export"]).startswith("grid: export of 14")


def test_unbalance_is_a_violation():
    flow = solve_flow(two_buses(loads=[{"name": "one", "bus": "b", "phases": "a", "power_kw": 700}]))
    assert [v.element for v in flow.violations() if v.kind == "unbalance"] == ["b"]
