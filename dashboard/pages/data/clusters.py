"""Series grouped by the shape of their week."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
from dash import Input, Output, dcc, html

from ....schemas.errors import InputError
from ....schemas.users import Access
from ....service.figures import PALETTE, axis, figure
from ....service.series.health import Cluster, cluster_series
from ...kit import Visit, callback, card, empty, graph, link, remember, toolbar

_SHOWN = 24
_NAMED = 30
_DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    search = dmc.TextInput(
        id="data-clusters-search", placeholder="Search", value=query.get("search", ""), debounce=400, w=280
    )
    about = "Series whose mean week has a like shape, whatever their size, in standard deviations (σ) from the mean."
    return [toolbar(search, html.P(about, className="soft")), html.Div(id="data-clusters", className="stack")]


@callback(Access.VIEW, Output("data-clusters", "children"), Input("data-clusters-search", "value"))
def show_clusters(visit: Visit, search: str | None) -> Any:
    remember(search=search)
    try:
        found = cluster_series(visit.twin, str(search or ""))
    except InputError as error:
        return card(None, empty("These series cannot be clustered.", str(error)))
    if not found:
        return card(None, empty("Nothing to cluster.", "A series needs about a week of readings that vary."))
    rest = [name for cluster in found[_SHOWN:] for name in cluster.series]
    return [
        html.Div([_panel(cluster) for cluster in found[:_SHOWN]], className="data-clusters"),
        card("In smaller clusters", _links(rest)) if rest else None,
    ]


def _panel(cluster: Cluster) -> Any:
    trace = {
        "type": "scatter",
        "y": cluster.profile,
        "line": {"color": PALETTE[0], "width": 1.6},
        "hoverinfo": "skip",
    }
    days = axis(
        tickvals=list(range(12, 168, 24)), ticktext=_DAYS, showgrid=False, fixedrange=True, zeroline=False
    )
    drawn = figure([trace], xaxis=days, yaxis=axis("σ", fixedrange=True))
    count = len(cluster.series)
    plot = dcc.Link("Plot", link("data", series="\n".join(cluster.series[:8])))
    return card(
        f"{count} series" if count > 1 else "On its own",
        graph(drawn, height=150),
        _links(cluster.series),
        aside=plot,
    )


def _links(names: list[str]) -> html.Div:
    more = [html.Span(f"and {len(names) - _NAMED:,} more", className="soft")] * (len(names) > _NAMED)
    return html.Div(
        [*(dcc.Link(name, link("data", series=name)) for name in names[:_NAMED]), *more],
        className="data-names",
    )
