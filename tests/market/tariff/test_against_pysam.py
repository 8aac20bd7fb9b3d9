"""Bills against NREL's System Advisor Model. Its year starts on a Monday, as 2018 did."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
from PySAM import Utilityrate5
from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

from gridtwin.market.tariff.bill import bill
from gridtwin.market.tariff.calendar import Calendar
from gridtwin.market.tariff.reading import parse_tariff

SCE, LARGE_POWER = "urdb_sce_gs2_tou_b.json", "urdb_api_reply_539f6a23.json"


def record(shared, name):
    document = json.loads((shared / "data/tariffs" / name).read_text())
    return json.loads(document)["items"][0] if isinstance(document, str) else document


def building(shared, name):
    return pd.read_csv(shared / f"data/campus-cambridge-2019/electricity/{name}.csv").iloc[:, 1].to_numpy()


def sam(rate, load_kw, **settings):
    """Energy and demand charges by month."""
    model = Utilityrate5.new()
    model.ElectricityRates.assign(
        URDBv8_to_ElectricityRates(copy.deepcopy(rate)) | {"rate_escalation": [0]} | settings
    )
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": np.maximum(-load_kw, 0).tolist(), "degradation": [0]})
    model.Load.load = np.maximum(load_kw, 0).tolist()
    model.execute(0)
    out = model.Outputs
    energy = np.array(out.year1_monthly_ec_charge_with_system)
    return energy, np.add(out.year1_monthly_dc_fixed_with_system, out.year1_monthly_dc_tou_with_system)


def ours(rate, load_kw):
    index = pd.date_range("2018-01-01", "2019-01-01", periods=len(load_kw) + 1, tz="UTC")[:-1]
    periods = bill(parse_tariff(rate).tariff, pd.Series(load_kw, index), Calendar("UTC")).periods
    return np.array([p.energy for p in periods]), np.array([p.demand for p in periods])


def assert_same_to_the_cent(rate, load_kw, **settings):
    for found, expected in zip(ours(rate, load_kw), sam(rate, load_kw, **settings), strict=True):
        assert expected.sum() > 0
        assert found == pytest.approx(expected, abs=0.001)
        assert found.sum() == pytest.approx(expected.sum(), abs=0.005)


@pytest.mark.parametrize("name", ["b33", "b0", "b52", "b95"])
@pytest.mark.parametrize("tariff", [SCE, LARGE_POWER])
def test_real_buildings_under_both_real_tariffs(shared, tariff, name):
    assert_same_to_the_cent(record(shared, tariff), building(shared, name))


@pytest.mark.parametrize("tariff", [SCE, LARGE_POWER])
def test_quarter_hour_readings(shared, tariff):
    noise = np.random.default_rng(1).uniform(0.8, 1.2, 4 * 8760)
    assert_same_to_the_cent(record(shared, tariff), np.repeat(building(shared, "b33"), 4) * noise)


@pytest.mark.parametrize(("unit", "top"), [("kWh", 130_000), ("kWh daily", 4_300), ("kWh/kW", 400)])
def test_tiers_within_time_of_use_periods(shared, unit, top):
    rate = record(shared, SCE)
    rate["energyratestructure"] = [
        [
            {"rate": tier["rate"], "max": top, "unit": unit},
            {"rate": tier["rate"] * 1.5, "adj": 0.004, "unit": unit},
        ]
        for (tier,) in rate["energyratestructure"]
    ]
    rate["demandratestructure"] = [[{"rate": price, "max": 250}, {"rate": price + 4}] for price in (0, 5, 18)]
    assert_same_to_the_cent(rate, building(shared, "b33"))


def test_a_ratchet(shared):
    flat = {key: value for key, value in record(shared, SCE).items() if not key.startswith("demand")}
    rate = flat | {"lookbackpercent": 0.9, "lookbackrange": 3}
    load = building(shared, "b33")
    plain, ratcheted = sam(flat, load)[1], sam(rate, load, ur_yearzero_usage_peaks=[0] * 12)[1]
    assert (ratcheted > plain + 100).any()
    # SAM takes the share of the month's own peak too, and so bills less than with no ratchet at all.
    assert ours(rate, load)[1] == pytest.approx(np.maximum(plain, ratcheted), abs=0.001)


@pytest.mark.parametrize("rule", ["Net Billing Instantaneous", "Net Metering"])
def test_exports(shared, rule):
    rate = record(shared, SCE) | {"dgrules": rule}
    for (tier,) in rate["energyratestructure"]:
        tier["sell"] = 0.03
    sun = np.clip(np.sin((np.arange(8760) % 24 - 6) * np.pi / 12), 0, None)
    load = building(shared, "b0") - 45 * sun
    assert (load < 0).sum() > 500
    # SAM's option 1 pays for a surplus each month, where its default carries the kWh forward.
    assert_same_to_the_cent(rate, load, **({"ur_metering_option": 1} if rule == "Net Metering" else {}))
