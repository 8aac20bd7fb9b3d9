"""Grid power and cost for steps that have happened, by the planner's own device models and cost formula."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...model.flow import solve_flow
from ...schemas.site import Site
from .devices import add_devices
from .draft import Draft
from .linear import Floats
from .problem import Problem


def grid_power_kw(
    site: Site,
    power_kw: Mapping[str, Floats],
    reactive_kvar: Mapping[str, Floats] | None = None,
    closed: Mapping[str, bool] | None = None,
) -> Floats:
    """Import with the network's losses, given every injection. Where the flow has no solution, without them."""
    lossless = np.sum(list(power_kw.values()), axis=0)
    if not site.buses:
        return lossless
    flow = solve_flow(site, power_kw=power_kw, reactive_kvar=reactive_kvar, closed=closed)
    return np.where(flow.converged, flow.grid_kw, lossless)


@dataclass(frozen=True)
class Idle:
    """A period with no control."""

    devices_kw: dict[str, Floats]
    """The power of each device that the planner steers."""
    injections_kw: dict[str, Floats]
    reactive_kvar: dict[str, Floats]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """What the problem's devices do if left alone."""
        draft = Draft(problem)
        add_devices(draft, reactive=False)
        devices_kw = {device.name: device.idle_kw for device in draft.devices}
        return cls(devices_kw, draft.idle_injections_kw(), draft.idle_kvar())

    def delivered_early_kwh(self, problem: Problem, power_kw: Mapping[str, Floats]) -> float:
        """How much more the chargers and shiftable loads have had than with no control."""
        ahead = (
            power_kw[name] - self.devices_kw[name] for name in waiting_loads(problem.site) if name in power_kw
        )
        return sum(float(each.sum()) for each in ahead) * problem.hours


def waiting_loads(site: Site) -> list[str]:
    """The steered chargers and shiftable loads: those that are owed an amount of energy by a time."""
    names = [*(need.charger for need in site.control.charging), *(job.load for job in site.control.shiftable)]
    return [name for name in dict.fromkeys(names) if site.control.steering_of(name) == "planner"]
