"""The network's diagram and map, with their controls."""

import zlib
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import dash_cytoscape as cytoscape
import dash_mantine_components as dmc
from dash import ALL, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.exceptions import PreventUpdate

from ....schemas.consistency import singular
from ....schemas.time import DAY, iso, parse_time
from ....schemas.users import Access
from ....service.network.editing import element_types, elements_of
from ....service.network.picture import NetworkState
from ....service.network.state import network_state, state_history
from ...kit import (
    Visit,
    callback,
    card,
    clicked,
    columns,
    empty,
    graph,
    link,
    number,
    refresher,
    remember,
    toolbar,
    when,
)
from .diagram import diagram_elements, stylesheet
from .editor import Pending, editor_controls, pending_panel
from .inspector import panel
from .layout import LARGE, attachments, branch_ends, holders
from .revisions import revisions_layout, waiting_count
from .scene import MEASURES, SCALE, Scene, scene_at, working_site
from .site_map import map_figure

_HEIGHT = 720
_SEPARATOR = "\n"  # no name holds one


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    """The page, in the view that the link names."""
    if query.get("view") == "revisions":
        return revisions_layout(visit, query)
    site = visit.site
    at = parse_time(query["at"], site.timezone) if query.get("at") else None
    found = Scene(site, network_state(visit.twin, at), {}).find(query.get("element"))
    selected = found and f"{found[0]}/{found[1].name}"
    times = _times(visit, at)
    names = [
        {"value": f"{list_name}/{element.name}", "label": f"{element.name} ({singular(list_name)})"}
        for list_name in element_types()
        for element in elements_of(site, list_name)
    ]
    waiting = waiting_count(visit)
    controls = toolbar(
        _choice("network-view", {"diagram": "Diagram", "map": "Map"}, query.get("view")),
        _choice("network-measure", MEASURES, query.get("colour")),
        dmc.Select(
            id="network-find", placeholder="Find an element", data=names, searchable=True, limit=30, w=210
        ),
        *(
            dmc.Button(f"{action.title()} all", id={"network-fold-all": action}, variant="default")
            for action in ("fold", "unfold")
        ),
        *(editor_controls() if visit.user.may(Access.OPERATE) else []),
        dcc.Link(
            dmc.Button(f"Revisions ({waiting} to decide)" if waiting else "Revisions", variant="default"),
            link("network", view="revisions"),
        ),
    )
    last = len(times)
    slider = dmc.Slider(
        id="network-time",
        min=0,
        max=max(last, 1),
        value=times.index(iso(at)) if at else last,
        label=None,
        disabled=not times,
        flex=1,
        updatemode="mouseup",
        thumbLabel="Time",
    )
    return [
        refresher("network-refresh", 30),
        dcc.Store(id="network-times", data=times),
        dcc.Store(id="network-selected", data=selected),
        dcc.Store(
            id="network-toggled", data=[name for name in query.get("toggled", "").split(_SEPARATOR) if name]
        ),
        dcc.Store(id="network-pending"),
        dcc.Store(id="network-drawn"),
        controls,
        html.Div(id="network-edits"),
        columns(
            card(
                None,
                html.Div(
                    [html.Span(id="network-when"), slider, html.Div(id="network-legend")],
                    className="network-bar",
                ),
                html.Div(id="network-picture"),
            ),
            html.Div(id="network-panel"),
            widths="5fr 2fr",
        ),
    ]


def _choice(identifier: str, options: Mapping[str, str], wanted: str | None) -> dmc.SegmentedControl:
    data = [{"value": value, "label": label} for value, label in options.items()]
    return dmc.SegmentedControl(
        id=identifier, data=data, value=wanted if wanted in options else data[0]["value"]
    )


def _times(visit: Visit, at: datetime | None) -> list[str]:
    """The slider's stops: the two days before the latest state, or around `at`. One more stop means now."""
    newest = network_state(visit.twin, at and at + DAY)
    states = state_history(visit.twin, newest.end - 2 * DAY, newest.end) if newest else []
    return sorted({iso(state.end) for state in states} | ({iso(at)} if at else set()))


def _folded(scene: Scene, toggled: list[str], selected: str | None) -> set[str]:
    """A large network starts folded, and a small one open. What holds the selected element is open."""
    site, chains = scene.site, holders(scene.site)
    groups = {group for chain in chains.values() for group in chain}
    folded = groups - set(toggled) if len(site.buses) > LARGE else groups & set(toggled)
    at = [bus for name, unit, bus in attachments(site) if selected == f"{name}/{unit.name}"]
    at += [
        bus
        for name, branch, *ends in branch_ends(site)
        if selected == f"{name}/{branch.name}"
        for bus in ends
    ]
    at += [selected.removeprefix("buses/")] if selected and selected.startswith("buses/") else []
    return folded - {group for bus in at for group in chains.get(bus, ())}


def _legend(scene: Scene, measure: str) -> Any:
    unit, digits = {"voltage": ("pu", 3), "loading": ("%", 0), "price": (f"{scene.site.currency}/kWh", 4)}[
        measure
    ]
    if scene.flow is None or (measure == "price" and not scene.prices):
        return f"No {measure} for this flow"
    first, last = scene.span(measure)
    ramp = html.Span(className="ramp", style={"background": f"linear-gradient(to right, {', '.join(SCALE)})"})
    return [number(first, digits=digits), ramp, number(last, unit, digits)]


