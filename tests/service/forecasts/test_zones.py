import json

import pandas as pd
import pytest

from gridtwin.service.readings import store_readings
from gridtwin.service.sites import find_draft
from gridtwin.service.studies.registry import find_study

from ...model.learned.zones import COP, TRUE, simulate

POINTS = [
    {"element": "house", "quantity": "temperature_c"},
    {"element": "house", "quantity": "power_kw"},
    {"quantity": "temperature_c"},
    {"quantity": "irradiance_w_per_m2"},
]


def site(points=POINTS):
    return {
        "format_version": 1,
        "name": "test",
        "timezone": "UTC",
        "zones": [{"name": "house", "rated_kw": 4, "cop": COP}],
        "sources": [{"kind": "push", "name": "bms", "points": points}],
    }


def test_a_zone_is_fitted_from_the_store_by_route_and_by_command(make_twin, api, cli, tmp_path):
    twin, house = make_twin(site()), simulate(0, days=14)
    index = pd.date_range("2025-07-01", periods=len(house.indoor_c), freq="15min", tz="UTC")
    columns = (house.indoor_c, -house.heat_kw / COP, house.outdoor_c, house.irradiance_w_per_m2)
    store_readings(
        twin, {name: pd.Series(each, index) for name, each in zip(twin.site.series(), columns, strict=True)}
    )
    request = {"zone": "house", "end": "2025-07-15T00:00Z", "propose": True}
    fit = api(twin, "operator").post("/api/v1/forecasts/thermal-fit", json=request).json()
    assert fit["model"] == pytest.approx(TRUE, rel=0.2)
    assert find_draft(twin, fit["draft"])[1].zones[0].model.model_dump() == fit["model"]
    assert twin.site.zones[0].model is None

    (path := tmp_path / "site.json").write_text(json.dumps(site()))
    assert cli("fit-thermal", path, "house", "--to", "2025-07-15", "--json").json["model"] == fit["model"]
    assert 'Did you mean "house"' in cli("fit-thermal", path, "hous").err


def test_a_missing_series_is_named(make_twin, api):
    reply = api(make_twin(site(POINTS[:2])), "operator").post(
        "/api/v1/forecasts/thermal-fit", json={"zone": "house"}
    )
    assert reply.status_code == 422
    assert "site.temperature_c" in reply.text


def test_the_thermal_studys_example_finds_the_house_that_made_it():
    study = find_study("thermal-fit")
    case = study.case.model_validate(study.example)
    result = study.run(case, lambda _: None)
    assert (result.model.envelope_kw_per_k, result.model.mass_kwh_per_k) == pytest.approx((0.3, 6), rel=0.1)
    assert "Persistence" in study.report(case, result).headline
