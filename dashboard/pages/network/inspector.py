"""The side panel: the selected element's state, readings and parameters, or else the whole network's."""

import json
from datetime import datetime
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Input, Output, dcc, html

from ....schemas.base import Element
from ....schemas.consistency import singular
from ....schemas.network import Switch
from ....schemas.time import DAY
from ....schemas.users import Access
from ....schemas.validation import to_document
from ....service.history import history
from ....service.network.hosting import HostingQuestion, site_hosting
from ....service.network.picture import NetworkState
from ...kit import (
    Trace,
    Visit,
    badge,
    callback,
    card,
    clicked,
    empty,
    graph,
    link,
    notice,
    number,
    table,
    time_chart,
    toolbar,
)
from .layout import holders
from .scene import Scene

_MOST_LISTED = 6


def panel(visit: Visit, scene: Scene, selected: str | None, at: datetime | None) -> Any:
    """The card beside the diagram."""
    found = scene.find(selected)
    if found is None:
        return _summary(scene)
    list_name, element = found
    key = f"{list_name}/{element.name}"
    fields = [
        [name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for name, value in to_document(element).items()
        if name not in ("name", "footprint", "position", "assumed")
    ]
    broken = (
        [limit.message for limit in scene.flow.violations if limit.element == element.name]
        if scene.flow
        else []
    )
    return card(
        element.name,
        *(notice(message, tone="critical") for message in broken),
        table(["", ""], _state(scene, list_name, element), numeric=[1]),
        *_readings(visit, scene, element, at),
        toolbar(*_actions(visit, scene, key, element)),
        html.Div(id="network-capacity"),
        html.Div(table(["Parameter", "Value"], fields), className="parameters") if fields else None,
        aside=[badge(singular(list_name)), badge("assumed") if element.assumed else None],
    )


def _summary(scene: Scene) -> Any:
    flow = scene.flow
    if flow is None:
        return card("The network", empty("There is no power flow.", scene.problem))
    rows = [
        ["From the grid", number(flow.grid_kw, "kW")],
        ["Load", number(flow.load_kw, "kW")],
        ["Generation", number(flow.generation_kw, "kW")],
        ["Into batteries", number(flow.storage_kw, "kW")],
        ["Losses", number(flow.losses_kw, "kW", 1)],
        ["Voltage", f"{number(flow.min_v_pu, digits=3)} to {number(flow.max_v_pu, 'pu', 3)}"],
        ["Highest loading", number(flow.max_loading_pct, "%")],
    ]
    faults = [limit.message for limit in flow.violations]
    doubts = list(flow.notes)
    if isinstance(flow, NetworkState) and (estimate := flow.estimate):
        rows.append(["Estimated from", f"{estimate.readings:,} readings"])
        rows.append(["Voltage uncertainty", number(estimate.voltage_error_pu, "pu", 4)])
        doubts += [
            f"{bad.series} disagrees with the other meters, and is left out." for bad in estimate.bad_readings
        ]
    if len(faults) > _MOST_LISTED:
        faults[_MOST_LISTED:] = [f"And {len(faults) - _MOST_LISTED} more."]
    return card(
        "The network",
        table(["", ""], rows, numeric=[1]),
        notice("\n".join(faults), tone="critical") if faults else badge("Every limit holds", "good"),
        notice("\n".join(list(dict.fromkeys(doubts))[:_MOST_LISTED])) if doubts else None,
        html.P("Click an element for its data, or a box with + to unfold it.", className="soft"),
    )


def _state(scene: Scene, list_name: str, element: Element) -> list[list[str]]:
    flow, name = scene.flow, element.name
    if flow is None or list_name == "groups":
        return []
    if list_name == "buses":
        rows = [
            [
                "Voltage" if node == name else f"Node {node}",
                f"{number(state.v_pu, 'pu', 4)} at {number(state.angle_deg, digits=2)}°",
            ]
            for node, state in flow.voltages.items()
            if state.bus == name and state.v_pu is not None
        ]
        price = (
            [["Price", number(scene.prices[name], f"{scene.site.currency}/kWh", 4)]]
            if name in scene.prices
            else []
        )
        return (rows or [["Voltage", "Unfed"]]) + price
    if list_name == "grid":
        return [["Import", number(flow.grid_kw, "kW", 1)], ["Reactive", number(flow.grid_kvar, "kvar", 1)]]
    rows = [["Position", "Closed" if flow.closed[name] else "Open"]] if name in flow.closed else []
    if name in flow.taps:
        rows.append(["Tap", ", ".join(map(str, flow.taps[name]))])
    if state := flow.branches.get(name) or flow.injections.get(name):
        rows += [
            ["Power taken", number(state.power_kw, "kW", 1)],
            ["Reactive", number(state.reactive_kvar, "kvar", 1)],
        ]
    if branch := flow.branches.get(name):
        rows += [
            ["Current", number(branch.current_a, "A", 1)],
            ["Loading", number(branch.loading_pct, "%", 1)],
        ]
        rows.append(["Losses", number(branch.losses_kw, "kW", 2)])
    return rows


def _readings(visit: Visit, scene: Scene, element: Element, at: datetime | None) -> list[Any]:
    specs = {name: spec for name, spec in visit.site.series().items() if spec.point.element == element.name}
    if not specs:
        return []
    first, now = next(iter(specs)), visit.twin.now()
    end = at or (scene.flow.end if isinstance(scene.flow, NetworkState) else now)
    values = history(visit.twin, [first], end - DAY, end, every=scene.site.step, known_at=now)[first]
    drawn = time_chart(scene.site, specs[first].unit, [Trace(first, values)])
    links = [dcc.Link(name, link("data", series=name)) for name in list(specs)[:_MOST_LISTED]]
    return [graph(drawn, height=170) if values.notna().any() else None, toolbar(*links)]


def _actions(visit: Visit, scene: Scene, key: str, element: Element) -> list[Any]:
    def button(text: str, action: str, value: str = key) -> dmc.Button:
        return dmc.Button(text, id={action: value}, size="compact-sm", variant="light")

    buttons = []
    if visit.user.may(Access.OPERATE):
        buttons.append(button("Edit", "network-edit"))
        if isinstance(element, Switch):
            buttons.append(button("Try it open" if element.closed else "Try it closed", "network-toggle"))
        if not key.startswith("grid/"):
            buttons.append(button("Remove", "network-remove"))
    if key.startswith("buses/"):
        buttons.append(button("Hosting capacity", "network-hosting", element.name))
        buttons += [
            button(f"Fold {group}", "network-fold", group) for group in holders(scene.site)[element.name]
        ]
    return buttons


@callback(
    Access.VIEW,
    Output("network-capacity", "children"),
    Input({"network-hosting": ALL}, "n_clicks"),
    prevent_initial_call=True,
)
def show_capacity(visit: Visit, _: list[int | None]) -> Any:
    bus, rows = clicked("network-hosting"), []
    for kind, label in (("pv", "More PV"), ("load", "More load")):
        found = site_hosting(
            visit.twin, HostingQuestion.model_validate({"kind": kind, "buses": [bus]})
        ).buses[0]
        cause = (
            f"{found.limit.replace('_', ' ')} at {found.element}" if found.limit else "no limit was reached"
        )
        rows.append([label, number(found.capacity_kw, "kW"), cause])
    return table(["Over the last week", "Up to", "Stopped by"], rows, numeric=[1])
