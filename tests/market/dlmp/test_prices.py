"""Marginal prices against pandapower's AC OPF multipliers, and against finite differences in OpenDSS."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from gridtwin.market.dlmp.dispatch import price_network
from gridtwin.market.dlmp.prices import ShadowPrices, marginal_prices, weighted_prices
from gridtwin.model.flow import solve_flow
from gridtwin.model.importers import load_network
from gridtwin.schemas.errors import JobError
from gridtwin.schemas.market import WeightedPrices
from gridtwin.schemas.network import Network

TIGHT = {"PDIPM_GRADTOL": 1e-9, "PDIPM_COMPTOL": 1e-9, "PDIPM_COSTTOL": 1e-10, "OPF_VIOLATION": 1e-8}


def case33bw(generators=(), min_v_pu=0.9, rated_a=None):
    """The feeder for pandapower and for us. A generator is a bus, a rating in kW and a cost per kWh."""
    net = pandapower.networks.case33bw()
    net.bus.loc[1:, "min_vm_pu"] = min_v_pu
    for line, amperes in (rated_a or {}).items():
        net.line.loc[line, ["max_i_ka", "max_loading_percent"]] = amperes / 1000, 100
    for bus, rated_kw, cost in generators:
        unit = pp.create_sgen(
            net,
            bus - 1,
            0,
            controllable=True,
            min_p_mw=0,
            max_p_mw=rated_kw / 1000,
            min_q_mvar=0,
            max_q_mvar=0,
        )
        pp.create_poly_cost(net, unit, "sgen", cp1_eur_per_mw=1000 * cost)
    ours = {
        "grid": {"bus": "1"},
        "buses": [
            {"name": str(n + 1), "kv": 12.66, "min_v_pu": min_v_pu, "max_v_pu": 1.1} for n in net.bus.index
        ],
        "lines": [
            {"name": f"line {n}", "from_bus": str(line.from_bus + 1), "to_bus": str(line.to_bus + 1)}
            | {
                "length_km": 1,
                "r_ohm_per_km": line.r_ohm_per_km,
                "x_ohm_per_km": line.x_ohm_per_km,
                "rated_a": (rated_a or {}).get(n),
            }
            for n, line in net.line[net.line.in_service].iterrows()
        ],
        "loads": [
            {
                "name": f"load {n}",
                "bus": str(load.bus + 1),
                "power_kw": 1000 * load.p_mw,
                "reactive_kvar": 1000 * load.q_mvar,
            }
            for n, load in net.load.iterrows()
        ],
        "generators": [
            {
                "name": f"unit {bus}",
                "bus": str(bus),
                "rated_kw": rated_kw,
                "cost_per_kwh": cost,
                "dispatchable": True,
            }
            for bus, rated_kw, cost in generators
        ],
    }
    return net, Network.model_validate(ours)


def test_the_published_price_at_bus_18():
    prices = price_network(case33bw()[1], 0.020).prices
    assert prices.by_bus()["18"] == pytest.approx(0.0229445, rel=1e-4)
    assert not prices.congestion.any()
    assert not prices.voltage.any()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("changes", "binding"),
    [
        pytest.param({}, [], id="losses alone"),
        pytest.param({"generators": [(18, 2000, 0.021)]}, [], id="a unit that losses make marginal"),
        pytest.param({"generators": [(30, 1000, 0.05)], "rated_a": {24: 55}}, ["loading"], id="line"),
        pytest.param(
            {"generators": [(18, 1500, 0.04), (33, 1500, 0.06)], "min_v_pu": 0.94},
            ["min_voltage"] * 2,
            id="voltage",
        ),
        pytest.param(
            {
                "generators": [(15, 1500, 0.04), (30, 1500, 0.09), (7, 200, 0.01)],
                "min_v_pu": 0.94,
                "rated_a": {24: 50},
            },
            ["min_voltage", "loading"],
            id="both",
        ),
    ],
)
def test_prices_match_the_multipliers_of_an_ac_optimal_power_flow(changes, binding, tmp_path):
    net, network = case33bw(**changes)
    pp.to_json(net, tmp_path / "net.json")
    imported = price_network(load_network(tmp_path / "net.json"), 0.020)
    pp.runopp(net, init="pf", numba=False, **TIGHT)
    dispatch = price_network(network, 0.020)
    assert [limit.kind for limit in dispatch.binding] == binding
    assert dispatch.prices.total == pytest.approx(net.res_bus.lam_p.to_numpy() / 1000, rel=1e-5)
    assert list(dispatch.output_kw.values()) == pytest.approx(1000 * net.res_sgen.p_mw.to_numpy(), abs=0.5)
    assert imported.prices.total == pytest.approx(dispatch.prices.total, rel=1e-5)
    assert dispatch.prices.congestion.any() == ("loading" in binding)
    assert dispatch.prices.voltage.any() == ("min_voltage" in binding)


def test_each_phase_matches_finite_differences_in_opendss(shared):
    """The cost is the source's energy, with a price on one node's voltage and on one line's current."""
    from opendssdirect import dss

    master = shared / "data/networks/13Bus/IEEE13Nodeckt.dss"
    network = load_network(master)
    flow = solve_flow(network, controls=False)
    line = next(line for line in network.lines if line.name.lower().endswith("632670"))
    prices = marginal_prices(flow, 0.02, ShadowPrices({"611.3": -900.0}, {line.name: 0.3}))

    engine = dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    for command in (f'redirect "{master}"', "solve", "set controlmode=off tolerance=1e-12 maxiterations=200"):
        engine.Text.Command(command)

    def costs():
        engine.Solution.Solve()
        engine.Lines.Name("632670")
        loading = 100 * max(engine.CktElement.CurrentsMagAng()[::2]) / line.rated_a
        v_pu = dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True))["611.3"]
        return np.array([-0.02 * engine.Circuit.TotalPower()[0], 0.3 * loading, -900 * v_pu])

    expected = []
    for number, (node, bus) in enumerate(zip(prices.nodes, prices.buses, strict=True)):
        kv = network.bus(bus).phase_kv
        engine.Text.Command(
            f"new load.probe{number} bus1={node} phases=1 kv={kv} kw=1 kvar=0 model=1 vminpu=0.5 vmaxpu=1.5"
        )
        more = costs()
        engine.Text.Command(f"edit load.probe{number} kw=-1 kvar=0")
        expected.append((more - costs()) / 2)
        engine.Text.Command(f"edit load.probe{number} kw=0 kvar=0")
    ours = np.column_stack((prices.energy + prices.loss, prices.congestion, prices.voltage))
    assert len(expected) == 41
    assert ours == pytest.approx(np.array(expected), abs=2e-6)
    assert np.ptp([prices.total[prices.nodes.index(f"675.{phase}")] for phase in (1, 2, 3)]) > 0.02


