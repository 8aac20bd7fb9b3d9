from datetime import timedelta

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gridtwin.control.planner.cost import plan_costs
from gridtwin.control.planner.planner import make_plan
from gridtwin.control.planner.problem import DeviceStates, Signal
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.time import HOUR

from .problems import BATTERY, LOSSLESS, START, a_problem, a_site, before

ENGINE = {"name": "engine", "rated_kw": 100, "dispatchable": True, "min_kw": 40, "cost_per_kwh": 0.2}


def power(problem, name):
    return make_plan(problem).power_kw[name].tolist()


def test_wear_stops_a_cycle_that_would_not_pay():
    for wear, discharge in ((0.01, -50), (0.11, 0)):
        site = {"batteries": [LOSSLESS | {"wear_per_kwh": wear, "initial_soc": 1}]}
        assert power(a_problem(80, [0.2, 0.1], site=site), "battery")[0] == pytest.approx(discharge)


def test_the_reserve_is_held_even_against_a_demand_peak():
    site = {
        "batteries": [LOSSLESS | {"reserve_soc": 0.4}],
        "tariff": {"demand_charges": [{"price_per_kw": 99}]},
    }
    assert power(a_problem([200, 10], site=site), "battery")[0] == pytest.approx(-10)


def test_a_carbon_price_moves_charging_to_clean_hours():
    series = {"site.carbon_kg_per_kwh": [0.5, 0.1]}
    priced = {"batteries": [BATTERY], "control": {"carbon_price_per_kg": 0.2}}
    assert power(a_problem([80, 80], series=series), "battery") == [0, 0]
    problem = a_problem([80, 80], series=series, site=priced)
    cost, idle = plan_costs(problem, make_plan(problem))
    assert (idle.carbon_kg, cost.carbon_kg) == pytest.approx((48, 32.5 * 0.5 + 130 * 0.1))
    assert "is not known" in make_plan(a_problem([80, 80], site=priced)).notes[0]


@pytest.mark.parametrize("choice", [{"mode": "off"}, {"steered_by": "dtdm"}, {"steered_by": "price_loop"}])
def test_only_the_planners_own_devices_are_planned(choice):
    site = {
        "batteries": [BATTERY, BATTERY | {"name": "other"}],
        "control": {"devices": [{"element": "other"} | choice]},
    }
    plan = make_plan(a_problem(80, [0.1, 0.5], site=site))
    assert list(plan.power_kw) == ["battery"]
    assert plan.injections_kw["other"].tolist() == [0, 0]


def test_a_device_cannot_have_two_steerers():
    twice = [{"element": "battery", "steered_by": who} for who in ("planner", "dtdm")]
    with pytest.raises(InputError, match='"battery" 2 times'):
        a_site(batteries=[BATTERY], control={"devices": twice})


def test_a_generator_keeps_its_least_output_and_run_time():
    site = {"generators": [ENGINE | {"min_run_minutes": 180, "start_cost": 5}]}
    problem = a_problem(100, [0.1, 0.1, 0.15, 0.9, 0.12, 0.1, 0.1], site=site)
    plan = make_plan(problem)
    assert plan.power_kw["engine"].tolist() == pytest.approx([0, 0, -40, -100, -40, 0, 0])
    assert plan_costs(problem, plan)[0].fuel == pytest.approx(180 * 0.2 + 5)


def test_a_generator_does_not_start_for_less_than_its_start_costs():
    assert (
        power(a_problem(100, [0.1, 0.25, 0.1], site={"generators": [ENGINE | {"start_cost": 6}]}), "engine")
        == [0] * 3
    )


def test_a_running_generator_finishes_its_run():
    site = {"generators": [ENGINE | {"min_run_minutes": 180}]}
    plan = make_plan(a_problem([100] * 4, site=site, states=DeviceStates(running={"engine": HOUR})))
    assert plan.power_kw["engine"].tolist() == pytest.approx([-40, -40, 0, 0])
    assert "least run of 180 minutes" in plan.reason


def charging(*needs):
    needs = [dict(zip(("energy_kwh", "arrive", "depart"), need, strict=True), charger="ev") for need in needs]
    return {"ev_chargers": [{"name": "ev", "rated_kw": 10}], "control": {"charging": needs}}


def test_a_vehicle_charges_in_the_cheapest_hours_before_its_deadline():
    plan = make_plan(a_problem(0, [0.01, 0.3, 0.2, 0.1, 0.01], site=charging((15, "01:00", "04:00"))))
    assert plan.power_kw["ev"].tolist() == pytest.approx([0, 0, 5, 10, 0])
    assert plan.idle_kw["ev"].tolist() == pytest.approx([0, 10, 5, 0, 0])


def test_what_a_vehicle_has_had_since_it_arrived_counts():
    states = DeviceStates(recent_kw={"ev": before([10, 10, 4])})
    problem = a_problem(0, [0.2, 0.1, 0.1], site=charging((20, "22:00", "02:00")), states=states)
    assert power(problem, "ev") == pytest.approx([0, 6, 0])


