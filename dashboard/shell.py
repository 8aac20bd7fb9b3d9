"""The frame around every page: navigation, the site's state, and routing."""

import logging
from functools import cache
from typing import Any
from urllib.parse import parse_qsl

import dash_mantine_components as dmc
from dash import Input, Output, dcc, html

from ..schemas.errors import GridtwinError
from ..schemas.users import Access
from ..service.alarms import list_alarms
from ..service.discovery import modules_in
from ..service.health import health
from . import pages
from .kit import Page, Visit, badge, callback, empty, link, notice, refresher, when
from .kit.wiring import ROOT

log = logging.getLogger(__name__)

_THEME: Any = {
    "fontFamily": "system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif",
    "primaryColor": "blue",
    "primaryShade": 8,
    "defaultRadius": "md",
}
_CYCLE_FAULTS = {"overdue": "Cycle overdue", "failing": "Cycle failed", "no_database": "No database"}


@cache
def all_pages() -> list[Page]:
    """Every page, in the navigation's order."""
    return sorted((module.PAGE for module in modules_in(pages)), key=lambda page: page.order)


def frame() -> dmc.MantineProvider:
    """The layout that every user gets. It holds no data."""
    sun, moon = html.Span(className="icon icon-sun"), html.Span(className="icon icon-moon")
    sidebar = html.Aside(
        [
            dcc.Link(
                [html.Img(src=f"{ROOT}assets/icon.svg", alt=""), html.Span("gridtwin")],
                ROOT,
                className="brand",
            ),
            html.Nav(id="navigation"),
            html.Div(id="account"),
        ]
    )
    toggle = dmc.ColorSchemeToggle(
        id="theme", lightIcon=moon, darkIcon=sun, color="gray", **_labelled("Light or dark")
    )
    top = html.Header([html.H1(id="page-title"), html.Div(id="site-state"), toggle], className="top")
    content = html.Main([top, html.Div(id="lost-contact", role="alert"), html.Div(id="page")])
    hidden = [
        dcc.Location(id="url", refresh=False),
        dcc.Store(id="view-state"),
        refresher("shell-refresh", 10),
    ]
    notifications = dmc.NotificationContainer(id="notifications", position="bottom-left")
    return dmc.MantineProvider(
        [*hidden, notifications, html.Div([sidebar, content], className="frame")],
        theme=_THEME,
        defaultColorScheme="auto",
    )


def _labelled(text: str) -> dict[str, Any]:
    return {"aria-label": text}


@callback(
    Access.SIGNED_IN,
    Output("page", "children"),
    Output("page-title", "children"),
    Output("navigation", "children"),
    Output("account", "children"),
    Input("url", "pathname"),
    Input("url", "search"),
)
def route(visit: Visit, pathname: str | None, search: str | None) -> tuple[Any, ...]:
    allowed = [page for page in all_pages() if visit.user.may(page.access)]
    path = (pathname or "").removeprefix(ROOT).strip("/")
    page = next((page for page in allowed if path in (page.path, "")), None)
    if page is None:
        content = empty("There is no such page, or your role does not open it.", "Choose one from the menu.")
    else:
        content = _content(visit, page, dict(parse_qsl((search or "").removeprefix("?"))))
    navigation = [
        dcc.Link(
            [html.Span(className=f"icon icon-{entry.path}"), html.Span(entry.title)],
            link(entry.path),
            className="current" if entry is page else "",
            title=entry.title,
        )
        for entry in allowed
    ]
    leave = html.Button([html.Span(className="icon icon-leave"), html.Span("Sign out")], title="Sign out")
    account = [
        html.Div([html.Strong(visit.user.name), html.Div(visit.user.role)], className="who"),
        html.Form(leave, action=f"{ROOT}sign-out", method="POST"),
    ]
    return content, page.title if page else "Not found", navigation, account


def _content(visit: Visit, page: Page, query: dict[str, str]) -> Any:
    try:
        return page.layout(visit, query)
    except GridtwinError as error:
        return notice(html.Strong("This page cannot be shown. "), str(error), tone="critical")
    except Exception:
        log.exception("the %s page failed", page.title)
        return notice("This page cannot be shown. gridtwin's log has the cause.", tone="critical")


@callback(Access.SIGNED_IN, Output("site-state", "children"), Input("shell-refresh", "n_intervals"))
def site_state(visit: Visit, _: int | None) -> list[Any]:
    signs: list[Any] = []
    if visit.user.may(Access.VIEW):
        if fault := _CYCLE_FAULTS.get(health(visit.twin)):
            signs.append(badge(fault, "critical"))
        if alarms := list_alarms(visit.twin):
            tone = "critical" if any(alarm.severity == "critical" for alarm in alarms) else "warning"
            text = f"{len(alarms)} alarm{'s' * (len(alarms) > 1)}"
            signs.append(dcc.Link(badge(text, tone), link("alarms")))
    clock = when(visit.twin.now(), visit.site, "%a %d %b %H:%M %Z")
    return [*signs, html.Strong(visit.site.name), html.Span(clock)]
