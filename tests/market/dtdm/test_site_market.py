"""The market on real networks, checked by the AC flow."""

import numpy as np
import pytest

from gridtwin.market.dtdm import site_bids
from gridtwin.market.dtdm.areas import find_areas
from gridtwin.market.dtdm.clearing import Supply
from gridtwin.market.dtdm.site_market import AreaMarket, Conditions
from gridtwin.model.flow import solve_flow
from gridtwin.model.importers import load_network
from gridtwin.schemas.market import DtdmSettings
from gridtwin.schemas.network import Network

CABLE = {"length_km": 0.1, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08, "rated_a": 100}


def network(pairs, **more):
    buses = dict.fromkeys("".join(pairs))
    return Network.model_validate(
        {
            "grid": {"bus": "a"},
            "buses": [{"name": bus, "kv": 0.4} for bus in buses],
            "lines": [
                {"name": f"{pair} {n}", "from_bus": pair[0], "to_bus": pair[1], **CABLE}
                for n, pair in enumerate(pairs)
            ],
            **more,
        }
    )


def cleared(site, bidders=None, **settings):
    bidders = bidders or [
        site_bids.elastic_load(load.name, load.bus, load.power_kw, 2 * load.power_kw, 0.5, 0.1)
        for load in site.loads
    ]
    given = Conditions(0.25, Supply(0.1), 10, 0.1, 100, DtdmSettings(**settings))
    market = AreaMarket(site, find_areas(site, solve_flow(site))[0], bidders, given)
    assert market.check(lambda power_kw: solve_flow(site, power_kw=power_kw))
    return market, solve_flow(site, power_kw=market.power_kw)


def test_parallel_cables_are_one_link_and_a_loop_has_no_rated_link():
    site = network(["ab", "ab", "bc", "cd", "db", "de"])
    [area] = find_areas(site, solve_flow(site))
    single = 3**0.5 * 0.4 * 100
    assert {bus: link.rated_kva for bus, link in area.links.items()} == {
        "a": None,
        "b": pytest.approx(2 * single),
        "c": None,
        "d": None,
        "e": pytest.approx(single),
    }
    assert area.links["b"].loss_per_kva2 == pytest.approx(0.02 / 2 / 0.4**2 / 1000)


def test_an_overload_on_a_loop_is_found_by_the_flow_and_priced():
    site = network(
        ["ab", "bc", "ca"],
        loads=[{"name": "big", "bus": "b", "power_kw": 120}, {"name": "near", "bus": "a", "power_kw": 9}],
    )
    market, flow = cleared(site)
    assert 99 < flow.max_loading_pct[0] <= 100
    assert (market.bus_prices()["b"][2] > 0.03, market.bus_prices()["a"][2]) == (True, 0)


def test_a_derated_branch_and_a_ramp_before_the_limit():
    site = network(["ab"], loads=[{"name": "load", "bus": "b", "power_kw": 55}])
    assert (
        59.9 < cleared(site, derated=[{"branch": "ab 0", "max_loading_pct": 60}])[1].max_loading_pct[0] <= 60
    )
    market, _ = cleared(site, capacity_shape="linear", ramp_start=0.5, peak_per_kwh=0.1)
    share = market.power_kw["load"] / (3**0.5 * 0.4 * 100)
    assert market.bus_prices()["b"][2] == pytest.approx(0.1 * (share - 0.5) / 0.5, rel=1e-3)


def test_an_overvoltage_curtails_pv():
    site = network(
        ["ab"], grid={"bus": "a", "v_pu": 1.045}, pv=[{"name": "roof", "bus": "b", "rated_kw": 60}]
    )
    market, flow = cleared(site, [site_bids.flat_offer("roof", "b", (-60, 0), 0.0)])
    assert 1.0497 < flow.max_v_pu[0] <= 1.05
    assert sum(market.bus_prices()["b"]) == pytest.approx(0, abs=1e-6)
    assert market.bus_prices()["b"][3] == pytest.approx(-0.1, abs=0.001)


def test_the_unbalanced_123_node_feeder_is_brought_within_its_voltage_limits(shared):
    site = load_network(shared / "data/networks/123Bus/IEEE123Master.dss")
    site = site.model_copy(
        update={
            "buses": [bus.model_copy(update={"min_v_pu": 0.99, "max_v_pu": 1.1}) for bus in site.buses],
            **{
                field: [each.model_copy(update={"rated_a": None}) for each in getattr(site, field)]
                for field in ("lines", "switches")
            },
        }
    )
    assert solve_flow(site, power_kw={load.name: load.power_kw for load in site.loads}).min_v_pu[0] < 0.989
    market, flow = cleared(site)
    assert (market.unmet, flow.min_v_pu[0]) == ([], pytest.approx(0.9905, abs=0.0005))
    voltage = np.array([parts[3] for parts in market.bus_prices().values()])
    assert 0 < np.count_nonzero(voltage > 1e-4) < len(voltage)
    assert max(market.tree.min_drop) < 1e-8
