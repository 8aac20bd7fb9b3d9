"""What-if power flows, which start from a stored state and change nothing."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated

import numpy as np
from pydantic import Field

from ...model.flow.controls import find_controls
from ...model.flow.positions import refuse_unknown
from ...schemas.base import Model, Name
from ...schemas.errors import InputError
from ...schemas.site import Site
from ...schemas.time import UtcTime
from ..twin import Twin
from .operating import Operating, flow_taking, with_grid_voltages
from .picture import Snapshot, snapshot_fields
from .state import network_state

Power = Annotated[float, Field(ge=-1e7, le=1e7)]
Step = Annotated[int, Field(ge=-1000, le=1000)]


class WhatIf(Model):
    """Changes to a state. Whatever is left out stays as it was."""

    at: UtcTime | None = None
    """Starts from the last state stored by then; by default the newest."""
    load_scale: Annotated[float, Field(ge=0, le=100)] = 1
    """Multiplies every load that `power_kw` does not name."""
    power_kw: dict[Name, Power] = {}
    """By injection. Positive is consumption, so PV is negative."""
    reactive_kvar: dict[Name, Power] = {}
    closed: dict[Name, bool] = {}
    """By switch or capacitor."""
    taps: dict[Name, Step | list[Step]] = {}
    grid_v_pu: Annotated[float, Field(ge=0.5, le=1.5)] | None = None


def as_operated(twin: Twin, at: datetime | None) -> tuple[Site, Operating, list[str]]:
    """The site at a time with its measured grid voltage, its powers and positions then, and any caveat."""
    site, state = twin.site_at(at or twin.now()), network_state(twin, at)
    if state is None:
        return site, Operating(), ["No state is stored, so this starts from the site file's own values."]
    then = twin.site_revision(state.revision)
    recorded = {element.name: element.closed for element in [*then.switches, *then.capacitors]}
    free = {element.name for element in [*site.branches(), *site.capacitors]}
    free -= {control.name for control in find_controls(site, False, ())}
    units = {
        unit.name: state.injections[unit.name] for unit in site.injections() if unit.name in state.injections
    }
    # A position that only repeats the record then gives way to the record now.
    operating = Operating(
        {name: unit.power_kw for name, unit in units.items()},
        {name: unit.reactive_kvar for name, unit in units.items()},
        {name: closed for name, closed in state.closed.items() if name in free and closed != recorded[name]},
        {name: steps for name, steps in state.taps.items() if name in free}
        if then is site or then == site
        else {},
    )
    dead = [unit.name for unit in site.injections() if unit.bus in state.unfed_buses]
    notes = [f"These were unfed, so they start with no power: {', '.join(dead)}."] if dead else []
    return with_grid_voltages(site, state.grid_v_pu), operating, notes


def what_if(twin: Twin, changes: WhatIf) -> Snapshot:
    """The network as it would be with these changes. Automatic taps and capacitors respond."""
    site, operating, notes = as_operated(twin, changes.at)
    flow, operating = flow_taking(site, operating)
    refuse_unknown([*changes.power_kw, *changes.reactive_kvar], flow.injections, "what-if", "an injection")
    kva = dict(zip(flow.injections, flow.stated_kva(np.zeros(1, dtype=np.int64))[0].tolist(), strict=False))
    for load in site.loads:
        if load.name not in changes.power_kw:
            kva[load.name] *= changes.load_scale
        elif kva[load.name].real:
            kva[load.name] *= changes.power_kw[load.name] / kva[load.name].real
        else:
            del kva[load.name]  # It takes its own power factor.
    if changes.grid_v_pu is not None:
        site = with_grid_voltages(site, {site.grid.name: changes.grid_v_pu})
    flow = replace(
        operating,
        power_kw={name: power.real for name, power in kva.items()} | changes.power_kw,
        reactive_kvar={name: power.imag for name, power in kva.items()} | changes.reactive_kvar,
        closed={**operating.closed, **changes.closed},
        taps={**operating.taps, **{name: np.ravel(steps).tolist() for name, steps in changes.taps.items()}},
    ).solve(site)
    if not flow.converged[0]:
        raise InputError("With these changes the power flow has no solution: the voltage collapses.")
    return Snapshot(**snapshot_fields(site, flow), notes=[*notes, *flow.notes])
