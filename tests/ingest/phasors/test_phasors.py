import cmath
import math
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridtwin.ingest.phasors.checks import angle_spread, kirchhoff_check
from gridtwin.ingest.phasors.estimation import estimate_phasors, total_vector_error
from gridtwin.ingest.phasors.waveform import (
    Capture,
    Waveform,
    load_capture,
    newest_capture,
    prune_captures,
    save_capture,
)
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.time import DAY, HOUR

approx = pytest.approx


def sampled(hz, angle_deg, harmonics, seed=0, start=-0.5, seconds=1.0, noise=0.002):
    """100 V at about 2.5 kHz, unevenly sampled, with an offset and noise."""
    chance = np.random.default_rng(seed)
    times = start + np.cumsum(chance.uniform(0.7, 1.3, round(2500 * seconds))) / 2500
    phase = math.tau * hz * times + math.radians(angle_deg)
    wave = np.cos(phase) + sum(size * np.cos(order * phase + order) for order, size in harmonics.items())
    return Waveform(times, 100 * (2**0.5 * wave + 0.02 + chance.normal(0, noise, len(times))))


@given(
    st.sampled_from([50, 60]),
    st.floats(-2, 2),
    st.floats(-180, 180),
    st.integers(2, 50),
    st.sampled_from([-0.5, 0.0]),
)
def test_tve_is_under_one_percent_off_nominal_with_a_ten_percent_harmonic(nominal, off, angle, order, start):
    found = estimate_phasors({"v": sampled(nominal + off, angle, {order: 0.1}, order, start)}, nominal)["v"]
    assert total_vector_error(found.value, cmath.rect(100, math.radians(angle))) < 0.01
    assert found.frequency_hz == approx(nominal + off, abs=0.005)


def test_harmonics_thd_and_rms():
    found = estimate_phasors({"v": sampled(58.3, 30, {3: 0.03, 5: 0.04}, seconds=0.21, noise=0)}, 60)["v"]
    assert found.harmonics[:6] == approx((100, 0, 3, 0, 4, 0), abs=1e-4)
    assert (found.thd, found.angle_deg) == approx((0.05, 30))
    assert found.rms == approx(math.hypot(100, 3, 4, 2))


def test_a_distorted_current_takes_the_voltages_frequency_and_a_dead_one_reads_zero():
    voltage = sampled(61, 0, {})
    channels = {
        "v": voltage,
        "i": sampled(61, -40, {3: 0.9, 5: 0.7}, 1),
        "off": Waveform(voltage.seconds, 0 * voltage.values),
    }
    found = estimate_phasors(channels, 60, ["v"])
    assert (found["i"].angle_deg, found["i"].thd) == approx((-40, math.hypot(0.9, 0.7)), rel=1e-3)
    assert found["off"].magnitude == 0
    assert math.isnan(found["off"].thd)


@pytest.mark.parametrize(
    "wave",
    [
        sampled(50, 0, {}, seconds=0.02),
        Waveform(np.zeros(0), np.zeros(0)),
        Waveform(np.arange(9.0), np.full(9, np.nan)),
    ],
)
def test_too_little_is_refused(wave):
    with pytest.raises(InputError, match='channel "v"'):
        estimate_phasors({"v": wave}, 50)


def test_one_degree_is_46_microseconds_at_60_hz_even_across_the_wrap():
    drift = np.linspace(0, 5000, 150)
    jitter = np.resize([1.0, -1.0], 150) * math.sqrt(149 / 150)
    spread = angle_spread((drift + jitter) % 360 - 180, drift % 360, 60)
    assert (abs(spread.mean_deg), spread.spread_deg, spread.spread_us) == approx((180, 1, 46.3), rel=1e-3)
    assert not angle_spread(drift + 2.16 * jitter, drift, 60).synchronised
    assert angle_spread([1, 2, np.nan], [1, 2, 3], 60) is None


def bus(seed):
    """A feed and three loads that vary, each sensor within 1 % and 1 degree."""
    chance = np.random.default_rng(seed)
    turns = np.exp(-2j * np.pi * np.arange(3) / 3)
    loads = {
        name: size
        * chance.uniform(0.6, 1.4, (30, 3))
        * turns
        * np.exp(-1j * chance.uniform(0.1, 0.6, (30, 1)))
        for name, size in (("lab", 100), ("hall", 60), ("shop", 40))
    }
    errors = iter(chance.uniform(0.99, 1.01, (4, 3)) * np.exp(1j * np.radians(chance.uniform(-1, 1, (4, 3)))))
    return {name: values * next(errors) for name, values in (loads | {"feed": -sum(loads.values())}).items()}


FAULTS = {
    "is reversed on phase b": lambda values: values * [1, -1, 1],
    "is reversed on phases a, b, c": lambda values: -values,
    "has its phases swapped: a is on input c, c is on input a": lambda values: values[:, [2, 1, 0]],
    "has its phases swapped: a is on input c, b is on input a, c is on input b": lambda values: values[
        :, [1, 2, 0]
    ],
}


@given(st.integers(0, 10**6), st.sampled_from(["feed", "lab", "hall", "shop"]), st.sampled_from(list(FAULTS)))
def test_kirchhoff_names_the_sensor_and_its_fault(seed, sensor, fault):
    currents = bus(seed)
    assert kirchhoff_check(currents).balanced
    currents[sensor] = FAULTS[fault](currents[sensor])
    assert [str(suspect) for suspect in kirchhoff_check(currents).suspects] == [f'"{sensor}" {fault}']


def test_kirchhoff_finds_a_wrong_ratio_and_admits_what_it_cannot_tell():
    currents = bus(1)
    best = kirchhoff_check(currents | {"hall": 2 * currents["hall"]}).suspects[0]
    assert (best.sensor, best.fault, best.factor) == ("hall", "scaled", approx(0.5, abs=0.02))
    two = kirchhoff_check({"in": currents["lab"], "out": currents["lab"]})
    assert {suspect.sensor for suspect in two.suspects} == {"in", "out"}
    both = kirchhoff_check(currents | {"hall": -currents["hall"], "lab": currents["lab"][:, [1, 0, 2]]})
    assert (both.balanced, both.suspects) == (False, [])


def test_captures_are_kept_whole_until_their_time(tmp_path):
    start, wave = datetime(2026, 1, 1, 23, tzinfo=UTC), sampled(50, 0, {})
    paths = [save_capture(tmp_path, Capture(start + n * HOUR, {"L1": wave, "S1": wave})) for n in range(3)]
    back = load_capture(newest_capture(tmp_path, start + 1.5 * HOUR))
    assert (back.instant, list(back.channels)) == (start + HOUR, ["L1", "S1"])
    assert back.channels["S1"].seconds == approx(wave.seconds, abs=1e-9)
    assert back.channels["S1"].values == approx(wave.values, rel=1e-6)
    assert prune_captures(tmp_path, start + 1.5 * HOUR) == 2
    assert sorted(tmp_path.rglob("*")) == [paths[2].parent, paths[2]]
    assert newest_capture(tmp_path, start - DAY) is None
