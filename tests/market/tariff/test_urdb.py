import json

import pandas as pd
import pytest

from gridtwin.market.tariff.bill import bill
from gridtwin.market.tariff.calendar import Calendar
from gridtwin.market.tariff.reading import load_tariff, parse_tariff
from gridtwin.schemas.errors import InputError

TABLE = [[0] * 12 + [1] * 12] * 12
RATE = {
    "label": "x",
    "energyratestructure": [[{"rate": 0.1}], [{"rate": 0.2, "adj": 0.01, "max": 100}, {"rate": 0.3}]],
    "energyweekdayschedule": TABLE,
    "energyweekendschedule": TABLE,
    "flatdemandstructure": [[{"rate": 10}]],
    "flatdemandmonths": [0] * 12,
}
YEAR = pd.Series(1.0, pd.date_range("2019", periods=8760, freq="h", tz="UTC"))


def billed(rate):
    return bill(parse_tariff(rate).tariff, YEAR, Calendar("UTC"))


@pytest.mark.parametrize(
    ("fields", "fixed"),
    [
        ({"fixedmonthlycharge": 10}, 120),
        ({"fixedchargefirstmeter": 10, "fixedchargeunits": "$/month"}, 120),
        ({"fixedchargefirstmeter": 10, "fixedchargeunits": "$/month", "fixedmonthlycharge": 10}, 120),
        ({"fixedchargefirstmeter": 1, "fixedchargeunits": "$/day"}, 365),
        ({"fixedchargefirstmeter": 60, "fixedchargeunits": "$/year"}, 60),
    ],
)
def test_old_and_new_names_of_the_fixed_charge(fields, fixed):
    assert billed(RATE | fields).fixed == pytest.approx(fixed)
    assert parse_tariff(RATE | fields).warnings == []


@pytest.mark.parametrize(
    "fields", [{"minmonthlycharge": 900}, {"mincharge": 900, "minchargeunits": "$/month"}]
)
def test_old_and_new_names_of_the_minimum(fields):
    assert billed(RATE | fields).total == pytest.approx(12 * 900)


def test_the_bulk_downloads_names_give_the_same_tariff():
    bulk = {
        "_id": {"$oid": "x"},
        "energyRateStrux": [{"energyRateTiers": tiers} for tiers in RATE["energyratestructure"]],
        "energyWeekdaySched": TABLE,
        "energyWeekendSched": TABLE,
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 10}]}],
        "flatDemandMonths": [0] * 12,
    }
    assert parse_tariff(bulk) == parse_tariff(RATE)


def test_a_monthly_fuel_adjustment_is_added_in_its_month():
    adjusted = billed(RATE | {"fueladjustmentsmonthly": [0.01] + [0] * 11})
    assert adjusted.energy - billed(RATE).energy == pytest.approx(7.44)


def test_every_field_that_is_not_applied_is_named():
    unapplied = {
        "coincidentratestructure": [[{"rate": 4}]],
        "demandreactivepowercharge": 0.5,
        "annualmincharge": 100,
        "demandratchetpercentage": [0.5] + [0] * 11,
        "dgrules": "Buy All Sell All",
        "flatdemandunit": "kVA",
        "somethingnew": 1,
    }
    warnings = parse_tariff(RATE | unapplied).warnings
    assert sorted(warning.split('"')[1] for warning in warnings) == sorted(unapplied)


def test_the_real_files_and_what_they_leave_out(shared):
    sce = load_tariff(shared / "data/tariffs/urdb_sce_gs2_tou_b.json")
    assert [warning.split('"')[1] for warning in sce.warnings] == ["demandattrs", "energyattrs"]
    reply = load_tariff(shared / "data/tariffs/urdb_api_reply_539f6a23.json")
    assert {period.tier_unit for period in reply.tariff.periods} == {"kwh_per_kw"}
    assert parse_tariff(reply.tariff.model_dump_json()).tariff == reply.tariff


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_any_unicode_encoding_is_read(encoding):
    assert parse_tariff(json.dumps({"items": [RATE]}).encode(encoding)) == parse_tariff(RATE)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ("{", "is not JSON"),
        ("{}", "holds no tariff"),
        ({"items": [RATE, RATE]}, "holds 2 rates"),
        ({"error": {"code": "API_KEY_MISSING"}}, "API_KEY_MISSING"),
        ({"label": "x"}, "has no prices"),
        ({"price_per_kWh": 1}, "price_per_kwh"),
        (RATE | {"energyweekendschedule": None}, '"energyweekendschedule" is missing'),
        (RATE | {"energyweekdayschedule": [[2] * 24] * 12}, "names period 2"),
        (RATE | {"flatdemandstructure": [[{"rate": "much"}]]}, "where a number should be"),
        (RATE | {"flatdemandstructure": [[{"rate": 1}, {"rate": 2}]]}, 'without "max"'),
        (RATE | {"flatdemandunit": "hp"}, "only per kW"),
        (RATE | {"energyratestructure": 5}, "list of periods"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(document, message):
    with pytest.raises(InputError, match=message):
        parse_tariff(document)
