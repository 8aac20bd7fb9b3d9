import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from gridtwin.schemas.errors import ConflictError
from gridtwin.service.network.impedances import check_impedances
from gridtwin.service.network.proposals import accept_proposal, list_proposals, reject_proposal
from gridtwin.service.readings import store_readings

from .campus import NOON, STEP, cycle, far_end, record, site

SENT = far_end(140, 0.1 / 3)[1]
TIED = {
    "hall.power_kw": 130,
    "shed.power_kw": 10,
    "east cable.power_kw": SENT * 2 / 3,
    "west cable.power_kw": SENT / 3,
}
APART = TIED | {"east cable.power_kw": far_end(130, 0.05)[1], "west cable.power_kw": far_end(10, 0.1)[1]}


class Clock:
    time = NOON

    def __call__(self):
        return self.time


def step(twin, values):
    twin.now.time += STEP
    record(twin, values, end=twin.now())
    return cycle(twin, twin.now())


@pytest.fixture
def twin(make_twin):
    """A site whose tie is closed, against its record."""
    twin = make_twin(site(*TIED), clock=Clock())
    step(twin, TIED)
    return twin


def test_an_accepted_switch_state_becomes_a_revision(db, twin):
    again = step(twin, TIED)
    (proposal,) = list_proposals(twin)
    assert 'The readings fit best with "tie" closed, against the record.' in again.notes
    assert (again.report["load_kw"], twin.site.switches[0].closed) == (140, False)

    accepted = accept_proposal(twin, proposal.id, "ana")
    assert (accepted.revision, accepted.decided_by, twin.site.switches[0].closed) == (2, "ana", True)
    assert not twin.site_at(NOON).switches[0].closed
    assert (step(twin, TIED).notes, list_proposals(twin)) == ([], [])
    with pytest.raises(ConflictError, match="already accepted"):
        accept_proposal(twin, proposal.id, "ana")


def test_a_proposal_is_withdrawn_once_the_readings_agree_with_the_record(twin):
    step(twin, APART)
    assert [proposal.status for proposal in list_proposals(twin, None)] == ["withdrawn"]


def test_a_rejected_proposal_stays_quiet_for_a_week(twin):
    reject_proposal(twin, list_proposals(twin)[0].id, "ana")
    step(twin, TIED)
    assert list_proposals(twin) == []
    twin.now.time += timedelta(days=8)
    step(twin, TIED)
    assert len(list_proposals(twin)) == 1


def test_a_proposal_cannot_overwrite_a_later_edit(twin):
    twin.revise(twin.site.model_copy(update={"switches": []}), base=1, author="ben")
    with pytest.raises(ConflictError, match='"tie" was edited after'):
        accept_proposal(twin, list_proposals(twin)[0].id, "ana")


def test_a_cycle_on_the_past_proposes_nothing(make_twin):
    twin = make_twin(site(*TIED))
    record(twin, TIED)
    assert cycle(twin).notes
    assert list_proposals(twin) == []


def test_a_status_contact_that_lies_is_reported_not_proposed(make_twin):
    twin = make_twin(site(*TIED, "tie.closed"), clock=Clock())
    assert any('"tie" closed' in note for note in step(twin, TIED | {"tie.closed": 0}).notes)
    assert list_proposals(twin) == []


def test_only_an_operator_decides_over_http(twin, api):
    viewer, operator = api(twin, "viewer"), api(twin, "operator")
    (proposal,) = viewer.get("/api/v1/network/proposals").json()
    path = f"/api/v1/network/proposals/{proposal['id']}"
    assert viewer.post(f"{path}/accept").status_code == 403
    assert operator.post(f"{path}/accept").json()["revision"] == 2
    assert operator.post(f"{path}/reject").status_code == 409
    assert operator.post("/api/v1/network/proposals/999/accept").status_code == 404


def test_the_command_lists_and_accepts(twin, cli, tmp_path):
    (tmp_path / "site.json").write_text(
        json.dumps({"format_version": 1, "name": "test", "timezone": "UTC"} | site(*TIED))
    )
    (proposal,) = cli("proposals", tmp_path / "site.json", "--json").json["proposals"]
    assert 'Record "tie" closed.' in cli("proposals", tmp_path / "site.json").out
    assert (
        cli("proposals", tmp_path / "site.json", "--accept", proposal["id"], "--json").json["revision"] == 2
    )


def phasor_twin(make_twin, z_ohm, **line):
    """Ten hours of phasors on the east cable, whose clock angle turns as the frequency drifts."""
    random, index = (
        np.random.default_rng(0),
        pd.date_range(end=NOON - timedelta(minutes=1), periods=600, freq="1min"),
    )
    turns = np.exp(1j * (random.uniform(-3, 3, (600, 1)) - 2 * np.pi / 3 * np.arange(3)))
    volts, amps = 231 * turns * random.normal(1, 0.003, (600, 1)), turns * random.uniform(30, 200, (600, 3))
    series = {}
    for name, values in {
        "main.voltage_v": volts,
        "east.voltage_v": volts - amps @ z_ohm,
        "east cable.current_a": amps,
    }.items():
        values = values * (1 + 0.001 * (random.normal(size=(600, 3)) + 1j * random.normal(size=(600, 3))))
        for phase, column in zip("abc", values.T, strict=True):
            series[f"{name}.{phase}"] = pd.Series(abs(column), index)
            series[f"{name[:-2]}_angle_deg.{phase}"] = pd.Series(np.angle(column, deg=True), index)
    document = site(*series)
    for point in document["sources"][0]["points"]:
        point["accuracy_pct"] = 0.1
    document["lines"][0] = {k: v for k, v in (document["lines"][0] | line).items() if v is not None}
    twin = make_twin(document, clock=Clock())
    store_readings(twin, series)
    return twin


def test_a_wrong_impedance_is_proposed_then_confirmed(make_twin, api):
    twin = phasor_twin(make_twin, (0.08 + 0.03j) * np.eye(3))
    (check,) = api(twin, "operator").post("/api/v1/network/impedance-checks").json()
    assert (check["line"], check["verdict"]) == ("east cable", "proposed")
    accept_proposal(twin, list_proposals(twin)[0].id, "ana")
    line = twin.site.lines[0]
    assert (line.r_ohm_per_km, line.x_ohm_per_km) == pytest.approx((0.08, 0.03), abs=5e-4)
    assert ([each.verdict for each in check_impedances(twin)], list_proposals(twin)) == (["confirmed"], [])


def test_a_line_given_by_its_wires_gets_the_measured_matrix(make_twin):
    z_ohm = (0.06 + 0.05j) * np.eye(3) + (0.02 + 0.04j)
    wires = [{"x_m": x, "height_m": 8, "r_ohm_per_km": 0.3, "diameter_mm": 12} for x in range(3)]
    twin = phasor_twin(make_twin, z_ohm, wires=wires, r_ohm_per_km=None, x_ohm_per_km=None)
    check_impedances(twin)
    accept_proposal(twin, list_proposals(twin)[0].id, "ana")
    line = twin.site.lines[0]
    assert np.array(line.r_matrix_ohm_per_km) + 1j * np.array(line.x_matrix_ohm_per_km) == pytest.approx(
        z_ohm, abs=1e-3
    )


def test_turning_phasors_give_a_consistent_state(make_twin):
    result = cycle(phasor_twin(make_twin, 0.05 * np.eye(3)))
    assert (result.report["state_method"], result.report["max_v_pu"]) == (
        "estimate",
        pytest.approx(1, abs=0.003),
    )
    assert [note for note in result.notes if "left out" in note] == []
