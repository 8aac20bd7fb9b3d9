from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from gridtwin.model.flow import solve_flow
from gridtwin.schemas.time import DAY, HOUR
from gridtwin.service.cycle import read
from gridtwin.service.cycle.context import Cycle
from gridtwin.service.history import history
from gridtwin.service.readings import store_readings
from gridtwin.service.series.consistency import disagreements

T0 = datetime(2026, 1, 5, tzinfo=UTC)
INDEX = pd.date_range(T0, periods=48, freq="h")
RNG = np.random.default_rng(0)
POWER, REACTIVE, LAB = RNG.uniform(2, 9, 48), RNG.uniform(0, 5, 48), RNG.uniform(20, 90, 48)


def store(twin, values):
    store_readings(twin, {name: pd.Series(column, INDEX) for name, column in values.items()})
    return {(found.check, found.element): found for found in disagreements(twin, T0, T0 + 2 * DAY)}


@pytest.mark.parametrize(
    ("fault", "checks"),
    [
        ({}, set()),
        ({"reactive_kvar": 3}, {"apparent_power"}),
        ({"power_factor": 0.5}, {"power_factor"}),
        ({"apparent_kva": 0.5}, {"apparent_power", "power_factor"}),
    ],
)
def test_whole_number_rounding_and_harmonics_pass_but_a_wrong_scale_does_not(pushed, fault, checks):
    apparent = np.hypot(POWER, REACTIVE) * np.linspace(1, 1.1, 48)
    true = {
        "power_kw": POWER,
        "reactive_kvar": REACTIVE,
        "apparent_kva": apparent,
        "power_factor": POWER / apparent,
    }
    twin = pushed(*({"element": "hall", "quantity": quantity} for quantity in true))
    shown = {
        f"hall.{q}": (v * fault.get(q, 1)).round(2 if q == "power_factor" else 0) for q, v in true.items()
    }
    assert {check for check, _ in store(twin, shown)} == checks


def line(name, from_bus, to_bus):
    ends = {"name": name, "from_bus": from_bus, "to_bus": to_bus}
    return ends | {"length_km": 0.2, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.08}


FEEDER = {
    "grid": {"bus": "a"},
    "buses": [{"name": name, "kv": 0.4} for name in "abc"],
    "lines": [line("ab", "a", "b"), line("bc", "b", "c")],
    "loads": [{"name": "hall", "bus": "b"}, {"name": "lab", "bus": "c"}],
}


@pytest.mark.parametrize(
    ("fault", "parents"),
    [({}, set()), ({"hall": -4}, {"grid"}), ({"lab": 2}, {"bc"}), ({"bc": -1}, {"grid", "bc"})],
)
def test_a_wrong_meter_is_placed_between_its_parents_and_real_losses_pass(pushed, fault, parents):
    points = [{"element": name} for name in ("grid", "hall", "lab")]
    twin = pushed(*points, {"element": "bc", "bus": "c"}, site=FEEDER)
    flow = solve_flow(twin.site, power_kw={"hall": POWER, "lab": LAB})
    assert flow.losses_kw.max() > 4
    true = {"grid": flow.grid_kw, "hall": POWER, "lab": LAB, "bc": -LAB}
    found = store(twin, {f"{name}.power_kw": values * fault.get(name, 1) for name, values in true.items()})
    assert {element for _, element in found} == parents


def test_children_may_not_exceed_a_parent_that_also_feeds_unmetered_loads(pushed):
    loads = [{"name": name, "group": "wing"} for name in ("hall", "lab", "unmetered")]
    site = {"groups": [{"name": "wing"}], "loads": loads, "step_minutes": 60}
    twin = pushed(*({"element": name} for name in ("wing", "hall", "lab")), site=site)
    parent = POWER + LAB + np.where(np.arange(48) < 40, 100, -15)
    [found] = store(twin, {"wing.power_kw": parent, "hall.power_kw": POWER, "lab.power_kw": LAB}).values()
    assert (found.element, found.intervals, found.checked, found.first) == ("wing", 8, 48, T0 + 40 * HOUR)
    for hours, notes in ((40, 0), (41, 1)):
        cycle = Cycle(twin, twin.site, T0 + hours * HOUR)
        read.run(cycle)
        assert sum("kW less than the meters below it" in note for note in cycle.notes) == notes


def test_a_group_sums_its_meters_and_a_water_loop_gives_its_heat(pushed):
    site = {
        "groups": [{"name": "campus"}, {"name": "wing", "group": "campus"}],
        "loads": [{"name": "hall", "group": "wing"}],
        "pv": [{"name": "roof", "rated_kw": 99, "group": "campus"}],
        "water_loops": [{"name": "chilled"}],
    }
    water = {
        "flow_l_per_s": 100 * 3.785411784 / 60,
        "supply_temperature_c": 5,
        "return_temperature_c": 5 + 10 / 1.8,
    }
    points = [{"element": "chilled", "quantity": quantity} for quantity in water]
    twin = pushed(
        {"element": "hall", "quantity": "energy_kwh"},
        {"element": "roof", "quantity": "output_kw"},
        *points,
        site=site,
    )
    store(
        twin,
        {"hall.energy_kwh": POWER, "roof.output_kw": LAB} | {f"chilled.{q}": v for q, v in water.items()},
    )
    frame = history(
        twin, ["campus.power_kw", "chilled.thermal_kw"], T0, T0 + 2 * DAY, every=HOUR, known_at=None
    )
    assert frame["campus.power_kw"].to_numpy() == pytest.approx(POWER - LAB)
    assert frame["chilled.thermal_kw"].iloc[0] == pytest.approx(
        0.1465 * 100 * 10, rel=1e-3
    )  # 100 gal/min, 10 F


def test_the_demo_campus_balances_until_a_sensor_is_reversed(demo):
    end = demo.now()
    assert disagreements(demo, end - DAY, end) == []
    name = f"{demo.site.grid.name}.power_kw"
    grid = history(demo, [name], end - DAY, end, every=demo.site.step, known_at=end)[name]
    store_readings(demo, {name: -grid})
    [found] = disagreements(demo, end - DAY, end)
    assert (found.element, found.intervals) == (demo.site.grid.name, found.checked)
