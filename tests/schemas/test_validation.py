import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridtwin.schemas.changes import changes
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.validation import load_site, parse_site, to_document

HEAD = {"format_version": 1, "name": "campus", "timezone": "Europe/London"}
CABLE = {"length_km": 0.1, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.1}
SITE = HEAD | {
    "grid": {"bus": "Intake"},
    "buses": [{"name": "Intake", "kv": 0.4}, {"name": "Library", "kv": 0.4}],
    "lines": [{"name": "L12", "from_bus": "Intake", "to_bus": "Library", **CABLE}],
    "loads": [{"name": "library", "bus": "Library"}],
    "batteries": [{"name": "store", "bus": "Library", "rated_kw": 10, "capacity_kwh": 20}],
    "sources": [{"kind": "push", "name": "meters", "points": [{"element": "library"}]}],
}
FAULTY = SITE | {
    "lines": [SITE["lines"][0] | {"to_bus": "Libary"}],
    "loads": [{"name": "library", "bus": "Library"}, {"name": "library", "bus": "Intake"}, {"name": "gym"}],
}


def problems(document):
    with pytest.raises(InputError) as caught:
        parse_site(document, "site.json")
    return caught.value.problems


def test_check_reports_a_misspelt_bus_a_duplicate_and_an_unconnected_load_together(cli, tmp_path):
    (tmp_path / "site.json").write_text(json.dumps(FAULTY))
    outcome = cli("check", tmp_path / "site.json", "--json")
    assert outcome.status == 2
    for text in (
        'site.json: line "L12": to_bus "Libary" is not a bus. Did you mean "Library"?',
        'site.json: load "library": duplicate name: another load is called "library". Rename one.',
        'site.json: load "gym": is not connected. Give it a "bus".',
    ):
        assert text in outcome.err
        assert text in json.loads(outcome.out)["problems"]


def test_a_wrong_field_does_not_hide_the_inconsistencies():
    found = "\n".join(
        problems(FAULTY | {"batteries": [{"name": "store", "rated_kW": 10, "capacity_kwh": -1}]})
    )
    assert 'battery "store": capacity_kwh should be greater than 0, not -1.' in found
    assert 'battery "store": "rated_kW" is not a field here. Did you mean "rated_kw"?' in found
    assert '"Libary" is not a bus' in found
    assert 'load "gym": is not connected' in found


def test_a_bus_that_fails_is_not_also_reported_as_missing():
    found = problems(SITE | {"buses": [{"name": "Intake", "kv": 0.4}, {"name": "Library", "kv": 0}]})
    assert found == ['site.json: bus "Library": kv should be greater than 0, not 0.']


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b'{"name": "a",\n "loads": [', "line 2, column 12"),
        (b"\x89PNG\r\n\x1a\n\xff", "not UTF-8"),
        (b"[" * 100_000, "nested too deeply"),
        (b"[1]", "must be a JSON object"),
        (b'{"name": "a", "name": "b"}', 'the key "name" is given twice'),
        (b'{"format_version": 2}', "Upgrade gridtwin"),
        (b'{"frequency_hz": NaN}', "frequency_hz should be a finite number"),
        (b'{"frequency_hz": ' + b"9" * 5000 + b"}", "too long"),
        (json.dumps(HEAD | {"timezone": "Europe/Londn"}).encode(), 'Did you mean "Europe/London"?'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "site.json").write_bytes(content)
    with pytest.raises(InputError, match=r"^site\.json: ") as caught:
        load_site(tmp_path / "site.json")
    assert cause in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_site_reads_the_same_however_an_editor_saved_it(tmp_path, encoding):
    (tmp_path / "site.json").write_text(json.dumps(SITE | {"name": "Zürich"}, ensure_ascii=False), encoding)
    assert load_site(tmp_path / "site.json").name == "Zürich"


def test_a_site_survives_being_written_out():
    site = parse_site(SITE | {"$schema": "site.schema.json"})
    assert to_document(site) == SITE | {"$schema": "site.schema.json"}


def test_changes_name_the_element_and_ignore_order_and_spelt_out_defaults():
    battery = SITE["batteries"][0] | {"rated_kw": 12, "min_soc": 0.1}
    after = SITE | {
        "buses": SITE["buses"][::-1],
        "batteries": [battery],
        "pv": [{"name": "roof", "bus": "Library", "rated_kw": 5}],
    }
    assert [str(change) for change in changes(parse_site(SITE), parse_site(after))] == [
        'PV array "roof": added',
        'battery "store": rated_kw: 10.0 -> 12.0',
    ]


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["name", "kind", "bus"]), inner)
    ),
    max_leaves=6,
)


@given(st.data())
def test_any_damage_gives_a_site_or_a_refusal(data):
    document = json.loads(json.dumps(SITE))
    holder, key = document, data.draw(st.sampled_from(sorted(document)))
    while isinstance(holder[key], list | dict) and data.draw(st.booleans()):
        holder = holder[key]
        key = data.draw(st.sampled_from(sorted(holder) if isinstance(holder, dict) else range(len(holder))))
    holder[key] = data.draw(JSON)
    try:
        site = parse_site(document, "site.json")
    except InputError as error:
        problems = error.problems
        assert problems
        assert all(problem.startswith("site.json: ") for problem in problems)
    else:
        assert parse_site(to_document(site)) == site
