"""The market: prices by node and component, the DTDM's curves, and statements."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
from dash import Input, Output, State, dcc, html

from ....schemas.users import Access
from ...kit import Page, Visit, callback, remember
from . import curves, prices, statements

_VIEWS = {"prices": prices.layout, "curves": curves.layout, "statements": statements.layout}


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    view = query.get("view", "")
    tabs = dmc.TabsList([dmc.TabsTab(name.title(), value=name) for name in _VIEWS])
    return [
        dcc.Store(id="market-query", data=dict(query)),
        dmc.Tabs(tabs, id="market-view", value=view if view in _VIEWS else "prices"),
        html.Div(id="market-body", className="stack"),
    ]


PAGE = Page("market", "Market", 60, layout, Access.SIGNED_IN)


@callback(
    Access.SIGNED_IN,
    Output("market-body", "children"),
    Input("market-view", "value"),
    State("market-query", "data"),
)
def show_view(visit: Visit, view: str, query: Any) -> list[Any]:
    view = view if isinstance(view, str) and view in _VIEWS else "prices"
    remember(view=view)
    return _VIEWS[view](
        visit, {key: str(value) for key, value in query.items()} if isinstance(query, dict) else {}
    )
