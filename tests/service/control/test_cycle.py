import pandas as pd
import pytest

from gridtwin.schemas.time import DAY, HOUR
from gridtwin.service.control.plans import plan_at, setpoints
from gridtwin.service.control.savings import summary
from gridtwin.service.control.states import battery_energy_kwh
from gridtwin.service.cycle.runner import run_cycle

from .sites import BATTERY, DEAR_AFTERNOON, INDEX, LOAD_KW, NOON, a_twin, document

DEMAND = {"price_per_kwh": 0.1, "demand_charges": [{"price_per_kw": 10}]}
SOC = {"element": "battery", "quantity": "soc"}


def row_versions(twin):
    with twin.db.transaction() as connection:
        return connection.execute(
            "SELECT xmin::text FROM plans UNION ALL SELECT xmin::text FROM setpoints"
        ).fetchall()


def test_a_cycle_stores_its_plan_and_a_repeat_changes_nothing(make_twin, db):
    twin = a_twin(make_twin)
    report = run_cycle(twin, NOON)
    assert (report["mode"], report["setpoints_kw"], report["plan_status"]) == (
        "shadow",
        {"battery": 20},
        "optimal",
    )
    assert report["plan_cost"] < report["idle_cost"]
    plan = plan_at(twin, NOON)
    assert (plan.start, plan.reason, plan.cost.total) == (NOON, report["reason"], report["plan_cost"])
    stored = row_versions(twin)
    assert run_cycle(twin, NOON) == report
    assert row_versions(twin) == stored


def test_a_shadow_batterys_charge_and_saving_follow_its_setpoints(make_twin):
    twin = a_twin(make_twin, [SOC], {"battery.soc": pd.Series(0.3, INDEX)})
    first, second = (run_cycle(twin, NOON + n * HOUR)["setpoints_kw"]["battery"] for n in range(2))
    assert (first, second < 0) == (20, True)
    stored_kwh = 30 + 19 + second / 0.95
    assert battery_energy_kwh(twin, twin.site, NOON + 2 * HOUR) == pytest.approx({"battery": stored_kwh})
    assert battery_energy_kwh(twin, twin.site, NOON + DAY) == pytest.approx({"battery": 30})
    today = summary(twin, NOON + 2 * HOUR).today
    load_kw = LOAD_KW["2019-03-20"]
    assert today.idle_cost.total == pytest.approx(0.1 * load_kw.iloc[:13].sum() + 0.3 * load_kw.iloc[13])
    mean_price = (13 * 0.1 + 0.3) / 14
    assert today.saving == pytest.approx(-20 * 0.1 - second * (0.3 - 0.01) + (stored_kwh - 30) * mean_price)


def test_an_automatic_battery_starts_from_its_measured_charge(make_twin):
    twin = a_twin(make_twin, [SOC], {"battery.soc": pd.Series(0.3, INDEX)}, control={"mode": "automatic"})
    run_cycle(twin, NOON)
    assert battery_energy_kwh(twin, twin.site, NOON + HOUR) == pytest.approx({"battery": 30})


def test_a_battery_that_is_off_gets_no_setpoint(make_twin):
    twin = a_twin(make_twin, control={"mode": "off"})
    report = run_cycle(twin, NOON)
    assert (report["mode"], report["setpoints_kw"], report["plan_cost"]) == (
        "off",
        {},
        pytest.approx(report["idle_cost"]),
    )
    assert setpoints(twin, NOON, NOON + DAY) == []


def test_the_plan_carries_this_months_peak_and_not_last_months(make_twin):
    grid_kw = LOAD_KW.copy()
    grid_kw[["2019-02-28 13:00Z", "2019-03-10 13:00Z"]] = 190, 170
    twin = a_twin(make_twin, [{"element": "grid"}], {"grid.power_kw": grid_kw}, tariff=DEMAND)
    run_cycle(twin, NOON)
    plan, found = plan_at(twin, NOON), summary(twin, NOON)
    assert (plan.ceiling_kw[0], plan.cost.demand, plan.power_kw["battery"][1]) == pytest.approx((170, 0, 0))
    assert (found.peak_kw, found.peak_time) == (pytest.approx(170), pd.Timestamp("2019-03-10 13:00Z"))


