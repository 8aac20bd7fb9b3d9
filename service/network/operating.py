"""A power flow at measured powers, which are real ones: a load's model must not scale them again."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ...model.flow import Flow, solve_flow
from ...schemas.network import Network

N = TypeVar("N", bound=Network)

_MOST_ROUNDS = 12
_CLOSE_ENOUGH = 1e-7


@dataclass(frozen=True)
class Operating:
    """The arguments of one step of `solve_flow`."""

    power_kw: Mapping[str, float] = field(default_factory=dict)
    reactive_kvar: Mapping[str, float] = field(default_factory=dict)
    closed: Mapping[str, bool] = field(default_factory=dict)
    taps: Mapping[str, list[int]] = field(default_factory=dict)

    def solve(self, network: Network) -> Flow:
        return solve_flow(network, engine="kernel", **vars(self))


def with_grid_voltages(network: N, v_pu: Mapping[str, float]) -> N:
    """The network with some grid connections at other voltages."""
    if not v_pu:
        return network
    grids = [
        g.model_copy(update={"v_pu": v_pu.get(g.name, g.v_pu)}) for g in (network.grid, *network.other_grids)
    ]
    return network.model_copy(update={"grid": grids[0], "other_grids": grids[1:]})


def flow_taking(network: Network, actual: Operating) -> tuple[Flow, Operating]:
    """The flow in which each injection really takes the given power, and the rated powers that give it."""
    following = {
        unit.name
        for unit in network.injections()
        if unit.model_range or getattr(unit, "model", "constant_power") != "constant_power"
    }
    stated, flow = actual, actual.solve(network)
    for _ in range(_MOST_ROUNDS if following else 0):
        if not flow.converged[0]:
            break
        rated_kva = dict(zip(flow.injections, flow.stated_kva(np.zeros(1, dtype=np.int64))[0], strict=False))
        power_kw, reactive_kvar, miss = dict(stated.power_kw), dict(stated.reactive_kvar), 0.0
        for name, kw, kvar in zip(flow.injections, flow.injection_kw[0], flow.injection_kvar[0], strict=True):
            if name in following and kw and name in actual.power_kw:
                power_kw[name] = rated_kva[name].real * actual.power_kw[name] / kw
                miss = max(miss, abs(actual.power_kw[name] / kw - 1))
            if name in following and kvar and name in actual.reactive_kvar:
                reactive_kvar[name] = rated_kva[name].imag * actual.reactive_kvar[name] / kvar
                miss = max(miss, abs(actual.reactive_kvar[name] / kvar - 1))
        if miss < _CLOSE_ENOUGH:
            break
        stated = replace(stated, power_kw=power_kw, reactive_kvar=reactive_kvar)
        flow = stated.solve(network)
    return flow, stated
