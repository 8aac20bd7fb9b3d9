"""`gridtwin flow`."""

import json

import pytest

SITE = {
    "format_version": 1,
    "name": "small",
    "timezone": "UTC",
    "grid": {"bus": "Intake"},
    "buses": [{"name": name, "kv": 11} for name in ("Intake", "Mid", "Hall", "Shed")],
    "regulators": [
        {
            "name": "reg",
            "from_bus": "Intake",
            "to_bus": "Mid",
            "rated_kva": 5000,
            "controls": [{"v_pu": 1.03}],
        }
    ],
    "lines": [
        {
            "name": "[red]",
            "from_bus": "Mid",
            "to_bus": "Hall",
            "length_km": 9,
            "r_ohm_per_km": 0.4,
            "x_ohm_per_km": 0.3,
        }
    ],
    "switches": [{"name": "tie", "from_bus": "Hall", "to_bus": "Shed", "closed": False}],
    "loads": [{"name": "hall", "bus": "Hall", "power_kw": 900}],
}


@pytest.fixture
def site(tmp_path):
    path = tmp_path / "site.json"
    path.write_text(json.dumps(SITE))
    return path


def test_an_opendss_feeder_at_fixed_taps(cli, shared):
    path = shared / "data/networks/13Bus/IEEE13Nodeckt.dss"
    result = cli("flow", path, "--tap", "Reg1=10", "--tap", "reg2=8", "--tap", "REG3=11", "--json").json
    assert result["voltages"]["611.3"]["v_pu"] == result["min_v_pu"] == pytest.approx(0.974962, abs=1e-6)
    assert (result["grid_kw"], result["losses_kw"]) == pytest.approx((3577.84, 110.488), abs=0.005)
    assert result["taps"] == {"reg1": [10], "reg2": [8], "reg3": [11]}


def test_a_site_runs_its_controls_and_reports_unfed_buses(cli, site):
    outcome = cli("flow", site, "--json")
    assert outcome.json["voltages"]["Mid"]["v_pu"] == pytest.approx(1.03, abs=0.0084)
    assert outcome.json["voltages"]["Shed"] == {"v_pu": None, "angle_deg": None}
    assert outcome.json["grid_kw"] == pytest.approx(900 + outcome.json["losses_kw"])
    assert "No source reaches 1 of 4 buses: Shed" in outcome.err
    assert cli("flow", site, "--close", "tie", "--json").json["unfed_buses"] == []


def test_a_fixed_tap_stays_on_one_unit_or_all(cli, site):
    assert cli("flow", site, "--tap", "reg=-4", "--json").json["voltages"]["Mid"]["v_pu"] == pytest.approx(
        0.975, abs=1e-4
    )
    assert cli("flow", site, "--tap", "reg.b=8", "--json").json["voltages"]["mid.2"]["v_pu"] == pytest.approx(
        1.05, abs=1e-4
    )


def test_tables_for_people(cli, site):
    outcome = cli("flow", site, "--load-scale", "3")
    assert outcome.status == 0
    assert all(text in outcome.out for text in ("[red]", "Lowest voltage, pu (Hall)", "undervoltage"))


def test_no_convergence_is_a_failed_job(cli, site):
    outcome = cli("flow", site, "--load-scale", "100", "--json")
    assert outcome.status == 1
    assert "did not converge" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--tap", "reg"], "NAME=STEP"),
        (["--tap", "reg=1.5"], "whole step"),
        (["--tap", "reg=1", "--tap", "reg=2"], "two different steps"),
        (["--tap", "rag=1"], 'Did you mean "reg"'),
        (["--tap", "reg=40"], "outside -16 to 16"),
        (["--open", "tie", "--close", "tie"], "both"),
        (["--load-scale", "nan"], "finite"),
    ],
)
def test_bad_arguments_exit_2(cli, site, arguments, message):
    outcome = cli("flow", site, *arguments)
    assert outcome.status == 2
    assert message in outcome.err


@pytest.mark.parametrize("name", ["none.dss", "none.json", "none"])
def test_a_missing_file_exits_2(cli, tmp_path, name):
    outcome = cli("flow", tmp_path / name)
    assert outcome.status == 2
    assert name in outcome.err
