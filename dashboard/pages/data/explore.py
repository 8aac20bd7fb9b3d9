"""Search, plot and compare series. Zooming loads the detail."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Input, Output, State, ctx, dcc, html
from dash.exceptions import PreventUpdate

from ....schemas.errors import InputError
from ....schemas.time import iso, parse_time, zone
from ....schemas.users import Access
from ....service.series.catalog import SeriesInfo, describe, list_series
from ....service.series.charts import Outline
from ...kit import Visit, callback, card, clicked, columns, empty, graph, number, remember, table, when
from .chart import download, series_figure, unit_label

_LISTED = 200
_MOST_PLOTTED = 8
_SPANS = {"Day": 1, "Week": 7, "Month": 31, "Year": 366, "All": None}
_KEYS = ("series", "search", "span", "start", "end", "raw")


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    listed, total = list_series(visit.twin, limit=_LISTED)
    if not total:
        return [
            card(
                None,
                empty("The site has no series yet.", "Declare a source in the site file, or import a file."),
            )
        ]
    view = {key: query.get(key) for key in _KEYS}
    if not view["series"]:
        view["series"] = next(
            (one for one in listed if one.readings and one.quantity == "power_kw"), listed[0]
        ).name
    search = dmc.TextInput(
        id="data-search",
        placeholder="Search",
        value=view["search"] or "",
        debounce=250,
    )
    controls = [
        dmc.Switch(id="data-raw", label="Raw and flags", checked=view["raw"] != "0", size="xs"),
        html.Div(id="data-spans"),
    ]
    chart = graph(id="data-chart", height=440)
    chart.config = {"displayModeBar": False, "doubleClick": "autosize"}  # pyright: ignore[reportAttributeAccessIssue]
    return [
        dcc.Store(id="data-shown", data=view),
        columns(
            card("Series", search, html.Div(id="data-list", className="data-list")),
            card("Readings", chart, html.Div(id="data-summary", className="stack"), aside=controls),
            widths="1fr 3fr",
        ),
    ]


def _names(view: Any) -> list[str]:
    """A link holds several names on separate lines, since no name has a line break."""
    return list(dict.fromkeys(str(view.get("series") or "").splitlines()))[:_MOST_PLOTTED]


@callback(
    Access.VIEW,
    Output("data-shown", "data"),
    Output("data-query", "data"),
    Input({"data-pick": ALL}, "n_clicks"),
    Input({"data-toggle": ALL}, "n_clicks"),
    Input({"data-span": ALL}, "n_clicks"),
    Input("data-chart", "relayoutData"),
    Input("data-raw", "checked"),
    State("data-search", "value"),
    State("data-shown", "data"),
    prevent_initial_call=True,
)
def change_view(visit: Visit, _: Any, __: Any, ___: Any, zoom: Any, raw: bool, search: str, view: Any) -> Any:
    cause, names = ctx.triggered_id, _names(view)
    view = {key: view.get(key) for key in _KEYS} | {"raw": None if raw else "0", "search": search}
    if cause == "data-chart":
        view |= _zoomed(zoom or {}, visit.site.timezone)
    elif isinstance(cause, dict) and "data-span" in cause:
        view |= {"span": clicked("data-span"), "start": None, "end": None}
    elif isinstance(cause, dict) and "data-pick" in cause:
        view["series"] = clicked("data-pick")
    elif isinstance(cause, dict):
        name = clicked("data-toggle")
        if name not in names and len(names) == _MOST_PLOTTED:
            raise InputError(f"A chart holds {_MOST_PLOTTED} series at most. Take one out first.")
        view["series"] = "\n".join([one for one in names if one != name] if name in names else [*names, name])
    remember(**view)
    return view, view


def _zoomed(zoom: dict[str, Any], timezone: str) -> dict[str, str | None]:
    if zoom.get("xaxis.autorange"):
        return {"start": None, "end": None}
    try:
        start, end = (
            datetime.fromisoformat(zoom[f"xaxis.range[{edge}]"]).replace(
                tzinfo=zone(timezone), microsecond=0, fold=edge
            )
            for edge in (0, 1)
        )
    except (KeyError, TypeError, ValueError):
        raise PreventUpdate from None
    return {
        "start": iso(start),
        "end": iso(max(end.astimezone(UTC), start.astimezone(UTC) + timedelta(seconds=10))),
    }


@callback(
    Access.VIEW, Output("data-list", "children"), Input("data-search", "value"), Input("data-shown", "data")
)
def show_list(visit: Visit, search: str | None, view: Any) -> list[Any]:
    remember(search=search)
    found, total = list_series(visit.twin, str(search or ""), limit=_LISTED)
    if not found:
        return [empty("No series matches.", "Try fewer or shorter words.")]
    names = _names(view)
    more = html.P(f"The first {len(found)} of {total:,}. Search to find the rest.", className="soft")
    return [
        *(_entry(visit, info, info.name in names) for info in found),
        more if total > len(found) else None,
    ]


def _entry(visit: Visit, info: SeriesInfo, plotted: bool) -> html.Div:
    held = "derived" if info.derived else f"{info.readings:,} readings" if info.readings else "empty"
    label = [
        html.Span(info.name),
        html.Small(" · ".join(filter(None, (unit_label(info.unit, visit.site), held)))),
    ]
    action = f"Take {info.name} out" if plotted else f"Compare with {info.name}"
    return html.Div(
        [
            html.Button(label, id={"data-pick": info.name}, className="data-pick"),
            html.Button(
                "−" if plotted else "+", id={"data-toggle": info.name}, title=action, className="data-toggle"
            ),
        ],
        className="plotted" if plotted else "",
    )


@callback(
    Access.VIEW,
    Output("data-chart", "figure"),
    Output("data-chart", "style"),
    Output("data-summary", "children"),
    Output("data-spans", "children"),
    Input("data-shown", "data"),
)
def show_chart(visit: Visit, view: Any) -> tuple[Any, ...]:
    span = view.get("span") if view.get("span") in _SPANS else "Week"
    buttons = dmc.ButtonGroup(
        [
            dmc.Button(
                name,
                id={"data-span": name},
                size="compact-sm",
                variant="filled" if name == span and not view.get("start") else "default",
            )
            for name in _SPANS
        ]
    )
    try:
        series = describe(visit.twin, _names(view))
        period = _period(visit, view, span, list(series.values()))
    except InputError as error:
        return {}, {"display": "none"}, empty("This cannot be shown.", str(error)), buttons
    if period is None:
        title = "Nothing has been stored yet." if series else "No series is chosen."
        return (
            {},
            {"display": "none"},
            empty(title, "Choose a series from the list, and compare others with +."),
            buttons,
        )
    drawn, outlines = series_figure(visit.twin, list(series), *period, raw=view.get("raw") != "0")
    height = max(440, 190 * len({one.unit for one in outlines}))
    return drawn, {"height": height}, _summary(visit, outlines, *period), buttons


def _period(visit: Visit, view: Any, span: str, series: list[SeriesInfo]) -> tuple[datetime, datetime] | None:
    """The zoomed period; else the span that ends with the newest reading, or now if that is sooner."""
    held = [(info.first, info.end) for info in series if info.first and info.end]
    if not held:
        return None
    if view.get("start") and view.get("end"):
        start, end = (parse_time(str(view[edge]), visit.site.timezone) for edge in ("start", "end"))
        if start >= end:
            raise InputError("The link's end is not after its start.")
        return start, end
    first, last = min(edges[0] for edges in held), max(edges[1] for edges in held)
    days = _SPANS[span]
    return max(first, min(last, visit.twin.now()) - timedelta(days=days)) if days else first, last


def _summary(visit: Visit, outlines: list[Outline], start: datetime, end: datetime) -> list[Any]:
    rows = []
    for one in outlines:
        line = one.line
        digits = 1 if line["max"].abs().max() >= 20 else 3
        figures = (
            number(value, unit_label(one.unit, visit.site), digits)
            for value in (line["min"].min(), one.mean, line["max"].max())
        )
        rows.append([one.name, *figures, f"{one.flagged['count'].sum():,}"])
    query = [*(("series", one.name) for one in outlines), ("start", iso(start)), ("end", iso(end))]
    downloads = [
        download(f"Download {label}", "readings", [*query, ("format", label.lower())])
        for label in ("CSV", "Parquet")
    ]
    period = " to ".join(when(edge, visit.site, "%d %b %Y %H:%M") for edge in (start, end))
    hint = "Drag to zoom in, and double-click to go back."
    if any(one.reduced for one in outlines):
        hint += " The band spans every reading, so no peak is hidden."
    if any(len(one.flagged) for one in outlines):
        hint += " ○ flagged, at its raw value; ▲ raw value off the scale; dashes: estimate."
    return [
        table(["Series", "Least", "Mean", "Greatest", "Flagged"], rows, numeric=(1, 2, 3, 4)),
        html.Div([html.Span(f"{period}. {hint}", className="soft"), *downloads], className="data-foot"),
    ]
