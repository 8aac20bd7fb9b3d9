"""Each passive element's admittance between its terminals, in siemens."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import pi, sqrt

import numpy as np
from numpy.typing import NDArray

from ...schemas.errors import InputError
from ...schemas.lines import Line, Switch
from ...schemas.network import Bus, Grid
from ...schemas.transformers import Capacitor, Reactor, Regulator, Transformer, Winding
from .lines import line_matrices, phase_matrix

Terminal = tuple[str, str]
"""A bus and a conductor: `a`, `b`, `c`, `n`, `+` for all three of a balanced bus, or `*name` for a
star point that belongs to one element."""
Coil = tuple[Terminal, Terminal | None]
"""The two ends of a winding, load or shunt. None is the ground."""

BALANCED = "+"
TURN = {"a": 1, "b": np.exp(-2j * pi / 3), "c": np.exp(2j * pi / 3)}
MIN_GROUNDING_PPM = 0.01
"""An ungrounded winding always gets this much, or its voltages to ground would be undefined."""


@dataclass(frozen=True)
class Stamp:
    """The currents into an element's terminals are `admittance` times their voltages to ground."""

    name: str
    terminals: list[Terminal]
    admittance: NDArray[np.complexfloating]
    ends: list[int]
    """For each terminal, its end or winding, from 0."""
    rated_a: list[float]
    """For each terminal; NaN where there is no rating."""
    paths: list[list[int]]
    """Groups of terminals that feed one another."""


def is_phase(terminal: Terminal) -> bool:
    """False for a neutral wire or a star point."""
    return terminal[1] in ("a", "b", "c", BALANCED)


def coils_of(owner: str, bus: str, phases: str, connection: str, neutral: str = "grounded") -> list[Coil]:
    """The ends of each leg of a wye or delta connection."""
    if connection == "wye":
        star = {"grounded": None, "wire": (bus, "n"), "floating": (bus, f"*{owner}")}[neutral]
        return [((bus, phase), star) for phase in phases]
    pairs = zip(phases, phases[1:] + phases[0], strict=True)
    coils: list[Coil] = [((bus, one), (bus, other)) for one, other in pairs]
    return coils if len(phases) == 3 else coils[:1]


def coil_volts(bus: Bus, phases: str, connection: str, rated_kv: float | None) -> float:
    """The rated voltage across each leg of a load or capacitor."""
    if connection == "delta":
        return 1000 * (rated_kv or bus.kv)
    if rated_kv is None:
        return 1000 * bus.phase_kv
    return 1000 * rated_kv * (1 if len(phases) == 1 else bus.phase_kv / bus.kv)


def _incidence(coils: Sequence[Coil], terminals: list[Terminal]) -> NDArray[np.float64]:
    """The matrix that turns terminal voltages into the voltages across `coils`."""
    matrix = np.zeros((len(coils), len(terminals)))
    for row, (start, end) in enumerate(coils):
        matrix[row, terminals.index(start)] += 1
        if end is not None:
            matrix[row, terminals.index(end)] -= 1
    return matrix


def _terminals(coils: Sequence[Coil]) -> list[Terminal]:
    return list(dict.fromkeys(terminal for coil in coils for terminal in coil if terminal))


def positive_sequence(stamp: Stamp) -> Stamp:
    """The single-phase equivalent of a balanced element, with one terminal at each end."""
    firsts = [index for index, terminal in enumerate(stamp.terminals) if terminal[1] == "a"]
    turns = np.zeros((len(stamp.terminals), len(firsts)), dtype=complex)
    for row, (terminal, end) in enumerate(zip(stamp.terminals, stamp.ends, strict=True)):
        turns[row, end] = TURN.get(terminal[1], 0)
    return Stamp(
        stamp.name,
        [(stamp.terminals[index][0], BALANCED) for index in firsts],
        turns.conj().T @ stamp.admittance @ turns / 3,
        list(range(len(firsts))),
        [stamp.rated_a[index] for index in firsts],
        [list(range(len(firsts)))],
    )


