"""Fixtures for all tests. With CI=true, a skip counts as a failure."""

import json
import os
import shutil
import uuid
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg
import pytest
from hypothesis import HealthCheck, settings
from psycopg import sql
from psycopg.conninfo import make_conninfo

from gridtwin.schemas.validation import parse_site
from gridtwin.service.twin import Twin, apply_site_file, wall_clock
from gridtwin.service.users import Accounts
from gridtwin.store.database import Database

from .demo_store import demo, demo_backup  # noqa: F401

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _no_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _no_skips_in_ci((yield))


def _no_skips_in_ci(report):
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _own_home(tmp_path_factory):
    """No test may touch the store of the person who runs it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRIDTWIN_HOME", str(tmp_path_factory.mktemp("home")))
        for name in ("DATABASE_URL", "ALARM_WEBHOOK_URL", "HEARTBEAT_URL", "ALLOWED_HOSTS"):
            patch.delenv(f"GRIDTWIN_{name}", raising=False)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the real data in ../shared")
    return folder


class Server:
    """Makes empty, migrated databases on a server by copying a template."""

    def __init__(self, conninfo):
        self.conninfo = conninfo
        self.template = self._create("template0")
        Database(self.url(self.template)).close()

    def url(self, name):
        return make_conninfo(self.conninfo, dbname=name)

    def _create(self, template):
        name = f"test_{uuid.uuid4().hex}"
        statement = sql.SQL("CREATE DATABASE {} TEMPLATE {}")
        with psycopg.connect(self.conninfo, autocommit=True) as connection:
            # TimescaleDB's background worker stays connected to the template, which blocks the copy.
            connection.execute(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", [template]
            )
            connection.execute(statement.format(sql.Identifier(name), sql.Identifier(template)))
        return name

    def drop(self, name):
        with psycopg.connect(self.conninfo, autocommit=True) as connection:
            connection.execute(sql.SQL("DROP DATABASE {} WITH (FORCE)").format(sql.Identifier(name)))

    @contextmanager
    def database_url(self, migrated=True):
        name = self._create(self.template if migrated else "template0")
        try:
            yield self.url(name)
        finally:
            self.drop(name)

    @contextmanager
    def database(self):
        with self.database_url() as url, Database(url) as db:
            yield db


@pytest.fixture(scope="session")
def embedded_server(tmp_path_factory):
    with Database.embedded(tmp_path_factory.mktemp("server")) as db:
        with db.connect() as connection:
            connection.execute("ALTER SYSTEM SET fsync = off")
            connection.execute("SELECT pg_reload_conf()")
        yield Server(db.conninfo)


@pytest.fixture(scope="session")
def timescale_server():
    url = os.environ.get("GRIDTWIN_TEST_TIMESCALE_URL")
    if not url:
        pytest.skip("needs a TimescaleDB in GRIDTWIN_TEST_TIMESCALE_URL; `.ci/timescale start` gives one")
    server = Server(url)
    yield server
    server.drop(server.template)


@pytest.fixture(params=["embedded", "timescale"])
def server(request):
    return request.getfixturevalue(f"{request.param}_server")


@pytest.fixture
def db(server):
    """An empty store, once on each database."""
    with server.database() as db:
        yield db


@pytest.fixture
def embedded_db(embedded_server):
    with embedded_server.database() as db:
        yield db


@pytest.fixture
def make_twin(request, tmp_path):
    """Makes a twin from a site document; `format_version`, `name` and `timezone` may be left out.

    It is on the embedded server, or on both databases in a test that also takes `db`.
    """
    db = request.getfixturevalue("db" if "db" in request.fixturenames else "embedded_db")
    with ExitStack() as stack:

        def make(document=None, *, clock=wall_clock, data_dir=tmp_path):
            site = parse_site({"format_version": 1, "name": "test", "timezone": "UTC"} | (document or {}))
            twin = Twin(db, apply_site_file(db, site), data_dir=data_dir, home=tmp_path / "home", clock=clock)
            stack.callback(twin.control_lock.release)
            return twin

        yield make


@pytest.fixture
def api():
    """Makes an HTTP client of a twin's API, with the token of a new user: `api(twin, "viewer")`."""
    from fastapi.testclient import TestClient

    from gridtwin.service.api.app import create_api

    apps = {}

    def make(twin, role="admin", name=None):
        _, token = Accounts(twin.db, "test").add(name or f"{role}-{uuid.uuid4().hex[:6]}", role)
        if twin not in apps:
            apps[twin] = create_api(twin)
        return TestClient(apps[twin], "http://127.0.0.1", headers={"Authorization": f"Bearer {token}"})

    return make


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(request, capsys, monkeypatch):
    """Runs a command in this process. A command that needs a store gets the test's `embedded_db`."""
    from gridtwin.cli.main import invoke
    from gridtwin.service.settings import Settings

    monkeypatch.setattr(
        Settings, "open_database", lambda _: Database(request.getfixturevalue("embedded_db").conninfo)
    )

    def run(*arguments):
        capsys.readouterr()
        status = invoke([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def browser():
    """One for each test: while Playwright runs, its event loop keeps `asyncio.run` off this thread."""
    from playwright.sync_api import expect, sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs Chromium on the PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-quic"])
