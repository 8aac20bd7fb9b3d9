"""The market through time: clear before each period, act in each step, settle each interval."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import timedelta

import numpy as np

from ...schemas.dtdm import FlatTariff, RampTariff
from ...schemas.errors import InputError, did_you_mean
from ...schemas.time import HOUR, MINUTE
from .auction import Auction, run_auction
from .clearing import Supply
from .kernels import Floats
from .leaves import CurveLeaf, Leaf, LoadLeaf, PVLeaf, StorageLeaf
from .losses import sent_kwh
from .real_time import Flows, balance_island, dynamic_target_kwh
from .record import Record
from .tariffs import TariffMeter, Terms
from .tree import Tree


@dataclass(frozen=True)
class Run:
    """What a simulation needs beside the tree. Every series has a value for each step."""

    steps: int
    power_kw: Mapping[str, Floats]
    """The true baseline of each load and the available output of each PV array, by node. Never negative."""
    wholesale_per_kwh: Floats | None
    """None for an island."""
    export_per_kwh: Floats | None = None
    rising_supply: tuple[tuple[float, float], ...] = ()
    """In place of the two prices: a supply curve of (kW, price) points."""
    forecast_error: Mapping[str, float] = field(default_factory=dict)
    """The standard deviation of a node's forecast, as a share of the true value."""
    rates: Mapping[str, Floats] = field(default_factory=dict)
    """The series that flat tariffs name."""
    step: timedelta = MINUTE
    period_steps: int = 1
    settlement_steps: int = 1
    balancing_unit: str | None = None
    """The storage node that takes up an island's imbalance."""
    supply_owner: str = "supplier"
    seed: int = 1

    @property
    def islanded(self) -> bool:
        """Whether there is no supply."""
        return self.wholesale_per_kwh is None and not self.rising_supply


def simulate(tree: Tree, run: Run, progress: Callable[[float], None] | None = None) -> Record:
    """Runs the market over all steps. `progress` is told the share that is done."""
    market = Market(tree, run)
    if run.islanded and run.balancing_unit is None:
        raise InputError("an island needs a balancing_unit: the storage node that takes up its imbalance.")
    for at in range(run.steps):
        if progress and at % 20 == 0:
            progress(at / run.steps)
        market.advance(at)
    return market.record


