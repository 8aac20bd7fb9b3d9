"""The study runner: references, the queue, and reports. Each method has tests of its own."""

import csv
import io
import json
import os
import threading
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from pydantic import BaseModel

from gridtwin.schemas.errors import InputError
from gridtwin.schemas.network import Network
from gridtwin.schemas.plain import plain
from gridtwin.schemas.reports import Chart, Report, Table
from gridtwin.schemas.tariff import Tariff
from gridtwin.service.readings import store_readings
from gridtwin.service.studies import cases, queue, reporting, runs
from gridtwin.service.studies.cases import PreparedCase, prepare_case
from gridtwin.service.studies.registry import Study, find_study, study_kinds
from gridtwin.service.studies.sources import CaseSources

START = datetime(2026, 1, 5, tzinfo=UTC)
HOSTILE = '=cmd|</script><img src="x">'
METER = "time,energy (kWh)\n" + "".join(
    f"2026-01-05T{n // 2:02}:{n % 2 * 30:02}Z,{n % 3 + 1}\n" for n in range(6)
)


class Case(BaseModel):
    kind: str
    step_minutes: float = 60
    start: datetime | None = None
    load_kw: list[float] = []
    network: Network | None = None
    tariff: Tariff | None = None


@pytest.fixture
def prepare(monkeypatch):
    report = Report(
        HOSTILE,
        {HOSTILE: 1.5},
        [Chart(HOSTILE, "x", "kW", [1], {HOSTILE: [2]})],
        [Table("t", ["a"], [[HOSTILE]])],
    )
    monkeypatch.setattr(
        cases, "find_study", lambda _: Study("Echo", Case, Case, lambda c, _: c, lambda *_: report, {})
    )
    return lambda sources, **fields: prepare_case({"kind": "echo", **fields}, "case.json", sources)


def test_a_file_becomes_values_at_the_cases_step_and_in_its_unit(prepare, tmp_path):
    (tmp_path / "meter.csv").write_text(METER)
    here = CaseSources(tmp_path)
    case = prepare(here, load_kw="meter.csv").case
    assert (case.load_kw, case.start) == ([3, 4, 5], START)
    part = {"file": "meter.csv", "start": "2026-01-05T00:30Z", "steps": 3, "scale": 10}
    assert prepare(here, step_minutes=15, load_kw=part).case.load_kw == [40, 40, 60]


def test_a_gap_is_refused_unless_it_may_be_filled(prepare, make_twin):
    twin = make_twin(
        {
            "loads": [{"name": "lab"}],
            "sources": [{"kind": "push", "name": "m", "points": [{"element": "lab"}]}],
        }
    )
    day = pd.Series(range(10, 34), pd.date_range(START, periods=24, freq="h"), dtype=float)
    store_readings(twin, {"lab.power_kw": day}, interval=timedelta(hours=1))
    wanted = {"series": "lab.power_kw", "start": "2026-01-05T00:00Z", "steps": 27}
    with pytest.raises(
        InputError, match=r"case\.json: load_kw: 3 of 27 values are missing, the first at 2026-01-06T00"
    ):
        prepare(CaseSources(twin=twin), load_kw=wanted)
    filled = prepare(CaseSources(twin=twin), load_kw=wanted | {"fill_gaps": True})
    assert filled.case.load_kw == [*range(10, 34), 10, 11, 12]
    assert "were filled" in filled.warnings[0]
    with pytest.raises(InputError, match="--site"):
        prepare(CaseSources(), load_kw=wanted)


