"""Charts over time, on the site's clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import pandas as pd
from dash import dcc

from ...schemas.plain import plain
from ...schemas.site import Site
from ...schemas.time import zone
from ...service.figures import MUTED, PALETTE, Figure, axis, chart_text, figure, translucent, with_limits


@dataclass(frozen=True)
class Trace:
    """A series with a UTC index."""

    name: str
    values: pd.Series
    style: Literal["line", "dashed", "step", "area", "markers"] = "line"
    color: str | None = None
    right: bool = False
    """True to draw it against the right axis."""


@dataclass(frozen=True)
class Band:
    """A shaded range between two series."""

    name: str
    low: pd.Series
    high: pd.Series
    color: str = PALETTE[0]


def time_chart(
    site: Site,
    y_label: str,
    items: Sequence[Trace | Band],
    *,
    right_label: str = "",
    now: datetime | None = None,
    limits: Mapping[str, float] | None = None,
) -> Figure:
    """A figure of series over time, with a line at `now`."""
    traces: list[dict[str, Any]] = []
    for item in items:
        if isinstance(item, Band):
            edge = {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip", "name": chart_text(item.name)}
            fill = {"fill": "tonexty", "fillcolor": translucent(item.color, 0.16)}
            traces += [_xy(item.low, site) | edge | {"showlegend": False}, _xy(item.high, site) | edge | fill]
        else:
            color = item.color or PALETTE[sum("yaxis" in trace for trace in traces) % len(PALETTE)]
            traces.append(_xy(item.values, site) | _style(item, color))
    drawn = figure(traces, y_label=y_label, showlegend=True)
    layout = drawn["layout"]
    layout["xaxis"] |= {"type": "date", "hoverformat": "%a %d %b %H:%M"}
    layout["yaxis"]["hoverformat"] = ",.5~r"
    if right_label:
        layout["yaxis2"] = axis(right_label, overlaying="y", side="right", showgrid=False, zeroline=False)
        layout["yaxis2"] |= {"tickmode": "auto", "hoverformat": ",.5~r"}
    if now is not None:
        x = now.astimezone(zone(site.timezone)).strftime("%Y-%m-%d %H:%M:%S")
        line = {"color": MUTED, "width": 1, "dash": "dot"}
        layout["shapes"] = [
            {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": x, "x1": x, "line": line}
        ]
    return with_limits(drawn, limits or {})


def graph(
    drawn: Figure | None = None, *, id: str | None = None, height: int = 280, scroll_zoom: bool = False
) -> dcc.Graph:
    """The component that shows a figure."""
    hidden = {"visible": False}
    component = dcc.Graph(
        figure=drawn or figure([], xaxis=hidden, yaxis=hidden),
        config={"displayModeBar": False, "scrollZoom": scroll_zoom},
        style={"height": height},
        responsive=True,
    )
    if id:
        component.id = id  # pyright: ignore[reportAttributeAccessIssue]
    return component


def _xy(values: pd.Series, site: Site) -> dict[str, Any]:
    """Plotly knows no time zones, so it is given the site's clock times."""
    if values.empty:
        return {"type": "scatter", "x": [], "y": []}
    local = pd.DatetimeIndex(values.index).tz_convert(site.timezone).tz_localize(None)
    x = local.to_numpy().astype("datetime64[s]").astype(str).tolist()
    return {"type": "scatter", "x": x, "y": plain(values.astype(float))}


def _style(trace: Trace, color: str) -> dict[str, Any]:
    line: dict[str, Any] = {"color": color, "width": 1.8}
    style = {
        "name": chart_text(trace.name),
        "mode": "lines",
        "line": line,
        "yaxis": "y2" if trace.right else "y",
    }
    match trace.style:
        case "dashed":
            line["dash"] = "dash"
        case "step":
            line["shape"] = "hv"
        case "area":
            line |= {"shape": "hv", "width": 1}
            style |= {"fill": "tozeroy", "fillcolor": translucent(color, 0.25)}
        case "markers":
            style |= {"mode": "markers", "marker": {"color": color, "size": 6}}
    return style
