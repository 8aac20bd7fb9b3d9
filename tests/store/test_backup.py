import io
import zipfile

import pytest

from gridtwin.schemas.errors import ConflictError, InputError
from gridtwin.service.cycle.runner import run_cycle
from gridtwin.service.users import Accounts
from gridtwin.store import migrate
from gridtwin.store.backup import restore_backup, write_backup

from ..service.test_cycle import Clock, contents, starter  # noqa: F401


def backup_of(db):
    file = io.BytesIO()
    write_backup(db, file)
    return file


def rows(db):
    return {table: digest for table, digest in contents(db).items() if table != "migrations"}


def test_a_store_moves_to_timescale_and_back_unchanged(starter, timescale_server, embedded_server):  # noqa: F811
    twin = starter(Clock())
    run_cycle(twin)
    Accounts(twin.db, "test").add("a \\N ü", "admin", "a password")
    with timescale_server.database() as there, embedded_server.database() as back:
        assert restore_backup(there, backup_of(twin.db), "a", overwrite=False).tables["readings"].rows > 4000
        restore_backup(back, backup_of(there), "b", overwrite=False)
        assert rows(twin.db) == rows(there) == rows(back)
        assert Accounts(there, "test").add("next", "viewer")[0].id == 2


def test_restore_overwrites_only_when_told_and_never_under_a_running_site(make_twin, cli, tmp_path):
    twin = make_twin()
    assert cli("backup", tmp_path / "a.zip", "--json").json == {"sites": 1, "users": 0, "readings": 0}
    assert (tmp_path / "a.zip").stat().st_mode & 0o077 == 0
    make_twin({"name": "newer"})
    refused = cli("restore", tmp_path / "a.zip")
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    twin.control_lock.acquire()
    assert "is running" in cli("restore", tmp_path / "a.zip", "--overwrite").err
    twin.control_lock.release()
    assert cli("restore", tmp_path / "a.zip", "--overwrite").status == 0
    assert [site["name"] for site in cli("site", "list", "--json").json["sites"]] == ["test"]


def with_member(file, name, change):
    changed = io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(changed, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return changed


def test_a_damaged_or_newer_backup_changes_nothing(db, make_twin):
    make_twin()
    good, before = backup_of(db), rows(db)
    last = max(migrate.migrations())
    for file, cause in [
        (io.BytesIO(b""), "not a gridtwin backup"),
        (io.BytesIO(good.getvalue()[:-40]), "not a gridtwin backup"),
        (with_member(good, "site_revisions.tsv", lambda _: b""), "has 0 rows of 1"),
        (with_member(good, "site_revisions.tsv", lambda _: b"x\ty\n"), "is damaged"),
        (
            with_member(
                good, "manifest.json", lambda t: t.replace(b'"migration": %d' % last, b'"migration": 999')
            ),
            "newer",
        ),
    ]:
        with pytest.raises(InputError, match=cause) as caught:
            restore_backup(db, file, "a.zip", overwrite=True)
        assert not isinstance(caught.value, ConflictError)
        assert rows(db) == before


def test_an_older_backup_is_migrated_as_it_is_restored(db, make_twin, monkeypatch):
    make_twin()
    old, released = backup_of(db), migrate.migrations()
    later = b"ALTER TABLE sites ADD shout text; UPDATE sites SET shout = upper(name)"
    monkeypatch.setattr(migrate, "migrations", lambda: released | {999: later})
    restore_backup(db, old, "old.zip", overwrite=True)
    with db.transaction() as connection:
        assert connection.execute("SELECT shout FROM sites").fetchall() == [("TEST",)]
