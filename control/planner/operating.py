"""The AC solution of a plan, and how it moves with the steered injections."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import acos, tan
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from ...model.flow import Flow, Sensitivities, sensitivities, solve_flow
from ...schemas.time import iso
from .linear import Floats
from .problem import Problem

NetworkKind = Literal["min_voltage", "max_voltage", "loading"]
KINDS: tuple[NetworkKind, ...] = ("min_voltage", "max_voltage", "loading")
_NUDGE_KW = 1.0


@dataclass(frozen=True)
class OperatingPoint:
    """A power flow over the horizon."""

    problem: Problem
    names: list[str]
    """The injections that the plan moves."""
    power_kw: Mapping[str, Floats]
    """Of every injection."""
    reactive_kvar: Mapping[str, Floats]
    _sensitivities: dict[int, Sensitivities] = field(default_factory=dict)

    @cached_property
    def flow(self) -> Flow:
        """The solution."""
        return self._flow(self.power_kw, self.reactive_kvar)

    @property
    def why_unusable(self) -> str | None:
        """What stops a plan from resting on this flow, if anything."""
        if not self.flow.converged.all():
            return f"the power flow has no solution at {iso(self.problem.index[~self.flow.converged][0])}"
        if self.problem.islanded and not self.flow.island_sources:
            return "no source can form a grid"
        return None

    @cached_property
    def powers(self) -> Floats:
        """Steps by the real power of each of `names`, then the reactive power of each."""
        none = np.zeros(self.problem.steps)
        columns = [
            *(self.power_kw[n] for n in self.names),
            *(self.reactive_kvar.get(n, none) for n in self.names),
        ]
        return np.array(columns).reshape(-1, self.problem.steps).T

    @cached_property
    def grid_kw(self) -> Floats:
        """Import; on an island, what its grid-forming source gives beyond the plan."""
        return self._unplanned_kw(self.flow, self.power_kw)

    @property
    def grid_kvar(self) -> Floats:
        """Reactive import."""
        return self.flow.grid_kvar

    @cached_property
    def grid_tolerance_kw(self) -> float:
        """How closely a plan's grid power must agree with the flow's."""
        return 0.01 + 2e-4 * float(np.abs(np.array([self.grid_kw, *self.power_kw.values()])).max())

    @cached_property
    def grid_slopes(self) -> tuple[Floats, Floats]:
        """Steps by `names`: the change in the grid's real, and its reactive, power per kW of each.

        Nudging all steps in one batch of flows is far quicker than factoring a Jacobian for each.
        """
        copies, steps = len(self.names) + 1, self.problem.steps
        power = {name: np.tile(values, copies) for name, values in self.power_kw.items()}
        for number, name in enumerate(self.names, 1):
            power[name][number * steps : (number + 1) * steps] += _NUDGE_KW
        flow = self._flow(
            power, {name: np.tile(kvar, copies) for name, kvar in self.reactive_kvar.items()}, False
        )
        real, reactive = (
            each.reshape(copies, steps) for each in (self._unplanned_kw(flow, power), flow.grid_kvar)
        )
        return (
            np.nan_to_num((real[1:] - real[0]).T / _NUDGE_KW, nan=1).round(5),
            np.nan_to_num((reactive[1:] - reactive[0]).T / _NUDGE_KW).round(5),
        )

    def elements(self, kind: NetworkKind) -> tuple[list[str], Floats]:
        """The nodes or branches that have a limit of this kind, and each one's limit."""
        flow = self.flow
        if kind == "loading":
            return flow.branches, np.full(
                len(flow.branches), float(self.problem.site.control.max_loading_pct)
            )
        return flow.nodes, flow.v_limits_pu[kind == "max_voltage"]

    def excess(self, kind: NetworkKind) -> Floats:
        """Steps by elements: how far each is beyond its limit. NaN where it is unfed or unrated."""
        limits = self.elements(kind)[1]
        if kind == "loading":
            return self.flow.loading_pct - limits
        return limits - self.flow.v_pu if kind == "min_voltage" else self.flow.v_pu - limits

    def slopes(self, kind: NetworkKind, step: int, elements: NDArray[np.intp]) -> Floats:
        """`elements` by the columns of `powers`: the change in `excess` in one step."""
        if step not in self._sensitivities:
            self._sensitivities[step] = sensitivities(self.flow, step, injections=self.names)
        found = self._sensitivities[step]
        real, reactive = (
            (each.loading_pct if kind == "loading" else each.v_pu)[elements]
            for each in (found.per_kw, found.per_kvar)
        )
        slopes = np.hstack([real + reactive * self._kvar_per_kw, reactive])
        return np.nan_to_num(-slopes if kind == "min_voltage" else slopes)

    def nearest_usable(self, usable: Self) -> Self:
        """The first point with a solution, halving the way from this one to `usable`."""
        point = self
        for _ in range(6):
            power = {name: (values + usable.power_kw[name]) / 2 for name, values in point.power_kw.items()}
            kvar = {
                name: (values + usable.reactive_kvar[name]) / 2
                for name, values in point.reactive_kvar.items()
            }
            point = type(self)(self.problem, self.names, power, kvar)
            if not point.why_unusable:
                return point
        return usable

    @cached_property
    def _kvar_per_kw(self) -> Floats:
        lagging = {load.name: tan(acos(load.power_factor)) for load in self.problem.site.loads}
        return np.array([lagging.get(name, 0.0) for name in self.names])

    def _flow(
        self, power_kw: Mapping[str, Floats], kvar: Mapping[str, Floats], controls: bool | None = None
    ) -> Flow:
        problem = self.problem
        return solve_flow(
            problem.site, power_kw=power_kw, reactive_kvar=kvar, closed=problem.closed, controls=controls
        )

    def _unplanned_kw(self, flow: Flow, power_kw: Mapping[str, Floats]) -> Floats:
        if not self.problem.islanded:
            return flow.grid_kw
        return np.sum([flow.source_kva[name].real + power_kw[name] for name in flow.island_sources], axis=0)
