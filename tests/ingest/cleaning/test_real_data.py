import numpy as np
import pandas as pd
import pytest

from gridtwin.ingest.cleaning import Rules, clean
from gridtwin.ingest.cleaning.health import condition
from gridtwin.ingest.cleaning.merging import rows_of
from gridtwin.ingest.cleaning.pipeline import clean_rows
from gridtwin.schemas.readings import HOUR_US
from gridtwin.schemas.series import Quality

from . import faults

# From the data's own description: zero hours, and the longest run of them.
GAPS = {
    "b13": (242, 22), "b22": (46, 46), "b46": (238, 222), "b52": (10, 5), "b61": (506, 22), "b68": (1355, 1355),
    "b95": (1353, 1353), "b101": (235, 47), "b114": (100, 69), "b119": (22, 22),
}  # fmt: skip


@pytest.fixture(scope="module")
def buildings(shared):
    return faults.buildings(shared / "data")


@pytest.fixture(scope="module")
def cambridge(buildings):
    return {name: power.fillna(0) for name, (power, _) in buildings.items() if name != "lbnl"}


def test_injected_faults_are_flagged_and_good_values_are_not(buildings):
    count, flagged = faults.score(buildings, seed=0)
    for kind in faults.KINDS:
        assert count[kind] > 200
        assert flagged[kind] >= 0.95 * count[kind], kind
    for kind in ("good", "good rate"):
        assert flagged[kind] <= 0.005 * count[kind], kind


def test_every_real_reading_and_so_every_peak_survives(cambridge):
    rules = Rules(zero_is_missing=True, timezone="Europe/London")
    cleaned = pd.DataFrame({name: clean(raw, rules)["value"] for name, raw in cambridge.items()})
    raw = pd.DataFrame(cambridge)
    assert (cleaned == raw)[raw != 0].all().all()
    assert cleaned.sum(axis=1).idxmax() == pd.Timestamp("2019-11-22 13:00Z")
    assert cleaned.sum(axis=1).max() == pytest.approx(3474.9)
    assert cleaned["b95"].max() == 1018.9


@pytest.mark.parametrize("declared", [False, True])
def test_the_known_gaps_are_found(cambridge, declared):
    rules = Rules(zero_is_missing=declared, timezone="Europe/London")
    for name, raw in cambridge.items():
        rows = clean_rows(rows_of(name, raw, None), rules)
        zero_hours, longest = GAPS.get(name, (0, 0))
        assert (rows["quality"][rows["raw"] == 0] != Quality.GOOD).sum() == zero_hours, name
        gaps = condition(rows, rows["time"][0], rows["time"][-1] + HOUR_US, "power_kw").gaps
        found = (gaps[0].end - gaps[0].start) / pd.Timedelta(hours=1) if gaps else 0
        assert longest <= found <= longest + 2 * bool(longest), name  # the hour at each edge may be half lost


def test_a_filled_day_is_closer_to_the_truth_than_a_straight_line(cambridge):
    truth = cambridge["b0"]
    lost = (np.arange(len(truth)) % 400 >= 380) & (np.arange(len(truth)) < 8700)
    filled = clean(truth[~lost], Rules(timezone="Europe/London"))["value"]
    line = truth.where(~lost).interpolate()
    assert (filled - truth)[lost].abs().mean() < 0.4 * (line - truth)[lost].abs().mean()


def test_real_pv_is_left_alone_but_a_wrong_clock_shines_at_night(shared):
    output = pd.read_csv(shared / "data/pv/serf_east_15min_ac_power.csv", index_col=0, parse_dates=True)
    output = output.iloc[:, 0] / 1000
    rules = Rules("output_kw", rated=6, sun=(39.74, -105.17), timezone="America/Denver")
    assert (clean(output, rules)["quality"] != Quality.GOOD).mean() < 0.005
    assert (clean(output.shift(freq="7h"), rules)["quality"] != Quality.GOOD).mean() > 0.1