@callback(
    Access.VIEW,
    Output("network-picture", "children"),
    Output("network-drawn", "data"),
    Output("network-panel", "children"),
    Output("network-edits", "children"),
    Output("network-when", "children"),
    Output("network-legend", "children"),
    Input("network-view", "value"),
    Input("network-measure", "value"),
    Input("network-time", "value"),
    Input("network-selected", "data"),
    Input("network-toggled", "data"),
    Input("network-pending", "data"),
    Input("theme", "computedColorScheme"),
    Input("network-refresh", "n_intervals"),
    State("network-times", "data"),
    State("network-drawn", "data"),
)
def show(
    visit: Visit,
    view: str,
    measure: str,
    stop: int,
    selected: str | None,
    toggled: list[str],
    pending: Pending,
    theme: str | None,
    _: int | None,
    times: list[str],
    drawn: dict[str, Any] | None,
) -> tuple[Any, ...]:
    at = parse_time(times[stop]) if stop < len(times) else None
    scene = scene_at(visit, at, pending)
    title = (
        when(scene.flow.end, scene.site)
        if isinstance(scene.flow, NetworkState)
        else "What if"
        if pending
        else "Modelled"
    )
    if ctx.triggered_id == "network-refresh" and drawn and drawn["title"] == title:
        raise PreventUpdate
    remember(view=view, colour=measure, at=at and iso(at), element=selected, toggled=_SEPARATOR.join(toggled))
    picture, shape = _picture(
        scene, view, measure, selected, _folded(scene, toggled, selected), theme, (drawn or {}).get("shape")
    )
    edits = pending_panel(visit, pending, scene_at(visit, at, None).flow, scene) if pending else None
    return (
        picture,
        {"title": title, "shape": shape},
        panel(visit, scene, selected, at),
        edits,
        title,
        _legend(scene, measure),
    )


def _picture(
    scene: Scene,
    view: str,
    measure: str,
    selected: str | None,
    folded: set[str],
    theme: str | None,
    drawn: str | None,
) -> tuple[Any, str]:
    """The picture and a name for its shape. While that stays, it is only recoloured, so the user's zoom stays."""
    if view == "map":
        figure = map_figure(scene, measure, selected)
        advice = (
            'Give groups a "footprint", or buses a "position". gridtwin convert can read both from GeoJSON.'
        )
        if figure is None:
            return empty("Nothing has a place on the map yet.", advice), "none"
        if drawn != "map":
            return graph(figure, id="network-map", height=_HEIGHT, scroll_zoom=True), "map"
        set_props("network-map", {"figure": figure})
        return no_update, "map"
    elements = diagram_elements(scene, measure, folded)
    shape = str(zlib.crc32(repr([(item["data"]["id"], item.get("position")) for item in elements]).encode()))
    properties: dict[str, Any] = {"elements": elements, "stylesheet": stylesheet(theme, selected)}
    if shape == drawn:
        set_props("network-diagram", properties)
        return no_update, shape
    properties |= {
        "layout": {"name": "preset", "padding": 12},
        "minZoom": 0.05,
        "maxZoom": 1.6,
        "autoRefreshLayout": False,
    }
    properties |= {
        "autoungrabify": True,
        "autounselectify": True,
        "style": {"width": "100%", "height": f"{_HEIGHT}px"},
    }
    return html.Div(cytoscape.Cytoscape(id="network-diagram", **properties), key=shape), shape


@callback(
    Access.VIEW,
    Output("network-selected", "data"),
    Output("network-toggled", "data"),
    Input("network-find", "value"),
    Input("network-diagram", "tapNodeData", allow_optional=True),
    Input("network-diagram", "tapEdgeData", allow_optional=True),
    Input("network-map", "clickData", allow_optional=True),
    Input({"network-fold": ALL}, "n_clicks"),
    Input({"network-fold-all": ALL}, "n_clicks"),
    State("network-toggled", "data"),
    State("network-pending", "data"),
    prevent_initial_call=True,
)
def choose(visit: Visit, *values: Any) -> tuple[Any, Any]:
    *_, toggled, pending = values
    trigger, value = ctx.triggered_id, ctx.triggered[0]["value"]
    if not value:
        raise PreventUpdate
    if trigger == "network-find":
        return value, no_update
    if trigger == "network-map":
        return value["points"][0].get("customdata"), no_update
    if trigger == "network-diagram" and not value["key"].startswith("groups/"):
        return value["key"], no_update
    site = working_site(visit, pending)
    if trigger == "network-diagram":
        groups, fold = {value["key"].removeprefix("groups/")}, False
    elif isinstance(trigger, dict) and "network-fold" in trigger:
        groups, fold = {clicked("network-fold")}, True
    else:
        groups, fold = (
            {group for chain in holders(site).values() for group in chain},
            clicked("network-fold-all") == "fold",
        )
    is_default = fold == (len(site.buses) > LARGE)
    return None, sorted(set(toggled) - groups if is_default else set(toggled) | groups)
