from datetime import timedelta

import pytest

from gridtwin.model.flow import Flow
from gridtwin.schemas.errors import JobError
from gridtwin.service.network.proposals import list_proposals
from gridtwin.service.network.solving import solve_state
from gridtwin.service.network.state import network_state, state_history
from gridtwin.store import alarms

from .campus import NOON, STEP, cycle, far_end, record, site

LOADS = {"hall.power_kw": 100, "shed.power_kw": 40}
EAST, WEST = far_end(100, 0.05), far_end(40, 0.1)


@pytest.fixture
def run(make_twin):
    def run(values, live=False, **more):
        twin = make_twin(site(*values, **more), clock=lambda: NOON)
        record(twin, values)
        return cycle(twin, live=live)

    return run


def test_metered_loads_give_the_exact_flow_and_a_repeat_changes_no_row(db, make_twin):
    battery = {"name": "store", "bus": "main", "rated_kw": 50, "capacity_kwh": 100, "power_kw": 30}
    twin = make_twin(site(*LOADS, batteries=[battery]))
    record(twin, LOADS)
    first = cycle(twin)
    expected = {
        "load_kw": 140,
        "grid_kw": EAST[1] + WEST[1],
        "min_v_pu": EAST[0],
        "max_v_pu": 1,
        "storage_kw": 0,
    }
    assert {key: first.report[key] for key in expected} == pytest.approx(expected)
    assert first.report["losses_kw"] == pytest.approx(EAST[1] + WEST[1] - 140)
    assert (first.notes, first.report["state_method"]) == ([], "flow")

    def versions():
        with db.transaction() as connection:
            return connection.execute("SELECT xmin::text FROM network_states").fetchall()

    before = versions()
    record(twin, {"hall.power_kw": 999}, end=NOON + STEP)
    assert (cycle(twin).report, versions()) == (first.report, before)
    assert network_state(twin).voltages["west"].v_pu == pytest.approx(WEST[0])
    assert network_state(twin, NOON - STEP) is None
    assert [each.end for each in state_history(twin, NOON - STEP, NOON)] == [NOON]


def test_hourly_meters_hold_between_their_readings(make_twin):
    twin = make_twin(site(*LOADS))
    record(twin, LOADS, interval=timedelta(hours=1))
    later = cycle(twin, NOON + 3 * STEP)
    assert (later.report["load_kw"], later.notes) == (140, [])


def test_a_live_grid_meter_corrects_held_hourly_loads(make_twin):
    twin = make_twin(site(*LOADS, "grid.power_kw"))
    record(twin, LOADS, interval=timedelta(hours=1))
    record(twin, {"grid.power_kw": 170}, end=NOON + STEP)
    later = cycle(twin, NOON + STEP)
    assert (later.report["grid_kw"], later.notes) == (pytest.approx(170, abs=0.2), [])


def test_a_site_without_buses_is_one_lossless_node(make_twin):
    pv = [{"name": "roof", "rated_kw": 50}]
    values = {"hall.power_kw": 100, "roof.output_kw": 30, "grid.power_kw": 70}
    twin = make_twin({"loads": [{"name": "hall"}], "pv": pv, "sources": site(*values)["sources"]})
    record(twin, values)
    result = cycle(twin)
    assert [result.report[key] for key in ("load_kw", "grid_kw", "losses_kw")] == pytest.approx([100, 70, 0])
    assert result.power_kw == pytest.approx({"hall": 100, "roof": -30})


def test_a_metered_load_takes_its_reading_whatever_its_model(run):
    loads = [{"name": "hall", "bus": "east", "model": "constant_impedance"}]
    result = run({"hall.power_kw": 100, "hall.reactive_kvar": 20}, loads=loads)
    assert (result.power_kw["hall"], result.reactive_kvar["hall"]) == pytest.approx((100, 20))


def test_a_status_contact_sets_the_topology(run):
    result = run(LOADS | {"tie.closed": 1})
    assert (result.closed, result.report["min_v_pu"]) == (
        {"tie": True},
        pytest.approx(far_end(140, 0.1 / 3)[0]),
    )


def test_a_tap_reading_sets_the_ratio(run):
    regulator = {"name": "boost", "from_bus": "main", "to_bus": "west", "rated_kva": 1000}
    result = run(LOADS | {"boost.tap": 4}, lines=site()["lines"][:1], regulators=[regulator])
    assert result.report["max_v_pu"] == pytest.approx(1.025, abs=1e-5)


def test_a_voltage_meter_tells_the_grids_real_voltage(run):
    east = far_end(100, 0.05, 1.03)[0]
    result = run(LOADS | {"east.voltage_v": 400 * east, "main.voltage_v.a": 1.03 * 400 / 3**0.5})
    assert (result.report["state_method"], result.report["max_v_pu"]) == (
        "estimate",
        pytest.approx(1.03, abs=0.002),
    )
    assert result.get(Flow).max_v_pu[0] == pytest.approx(result.report["max_v_pu"], abs=1e-6)


def test_each_phase_keeps_its_own_power_on_a_per_phase_site(run):
    phases = {"hall.power_kw.a": 60, "hall.power_kw.b": 30, "hall.power_kw.c": 10, "shed.power_kw": 40}
    state = network_state(run(phases, per_phase=True).twin)
    found = [state.voltages[f"east.{n}"].v_pu for n in (1, 2, 3)]
    assert found == pytest.approx([far_end(3 * kw, 0.05)[0] for kw in (60, 30, 10)], abs=2e-4)


CHECKED = LOADS | {
    "east cable.power_kw": EAST[1],
    "west cable.power_kw": WEST[1],
    "grid.power_kw": EAST[1] + WEST[1],
}


def test_a_wrong_meter_is_left_out_and_raises_an_alarm(run):
    result = run(CHECKED | {"hall.power_kw": 150}, live=True)
    assert result.report["load_kw"] == pytest.approx(140, abs=0.1)
    assert result.notes == [
        'series "hall.power_kw" reads 150.0 where the other meters give 100.0, and is left out.'
    ]
    assert list_proposals(result.twin) == []
    with result.twin.db.transaction() as connection:
        keys = [alarm.key for alarm in alarms.alarms(connection, result.twin.site_id, only_open=True)]
    assert keys == ["reading:hall.power_kw"]


def test_solving_afresh_uses_pandapower_and_agrees_with_the_cycle(run):
    result = run(CHECKED | {"grid.power_kw": 145.5})
    afresh = solve_state(result.twin).state
    assert (afresh.estimate.engine, afresh.grid_kw) == (
        "pandapower",
        pytest.approx(result.report["grid_kw"], abs=0.01),
    )


def test_a_load_that_the_record_cuts_off_is_not_lost_in_silence(run):
    result = run(LOADS, lines=site()["lines"][:1])
    assert any('no source reaches "shed"' in note for note in result.notes)
    assert any(note.endswith("cannot tell that from a wrong meter.") for note in result.notes)


def test_readings_without_a_solution_fail_the_stage(run):
    with pytest.raises(JobError, match="no solution"):
        run({"hall.power_kw": 100_000, "shed.power_kw": 40})
