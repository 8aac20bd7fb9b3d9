"""The compiled inner loop: a fixed-point iteration on load currents, for `WIDTH` steps at a time.

Work arrays have a row for each real and each imaginary part (2i and 2i + 1) and a column for each step.
Junctions are in elimination order: those without injections that left the iteration, the rest of the
free ones, the held ones, and last the ground.
"""

from collections.abc import Callable
from math import pi
from typing import Any

import numpy as np
from numba import njit

from .circuit import Floats
from .lanes import (
    TILE,
    WIDTH,
    Lanes,
    absolute,
    any_lane,
    larger,
    load,
    power,
    smaller,
    spread,
    sqrt,
    store,
    transpose_tile,
    where,
    with_sign,
)
from .layout import EXPONENTIAL, PLAIN, Inputs, Outputs, Plan, Rows
from .legs import (
    ABOVE,
    BELOW_CURRENT,
    BELOW_IMPEDANCE,
    CURRENT,
    EXPONENT,
    IMPEDANCE,
    LOW,
    MAX,
    MIN,
    POWER,
    REACTIVE,
    REAL,
)

MAX_ITERATIONS = 60
HOLDER_SWEEPS = 4

_njit: Any = njit
_inlined = _njit(error_model="numpy", forceinline=True, _nrt=False)


def _compiled(function: Callable[..., None]) -> Any:
    """Compile on first use, and keep the code on disk where some folder can be written."""
    try:
        return _njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:
        return _njit(nogil=True, error_model="numpy")(function)


@_inlined
def _less_row(matrix: Rows, row: int, x: Floats, re: Lanes, im: Lanes) -> tuple[Lanes, Lanes]:
    """`re + j im`, less one row of `matrix` times `x`."""
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        value, column = matrix.value[entry], matrix.column[entry]
        x_re, x_im = load(x, 2 * column), load(x, 2 * column + 1)
        re = re - value.real * x_re + value.imag * x_im
        im = im - value.real * x_im - value.imag * x_re
    return re, im


@_inlined
def _read_scales(inputs: Inputs, first: int, count: int, load_number: int, spare: Floats) -> None:
    """Put the scales of up to `TILE` loads, from `load_number` on, in the first rows of `spare`."""
    loads = min(TILE, inputs.scaled_loads - load_number)
    if count == WIDTH and loads == TILE and inputs.load_stride == 1:
        for lane in range(0, WIDTH, TILE):
            start = (first + lane) * inputs.step_stride + load_number
            transpose_tile(inputs.scale, start, inputs.step_stride, spare, lane, WIDTH)
        return
    for row in range(loads):
        for lane in range(WIDTH):
            step = first + min(lane, count - 1)
            spare[row, lane] = inputs.scale[
                step * inputs.step_stride + (load_number + row) * inputs.load_stride
            ]


@_inlined
def _read_series(inputs: Inputs, first: int, count: int, row: int, spare: Floats) -> Lanes:
    for lane in range(WIDTH):
        spare[TILE, lane] = inputs.table[row, first + min(lane, count - 1)]
    return load(spare, TILE)


@_inlined
def _read_inputs(plan: Plan, inputs: Inputs, first: int, count: int, stated: Floats, spare: Floats) -> None:
    """Fill `stated` with each slot's power. Lanes past the last step repeat it."""
    for row in range(2 * plan.first_active, len(stated)):
        store(stated, row, 0.0)
    for unit in range(len(inputs.base_kva)):
        p = spread(inputs.base_kva[unit].real)
        if inputs.rows[unit, 0] >= 0:
            p = _read_series(inputs, first, count, inputs.rows[unit, 0], spare)
        q = inputs.base_kva[unit].imag + inputs.kvar_per_kw[unit] * p
        if inputs.rows[unit, 1] >= 0:
            q = _read_series(inputs, first, count, inputs.rows[unit, 1], spare)
        if unit < inputs.scaled_loads:
            if unit % TILE == 0:
                _read_scales(inputs, first, count, unit, spare)
            p, q = p * load(spare, unit % TILE), q * load(spare, unit % TILE)
        for feed in range(plan.feed_start[unit], plan.feed_start[unit + 1]):
            row, share = 2 * plan.feed_slot[feed], plan.feed_share[feed]
            store(stated, row, load(stated, row) + share * p)
            store(stated, row + 1, load(stated, row + 1) + share * q)


