"""Solves every step of a schedule on one circuit, and checks each answer's power balance."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from ...schemas.derived import derived
from .circuit import Circuit, Complexes, Floats
from .factors import plan_kernel
from .kernel import solve_steps, work_arrays
from .lanes import WIDTH
from .layout import Inputs, Outputs, Plan
from .newton import solve_newton
from .schedule import Schedule

NODE_STEPS_PER_THREAD = 100_000
"""Less work than this does not pay for starting a thread."""
NEARLY_SETTLED_PU = 1e-2
BALANCE_TOLERANCE = 1e-5
"""Of the power supplied and consumed."""


def empty_outputs(circuit: Circuit, steps: int) -> Outputs:
    """Room for the results of `steps` steps."""
    nodes = len(circuit.terminals)
    return Outputs(
        v_pu=np.empty((steps, nodes)),
        angle_deg=np.empty((steps, nodes)),
        supply_kva=np.zeros((steps, len(circuit.sources)), dtype=complex),
        held_kvar=np.zeros((steps, len(circuit.holders))),
        losses_kw=np.zeros(steps),
        consumed_kw=np.zeros(steps),
        change_pu=np.full(steps, np.nan),
    )


def solve_schedule(circuit: Circuit, schedule: Schedule, tolerance_pu: float, threads: int | None) -> Outputs:
    """The kernel's answers, with Newton's where those fail. A step that neither solves is all NaN."""
    out, plan = empty_outputs(circuit, schedule.steps), derived(circuit, plan_kernel)
    if plan is not None:
        _run_kernel(plan, schedule, out, tolerance_pu, threads)
    failed = np.flatnonzero(~is_solved(circuit, out, tolerance_pu))
    if len(failed):
        # With grounded constant-power loads alone, the iteration diverges only where no solution exists.
        hopeful = plan is None or len(plan.leg_kind) > 0 or not circuit.balanced
        for step in failed if hopeful else failed[out.change_pu[failed] < NEARLY_SETTLED_PU]:
            stated = schedule.stated_kva(np.array([step]))[0]
            found = solve_newton(circuit, stated, tolerance_pu) if np.isfinite(stated).all() else None
            if found is not None:
                record(circuit, out, int(step), *found, stated)
        blank_unsolved(circuit, out, tolerance_pu)
    return out


def blank_unsolved(circuit: Circuit, out: Outputs, tolerance_pu: float) -> None:
    """Overwrite with NaN every step that is not solved."""
    failed = ~is_solved(circuit, out, tolerance_pu)
    for values in out:
        values[failed] = complex(np.nan, np.nan) if values.dtype == complex else np.nan


def record(
    circuit: Circuit, out: Outputs, step: int, v: Complexes, held_kvar: Floats, stated_kva: Complexes
) -> None:
    """Enter node voltages that were found outside the kernel."""
    drawn = circuit.drawn(v[None], np.append(stated_kva, 1j * held_kvar).astype(complex)[None])[0]
    passive, consumed = v * np.conj(circuit.admittance @ v), v * np.conj(drawn)
    out.v_pu[step] = np.where(circuit.fed, np.abs(v), np.nan)
    out.angle_deg[step] = np.where(circuit.fed, np.angle(v, deg=True), np.nan)
    out.supply_kva[step], out.held_kvar[step] = circuit.supply @ (passive + consumed), held_kvar
    out.losses_kw[step], out.consumed_kw[step], out.change_pu[step] = (
        passive.real.sum(),
        consumed.real.sum(),
        0,
    )


def _rounding_kw(circuit: Circuit) -> float:
    return 1e-6 + 1e-14 * float(np.abs(circuit.admittance.data).sum())


def is_solved(circuit: Circuit, out: Outputs, tolerance_pu: float) -> NDArray[np.bool_]:
    """Which steps have settled, with supply equal to consumption plus losses."""
    with np.errstate(invalid="ignore", over="ignore"):
        mismatch = np.abs(out.supply_kva.real.sum(axis=1) - out.consumed_kw - out.losses_kw)
        passing = np.abs(out.supply_kva).sum(axis=1) + np.abs(out.consumed_kw) + np.abs(out.losses_kw)
        allowed = max(BALANCE_TOLERANCE, 10 * tolerance_pu) * passing + derived(circuit, _rounding_kw)
        return (out.change_pu <= tolerance_pu) & (mismatch <= allowed) & np.isfinite(passing)


def _inputs(schedule: Schedule) -> Inputs:
    scale = schedule.scale
    if not scale.flags.aligned or any(stride < 0 or stride % 8 for stride in scale.strides):
        scale = scale.copy()
    by_step, by_load = (stride // 8 for stride in scale.strides)
    span = (scale.shape[0] - 1) * by_step + (scale.shape[1] - 1) * by_load + 1 if scale.size else 0
    flat = as_strided(scale, (span,), (8,), writeable=False)
    fixed = (schedule.base_kva, schedule.kvar_per_kw, schedule.rows, schedule.table)
    return Inputs(*fixed, scale.shape[1], flat, by_step, by_load)


def _run_kernel(
    plan: Plan, schedule: Schedule, out: Outputs, tolerance_pu: float, threads: int | None
) -> None:
    inputs, steps = _inputs(schedule), schedule.steps
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        threads = min(cores, steps * plan.size // NODE_STEPS_PER_THREAD)
    blocks = -(-steps // WIDTH)
    threads = max(1, min(threads, blocks))

    def run(part: int) -> None:
        start, stop = (min(steps, blocks * edge // threads * WIDTH) for edge in (part, part + 1))
        solve_steps(plan, inputs, out, work_arrays(plan), start, stop, float(tolerance_pu))

    if threads == 1:
        run(0)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(run, part) for part in range(1, threads)]
        run(0)
        for other in others:
            other.result()
