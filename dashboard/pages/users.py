"""Users, their tokens, and the audit log."""

import json
from collections.abc import Mapping
from typing import Any, get_args

import dash_mantine_components as dmc
from dash import ALL, Input, Output, State, dcc, html, no_update

from ...schemas.users import Access, Role
from ...service.audit import audit_log
from ...service.users import Accounts
from ..kit import (
    Page,
    Visit,
    callback,
    card,
    clicked,
    columns,
    confirm_dialog,
    data_grid,
    link,
    notice,
    notify,
    table,
    toolbar,
    when,
)

_AUDIT_ROWS = 1000
_ROLES = list(get_args(Role))
_ROLE_HELP = (
    "Viewers see everything but users. Traders see only their own bids and statements. Operators also act."
)
_CHANGED = Output("users-changed", "data", allow_duplicate=True)
_SECRET = Output("users-secret", "children", allow_duplicate=True)


def _accounts(visit: Visit) -> Accounts:
    return Accounts(visit.twin.db, visit.user.name, visit.user.site_id)


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    chosen = next((user for user in _accounts(visit).all() if user.name == query.get("user")), None)
    form = toolbar(
        dmc.TextInput(id="users-name", label="Name", w=170),
        dmc.Select(id="users-role", label="Role", data=_ROLES, value="viewer", w=120, allowDeselect=False),
        dmc.PasswordInput(id="users-password", label="Password", placeholder="None: token only", w=180),
        dmc.Button("Add user", id="users-add"),
    )
    everyone = card("Users", html.Div(id="users-list"), form, html.P(_ROLE_HELP, className="soft"))
    fields = [
        {"field": "time", "headerName": "Time", "minWidth": 170, "maxWidth": 190},
        {"field": "actor", "headerName": "Who", "maxWidth": 190},
        {"field": "action", "headerName": "Action", "maxWidth": 190},
        {"field": "detail", "headerName": "Detail", "flex": 3, "tooltipField": "detail"},
    ]
    return [
        dcc.Store(id="users-changed"),
        html.Div(id="users-secret"),
        columns(everyone, _editor(visit, chosen.name, chosen.role)) if chosen else everyone,
        card("Audit log", data_grid("users-audit", fields), aside=f"The latest {_AUDIT_ROWS:,} entries"),
    ]


PAGE = Page("users", "Users", 90, layout, Access.ADMINISTER)


def _editor(visit: Visit, name: str, role: Role) -> Any:
    return card(
        name,
        dcc.Store(id="users-chosen", data=name),
        toolbar(
            dmc.Select(
                id="users-new-role", label="Role", data=_ROLES, value=role, w=120, allowDeselect=False
            ),
            dmc.PasswordInput(id="users-new-password", label="New password", w=180),
            dmc.Button("Save", id="users-save"),
        ),
        html.Div(id="users-tokens"),
        toolbar(
            dmc.TextInput(id="users-token-label", placeholder="What it is for", w=180),
            dmc.Button("New token", id="users-add-token", variant="default"),
            dmc.Button(
                "Remove user",
                id="users-remove",
                color="red",
                variant="subtle",
                disabled=name == visit.user.name,
            ),
        ),
        confirm_dialog("users-confirm", f"Remove {name}?", "Their tokens stop working at once.", "Remove"),
    )


@callback(
    Access.ADMINISTER,
    Output("users-list", "children"),
    Output("users-audit", "rowData"),
    Input("users-changed", "data"),
)
def show(visit: Visit, _: Any) -> tuple[Any, list[dict[str, str]]]:
    rows = [
        [
            dcc.Link(u.name, link("users", user=u.name)),
            u.role,
            "This one" if u.site_id else "All",
            "Set" if u.has_password else "None",
        ]
        for u in _accounts(visit).all()
    ]
    entries = [
        {
            "time": when(entry.time, visit.site, "%Y-%m-%d %H:%M:%S"),
            "actor": entry.actor,
            "action": entry.action,
            "detail": ", ".join(
                f"{key} {json.dumps(value, ensure_ascii=False)}" for key, value in entry.detail.items()
            ),
        }
        for entry in audit_log(visit.twin, visit.user, _AUDIT_ROWS)
    ]
    return table(["Name", "Role", "Sites", "Password"], rows), entries


@callback(
    Access.ADMINISTER,
    Output("users-tokens", "children"),
    Input("users-chosen", "data"),
    Input("users-changed", "data"),
)
def show_tokens(visit: Visit, name: str, _: Any) -> Any:
    accounts = _accounts(visit)
    tokens = accounts.tokens(name) if name in [user.name for user in accounts.all()] else []
    rows = [
        [
            t.label,
            when(t.created_at, visit.site),
            dmc.Button("Revoke", id={"revoke": t.id}, size="compact-sm", variant="subtle"),
        ]
        for t in tokens
    ]
    return table(["Token", "Made", ""], rows) if rows else html.P("No tokens.", className="soft")


def _shown_once(name: str, token: str) -> tuple[bool, Any]:
    return True, notice(f"The token of {name}, shown only now: ", html.Code(token), tone="neutral")


@callback(
    Access.ADMINISTER,
    _CHANGED,
    _SECRET,
    Input("users-add", "n_clicks"),
    State("users-name", "value"),
    State("users-role", "value"),
    State("users-password", "value"),
    prevent_initial_call=True,
)
def add(visit: Visit, _: int, name: str | None, role: Role, password: str | None) -> tuple[bool, Any]:
    user, token = _accounts(visit).add((name or "").strip(), role, password)
    return _shown_once(user.name, token)


@callback(
    Access.ADMINISTER,
    _CHANGED,
    _SECRET,
    Input("users-add-token", "n_clicks"),
    State("users-chosen", "data"),
    State("users-token-label", "value"),
    prevent_initial_call=True,
)
def add_token(visit: Visit, _: int, name: str, label: str | None) -> tuple[bool, Any]:
    return _shown_once(name, _accounts(visit).add_token(name, label or ""))


@callback(
    Access.ADMINISTER,
    _CHANGED,
    Input("users-save", "n_clicks"),
    State("users-chosen", "data"),
    State("users-new-role", "value"),
    State("users-new-password", "value"),
    prevent_initial_call=True,
)
def save(visit: Visit, _: int, name: str, role: Role, password: str | None) -> bool:
    _accounts(visit).change(name, role, password or None)
    notify("Saved.")
    return True


@callback(
    Access.ADMINISTER,
    _CHANGED,
    Input({"revoke": ALL}, "n_clicks"),
    State("users-chosen", "data"),
    prevent_initial_call=True,
)
def revoke(visit: Visit, _: list[int | None], name: str) -> bool:
    _accounts(visit).revoke(name, int(clicked("revoke")))
    return True


@callback(
    Access.ADMINISTER,
    Output("users-confirm", "opened"),
    Input("users-remove", "n_clicks"),
    prevent_initial_call=True,
)
def ask(*_: Any) -> bool:
    return True


@callback(
    Access.ADMINISTER,
    Output("url", "search", allow_duplicate=True),
    Input("users-confirm-yes", "n_clicks"),
    State("users-chosen", "data"),
    prevent_initial_call=True,
)
def remove(visit: Visit, clicks: int | None, name: str) -> Any:
    if not clicks:
        return no_update
    _accounts(visit).remove(name)
    return ""