def series_stamp(branch: Line | Switch, balanced: bool, admittance: NDArray[np.complexfloating]) -> Stamp:
    """A stamp for a branch whose conductors run straight from one bus to the other."""
    near, far = (BALANCED, BALANCED) if balanced else (branch.phases, branch.to_phases or branch.phases)
    size = len(near)
    return Stamp(
        branch.name,
        [(branch.from_bus, wire) for wire in near] + [(branch.to_bus, wire) for wire in far],
        admittance,
        [0] * size + [1] * size,
        [branch.rated_a or np.nan] * 2 * size,
        [[wire, size + wire] for wire in range(size)],
    )


def line_stamp(line: Line, frequency_hz: float, balanced: bool) -> Stamp:
    """A line as a pi section."""
    leak, per_nf = 0.5e-6 * line.g_us_per_km * line.length_km, 1e-9j * pi * frequency_hz * line.length_km
    if balanced:
        series = 1 / (complex(line.r_ohm_per_km or 0, line.x_ohm_per_km or 0) * line.length_km)
        own = series + per_nf * line.c_nf_per_km + leak
        return series_stamp(line, balanced, np.array([[own, -series], [-series, own]]))
    z, c = line_matrices(line, frequency_hz)
    try:
        series = np.linalg.inv(z * line.length_km)
    except np.linalg.LinAlgError:
        raise InputError(
            f'line "{line.name}": its impedance matrix is singular. Correct it, or use a switch.'
        ) from None
    size = len(z)
    admittance = np.empty((2 * size, 2 * size), dtype=complex)
    admittance[:size, :size] = admittance[size:, size:] = series + per_nf * c + leak * np.eye(size)
    admittance[:size, size:] = admittance[size:, :size] = -series
    return series_stamp(line, balanced, admittance)


def switch_stamp(switch: Switch, closed: bool, balanced: bool) -> Stamp:
    """A switch. An ideal one has no admittance: the circuit joins its terminals instead."""
    z = complex(switch.r_ohm, switch.x_ohm)
    poles = np.eye(1 if balanced else len(switch.phases), dtype=complex) * (1 / z if closed and z else 0)
    stamp = series_stamp(switch, balanced, np.kron([[1, -1], [-1, 1]], poles).astype(complex))
    return stamp if closed else replace(stamp, paths=[])


def _shunt_stamp(name: str, coils: list[Coil], siemens: complex) -> Stamp:
    terminals = _terminals(coils)
    across = _incidence(coils, terminals)
    size = len(terminals)
    return Stamp(name, terminals, across.T @ across * complex(siemens), [0] * size, [np.nan] * size, [])


def capacitor_stamp(bank: Capacitor, bus: Bus, closed: bool) -> Stamp:
    """A capacitor bank."""
    coils = coils_of(bank.name, bank.bus, bank.phases, bank.connection, bank.neutral)
    volts = coil_volts(bus, bank.phases, bank.connection, bank.rated_kv)
    return _shunt_stamp(bank.name, coils, 1000j * closed * bank.rated_kvar / len(coils) / volts**2)


def reactor_stamp(reactor: Reactor) -> Stamp:
    """A fixed shunt impedance."""
    coils = coils_of(reactor.name, reactor.bus, reactor.phases, reactor.connection)
    return _shunt_stamp(reactor.name, coils, 1 / complex(reactor.r_ohm, reactor.x_ohm))


def source_admittance(grid: Grid, balanced: bool) -> NDArray[np.complex128] | None:
    """The admittance behind a grid connection's terminals; None for an ideal source."""
    positive = complex(grid.r_ohm, grid.x_ohm)
    if not positive:
        return None
    if balanced:
        return np.array([[1 / positive]])
    zero = complex(
        grid.r_ohm if grid.r0_ohm is None else grid.r0_ohm, grid.x_ohm if grid.x0_ohm is None else grid.x0_ohm
    )
    return np.linalg.inv(phase_matrix(positive, zero or 1e-6 * positive, len(grid.phases))).astype(complex)