def test_a_limit_that_no_dispatch_meets_is_named_and_not_priced():
    dispatch = price_network(case33bw([(25, 50, 0.05)], rated_a={24: 55})[1], 0.020)
    assert [str(limit) for limit in dispatch.unmet] == ['the limit of 100 % loading on "line 24"']
    assert dispatch.output_kw == {"unit 25": 0}
    assert dispatch.prices.by_bus()["18"] == pytest.approx(0.0229445, rel=1e-4)


def test_an_export_limit_curtails_pv_and_takes_the_price_to_zero():
    network = Network.model_validate(
        {
            "grid": {"export_limit_kw": 10},
            "pv": [{"name": "roof", "rated_kw": 50, "output_kw": 40, "curtailable": True}],
        }
    )
    dispatch = price_network(network, 0.1)
    assert (dispatch.output_kw["roof"], dispatch.prices.total[0]) == pytest.approx((10, 0), abs=1e-6)


def test_a_flow_without_a_solution_has_no_prices():
    network = case33bw()[1]
    heavy = network.model_copy(
        update={"loads": [load.model_copy(update={"power_kw": 9000}) for load in network.loads]}
    )
    with pytest.raises(JobError, match="did not converge"):
        price_network(heavy, 0.02)


def test_boyds_weighted_price_matches_finite_differences():
    network = case33bw(rated_a={24: 70, 2: 900})[1]
    prices = weighted_prices(solve_flow(network), 0.02, WeightedPrices(congestion_per_kwh=0.01))
    for load in network.loads[::5]:
        steps = {load.name: load.power_kw + np.array([-0.5, 0.5])}
        flow = solve_flow(
            network, power_kw=steps, reactive_kvar={load.name: load.reactive_kvar}, tolerance_pu=1e-12
        )
        cost = 0.02 * flow.losses_kw + 0.01 * flow.branch_kw[:, flow.branches.index("line 24")]
        assert prices.by_bus()[load.bus] == pytest.approx(0.02 + cost[1] - cost[0], rel=1e-5)


def test_the_cap_scales_only_the_scarcity_parts():
    flow = solve_flow(case33bw(rated_a={24: 55})[1])
    prices = marginal_prices(flow, 0.02, ShadowPrices({"18": -500.0}, {"line 24": 2.0}))
    capped, over = prices.capped(0.05), prices.total > 0.05
    assert 0 < over.sum() < 33
    assert capped.total == pytest.approx(np.minimum(prices.total, 0.05))
    assert capped.loss == pytest.approx(prices.loss)
