import json
from datetime import UTC, datetime, timedelta

import pytest

from gridtwin.dashboard.kit import Visit
from gridtwin.dashboard.pages.network.scene import scene_at
from gridtwin.schemas.errors import ConflictError
from gridtwin.schemas.validation import parse_site, to_document
from gridtwin.service import sites
from gridtwin.service.cycle.runner import run_cycle
from gridtwin.service.twin import apply_site_file

NOW = datetime(2026, 3, 1, tzinfo=UTC)


def document(rated_kw):
    return {"batteries": [{"name": "store", "rated_kw": rated_kw, "capacity_kwh": 100}]}


def edited(twin, rated_kw):
    return parse_site(to_document(twin.site) | document(rated_kw))


def test_each_revision_holds_from_its_own_time(db, make_twin):
    twin = make_twin(document(10), clock=lambda: NOW)
    twin.revise(edited(twin, 20), base=1, author="ana", valid_from=NOW - timedelta(days=9))
    twin.revise(edited(twin, 30), base=2, author="bo", valid_from=NOW + timedelta(days=9))
    assert [twin.site_at(NOW + timedelta(days=d)).batteries[0].rated_kw for d in (-10, 0, 10)] == [10, 20, 30]
    assert [revision.author for revision in sites.revisions(twin)] == ["site file", "ana", "bo"]
    assert [str(change) for change in sites.compare(twin, 1, 3)] == [
        'battery "store": rated_kw: 10.0 -> 30.0'
    ]


def test_a_scheduled_revision_is_not_brought_forward_by_another_edit(make_twin):
    twin = make_twin(document(10), clock=lambda: NOW)
    twin.revise(edited(twin, 30), base=1, author="ana", valid_from=NOW + timedelta(days=9))
    run_cycle(twin)
    assert scene_at(Visit(twin, None), None, None).site.batteries[0].rated_kw == 10
    noted = twin.site_revision(2).model_copy(update={"note": "Painted."})
    with pytest.raises(ConflictError, match=r"scheduled for 2026-03-10T00:00:00Z.*Restore revision 1"):
        twin.revise(noted, base=2, author="bo")
    assert twin.site.batteries[0].rated_kw == 10
    assert sites.restore(twin, 1, base=2, author="bo") == 3
    assert twin.revise(edited(twin, 11), base=3, author="bo") == 4
    assert twin.site_at(NOW + timedelta(days=10)).batteries[0].rated_kw == 11


def test_a_file_is_applied_only_when_it_changes_and_never_over_an_edit(db, make_twin):
    twin = make_twin(document(10))
    assert make_twin(document(10)).revision_at() == 1
    assert make_twin(document(11)).revision_at() == 2
    twin.revise(edited(twin, 20), base=2, author="ana")
    assert make_twin(document(11)).site.batteries[0].rated_kw == 20
    with pytest.raises(ConflictError, match=r"rated_kw: 20\.0 -> 12\.0"):
        make_twin(document(12))
    apply_site_file(db, parse_site(sites.export_site(db, "test") | document(12)))
    assert (twin.revision_at(), twin.site.batteries[0].rated_kw) == (4, 12)


def test_two_editors_cannot_overwrite_each_other(make_twin, api):
    twin = make_twin(document(10))
    ana, bo = api(twin, "operator", "ana"), api(twin, "operator", "bo")
    hers, his = ana.get("/api/v1/site").json(), bo.get("/api/v1/site").json()
    assert ana.put("/api/v1/site", json=hers | document(20)).json() == {"revision": 2}
    refused = bo.put("/api/v1/site", json=his | document(30))
    assert refused.status_code == 409
    assert 'battery "store": rated_kw: 10.0 -> 20.0' in refused.json()["problems"]
    del his["revision"]
    assert bo.put("/api/v1/site", json=his).status_code == 428
    assert (
        bo.put("/api/v1/site", json=his | {"name": "other"}, headers={"If-Match": '"2"'}).status_code == 422
    )
    assert bo.post("/api/v1/site/revisions/1/restore", headers={"If-Match": '"2"'}).json() == {"revision": 3}
    assert twin.site.batteries[0].rated_kw == 10
    log = api(twin).get("/api/v1/audit").json()
    assert [entry["actor"] for entry in log if entry["action"] == "site.revise"] == ["bo", "ana", "site file"]


def test_a_draft_changes_nothing_until_it_is_accepted(make_twin, api):
    twin = make_twin(document(10))
    client = api(twin, "operator")
    base = client.get("/api/v1/site").json()
    first, second = (
        client.post("/api/v1/site/drafts", json=base | document(kw)).json()["id"] for kw in (20, 30)
    )
    assert twin.site.batteries[0].rated_kw == 10
    assert client.get(f"/api/v1/site/drafts/{first}/changes").json()[0]["after"] == 20
    assert client.post(f"/api/v1/site/drafts/{first}/accept").json() == {"revision": 2}
    assert client.post(f"/api/v1/site/drafts/{second}/accept").status_code == 409
    assert client.delete(f"/api/v1/site/drafts/{second}").status_code == 204
    assert (client.get("/api/v1/site/drafts").json(), twin.site.batteries[0].rated_kw) == ([], 20)


def test_sites_are_listed_exported_and_removed(make_twin, cli, tmp_path):
    twin = make_twin(document(10))
    make_twin({"name": "other"})
    assert [site["name"] for site in cli("site", "list", "--json").json["sites"]] == ["other", "test"]
    assert cli("site", "export", "test", tmp_path / "out.json").status == 0
    assert json.loads((tmp_path / "out.json").read_text())["batteries"][0]["rated_kw"] == 10
    assert 'Did you mean "test"?' in cli("site", "remove", "tesst").err
    twin.control_lock.acquire()
    assert "is running" in cli("site", "remove", "test").err
    twin.control_lock.release()
    assert cli("site", "remove", "test").status == 0
    assert [site["name"] for site in cli("site", "list", "--json").json["sites"]] == ["other"]