@_inlined
def _set_voltage(junction: int, re: Lanes, im: Lanes, stated: Floats, v: Floats, current: Floats) -> None:
    """Store a junction's voltage, and the current that its constant-power legs inject at that voltage."""
    row = 2 * junction
    store(v, row, re)
    store(v, row + 1, im)
    p, q = load(stated, row), load(stated, row + 1)
    # The tiny term keeps a neutral at exactly zero volts from dividing nothing by nothing.
    inverse = -1.0 / (re * re + (im * im + 1e-200))
    store(current, row, (p * re + q * im) * inverse)
    store(current, row + 1, (p * im - q * re) * inverse)


@_inlined
def _across(plan: Plan, leg: int, v: Floats) -> tuple[Lanes, Lanes]:
    start, end = 2 * plan.leg_ends[leg, 0], 2 * plan.leg_ends[leg, 1]
    near, far = plan.leg_gains[leg, 0], plan.leg_gains[leg, 1]
    return near * load(v, start) - far * load(v, end), near * load(v, start + 1) - far * load(v, end + 1)


@_inlined
def _admittance_factor(
    plan: Plan, leg: int, part: int, square: Lanes, inverse: Lanes, outside: bool
) -> Lanes:
    """`Legs.factors` divided by the squared voltage, for the real or the reactive `part`."""
    curve = plan.leg_response
    factor = curve[leg, part + POWER] * inverse
    if plan.leg_kind[leg] == EXPONENTIAL:
        factor = factor * power(square, curve[leg, part + EXPONENT] / 2)
    factor = factor + curve[leg, part + IMPEDANCE]
    if curve[leg, part + CURRENT] != 0:
        factor = factor + curve[leg, part + CURRENT] * sqrt(inverse)
    if outside:
        factor = where(square > curve[leg, MAX] ** 2, curve[leg, part + ABOVE], factor)
        under = square <= max(curve[leg, MIN], curve[leg, LOW]) ** 2
        if any_lane(under):
            below = curve[leg, part + BELOW_IMPEDANCE] + curve[leg, part + BELOW_CURRENT] * sqrt(inverse)
            factor = where(square <= curve[leg, LOW] ** 2, 1.0, where(under, below, factor))
    return factor


@_inlined
def _add_leg_currents(plan: Plan, stated: Floats, v: Floats, current: Floats) -> None:
    """Add the legs that are not constant power to ground."""
    curve = plan.leg_response
    for leg in range(len(plan.leg_kind)):
        re, im = _across(plan, leg, v)
        square = re * re + im * im
        inverse = 1.0 / square
        lowest = max(curve[leg, MIN], curve[leg, LOW])
        outside = any_lane(square <= lowest**2) or any_lane(square > curve[leg, MAX] ** 2)
        row = 2 * (plan.size + 1 + leg)
        g, b = load(stated, row), load(stated, row + 1)
        if plan.leg_kind[leg] == PLAIN and not outside:
            g, b = g * inverse, b * inverse
        else:
            g = g * _admittance_factor(plan, leg, REAL, square, inverse, outside)
            b = b * _admittance_factor(plan, leg, REACTIVE, square, inverse, outside)
        drawn_re, drawn_im = g * re + b * im, g * im - b * re
        for side in range(2):
            row, gain = 2 * plan.leg_ends[leg, side], plan.leg_gains[leg, side] * (2 * side - 1)
            if gain != 0:
                store(current, row, load(current, row) + gain * drawn_re)
                store(current, row + 1, load(current, row + 1) + gain * drawn_im)


