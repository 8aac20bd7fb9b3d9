import json

import pytest

from gridtwin.control.planner.closed_loop import run_planner
from gridtwin.schemas.time import DAY, HOUR
from gridtwin.service.control.replay import read_past, replay
from gridtwin.service.cycle.runner import run_cycle

from .sites import DEAR_AFTERNOON, LOAD_KW, NOON, a_twin, document

PERIOD = "--from", "2019-03-19", "--to", "2019-03-21"


def test_a_replay_decides_as_the_cycle_does(make_twin):
    twin = a_twin(make_twin)
    past = read_past(twin, NOON, NOON + 4 * HOUR)
    replayed = run_planner(past.actual, past.forecasts(), follow=False).power_kw["battery"]
    assert replayed == pytest.approx(
        [run_cycle(twin, NOON + n * HOUR)["setpoints_kw"]["battery"] for n in range(4)]
    )
    assert replayed.min() < 0 < replayed.max()


def test_later_readings_do_not_change_earlier_decisions(make_twin):
    tariff = DEAR_AFTERNOON | {"demand_charges": [{"price_per_kw": 10}]}

    def decisions(name, load_kw):
        twin = a_twin(make_twin, readings={"load.power_kw": load_kw}, name=name, tariff=tariff)
        past = read_past(twin, NOON - 6 * HOUR, NOON + 2 * HOUR)
        return run_planner(past.actual, past.forecasts()).grid_kw

    first = decisions("as read", LOAD_KW)
    second = decisions("altered", LOAD_KW.mask(LOAD_KW.index >= NOON, LOAD_KW * 1.6))
    assert first[:6].tolist() == second[:6].tolist()
    assert first[6:] != pytest.approx(second[6:])


def test_every_kind_of_device_is_carried_through_a_replay(make_twin):
    engine = {
        "name": "engine",
        "rated_kw": 30,
        "dispatchable": True,
        "cost_per_kwh": 0.2,
        "min_kw": 10,
        "start_cost": 1,
    }
    control = {
        "charging": [{"charger": "ev", "energy_kwh": 25, "arrive": "15:00", "depart": "22:00"}],
        "shiftable": [{"load": "pump", "power_kw": 8, "run_minutes": 120, "earliest": "14:00"}],
    }
    devices = {"loads": [{"name": "load"}, {"name": "pump"}], "ev_chargers": [{"name": "ev", "rated_kw": 10}]}
    twin = a_twin(make_twin, batteries=[], generators=[engine], control=control, **devices)
    result = replay(read_past(twin, NOON, NOON + 12 * HOUR))
    saving = (25 + 16) * 0.2 + 5 * 30 * 0.1 - 1
    assert (result.idle_cost - result.cost, result.saving_kept) == pytest.approx((saving, 1))


def test_the_route_replays_stored_history(make_twin, api):
    twin = a_twin(make_twin)
    period = {"start": NOON.isoformat(), "end": (NOON + DAY / 2).isoformat()}
    assert api(twin, "viewer").post("/api/v1/replays", json=period).status_code == 403
    result = api(twin, "operator").post("/api/v1/replays", json=period).json()
    assert result["perfect_cost"] <= result["cost"] + 1e-6 < result["idle_cost"]


@pytest.fixture
def site_file(tmp_path):
    LOAD_KW.rename("load [kW]").to_csv(tmp_path / "load.csv", index_label="time")
    source = {"kind": "file", "name": "meter", "path": "load.csv", "points": [{"element": "load"}]}
    site = document(sources=[source]) | {"format_version": 1, "name": "shop", "timezone": "UTC"}
    (tmp_path / "site.json").write_text(json.dumps(site))
    return tmp_path / "site.json"


def contents(db):
    with db.transaction() as connection:
        tables = connection.execute(
            "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
        ).fetchall()
        return {name: connection.execute(f"SELECT count(*) FROM {name}").fetchone() for (name,) in tables}


def test_the_command_costs_by_the_one_formula_and_leaves_the_store_alone(
    cli, site_file, embedded_db, tmp_path
):
    before = contents(embedded_db)
    assert "sites" in before
    (tmp_path / "demand.json").write_text('{"price_per_kwh": 0.1, "demand_charges": [{"price_per_kw": 10}]}')
    result = cli("replay", site_file, *PERIOD, "--tariff", tmp_path / "demand.json", "--json").json
    load_kw = LOAD_KW["2019-03-19":"2019-03-20"]
    assert result["idle_cost"] == pytest.approx(0.1 * load_kw.sum() + 10 * load_kw.max())
    assert result["perfect_cost"] <= result["cost"] < result["idle_cost"] - 150
    parts = result["parts"]["planner"]
    assert result["cost"] == pytest.approx(
        parts["energy"] + parts["demand"] + parts["wear"] - parts["stored"]
    )
    assert contents(embedded_db) == before


def test_the_command_prints_a_table(cli, site_file):
    assert (
        "of the saving of full foresight"
        in cli("replay", site_file, "--from", "2019-03-20T12:00", "--to", "2019-03-20T18:00").out
    )


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("2019-03-20", "2019-03-19", "holds no step"),
        ("2018-01-01", "2018-01-02", "no reading of power"),
        ("2019-03-19", "2019-04-19", "run only from"),
        ("2019-03-19", "2190-01-01", "in the future"),
    ],
)
def test_a_period_that_cannot_be_replayed_is_refused(cli, site_file, start, end, message):
    outcome = cli("replay", site_file, "--from", start, "--to", end)
    assert outcome.status == 2
    assert message in outcome.err
