"""The per-phase estimators on readings from OpenDSS. `benchmarks/estimation.py` runs many more seeds."""

from dataclasses import replace

import numpy as np
import pytest

from gridtwin.model.estimation.impedance import Phasors, estimate_impedance
from gridtwin.model.estimation.measurements import Measurement
from gridtwin.model.estimation.state import estimate_state
from gridtwin.model.estimation.switches import rank_switch_states
from gridtwin.schemas.errors import JobError

from .opendss_meters import SWITCHES, Feeder, noisy, noisy_phasors, worst_error


@pytest.fixture(scope="module")
def feeder(shared, tmp_path_factory):
    return Feeder(shared, tmp_path_factory.mktemp("ieee123"))


def operated(feeder, seed, changed=()):
    random = np.random.default_rng(seed)
    feeder.operate(random, changed)
    return random


@pytest.mark.parametrize("phasors", [False, True])
def test_exact_readings_give_opendss_own_voltages_and_losses(feeder, phasors):
    operated(feeder, 0)
    estimate = estimate_state(feeder.network, feeder.meters(phasors=phasors))
    assert worst_error(estimate, feeder.v_pu()) < 5e-5
    assert estimate.flow.losses_kw[0] == pytest.approx(feeder.dss.Circuit.Losses()[0] / 1000, rel=1e-3)
    assert (estimate.observable, estimate.notes) == (True, [])


@pytest.mark.parametrize("seed", range(6))
def test_one_percent_noise_leaves_voltages_within_three_thousandths(feeder, seed):
    random = operated(feeder, seed)
    estimate = estimate_state(feeder.network, noisy(feeder.meters(phasors=seed % 2), random))
    assert worst_error(estimate, feeder.v_pu()) < 0.003
    assert (estimate.consistent, estimate.bad) == (True, [])


def test_without_meters_at_the_loads_the_estimate_says_what_it_assumed(feeder):
    random = operated(feeder, 1)
    estimate = estimate_state(feeder.network, noisy(feeder.meters(loads=False), random))
    assert {f"{load.name}.power_kw" for load in feeder.network.loads} <= set(estimate.unobserved)
    assert worst_error(estimate, feeder.v_pu()) < 3 * estimate.voltage_errors_pu.max()


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("s65a.voltage_v.a", lambda v: 0.9 * v),
        ("l58.power_kw.b", lambda kw: -kw),
        ("l115.reactive_kvar.a", lambda kvar: 1000 * kvar),
        ("l13.current_a.c", lambda amps: 0),
        ("l117.current_angle_deg.a", lambda degrees: degrees + 180),
    ],
)
def test_one_gross_error_is_found(feeder, name, fault):
    random = operated(feeder, 2)
    readings = noisy(feeder.meters(phasors=True), random)
    (true,) = [m for m in readings if m.name == name]
    estimate = estimate_state(
        feeder.network, [replace(m, value=fault(m.value)) if m is true else m for m in readings]
    )
    assert [bad.measurement.name for bad in estimate.bad] == [name]
    assert (estimate.bad[0].expected - true.value + 180) % 360 - 180 == pytest.approx(0, abs=5 * true.error)
    assert worst_error(estimate, feeder.v_pu()) < 0.003


def test_an_unbalanced_source_is_no_bad_data(feeder):
    operated(feeder, 3)
    readings = [
        replace(m, value=m.value * (1.02 if m.phase == "a" else 1), error=m.error / 5)
        if m.quantity == "voltage_v"
        else m
        for m in feeder.meters(feeders=False)
    ]
    estimate = estimate_state(feeder.network, readings)
    source = [estimate.flow.v_pu[0, estimate.flow.nodes.index(f"150.{n}")] for n in (1, 2)]
    assert (estimate.bad, source[0] / source[1]) == ([], pytest.approx(1.02, abs=0.003))


def test_an_unmeasured_tap_is_found_from_the_voltages(feeder):
    operated(feeder, 4)
    readings = [replace(m, error=m.error / 5) for m in feeder.meters()]
    estimate = estimate_state(feeder.network, readings, taps={"reg4a": 5}, unknown_taps=["reg4a", "reg4b"])
    assert (estimate.flow.circuit().taps["reg4a"], estimate.bad) == ((8,), [])