def regulator_coils(regulator: Regulator, bus: str) -> list[Coil]:
    """The shunt winding of each unit, as it would stand at `bus`."""
    if regulator.connection != "open_delta":
        return coils_of(regulator.name, bus, regulator.phases, regulator.connection)
    first, common, last = ((bus, phase) for phase in regulator.phases)
    return [(first, common), (last, common)]


def regulator_stamp(regulator: Regulator, bus: Bus, steps: Sequence[int]) -> Stamp:
    """Autotransformers: each unit adds a share of its shunt winding's voltage in series with its phase."""
    size = len(regulator.phases)
    terminals = [(end, phase) for end in (regulator.from_bus, regulator.to_bus) for phase in regulator.phases]
    shunts = regulator_coils(regulator, regulator.from_bus)
    rated_a = regulator.rated_kva / size / bus.phase_kv
    ohms = complex(regulator.r_pct, regulator.x_pct) / 100 * 1000 * bus.phase_kv / rated_a
    series = [((regulator.to_bus, start[1]), start) for start, _ in shunts]
    boost = np.array(steps)[:, None] * regulator.step_pct / 100
    drop = _incidence(series, terminals) - boost * _incidence(shunts, terminals)
    admittance = drop.T @ drop / ohms
    if regulator.connection == "open_delta":
        jumper = _incidence([(terminals[1], terminals[4])], terminals)
        admittance += jumper.T @ jumper * (1000 / ohms)
    return Stamp(
        regulator.name,
        terminals,
        admittance.astype(complex),
        [0] * size + [1] * size,
        [rated_a] * 2 * size,
        [[wire, size + wire] for wire in range(size)],
    )


def lag_deg(transformer: Transformer, winding: Winding) -> float:
    """How far a three-phase winding's voltages lag the first winding's."""
    first = transformer.windings[0]
    if winding.lag_deg is not None:
        lag = winding.lag_deg
    elif winding.connection == first.connection:
        lag = 0
    else:
        lag = 30 if winding.kv <= first.kv else -30
    return lag + 180 * (winding.reversed != first.reversed)


def turns_pu(winding: Winding, step: int | None = None) -> float:
    """A winding's turns relative to the rated ones, with its tap changer at `step` or as recorded."""
    changer = winding.tap_changer
    if changer is None:
        return winding.tap_pu
    return winding.tap_pu * (1 + (changer.step if step is None else step) * changer.step_pct / 100)


def _rotation(degrees: float) -> NDArray[np.float64]:
    """Advances the positive sequence and retards the negative one.

    At multiples of 60° this is a relabelling of the coils, reversed at odd multiples.
    """
    offsets = np.subtract.outer(range(3), range(3))
    zero_sequence = -1 if degrees % 120 == 60 else 1
    matrix = (2 * np.cos(np.radians(degrees - 120 * offsets)) + zero_sequence) / 3
    return matrix.round() if degrees % 60 == 0 else matrix


def winding_coils(transformer: Transformer, number: int) -> list[Coil]:
    """The ends of each coil of a winding; for a center-tapped one, its two halves."""
    winding = transformer.windings[number]
    impeded = winding.neutral == "grounded" and (winding.neutral_r_ohm or winding.neutral_x_ohm)
    return coils_of(
        f"{transformer.name}.{number}",
        winding.bus,
        winding.phases,
        "delta" if winding.connection == "delta" else "wye",
        "floating" if impeded else winding.neutral,
    )


