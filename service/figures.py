"""Plotly figures in the product's one style, as plain data, for the dashboard and for HTML reports."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from ..schemas.plain import plain
from ..schemas.reports import Chart

Figure = dict[str, Any]

PALETTE = ("#3d7dd8", "#2a9d8f", "#8f72d6", "#7c8a9c", "#57b0d9", "#b07aa1", "#7fa650", "#a98467")
"""Calm colours for data, legible on light and dark. Amber and red are kept for what needs attention."""
MUTED = "#8b95a3"
WARNING = "#d98a04"
CRITICAL = "#d9433b"

_GRID = "rgba(139,149,163,0.18)"


def chart_text(text: object) -> str:
    """Text for a chart. Plotly reads tags and `%{...}` in every label, so users' names must pass through this."""
    return escape(str(text), quote=False).replace("%{", "%&#123;")


def translucent(color: str, opacity: float) -> str:
    """A `#rrggbb` colour with an opacity."""
    red, green, blue = bytes.fromhex(color[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def axis(label: str = "", **settings: Any) -> dict[str, Any]:
    """An axis with its title, which should carry the unit."""
    title = {"text": chart_text(label), "standoff": 8}
    style = {"gridcolor": _GRID, "zerolinecolor": translucent(MUTED, 0.5), "linecolor": _GRID}
    return {"title": title, "automargin": True, "exponentformat": "none", **style, **settings}


def figure(
    traces: Sequence[Mapping[str, Any]], x_label: str = "", y_label: str = "", **layout: Any
) -> Figure:
    """A figure of Plotly traces. `layout` adds to the style, or replaces parts of it."""
    style = {
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": MUTED},
        "colorway": PALETTE,
        "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "x unified",
        "xaxis": axis(x_label, showgrid=False),
        "yaxis": axis(y_label, separatethousands=True),
        "uirevision": "kept",  # a refresh keeps the user's zoom
    }
    return {"data": list(traces), "layout": style | layout}


def with_limits(drawn: Figure, limits: Mapping[str, float]) -> Figure:
    """Adds labelled horizontal lines."""
    layout = drawn["layout"]
    for label, level in limits.items():
        line = {"color": MUTED, "width": 1, "dash": "dash"}
        layout.setdefault("shapes", []).append(
            {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level, "line": line}
        )
        place = {"xref": "paper", "x": 0, "y": level, "xanchor": "left", "yanchor": "bottom"}
        layout.setdefault("annotations", []).append({"text": chart_text(label), "showarrow": False, **place})
    return drawn


def chart_figure(chart: Chart) -> Figure:
    """The figure of a report's chart."""
    style = {
        "line": {"type": "scatter", "mode": "lines"},
        "step": {"type": "scatter", "mode": "lines", "line": {"shape": "hv"}},
        "scatter": {"type": "scatter", "mode": "markers"},
        "stacked_area": {"type": "scatter", "mode": "lines", "stackgroup": "all", "line": {"width": 0.5}},
        "bar": {"type": "bar"},
        "stacked_bar": {"type": "bar"},
    }[chart.style]
    x = [chart_text(value) if isinstance(value, str) else value for value in plain(chart.x)]
    traces = [{"name": chart_text(name), "x": x, "y": plain(y), **style} for name, y in chart.traces.items()]
    barmode = "relative" if chart.style == "stacked_bar" else "group"
    drawn = figure(traces, chart.x_label, chart.y_label, barmode=barmode, showlegend=len(traces) > 1)
    if style["type"] == "bar" and any(isinstance(value, str) for value in chart.x):
        drawn["layout"]["xaxis"]["type"] = "category"
    return with_limits(drawn, chart.limits)
