"""The demo after one cycle, built once and copied for each test that needs a rich site."""

import fcntl
from datetime import UTC, datetime

import pytest

from gridtwin.service.cycle.runner import run_cycle
from gridtwin.service.demo.campus import FOLDER, open_demo
from gridtwin.service.sites import find_site
from gridtwin.service.twin import Twin
from gridtwin.store.backup import restore_backup, write_backup

DEMO_TIME = datetime(2026, 6, 16, 11, 30, 20, tzinfo=UTC)


@pytest.fixture(scope="session")
def demo_backup(embedded_server, tmp_path_factory, worker_id):
    folder = tmp_path_factory.getbasetemp()
    file = (folder if worker_id == "master" else folder.parent) / "demo.zip"
    with file.open("ab") as stream:
        fcntl.flock(stream, fcntl.LOCK_EX)  # the first worker builds it for all
        if not file.stat().st_size:
            with embedded_server.database() as db:
                with open_demo(db, tmp_path_factory.mktemp("demo"), lambda: DEMO_TIME) as twin:
                    assert run_cycle(twin)["status"] != "failed"
                with file.open("wb") as target:
                    write_backup(db, target)
    return file


@pytest.fixture
def demo(embedded_db, demo_backup, tmp_path):
    """The demo's twin, on a summer weekday at lunchtime. No job or device is running."""
    with demo_backup.open("rb") as file:
        restore_backup(embedded_db, file, "demo", overwrite=False)
    site_id = find_site(embedded_db, "gridtwin-demo").id
    twin = Twin(embedded_db, site_id, data_dir=FOLDER, home=tmp_path / "home", clock=lambda: DEMO_TIME)
    yield twin
    twin.control_lock.release()