class Market:
    """A market's state between steps. Apart from its record, it does not grow."""

    def __init__(self, tree: Tree, run: Run) -> None:
        if problems := [*_timing_problems(tree, run), *_series_problems(tree, run)]:
            raise InputError(*problems)
        self.tree, self.run = tree, run
        self.record = Record.empty(tree, run.step, run.steps, run.supply_owner)
        self.leaves = {n: _leaf(tree, run, n) for n, node in enumerate(tree.nodes) if node.is_leaf}
        self.storage = {n: leaf for n, leaf in self.leaves.items() if isinstance(leaf, StorageLeaf)}
        hours, cap = run.settlement_steps * run.step / HOUR, tree.rules.price_cap_per_kwh
        self.meters = {
            n: [TariffMeter(tariff, hours, cap) for tariff in node.tariffs]
            for n, node in enumerate(tree.nodes)
            if node.tariffs
        }
        self._submarkets = {
            n: node.submarket_steps for n, node in enumerate(tree.nodes) if node.submarket_steps
        }
        self._periods = _period_steps(tree, run)
        levels = tree.dispatcher_levels()
        self._dispatchers = sorted(levels, key=levels.__getitem__)
        self._spread = np.array([run.forecast_error.get(name, 0.0) for name in tree.names])
        self._random = np.random.default_rng(run.seed)
        self._step_losses = [node.loss_constant * run.period_steps for node in tree.nodes]
        self._price, self._local, self._contracted, self._clearing = (
            [0.0] * len(tree.nodes) for _ in range(4)
        )
        self._supply_price = 0.0

    def clear(self, at: int, steps: int, top: int = 0) -> Auction:
        """Runs the auction of the market, or of the submarket at `top`, for the `steps` from `at`."""
        tree, run = self.tree, self.run
        members = tree.below(top)
        errors = np.maximum(-1, self._spread * self._random.standard_normal(len(self._spread))).tolist()
        bids = {n: self.leaves[n].bid(at, steps, errors[n]) for n in members if n in self.leaves}
        bearers = [n for n in members if n in self.meters]
        for meter in (meter for n in bearers for meter in self.meters[n]):
            if isinstance(meter.tariff, FlatTariff) and meter.tariff.follows:
                meter.series_rate = float(run.rates[meter.tariff.follows][at])
        for meter in (meter for n in bearers if not top or n != top for meter in self.meters[n]):
            meter.contracted_kwh = None
        terms = {n: self._terms(n, steps) for n in bearers}
        supply = Supply(self._price[top]) if top else self._supply(at, steps)
        auction = run_auction(tree, bids, terms, supply, top=top, periods=steps / run.period_steps)

        for n, position in auction.positions.items():
            self._local[n], self._clearing[n] = position.clearing_price_per_kwh, position.clearing_kwh / steps
            if not top or n != top:
                self._price[n], self._contracted[n] = position.price_per_kwh, position.contracted_kwh / steps
                for meter in self.meters.get(n, ()):
                    meter.contracted_kwh = self._contracted[n] * run.settlement_steps
            if position.excess_kwh:
                self.record.alarm(n, "its bid lies beyond its capacity at every price", at)
            if position.capped:
                self.record.alarm(n, "its price was clipped to the cap", at)
        if not top:
            self._supply_price = auction.supply.price_per_kwh
        if shortfall := auction.supply.shortfall_kwh:
            self.record.alarm(
                top, f"no price clears it, for a {'shortage' if shortfall > 0 else 'surplus'}", at
            )
        return auction

    def advance(self, at: int) -> None:
        """Takes the market through step `at`."""
        run, record = self.run, self.record
        for top, steps in {0: run.period_steps, **self._submarkets}.items():
            if at % steps == 0:
                self.clear(at, steps, top)
        flows = Flows(self.tree, self._step_losses, [0.0] * len(self.tree.nodes))
        for n, leaf in self.leaves.items():
            flows.energy_kwh[n] = leaf.act(at, self._local[n])
        flows.add_up()
        for dispatcher in self._dispatchers:
            self._dispatch(dispatcher, flows)
        if run.islanded and run.balancing_unit is not None:
            unit = self.tree.number[run.balancing_unit]
            record.unserved_kwh[at] = balance_island(flows, unit, self.storage[unit])
        for column, (n, storage) in enumerate(self.storage.items()):
            storage.store(flows.energy_kwh[n])
            record.soc[at, column] = storage.stored_kwh / storage.model.capacity_kwh
            if (at + 1) % self._periods[n] == 0:
                storage.remember(self._price[n])

        record.price_per_kwh[at], record.clearing_price_per_kwh[at] = self._price, self._local
        record.contracted_kwh[at], record.clearing_kwh[at] = self._contracted, self._clearing
        record.actual_kwh[at] = flows.energy_kwh
        record.supply_price_per_kwh[at] = self._supply_price
        record.supply_kwh[at] = 0.0 if run.islanded else sent_kwh(flows.energy_kwh[0], self._step_losses[0])
        if self.meters and (at + 1) % run.settlement_steps == 0:
            metered = record.actual_kwh[at + 1 - run.settlement_steps : at + 1].sum(axis=0).tolist()
            record.tariff_revenue[at] = [
                0.0 if n == 0 and run.islanded else meter.settle(metered[n])
                for n, meters in self.meters.items()
                for meter in meters
            ]

    def _terms(self, n: int, steps: int) -> list[Terms]:
        published = (meter.terms(steps / self.run.settlement_steps) for meter in self.meters.get(n, ()))
        return [terms for terms in published if terms]

    def _supply(self, at: int, steps: int) -> Supply | None:
        run = self.run
        if run.rising_supply:
            hours = steps * run.step / HOUR
            return Supply(0.0, rising=tuple((power * hours, price) for power, price in run.rising_supply))
        if run.wholesale_per_kwh is None:
            return None
        export = None if run.export_per_kwh is None else float(run.export_per_kwh[at : at + steps].mean())
        return Supply(float(run.wholesale_per_kwh[at : at + steps].mean()), export)

    def _dispatch(self, dispatcher: int, flows: Flows) -> None:
        tree = self.tree
        unit = next(
            n for n in tree.children[dispatcher] if n in self.storage and self.storage[n].model.dispatchable
        )
        target = self._contracted[dispatcher]
        if tree.nodes[dispatcher].dispatcher == "dynamic":
            chain = (
                [dispatcher, 0] if tree.parent[dispatcher] == 0 and not self.run.islanded else [dispatcher]
            )
            terms = [(n, self._terms(n, 1)) for n in chain]
            target = dynamic_target_kwh(flows, unit, self.storage[unit], terms, self._price[chain[-1]])
        flows.command(unit, self.storage[unit], target)


