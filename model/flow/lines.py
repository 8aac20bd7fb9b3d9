"""A line's impedance and capacitance, from whichever form the document gives.

From conductor and spacing, impedance comes by the modified Carson equations (the first term of the earth
return's resistance and two of its reactance) and capacitance by the method of images. Grounded
conductors are then removed by Kron reduction.
"""

from math import exp, log, pi
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...schemas.lines import ConcentricNeutral, Line, Wire

MU_0_PER_KM = 4e-4 * pi
EPSILON_0_NF_PER_KM = 8.854187817
SOLID_GMR = exp(-0.25)
"""A solid round wire's geometric mean radius, as a fraction of its radius."""
TAPE_OHM_M = 2.3715e-8
"""The resistivity of copper tape at 50 °C."""


class LineMatrices(NamedTuple):
    """A row and a column for each of the line's `phases`, in their order."""

    z_ohm_per_km: NDArray[np.complexfloating]
    c_nf_per_km: NDArray[np.float64]


def phase_matrix(positive: complex, zero: complex, size: int) -> NDArray[np.complexfloating]:
    """The phase-domain matrix of a transposed element with these sequence values."""
    return np.eye(size, dtype=complex) * positive + (zero - positive) / 3


def line_matrices(line: Line, frequency_hz: float) -> LineMatrices:
    """The series impedance and shunt capacitance of one kilometre of `line`."""
    size = len(line.phases)
    if line.wires:
        return LineMatrices(
            _impedance(line.wires, size, frequency_hz, line.earth_ohm_m), _capacitance(line.wires, size)
        )
    if line.r_matrix_ohm_per_km:
        return LineMatrices(
            np.array(line.r_matrix_ohm_per_km) + 1j * np.array(line.x_matrix_ohm_per_km),
            np.array(line.c_matrix_nf_per_km or np.zeros((size, size)), dtype=float),
        )
    r, x, c = line.r_ohm_per_km or 0, line.x_ohm_per_km or 0, line.c_nf_per_km
    r0 = r if line.r0_ohm_per_km is None else line.r0_ohm_per_km
    x0 = x if line.x0_ohm_per_km is None else line.x0_ohm_per_km
    c0 = c if line.c0_nf_per_km is None else line.c0_nf_per_km
    return LineMatrices(
        phase_matrix(complex(r, x), complex(r0, x0), size), phase_matrix(c, c0, size).real.astype(float)
    )


class _Conductor(NamedTuple):
    place_m: complex
    r_ohm_per_km: float
    gmr_m: float
    ring_m: float = 0
    """A screen's radius around its core."""
    strands: int = 0


def _core(wire: Wire) -> _Conductor:
    gmr_mm = wire.gmr_mm or SOLID_GMR * wire.diameter_mm / 2
    return _Conductor(complex(wire.x_m, wire.height_m), wire.r_ohm_per_km, gmr_mm / 1000)


def _screen(wire: Wire) -> _Conductor:
    """A cable's screen as one equivalent conductor."""
    screen, place = wire.screen, complex(wire.x_m, wire.height_m)
    assert screen is not None
    if isinstance(screen, ConcentricNeutral):
        count, ring_m = screen.strands, (screen.diameter_mm - screen.strand_diameter_mm) / 2000
        strand_gmr_m = (screen.strand_gmr_mm or SOLID_GMR * screen.strand_diameter_mm / 2) / 1000
        gmr_m = ring_m * (strand_gmr_m * count / ring_m) ** (1 / count)
        return _Conductor(place, screen.strand_r_ohm_per_km / count, gmr_m, ring_m, count)
    ring_m = (screen.diameter_mm - screen.thickness_mm) / 2000
    area_m2 = pi * screen.diameter_mm * screen.thickness_mm * 1e-6
    return _Conductor(place, 1000 * TAPE_OHM_M / area_m2, ring_m, ring_m)


def _distance_m(one: _Conductor, other: _Conductor) -> float:
    return abs(one.place_m - other.place_m) or max(one.ring_m, other.ring_m)


def _impedance(
    wires: list[Wire], size: int, frequency_hz: float, earth_ohm_m: float
) -> NDArray[np.complexfloating]:
    conductors = [_core(wire) for wire in wires] + [_screen(wire) for wire in wires if wire.screen]
    distance_m = np.array([[_distance_m(one, other) for other in conductors] for one in conductors])
    np.fill_diagonal(distance_m, [conductor.gmr_m for conductor in conductors])
    return_depth_m = 658.5 * (earth_ohm_m / frequency_hz) ** 0.5
    z = MU_0_PER_KM * frequency_hz * (pi / 4 + 1j * np.log(return_depth_m / distance_m))
    z += np.diag([conductor.r_ohm_per_km for conductor in conductors])
    return np.linalg.inv(np.linalg.inv(z)[:size, :size]).astype(complex)


def _capacitance(wires: list[Wire], size: int) -> NDArray[np.float64]:
    """A screened core sees only its screen. Bare wires above ground see each other and the earth."""
    c = np.zeros((len(wires), len(wires)))
    for index, wire in enumerate(wires):
        if wire.screen:
            screen = _screen(wire)
            shape = log(2000 * screen.ring_m / wire.diameter_mm)
            if isinstance(wire.screen, ConcentricNeutral):
                cover = screen.strands * wire.screen.strand_diameter_mm / 2000 / screen.ring_m
                shape -= log(cover) / screen.strands
            c[index, index] = 2 * pi * EPSILON_0_NF_PER_KM * wire.screen.permittivity / shape
    bare = [i for i, wire in enumerate(wires) if not wire.screen and 2000 * wire.height_m > wire.diameter_mm]
    if bare:
        places = np.array([complex(wires[i].x_m, wires[i].height_m) for i in bare])
        direct = np.abs(places[:, None] - places) + np.diag([wires[i].diameter_mm / 2000 for i in bare])
        potential = np.log(np.abs(places[:, None] - places.conj()) / direct)
        c[np.ix_(bare, bare)] = 2 * pi * EPSILON_0_NF_PER_KM * np.linalg.inv(potential)
    return c[:size, :size]
