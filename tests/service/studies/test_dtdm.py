import json
from datetime import datetime, timedelta

import pytest

from gridtwin.service.studies.kinds import dtdm_clearing, dtdm_simulation

CLEARING, SIMULATION = dtdm_clearing.STUDY.example, dtdm_simulation.STUDY.example
HOME = {"name": "home", "parent": "market", "load": {"baseline_kw": 6, "max_kw": 20, "elasticity": 0.5}}


@pytest.fixture
def study(cli, tmp_path):
    def run(case):
        (tmp_path / "case.json").write_text(json.dumps(case))
        return cli("study", tmp_path / "case.json", "--json")

    return run


def clearing(*nodes, **more):
    return {"kind": "dtdm-clearing", "nodes": [{"name": "market"}, *nodes], **more}


@pytest.mark.parametrize(("minutes", "scale"), [(1, 1), (15, 1), (60, 1000)])
def test_the_congested_transformer_clears_alike_at_any_period_and_size(study, minutes, scale):
    case = json.loads(json.dumps(CLEARING | {"period_minutes": minutes}))
    case["nodes"][1]["tariffs"][0]["rating_kw"] *= scale
    for node in case["nodes"][2:]:
        node["load"] |= {"baseline_kw": 15 * scale, "max_kw": 40 * scale}
    nodes = study(case).json["nodes"]
    for name, (price, power_kw) in {
        "transformer": (0.05, 20),
        "north": (0.19656, 10),
        "outside": (0.05, 22.736),
    }.items():
        assert (nodes[name]["price_per_kwh"], nodes[name]["power_kw"]) == pytest.approx(
            (price, power_kw * scale), rel=1e-3
        )


def test_an_island_clears_on_its_own_pv_or_names_its_shortfall(study):
    roof = {"name": "roof", "parent": "market", "pv": {"output_kw": 3}}
    result = study(clearing(HOME, roof)).json
    assert (result["cleared"], result["nodes"]["home"]["price_per_kwh"]) == (True, pytest.approx(0.4))
    result = study(clearing(HOME | {"load": {"baseline_kw": 6}}, roof)).json
    assert (result["cleared"], result["shortfall_kw"], result["supply_price_per_kwh"]) == (
        False,
        pytest.approx(3),
        100,
    )


def test_a_ramp_tariff_holds_a_node_to_its_previous_flow(study):
    held = HOME | {
        "previous_kw": 5.4,
        "tariffs": [{"kind": "ramp", "rise_per_kw": 0.01, "fall_per_kw": 0.01}],
    }
    assert study(clearing(held, wholesale_per_kwh=0.1)).json["nodes"]["home"]["power_kw"] == pytest.approx(
        5.4, abs=0.01
    )


def test_a_simulation_keeps_its_limit_and_its_books(study):
    result = study(SIMULATION).json
    assert result["nodes"]["transformer"]["imports"]["peak_kw"] == pytest.approx(8, abs=0.01)
    assert sum(owner["revenue"] for owner in result["owners"].values()) == pytest.approx(0, abs=1e-12)
    assert result["owners"]["supplier"]["revenue"] == result["wholesale_bill"] > 0
    battery = result["steps"]["battery"]
    assert 8 * (battery["soc"][-1] - 0.5) == pytest.approx(sum(battery["actual_kwh"]))


def simulated(nodes, **more):
    case = dtdm_simulation.Case(kind="dtdm-simulation", nodes=[{"name": "market"}, *nodes], **more)
    return dtdm_simulation.run(case, lambda _: None).nodes


def test_the_thesis_run_of_4320_steps_ends_on_4_june():
    start = datetime(2014, 1, 1) + timedelta(minutes=218161 - 1)
    home = {"name": "home", "parent": "market", "load": {"baseline_kw": [6] * 4320}}
    imports = simulated([home], wholesale_per_kwh=[0.1] * 4320)["market"].imports
    end = start + timedelta(minutes=imports.minutes)
    assert (start, end) == (datetime(2014, 6, 1, 12), datetime(2014, 6, 4, 12))
    assert imports.energy_kwh == pytest.approx(6 * 72)


@pytest.mark.parametrize(
    ("on_peak", "total"), [(0, 0.07552), (0.16021, 0.23573), (0.18763, 0.26315), (0.20988, 0.28540)]
)
def test_flat_tariffs_add_up_to_the_thesis_time_of_use_rates(on_peak, total):
    tariffs = [{"kind": "flat", "rate_per_kwh": rate} for rate in (0.03425, on_peak)]
    home = {"name": "home", "parent": "market", "load": {"baseline_kw": [6]}, "tariffs": tariffs}
    imports = simulated([home], wholesale_per_kwh=[0.04127])["home"].imports
    assert imports.mean_price_per_kwh == pytest.approx(total, abs=1e-9)


def test_thermal_loads_are_59_percent_of_the_thesis_households_year():
    leaves = [("thermal", kwh) for kwh in (1503.45, 248.52, 530.57)] + [
        ("market", 1570.95),
        ("market", 15.22),
    ]
    loads = [
        {"name": f"load {n}", "parent": parent, "load": {"baseline_kw": [kwh / 8760] * 365}}
        for n, (parent, kwh) in enumerate(leaves)
    ]
    nodes = simulated(
        [{"name": "thermal", "parent": "market"}, *loads], step_minutes=1440, wholesale_per_kwh=[0.1] * 365
    )
    thermal, whole = nodes["thermal"].energy_kwh, nodes["market"].energy_kwh
    assert thermal == pytest.approx(2282.54)
    assert whole == pytest.approx(3868.70, abs=0.015)  # the printed parts sum to 3868.71
    assert round(100 * thermal / whole, 1) == 59.0


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (clearing(HOME | {"parent": "markt"}), 'Did you mean "market"'),
        (clearing(HOME | {"pv": {"output_kw": 1}}), "both load and pv"),
        (clearing(HOME, wholesale_per_kwh=0.1, export_per_kwh=0.2), "at least as high"),
        (clearing(HOME, wholesale_per_kwh=0.1, bin_kwh=1e-9), "larger bin_kwh"),
        (clearing(HOME, wholesale_per_kwh=0.1, min_price_drop=1e-20), "lost in rounding"),
        (SIMULATION | {"wholesale_per_kwh": [0.1] * 3}, "has 3 values, and the run has 8"),
        (SIMULATION | {"period_steps": 3}, "whole number of periods"),
        (SIMULATION | {"record": ["batery"]}, 'Did you mean "battery"'),
    ],
)
def test_a_faulty_case_exits_2_with_its_cause(study, case, cause):
    outcome = study(case)
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
