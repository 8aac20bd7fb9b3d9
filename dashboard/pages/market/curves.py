"""The demand curves of the DTDM's latest interval, and where they cleared."""

from collections.abc import Mapping, Sequence
from typing import Any

import dash_mantine_components as dmc
from dash import Input, Output, html

from ....schemas.users import Access
from ....service.figures import MUTED, PALETTE, axis, chart_text, figure
from ....service.market import published
from ...kit import (
    Visit,
    callback,
    card,
    columns,
    empty,
    graph,
    number,
    refresher,
    remember,
    table,
    toolbar,
    when,
)

_MOST_LINES = 8


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    buses = [curve.name for curve in published.curves(visit.twin, visit.user) if curve.kind == "bus"]
    bus = query.get("bus")
    choice = dmc.Select(
        id="market-curve-bus",
        data=buses,
        value=bus if bus in buses else None,
        placeholder="The most loaded bus",
        searchable=True,
        clearable=True,
        limit=50,
    )
    return [
        refresher("market-curves-refresh", 30),
        html.Div(toolbar(choice), hidden=not buses),
        html.Div(id="market-curves", className="stack"),
    ]


@callback(
    Access.SIGNED_IN,
    Output("market-curves", "children"),
    Input("market-curve-bus", "value"),
    Input("market-curves-refresh", "n_intervals"),
)
def show_curves(visit: Visit, bus: Any, _: int) -> list[Any]:
    found, site = published.curves(visit.twin, visit.user), visit.site
    remember(bus=bus)
    devices, buses = ([curve for curve in found if curve.kind == kind] for kind in ("device", "bus"))
    if not devices:
        return [
            card(
                None,
                empty(
                    "No curves.",
                    "They appear for each device that the DTDM steers and that responds to price.",
                ),
            )
        ]
    unit, time = f"{site.currency}/kWh", f"From {when(found[0].time, site)}"
    panels = [card("Bids", graph(_figure(devices[:_MOST_LINES], unit), height=380), aside=time)]
    if buses:
        loaded = max(buses, key=lambda curve: curve.cleared_kw / curve.limit_kw if curve.limit_kw else 0)
        chosen = next((curve for curve in buses if curve.name == bus), loaded)
        panels.insert(
            0, card(f"All that {chosen.name} feeds", graph(_figure([chosen], unit), height=380), aside=time)
        )
    rows = [
        (
            curve.name,
            f"{number(curve.power_kw[0], digits=1)} to {number(curve.power_kw[-1], 'kW', 1)}",
            number(curve.cleared_kw, "kW", 1),
            number(curve.cleared_per_kwh, unit, 4),
        )
        for curve in devices
    ]
    return [
        columns(*panels),
        card("Cleared", table(["Device", "Bid", "Power", "Price with tariffs"], rows, numeric=(1, 2, 3))),
    ]


def _figure(curves: Sequence[Any], unit: str) -> dict[str, Any]:
    """The price axis stops well short of the cap, so that the part where the curves clear can be read."""
    traces: list[dict[str, Any]] = []
    for curve, color in zip(curves, PALETTE, strict=False):
        common = {
            "type": "scatter",
            "name": chart_text(curve.name),
            "hovertemplate": "%{x:,.1f} kW at %{y:.4f}",
        }
        line = {"mode": "lines", "line": {"color": color, "width": 1.8}}
        point = {"mode": "markers", "marker": {"color": color, "size": 10}, "showlegend": False}
        traces.append({"x": curve.power_kw, "y": curve.price_per_kwh} | common | line)
        traces.append({"x": [curve.cleared_kw], "y": [curve.cleared_per_kwh]} | common | point)
    cleared = [curve.cleared_per_kwh for curve in curves]
    reach = max(*map(abs, cleared), 0.01)
    price_axis = axis(unit, range=[min(0, min(cleared) - reach / 4), 3 * reach])
    drawn = figure(
        traces, "kW; a dot marks what cleared", yaxis=price_axis, hovermode="closest", showlegend=True
    )
    limit = curves[0].limit_kw
    if limit is not None and abs(limit) <= 1.5 * max(map(abs, curves[0].power_kw)):
        line = {"color": MUTED, "width": 1, "dash": "dash"}
        drawn["layout"]["shapes"] = [
            {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": limit, "x1": limit, "line": line}
        ]
        place = {"x": limit, "yref": "paper", "y": 1, "xanchor": "left", "yanchor": "top"}
        drawn["layout"]["annotations"] = [{"text": f" Capacity {limit:,.0f} kW", "showarrow": False, **place}]
    return drawn