def test_a_deadline_that_cannot_be_met_is_named():
    plan = make_plan(a_problem([0] * 3, site=charging((30, "00:30", "02:00"))))
    assert plan.power_kw["ev"].tolist() == pytest.approx([5, 10, 0])
    assert [(v.kind, v.element, v.amount) for v in plan.violations] == [("charging", "ev", pytest.approx(15))]


def test_a_deadline_beyond_the_horizon_asks_only_for_what_cannot_wait():
    assert power(a_problem(0, [0.3, 0.1], site=charging((35, "00:00", "04:00"))), "ev") == pytest.approx(
        [5, 10]
    )


def test_two_vehicles_share_the_chargers_rating():
    problem = a_problem(0, [0.3, 0.1, 0.2], site=charging((10, "00:00", "02:00"), (10, "00:00", "03:00")))
    assert power(problem, "ev") == pytest.approx([0, 10, 10])


def pump(**fields):
    job = {"load": "load", "power_kw": 20, "run_minutes": 120, "latest": "05:00"}
    return {"control": {"shiftable": [job | fields]}}


@pytest.mark.parametrize(("pauses", "on"), [(False, [0, 0, 0, 1, 1, 0]), (True, [0, 1, 0, 1, 0, 0])])
def test_a_job_runs_in_its_cheapest_hours(pauses, on):
    problem = a_problem(7, [0.4, 0.1, 0.5, 0.15, 0.2, 0.01], site=pump(interruptible=pauses))
    assert power(problem, "load") == pytest.approx(20 * np.array(on))


@pytest.mark.parametrize(("so_far", "on"), [([0, 20], [1, 0, 0]), ([20, 20], [0, 0, 0]), ([0, 0], [0, 1, 1])])
def test_a_job_that_has_begun_goes_on_and_one_that_is_done_stays_off(so_far, on):
    start = START + 2 * HOUR
    states = DeviceStates(recent_kw={"load": before(so_far, start=start)})
    assert power(
        a_problem(0, [0.9, 0.1, 0.1], start=start, site=pump(), states=states), "load"
    ) == pytest.approx(20 * np.array(on))


def test_a_job_with_too_little_time_left_runs_what_it_can():
    plan = make_plan(a_problem([0, 0], start=START + 4 * HOUR, site=pump()))
    assert plan.power_kw["load"].tolist() == pytest.approx([20, 0])
    assert plan.violations[0].amount == pytest.approx(20)


def test_a_job_skips_the_days_that_are_not_its_own():
    assert power(a_problem([0] * 6, site=pump(days="weekends")), "load") == [0] * 6


def office(rated_kw=60):
    model = {"envelope_kw_per_k": 4, "coupling_kw_per_k": 20, "air_kwh_per_k": 8, "mass_kwh_per_k": 100}
    zone = {"name": "office", "load": "load", "rated_kw": rated_kw, "cop": 3, "model": model}
    return {
        "zones": [zone],
        "control": {"comfort": [{"zone": "office", "bands": [{"min_c": 20, "max_c": 24}]}]},
    }


def a_hot_day(site):
    states = DeviceStates(zone_c={"office": (24, 24)})
    return a_problem(100, [0.1] * 6 + [0.5] * 3, site=site, series={"site.temperature_c": 34}, states=states)


def test_a_zone_is_cooled_ahead_of_dear_hours_and_stays_comfortable():
    problem = a_hot_day(office())
    plan = make_plan(problem)
    nodes, air = [24, 24], []
    for cooling_kw in 3 * plan.power_kw["office"]:

        def rates(_, t, cooling_kw=cooling_kw):
            return (4 * (34 - t[0]) + 20 * (t[1] - t[0]) - cooling_kw) / 8, 20 * (t[0] - t[1]) / 100

        nodes = solve_ivp(rates, (0, 1), nodes, rtol=1e-8).y[:, -1]
        air.append(nodes[0])
    assert plan.temperature_c["office"].tolist() == pytest.approx(air, abs=1e-3)
    assert (min(air), max(air)) == pytest.approx((20, 24), abs=1e-3)
    assert plan.idle_kw["office"].tolist() == pytest.approx([40 / 3] * 9)
    assert plan.power_kw["office"].iloc[6:].sum() < 10
    assert plan.injections_kw["load"].tolist() == pytest.approx(
        (100 - 40 / 3 + plan.power_kw["office"]).tolist()
    )


def test_a_zone_that_cannot_be_kept_comfortable_is_named():
    plan = make_plan(a_hot_day(office(rated_kw=5)))
    assert plan.power_kw["office"].tolist() == pytest.approx([5] * 9)
    assert [(v.kind, v.element) for v in plan.violations] == [("comfort", "office")]


def test_a_zone_with_no_temperature_is_left_alone_and_says_so():
    plan = make_plan(a_problem([100] * 3, site=office()))
    assert plan.power_kw.empty
    assert plan.notes == ['Zone "office" is not steered: its temperature is not known.']