def test_a_vehicle_gets_its_energy_once_over_successive_cycles(make_twin):
    need = {"charger": "ev", "energy_kwh": 15, "arrive": "12:00", "depart": "15:00"}
    twin = a_twin(
        make_twin, batteries=[], ev_chargers=[{"name": "ev", "rated_kw": 10}], control={"charging": [need]}
    )
    told = [run_cycle(twin, NOON + n * HOUR)["setpoints_kw"]["ev"] for n in range(4)]
    assert (told[0], sum(told), told[3]) == pytest.approx((10, 15, 0))


def test_an_outage_sheds_a_load_and_reconnection_restores_it(make_twin):
    breaker = pd.Series([1.0, 0.0, 1.0], pd.DatetimeIndex([NOON - DAY, NOON - HOUR / 2, NOON + HOUR / 2]))
    twin = a_twin(
        make_twin,
        [{"element": "main", "quantity": "closed"}],
        {"main.closed": breaker},
        grid={"bus": "intake", "breaker": "main"},
        buses=[{"name": name, "kv": 0.4} for name in ("intake", "board")],
        switches=[{"name": "main", "from_bus": "intake", "to_bus": "board"}],
        loads=[
            {"name": "load", "bus": "board"},
            {"name": "alarms", "bus": "board", "tier": 1, "power_kw": 1},
        ],
        batteries=[BATTERY | {"bus": "board", "grid_forming": True}],
    )
    report = run_cycle(twin, NOON)
    assert report["setpoints_kw"] == pytest.approx({"battery": -1, "load": 0, "alarms": 1})
    assert report["reason"] in report["warnings"]
    assert list(run_cycle(twin, NOON + HOUR)["setpoints_kw"]) == ["battery"]


def test_the_routes_serve_plans_setpoints_and_savings(make_twin, api):
    twin = a_twin(make_twin)
    viewer = api(twin, "viewer")
    assert viewer.get("/api/v1/plan").status_code == 404
    report = run_cycle(twin, NOON)
    assert viewer.get("/api/v1/plan").json()["reason"] == report["reason"]
    assert len(viewer.get("/api/v1/plans").json()) == 1
    (setpoint,) = viewer.get("/api/v1/setpoints", params={"start": "2019-03-20T00:00Z"}).json()
    assert (setpoint["element"], setpoint["power_kw"], setpoint["mode"]) == ("battery", 20, "shadow")
    assert viewer.get("/api/v1/setpoints", params={"start": "2018-01-01T00:00Z"}).status_code == 422
    savings = viewer.get("/api/v1/savings").json()
    assert savings["peak_kw"] == pytest.approx(LOAD_KW["2019-03"].iloc[:-1].max())


def test_the_routes_bill_and_change_the_tariff_by_role(make_twin, api):
    twin = a_twin(make_twin, tariff=DEAR_AFTERNOON)
    viewer, operator, admin = (api(twin, role) for role in ("viewer", "operator", "admin"))
    month = LOAD_KW["2019-03"].iloc[:-1]
    assert viewer.post("/api/v1/bill", json=DEMAND).json()["total"] == pytest.approx(
        0.1 * month.sum() + 10 * month.max()
    )
    assert viewer.get("/api/v1/bill").json()["demand"] == 0
    assert viewer.put("/api/v1/tariff", json=DEMAND).status_code == 403
    urdb = {"flatdemandstructure": [[{"rate": 10}]], "demandreactivepowercharge": 1}
    assert "demandreactivepowercharge" in admin.put("/api/v1/tariff", json=urdb).json()["warnings"][0]
    peak = {"date": "2019-03-02", "power_kw": 9000}
    assert viewer.post("/api/v1/tariff/peaks", json=peak).status_code == 403
    assert operator.post("/api/v1/tariff/peaks", json=peak | {"charge": "none"}).status_code == 422
    for power_kw in (9000, 900):
        operator.post("/api/v1/tariff/peaks", json=peak | {"power_kw": power_kw}).raise_for_status()
    assert viewer.get("/api/v1/bill").json()["demand"] == 9000
    assert (
        viewer.get(
            "/api/v1/bill", params={"start": "2018-06-01T00:00Z", "end": "2018-07-01T00:00Z"}
        ).status_code
        == 422
    )


def test_a_site_with_no_readings_yet_has_no_figures(make_twin):
    found = summary(make_twin(document(tariff=DEMAND)))
    assert (found.today, found.billing_period, found.peak_kw) == (None, None, None)
