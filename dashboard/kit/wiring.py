"""How a page joins the dashboard: its entry, its callbacks with who may call them, and its link."""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar
from urllib.parse import urlencode

from dash import ctx, dcc, set_props
from dash.exceptions import PreventUpdate

from ...schemas.site import Site
from ...schemas.users import Access, User
from ...service.twin import Twin

F = TypeVar("F", bound=Callable[..., Any])

ROOT = "/ui/"


@dataclass(frozen=True)
class Visit:
    """One request by a signed-in user."""

    twin: Twin
    user: User

    @cached_property
    def site(self) -> Site:
        """The site as it is now."""
        return self.twin.site


@dataclass(frozen=True)
class Page:
    """An entry of the navigation. Its icon is the CSS class `icon-<path>`."""

    path: str
    """The part of its address after /ui/."""
    title: str
    order: int
    layout: Callable[[Visit, Mapping[str, str]], Any]
    """Builds the page from the link's query, which is the user's text and may be wrong."""
    access: Access = Access.VIEW


@dataclass(frozen=True)
class Callback:
    """A declared callback, waiting for an application."""

    access: Access
    function: Callable[..., Any]
    dependencies: tuple[Any, ...]
    options: dict[str, Any]


CALLBACKS: list[Callback] = []


def callback(access: Access, *dependencies: Any, **options: Any) -> Callable[[F], F]:
    """Dash's `callback`, with who may call it. The function takes a `Visit` before Dash's arguments.

    The server enforces `access`. A GridtwinError is shown to the user, and the outputs stay as they were.
    """

    def declare(function: F) -> F:
        CALLBACKS.append(Callback(access, function, dependencies, options))
        return function

    return declare


def clicked(key: str) -> Any:
    """In a callback on buttons with ids like `{key: ALL}`, the value of the one that was clicked.

    Buttons that were only drawn again trigger the callback too, with no clicks; that call ends here.
    """
    if not isinstance(ctx.triggered_id, dict) or not any(trigger["value"] for trigger in ctx.triggered):
        raise PreventUpdate
    return ctx.triggered_id[key]


def link(path: str, **query: object) -> str:
    """The address of a page, with the query that restores a view of it."""
    text = urlencode({key: value for key, value in query.items() if value not in (None, "")})
    return f"{ROOT}{path}?{text}" if text else f"{ROOT}{path}"


def remember(**query: object) -> None:
    """From a callback, writes these values into the address, so that the link restores the view. None removes one."""
    values = {key: None if value in (None, "") else str(value) for key, value in query.items()}
    set_props("view-state", {"data": values})


def notify(message: str, *, failed: bool = False) -> None:
    """From a callback, shows a passing message."""
    notification = {
        "action": "show",
        "id": message if failed else uuid.uuid4().hex,  # a failure that repeats is shown once
        "title": "Not done" if failed else None,
        "message": message,
        "color": "red" if failed else "blue",
        "autoClose": 12_000 if failed else 4_000,
    }
    set_props("notifications", {"sendNotifications": [notification]})


def refresher(identifier: str, seconds: float = 15) -> dcc.Interval:
    """A timer whose `n_intervals` drives a page's live parts."""
    return dcc.Interval(id=identifier, interval=int(seconds * 1000))