@_inlined
def _hold_voltages(plan: Plan, stated: Floats, v: Floats, held: Floats) -> Lanes:
    """Correct the holders' reactive power within its limits, by projected Gauss-Seidel sweeps.

    `held` has the reactive powers, then the voltage errors. Returns the squared voltage change asked for.
    """
    count, moved = len(plan.holder_settings), spread(0.0)
    for holder in range(count):
        total, first, last = spread(0.0), plan.holder_start[holder], plan.holder_start[holder + 1]
        for leg in range(first, last):
            re, im = _across(plan, leg, v)
            total = total + sqrt(re * re + im * im)
        store(held, count + holder, total / (last - first) - plan.holder_settings[holder, 0])
    for _ in range(HOLDER_SWEEPS):
        for holder in range(count):
            before, own = load(held, holder), plan.holder_reactance[holder, holder]
            after = before + load(held, count + holder) / own
            after = smaller(plan.holder_settings[holder, 2], larger(plan.holder_settings[holder, 1], after))
            store(held, holder, after)
            change = after - before
            moved = moved + change * change * own**2
            for other in range(count):
                error = load(held, count + other) - plan.holder_reactance[other, holder] * change
                store(held, count + other, error)
    for holder in range(count):
        first, last = plan.holder_start[holder], plan.holder_start[holder + 1]
        for leg in range(first, last):
            store(stated, 2 * (plan.size + 1 + leg) + 1, load(held, holder) / (last - first))
    return moved


@_inlined
def _iterate(plan: Plan, stated: Floats, v: Floats, current: Floats, held: Floats, tolerance: float) -> Lanes:
    """Solve one block from the no-load voltages. Returns each step's last squared change."""
    for junction in range(plan.first_active, plan.size):
        start = plan.no_load[junction]
        _set_voltage(junction, spread(start.real), spread(start.imag), stated, v, current)
    for row in range(len(held)):
        store(held, row, 0.0)
    _add_leg_currents(plan, stated, v, current)
    change = spread(0.0)
    for _ in range(MAX_ITERATIONS):
        for junction in range(plan.first_active, plan.free):
            row = 2 * junction
            re, im = _less_row(plan.lower, junction, current, load(current, row), load(current, row + 1))
            store(current, row, re)
            store(current, row + 1, im)
        change = spread(0.0)
        for junction in range(plan.free - 1, plan.first_active - 1, -1):
            row, inverse, offset = 2 * junction, plan.inverse_diagonal[junction], plan.offset[junction]
            y_re, y_im = load(current, row), load(current, row + 1)
            re = offset.real + inverse.real * y_re - inverse.imag * y_im
            im = offset.imag + inverse.real * y_im + inverse.imag * y_re
            re, im = _less_row(plan.upper, junction, v, re, im)
            moved_re, moved_im = re - load(v, row), im - load(v, row + 1)
            change = larger(change, moved_re * moved_re + moved_im * moved_im)
            _set_voltage(junction, re, im, stated, v, current)
        for junction in range(plan.free, plan.size):
            _set_voltage(junction, load(v, 2 * junction), load(v, 2 * junction + 1), stated, v, current)
        if len(held):
            change = change + _hold_voltages(plan, stated, v, held)
        _add_leg_currents(plan, stated, v, current)
        if not any_lane(change > tolerance**2):
            break
    for junction in range(plan.first_active - 1, -1, -1):
        offset = plan.offset[junction]
        re, im = _less_row(plan.upper, junction, v, spread(offset.real), spread(offset.imag))
        store(v, 2 * junction, re)
        store(v, 2 * junction + 1, im)
    return change


@_inlined
def _angle_deg(re: Lanes, im: Lanes) -> Lanes:
    """`atan2` to double precision, with one division.

    Turn the point by a multiple of 22.5° to within 11.25° of the real axis, then sum Gregory's series.
    """
    steep = absolute(im) > absolute(re)
    x, y = larger(absolute(re), absolute(im)), smaller(absolute(re), absolute(im))
    second, third = y > 0.198912367379658 * x, y > 0.6681786379192989 * x
    tangent = where(third, 1.0, where(second, 0.41421356237309503, 0.0))
    ratio = (y - tangent * x) / (x + tangent * y + 1e-200)
    square, series = ratio * ratio, spread(0.0)
    for odd in range(21, 0, -2):
        series = 180 / pi / odd - series * square
    angle = where(third, 45.0, where(second, 22.5, 0.0)) + series * ratio
    angle = where(steep, 90.0 - angle, angle)
    return with_sign(where(re < 0.0, 180.0 - angle, angle), im)


