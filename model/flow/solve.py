"""The one entry to both power-flow engines."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...schemas.errors import InputError
from ...schemas.network import Network
from .assembly import build_circuit
from .balanced import inexact_in_pandapower, solve_with_pandapower
from .controls import find_controls, settle
from .positions import Taps
from .result import Flow
from .schedule import make_schedule
from .stepping import solve_schedule


def solve_flow(
    network: Network,
    load_scale: ArrayLike | None = None,
    *,
    power_kw: Mapping[str, ArrayLike] | None = None,
    reactive_kvar: Mapping[str, ArrayLike] | None = None,
    closed: Mapping[str, bool] | None = None,
    taps: Taps | None = None,
    controls: bool | None = None,
    engine: Literal["auto", "kernel", "pandapower"] = "auto",
    tolerance_pu: float = 1e-8,
    threads: int | None = None,
) -> Flow:
    """Solve the AC power flow of `network` for one step or many.

    Args:
        load_scale: Steps × `network.loads`, or one number for each step. Scales real and reactive power.
        power_kw: An injection's name to its power, as one number or one for each step. Consumption is
            positive, so PV is negative. A load given no `reactive_kvar` with it takes its `power_factor`.
        reactive_kvar: The same for reactive power. Positive absorbs.
        closed: A switch's or capacitor's name to its state.
        taps: A regulator's or transformer's name to its tap step. Its control is then off.
        controls: True runs every tap and capacitor control and False none; by default, the automatic ones.
        engine: By default pandapower solves a balanced network as its document stands, and the kernel
            everything else.
        tolerance_pu: The iteration ends when no voltage moves by more than this.
        threads: For many steps. By default, as many as pay off.

    A step with no solution, or with NaN among its inputs, is marked in `Flow.converged`.
    """
    if engine not in ("auto", "kernel", "pandapower"):
        raise InputError(f'engine must be "auto", "kernel" or "pandapower", not {engine!r}.')
    if not 0 < tolerance_pu < 1:
        raise InputError(f"tolerance_pu must be between 0 and 1, not {tolerance_pu}.")
    if threads is not None and threads < 1:
        raise InputError(f"threads must be 1 or more, not {threads}.")
    circuit = build_circuit(network, closed=closed, taps=taps)
    given = ({} if values is None else values for values in (power_kw, reactive_kvar))
    schedule = make_schedule(circuit, len(network.loads), load_scale, *given)
    acting = (
        [] if controls is False else find_controls(network, bool(controls), {*(closed or {}), *(taps or {})})
    )
    on_one_circuit = np.zeros(schedule.steps, dtype=np.int64)
    if engine == "pandapower":
        problems = [
            f'"{name}": {why}. Use the kernel.' for name, why in inexact_in_pandapower(network).items()
        ]
        problems += [f'"{c.name}": pandapower does not run its control. Use the kernel.' for c in acting]
        if problems:
            raise InputError(*problems)
        return Flow(
            [circuit], on_one_circuit, schedule, solve_with_pandapower(network, circuit, schedule), engine, []
        )
    as_it_stands = all(given is None for given in (load_scale, power_kw, reactive_kvar, closed, taps))
    suits_pandapower = as_it_stands and circuit.balanced and network.buses and not acting
    if engine == "auto" and suits_pandapower and not inexact_in_pandapower(network):
        out = solve_with_pandapower(network, circuit, schedule)
        if np.isfinite(out.change_pu).all():
            return Flow([circuit], on_one_circuit, schedule, out, "pandapower", [])
    if acting:
        return settle(
            circuit,
            acting,
            schedule,
            lambda closed, taps: build_circuit(network, closed=closed, taps=taps),
            lambda circuit, part: solve_schedule(circuit, part, tolerance_pu, threads),
        )
    out = solve_schedule(circuit, schedule, tolerance_pu, threads)
    return Flow([circuit], on_one_circuit, schedule, out, "kernel", [])