def test_over_http_a_case_reaches_uploads_and_the_site_but_no_path(prepare, make_twin, tmp_path):
    twin = make_twin({"loads": [{"name": "lab"}], "tariff": {"price_per_kwh": 0.2}})
    served = CaseSources(twin=twin)
    (tmp_path / "meter.csv").write_text(METER)
    for field in ("load_kw", "network", "tariff"):
        with pytest.raises(InputError, match="has been uploaded"):
            prepare(served, **{field: str(tmp_path / "meter.csv")})
    runs.put_upload(twin, "meter.csv", METER.encode(), "ana")
    runs.put_upload(twin, "feeder.dss", b"new circuit.a", "ana")
    case = prepare(served, load_kw="meter.csv", network="site", tariff={"revision": 1}).case
    assert (case.load_kw, case.network.loads[0].name, case.tariff.price_per_kwh) == ([3, 4, 5], "lab", 0.2)
    with pytest.raises(InputError, match="not valid JSON"):
        prepare(served, network="feeder.dss")


def test_users_text_stays_text_in_the_reports(prepare, browser, tmp_path):
    prepared = prepare(CaseSources())
    finished = runs.Finished(prepared, prepared.case)
    cells = [cell for row in csv.reader(io.StringIO(reporting.csv_report(finished))) for cell in row]
    assert f"'{HOSTILE}" in cells
    assert not any(cell.startswith("=") for cell in cells)
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.set_content(reporting.html_report(finished))
        page.wait_for_selector(".chart .scatterlayer .trace", state="attached")
        assert page.locator(".finding").inner_text() == HOSTILE
        assert page.locator("img").count() == 0
        assert "step_minutes" in page.inner_text("body")


@pytest.mark.parametrize("kind", study_kinds())
def test_each_kinds_example_runs_survives_storage_and_reports(kind):
    study = find_study(kind)
    prepared = prepare_case(study.example, "example", CaseSources())
    stored = PreparedCase.from_document(json.loads(json.dumps(prepared.to_document())))
    assert plain(stored.case) == plain(prepared.case)
    result = study.result.model_validate(plain(study.run(stored.case, lambda _: None)))
    finished = runs.Finished(stored, result)
    assert reporting.study_report(finished).headline.strip()
    assert "Assumptions" in reporting.html_report(finished)
    assert reporting.csv_report(finished).count("\n") > 2


def test_a_study_runs_in_its_own_process_and_gives_what_the_command_gives(make_twin, api, cli, tmp_path):
    twin, example = make_twin(), find_study("price-loop").example
    client = api(twin, "operator")
    assert (
        'Did you mean "price-loop"?'
        in client.post("/api/v1/studies", json={"kind": "priceloop"}).json()["detail"]
    )
    dropped, kept = (client.post("/api/v1/studies", json=example).json()["id"] for _ in range(2))
    assert client.get(f"/api/v1/studies/{kept}/result").status_code == 409
    assert client.post(f"/api/v1/studies/{dropped}/cancel").json()["status"] == "cancelled"
    assert [queue.run_next(twin), queue.run_next(twin)] == [True, False]
    (tmp_path / "case.json").write_text(json.dumps(example))
    assert (
        client.get(f"/api/v1/studies/{kept}/result").json()
        == cli("study", tmp_path / "case.json", "--json").json
    )
    assert "attachment" in client.get(f"/api/v1/studies/{kept}/report").headers["content-disposition"]


@pytest.mark.parametrize(
    ("how", "status"), [("cancel", "cancelled"), ("stop", "failed"), ("crash", "failed")]
)
def test_a_running_study_ends_with_its_process(make_twin, monkeypatch, how, status):
    twin, stop, started = make_twin(), threading.Event(), []
    run = runs.start_study(twin, find_study("price-loop").example, "ana")
    real = queue.subprocess.Popen

    def start(command, **settings):
        started.append(real([command[0], "-c", "import time; time.sleep(600)"], **settings))
        {"cancel": lambda: runs.cancel_run(twin, run.id, "ana"), "stop": stop.set, "crash": started[0].kill}[
            how
        ]()
        return started[0]

    monkeypatch.setattr(queue.subprocess, "Popen", start)
    queue.run_next(twin, stop)
    assert runs.find_run(twin, run.id).status == status
    with pytest.raises(ProcessLookupError):
        os.kill(started[0].pid, 0)
