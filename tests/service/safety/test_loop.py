"""The fast loop on the simulated plant over Modbus, with a clock that the test moves."""

from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from importlib import import_module
from itertools import count
from types import SimpleNamespace

import pandas as pd
import pytest

from gridtwin.control.safety.checker import Command, Conditions
from gridtwin.schemas.errors import InputError, StoreUnavailableError
from gridtwin.schemas.signals import GridEvent
from gridtwin.schemas.validation import parse_site
from gridtwin.service.alarms import list_alarms
from gridtwin.service.cycle.runner import run_cycle
from gridtwin.service.plant.server import RELAYS
from gridtwin.service.polling.session import polling
from gridtwin.service.readings import store_readings
from gridtwin.service.safety import operating, writing
from gridtwin.service.safety.commands import as_writable
from gridtwin.service.safety.loop import FastLoop
from gridtwin.service.safety.orders import Handover
from gridtwin.service.safety.status import control_status
from gridtwin.service.signals import receive_event
from gridtwin.service.twin import Twin

from ..plant.campus import START, rehearsal
from .sites import automatic, controlled

approx = pytest.approx
STEP = timedelta(minutes=15)


class Rig:
    def __init__(self, stack, make_twin, document, names, after, without):
        self.hall_kw = 120.0
        self.plant, document, self.clock = stack.enter_context(
            rehearsal(lambda _: {"hall": self.hall_kw}, document=document)
        )
        for source in document["sources"]:
            source["points"] = [
                p for p in source["points"] if (p["element"], p.get("quantity", "power_kw")) not in without
            ]
        self.sources = [source["name"] for source in document["sources"]]
        self.twin = make_twin((automatic(document, *names) if names else document) | after, clock=self.clock)
        past = pd.date_range(end=START - STEP, periods=200, freq=STEP)
        hall = pd.Series([120 + n % 3 / 10 for n in range(200)], past)
        store_readings(self.twin, {"hall.power_kw": hall, "bess.soc": hall * 0 + 0.2}, interval=STEP)
        assert self.twin.control_lock.acquire()
        self.session = stack.enter_context(polling(self.twin))
        self.loop = FastLoop(self.twin)
        self.run(5)
        self.report = run_cycle(self.twin)
        self.run(10)

    def run(self, seconds, unpolled=None):
        for _ in range(seconds // 5):
            self.clock.advance(timedelta(seconds=5))
            self.session.poller.poll_now([name for name in self.sources if name != unpolled])
            self.loop.go_round()

    @property
    def battery_kw(self):
        return self.plant.measure("bess").power_kw

    @property
    def alarms(self):
        return [
            alarm.message for alarm in list_alarms(self.twin) if alarm.key.startswith(("safe", "control"))
        ]


@pytest.fixture
def rig(make_twin):
    with ExitStack() as stack:
        yield lambda names=("bess",), after=None, without=(), **changes: Rig(
            stack, make_twin, controlled(START, **changes), names, after or {}, without
        )


def test_shadow_is_the_default_and_writes_nothing(rig):
    site = rig(names=())
    assert (site.report["mode"], site.report["setpoints_kw"]) == ("shadow", {"bess": approx(100)})
    operating.override(site.twin, "bess", -50, STEP, "ana")
    site.run(10)
    assert (site.plant.commands(), operating.recent_writes(site.twin, 9)) == ({}, [])
    assert run_cycle(site.twin)["setpoints_kw"] == {"bess": -50}


def test_each_write_is_on_record_with_its_plan_and_is_renewed_in_time(rig):
    site = rig()
    assert (site.report["mode"], site.battery_kw, site.alarms) == ("automatic", approx(100), [])
    site.run(120)
    assert site.battery_kw == approx(100)
    written = [
        w for w in operating.recent_writes(site.twin, 99) if w.quantity == "power_kw" and w.value is not None
    ]
    assert {(w.cause, w.plan_start, round(w.value), round(w.confirmed)) for w in written} == {
        ("plan", START, 100, 100)
    }
    assert 3 <= len(written) <= 6


def test_the_battery_holds_the_grid_at_its_limit_when_the_load_jumps(rig):
    site = rig(grid={"bus": "utility", "breaker": "main", "import_limit_kw": 180})
    assert site.plant.measure("grid").power_kw == approx(180, abs=2)
    site.hall_kw = 195
    site.run(15)
    assert site.battery_kw < -15
    assert site.plant.measure("grid").power_kw == approx(180, abs=2)


LIMITED = {"bus": "utility", "breaker": "main", "import_limit_kw": 180}


@pytest.mark.parametrize("without", [(), [("bess", "power_kw")]], ids=["metered", "unmetered"])
def test_it_does_not_hunt_on_a_slow_grid_meter(rig, without):
    site = rig(grid=LIMITED, without=without)
    site.hall_kw = 195
    for _ in range(4):
        site.run(5)
        site.run(15, unpolled="grid")
        assert site.plant.measure("grid").power_kw == approx(180, abs=2)


def test_the_limit_is_held_beside_a_shadow_battery_and_while_the_next_cycle_runs(rig):
    battery = controlled(START)["batteries"][0]
    site = rig(grid=LIMITED, batteries=[battery, battery | {"name": "other", "rated_kw": 20}])
    site.hall_kw = 195
    site.run(15)
    assert site.plant.measure("grid").power_kw == approx(180, abs=2)
    site.clock.advance(STEP)
    site.run(15)
    assert site.plant.measure("grid").power_kw == approx(180, abs=2)


def test_the_checker_sees_the_power_that_a_narrow_control_will_give():
    control = {"element": "bess", "address": 2, "type": "int16", "min": -20}
    source = {"kind": "modbus", "name": "bms", "url": "modbus://127.0.0.1:5020/1", "controls": [control]}
    site, now = parse_site(controlled(START, sources=[source])), Conditions({"bess": 0})
    assert [as_writable(site, {"bess": Command(kw)}, now)["bess"].power_kw for kw in (-90, 90)] == [-20, 90]


def test_a_stale_grid_breaker_stops_control(rig):
    site = rig()
    site.run(35, unpolled=RELAYS)
    assert site.alarms == ['"bess" is in its safe state: the status of the grid breaker is stale.']
    assert site.plant.commands() == {}
    site.run(5)
    assert (site.battery_kw, site.alarms) == (approx(100), [])


def test_a_signal_that_another_process_took_brings_a_new_plan(rig):
    site = rig()
    event = GridEvent(
        id="a", signals=[{"kind": "import_limit_kw", "start": START, "end": START + STEP, "value": 9}]
    )
    twin = site.twin
    receive_event(
        Twin(twin.db, twin.site_id, data_dir=twin.data_dir, home=twin.home, clock=site.clock), event, "ana"
    )
    assert not twin.shared(Handover).replan.is_set()
    site.run(5)
    assert twin.shared(Handover).replan.is_set()


def test_a_setpoint_that_waited_too_long_for_the_database_is_not_written(rig, monkeypatch):
    site = rig()
    operating.override(site.twin, "bess", -30, STEP, "ana")
    monkeypatch.setattr(writing, "time", SimpleNamespace(monotonic=count(step=31).__next__))
    site.run(5)
    assert site.plant.commands() == {}


def test_a_shed_load_stays_shed_when_its_meter_goes_dark_and_is_restored_on_the_island(rig):
    loads = [
        {"name": "hall", "bus": "far", "rated_kw": 200, "tier": 3},
        {"name": "lab", "bus": "board", "power_kw": 20, "tier": 1},
    ]
    site = rig(names=("bess", "hall", "lab"), loads=loads)
    site.plant.set_switch("main", False)
    site.run(5)
    run_cycle(site.twin)
    site.run(10)
    site.run(90, unpolled="hall")
    assert (site.plant.measure("hall").power_kw, site.alarms) == (0, [])
    site.hall_kw = 30
    operating.override(site.twin, "hall", 50, STEP, "ana")
    site.run(5, unpolled="hall")
    last = next(
        w for w in operating.recent_writes(site.twin, 9) if (w.element, w.quantity) == ("hall", "closed")
    )
    assert (last.confirmed, site.plant.measure("hall").power_kw) == (1, approx(30))


def test_an_override_lasts_its_time_and_a_stop_until_it_is_lifted(rig, api, cli):
    site = rig()
    operator = api(site.twin, "operator", "ana")
    wanted = {"element": "bess", "power_kw": -30, "minutes": 1}
    assert (
        "outside its range"
        in operator.post("/api/v1/control/overrides", json=wanted | {"power_kw": 101}).text
    )
    assert operator.post("/api/v1/control/overrides", json=wanted).status_code == 201
    site.run(5)
    assert site.battery_kw == approx(-30, abs=0.1)
    assert "override by ana" in [write["cause"] for write in operator.get("/api/v1/control/writes").json()]
    site.run(60)
    assert site.battery_kw == approx(100)

    assert cli("control", "stop", "campus", "--note", "Smoke.").status == 0
    site.clock.advance(timedelta(seconds=-20))  # a clock that steps back must not undo it
    site.run(5)
    assert (site.plant.commands(), site.alarms) == ({}, ["command line stopped all control. Smoke."])
    assert run_cycle(site.twin)["mode"] == "off"
    assert "Resume it first" in operator.post("/api/v1/control/overrides", json=wanted).text
    assert operator.post("/api/v1/control/resume").status_code == 204
    site.run(20)
    assert site.twin.shared(Handover).replan.is_set()
    run_cycle(site.twin)
    site.run(5)
    assert (site.battery_kw, site.alarms) == (approx(100), [])


def test_a_solver_timeout_a_failed_stage_and_an_old_plan_each_lead_to_the_safe_state(rig, monkeypatch):
    site, stage = rig(), import_module("gridtwin.service.cycle.plan")
    real = stage.make_plan
    for make_plan, cause in [
        (lambda *a, **k: replace(real(*a, **k), status="deadline"), "the solver ran out of time"),
        (lambda *a, **k: 1 / 0, "the plan stage failed"),
        (
            lambda *a, **k: replace(plan := real(*a, **k), power_kw=2 * plan.power_kw),
            "the check stage failed",
        ),
    ]:
        monkeypatch.setattr(stage, "make_plan", make_plan)
        run_cycle(site.twin)
        site.run(5)
        assert (site.plant.commands(), site.alarms) == ({}, [f'"bess" is in its safe state: {cause}.'])
    monkeypatch.setattr(stage, "make_plan", real)
    run_cycle(site.twin)
    site.clock.advance(STEP)
    site.run(25)
    assert (site.battery_kw, site.alarms) == (approx(100), [])  # the plan's next step, while the cycle runs
    site.clock.advance(STEP)
    site.run(25)
    assert (site.battery_kw, control_status(site.twin).devices[0].safe_state) == (
        0,
        "the plan is out of date",
    )


def test_without_the_database_or_the_lock_it_hands_back_and_says_so_afterwards(rig, monkeypatch):
    site = rig()

    def unavailable():
        raise StoreUnavailableError("down")

    with monkeypatch.context() as patch:
        patch.setattr(site.twin.db, "separate_transaction", unavailable)
        site.run(5)
        assert site.plant.commands() == {}
    site.run(5)
    assert site.battery_kw == approx(100)
    assert any("database was lost" in alarm.message for alarm in list_alarms(site.twin, only_open=False))
    assert "the database is lost" in [write.cause for write in operating.recent_writes(site.twin, 9)]
    site.twin.control_lock.release()
    site.run(5)
    assert site.plant.commands() == {}


@pytest.mark.parametrize("fault", ["deaf", "refusing"])
def test_a_write_that_is_not_confirmed_raises_an_alarm(rig, fault):
    site = rig()
    site.plant.inject("bess", fault)
    operating.override(site.twin, "bess", -30, STEP, "ana")
    site.run(5)
    assert "a write failed" in site.alarms[0]
    assert any(write.error for write in operating.recent_writes(site.twin, 3))


def test_with_the_grid_meter_frozen_the_volt_var_curve_takes_over(rig):
    grid = {"bus": "utility", "breaker": "main", "v_pu": 1.035}
    site = rig(grid=grid, after={"safety": {"volt_var": [{"element": "bess"}]}})
    site.plant.inject("grid", "frozen")
    site.run(80)
    assert site.alarms == ['"bess" is in its safe state: the grid meter is stale.']
    assert site.battery_kw == 0
    assert site.plant.measure("bess").reactive_kvar == approx(110 * 0.44 * 0.015 / 0.06, abs=1.5)


def test_an_outage_is_replanned_as_an_island_and_loads_come_back_with_the_grid(rig):
    loads = [
        {"name": "hall", "bus": "far", "rated_kw": 200, "tier": 3},
        {"name": "lab", "bus": "board", "power_kw": 20, "tier": 1},
    ]
    site = rig(names=("bess", "hall", "lab"), loads=loads)
    for closed, hall_kw, battery_kw in [(False, 0, -20), (True, 120, 100)]:
        site.twin.shared(Handover).replan.clear()
        site.plant.set_switch("main", closed)
        site.run(5)
        assert site.twin.shared(Handover).replan.is_set()
        assert ("bess", "power_kw") not in site.plant.commands()
        run_cycle(site.twin)
        site.run(10)
        assert (site.plant.measure("hall").power_kw, site.battery_kw) == (
            approx(hall_kw),
            approx(battery_kw, abs=0.5),
        )


def test_automatic_mode_needs_a_revert_timer_or_the_risk_accepted_by_name():
    points = [{"element": "bess", "quantity": "soc", "address": 1}]
    source = {
        "kind": "modbus",
        "name": "bms",
        "url": "modbus://127.0.0.1:5020/1",
        "points": points,
        "controls": [{"element": "bess", "address": 2, "type": "int16"}],
    }
    document = automatic(controlled(START, sources=[source]))
    with pytest.raises(InputError, match='"bess" cannot be automatic: it would keep its power_kw'):
        parse_site(document)
    accepted = document | {"safety": {"no_revert_accepted": ["bess"]}}
    assert parse_site(accepted).control.mode_of("bess") == "automatic"
    with pytest.raises(InputError, match='no source polls its "soc"'):
        parse_site(accepted | {"sources": [source | {"points": []}]})
