"""Tap and capacitor controls. Each step starts from the recorded positions and settles on its own."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...schemas.errors import InputError
from ...schemas.network import Network
from ...schemas.transformers import Capacitor, TapControl, TapRange
from .circuit import Circuit, Complexes, Floats, Indices
from .layout import Outputs
from .result import Flow
from .schedule import Schedule
from .stamps import BALANCED, Coil, Terminal, regulator_coils, winding_coils
from .stepping import empty_outputs

MAX_ROUNDS = 40
STEPS_AT_ONCE = 1024
SHARE_OF_ERROR = 0.7
"""A tap corrects only part of its error in one round, since regulators in series all move at once."""


@dataclass(frozen=True)
class Control:
    """One tap, ganged set of taps, or capacitor that moves by itself."""

    name: str
    units: list[int] | None
    """The units whose taps it moves; None for a capacitor."""
    decide: Callable[[Circuit, Complexes, Complexes, Indices], Indices]
    """Gives the next position by step, from the node voltages, port currents and present position."""


def _node(circuit: Circuit, terminal: Terminal, owner: str) -> int:
    node = circuit.index.get((terminal[0], BALANCED) if circuit.balanced else terminal)
    if node is None:
        raise InputError(
            f'"{owner}": its control watches phase {terminal[1]} of "{terminal[0]}", which has none.'
        )
    return node


def _next_tap(
    name: str,
    control: TapControl,
    taps: TapRange,
    end: int,
    coil: Coil,
    rated_v: float,
    direction: int,
    circuit: Circuit,
    v: Complexes,
    currents: Complexes,
    position: Indices,
) -> Indices:
    start, other = coil
    node = _node(circuit, start, name)
    between_phases = other is not None and other[1] in "abc"
    if control.bus:
        start, other = (control.bus, start[1]), (control.bus, other[1]) if other and between_phases else None
        bus = circuit.buses[control.bus]
        rated_v = 1000 * (bus.kv if between_phases else bus.phase_kv)
    watched = _node(circuit, start, name)
    volts = v[:, watched] * circuit.base_v[watched]
    if circuit.balanced:
        volts = volts * (3**0.5 * np.exp(1j * np.pi / 6) if between_phases else 1)
    elif other is not None:
        volts = volts - v[:, _node(circuit, other, name)] * circuit.base_v[watched]
    if not control.bus:
        ports = circuit.ports
        port = np.argmax(
            (ports.branch == circuit.branches.index(name)) & (ports.end == end) & (ports.node == node)
        )
        volts = volts + complex(control.r_ohm, control.x_ohm) * currents[:, port] * ports.amps[port]
    error = control.v_pu - np.abs(volts) / rated_v
    excess = np.abs(error) - control.band_pu / 2
    move = np.maximum(1, np.floor(SHARE_OF_ERROR * excess * 100 / taps.step_pct)) * np.sign(error) * direction
    moving = (excess > 0) & circuit.fed[watched]
    return np.clip(position + np.where(moving, move, 0), taps.min_step, taps.max_step).astype(np.int64)


def _next_state(
    bank: Capacitor, circuit: Circuit, v: Complexes, currents: Complexes, closed: Indices
) -> Indices:
    control, ports = bank.control, circuit.ports
    assert control is not None
    phase = control.phase or bank.phases[0]
    level: Floats
    if control.quantity == "v_pu":
        level = np.abs(v[:, _node(circuit, (control.bus or bank.bus, phase), bank.name)])
        return np.where(level < control.on_at, 1, np.where(level > control.off_at, 0, closed))
    own = np.flatnonzero((ports.branch == circuit.branches.index(control.branch or "")) & (ports.end == 0))
    if control.quantity == "reactive_kvar":
        level = (v[:, ports.node[own]] * np.conj(currents[:, own])).imag.sum(axis=1)
    else:
        node = _node(circuit, (circuit.terminals[ports.node[own[0]]][0], phase), bank.name)
        own = own[ports.node[own] == node]
        level = np.abs(currents[:, own] @ ports.amps[own])
    return np.where(level > control.on_at, 1, np.where(level < control.off_at, 0, closed))


def _watched(coils: list[Coil], control: TapControl) -> Coil:
    return next((coil for coil in coils if coil[0][1] == control.phase), coils[0])


def find_controls(network: Network, every: bool, fixed: Collection[str]) -> list[Control]:
    """The automatic controls, or `every` one, but for those of the elements named in `fixed`."""
    found: list[tuple[bool, Control]] = []
    for transformer in network.transformers:
        for number, winding in enumerate(transformer.windings):
            if (changer := winding.tap_changer) and (control := changer.control):
                # A tap on the primary regulates the secondary, which more turns lower.
                end = max(number, 1)
                regulated = transformer.windings[end]
                rated_v = 1000 * regulated.coil_kv / (2 if regulated.connection == "center_tapped" else 1)
                coil = _watched(winding_coils(transformer, end), control)
                decide = partial(
                    _next_tap, transformer.name, control, changer, end, coil, rated_v, 1 if number else -1
                )
                found.append((control.automatic, Control(transformer.name, [0], decide)))
    for bank in network.regulators:
        coils, bus = regulator_coils(bank, bank.to_bus), network.bus(bank.to_bus)
        assert bus is not None
        rated_v = 1000 * (bus.phase_kv if bank.connection == "wye" else bus.kv)
        for unit, control in enumerate(bank.controls):
            ganged = len(bank.controls) == 1
            coil = _watched(coils, control) if ganged else coils[unit]
            decide = partial(_next_tap, bank.name, control, bank, 1, coil, rated_v, 1)
            found.append(
                (control.automatic, Control(bank.name, list(range(bank.units)) if ganged else [unit], decide))
            )
    for capacitor in network.capacitors:
        if capacitor.control:
            found.append(
                (capacitor.control.automatic, Control(capacitor.name, None, partial(_next_state, capacitor)))
            )
    return [control for automatic, control in found if (automatic or every) and control.name not in fixed]


def settle(
    start: Circuit,
    controls: list[Control],
    schedule: Schedule,
    build: Callable[[dict[str, bool], dict[str, list[int]]], Circuit],
    solve: Callable[[Circuit, Schedule], Outputs],
) -> Flow:
    """Solve, move the controls, and solve again, until none moves. Steps at equal positions go together."""
    recorded = [start.closed[c.name] if c.units is None else start.taps[c.name][c.units[0]] for c in controls]
    positions = np.tile(np.array(recorded, dtype=np.int64), (schedule.steps, 1))
    is_tap = np.array([control.units is not None for control in controls])
    circuits = {tuple(positions[0].tolist()): (0, start)} if schedule.steps else {(): (0, start)}
    out, circuit_of_step = empty_outputs(start, schedule.steps), np.zeros(schedule.steps, dtype=np.int64)
    moving = np.arange(schedule.steps)
    for _ in range(MAX_ROUNDS):
        states, group = np.unique(positions[moving], axis=0, return_inverse=True)
        still_moving = [moving[:0]]
        for number, state in enumerate(states):
            key = tuple(state.tolist())
            if key not in circuits:
                circuits[key] = len(circuits), build(*_settings(start, controls, key))
            alike = moving[group.ravel() == number]
            circuit_of_step[alike], circuit = circuits[key]
            for steps in np.split(alike, range(STEPS_AT_ONCE, len(alike), STEPS_AT_ONCE)):
                part = schedule.take(steps)
                solved = solve(circuit, part)
                for values, found in zip(out, solved, strict=True):
                    values[steps] = found
                flow = Flow([circuit], np.zeros(len(steps), dtype=np.int64), part, solved, "kernel", [])
                good, steps = np.flatnonzero(flow.converged), steps[flow.converged]
                v, currents = flow.phasors(good), flow.port_currents(circuit, good)
                before = positions[steps]
                after = np.column_stack(
                    [c.decide(circuit, v, currents, before[:, n]) for n, c in enumerate(controls)]
                )
                # Capacitors wait until the taps are at rest.
                waiting = (after != before)[:, is_tap].any(axis=1)[:, None] & ~is_tap
                positions[steps] = np.where(waiting, before, after)
                still_moving.append(steps[(after != before).any(axis=1)])
        moving = np.sort(np.concatenate(still_moving))
        if not len(moving):
            break
    notes = []
    if len(moving):
        notes.append(
            f"The controls were still moving after {MAX_ROUNDS} rounds at {len(moving)} step(s), first at step "
            f"{moving[0]}. The last positions are shown. Widen the control's band."
        )
    used, circuit_of_step = np.unique(np.append(circuit_of_step, 0), return_inverse=True)
    every = [circuit for _, circuit in circuits.values()]
    return Flow([every[number] for number in used], circuit_of_step[:-1], schedule, out, "kernel", notes)


def _settings(
    start: Circuit, controls: list[Control], state: tuple[int, ...]
) -> tuple[dict[str, bool], dict[str, list[int]]]:
    closed, taps = dict(start.closed), {name: list(steps) for name, steps in start.taps.items()}
    for control, position in zip(controls, state, strict=True):
        if control.units is None:
            closed[control.name] = bool(position)
        for unit in control.units or []:
            taps[control.name][unit] = position
    return closed, taps
