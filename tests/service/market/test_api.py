import csv
import io
from datetime import timedelta

import pytest

from .sites import NOON, STEP, Clock, cycle, meter, street

OFFERS = "/api/v1/market/offers"
NEXT = NOON + STEP


def curve(*points):
    return {"curve": {"points": [{"power_kw": power, "price_per_kwh": price} for power, price in points]}}


@pytest.fixture
def twin(make_twin):
    twin = make_twin(street(), clock=Clock())
    meter(twin, NOON - 4 * STEP, 12, bakery=80, laundry=60, office=10)
    cycle(twin, NOON)
    return twin


def test_a_posted_curve_is_bid_in_its_intervals_until_it_is_withdrawn(twin, api):
    baker = api(twin, "trader", "baker")
    before = cycle(twin, NOON)["setpoints_kw"]["bakery"]
    posted = baker.post(
        OFFERS, params={"element": "bakery"}, json=curve((10, 0.3), (30, 0.1)) | {"end": "2026-03-04T00:00Z"}
    )
    assert (posted.status_code, posted.json()["start"]) == (201, "2026-03-03T12:15:00Z")
    assert cycle(twin, NOON + timedelta(minutes=5))["setpoints_kw"]["bakery"] == before

    report = cycle(twin, NEXT)
    [own] = baker.get("/api/v1/market/prices").json()
    assert own["power_kw"] == report["setpoints_kw"]["bakery"]
    assert own["power_kw"] == pytest.approx(40 - 100 * own["price_per_kwh"], abs=0.01)
    assert report["prices"]["south"] < 0.21

    assert baker.delete(OFFERS, params={"element": "bakery"}).status_code == 204
    assert [offer["end"] for offer in baker.get(OFFERS, params={"element": "bakery"}).json()] == [
        "2026-03-03T12:30:00Z"
    ]
    assert cycle(twin, NEXT + STEP)["setpoints_kw"]["bakery"] == pytest.approx(before, rel=0.01)


def test_a_trader_sees_and_changes_nothing_of_another(twin, api):
    baker, launderer = (api(twin, "trader", name) for name in ("baker", "launderer"))
    assert launderer.post(OFFERS, params={"element": "laundry"}, json=curve((0, 0.987), (50, 0.1))).is_success
    cycle(twin, NEXT)
    since = {"start": "2026-03-03"}
    for path, query in [
        ("market/prices", since),
        ("market/curves", {}),
        ("market/offers", {"element": "bakery"}),
        ("statement", {}),
        ("statement", {"format": "csv"}),
    ]:
        reply = baker.get(f"/api/v1/{path}", params=query)
        assert reply.status_code == 200
        assert ("bakery" in reply.text) == (path != "market/offers")
        assert not any(secret in reply.text for secret in ("laund", "office", '"lv"'))
    assert baker.get("/api/v1/market/prices", params={"element": "laundry"}).json() == []
    assert baker.get("/api/v1/prices").status_code == 403
    assert baker.get("/api/v1/statement", params={"account": "launderer"}).status_code == 403
    for name in ("laundry", "laundri"):
        for reply in (
            baker.get(OFFERS, params={"element": name}),
            baker.post(OFFERS, params={"element": name}, json={"elasticity": 1}),
            baker.delete(OFFERS, params={"element": name}),
        ):
            assert (reply.status_code, "Did you mean" in reply.text) == (404, False)
    assert (
        api(twin, "viewer").post(OFFERS, params={"element": "bakery"}, json={"elasticity": 1}).status_code
        == 403
    )


def test_faulty_offers_are_refused_with_the_cause(twin, api):
    operator = api(twin, "operator")
    for element, offer, cause in [
        ("bakery", curve((0, 0.1), (10, 0.2)), "must not rise"),
        ("bakery", curve((0, 0.3), (500, 0.2)), "from 0 to 120 kW"),
        ("bakery", {}, "either a curve or an elasticity"),
        ("bakery", {"elasticity": 1, "start": "2026-03-03T12:00Z"}, "too late"),
        ("bakery", {"elasticity": 1, "start": "2026-03-03T12:20Z"}, "not the start of an interval"),
        ("bakery", {"elasticity": 1, "end": "2027-01-01T00:00Z"}, "31 days ahead"),
        ("office", {"elasticity": 1}, "not steered"),
    ]:
        reply = operator.post(OFFERS, params={"element": element}, json=offer)
        assert (reply.status_code, cause in reply.text) == (422, True), reply.text
    assert operator.get(OFFERS, params={"element": "bakery"}).json() == []


def test_a_viewer_reads_prices_by_method_and_period(twin, api):
    report, viewer = cycle(twin, NEXT), api(twin, "viewer")
    now = viewer.get("/api/v1/prices").json()
    assert {row["node"]: row["total"] for row in now} == report["prices"]
    marginal = viewer.get(
        "/api/v1/prices", params={"start": "2026-03-03", "method": "dlmp", "bus": "north"}
    ).json()
    assert [row["time"] for row in marginal] == ["2026-03-03T12:00:00Z", "2026-03-03T12:15:00Z"]
    assert viewer.get("/api/v1/prices", params={"start": "2020-01-01"}).status_code == 422


def test_a_statement_adds_up_its_csv_and_keeps_names_as_text(make_twin, api):
    site = street("planner", timezone="Pacific/Auckland")
    site["loads"][0]["owner"] = "=baker()"
    twin = make_twin(site, clock=Clock())
    meter(twin, NOON - 8 * STEP, 8, bakery=40, laundry=30, office=10)
    for at in (NOON - 7 * STEP, NOON):
        cycle(twin, at)
    meter(twin, NOON - STEP, bakery=44)
    cycle(twin, NOON + timedelta(minutes=1))
    viewer, query = api(twin, "viewer"), {"account": "=baker()", "start": "2026-03-04"}
    found = viewer.get("/api/v1/statement", params=query).json()
    assert (found["total"], found["adjusted"], found["settled_hours"], found["energy_kwh"]) == (
        "8.20",
        "0.200000",
        1,
        41,
    )
    assert found["by_day"] == {"2026-03-04": "8.200000"}
    rows = list(
        csv.DictReader(io.StringIO(viewer.get("/api/v1/statement", params=query | {"format": "csv"}).text))
    )
    assert [row["amount"] for row in rows] == ["2.000000"] * 4 + ["0.200000"]
    assert {row["account"] for row in rows} == {"'=baker()"}
    reply = viewer.get("/api/v1/statement", params={"account": "launderor"})
    assert (reply.status_code, "launderer" in reply.text) == (404, True)
