from dataclasses import replace

import pandapower
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridtwin.control.safety.checker import Command, Conditions, check
from gridtwin.control.safety.volt_var import volt_var_kvar
from gridtwin.schemas.safety import VoltVar
from gridtwin.schemas.validation import parse_site, to_document

from ..test_layers import ROOT, imports

BATTERY = {
    "rated_kw": 100,
    "rated_kva": 110,
    "capacity_kwh": 200,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.8,
}
SITE = parse_site(
    {
        "format_version": 1,
        "name": "test",
        "timezone": "UTC",
        "grid": {"bus": "near"},
        "buses": [{"name": "near", "kv": 0.4}, {"name": "far", "kv": 0.4}],
        "lines": [
            {
                "name": "cable",
                "from_bus": "near",
                "to_bus": "far",
                "length_km": 1,
                "r_ohm_per_km": 0.08,
                "x_ohm_per_km": 0.03,
            }
        ],
        "loads": [{"name": "hall", "bus": "far", "power_factor": 1}, {"name": "shed", "bus": "near"}],
        "batteries": [
            {"name": "weak", "bus": "far", **BATTERY},
            {"name": "strong", "bus": "near", "reserve_soc": 0.3, **BATTERY},
        ],
    }
)


def conditions(hall_kw=40, **fields):
    known = {"soc": {"weak": 0.5, "strong": 0.5}, "grid_kw": hall_kw + 2} | fields
    return Conditions({"hall": hall_kw, "shed": 2, "weak": 0, "strong": 0}, **known)


def far_voltage(power_kw):
    """By pandapower, on a network built here."""
    net = pandapower.create_empty_network()
    near, far = pandapower.create_buses(net, 2, 0.4)
    pandapower.create_ext_grid(net, near)
    pandapower.create_line_from_parameters(net, near, far, 1, 0.08, 0.03, 0, 1)
    pandapower.create_load(net, far, power_kw / 1000)
    pandapower.runpp(net, numba=False)
    return net.res_bus.vm_pu[far]


def test_it_shares_no_code_with_the_planner_or_its_device_models():
    used = {
        ".".join(name[:3]) for file in (ROOT / "control" / "safety").glob("*.py") for name in imports(file)
    }
    ours = {
        name for name in used if name.startswith("gridtwin.") and not name.startswith("gridtwin.schemas.")
    }
    assert ours == {"gridtwin.model.flow"}


def test_only_the_device_at_fault_is_cut_back_and_only_as_far_as_needed():
    verdict = check(SITE, {"weak": Command(100), "strong": Command(100)}, conditions())
    assert verdict.limited == {"weak": 'the voltage at "far" would be too low'}
    assert verdict.allowed["strong"].power_kw == 100
    allowed_kw = verdict.allowed["weak"].power_kw
    assert far_voltage(40 + allowed_kw) > 0.949 > far_voltage(40 + allowed_kw + 5)


def test_where_a_limit_is_broken_anyway_helping_is_allowed_and_harming_is_not():
    assert far_voltage(150 - 10) < 0.95
    assert check(SITE, {"weak": Command(-10)}, conditions(150)).allowed["weak"].power_kw == -10
    assert "weak" in check(SITE, {"weak": Command(100)}, conditions(150)).refused


@pytest.mark.parametrize(
    ("command", "changes", "cause"),
    [
        (Command(101), {}, "outside its range of -100 to 100 kW"),
        (Command(float("nan")), {}, "not a number"),
        (Command(10), {"soc": {}}, "its own readings are stale"),
        (Command(10), {"stale": frozenset({"grid"})}, "the grid meter is stale"),
        (Command(10), {"stale": frozenset({"hall"})}, 'the meter of "hall" is stale'),
        (Command(10), {"stale": frozenset({"shed"}), "grid_kw": None}, 'the meter of "shed" is stale'),
    ],
)
def test_a_wrong_or_blind_command_is_refused(command, changes, cause):
    verdict = check(SITE, {"strong": command}, conditions(**changes))
    assert verdict.allowed == {}
    assert cause in verdict.refused["strong"]


def test_a_small_stale_meter_behind_a_live_grid_meter_stops_nothing():
    assert check(SITE, {"strong": Command(10)}, conditions(stale=frozenset({"shed"}))).allowed == {
        "strong": Command(10)
    }