def test_a_price_signal_replaces_the_tariffs_price_and_counts_in_the_cost():
    signal = Signal("price_per_kwh", START + HOUR, START + 2.5 * HOUR, 0.9)
    problem = a_problem([80] * 4, signals=[signal])
    plan = make_plan(problem)
    assert plan.prices.import_per_kwh == pytest.approx([0.1, 0.9, 0.5, 0.1])
    assert plan.power_kw["battery"].iloc[1] == pytest.approx(-50)
    assert plan_costs(problem, plan)[1].total == pytest.approx(80 * 1.6)


def test_a_limit_signal_is_prepared_for_and_met():
    signal = Signal("import_limit_kw", START + timedelta(minutes=70), START + 3 * HOUR, 40)
    plan = make_plan(a_problem([80] * 4, signals=[signal]))
    assert plan.grid_kw[1:3] == pytest.approx([40, 40])
    assert (
        plan.reason == '"battery" charges at 36 kW in order to keep import under the limit of 40 kW at 01:00.'
    )


def test_a_limit_that_cannot_be_met_is_missed_least_and_named():
    plan = make_plan(a_problem([90, 180], site={"batteries": [BATTERY], "grid": {"import_limit_kw": 100}}))
    assert plan.grid_kw[1] == pytest.approx(130)
    assert plan.violations[0].message == "Import is 30.0 kW above its limit in the step from Tue 01:00."


def test_an_export_limit_stores_first_and_curtails_the_rest():
    site = {
        "batteries": [BATTERY],
        "pv": [{"name": "pv", "rated_kw": 200, "curtailable": True}],
        "grid": {"export_limit_kw": 20},
        "tariff": {"export_price_per_kwh": 0.05},
    }
    plan = make_plan(a_problem([10], others={"pv": -200}, site=site))
    assert plan.power_kw.iloc[0].to_dict() == pytest.approx({"battery": 50, "pv": -80})
    assert (
        plan.reason
        == '"pv" is curtailed by 120 kW, and 1 more device acts, to keep export under the limit of 20 kW.'
    )


def test_an_inverter_holds_the_power_factor_within_its_rating():
    site = {
        "loads": [{"name": "load", "power_factor": 0.8}],
        "batteries": [BATTERY | {"rated_kva": 60}],
        "grid": {"min_power_factor": 0.95},
    }
    plan = make_plan(a_problem([100, 100], [0.5, 0.1], site=site))
    kvar = plan.reactive_kvar["battery"]
    assert plan.status == "optimal"
    assert np.min(plan.grid_kw / np.hypot(plan.grid_kw, 75 + kvar)) == pytest.approx(0.95)
    assert np.hypot(plan.power_kw["battery"], kvar).max() <= 60
    assert "power factor" in plan.reason


@pytest.mark.parametrize(("so_far_kwh", "marginal"), [(100, 0.1), (400, 0.3)])
def test_energy_is_priced_at_the_tier_in_which_the_month_will_end(so_far_kwh, marginal):
    tiered = {
        "periods": [{"name": "all", "price_per_kwh": 0.1, "tiers": [{"above": 2000, "price_per_kwh": 0.3}]}]
    }
    past = before([so_far_kwh / 96] * 96)
    plan = make_plan(a_problem([2] * 4, 0, site={"tariff": tiered}, past_grid_kw=past))
    assert plan.marginal_price_per_kwh == pytest.approx([marginal] * 4)


def test_a_tier_does_not_make_the_battery_empty_itself():
    tiered = {
        "periods": [{"name": "all", "price_per_kwh": 0.1, "tiers": [{"above": 20, "price_per_kwh": 0.3}]}]
    }
    assert (
        power(a_problem([80] * 4, 0, site={"batteries": [BATTERY], "tariff": tiered}), "battery") == [0] * 4
    )


@pytest.mark.parametrize(
    ("load", "prices", "sentence"),
    [
        (
            80,
            [0.1, 0.3],
            '"battery" charges at 50 kW because the price is low: 0.1 USD/kWh against 0.3 at 01:00.',
        ),
        (
            80,
            [0.3, 0.1],
            '"battery" discharges at 48 kW because the price is high: 0.3 USD/kWh against 0.1 at 01:00.',
        ),
        (80, [0.1, 0.1], "Nothing acts, because no price or limit in the horizon makes it worthwhile."),
        (80, [0.2, 0.1, 0.3], "Nothing acts until 01:00, when it is time to buy energy at 0.1 USD/kWh."),
    ],
)
def test_the_reason_is_one_sentence(load, prices, sentence):
    assert make_plan(a_problem(load, prices)).reason == sentence


def test_a_gap_in_the_outlook_is_refused():
    with pytest.raises(InputError, match='"load" has no expected power at 2019-03-05T01:00'):
        a_problem([1, np.nan])


def test_power_is_spread_evenly_over_hours_of_one_price():
    problem = a_problem(80, [0.1] * 16 + [0.3] * 16, minutes=15, site={"batteries": [LOSSLESS]})
    assert power(problem, "battery") == pytest.approx([12.5] * 16 + [-25] * 16)
