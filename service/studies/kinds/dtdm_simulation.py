"""Any DTDM tree through time, with forecast error, real-time action and settlement."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....market.dtdm.cases import TreeCase, alarm_sentences
from ....market.dtdm.record import Record
from ....market.dtdm.simulation import Run, simulate
from ....market.dtdm.summaries import NodeSummary, OwnerSummary, summarise_node, summarise_owners
from ....schemas.base import Model, Name
from ....schemas.dtdm import Count, LoadModel, MarketNode, Power, Price, PVModel
from ....schemas.errors import InputError, did_you_mean
from ....schemas.reports import Chart, Report, Table
from ....schemas.time import MINUTE, UtcTime
from ..registry import Progress, Study

_MOST_VALUES = 20_000_000
Spread = Annotated[float, Field(ge=0, le=2)]


class SeriesLoad(LoadModel):
    """A load through time."""

    baseline_kw: Annotated[list[Power], Field(min_length=1)]
    """What it takes in each step at its anchor price."""
    forecast_error: Spread = 0
    """The standard deviation of the forecast that it bids, as a share of the true value."""


class SeriesPV(PVModel):
    """An array through time."""

    output_kw: Annotated[list[Power], Field(min_length=1)]
    """What it can give in each step."""
    forecast_error: Spread = 0


class Node(MarketNode):
    """A node of the tree. The one without a parent is the marketplace."""

    load: SeriesLoad | None = None  # pyright: ignore[reportIncompatibleVariableOverride]
    pv: SeriesPV | None = None  # pyright: ignore[reportIncompatibleVariableOverride]


class Rate(Model):
    """A series that a flat tariff follows."""

    name: Name
    rate_per_kwh: list[Price]


class Case(TreeCase):
    """A market tree and its supply, with a value of each series for each step. With no supply it is an island."""

    kind: Literal["dtdm-simulation"]
    start: UtcTime | None = None
    step_minutes: Annotated[float, Field(ge=0.001, le=1440)] = 1
    period_steps: Count = 1
    """The steps from one clearing to the next."""
    settlement_steps: Count = 1
    """The steps over which tariffs meter their flow. It divides the period."""
    wholesale_per_kwh: Annotated[list[Price], Field(min_length=1)] | None = None
    export_per_kwh: list[Price] | None = None
    """What exports earn, where that is less than the wholesale price."""
    rates: list[Rate] = []
    nodes: Annotated[list[Node], Field(min_length=1, max_length=10_000)]
    balancing_unit: Name | None = None
    """On an island, the storage node that takes up the imbalance."""
    supply_owner: Name = "supplier"
    seed: Annotated[int, Field(ge=0)] = 1
    ramp_window: Count = 20
    """The steps of the moving average whose ramps the summaries give."""
    ramp_average: Literal["simple", "exponential"] = "simple"
    record: list[Name] | None = None
    """The nodes whose every step is in the result; by default the marketplace alone."""

    @model_validator(mode="after")
    def _has_one_supply(self) -> Self:
        if self.supply_curve and self.wholesale_per_kwh:
            raise ValueError("give wholesale_per_kwh or supply_curve, not both")
        if self.export_per_kwh is not None and not self.wholesale_per_kwh:
            raise ValueError("export_per_kwh needs wholesale_per_kwh")
        return self


class Steps(Model):
    """One node in each step. Positive cash goes to its parent or to a tariff."""

    price_per_kwh: list[float]
    clearing_price_per_kwh: list[float]
    contracted_kwh: list[float]
    clearing_kwh: list[float]
    actual_kwh: list[float]
    parent_payment: list[float]
    child_revenue: list[float]
    tariff_payment: list[float]
    net: list[float]
    soc: list[float] | None = None


class TariffRevenue(Model):
    """What one tariff collected."""

    node: str
    kind: str
    owner: str
    revenue: float


class Result(Model):
    """Summaries by node, owner and tariff, and the recorded nodes' steps."""

    wholesale_bill: float
    shed_kwh: float
    curtailed_kwh: float
    """What an island shed and curtailed to stay in balance."""
    nodes: dict[str, NodeSummary]
    owners: dict[str, OwnerSummary]
    tariffs: list[TariffRevenue]
    steps: dict[str, Steps]
    warnings: list[str]


