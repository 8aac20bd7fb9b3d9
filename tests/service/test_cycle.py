"""The whole cycle, from the command line and from the scheduler."""

import shutil
import threading
from datetime import UTC, datetime, timedelta
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
from psycopg import sql

from gridtwin.schemas.validation import read_json
from gridtwin.service.alarms import list_alarms
from gridtwin.service.cycle.runner import recent_cycles, run_cycle
from gridtwin.service.health import health
from gridtwin.service.jobs.cycle import CycleClock
from gridtwin.service.scheduler import scheduled
from gridtwin.service.sites import remove_site
from gridtwin.service.starter import starter_files

from ..store.test_embedded import eventually

CAMBRIDGE = Path(__file__).parents[2] / "examples" / "cambridge" / "site.json"
PEAK = "2019-11-22T14:00Z"
START = datetime(2026, 3, 10, 12, 0, 30, tzinfo=UTC)


class Clock:
    def __init__(self, now=START):
        self.now = now

    def __call__(self):
        return self.now


@pytest.fixture
def starter(make_twin, tmp_path):
    """Makes twins of the site that `gridtwin init` writes, on a clock that the test moves."""

    def make(clock):
        for name, content in starter_files("test", "Europe/London", clock()).items():
            (tmp_path / name).write_text(content)
        return make_twin(read_json(tmp_path / "site.json"), clock=clock)

    return make


def contents(db):
    """A digest of every table."""
    with db.transaction() as connection:
        tables = [
            name
            for (name,) in connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'gridtwin'")
        ]
        query = sql.SQL("SELECT count(*), md5(string_agg(t::text, '' ORDER BY t::text)) FROM {} t")
        return {name: connection.execute(query.format(sql.Identifier(name))).fetchone() for name in tables}


def statuses(report):
    return {stage["name"]: stage["status"] for stage in report["stages"]}


def test_cambridge_at_its_peak_counts_the_peak_and_ignores_what_comes_later(
    cli, shared, embedded_db, tmp_path
):
    data = shared / "data" / "campus-cambridge-2019"
    report = cli("run", CAMBRIDGE, "--data", data, "--at", PEAK, "--json").json
    assert report["load_kw"] == pytest.approx(3474.9, abs=1e-3)
    balance = report["load_kw"] + report["storage_kw"] - report["generation_kw"] + report["losses_kw"]
    assert report["grid_kw"] == pytest.approx(balance, abs=1e-3)
    assert 0 < report["losses_kw"] < 0.03 * report["load_kw"]
    published = pd.read_csv(data / "price.csv", index_col=0).iloc[:, 0]
    assert report["prices"]["intake"] == pytest.approx(published.iloc[(325 * 24) + 14])
    assert report["prices"]["b21-board"] > report["prices"]["north-1"] > report["prices"]["intake"]
    assert report["plan_cost"] < report["idle_cost"]
    assert (report["mode"], report["status"]) == ("shadow", "ok")

    altered = shutil.copytree(data, tmp_path / "altered", copy_function=shutil.copyfile)
    for file in [*altered.glob("electricity/*.csv"), altered / "weather.csv", altered / "carbon.csv"]:
        table = pd.read_csv(file, index_col=0, dtype=str)
        # The weather's row at 14:00 holds the irradiance of the hour that ends then.
        table.iloc[325 * 24 + 14 + (file.name == "weather.csv") :] = "0.7"
        table.to_csv(file)
    remove_site(embedded_db, "cambridge", "test")
    assert cli("ingest", CAMBRIDGE, "--data", altered).status == 0
    assert cli("run", CAMBRIDGE, "--data", altered, "--at", PEAK, "--json").json == report


def test_running_the_same_interval_twice_changes_nothing(db, starter):
    clock = Clock()
    twin = starter(clock)
    first = run_cycle(twin)
    stored = contents(db)
    assert all(stored[table][0] for table in ("readings", "forecasts", "plans", "ledger_lines", "cycles"))
    clock.now += timedelta(minutes=3)
    assert run_cycle(twin) == first
    assert contents(db) == stored


def test_a_failed_stage_is_recorded_with_its_cause_and_the_next_cycle_runs(starter, monkeypatch):
    clock = Clock()
    twin = starter(clock)

    def fail(cycle):
        cycle.report["plan_cost"] = -1
        raise ZeroDivisionError("a bug")

    with monkeypatch.context() as patch:
        patch.setattr(import_module("gridtwin.service.cycle.forecast"), "run", fail)
        report = run_cycle(twin)
    assert statuses(report).items() >= {"forecast": "failed", "plan": "skipped", "settle": "ok"}.items()
    assert report["load_kw"] > 0
    assert report["plan_cost"] is None
    assert recent_cycles(twin)[0].report["stages"][2]["cause"] == "ZeroDivisionError: a bug"
    assert "The forecast stage failed: ZeroDivisionError: a bug" in [
        alarm.message for alarm in list_alarms(twin)
    ]
    assert health(twin) == "failing"

    clock.now += twin.site.step
    assert run_cycle(twin)["plan_cost"] > 0
    assert (health(twin), list_alarms(twin)) == ("ok", [])


def test_a_hung_stage_is_given_up_at_the_deadline_and_blocks_nothing(starter, monkeypatch):
    twin, release = starter(Clock()), threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(import_module("gridtwin.service.cycle.read"), "run", lambda cycle: release.wait())
        report = run_cycle(twin, deadline_s=0.2)
    assert "deadline" in report["stages"][0]["cause"]
    assert statuses(report)["write"] in ("ok", "degraded")
    assert run_cycle(twin)["status"] != "failed"
    release.set()


def test_each_interval_runs_once_and_an_overdue_cycle_raises_an_alarm(starter):
    clock = Clock()
    twin = starter(clock)
    ticker = CycleClock(twin)
    for _ in range(4):
        ticker.tick()
        clock.now += timedelta(minutes=5)
    assert [cycle.finished_at.minute for cycle in recent_cycles(twin, 9)] == [15, 0]
    clock.now += timedelta(hours=1)
    ticker.watch()
    assert [alarm.key for alarm in list_alarms(twin)] == ["cycle:overdue"]
    ticker.tick()
    ticker.watch()
    assert list_alarms(twin) == []


def test_of_two_services_one_runs_the_cycle_and_the_other_takes_over(starter):
    first_clock, second_clock = Clock(), Clock(START + timedelta(minutes=15))
    first, second = starter(first_clock), starter(second_clock)
    standby = scheduled(second)
    with scheduled(first):
        assert eventually(lambda: recent_cycles(first))
        standby.__enter__()
        assert not second.control_lock.acquire()
        assert len(recent_cycles(second, 9)) == 1
    try:
        assert eventually(lambda: len(recent_cycles(second, 9)) == 2)
    finally:
        standby.__exit__(None, None, None)


def test_a_new_user_goes_from_init_to_a_plan(cli, tmp_path):
    folder = tmp_path / "my site"
    assert cli("init", folder, "--tz", "America/Chicago").status == 0
    assert len((folder / "site.json").read_text().splitlines()) <= 20
    assert cli("check", folder / "site.json", "--json").json == {
        "valid": True,
        "problems": [],
        "warnings": [],
    }
    shown = cli("run", folder / "site.json")
    assert shown.status == 0
    assert "Setpoints (shadow)" in shown.out
    assert "exists already" in cli("init", folder).err
    assert "in the future" in cli("run", folder / "site.json", "--at", "2199-01-01").err
    (folder / "meter.csv").unlink()
    missing = cli("run", folder / "site.json", "--json")
    assert (missing.status, missing.out) == (2, "")
    assert "meter.csv" in missing.err
