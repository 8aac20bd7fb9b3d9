"""What format version 1 stored opens whole in this release. The fixtures are never made again."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import pytest

from gridtwin.schemas.changes import changes
from gridtwin.schemas.validation import load_site
from gridtwin.service import sites
from gridtwin.service.alarms import list_alarms
from gridtwin.service.control.plans import recent_plans
from gridtwin.service.cycle.runner import run_cycle
from gridtwin.service.history import history
from gridtwin.service.ledger import balances
from gridtwin.service.network.state import network_state
from gridtwin.service.sessions import sign_in, token_holder
from gridtwin.service.signals import standing_events
from gridtwin.service.studies.reporting import study_report
from gridtwin.service.studies.runs import finished_run
from gridtwin.service.twin import Twin
from gridtwin.store.backup import restore_backup

FIXTURES = Path(__file__).parents[1] / "fixtures"
START, HOUR = datetime(2026, 1, 5, tzinfo=UTC), timedelta(hours=1)
NOW = datetime(2026, 1, 8, 13, 5, tzinfo=UTC)


def test_a_store_and_a_site_file_of_format_1_open_whole_and_run_on(db, tmp_path):
    with (FIXTURES / "format-1.zip").open("rb") as file:
        restore_backup(db, file, "format-1.zip", overwrite=False)
    twin = Twin(db, sites.find_site(db, "format-1").id, data_dir=tmp_path, home=tmp_path, clock=lambda: NOW)

    assert changes(twin.site_revision(1), load_site(FIXTURES / "format-1.site.json")) == []
    assert (twin.site.note, sites.draft_changes(twin, 1)[0].after) == ("Revised.", "Proposed.")
    stored = history(twin, ["hall.power_kw"], START, START + 85 * HOUR, every=HOUR, known_at=NOW)
    assert stored["hall.power_kw"].tolist() == [51, *(50 + hour % 24 for hour in range(1, 85))]
    assert balances(twin, None, None)["tenant"] == Decimal("12.398686")
    assert network_state(twin).load_kw == pytest.approx(62)
    assert [len(plan.grid_kw) for plan in recent_plans(twin, limit=9)] == [24, 24]
    assert [alarm.message for alarm in list_alarms(twin)] == ["An open alarm."]
    assert standing_events(twin)[0].signals[0].value == 70
    assert study_report(finished_run(twin, 1)).figures
    assert token_holder(twin, sign_in(twin, "operator", "format one", "test"), "session").role == "operator"

    report = run_cycle(twin)
    assert report["status"] != "failed"
    assert report["setpoints_kw"] == {"battery": -5}  # the stored override
