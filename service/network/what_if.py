"""What-if power flows, which start from a stored state and change nothing."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...model.flow.controls import find_controls
from ...model.flow.positions import closed_states, refuse_unknown, tap_steps
from ...schemas.base import Model, Name
from ...schemas.errors import InputError
from ...schemas.site import Site
from ...schemas.time import UtcTime
from ...schemas.validation import parse_site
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
    site: dict[str, Any] | None = None
    """A whole edited site document, solved in place of the stored one at the state's powers."""


def as_operated(
    twin: Twin, at: datetime | None, edited: Site | None = None
) -> tuple[Site, Operating, list[str]]:
    """The site at a time, or an edit of it, with the state's grid voltage; its powers and positions; caveats.

    Whatever has been edited since the state was stored takes its edited value.
    """
    stored, state = twin.site_at(at or twin.now()), network_state(twin, at)
    site = edited or stored
    added = {pv.name: -pv.rated_kw for pv in site.pv if not pv.output_kw}
    added = {name: kw for name, kw in added.items() if name not in {pv.name for pv in stored.pv}}
    notes = [f'The new PV array "{name}" is taken at its rated power.' for name in added]
    if state is None:
        return (
            site,
            Operating(added),
            [*notes, "No state is stored, so this starts from the site file's values."],
        )
    then = twin.site_revision(state.revision)
    automatic = {control.name for control in find_controls(site, False, ())}
    were_closed, are_closed, were_tapped, are_tapped = (
        positions(each, {}) for positions in (closed_states, tap_steps) for each in (then, site)
    )
    units = {
        unit.name: state.injections[unit.name] for unit in site.injections() if unit.name in state.injections
    }
    operating = Operating(
        {name: unit.power_kw for name, unit in units.items()} | added,
        {name: unit.reactive_kvar for name, unit in units.items()},
        {n: v for n, v in state.closed.items() if n not in automatic and were_closed[n] == are_closed.get(n)},
        {n: v for n, v in state.taps.items() if n not in automatic and were_tapped[n] == are_tapped.get(n)},
    )
    if dead := [unit.name for unit in then.injections() if unit.bus in state.unfed_buses]:
        notes.append(f"These were unfed, so they start with no power: {', '.join(dead)}.")
    same_grid = {name: v_pu for name, v_pu in state.grid_v_pu.items() if site.grid.v_pu == then.grid.v_pu}
    return with_grid_voltages(site, same_grid), operating, notes


def what_if(twin: Twin, changes: WhatIf) -> Snapshot:
    """The network as it would be with these changes. Automatic taps and capacitors respond."""
    edited = None if changes.site is None else parse_site(changes.site)
    site, operating, notes = as_operated(twin, changes.at, edited)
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
