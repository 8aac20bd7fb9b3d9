"""The plan, the devices, and what was written."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import Input, Output, State, dcc, html, no_update

from ....schemas.plans import StoredPlan
from ....schemas.site import Site
from ....schemas.users import Access
from ....service.control.plans import recent_plans
from ....service.figures import MUTED, PALETTE
from ....service.safety.operating import recent_writes
from ....service.safety.status import SteeredDevice, control_status, planned_against_actual
from ....service.signals import standing_events
from ...kit import (
    Trace,
    Visit,
    badge,
    callback,
    card,
    columns,
    empty,
    graph,
    link,
    notice,
    number,
    refresher,
    remember,
    stat,
    stats,
    table,
    time_chart,
    toolbar,
    when,
)
from .actions import action_button, dialog

_STEERING = {"planner": "Planner", "dtdm": "DTDM market", "price_loop": "Price loop", None: "Nobody"}
_MOST_ROWS = 12


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    """The page, with the device that the link names in its charts."""
    injections = {unit.name for unit in visit.site.injections()}
    names = [device.element for device in control_status(visit.twin).devices if device.element in injections]
    chosen = query["device"] if query.get("device") in names else next(iter(names), None)
    picker = dmc.Select(
        id="control-device", data=names, value=chosen, allowDeselect=False, searchable=True, size="xs"
    )
    return [
        refresher("control-refresh", 5),
        dcc.Store(id="control-changed"),
        dcc.Store(id="control-shown"),
        dialog() if visit.user.may(Access.OPERATE) else None,
        html.Div(id="control-devices", className="stack"),
        html.Div(id="control-plan", className="stack"),
        card("Planned against actual", html.Div(id="control-actual"), aside=picker if names else None),
        card("Writes to devices", html.Div(id="control-writes"), aside=f"The latest {_MOST_ROWS}"),
    ]


@callback(
    Access.VIEW,
    Output("control-devices", "children"),
    Output("control-writes", "children"),
    Input("control-refresh", "n_intervals"),
    Input("control-changed", "data"),
)
def show_devices(visit: Visit, *_: Any) -> tuple[list[Any], Any]:
    site, status = visit.site, control_status(visit.twin)
    rows = [_device_row(visit, device) for device in status.devices]
    headings = ["Device", "Mode", "Steered by", "Planned", "Measured", "Charge", "State", ""]
    listed = (
        table(headings, rows, numeric=[3, 4, 5])
        if rows
        else empty("No device is steered.", "Add a battery to the site.")
    )
    stopped = status.stop and notice(
        f"{status.stop.author} stopped all control on {when(status.stop.start, site)}. {status.stop.note}",
        tone="critical",
    )
    lever = (
        action_button(visit, "Resume control", "resume")
        if status.stop
        else action_button(visit, "Stop all", "stop", color="red")
    )
    writes = [
        [
            when(write.time, site, "%d %b %H:%M:%S"),
            write.element,
            write.quantity,
            "handed back" if write.value is None else number(write.value, digits=1),
            write.cause,
            when(write.plan_start, site, "%H:%M"),
            badge(write.error[:80], "critical") if write.error else number(write.confirmed, digits=1),
        ]
        for write in recent_writes(visit.twin, _MOST_ROWS)
    ]
    nothing = empty("Nothing has been written.", "Only a device in automatic mode is written to.")
    headings = ["Time", "Device", "Setpoint", "Value", "Why", "Plan of", "Read back"]
    return [stopped, card("Devices", listed, aside=lever), _signals(visit)], table(
        headings, writes, numeric=[3]
    ) if writes else nothing


def _signals(visit: Visit) -> Any:
    site, now = visit.site, visit.twin.now()
    coming = [(event.id, s) for event in standing_events(visit.twin) for s in event.signals if s.end > now]
    rows = [
        [
            name,
            signal.kind.removesuffix("_kw").removesuffix("_per_kwh").replace("_", " ").capitalize(),
            when(signal.start, site),
            when(signal.end, site),
            number(signal.value, "kW")
            if signal.kind.endswith("_kw")
            else number(signal.value, f"{site.currency}/kWh", 4),
        ]
        for name, signal in sorted(coming, key=lambda pair: pair[1].start)[:_MOST_ROWS]
    ]
    return (
        card("Grid signals", table(["Event", "Signal", "From", "To", "Value"], rows, numeric=[4]))
        if rows
        else None
    )


def _device_row(visit: Visit, device: SteeredDevice) -> list[Any]:
    name, held = device.element, device.override
    state: Any = {"off": "Left alone", "shadow": "Simulated only", "automatic": "Following"}[device.mode]
    if device.mode == "automatic" and device.told_kw is None:
        state = "Not written to"
    if held:
        simulated = ", simulated" if device.mode == "shadow" else ""
        state = badge(
            f"Held at {number(held.power_kw, 'kW')} until {when(held.until, visit.site, '%H:%M')}{simulated}",
            "warning",
        )
    if device.safe_state or device.limited:
        sign = badge("Safe state", "critical") if device.safe_state else badge("Cut back", "warning")
        state = html.Div([sign, " ", device.safe_state or device.limited])
    buttons = [action_button(visit, "Mode", f"mode {name}")]
    if device.mode != "off" and any(unit.name == name for unit in visit.site.injections()):
        buttons.append(
            action_button(visit, "End override", f"end {name}")
            if held
            else action_button(visit, "Override", f"override {name}")
        )
    return [
        dcc.Link(name, link("network", element=name)),
        badge(device.mode),
        _STEERING[device.steered_by],
        number(device.planned_kw, "kW"),
        number(device.measured_kw, "kW"),
        number(device.soc and 100 * device.soc, "%"),
        state,
        toolbar(*buttons),
    ]


@callback(
    Access.VIEW,
    Output("control-plan", "children"),
    Output("control-actual", "children"),
    Output("control-shown", "data"),
    Input("control-refresh", "n_intervals"),
    Input("control-device", "value", allow_optional=True),
    State("control-shown", "data"),
)
def show_plan(visit: Visit, _: int | None, device: str | None, shown: str | None) -> Any:
    site, plan = visit.site, next(iter(recent_plans(visit.twin)), None)
    version = f"{device} {plan and (plan.start, plan.cost.total)}"
    if version == shown:
        return no_update
    remember(device=device)
    actual: Any = empty("No device is steered.")
    if device:
        past = planned_against_actual(visit.twin, device)
        traces = [
            Trace("Planned", past["planned"], "area", PALETTE[2]),
            Trace("Measured", past["actual"], "step", PALETTE[0]),
        ]
        actual = graph(time_chart(site, "kW, consuming above 0", traces), height=240)
    panels = (
        _plan_panels(site, plan) if plan else [card("Plan", empty("No plan yet.", "Each cycle makes one."))]
    )
    return panels, actual, version


def _plan_panels(site: Site, plan: StoredPlan) -> list[Any]:
    step = timedelta(minutes=plan.step_minutes)
    index = pd.date_range(plan.start, periods=len(plan.grid_kw), freq=step)
    grid = [
        Trace("With control", pd.Series(plan.grid_kw, index), "step", PALETTE[0]),
        Trace("With no control", pd.Series(plan.idle_grid_kw, index), "dashed", MUTED),
        Trace("Price", pd.Series(plan.price_per_kwh, index), "step", PALETTE[1], right=True),
    ]
    capacity = {battery.name: battery.capacity_kwh for battery in site.batteries}
    charge = [
        Trace(name, 100 * pd.Series(energy, index + step) / capacity[name])
        for name, energy in list(plan.energy_kwh.items())[: len(PALETTE)]
        if name in capacity
    ]
    limits = [
        [
            limit.kind.replace("_", " ").capitalize(),
            limit.element,
            when(index[limit.steps[0]], site),
            number(len(limit.steps) * plan.step_minutes / 60, "h", 2),
        ]
        for limit in plan.limits[:_MOST_ROWS]
        if limit.steps
    ]
    money, hours = site.currency, f"Over the next {len(index) * plan.step_minutes / 60:g} h"
    return [
        notice(html.Strong(f"The plan of {when(plan.start, site)}. "), plan.reason, tone="neutral"),
        *(
            notice(text)
            for text in [*plan.notes, *(violation.message for violation in plan.violations)][:_MOST_ROWS]
        ),
        stats(
            stat("Cost of the plan", number(plan.cost.total, money), hours),
            stat("With no control", number(plan.idle_cost.total, money), hours),
            stat("Saving", number(plan.idle_cost.total - plan.cost.total, money), "After wear and fuel"),
            stat(
                "Planned peak",
                number(max(plan.grid_kw), "kW"),
                f"{number(max(plan.idle_grid_kw), 'kW')} with no control",
            ),
        ),
        columns(
            card("Import from the grid", graph(time_chart(site, "kW", grid, right_label=f"{money}/kWh"))),
            card(
                "Planned charge",
                graph(time_chart(site, "%", charge)) if charge else empty("No battery is planned."),
            ),
            widths="3fr 2fr",
        ),
        card("Limits that shape the plan", table(["Limit", "At", "From", "Binds for"], limits, numeric=[3]))
        if limits
        else None,
    ]
