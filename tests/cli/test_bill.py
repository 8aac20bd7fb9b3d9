import json

import pytest


@pytest.fixture
def files(shared):
    data = shared / "data"
    return data / "campus-cambridge-2019/electricity/b33.csv", data / "tariffs/urdb_sce_gs2_tou_b.json"


def test_a_real_building_under_the_sce_tariff(cli, files):
    outcome = cli("bill", files[0], "--tariff", files[1], "--tz", "UTC", "--json")
    found = [round(outcome.json[key], 2) for key in ("energy", "demand", "fixed", "total")]
    assert found == [134_726.12, 62_680.23, 3_110.40, 200_516.75]
    assert '"energyattrs" is not applied' in outcome.err
    assert "200,516.75" in cli("bill", files[0], "--tariff", files[1], "--tz", "UTC").out


def test_holidays_and_the_calendars_zone_change_the_bill(cli, files):
    def energy(*flags):
        return cli("bill", files[0], "--tariff", files[1], "--tz", "UTC", *flags, "--json").json["energy"]

    assert energy("--holidays", "US") < energy() - 100
    assert energy("--calendar-tz", "America/Los_Angeles") < energy() - 100


def test_a_native_tariff_with_a_dynamic_price(cli, files, tmp_path):
    tariff, price = tmp_path / "agile.json", files[0].parent.parent / "price.csv"
    tariff.write_text(json.dumps({"dynamic_price": {}, "fixed_per_day": 1}))
    arguments = "bill", files[0], "--tariff", tariff, "--tz", "UTC", "--json"
    assert "Give its prices with --price" in cli(*arguments).err
    rows = zip(*(file.read_text().splitlines()[1:] for file in (files[0], price)), strict=True)
    by_hand = sum(float(kwh.split(",")[1]) * float(rate.split(",")[1]) for kwh, rate in rows)
    assert cli(*arguments, "--price", price).json["total"] == pytest.approx(by_hand + 365)


def test_local_hours_are_never_guessed(cli, files, tmp_path):
    load = tmp_path / "load.csv"
    load.write_text("time,load [kW]\n2019-01-01T00:00Z,1\n2019-01-01T01:00Z,1\n")
    outcome = cli("bill", load, "--tariff", files[1])
    assert outcome.status == 2
    assert "--calendar-tz" in outcome.err


def test_a_missing_tariff_file_is_refused(cli, files, tmp_path):
    outcome = cli("bill", files[0], "--tariff", tmp_path / "none.json", "--tz", "UTC")
    assert outcome.status == 2
    assert "none.json: cannot be read" in outcome.err
