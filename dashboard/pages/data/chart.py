"""The figure of some series over a period: one panel for each unit, on one time axis."""

from datetime import datetime
from typing import Any
from urllib.parse import urlencode

import numpy as np
import pandas as pd
from dash import html

from ....schemas.series import STATES
from ....schemas.site import Site
from ....service.figures import PALETTE, WARNING, Figure, axis, chart_text, translucent
from ....service.series.charts import Outline, outline
from ....service.twin import Twin
from ...kit import Trace, time_chart, when

_PANEL_GAP = 0.06
_OFF_SCALE = 3
"""A raw value this many times the cleaned range away is pinned to the edge, or it would flatten the chart."""


def series_figure(
    twin: Twin, names: list[str], start: datetime, end: datetime, *, raw: bool
) -> tuple[Figure, list[Outline]]:
    """The cleaned lines, a band from each bucket's least to its greatest value, and with `raw` the flags."""
    site = twin.site
    outlines = [outline(twin, name, start, end) for name in names]
    units = list(dict.fromkeys(one.unit for one in outlines))
    drawn = time_chart(site, "", [])
    for number, one in enumerate(outlines):
        color = PALETTE[number % len(PALETTE)]
        style = "step" if one.quantity in STATES else "markers" if len(one.line) == 1 else "line"
        line, filled = one.line["mean"], one.line["filled"].to_numpy(bool)
        items = [Trace(one.name, line.mask(filled) if raw else line, style, color)]
        if raw and filled.any():
            joined = filled | np.append(filled[1:], False) | np.insert(filled[:-1], 0, False)
            items.append(Trace("estimate", line.where(joined), "dashed", color))
        traces = time_chart(site, "", items)["data"]
        for trace in traces:
            trace["line"]["width"] = 1.4
            trace["showlegend"] = trace is traces[0]
        if (one.line["max"] > one.line["min"]).any():
            traces.insert(0, _band(traces[0]["x"], one.line, color))
        if raw:
            traces += _flags(site, one)
        panel = units.index(one.unit)
        drawn["data"] += [trace | {"yaxis": f"y{panel + 1}", "legendgroup": str(number)} for trace in traces]
    height = (1 + _PANEL_GAP) / max(len(units), 1)
    for panel, unit in enumerate(units):
        domain = [max(0, 1 - (panel + 1) * height + _PANEL_GAP), 1 - panel * height]
        settings = axis(
            unit_label(unit, site),
            domain=domain,
            fixedrange=True,
            hoverformat=",.5~r",
            separatethousands=True,
        )
        drawn["layout"][f"yaxis{panel + 1 if panel else ''}"] = settings
    period = [when(edge, site, "%Y-%m-%d %H:%M:%S") for edge in (start, end)]
    drawn["layout"]["xaxis"] |= {
        "range": period,
        "anchor": f"y{len(units)}",
        "hoverformat": "%a %d %b %Y %H:%M",
    }
    drawn["layout"] |= {"uirevision": " ".join(period), "hoversubplots": "axis"}
    return drawn, outlines


def unit_label(unit: str, site: Site) -> str:
    """A stored unit as people write it."""
    return {"degC": "°C", "deg": "°", "W/m2": "W/m²", "/kWh": f"{site.currency}/kWh"}.get(unit, unit)


def download(label: str, route: str, query: list[tuple[str, str]]) -> html.A:
    """A link to a file that the API serves."""
    return html.A(label, href=f"/api/v1/{route}?{urlencode(query)}")


def _band(times: list[str], line: pd.DataFrame, color: str) -> dict[str, Any]:
    """A closed shape for each unbroken stretch, since Plotly would fill between two lines across a gap."""
    edges = np.flatnonzero(np.diff(line["mean"].notna(), prepend=False, append=False)).tolist()
    low, high = line["min"].tolist(), line["max"].tolist()
    x: list[str | None] = []
    y: list[float | None] = []
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        x += [*times[start:stop], *reversed(times[start:stop]), None]
        y += [*high[start:stop], *reversed(low[start:stop]), None]
    style = {
        "fill": "toself",
        "fillcolor": translucent(color, 0.2),
        "line": {"width": 0.6, "color": translucent(color, 0.5)},
    }
    return {
        "type": "scatter",
        "mode": "lines",
        "x": x,
        "y": y,
        "hoverinfo": "skip",
        "showlegend": False,
        **style,
    }


def _flags(site: Site, one: Outline) -> list[dict[str, Any]]:
    """A mark for each flagged reading, at its raw value."""
    flagged = one.flagged
    low, high = one.line["min"].min(), one.line["max"].max()
    reach = _OFF_SCALE * max(high - low, abs(high), 1e-9)
    off_scale = (flagged["raw"] > high + reach) | (flagged["raw"] < low - reach)
    place = flagged["raw"].mask(off_scale, flagged["raw"].clip(low, high)).fillna(flagged["value"])
    traces = []
    for chosen, symbol in (
        (~off_scale & (flagged["raw"].notna() | (flagged["flag"] != "gap")), "circle-open"),
        (off_scale, "triangle-up"),
    ):
        if chosen.any():
            texts = [
                flag.replace("_", " ")
                + (f" ×{count}" if count > 1 else "")
                + ("" if raw != raw else f", raw {raw:,.6g}")
                for count, flag, raw in flagged.loc[chosen, ["count", "flag", "raw"]].itertuples(index=False)
            ]
            [trace] = time_chart(site, "", [Trace(one.name, place[chosen], "markers")])["data"]
            trace["marker"] = {
                "symbol": symbol,
                "size": 7,
                "color": WARNING,
                "line": {"width": 1.4, "color": WARNING},
            }
            hover = f"%{{text}}<extra>{chart_text(one.name)}</extra>"
            traces.append(trace | {"text": texts, "hovertemplate": hover, "showlegend": False})
    return traces
