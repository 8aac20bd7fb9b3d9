import pandas as pd
import pytest

from gridtwin.service.studies.registry import find_study

DAYS = [day for day in pd.date_range("2026-06-08", "2026-06-19") if day.weekday() < 5]
NEED = {"charger": "charger", "energy_kwh": 12.5, "arrive": "08:30", "depart": "17:00", "days": "weekdays"}


def log(heading, row, days=DAYS):
    return "\n".join([heading, *(row.format(day) for day in days)]) + "\n"


ISO = log("id,arrival,departure,energy [kWh]", "7,{0:%Y-%m-%d} 08:30,{0:%Y-%m-%d} 17:00,12.5")


@pytest.fixture
def fit_ev(cli, tmp_path):
    def run(text, *flags, encoding="utf-8"):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return cli("fit-ev", tmp_path / "log.csv", "--tz", "Europe/London", *flags, "--json")

    return run


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (ISO, "utf-8"),
        (ISO.replace("\n", "\r\n"), "utf-16"),
        ("Sessions of the car park\n\n" + ISO, "utf-8-sig"),
        (
            log(
                "connectionTime,disconnectTime,kWhDelivered",
                "{0:%Y-%m-%d}T07:30:00Z,{0:%Y-%m-%d}T18:00+02:00,12.5",
            ),
            "ascii",
        ),
        (log("Beginn;Ende;Energie (kWh)", "{0:%d.%m.%Y} 08:30;{0:%d.%m.%Y} 17:00;12,5"), "cp1252"),
        (log("Start Date,End Date,Energy (Wh)", "{0:%m/%d/%Y} 8:30 AM,{0:%m/%d/%Y} 5:00 PM,12500"), "ascii"),
        (
            log("Start Date,End Date,Energy (Wh)", '{0:%m/%d/%Y} 8:30 AM,{0:%m/%d/%Y} 5:00 PM,"12,500"'),
            "ascii",
        ),
    ],
)
def test_a_log_is_read_as_it_was_saved(fit_ev, text, encoding):
    result = fit_ev(text, encoding=encoding).json
    assert result["charging"] == [NEED]
    assert result["warnings"] == []


def test_rows_that_are_no_visit_are_counted_by_line(fit_ev):
    result = fit_ev(
        ISO + "8,2026-06-19 09:00,,3\n9,2026-06-19 09:00,2026-06-19 08:00,3\n", "--scenarios", 2
    ).json
    assert result["charging"] == [NEED]
    assert "lines 12, 13" in result["warnings"][0]
    assert len(result["scenarios"]) == 2


def test_what_is_ambiguous_is_refused_until_a_flag_settles_it(fit_ev):
    short = log("start,end,kWh", "{0:%d/%m/%Y} 08:30,{0:%d/%m/%Y} 17:00,12.5", DAYS[:5])
    assert "--dates" in fit_ev(short).err
    assert fit_ev(short, "--dates", "dmy").json["charging"] == [NEED]
    two = log("start,end,charge end,kWh", "{0:%Y-%m-%d} 08:30,{0:%Y-%m-%d} 17:00,{0:%Y-%m-%d} 10:00,12.5")
    assert '"end" or "charge end"' in fit_ev(two).err
    assert fit_ev(two, "--columns", "start,end,kWh").json["charging"] == [NEED]


@pytest.mark.parametrize("text", ["", "a,b,c\n1,2,3\n", "\x01\x02" * 500, "PK\x03\x04broken"])
def test_a_file_that_is_no_log_is_refused(fit_ev, text):
    outcome = fit_ev(text)
    assert outcome.status == 2
    assert "log.csv" in outcome.err


def test_the_studys_example_moves_energy_without_losing_any():
    study = find_study("ev-behaviour")
    case = study.case.model_validate(study.example | {"first_day": "2026-03-16"})
    result = study.run(case, lambda _: None)
    assert sum(result.earliest_kw) == pytest.approx(sum(result.latest_kw), rel=1e-3)
    assert sum(result.earliest_kw) / 4 == pytest.approx(result.working_days.energy_kwh_a_day, rel=0.1)
    assert study.report(case, result).headline.startswith("Working days bring 2.5 visits")
