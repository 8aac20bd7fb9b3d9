"""The DTDM's five case studies, on the user's own meters and prices."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....market.dtdm import scenarios
from ....market.dtdm.outcomes import INSIDE, LAST, Outcome, flow_kw, outcomes, price
from ....market.dtdm.record import Record
from ....market.dtdm.simulation import simulate
from ....market.dtdm.summaries import NodeSummary, OwnerSummary, summarise_node, summarise_owners
from ....schemas.base import Fraction, Model, NonNegative, Positive, Text
from ....schemas.dtdm import Price
from ....schemas.reports import Chart, Report, Table
from ....schemas.time import UtcTime
from ..registry import Progress, Study

_MOST_MINUTES = 14 * 1440


class Meter(Model):
    """One meter's mean power in each step."""

    power_kw: Annotated[list[Annotated[float, Field(ge=0, le=1e6)]], Field(min_length=1)]


class NegativePrice(Model):
    """A spell of negative prices, for data that has none."""

    minute: Annotated[int, Field(ge=0)]
    minutes: Annotated[int, Field(ge=1)] = 5
    price_per_kwh: Annotated[float, Field(lt=0, ge=-100)] = -0.02


class Case(Model):
    """Twenty homes on four transformers, cleared every minute."""

    kind: Literal["dtdm-scenarios"]
    note: Text | None = None
    scenarios: Annotated[list[Literal[1, 2, 3, 4, 5]], Field(min_length=1, max_length=5)] = [1, 2, 3, 4, 5]
    """1 is elasticity, 2 capacity tariffs, 3 simple and 4 exponential ramp tariffs, and 5 dispatched storage."""
    start: UtcTime | None = None
    step_minutes: Literal[1, 5, 10, 15, 20, 30, 60] = 60
    """The step of the series below."""
    wholesale_per_kwh: Annotated[list[Price], Field(min_length=1)]
    homes: Annotated[list[Meter], Field(min_length=1, max_length=20)]
    """Each home's whole use. With fewer than twenty they are used again, each time one day further on."""
    pv: Annotated[list[Meter], Field(min_length=1, max_length=4)]
    """The output of the array of the second home on each transformer."""
    mean_home_kw: Positive | None = None
    """Scales each of `homes` to this mean, so that larger buildings can stand in."""
    peak_pv_kw: Positive | None = None
    """Scales each of `pv` to this peak."""
    cooling_share: Fraction = 0.4
    """The share of each home's use that is taken as a cycling air conditioner."""
    negative_price: NegativePrice | None = None
    storage_ramp_per_kw: NonNegative = 0.01
    """The price of scenario 5's ramp tariff."""
    losses: Literal["physical", "published"] = "physical"
    """The published loss constants are a million times too small, so they are as good as none."""
    bin_kwh: Annotated[float, Field(ge=1e-5, le=0.01)] = 1e-4
    seed: Annotated[int, Field(ge=0)] = 1

    @model_validator(mode="after")
    def _series_fit(self) -> Self:
        steps = len(self.wholesale_per_kwh)
        if lengths := {len(meter.power_kw) for meter in (*self.homes, *self.pv)} - {steps}:
            raise ValueError(f"wholesale_per_kwh has {steps} values, and a meter has {min(lengths)}")
        minutes = steps * self.step_minutes
        if not 60 <= minutes <= _MOST_MINUTES:
            raise ValueError(f"the series cover {minutes} minutes. Give from one hour to 14 days")
        if self.negative_price and self.negative_price.minute >= minutes:
            raise ValueError(f"negative_price begins after the last of the {minutes} minutes")
        if self.mean_home_kw is None and max(max(meter.power_kw) for meter in self.homes) > 100:
            raise ValueError(
                "a home takes more than 100 kW, on a service cable for one house. Set mean_home_kw"
            )
        if self.peak_pv_kw is None and max(max(meter.power_kw) for meter in self.pv) > 100:
            raise ValueError(
                "an array gives more than 100 kW, on a service cable for one house. Set peak_pv_kw"
            )
        return self


class RunResult(Model):
    """One run."""

    title: str
    grid: NodeSummary
    owners: dict[str, OwnerSummary]
    grid_kw: list[float]
    """By the minute, as are the next two."""
    last_transformer_kw: list[float]
    last_home_price_per_kwh: list[float]


class Result(Model):
    """Each run by its number, and which of the published outcomes they show."""

    runs: dict[str, RunResult]
    outcomes: list[Outcome]


