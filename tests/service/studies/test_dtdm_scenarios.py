"""The outcomes that Poulin (2015) reports, on the first ten hours of the Fontana example."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from gridtwin.market.dtdm import scenarios
from gridtwin.service.studies.kinds.dtdm_scenarios import STUDY, Case, minute_inputs

EXAMPLES = Path(__file__).parents[3] / "examples/dtdm"
NOT_SHOWN = [
    ("1.3", "A negative price lifts demand above 5 times the baseline's peak."),
    ("2.3", "The flow seldom exceeds 16 kW."),
    ("3.3", "Minute flows cycle strongly in the first 20 hours."),
    ("5.2", "For ten hours the storage's price is close to 5.1's, with a very different flow."),
    ("5.3", "For ten hours the storage's price is close to 5.1's, with a very different flow."),
]
"""docs/market-studies.md says why."""


def example(name, *arguments):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["case"](*arguments)


def test_the_published_outcomes(shared):
    case = Case(**example("fontana", shared / "data", 10) | {"negative_price": {"minute": 555}})
    result = STUDY.run(case, lambda _: None)
    assert len(result.outcomes) == 27
    assert [(outcome.run, outcome.claim) for outcome in result.outcomes if not outcome.holds] == NOT_SHOWN
    assert result.runs["1.3"].grid.imports.peak_kw > 2 * result.runs["1.1"].grid.imports.peak_kw
    assert max(result.runs["2.3"].last_transformer_kw) < 20 < max(result.runs["2.1"].last_transformer_kw)


def test_the_full_case_has_the_thesiss_shape_and_keeps_each_hours_energy(shared):
    case = Case(**example("fontana", shared / "data"))
    homes, wholesale = minute_inputs(case)
    tree, run = scenarios.build(scenarios.settings()["2.2"], homes, wholesale)
    assert (len(tree.nodes) + 1, run.steps, tree.rules.bin_kwh) == (71, 3 * 24 * 60, 1e-4)
    for home, meter in zip(homes, case.homes, strict=True):
        assert (home.cooling_kw + home.other_kw).reshape(72, 60).mean(axis=1) == pytest.approx(meter.power_kw)
    assert 0.2 < np.mean([home.cooling_kw > 0 for home in homes]) < 0.8
    stored, _ = scenarios.build(scenarios.settings()["5.1"], homes, wholesale)
    assert stored.min_drop[stored.number[scenarios.STORAGE]] == 2e-12


def test_a_scenario_runs_on_the_demos_data():
    case = Case(**example("demo", 1) | {"scenarios": [2], "negative_price": {"minute": 30}})
    runs = STUDY.run(case, lambda _: None).runs
    assert min(runs["2.1"].last_home_price_per_kwh) < 0
    assert max(runs["2.2"].last_transformer_kw) <= 20.02