def _leakage(transformer: Transformer) -> NDArray[np.complexfloating]:
    """The admittance between the coils on one leg of the core, per unit of the rating."""
    t = transformer
    z12 = complex(t.r_pct, t.x_pct)
    if t.windings[1].connection == "center_tapped":
        # The usual split for interlaced halves: the full winding keeps the nameplate impedance.
        z12 = z13 = complex(1.5 * t.r_pct, 1.2 * t.x_pct)
        z23 = complex(2 * t.r_pct, 0.8 * t.x_pct)
    elif len(t.windings) == 3:
        z13, z23 = complex(t.r13_pct or 0, t.x13_pct or 0), complex(t.r23_pct or 0, t.x23_pct or 0)
    else:
        return np.array([[1, -1], [-1, 1]]) * (100 / z12)
    mutual = (z12 + z13 - z23) / 2
    if z12 * z13 == mutual**2:
        raise InputError(f'transformer "{t.name}": no transformer has these three impedances. Check them.')
    to_first = np.array([[1, -1, 0], [1, 0, -1]])
    return (to_first.T @ np.linalg.inv(np.array([[z12, mutual], [mutual, z13]]) / 100) @ to_first).astype(
        complex
    )


def transformer_stamp(transformer: Transformer, step: int | None, balanced: bool) -> Stamp:
    """A transformer as coupled coils, one set on each leg of its core."""
    windings, legs = transformer.windings, transformer.windings[0].coils
    leg_va = 1000 * transformer.rated_kva / legs
    coils = [winding_coils(transformer, number) for number in range(len(windings))]
    own = [_terminals(winding) for winding in coils]
    terminals = [terminal for winding in own for terminal in winding]
    ends = [number for number, winding in enumerate(own) for _ in winding]
    emf, touched, to_ground, rated_a = [], [], [], []
    for number, winding in enumerate(windings):
        across = np.zeros((len(coils[number]), len(terminals)))
        across[:, np.equal(ends, number)] = _incidence(coils[number], own[number])
        volts = 1000 * winding.coil_kv
        if winding.connection == "center_tapped":
            across, volts = across * [[1], [-1]], volts / 2
        if legs == 3:
            natural = 30 * ((windings[0].connection == "delta") - (winding.connection == "delta"))
            across = _rotation(natural + lag_deg(transformer, winding)) @ across
        elif winding.reversed:
            across = -across
        emf.append(across / (volts * turns_pu(winding, step)))
        touched.extend(np.split(across != 0, len(across) // legs))
        ppm = 0 if balanced else transformer.grounding_ppm
        to_ground += _grounding(
            winding, coils[number], ppm * 1e-6 * leg_va / volts**2, leg_va / volts**2, balanced
        )
        amps = (winding.rated_kva or transformer.rated_kva) / legs / winding.coil_kv
        amps *= sqrt(3) if winding.connection == "delta" and legs == 3 else 1
        rated_a += [amps if is_phase(terminal) else np.nan for terminal in own[number]]
    coupling = _leakage(transformer)
    coupling[1, 1] += complex(transformer.no_load_loss_pct, -transformer.magnetizing_pct) / 100
    per_turn = np.vstack(emf)
    admittance = per_turn.T @ np.kron(coupling * leg_va, np.eye(legs)) @ per_turn + np.diag(to_ground)
    phases = np.array([is_phase(terminal) for terminal in terminals])
    paths = [np.flatnonzero(leg & phases).tolist() for leg in np.any(touched, axis=0)]
    stamp = Stamp(transformer.name, terminals, admittance, ends, rated_a, paths)
    return positive_sequence(stamp) if balanced else stamp


def _grounding(
    winding: Winding, coils: list[Coil], stray: float, rated_siemens: float, balanced: bool
) -> list[complex]:
    """The admittance to ground at each terminal of a winding: half the stray at each end of each coil."""
    if not stray and not balanced and coils[0][1] is not None:
        stray = MIN_GROUNDING_PPM * 1e-6 * rated_siemens
    earthing = complex(winding.neutral_r_ohm or 0, winding.neutral_x_ohm)
    values = []
    for terminal in _terminals(coils):
        value = -0.5j * stray * sum(terminal in coil for coil in coils)
        if not is_phase(terminal):
            value += 1 / earthing if earthing else -0.5j * stray
        values.append(value)
    return values