def minute_inputs(case: Case) -> tuple[list[scenarios.Home], np.ndarray]:
    """The homes and the wholesale price, by the minute."""
    use = [_scaled(meter.power_kw, case.mean_home_kw, float(np.mean(meter.power_kw))) for meter in case.homes]
    pv = [_scaled(meter.power_kw, case.peak_pv_kw, max(meter.power_kw)) for meter in case.pv]
    wholesale = np.repeat(np.array(case.wholesale_per_kwh, dtype=float), case.step_minutes)
    if dip := case.negative_price:
        wholesale[dip.minute : dip.minute + dip.minutes] = dip.price_per_kwh
    return scenarios.minute_homes(use, pv, case.step_minutes, case.cooling_share, case.seed), wholesale


def run(case: Case, progress: Progress) -> Result:
    homes, wholesale = minute_inputs(case)
    chosen = {
        n: s for n, s in scenarios.settings(case.storage_ramp_per_kw).items() if int(n[0]) in case.scenarios
    }
    distinct = list(dict.fromkeys(replace(setting, title="") for setting in chosen.values()))
    done: dict[scenarios.Setting, Record] = {}
    for setting in distinct:
        loss_scale = 1.0 if case.losses == "physical" else 1e-6
        tree, inputs = scenarios.build(
            setting, homes, wholesale, bin_kwh=case.bin_kwh, loss_scale=loss_scale, seed=case.seed
        )
        done[setting] = simulate(tree, inputs, lambda share: progress((len(done) + share) / len(distinct)))
    records = {number: done[replace(setting, title="")] for number, setting in chosen.items()}
    return Result(
        runs={number: _run_result(chosen[number].title, record) for number, record in records.items()},
        outcomes=[
            outcome for scenario in sorted(set(case.scenarios)) for outcome in outcomes(scenario, records)
        ],
    )


def report(case: Case, result: Result) -> Report:
    held = sum(outcome.holds for outcome in result.outcomes)
    charts = []
    for scenario in sorted(set(case.scenarios)):
        runs = {
            f"{number} {each.title}": each
            for number, each in result.runs.items()
            if int(number[0]) == scenario
        }
        hours = (np.arange(len(case.wholesale_per_kwh) * case.step_minutes) / 60).round(3).tolist()
        flows = {
            name: each.last_transformer_kw if scenario == 2 else each.grid_kw for name, each in runs.items()
        }
        title = f"Scenario {scenario}: flow {'through the last transformer' if scenario == 2 else 'from the grid'}"
        limits = {"Rating": float(scenarios.CAPACITY_KW)} if scenario == 2 else {}
        charts.append(Chart(title, "Hours", "kW", hours, flows, limits=limits))
        prices = {name: each.last_home_price_per_kwh for name, each in runs.items()}
        charts.append(
            Chart(f"Scenario {scenario}: price at the last home", "Hours", "Per kWh", hours, prices)
        )
    found = [(each.run, each.claim, "yes" if each.holds else "no", each.measured) for each in result.outcomes]
    totals = [
        (
            number,
            each.title,
            each.grid.energy_kwh,
            each.grid.imports.peak_kw,
            each.owners["ISO"].revenue,
            each.owners["DSO"].revenue,
        )
        for number, each in result.runs.items()
    ]
    return Report(
        headline=f"These data show {held} of the {len(result.outcomes)} outcomes that Poulin (2015) reports.",
        charts=charts,
        tables=[
            Table("Outcomes", ["Run", "Reported", "Shown", "Measured"], found),
            Table(
                "Runs",
                ["Run", "What", "Energy, kWh", "Peak, kW", "Paid to the ISO", "Kept by the DSO"],
                totals,
            ),
        ],
        notes=[
            f"The minutes are made from steps of {case.step_minutes} minutes: "
            f"{case.cooling_share:.0%} of each home's use cycles on and off, and all of it has noise."
        ],
    )


def _scaled(values: list[float], wanted: float | None, present: float) -> np.ndarray:
    return np.array(values) * (wanted / present if wanted and present else 1.0)


def _run_result(title: str, record: Record) -> RunResult:
    return RunResult(
        title=title,
        grid=summarise_node(record, scenarios.MARKET),
        owners=summarise_owners(record),
        grid_kw=flow_kw(record).round(3).tolist(),
        last_transformer_kw=flow_kw(record, LAST).round(3).tolist(),
        last_home_price_per_kwh=price(record, INSIDE).round(6).tolist(),
    )


STUDY = Study(
    "DTDM case studies",
    Case,
    Result,
    run,
    report,
    example={
        "kind": "dtdm-scenarios",
        "scenarios": [2],
        "wholesale_per_kwh": [0.03, 0.05],
        "homes": [{"power_kw": [3.6, 2.4]}, {"power_kw": [4.4, 3.0]}],
        "pv": [{"power_kw": [0.5, 0]}],
        "bin_kwh": 0.001,
    },
)
