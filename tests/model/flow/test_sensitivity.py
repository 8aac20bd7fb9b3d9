"""Derivatives against central differences of the flow itself."""

import numpy as np
import pytest

from gridtwin.model.flow import sensitivities, solve_flow
from gridtwin.schemas.assets import Load
from gridtwin.schemas.errors import InputError, JobError
from gridtwin.schemas.network import Network

from .networks import buses, line, random_balanced, two_buses

RESULTS = ("v_pu", "branch_kw", "branch_kvar", "loading_pct", "losses_kw", "grid_kw", "grid_kvar")


def unbalanced():
    windings = [{"bus": "b", "kv": 11, "connection": "delta"}, {"bus": "c", "kv": 0.4}]
    power = {"power_kw": 40, "reactive_kvar": 15}
    return Network(
        grid={"bus": "a", "r_ohm": 0.2, "x_ohm": 1, "x0_ohm": 3},
        buses=buses("ab") + buses("cd", 0.4),
        lines=[line("ab", "a", "b", 8, x0_ohm_per_km=1, rated_a=50)],
        transformers=[{"name": "t", "windings": windings, "rated_kva": 300}],
        switches=[{"name": "s", "from_bus": "c", "to_bus": "d", "rated_a": 400}],
        loads=[
            {
                "name": "one",
                "bus": "d",
                "phases": "a",
                "model": "exponential",
                "exponents": (0.7, 2.5),
                **power,
            },
            {
                "name": "two",
                "bus": "c",
                "phases": "bc",
                "connection": "delta",
                "model": "constant_current",
                **power,
            },
            {"name": "zip", "bus": "d", "model": "zip", "zip_p": (0.2, 0.3, 0.5), **power},
            {"name": "low", "bus": "b", "rated_kv": 13, "model_range": {"low_v_pu": 0.5}, **power},
            {"name": "at the grid", "bus": "a", "phases": "c", **power},
        ],
        generators=[{"name": "g", "bus": "b", "rated_kw": 99, "output_kw": 50, "v_pu": 0.997}],
    )


NETWORKS = {
    "balanced, holding": lambda: random_balanced(0),
    "at a limit": lambda: random_balanced(3),
    "unbalanced": unbalanced,
}


@pytest.mark.parametrize("name", NETWORKS)
def test_changes_match_central_differences(name):
    network = NETWORKS[name]()
    flow = solve_flow(network, engine="kernel", tolerance_pu=1e-12)
    found, stated = sensitivities(flow), flow.stated_kva(np.array([0]))[0]
    for unit, changes in ((1, found.per_kw), (1j, found.per_kvar)):
        for column, injection in enumerate(flow.injections):
            power = stated[column] + unit * np.array([0.01, -0.01])
            moved = solve_flow(
                network,
                power_kw={injection: power.real},
                reactive_kvar={injection: power.imag},
                tolerance_pu=1e-12,
            )
            for result in RESULTS:
                slope = np.nan_to_num(getattr(moved, result)[0] - getattr(moved, result)[1]) / 0.02
                tolerance = 1e-9 if result == "v_pu" else 1e-4
                assert getattr(changes, result)[..., column] == pytest.approx(slope, abs=tolerance), (
                    injection,
                    result,
                )


@pytest.mark.parametrize("name", NETWORKS)
def test_the_adjoint_matches_a_probe_at_every_node(name):
    network = NETWORKS[name]()
    phases = ["abc"] if name != "unbalanced" else "abc"
    probes = [
        Load(name=f"{bus.name}/{phase}", bus=bus.name, phases=phase)
        for bus in network.buses
        for phase in phases
    ]
    flow = solve_flow(network.model_copy(update={"loads": network.loads + probes}), engine="kernel")
    found, rng = sensitivities(flow, 0, [probe.name for probe in probes]), np.random.default_rng(0)
    weights = {
        result: rng.normal(size=getattr(flow, result).shape[1:])
        for result in RESULTS
        if result != "branch_kvar"
    }
    for by_node, changes in zip(found.by_node(**weights), (found.per_kw, found.per_kvar), strict=True):
        assert by_node == pytest.approx(
            sum(np.dot(w, getattr(changes, r)) for r, w in weights.items()), abs=1e-6
        )
    assert found.marginal_losses == pytest.approx(found.per_kw.grid_kw - 1, abs=1e-7)


def test_marginal_losses_of_a_resistive_line():
    network = two_buses(
        lines=[line("ab", "a", "b", 10, x_ohm_per_km=0)], loads=[{"name": "l", "bus": "b", "power_kw": 2000}]
    )
    assert sensitivities(solve_flow(network)).marginal_losses == pytest.approx(
        [0, (1 - 4 * 4 * 2 / 121) ** -0.5 - 1], abs=1e-7
    )


def test_no_buses_and_unfed_buses():
    found = sensitivities(solve_flow(Network(loads=[{"name": "home", "power_kw": 5}])))
    assert (found.marginal_losses.tolist(), found.per_kw.grid_kw.tolist()) == ([0], [1])
    assert np.isnan(sensitivities(solve_flow(two_buses(buses=buses("abc")), 1)).marginal_losses[2])


def test_a_missing_or_failed_step_is_refused():
    flow = solve_flow(two_buses(), [1, 100])
    with pytest.raises(JobError, match="did not converge"):
        sensitivities(flow, 1)
    with pytest.raises(InputError, match="no step 2"):
        sensitivities(flow, 2)