def revised(**changes):
    return parse_site(to_document(SITE) | changes)


def test_the_import_limit_is_judged_by_the_meters_and_not_by_the_forecast_or_the_site_file():
    site = revised(
        grid={"bus": "near", "import_limit_kw": 100}, pv=[{"name": "roof", "bus": "near", "rated_kw": 80}]
    )
    cloud = Conditions(
        {"hall": 0, "shed": 40, "weak": 0, "strong": 0, "roof": 0}, soc={"strong": 0.5}, grid_kw=40
    )
    for forecast in (Command(-80, -80), Command(-50, -80)):
        allowed = check(site, {"strong": Command(100), "roof": forecast}, cloud).allowed
        assert allowed == {"strong": Command(pytest.approx(60)), "roof": forecast}
    undeclared = replace(cloud, grid_kw=70)
    assert check(site, {"strong": Command(100)}, undeclared).allowed["strong"].power_kw == pytest.approx(30)


def test_a_scheduled_load_that_the_network_cannot_bear_is_held_off_and_not_handed_back():
    site = revised(control={"shiftable": [{"load": "hall", "power_kw": 150, "run_minutes": 60}]})
    verdict = check(site, {"hall": Command(150)}, conditions(0))
    assert (verdict.allowed, verdict.refused) == ({"hall": Command(0)}, {})


def test_on_an_island_the_former_takes_no_setpoint_and_is_not_overloaded():
    batteries = [
        {"name": "weak", "bus": "near", **BATTERY},
        {"name": "strong", "bus": "near", "grid_forming": True, **BATTERY},
    ]
    site = revised(grid={"bus": "near", "connected": False}, batteries=batteries)
    verdict = check(site, {"weak": Command(100), "strong": Command(5)}, conditions(islanded=True))
    assert "holds up the island" in verdict.refused["strong"]
    assert verdict.limited == {"weak": '"strong" would be overloaded'}
    assert verdict.allowed["weak"].power_kw == pytest.approx(55)  # 100 kW less 42 of load and 1 of losses


def test_shedding_is_allowed_where_the_network_would_collapse_without_it():
    assert check(SITE, {"hall": Command(150, 5000)}, conditions(150)).allowed == {"hall": Command(150, 5000)}


def test_a_setpoint_that_only_a_slow_watchdog_ends_must_be_bearable_until_then():
    source = {
        "kind": "modbus",
        "name": "bms",
        "url": "modbus://127.0.0.1:5020/1",
        "controls": [{"element": "strong", "address": 2, "type": "int16"}],
        "heartbeat": {"address": 3, "timeout_seconds": 3540},
    }
    verdict = check(revised(sources=[source]), {"strong": Command(-100)}, conditions())
    assert verdict.allowed["strong"].power_kw == pytest.approx(-(0.5 - 0.3) * 200 * 0.8)


@given(st.floats(-100, 100), st.floats(-200, 200), st.floats(0, 1))
def test_what_passes_keeps_the_charge_and_the_inverter_in_range_for_its_whole_life(power_kw, kvar, soc):
    allowed = check(SITE, {"strong": Command(power_kw, 0, kvar)}, conditions(soc={"strong": soc})).allowed[
        "strong"
    ]
    gain = 0.9 if allowed.power_kw > 0 else 1 / 0.8
    after = soc + gain * allowed.power_kw / 60 / 200
    assert min(soc, 0.3) - 1e-9 <= after <= 1 + 1e-9
    assert allowed.power_kw**2 + allowed.reactive_kvar**2 <= 110**2 + 1e-6
    if 0.32 < soc < 0.99:
        assert allowed.power_kw == power_kw


@pytest.mark.parametrize(
    ("v_pu", "share"), [(0.9, -0.44), (0.95, -0.22), (1.0, 0), (1.05, 0.22), (1.1, 0.44)]
)
def test_the_volt_var_curve_settles_on_ieee_1547_category_b(v_pu, share):
    kvar = 0.0
    for _ in range(30):
        kvar = volt_var_kvar(VoltVar(element="any"), 100, v_pu, kvar)
    assert kvar == pytest.approx(100 * share)