def _leaf(tree: Tree, run: Run, n: int) -> Leaf:
    node, rules, drop = tree.nodes[n], tree.rules, tree.min_drop[n]
    if node.load:
        return LoadLeaf(node.load, run.power_kw[node.name], run.step, rules, drop)
    if node.pv:
        return PVLeaf(node.pv, run.power_kw[node.name], run.step, rules.bin_kwh, drop)
    if node.storage:
        return StorageLeaf(node.storage, run.step, rules, drop)
    assert node.bid
    return CurveLeaf(node.bid, run.step, rules.bin_kwh, drop)


def _period_steps(tree: Tree, run: Run) -> list[int]:
    """How often each node's price is set."""
    periods = [run.period_steps]
    for parent in tree.parent[1:]:
        periods.append(tree.nodes[parent].submarket_steps or periods[parent])
    return periods


def _timing_problems(tree: Tree, run: Run) -> Iterator[str]:
    if run.period_steps % run.settlement_steps:
        yield f"settlement_steps {run.settlement_steps} must divide period_steps {run.period_steps}."
    if run.steps % run.period_steps:
        yield f"the run's {run.steps} steps must be a whole number of periods of {run.period_steps} steps."
    intervals = run.period_steps // run.settlement_steps
    for node, period in zip(tree.nodes, _period_steps(tree, run), strict=True):
        inner = node.submarket_steps
        if inner and (period % inner or inner % run.settlement_steps):
            yield (
                f'node "{node.name}": submarket_steps {inner} must divide the outer period of {period} steps, '
                "and be a whole number of settlement intervals."
            )
        for ramp in (tariff for tariff in node.tariffs if isinstance(tariff, RampTariff)):
            if ramp.average == "exponential" and intervals > 1:
                yield (
                    f'node "{node.name}": an exponential ramp tariff needs one settlement in each period. '
                    f"Set settlement_steps to {run.period_steps}."
                )
            elif ramp.window < intervals:
                yield f'node "{node.name}": a ramp window of {ramp.window} is shorter than a period of {intervals}.'


def _series_problems(tree: Tree, run: Run) -> Iterator[str]:
    series = {"wholesale_per_kwh": run.wholesale_per_kwh, "export_per_kwh": run.export_per_kwh}
    for node in tree.nodes:
        if node.load or node.pv:
            power = series[f'node "{node.name}"'] = run.power_kw.get(node.name, np.empty(0))
            if (power < 0).any():
                yield f'node "{node.name}": load and PV power must not be negative, but one value is {power.min():g}.'
        if node.load and (node.load.anchor_per_kwh or 0) > tree.rules.price_cap_per_kwh:
            yield f'node "{node.name}": anchor_per_kwh must not exceed price_cap_per_kwh.'
        for name in (
            tariff.follows for tariff in node.tariffs if isinstance(tariff, FlatTariff) and tariff.follows
        ):
            series[f'rate "{name}"'] = run.rates.get(name)
            if name not in run.rates:
                yield f'node "{node.name}": there is no rate series "{name}".{did_you_mean(name, run.rates)}'
    for name, values in series.items():
        if values is not None and len(values) < run.steps:
            yield f"{name} has {len(values)} values, and the run has {run.steps} steps."
        elif values is not None and not np.isfinite(values).all():
            yield f"{name} has no value at step {int(np.argmin(np.isfinite(values)))}."
    units = [node.name for node in tree.nodes if node.storage]
    if run.balancing_unit is not None and run.balancing_unit not in units:
        yield f'balancing_unit "{run.balancing_unit}" is not a storage node.{did_you_mean(run.balancing_unit, units)}'
