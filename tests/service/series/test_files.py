import json
import os
from datetime import UTC, datetime

import pytest

from gridtwin.schemas.errors import InputError
from gridtwin.schemas.time import HOUR
from gridtwin.service.alarms import list_alarms
from gridtwin.service.cycle import read
from gridtwin.service.cycle.context import Cycle
from gridtwin.service.history import history, injections_kw
from gridtwin.service.series import files
from gridtwin.service.twin import Twin

T0 = datetime(2026, 1, 5, tzinfo=UTC)
HALL = "hall.power_kw"


def write(path, values, first=0, heading="Hall (kW)"):
    lines = [f"{T0 + hour * HOUR:%Y-%m-%d %H:%M},{value}" for hour, value in enumerate(values, first)]
    path.write_text("\n".join([f"time,{heading}", *lines]))
    return path


def source(element, path):
    return {"kind": "file", "name": element, "path": path, "points": [{"element": element}]}


def site(*sources):
    return {"loads": [{"name": "hall"}, {"name": "lab"}], "step_minutes": 60, "sources": list(sources)}


def run(twin, hours, **options):
    cycle = Cycle(twin, twin.site, T0 + hours * HOUR, **options)
    read.run(cycle)
    return cycle.notes


def values(twin, hours, name=HALL):
    return history(twin, [name], T0, T0 + hours * HOUR, every=HOUR, known_at=None)[name].tolist()


@pytest.fixture
def parsed(monkeypatch):
    """The names of the files that get parsed."""
    names, real = [], files.stream_source

    def watched(*arguments, **options):
        names.extend(path.name for path in options["files"])
        return real(*arguments, **options)

    monkeypatch.setattr(files, "stream_source", watched)
    return names


def test_only_changed_files_are_parsed_and_our_copy_never_shrinks(make_twin, tmp_path, parsed):
    write(tmp_path / "hall-1.csv", [1, 2, 3])
    second = write(tmp_path / "hall-2.csv", [4, 5, 6], 3)
    twin = make_twin(site(source("hall", "hall-*.csv")))
    assert run(twin, 6) == run(twin, 6) == []
    assert parsed == ["hall-1.csv", "hall-2.csv"]
    before = second.stat()
    write(second, [7, 8, 9], 5)
    os.utime(second, ns=(before.st_atime_ns, before.st_mtime_ns))
    run(twin, 8)
    assert parsed[2:] == ["hall-2.csv"]
    assert values(twin, 8) == [1, 2, 3, 4, 5, 7, 8, 9]


def test_the_last_file_in_name_order_wins_whichever_changed(make_twin, tmp_path):
    write(tmp_path / "b.csv", [20, 30, 40], 1)
    twin = make_twin(site(source("hall", "*.csv")))
    run(twin, 4)
    write(tmp_path / "a.csv", [1, 2, 3])
    run(twin, 4)
    assert values(twin, 4) == [1, 20, 30, 40]


def test_a_file_may_hold_only_some_of_its_source(make_twin, tmp_path):
    write(tmp_path / "a.csv", [1, 2, 3])
    write(tmp_path / "b.csv", [4, 5, 6], heading="Lab (kW)")
    points = [{"element": "hall", "column": "Hall"}, {"element": "lab", "column": "Lab"}]
    twin = make_twin(site(source("hall", "*.csv") | {"points": points}))
    assert run(twin, 3) == []
    assert values(twin, 3) + values(twin, 3, "lab.power_kw") == [1, 2, 3, 4, 5, 6]


def test_a_missing_file_fails_the_stage_after_the_others_are_stored(make_twin, tmp_path):
    write(tmp_path / "hall.csv", [1, 2, 3])
    twin = make_twin(site(source("lab", "lab.csv"), source("hall", "hall.csv")))
    with pytest.raises(InputError, match=r'source "lab".*lab\.csv'):
        run(twin, 3)
    assert values(twin, 3) == [1, 2, 3]


def test_a_price_in_another_currency_is_refused_until_it_is_converted(make_twin, tmp_path):
    write(tmp_path / "price.csv", [100, 200, 300], heading="Price (EUR/MWh)")

    def priced(name, **point):
        prices = source("hall", "price.csv") | {"points": [{"quantity": "price_per_kwh", **point}]}
        return make_twin(site(prices) | {"name": name, "currency": "GBP"})

    with pytest.raises(InputError, match="priced in EUR, and the site in GBP"):
        run(priced("plain"), 3)
    twin = priced("converted", unit="GBP/MWh", scale=0.8)
    run(twin, 3)
    assert values(twin, 3, "site.price_per_kwh") == pytest.approx([0.08, 0.16, 0.24])