def run(case: Case, progress: Progress) -> Result:
    power_kw = {node.name: np.array(node.load.baseline_kw, dtype=float) for node in case.nodes if node.load}
    power_kw |= {node.name: np.array(node.pv.output_kw, dtype=float) for node in case.nodes if node.pv}
    wholesale, export = (
        None if values is None else np.array(values, dtype=float)
        for values in (case.wholesale_per_kwh, case.export_per_kwh)
    )
    tree = case.tree(case.nodes, power_kw, case.period_steps * case.step_minutes / 60)
    steps = max(map(len, (*power_kw.values(), case.wholesale_per_kwh or ())))
    if not 0 < steps * len(case.nodes) <= _MOST_VALUES:
        raise InputError(
            f"the series have {steps} steps for {len(case.nodes)} nodes. Their product must be 1 to {_MOST_VALUES:,}."
        )
    if unknown := [name for name in case.record or () if name not in tree.number]:
        raise InputError(
            *(f'record: "{name}" is not a node.{did_you_mean(name, tree.names)}' for name in unknown)
        )
    inputs = Run(
        steps,
        power_kw,
        wholesale,
        export,
        case.rising_supply,
        forecast_error={
            node.name: leaf.forecast_error for node in case.nodes if (leaf := node.load or node.pv)
        },
        rates={rate.name: np.array(rate.rate_per_kwh, dtype=float) for rate in case.rates},
        step=case.step_minutes * MINUTE,
        period_steps=case.period_steps,
        settlement_steps=case.settlement_steps,
        balancing_unit=case.balancing_unit,
        supply_owner=case.supply_owner,
        seed=case.seed,
    )
    record, exponential = simulate(tree, inputs, progress), case.ramp_average == "exponential"
    return Result(
        wholesale_bill=record.wholesale_bill.sum(),
        shed_kwh=record.unserved_kwh.clip(min=0).sum(),
        curtailed_kwh=(-record.unserved_kwh).clip(min=0).sum(),
        nodes={
            node.name: summarise_node(record, node.name, case.ramp_window, exponential=exponential)
            for node in case.nodes
        },
        owners=summarise_owners(record),
        tariffs=[
            TariffRevenue(node=tree.names[place.node], kind=place.kind, owner=place.owner, revenue=revenue)
            for place, revenue in zip(record.tariffs, record.tariff_revenue.sum(axis=0), strict=True)
        ],
        steps={name: _steps(record, tree.number[name]) for name in case.record or tree.names[:1]},
        warnings=alarm_sentences(record),
    )


def report(case: Case, result: Result) -> Report:
    hours = case.step_minutes / 60
    x = [n * hours for n in range(len(next(iter(result.steps.values())).net))]
    flows = {name: [energy / hours for energy in each.actual_kwh] for name, each in result.steps.items()}
    prices = {name: each.clearing_price_per_kwh for name, each in result.steps.items()}
    owners = [
        (name, each.energy_kwh, each.revenue, each.effective_price_per_kwh)
        for name, each in result.owners.items()
    ]
    nodes = [
        (
            name,
            each.owner,
            each.energy_kwh,
            each.imports.peak_kw,
            each.exports.peak_kw,
            each.tariffs_paid,
            each.net,
        )
        for name, each in result.nodes.items()
    ]
    return Report(
        headline=f"Over {len(x) * hours:g} hours the market pays its supplier {result.wholesale_bill:,.2f}.",
        figures={"Shed, kWh": result.shed_kwh, "Curtailed, kWh": result.curtailed_kwh}
        if case.balancing_unit
        else {},
        charts=[
            Chart("Flow", "Hours", "kW", x, flows, "step"),
            Chart("Price with tariffs", "Hours", "Per kWh", x, prices, "step"),
        ],
        tables=[
            Table("Owners", ["Owner", "Energy, kWh", "Revenue", "Effective price per kWh"], owners),
            Table(
                "Nodes",
                ["Node", "Owner", "Energy, kWh", "Peak in, kW", "Peak out, kW", "Tariffs paid", "Net"],
                nodes,
            ),
        ],
        notes=result.warnings,
    )


def _steps(record: Record, n: int) -> Steps:
    tables = {name: getattr(record, name)[:, n].tolist() for name in Steps.model_fields if name != "soc"}
    return Steps(
        **tables, soc=record.soc[:, record.storage.index(n)].tolist() if n in record.storage else None
    )


STUDY = Study(
    "DTDM simulation",
    Case,
    Result,
    run,
    report,
    example={
        "kind": "dtdm-simulation",
        "step_minutes": 15,
        "wholesale_per_kwh": [0.06, 0.05, 0.05, 0.09, 0.16, 0.18, 0.12, 0.08],
        "record": ["transformer", "battery"],
        "nodes": [
            {"name": "market"},
            {"name": "transformer", "parent": "market", "tariffs": [{"kind": "capacity", "rating_kw": 8}]},
            {
                "name": "home",
                "parent": "transformer",
                "owner": "home",
                "load": {"baseline_kw": [4, 5, 7, 9, 14, 15, 9, 5], "elasticity": 0.3},
            },
            {"name": "battery", "parent": "transformer", "owner": "trader", "storage": {"soc": 0.5}},
        ],
    },
)
