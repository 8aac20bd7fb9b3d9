"""One step of a flow as plain data, for JSON and tables."""

from typing import Any

import numpy as np

from ...schemas.assets import Load
from .result import Flow


def describe_step(flow: Flow, step: int = 0) -> dict[str, Any]:
    """Totals, voltages, branches and injections at `step`, with the flow's broken limits. NaN is missing."""
    v_pu, fed = flow.v_pu[step], not np.isnan(flow.min_v_pu[step])
    voltages = {
        node: {"v_pu": size, "angle_deg": angle}
        for node, size, angle in zip(flow.nodes, v_pu.tolist(), flow.angle_deg[step].tolist(), strict=True)
    }
    voltages |= {
        node: {"v_pu": float(abs(v[step])), "angle_deg": float(np.angle(v[step], deg=True))}
        for node, v in flow.neutrals.items()
    }
    is_load = [isinstance(unit, Load) for unit in flow.circuit(step).injections]
    unbalance = zip(flow.buses, flow.unbalance_pct[step].tolist(), strict=True)
    return {
        "engine": flow.engine,
        "balanced": flow.balanced,
        "grid_kw": float(flow.grid_kw[step]),
        "grid_kvar": float(flow.grid_kvar[step]),
        "load_kw": float(flow.injection_kw[step, is_load].sum()),
        "losses_kw": float(flow.losses_kw[step]),
        "min_v_pu": float(flow.min_v_pu[step]),
        "min_v_node": flow.nodes[int(np.nanargmin(v_pu))] if fed else None,
        "max_v_pu": float(flow.max_v_pu[step]),
        "max_v_node": flow.nodes[int(np.nanargmax(v_pu))] if fed else None,
        "voltages": voltages,
        "neutrals": list(flow.neutrals),
        "unbalance_pct": {bus: pct for bus, pct in unbalance if not (flow.balanced or np.isnan(pct))},
        "branches": _by_name(
            flow.branches,
            power_kw=flow.branch_kw[step],
            reactive_kvar=flow.branch_kvar[step],
            current_a=flow.current_a[step],
            loading_pct=flow.loading_pct[step],
            losses_kw=flow.branch_losses_kw[step],
        ),
        "injections": _by_name(
            flow.injections, power_kw=flow.injection_kw[step], reactive_kvar=flow.injection_kvar[step]
        ),
        "islands": {
            name: {"output_kw": float(flow.source_kva[name][step].real)} for name in flow.island_sources
        },
        "taps": {name: steps[step].tolist() for name, steps in flow.taps.items()},
        "unfed_buses": flow.unfed_buses,
        "violations": [
            {"kind": v.kind, "element": v.element, "value": v.value, "limit": v.limit, "message": str(v)}
            for v in flow.violations()
        ],
    }


def _by_name(names: list[str], **columns: np.ndarray) -> dict[str, dict[str, float]]:
    return {name: {key: float(values[n]) for key, values in columns.items()} for n, name in enumerate(names)}