@_inlined
def _write_voltages(plan: Plan, v: Floats, spare: Floats, out: Outputs, first: int, count: int) -> None:
    nodes = len(plan.node_ratio)
    for tile in range(0, nodes, TILE):
        width = min(TILE, nodes - tile)
        for place in range(width):
            row, ratio = 2 * plan.node_junction[tile + place], plan.node_ratio[tile + place]
            re, im = load(v, row), load(v, row + 1)
            store(spare, place, ratio * sqrt(re * re + im * im))
            store(spare, TILE + place, _angle_deg(re, im) + 0 * ratio)
        if count == WIDTH and width == TILE:
            for lane in range(0, WIDTH, TILE):
                start = (first + lane) * nodes + tile
                transpose_tile(spare, lane, WIDTH, out.v_pu, start, nodes)
                transpose_tile(spare, TILE * WIDTH + lane, WIDTH, out.angle_deg, start, nodes)
        else:
            for place in range(width):
                for lane in range(count):
                    out.v_pu[first + lane, tile + place] = spare[place, lane]
                    out.angle_deg[first + lane, tile + place] = spare[TILE + place, lane]


@_inlined
def _write_totals(
    plan: Plan, v: Floats, current: Floats, spare: Floats, out: Outputs, first: int, count: int
) -> None:
    """Losses, consumption and supply, each from its own equations, so that they check one another."""
    losses, consumed, zero = spread(0.0), spread(0.0), spread(0.0)
    for junction in range(plan.size):
        v_re, v_im = load(v, 2 * junction), load(v, 2 * junction + 1)
        re, im = _less_row(plan.loss, junction, v, zero, zero)
        losses = losses - (v_re * re + v_im * im)
        if junction >= plan.first_active:
            consumed = consumed - (
                v_re * load(current, 2 * junction) + v_im * load(current, 2 * junction + 1)
            )
    store(spare, 0, losses)
    store(spare, 1, consumed)
    for lane in range(count):
        out.losses_kw[first + lane], out.consumed_kw[first + lane] = spare[0, lane], spare[1, lane]
    for entry in range(len(plan.supply_junction)):
        row = 2 * plan.supply_junction[entry]
        re, im = _less_row(plan.supply, entry, v, load(current, row), load(current, row + 1))
        store(spare, 0, load(v, row) * re + load(v, row + 1) * im)
        store(spare, 1, load(v, row + 1) * re - load(v, row) * im)
        for lane in range(count):
            out.supply_kva[first + lane, plan.supply_source[entry]] -= complex(spare[0, lane], spare[1, lane])


@_compiled
def solve_steps(
    plan: Plan,
    inputs: Inputs,
    out: Outputs,
    work: tuple[Floats, ...],
    start: int,
    stop: int,
    tolerance: float,
) -> None:
    """Solve the steps from `start` up to `stop`. `work` comes from `work_arrays`."""
    stated, v, current, held, spare = work
    for first in range(start, stop, WIDTH):
        count = min(WIDTH, stop - first)
        _read_inputs(plan, inputs, first, count, stated, spare)
        store(spare, 0, sqrt(_iterate(plan, stated, v, current, held, tolerance)))
        for lane in range(count):
            out.change_pu[first + lane] = spare[0, lane]
            for holder in range(len(plan.holder_settings)):
                out.held_kvar[first + lane, holder] = held[holder, lane]
        _write_voltages(plan, v, spare, out, first, count)
        _write_totals(plan, v, current, spare, out, first, count)


def work_arrays(plan: Plan) -> tuple[Floats, ...]:
    """One thread's zeroed work arrays, aligned to cache lines."""
    junctions = 2 * (plan.size + 1)
    stated, spare = junctions + 2 * len(plan.leg_kind), 2 * TILE
    sizes = [stated, junctions, junctions, 2 * len(plan.holder_settings), spare]
    memory = np.zeros(sum(sizes) * WIDTH + 8)
    skip = -memory.ctypes.data % 64 // 8
    rows, ends = memory[skip : skip + sum(sizes) * WIDTH].reshape(-1, WIDTH), np.cumsum(sizes).tolist()
    return tuple(rows[end - size : end] for size, end in zip(sizes, ends, strict=True))
