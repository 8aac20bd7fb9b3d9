"""`gridtwin schedule` against a MILP written apart from the planner, with a binary in every hour."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def best_cost(load, price, kw, kwh, efficiency, peaks=()):
    """`peaks` lists (price per kW, mask of hours). The variables: charge, discharge, energy, binary, peaks."""
    n, eye = len(load), sparse.eye(len(load), format="csr")
    extra = sparse.csr_matrix((n, len(peaks)))

    def rows(*blocks):
        return sparse.hstack(
            [*(block * eye if np.isscalar(block) else block for block in blocks), extra], "csr"
        )

    start = np.eye(1, n)[0] * kwh / 2
    constraints = [
        LinearConstraint(rows(-efficiency, 1 / efficiency, eye - sparse.eye(n, k=-1), 0), start, start),
        LinearConstraint(rows(1, 0, 0, -kw), ub=0),
        LinearConstraint(rows(0, 1, 0, kw), ub=kw),
        LinearConstraint(rows(1, -1, 0, 0), lb=-load),
    ]
    for number, (_, hours) in enumerate(peaks):
        matrix = rows(1, -1, 0, 0).tolil()
        matrix[:, 4 * n + number] = -1
        constraints.append(LinearConstraint(matrix.tocsr()[hours], ub=-load[hours]))
    lower = np.zeros(4 * n + len(peaks))
    lower[3 * n - 1] = kwh / 2
    upper = np.concatenate([np.repeat([kw, kw, kwh, 1], n), np.full(len(peaks), np.inf)])
    cost = np.concatenate([price, -price, np.zeros(2 * n), [rate for rate, _ in peaks]])
    integer = np.concatenate([np.repeat([0, 0, 0, 1], n), np.zeros(len(peaks))])
    result = milp(
        cost,
        constraints=constraints,
        integrality=integer,
        bounds=Bounds(lower, upper),
        options={"mip_rel_gap": 1e-7},
    )
    assert result.success
    return result.fun + load @ price


def write(path, values, heading):
    values.rename(heading).to_csv(path, index_label="time")
    return path


@pytest.fixture
def b33(shared):
    values = pd.read_csv(shared / "data/campus-cambridge-2019/electricity/b33.csv").iloc[:, 1].to_numpy()
    return pd.Series(values, pd.date_range("2019", periods=8760, freq="h", tz="UTC"))


@pytest.mark.parametrize(("kw", "kwh", "efficiency"), [(100, 200, 0.95), (400, 400, 0.85)])
def test_real_prices_with_negative_hours(cli, shared, b33, tmp_path, kw, kwh, efficiency):
    file = shared / "data/prices/caiso/PRC_LMP_DAM_SP26_20190201_20200201.csv"
    table = pd.read_csv(file)
    load = b33["2019-04-15":"2019-05-05"]
    price = pd.Series(table["MW"].to_numpy() / 1000, pd.to_datetime(table["INTERVALSTARTTIME_GMT"]))[
        load.index
    ]
    assert (price < 0).sum() > 20
    sizes = "--battery-kw", kw, "--battery-kwh", kwh, "--efficiency", efficiency
    result = cli(
        "schedule", write(tmp_path / "load.csv", load, "load [kW]"), "--price", file, *sizes, "--json"
    ).json
    assert result["idle_cost"] == pytest.approx(load @ price)
    assert result["cost"] == pytest.approx(
        best_cost(load.to_numpy(), price.to_numpy(), kw, kwh, efficiency), rel=1e-5
    )
    power = np.array(result["battery_kw"])
    # Charging and discharging together would leave less stored than the net power explains.
    stored = kwh / 2 + np.cumsum(np.where(power > 0, power * efficiency, power / efficiency))
    assert stored == pytest.approx(result["stored_kwh"], abs=1e-3)
    assert -1e-3 <= stored.min() <= stored.max() <= kwh + 1e-3
    assert stored[-1] >= kwh / 2 - 1e-3
    assert (load + power).min() >= -1e-5
    assert result["cost"] == pytest.approx((load + power) @ price)


def test_the_sce_tariff_across_a_change_of_season(cli, shared, b33, tmp_path):
    file = shared / "data/tariffs/urdb_sce_gs2_tou_b.json"
    rate, load = json.loads(file.read_text()), b33["2019-09-01":"2019-10-31"]

    def periods(kind):
        days = {False: "weekday", True: "weekend"}
        return np.array(
            [rate[f"{kind}{days[t.weekday() > 4]}schedule"][t.month - 1][t.hour] for t in load.index]
        )

    price = np.array([rate["energyratestructure"][period][0]["rate"] for period in periods("energy")])
    peaks = [(13.2, load.index.month == month) for month in (9, 10)]
    peaks += [(5.3, periods("demand") == 1), (18.11, periods("demand") == 2)]
    path = write(tmp_path / "load.csv", load, "load [kW]")
    result = cli(
        "schedule", path, "--tariff", file, "--battery-kw", 60, "--battery-kwh", 150, "--tz", "UTC", "--json"
    ).json
    assert result["cost"] == pytest.approx(
        best_cost(load.to_numpy(), price, 60, 150, 0.95, peaks) + 2 * 259.2, rel=1e-5
    )


@pytest.fixture
def day(tmp_path):
    """Quarter hours of load with a gap, and hourly prices."""
    load = pd.Series(10.0, pd.date_range("2019", periods=12, freq="15min", tz="UTC"))
    price = pd.Series([0.1, 0.2, 0.5], pd.date_range("2019", periods=3, freq="h", tz="UTC"))
    load = write(tmp_path / "load.csv", load.drop(load.index[5]), "load [kW]")
    return "schedule", load, "--price", write(tmp_path / "price.csv", price, "price [USD/kWh]")


def test_the_battery_rests_in_a_gap_and_the_schedule_can_be_saved(cli, day, tmp_path):
    out = tmp_path / "out.csv"
    result = cli(
        *day, "--battery-kw", 20, "--battery-kwh", 40, "--efficiency", 1, "--out", out, "--json"
    ).json
    assert (result["idle_cost"], result["cost"]) == pytest.approx((1 + 1.5 + 5, 0.1 * 27.5))
    assert result["battery_kw"][4:] == pytest.approx([-10, 0] + [-10] * 6)
    assert pd.read_csv(out)["battery_kw"].tolist() == pytest.approx(result["battery_kw"])
    assert "Saving" in cli(*day, "--battery-kw", 20, "--battery-kwh", 40).out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--battery-kw", 0, "--battery-kwh", 1), "--battery-kw must be above 0"),
        (("--battery-kw", 1, "--battery-kwh", "nan"), "--battery-kwh must be above 0"),
        (("--battery-kw", 1, "--battery-kwh", 1, "--efficiency", 95), "such as 0.95"),
        (("--battery-kw", 1, "--battery-kwh", 1, "--holidays", "XX"), "No holidays are known"),
    ],
)
def test_bad_flags_are_refused(cli, day, flags, message):
    outcome = cli(*day, *flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_prices_must_be_given_and_cover_the_load(cli, day, shared):
    sizes = "--battery-kw", 1, "--battery-kwh", 1
    assert "--price FILE" in cli(*day[:2], *sizes).err
    outcome = cli(*day[:3], shared / "data/prices/entsoe/BE_60M.xml", *sizes)
    assert outcome.status == 2
    assert "has no price for 11 of the load's 12 intervals" in outcome.err
