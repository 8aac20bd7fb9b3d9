"""Bad input to the commands that run a site: status 2, a message, and nothing changed."""

import json
import zipfile

import pytest


@pytest.fixture
def site(tmp_path):
    source = {"kind": "file", "name": "meter", "path": "meter.csv", "points": [{"element": "lab"}]}
    document = {"format_version": 1, "name": "lab", "timezone": "UTC", "loads": [{"name": "lab"}]}
    (tmp_path / "site.json").write_text(json.dumps(document | {"sources": [source]}))
    return tmp_path / "site.json"


def test_a_refused_run_stores_no_site(cli, site):
    for options, cause in [((), "meter.csv"), (("--at", "2199-01-01"), "in the future")]:
        refused = cli("run", site, *options, "--json")
        assert (refused.status, refused.out, len(refused.err.splitlines())) == (2, "", 1)
        assert cause in refused.err
        assert cli("site", "list", "--json").json == {"sites": []}


def test_an_empty_site_name_does_not_give_a_user_every_site(cli):
    assert cli("user", "add", "ana", "--role", "admin", "--site", "").status == 2
    assert cli("user", "list", "--json").json == {"users": []}


def test_a_path_is_used_if_the_system_can_and_otherwise_refused(cli, site, tmp_path):
    assert cli("backup", tmp_path / ("n" * 250)).status == 0
    for command in (["init"], ["backup"], ["run", site, "--data"]):
        refused = cli(*command, tmp_path / ("n" * 300))
        assert refused.status == 2
        assert "n" * 300 in refused.err


@pytest.mark.parametrize("folder", [" ", "a\tb", "n" * 201])
def test_init_writes_a_valid_site_whatever_the_folder_is_called(cli, tmp_path, folder):
    assert cli("init", tmp_path / folder).status == 0
    assert cli("check", tmp_path / folder / "site.json", "--json").json["valid"]


def test_a_backup_of_no_migration_is_damaged(cli, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(
            "manifest.json", json.dumps({"format": "gridtwin-backup", "migration": 0, "tables": {}})
        )
    refused = cli("restore", tmp_path / "a.zip")
    assert refused.status == 2
    assert "damaged" in refused.err
