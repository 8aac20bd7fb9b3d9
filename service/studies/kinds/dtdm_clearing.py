"""One period of a DTDM tree, with no forecast error."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....market.dtdm.cases import TreeCase, alarm_sentences
from ....market.dtdm.simulation import Market, Run
from ....schemas.base import Model
from ....schemas.dtdm import LoadModel, MarketNode, Power, Price, PVModel
from ....schemas.reports import Chart, Report, Table
from ....schemas.time import MINUTE
from ..registry import Progress, Study

Magnitude = Annotated[float, Field(ge=0, le=1e9)]


class PeriodLoad(LoadModel):
    """A load in one period."""

    baseline_kw: Magnitude
    """What it takes at its anchor price."""


class PeriodPV(PVModel):
    """An array in one period."""

    output_kw: Magnitude
    """What it can give."""


class Node(MarketNode):
    """A node of the tree. The one without a parent is the marketplace."""

    load: PeriodLoad | None = None  # pyright: ignore[reportIncompatibleVariableOverride]
    pv: PeriodPV | None = None  # pyright: ignore[reportIncompatibleVariableOverride]
    previous_kw: Power | None = None
    """Its steady flow until now. Without it, ramp and volatility tariffs have nothing to hold it to."""


class Case(TreeCase):
    """A market tree and its supply. With no supply it is an island."""

    kind: Literal["dtdm-clearing"]
    period_minutes: Annotated[float, Field(ge=0.001, le=1440)] = 1
    wholesale_per_kwh: Price | None = None
    export_per_kwh: Price | None = None
    """What exports earn; by default the wholesale price."""
    nodes: Annotated[list[Node], Field(min_length=1, max_length=10_000)]

    @model_validator(mode="after")
    def _has_one_supply(self) -> Self:
        if self.supply_curve and self.wholesale_per_kwh is not None:
            raise ValueError("give wholesale_per_kwh or supply_curve, not both")
        if self.export_per_kwh is not None and (
            self.wholesale_per_kwh is None or self.export_per_kwh > self.wholesale_per_kwh
        ):
            raise ValueError("export_per_kwh needs a wholesale_per_kwh that is at least as high")
        return self


class NodeResult(Model):
    """What one node clears."""

    price_per_kwh: float
    """The node marginal price, which it pays its parent."""
    clearing_price_per_kwh: float
    """With its tariffs. Its children's prices follow from this."""
    power_kw: float


class Result(Model):
    """Prices and powers by node."""

    cleared: bool
    shortfall_kw: float
    """Where it did not clear: the load to shed, or if negative, the generation to curtail."""
    supply_price_per_kwh: float
    supply_kw: float
    bin_kwh: float
    nodes: dict[str, NodeResult]
    warnings: list[str]


def run(case: Case, progress: Progress) -> Result:
    hours = case.period_minutes / 60
    power_kw = {node.name: np.array([node.load.baseline_kw]) for node in case.nodes if node.load}
    power_kw |= {node.name: np.array([node.pv.output_kw]) for node in case.nodes if node.pv}
    tree = case.tree(case.nodes, power_kw, hours)
    wholesale, export = (
        None if price is None else np.array([price])
        for price in (case.wholesale_per_kwh, case.export_per_kwh)
    )
    market = Market(
        tree, Run(1, power_kw, wholesale, export, case.rising_supply, step=case.period_minutes * MINUTE)
    )
    for node in case.nodes:
        for meter in market.meters.get(tree.number[node.name], ()):
            if node.previous_kw is not None:
                meter.settle(node.previous_kw * hours)
    auction = market.clear(0, 1)
    positions = {node.name: auction.positions[tree.number[node.name]] for node in case.nodes}
    return Result(
        cleared=not auction.supply.shortfall_kwh,
        shortfall_kw=auction.supply.shortfall_kwh / hours,
        supply_price_per_kwh=auction.supply.price_per_kwh,
        supply_kw=auction.supply.energy_kwh / hours,
        bin_kwh=tree.rules.bin_kwh,
        nodes={
            name: NodeResult(
                price_per_kwh=at.price_per_kwh,
                clearing_price_per_kwh=at.clearing_price_per_kwh,
                power_kw=at.contracted_kwh / hours,
            )
            for name, at in positions.items()
        },
        warnings=alarm_sentences(market.record),
    )


def report(case: Case, result: Result) -> Report:
    prices = [node.price_per_kwh for node in result.nodes.values()]
    headline = (
        f"The market clears {result.supply_kw:,.1f} kW from its supply, "
        f"at node prices from {min(prices):.4g} to {max(prices):.4g} per kWh."
    )
    if not result.cleared:
        need = "of load must be shed" if result.shortfall_kw > 0 else "of generation must be curtailed"
        headline = f"No price clears the market: {abs(result.shortfall_kw):,.1f} kW {need}."
    rows = [
        (name, node.power_kw, node.price_per_kwh, node.clearing_price_per_kwh)
        for name, node in result.nodes.items()
    ]
    return Report(
        headline=headline,
        charts=[Chart("Node prices", "Node", "Per kWh", list(result.nodes), {"Price": prices}, "bar")],
        tables=[Table("Nodes", ["Node", "Power, kW", "Price per kWh", "With its tariffs"], rows)],
        notes=result.warnings,
    )


_HOME = {"baseline_kw": 15, "max_kw": 40, "elasticity": 0.6, "anchor_per_kwh": 0.1}

STUDY = Study(
    "DTDM clearing",
    Case,
    Result,
    run,
    report,
    example={
        "kind": "dtdm-clearing",
        "wholesale_per_kwh": 0.05,
        "nodes": [
            {"name": "market"},
            {"name": "transformer", "parent": "market", "tariffs": [{"kind": "capacity", "rating_kw": 20}]},
            {"name": "north", "parent": "transformer", "load": _HOME},
            {"name": "south", "parent": "transformer", "load": _HOME},
            {"name": "outside", "parent": "market", "load": _HOME},
        ],
    },
)
