import json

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