def test_stale_and_missing_inputs_are_noted_and_alarmed_until_they_return(make_twin, tmp_path):
    write(tmp_path / "hall.csv", [1, 2, 3])
    write(tmp_path / "lab.csv", [1, 2, 3], 4)
    twin = make_twin(site(source("hall", "hall.csv"), source("lab", "lab.csv")))
    assert run(twin, 4) == ['series "lab.power_kw" of source "lab" has no usable reading.']
    [note] = run(twin, 5, live=True)
    assert note.endswith("is stale: it has had no usable reading since 2026-01-05T03:00:00Z.")
    assert [alarm.element for alarm in list_alarms(twin, only_open=True)] == ["hall"]
    write(tmp_path / "hall.csv", [1, 2, 3, 4, 5, 6])
    assert run(twin, 6, live=True) == []
    assert list_alarms(twin, only_open=True) == []


def test_the_cambridge_peak_reaches_the_cycle_whole(shared, make_twin, request):
    document = json.loads((request.config.rootpath / "examples/cambridge/site.json").read_text())
    twin: Twin = make_twin(document, data_dir=shared / "data/campus-cambridge-2019")
    at = datetime(2019, 11, 22, 14, tzinfo=UTC)
    cycle = Cycle(twin, twin.site, at)
    read.run(cycle)
    power = injections_kw(twin, twin.site, cycle.start, cycle.end, known_at=at)
    assert power[[load.name for load in twin.site.loads]].sum(axis=1).item() == pytest.approx(3474.9)
    assert cycle.notes == []


@pytest.fixture
def site_file(tmp_path):
    def make(*sources):
        path = tmp_path / "site.json"
        path.write_text(json.dumps({"format_version": 1, "name": "test", "timezone": "UTC"} | site(*sources)))
        return path

    return make


def test_ingest_loads_once_and_series_reports_health(cli, site_file, tmp_path):
    write(tmp_path / "hall.csv", [5, 6, "", "", 7, 6, 5, 65535, 6, 7])
    path = site_file(source("hall", "hall.csv"))
    assert cli("ingest", path, "--json").json["added"] == 8
    assert "(not changed)" in cli("ingest", path).out
    assert cli("ingest", path, "--again", "--json").json["unchanged"] == 8
    [report] = cli("series", path, "HALL", "--json").json["series"]
    assert (report["completeness"], report["flags"]) == (0.7, {"gap": 2, "sentinel": 1})
    assert report["gaps"][0] == {"start": "2026-01-05T02:00:00Z", "end": "2026-01-05T04:00:00Z"}
    assert "2 gap, 1 sentinel" in cli("series", path, "--clusters").out


def test_ingest_finds_the_source_of_a_file_or_asks(cli, site_file, tmp_path):
    write(tmp_path / "hall.csv", [1, 2, 3])
    write(tmp_path / "lab.csv", [1, 2, 3])
    older = write(tmp_path / "older.csv", [7, 8, 9], -3)
    path = site_file(source("hall", "hall.csv"), source("lab", "lab.csv"))
    refused = cli("ingest", path, tmp_path / "hall.csv", older)
    assert (refused.status, '"hall", "lab". Name one with --source' in refused.err) == (2, True)
    assert cli("ingest", path, tmp_path / "hall.csv", "--json").json["added"] == 3
    assert cli("ingest", path, older, "--source", "lab", "--json").json["files"][0]["series"] == [
        "lab.power_kw"
    ]
    write(tmp_path / "lab.csv", [1, 2, 3], heading="Lab (kW)")
    taken = cli("ingest", path, older, "--json").json
    assert 'read as source "hall"' in taken["warnings"][0]
    named = write(tmp_path / "named.csv", [4, 5, 6], 3, heading="lab.power_kw")
    assert cli("ingest", path, named, "--json").json["files"][0]["series"] == ["lab.power_kw"]


def test_ingest_refuses_an_undeclared_file_with_a_source_that_works(cli, site_file, tmp_path):
    export = write(tmp_path / "export.csv", ["1,230", "2,231", "3,229"], heading="LAB_MTR (kW),Mystery")
    refused = cli("ingest", site_file(), export)
    assert refused.status == 2
    suggested = json.loads(refused.err[refused.err.index('{"kind"') :])
    assert suggested["points"][0] == {"column": "LAB_MTR", "element": "lab", "quantity": "power_kw"}
    assert cli("ingest", site_file(suggested), export, "--json").json["added"] == 6


def test_ingest_stores_nothing_when_a_source_fails(cli, site_file, tmp_path):
    write(tmp_path / "hall.csv", [1, 2, 3])
    path = site_file(source("hall", "hall.csv"), source("lab", "lab.csv"))
    assert cli("ingest", path).status == 2
    write(tmp_path / "lab.csv", [1, 2, 3])
    assert cli("ingest", path, "--json").json["added"] == 6
