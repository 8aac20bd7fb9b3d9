"""Editing the model: forms from the schema, the flow that the edits would give, and saving them."""

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Input, Output, State, ctx, dcc, html, no_update

from ....schemas.base import Ref
from ....schemas.changes import changes
from ....schemas.consistency import singular
from ....schemas.errors import NotFoundError
from ....schemas.users import Access
from ....schemas.validation import to_document
from ....service.network.editing import element_types, elements_of
from ....service.network.picture import Snapshot
from ...kit import Visit, callback, card, clicked, columns, notice, notify, number, table, toolbar
from ...kit.forms import form_state, form_values, schema_form
from .scene import Scene, working_site

_PENDING = Output("network-pending", "data", allow_duplicate=True)
_HELD = State("network-pending", "data")
_MOST_LISTED = 12

Pending = dict[str, Any] | None


def editor_controls() -> list[Any]:
    """The list of what can be added, and the dialog with the form."""
    kinds = [{"value": name, "label": singular(name)} for name in element_types() if name != "grid"]
    return [
        dmc.Select(id="network-add", placeholder="Add…", data=kinds, w=140, maxDropdownHeight=480),
        dmc.Modal(
            [
                dcc.Store(id="network-target"),
                html.Div(id="network-form"),
                dmc.Group(dmc.Button("Try it", id="network-apply"), justify="flex-end", mt="md"),
            ],
            id="network-dialog",
            size=820,
        ),
    ]


def pending_panel(visit: Visit, pending: dict[str, Any], before: Snapshot | None, after: Scene) -> Any:
    """The unsaved edits, and what they do to the flow."""
    made = [[str(change)] for change in changes(visit.twin.site_revision(int(pending["base"])), after.site)]
    effect = notice(after.problem, tone="critical")
    if after.flow:
        rows = [
            [label, *(number(flow and getattr(flow, name), unit, digits) for flow in (before, after.flow))]
            for label, name, unit, digits in (
                ("From the grid", "grid_kw", "kW", 0),
                ("Losses", "losses_kw", "kW", 1),
                ("Lowest voltage", "min_v_pu", "pu", 3),
                ("Highest voltage", "max_v_pu", "pu", 3),
                ("Highest loading", "max_loading_pct", "%", 0),
            )
        ]
        rows.append(
            ["Unfed buses", *(number(flow and len(flow.unfed_buses)) for flow in (before, after.flow))]
        )
        effect = table(["", "As it is", "With the edits"], rows, numeric=[1, 2])
    actions = toolbar(
        dmc.TextInput(id="network-note", placeholder="Why, for the record", w=240),
        dmc.Button("Save as a revision", id={"network-finish": "save"}),
        dmc.Button("Discard", id={"network-finish": "discard"}, variant="default"),
    )
    listed = html.Div([table(["Edit"], made[:_MOST_LISTED]), actions], className="stack")
    return card(
        "Unsaved edits",
        columns(listed, effect),
        aside="Saving changes the model only. It operates no switch.",
    )


def _with_edit(visit: Visit, pending: Pending, base: int | None = None, **edit: Any) -> dict[str, Any]:
    held = pending or {"base": base or visit.twin.revision_at(), "edits": []}
    extended = held | {"edits": [*held["edits"], edit]}
    working_site(visit, extended)  # refuses an edit that would leave the site invalid
    return extended


def _fields(visit: Visit, pending: Pending, key: str) -> tuple[str, str, dict[str, Any]]:
    found = Scene(working_site(visit, pending), None, {}).find(key)
    if found is None:
        raise NotFoundError(f'"{key}" is no longer in the site.')
    return found[0], found[1].name, to_document(found[1])


@callback(
    Access.OPERATE,
    Output("network-dialog", "opened"),
    Output("network-dialog", "title"),
    Output("network-form", "children"),
    Output("network-target", "data"),
    Output("network-add", "value"),
    Input("network-add", "value"),
    Input({"network-edit": ALL}, "n_clicks"),
    State("network-selected", "data"),
    _HELD,
    prevent_initial_call=True,
)
def open_form(
    visit: Visit, adding: str | None, _: Any, selected: str | None, pending: Pending
) -> tuple[Any, ...]:
    site, base = working_site(visit, pending), visit.twin.revision_at()
    if ctx.triggered_id == "network-add" and adding in element_types():
        list_name, name = adding, None
        at_bus = selected and selected.startswith("buses/") and "bus" in element_types()[adding].model_fields
        values: dict[str, Any] = {"name": ""} | (
            {"bus": str(selected).removeprefix("buses/")} if at_bus else {}
        )
    else:
        list_name, name, values = _fields(visit, pending, clicked("network-edit"))
    model = element_types()[list_name]
    choices = {
        field: [element.name for element in elements_of(site, mark.target)]
        for field, info in model.model_fields.items()
        for mark in info.metadata
        if isinstance(mark, Ref) and mark.target in element_types() and info.default != []
    }
    title = f"Edit {name}" if name else f"Add: {singular(list_name)}"
    form = schema_form("element", model, values, choices=choices)
    return True, title, form, {"list_name": list_name, "name": name, "base": base}, None


@callback(
    Access.OPERATE,
    _PENDING,
    Output("network-dialog", "opened", allow_duplicate=True),
    Input("network-apply", "n_clicks"),
    State("network-target", "data"),
    _HELD,
    *form_state("element"),
    prevent_initial_call=True,
)
def apply_form(visit: Visit, clicks: int | None, target: dict[str, Any], pending: Pending, *form: Any) -> Any:
    return (_with_edit(visit, pending, **target, fields=form_values(*form)), False) if clicks else no_update


@callback(
    Access.OPERATE, _PENDING, Input({"network-toggle": ALL}, "n_clicks"), _HELD, prevent_initial_call=True
)
def toggle_switch(visit: Visit, _: Any, pending: Pending) -> Pending:
    list_name, name, fields = _fields(visit, pending, clicked("network-toggle"))
    return _with_edit(
        visit,
        pending,
        list_name=list_name,
        name=name,
        fields=fields | {"closed": not fields.get("closed", True)},
    )


@callback(
    Access.OPERATE, _PENDING, Input({"network-remove": ALL}, "n_clicks"), _HELD, prevent_initial_call=True
)
def remove(visit: Visit, _: Any, pending: Pending) -> Pending:
    list_name, name, _ = _fields(visit, pending, clicked("network-remove"))
    return _with_edit(visit, pending, list_name=list_name, name=name)


@callback(
    Access.OPERATE,
    _PENDING,
    Input({"network-finish": ALL}, "n_clicks"),
    State("network-note", "value", allow_optional=True),
    _HELD,
    prevent_initial_call=True,
)
def finish(visit: Visit, _: Any, note: str | None, pending: Pending) -> Pending:
    if clicked("network-finish") == "save" and pending:
        site = working_site(visit, pending)
        revision = visit.twin.revise(site, base=int(pending["base"]), author=visit.user.name, note=note or "")
        notify(f"Saved as revision {revision}.")
    return None
