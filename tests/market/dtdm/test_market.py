"""Whole markets: worked cases, and the invariants on random trees."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from gridtwin.market.dtdm.simulation import Run, simulate
from gridtwin.market.dtdm.summaries import ramp_kw, summarise_node, summarise_owners
from gridtwin.market.dtdm.tree import Tree
from gridtwin.schemas.dtdm import MarketNode, MarketRules
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.time import MINUTE

seeds = st.integers(0, 10**6)
BIN = 1e-4
ELASTIC = {"elasticity": 0.6, "max_kw": 40}
UNIT = {"capacity_kwh": 50, "charge_kw": 12, "discharge_kw": 12, "soc": 0.5}
RAMP = {"kind": "ramp", "rise_per_kw": 0.01, "fall_per_kw": 0.01}


def node(name, parent="market", **more):
    return {"name": name, "parent": parent, **more}


def tree_of(*nodes, market=None, **rules):
    return Tree(
        [MarketNode(**each) for each in ({"name": "market", **(market or {})}, *nodes)], MarketRules(**rules)
    )


def run_of(prices, steps=None, **power_kw):
    steps = steps or len(prices)
    series = {name: np.resize(np.array(values, dtype=float), steps) for name, values in power_kw.items()}
    return Run(steps, series, None if prices is None else np.array(prices, dtype=float))


def column(record, table, name):
    return getattr(record, table)[:, record.tree.number[name]]


def random_market(seed, *, losses=False, tariffs=False, errors=False, steps=4):
    """Up to four inner nodes and eight leaves of every kind, as node dictionaries and a run."""
    random = np.random.default_rng(seed)
    nodes, inner, power = [], ["market"], {}
    kinds = [
        {"kind": "capacity", "rating_kw": 6, "shape": "linear", "peak_per_kwh": 0.05},
        RAMP,
        {**RAMP, "average": "simple", "window": 2, "owner": "regulator"},
        {
            "kind": "target",
            "target": "prediction",
            "above_per_kwh": 0.1,
            "below_per_kwh": 0.2,
            "offset": -0.001,
        },
        {"kind": "flat", "rate_per_kwh": 0.02},
    ]

    def add(name, **role):
        borne = [kinds[random.integers(len(kinds))]] if tariffs and random.random() < 0.5 else []
        link = {"loss_constant": losses * random.uniform(0, 0.06), "tariffs": borne}
        nodes.append(
            node(
                name, inner[random.integers(len(inner))], owner=f"owner {random.integers(3)}", **link, **role
            )
        )

    for n in range(random.integers(1, 5)):
        add(f"inner {n}")
        inner.append(f"inner {n}")
    for n in range(random.integers(2, 9)):
        name, kind = f"leaf {n}", random.integers(5)
        power[name] = random.uniform(0, 3, steps) * (random.random(steps) < 0.9)
        if kind < 3:
            add(name, load={"elasticity": [0, 0.3, 0.8][kind], "max_kw": 5})
        elif kind == 3:
            add(name, pv={})
        else:
            add(name, storage={"capacity_kwh": 0.1, "charge_kw": 2, "soc": random.random()})
    spread = dict.fromkeys(power, 0.3 * errors)
    return nodes, Run(steps, power, random.uniform(-0.03, 0.25, steps), forecast_error=spread, seed=seed)


def test_a_congested_node_pays_the_upstream_price_and_keeps_the_rent():
    tree = tree_of(
        node("transformer", tariffs=[{"kind": "capacity", "rating_kw": 20}]),
        node("north", "transformer", load=ELASTIC, owner="north"),
        node("south", "transformer", load=ELASTIC, owner="south"),
    )
    record = simulate(tree, run_of([0.05], north=15, south=15))
    price = 0.1 * (10 / 15) ** (-1 / 0.6)
    assert record.price_per_kwh[0] == pytest.approx([0.05, 0.05, price, price], rel=1e-3)
    assert 19.98 < column(record, "actual_kwh", "transformer")[0] * 60 <= 20
    assert record.tariff_revenue.sum() == 0
    assert summarise_owners(record)["operator"].revenue == pytest.approx((price - 0.05) / 3, rel=1e-3)


def test_an_export_limit_curtails_pv_in_part():
    tree = tree_of(node("roof", pv={}), market={"tariffs": [{"kind": "capacity", "rating_kw": 3}]})
    assert column(simulate(tree, run_of([0.05], roof=5)), "actual_kwh", "roof") * 60 == pytest.approx(
        [-3], abs=0.01
    )


@pytest.mark.parametrize(("pricing", "price"), [("average", 0.050258), ("marginal", 0.050517)])
def test_an_inelastic_load_pays_its_parents_price_with_losses(pricing, price):
    tree = tree_of(node("home", load={"anchor_per_kwh": 0.03}, loss_constant=0.051698), loss_pricing=pricing)
    record = simulate(tree, run_of([0.05], home=6))
    assert column(record, "price_per_kwh", "home") == pytest.approx([price], abs=1e-6)
    assert column(record, "net", "market") == pytest.approx([(price - 0.050258) * 0.1], abs=1e-7)


def test_the_same_link_loses_the_same_power_in_a_longer_period():
    short, long = (
        simulate(
            tree_of(node("home", load={}, loss_constant=0.05 / steps)),
            replace(run_of([0.05] * 5, home=6), period_steps=steps),
        )
        for steps in (1, 5)
    )
    assert long.actual_kwh == pytest.approx(short.actual_kwh)
    assert long.price_per_kwh == pytest.approx(short.price_per_kwh, rel=1e-5)


def test_a_load_beyond_its_capacity_raises_an_alarm_and_pays_the_penalty():
    record = simulate(
        tree_of(node("home", load={}, tariffs=[{"kind": "capacity", "rating_kw": 3}])),
        run_of([0.05] * 2, home=[2, 9]),
    )
    assert record.alarms == {("home", "its bid lies beyond its capacity at every price"): (1, 1)}
    assert record.tariff_revenue[:, 0] == pytest.approx([0, 100 * 6 / 60])


def test_a_leaf_acts_on_its_own_tariff_and_settles_at_its_node_price():
    tree = tree_of(node("home", load=ELASTIC, tariffs=[{"kind": "flat", "follows": "carbon"}]))
    record = simulate(tree, replace(run_of([0.05], home=6), rates={"carbon": np.array([0.05])}))
    assert [
        column(record, table, "home")[0] for table in ("actual_kwh", "parent_payment", "tariff_payment")
    ] == pytest.approx([0.1, 0.005, 0.005])


def test_a_price_beyond_the_cap_is_clipped_and_flagged():
    record = simulate(tree_of(node("home", load={}), price_cap_per_kwh=1), run_of([7.0], home=6))
    assert record.price_per_kwh[0] == pytest.approx([1, 1])
    assert ("market", "its price was clipped to the cap") in record.alarms


def test_a_rising_supply_curve_sets_the_price():
    run = replace(run_of(None, 1, home=6), rising_supply=((0, 0.1), (12, 0.3)))
    assert simulate(tree_of(node("home", load={})), run).supply_price_per_kwh == pytest.approx([0.2])


def test_a_flat_offer_behind_a_lossy_link_gives_what_an_island_needs():
    offer = {"points": [{"power_kw": -20, "price_per_kwh": 0.3}, {"power_kw": 0, "price_per_kwh": 0.3}]}
    tiny = {"capacity_kwh": 1, "charge_kw": 0.06, "discharge_kw": 0.06, "soc": 0.5}
    tree = tree_of(
        node("engine", bid=offer, loss_constant=0.05),
        node("home", load={}),
        node("unit", storage=tiny),
        min_price_drop=1e-12,
    )
    record = simulate(tree, replace(run_of(None, 3, home=[6, 7.3, 11.1]), balancing_unit="unit"))
    assert not record.unserved_kwh.any()
    assert column(record, "price_per_kwh", "engine") == pytest.approx(0.3, rel=1e-5)


@pytest.mark.parametrize(("leaf", "sign"), [({"load": {}}, 1), ({"pv": {"curtailable": False}}, -1)])
def test_an_island_that_cannot_clear_sheds_or_curtails(leaf, sign):
    tree = tree_of(node("leaf", **leaf), node("unit", storage=UNIT))
    record = simulate(tree, replace(run_of(None, 1, leaf=30), balancing_unit="unit"))
    assert record.price_per_kwh[0] == pytest.approx(sign * 100)
    assert record.unserved_kwh * 60 == pytest.approx([sign * 18])
    assert record.actual_kwh[0] * 60 == pytest.approx([0, sign * 12, -sign * 12], abs=1e-9)
    assert any("no price clears it" in condition for _, condition in record.alarms)


def test_a_submarket_holds_its_limit_between_outer_clearings():
    def flows(inner_steps):
        street = node(
            "street",
            tariffs=[{"kind": "capacity", "rating_kw": 10}],
            submarket_steps=inner_steps,
            owner="street",
        )
        tree = tree_of(street, node("home", "street", load=ELASTIC, owner="home"))
        return simulate(tree, replace(run_of([0.1] * 4, home=[4, 14, 4, 14]), period_steps=4))

    slow, fast = flows(None), flows(1)
    assert column(slow, "actual_kwh", "street").max() * 60 == pytest.approx(14)
    assert column(fast, "actual_kwh", "street") * 60 == pytest.approx([4, 10, 4, 10], abs=0.02)
    assert column(fast, "price_per_kwh", "street") == pytest.approx(0.1)
    assert column(fast, "price_per_kwh", "home") == pytest.approx([0.1, 0.1 * 1.4 ** (1 / 0.6)] * 2, rel=3e-3)
    assert summarise_owners(fast)["street"].revenue == pytest.approx(
        2 * (0.1 * 1.4 ** (1 / 0.6) - 0.1) / 6, rel=5e-3
    )


def test_tariffs_settle_on_the_sum_of_a_settlement_interval():
    tree = tree_of(node("home", load={}, tariffs=[{"kind": "capacity", "rating_kw": 5}]))
    run = replace(run_of([0.1] * 4, home=[2, 8, 6, 8]), period_steps=2, settlement_steps=2)
    assert simulate(tree, run).tariff_revenue[:, 0] == pytest.approx([0, 0, 0, 100 * 4 / 60])


def test_dispatcher_levels():
    def dispatcher(name, parent):
        return node(name, parent, dispatcher="contract"), node(
            f"{name} unit", name, storage={"dispatchable": True}
        )

    def levels(*nodes):
        tree = tree_of(*nodes)
        return {tree.names[n]: level for n, level in tree.dispatcher_levels().items()}

    pair = (*dispatcher("B", "market"), *dispatcher("A", "B"))
    assert levels(*pair) == {"A": 1, "B": 2}
    assert levels(*pair, *dispatcher("C", "A")) == {"C": 1, "A": 2, "B": 3}


def test_a_dynamic_dispatcher_counts_the_marketplaces_tariff_once():
    unit = node("unit", "feeder", storage={**UNIT, "dispatchable": True})
    nodes = (
        node("feeder", dispatcher="dynamic"),
        unit,
        node("home", "feeder", load={}),
        node("shop", load={}),
    )
    flat = simulate(
        tree_of(*nodes, market={"tariffs": [{"kind": "flat", "rate_per_kwh": 0.025}]}),
        run_of([0.1], home=6, shop=2),
    )
    assert column(flat, "actual_kwh", "unit") * 60 == pytest.approx([-6], abs=0.02)
    limited = tree_of(*nodes, market={"tariffs": [{"kind": "capacity", "rating_kw": 5}]})
    run = replace(run_of([0.1] * 5, home=6, shop=2), forecast_error={"home": 0.3, "shop": 0.3})
    assert column(simulate(limited, run), "actual_kwh", "market").max() * 60 == pytest.approx(5, abs=0.02)


def test_a_nodes_summary():
    thresholds = {"full_discharge": 0.25, "start_discharge": 0.2, "start_charge": 0.15, "full_charge": 0.12}
    tree = tree_of(node("unit", storage={**UNIT, "thresholds": thresholds}, owner="trader"))
    record = simulate(tree, run_of([0.1, 0.1, 0.17, 0.3]))
    summary = summarise_node(record, "unit", window=1)
    assert summary.imports.model_dump() == pytest.approx(
        {
            "energy_kwh": 0.4,
            "minutes": 2,
            "mean_kw": 12,
            "peak_kw": 12,
            "cash": 0.04,
            "mean_price_per_kwh": 0.1,
        }
    )
    assert (summary.exports.cash, summary.arbitrage_per_kwh, summary.mean_kw) == pytest.approx((0.06, 0.2, 3))
    assert (summary.ramp_up_kw, summary.ramp_down_kw) == pytest.approx((0, -24))
    assert summarise_owners(record)["trader"].effective_price_per_kwh == pytest.approx(-0.02 / 0.2)


def test_ramps_of_a_step():
    energy = np.array([1.0, 1, 4, 4, 4]) / 60
    assert ramp_kw(energy, MINUTE, 2) == pytest.approx([0, 0, 1.5, 1.5, 0])
    assert ramp_kw(energy, MINUTE, 2, exponential=True) == pytest.approx([0, 0, 2.25, 0.75, 0])


@pytest.mark.parametrize(
    ("nodes", "changes", "message"),
    [
        ([node("a", None)], {}, "exactly one node"),
        ([node("a"), node("a")], {}, '2 nodes are called "a"'),
        ([node("a", "markte")], {}, 'Did you mean "market"'),
        ([node("a", "b"), node("b", "a")], {}, "its own ancestor"),
        ([node("home", load={}), node("b", "home")], {}, "can have no children"),
        ([node("a", dispatcher="contract")], {}, "needs one dispatchable"),
        ([node("a", storage={"dispatchable": True})], {}, "is not a dispatcher"),
        ([node("a", load={})], {}, 'node "a" has 0 values'),
        ([node("home", load={})], {"power_kw": {"home": np.array([1.0, -1])}}, "must not be negative"),
        ([node("home", load={})], {"power_kw": {"home": np.array([1.0, np.nan])}}, "no value at step 1"),
        ([node("a", tariffs=[RAMP])], {"period_steps": 2}, "one settlement in each period"),
        (
            [node("a", tariffs=[{**RAMP, "average": "simple", "window": 1}])],
            {"period_steps": 2},
            "shorter than a period",
        ),
        ([node("a", submarket_steps=3)], {"period_steps": 2}, "must divide the outer period"),
        ([node("a")], {"wholesale_per_kwh": None}, "needs a balancing_unit"),
    ],
)
def test_a_faulty_market_is_refused(nodes, changes, message):
    with pytest.raises(InputError, match=message):
        simulate(tree_of(*nodes), replace(run_of([0.1, 0.1], home=1), **changes))


@given(seeds)
def test_without_losses_or_tariffs_every_price_is_the_wholesale_price(seed):
    nodes, run = random_market(seed, errors=True)
    assert (simulate(tree_of(*nodes), run).price_per_kwh == run.wholesale_per_kwh[:, None]).all()


@given(seeds, st.sampled_from([RAMP, {"kind": "capacity", "rating_kw": 2}]))
def test_a_tariff_changes_no_price_outside_its_bearers_subtree(seed, tariff):
    nodes, run = random_market(seed)
    tree = tree_of({**nodes[0], "tariffs": [tariff]}, *nodes[1:])
    inside = tree.below(tree.number[nodes[0]["name"]])[1:]
    assert (
        np.delete(simulate(tree, run).price_per_kwh, inside, axis=1) == run.wholesale_per_kwh[:, None]
    ).all()


@given(seeds)
def test_money_and_energy_balance_whatever_the_forecast_error(seed):
    nodes, run = random_market(seed, losses=True, tariffs=True, errors=True)
    tree = tree_of(*nodes, market={"loss_constant": 0.01, "tariffs": [RAMP]})
    record = simulate(tree, run)
    assert record.net.sum(axis=1) + record.tariff_revenue.sum(
        axis=1
    ) + record.wholesale_bill == pytest.approx(0, abs=1e-12)
    assert sum(owner.revenue for owner in summarise_owners(record).values()) == pytest.approx(0, abs=1e-12)
    used = record.actual_kwh[:, [each.is_leaf for each in tree.nodes]].sum(axis=1)
    lost = record.actual_kwh**2 @ [each.loss_constant for each in tree.nodes]
    assert record.supply_kwh == pytest.approx(used + lost, abs=1e-12)


@given(seeds)
def test_with_perfect_forecasts_an_inner_node_breaks_even(seed):
    nodes, run = random_market(seed, losses=True)
    record = simulate(tree_of(*nodes), run)
    assert record.net[:, [not each.is_leaf for each in record.tree.nodes]] == pytest.approx(
        0, abs=0.25 * BIN / 10
    )


@given(seeds, st.floats(0.5, 8))
def test_with_perfect_forecasts_a_feasible_limit_holds(seed, rating_kw):
    nodes, run = random_market(seed, losses=True)
    record = simulate(
        tree_of(
            *nodes,
            node("unit", storage=UNIT),
            market={"tariffs": [{"kind": "capacity", "rating_kw": rating_kw}]},
        ),
        run,
    )
    assume(not record.alarms)
    assert np.abs(record.actual_kwh[:, 0]).max() <= rating_kw / 60 + 2 * BIN * len(nodes)


@given(seeds)
def test_with_perfect_forecasts_an_island_balances_by_price_alone(seed):
    nodes, run = random_market(seed, losses=True)
    large = {**UNIT, "charge_kw": 30, "discharge_kw": 30}
    record = simulate(
        tree_of(*nodes, node("unit", storage=large)),
        replace(run, wholesale_per_kwh=None, balancing_unit="unit"),
    )
    assert record.actual_kwh[:, 0] == pytest.approx(0, abs=1e-12)
    assert column(record, "actual_kwh", "unit") == pytest.approx(
        column(record, "contracted_kwh", "unit"), abs=2 * BIN * len(nodes)
    )


@given(seeds, st.sampled_from([1, 3]))
def test_storage_keeps_its_limits_and_its_energy(seed, period_steps):
    nodes, run = random_market(seed, losses=True, errors=True, steps=9)
    tree = tree_of(*nodes, node("unit", storage={"capacity_kwh": 0.15, "discharge_kw": 2}))
    record = simulate(tree, replace(run, period_steps=period_steps))
    assert ((record.soc >= 0) & (record.soc <= 1)).all()
    for soc, n in zip(record.soc.T, record.storage, strict=True):
        unit, energy = tree.nodes[n].storage, record.actual_kwh[:, n]
        assert -unit.discharge_kw - 1e-9 <= energy.min() * 60 <= energy.max() * 60 <= unit.charge_kw + 1e-9
        assert unit.capacity_kwh * (soc - unit.soc) == pytest.approx(energy.cumsum(), abs=1e-12)


@given(seeds)
def test_a_contract_dispatcher_meets_its_contract_unless_its_storage_saturates(seed):
    nodes, run = random_market(seed, losses=True, errors=True)
    unit = node("unit", storage={**UNIT, "dispatchable": True, "half_range_per_kwh": 0.5}, loss_constant=0.05)
    record = simulate(tree_of(*nodes, unit, market={"dispatcher": "contract"}), run)
    saturated = np.isclose(np.abs(column(record, "actual_kwh", "unit")), 0.2)
    assert (np.isclose(record.actual_kwh[:, 0], record.contracted_kwh[:, 0], atol=1e-12) | saturated).all()
    assert not saturated.all()


@given(seeds)
def test_the_same_seed_gives_the_same_run(seed):
    nodes, run = random_market(seed, losses=True, tariffs=True, errors=True)
    tree = tree_of(*nodes)
    first, second = simulate(tree, run), simulate(tree, run)
    assert (first.contracted_kwh == second.contracted_kwh).all()
    assert summarise_owners(first) == summarise_owners(first) == summarise_owners(second)
