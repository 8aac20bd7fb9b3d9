import socket

import psycopg
import pytest

from gridtwin.schemas.errors import InputError, StoreUnavailableError
from gridtwin.store import migrate
from gridtwin.store.database import Database
from gridtwin.store.locks import SiteLock


def column(db, query):
    with db.transaction() as connection:
        return [row[0] for row in connection.execute(query)]


def test_readings_are_a_hypertable_exactly_where_timescale_is_present(db, request):
    assert db.timescale == ("timescale" in request.node.callspec.id)
    if db.timescale:
        assert "readings" in column(db, "SELECT hypertable_name FROM timescaledb_information.hypertables")


def test_a_store_from_a_newer_release_is_refused_untouched(db):
    column(db, "INSERT INTO migrations (number) VALUES (999) RETURNING number")
    with pytest.raises(InputError, match="newer gridtwin"):
        Database(db.conninfo)
    assert column(db, "SELECT number FROM migrations ORDER BY 1") == [*migrate.migrations(), 999]


def test_an_interrupted_migration_leaves_the_old_store_whole(db, monkeypatch):
    released = migrate.migrations()
    steps = {
        998: b"ALTER TABLE sites RENAME TO places",
        999: b"SELECT pg_terminate_backend(pg_backend_pid())",
    }
    monkeypatch.setattr(migrate, "migrations", lambda: released | steps)
    with pytest.raises(StoreUnavailableError):
        Database(db.conninfo)
    assert column(db, "SELECT count(*) FROM sites") == [0]
    assert column(db, "SELECT number FROM migrations ORDER BY 1") == list(released)


def test_a_nested_transaction_falls_with_the_outer_one(db):
    with db.transaction():
        column(db, "INSERT INTO sites (name) VALUES ('a') RETURNING id")
        assert column(db, "SELECT name FROM sites") == ["a"]
        raise psycopg.Rollback
    assert column(db, "SELECT name FROM sites") == []


def test_a_lock_has_one_holder_and_is_lost_with_its_connection(db):
    first, second, elsewhere = (
        SiteLock(db, 1, "control"),
        SiteLock(db, 1, "control"),
        SiteLock(db, 2, "control"),
    )
    assert [first.acquire(), second.acquire(), elsewhere.acquire()] == [True, False, True]
    elsewhere.release()
    here = "database = (SELECT oid FROM pg_database WHERE datname = current_database())"
    column(
        db, f"SELECT pg_terminate_backend(pid, 30000) FROM pg_locks WHERE locktype = 'advisory' AND {here}"
    )
    assert not first.held()
    assert second.acquire()
    second.release()


def test_a_bad_address_is_explained_without_its_password():
    with pytest.raises(InputError, match="not a PostgreSQL URL") as caught:
        Database("mysql://user:hunter2@127.0.0.1/site")
    assert "hunter2" not in str(caught.value)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(StoreUnavailableError, match="not available") as caught:
            Database(f"postgresql://user:hunter2@127.0.0.1:{unused.getsockname()[1]}/site")
    assert "hunter2" not in str(caught.value)