def test_a_reading_with_no_place_is_left_out_and_named(feeder):
    operated(feeder, 0)
    stray = Measurement("stray", "s1a", "current_a", 5, 0.1, "b")
    (note,) = estimate_state(feeder.network, [*feeder.meters(), stray]).notes
    assert note == 'measurement "stray": "s1a" has no phase b at bus "1".'


@pytest.mark.parametrize("changed", [[], ["sw5"], ["sw8"], ["sw3", "sw7"]])
def test_wrong_switches_are_ranked_first(feeder, changed):
    random = operated(feeder, 5, changed)
    ranking = rank_switch_states(feeder.network, noisy(feeder.meters(), random), candidates=SWITCHES)
    assert ranking.best.closed == {name: not SWITCHES[name] for name in changed}
    assert (ranking.explains, ranking.rivals) == (True, [])
    assert "sw6" in ranking.unverifiable or len(changed) == 2  # It feeds an unloaded transformer.


def test_a_gross_error_is_not_taken_for_a_wrong_switch(feeder):
    random = operated(feeder, 6)
    readings = [
        replace(m, value=0) if m.name == "l58.power_kw.a" else m for m in noisy(feeder.meters(), random)
    ]
    assert rank_switch_states(feeder.network, readings, candidates=["sw4", "sw7", "sw8"]).best.closed == {}


@pytest.fixture(scope="module")
def phasors(feeder):
    return feeder.line_phasors(["l55", "l66"], np.random.default_rng(0), 200)


@pytest.mark.parametrize("line", ["l55", "l66"])
def test_exact_phasors_give_opendss_own_impedance(feeder, phasors, line):
    z_ohm, shunt = feeder.impedance(line)
    estimate = estimate_impedance(*(Phasors(values, 1e-6) for values in phasors[line]), shunt_siemens=shunt)
    assert estimate.z_ohm == pytest.approx(z_ohm, rel=1e-4)


@pytest.mark.parametrize("ratio_error", [0, 0.005])
def test_the_intervals_hold_the_impedance_as_often_as_they_say(feeder, phasors, ratio_error):
    z_ohm, random, held = feeder.impedance("l55")[0], np.random.default_rng(1), []
    for _ in range(60):
        gains = noisy_phasors(np.ones((3, 1, 3)), random, ratio_error)
        sensors = [
            Phasors(noisy_phasors(values, random), 0.01, ratio_error) for values in gains * phasors["l55"]
        ]
        held.append(estimate_impedance(*sensors).holds(z_ohm))
    assert np.mean(held) == pytest.approx(0.95, abs=0.03)


def test_noise_in_the_currents_does_not_shrink_the_impedance():
    """Ordinary least squares would give 1 / (1 + 2 * 0.2**2), 7 % too little."""
    random, z_ohm = np.random.default_rng(2), 0.3 + 0.4j
    amps = np.full((20_000, 1), 100 + 0j)
    measured = amps + 20 * (random.normal(size=amps.shape) + 1j * random.normal(size=amps.shape))
    volts = np.full(amps.shape, 2400 + 0j)
    sensors = (
        Phasors(volts, 1e-6),
        Phasors(volts - z_ohm * amps, 1e-6),
        Phasors(measured * np.exp(-0.02), 0.2),
    )
    assert estimate_impedance(*sensors).z_ohm[0, 0] == pytest.approx(z_ohm, rel=0.01)


def test_balanced_currents_show_only_the_positive_sequence():
    turns = np.exp(-2j * np.pi / 3 * np.arange(3))
    amps, volts = np.linspace(50, 200, 100)[:, None] * turns, np.full((100, 1), 2400) * turns
    z_ohm = (0.2 + 0.5j) * np.eye(3) + (0.1 + 0.3j)
    estimate = estimate_impedance(Phasors(volts), Phasors(volts - amps @ z_ohm), Phasors(amps))
    assert (estimate.positive_sequence, estimate.z_ohm[0, 0]) == (True, pytest.approx(0.2 + 0.5j, rel=1e-3))
    with pytest.raises(JobError, match="Only 20 snapshots"):
        estimate_impedance(Phasors(volts[:20]), Phasors(volts[:20]), Phasors(amps[:20]))
