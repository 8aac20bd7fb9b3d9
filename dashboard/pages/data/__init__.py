"""Data: series and their flags, health, clusters, phasors, and importing a file."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
from dash import Input, Output, State, dcc, html

from ....schemas.users import Access
from ...kit import Page, Visit, callback, remember
from . import clusters, explore, health, importing, phasors

_VIEWS = {
    "series": explore.layout,
    "health": health.layout,
    "clusters": clusters.layout,
    "phasors": phasors.layout,
    "import": importing.layout,
}


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    views = [name for name in _VIEWS if name != "import" or visit.user.may(Access.OPERATE)]
    tabs = dmc.TabsList([dmc.TabsTab(name.title(), value=name) for name in views])
    return [
        dcc.Store(id="data-query", data=dict(query)),
        dmc.Tabs(tabs, id="data-view", value=query["view"] if query.get("view") in views else "series"),
        html.Div(id="data-body", className="stack"),
    ]


PAGE = Page("data", "Data", 30, layout)


@callback(
    Access.VIEW, Output("data-body", "children"), Input("data-view", "value"), State("data-query", "data")
)
def show_view(visit: Visit, view: Any, query: Any) -> list[Any]:
    view = view if isinstance(view, str) and view in _VIEWS else "series"
    remember(view=None if view == "series" else view)
    given = {key: str(value) for key, value in query.items() if value} if isinstance(query, dict) else {}
    return _VIEWS[view](visit, given)
