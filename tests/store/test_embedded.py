"""The embedded server's life and privacy, with real processes."""

import os
import signal
import subprocess
import sys
import time

import pytest

from gridtwin.schemas.errors import InputError
from gridtwin.store.database import Database

HOLD = """
import sys, pathlib
from gridtwin.store.database import Database
with Database.embedded(pathlib.Path(sys.argv[1])):
    print("ready", flush=True)
    sys.stdin.read()
"""


def holder(home):
    return subprocess.Popen([sys.executable, "-c", HOLD, home], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def server_id(home):
    file = home / "postgres" / "postmaster.pid"
    return int(file.read_text().split()[0]) if file.exists() else None


def eventually(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False


def scalar(db, query):
    with db.transaction() as connection:
        return connection.execute(query).fetchone()[0]


def test_commands_share_one_server_that_ends_with_the_last_even_if_killed(tmp_path):
    with holder(tmp_path) as first, holder(tmp_path) as second:  # both race to create it
        assert first.stdout.readline() == second.stdout.readline() == b"ready\n"
        started = server_id(tmp_path)
        first.communicate()
        with Database.embedded(tmp_path) as db:
            assert scalar(db, "SELECT 1") == 1
        assert server_id(tmp_path) == started
        second.kill()
    assert eventually(lambda: server_id(tmp_path) is None)
    with Database.embedded(tmp_path):
        assert server_id(tmp_path) not in (None, started)
    assert server_id(tmp_path) is None


def test_it_is_private_at_any_path_and_comes_back_with_its_data_after_a_crash(tmp_path):
    closed = tmp_path / ("a folder, with a long näme " * 4)
    closed.mkdir(mode=0o700)
    home = closed / "home"
    with Database.embedded(home) as db:
        assert scalar(db, "SHOW listen_addresses") == ""
        assert (home / "postgres" / ".s.PGSQL.5432").is_socket()
        assert [folder.stat().st_mode & 0o777 for folder in (closed, home, home / "postgres")] == [0o700] * 3
        assert (home / "postgres").stat().st_uid != 0
        scalar(db, "INSERT INTO sites (name) VALUES ('kept') RETURNING id")
        os.kill(server_id(home), signal.SIGQUIT)  # PostgreSQL's immediate stop: no checkpoint, as in a crash
        assert eventually(lambda: server_id(home) is None)
        assert scalar(db, "SELECT name FROM sites") == "kept"


def test_a_home_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Set GRIDTWIN_HOME"):
        Database.embedded(tmp_path / "file" / "home")
