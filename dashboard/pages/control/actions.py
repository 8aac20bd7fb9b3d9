"""An operator's actions. Each is confirmed in a dialog that says what will happen."""

from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Input, Output, State, dcc, html
from dash.exceptions import PreventUpdate

from ....schemas.control import DeviceControl
from ....schemas.errors import InputError
from ....schemas.time import MINUTE
from ....schemas.users import Access
from ....schemas.validation import parse
from ....service.safety import operating
from ...kit import Visit, callback, clicked, confirm_dialog, notify, toolbar

_MODES = {
    "off": "Off: neither planned nor written to.",
    "shadow": "Shadow: planned and simulated, with no writes.",
    "automatic": "Automatic: gridtwin commands the real device.",
}


def action_button(visit: Visit, text: str, action: str, **style: Any) -> Any:
    """A button that opens the dialog for an action, if the user may take it."""
    if visit.user.may(Access.OPERATE):
        return dmc.Button(text, id={"control-action": action}, size="compact-sm", variant="light", **style)
    return None


def dialog() -> Any:
    """The one dialog, which each action fills."""
    body = html.Div([dcc.Store(id="control-asked"), html.Div(id="control-question", className="stack")])
    return confirm_dialog("control-confirm", "", body, "Confirm")


@callback(
    Access.OPERATE,
    Output("control-confirm", "opened"),
    Output("control-confirm", "title"),
    Output("control-question", "children"),
    Output("control-asked", "data"),
    Input({"control-action": ALL}, "n_clicks"),
    prevent_initial_call=True,
)
def ask(visit: Visit, _: Any) -> tuple[bool, str, list[Any], str]:
    asked = clicked("control-action")
    action, _, name = asked.partition(" ")
    mode = visit.site.control.mode_of(name)
    note = dmc.TextInput(id={"control-field": "note"}, label="Why, for the audit log")
    match action:
        case "stop":
            title = "Stop all control?"
            body = [
                "Every device is handed back and every override ends, until somebody resumes. "
                "This is no emergency stop.",
                note,
            ]
        case "resume":
            title, body = "Resume control?", ["Automatic devices will follow a new plan at once."]
        case "end":
            title, body = f"End the override of {name}?", ["It goes back to its plan."]
        case "mode":
            options = dmc.Stack(
                [dmc.Radio(label=text, value=value) for value, text in _MODES.items()], gap="xs"
            )
            title, body = (
                f"Mode of {name}",
                [dmc.RadioGroup(options, id={"control-field": "mode"}, value=mode)],
            )
        case _:
            effect = (
                "The real device will follow, within the safety checks."
                if mode == "automatic"
                else "It is in shadow mode, so this is only simulated."
            )
            power = dmc.NumberInput(
                id={"control-field": "power_kw"},
                label="Power, kW",
                description="Above 0 charges or consumes",
                value=0,
                w=200,
            )
            minutes = dmc.NumberInput(
                id={"control-field": "minutes"},
                label="For, minutes",
                description="Up to 1,440",
                value=60,
                min=1,
                max=1440,
                w=150,
            )
            title, body = f"Override {name}?", [toolbar(power, minutes), note, effect]
    return True, title, [html.Div(part) for part in body], asked


@callback(
    Access.OPERATE,
    Output("control-confirm", "opened", allow_duplicate=True),
    Output("control-changed", "data"),
    Input("control-confirm-yes", "n_clicks"),
    State("control-asked", "data"),
    State({"control-field": ALL}, "id"),
    State({"control-field": ALL}, "value"),
    prevent_initial_call=True,
)
def act(
    visit: Visit, clicks: int | None, asked: str, names: list[dict[str, str]], values: list[Any]
) -> tuple[bool, int]:
    if not clicks:
        raise PreventUpdate
    twin, author = visit.twin, visit.user.name
    given = {name["control-field"]: value for name, value in zip(names, values, strict=True)}
    action, _, element = asked.partition(" ")
    note = given.get("note") or ""
    match action:
        case "stop":
            operating.stop_all(twin, author, note)
        case "resume":
            operating.resume(twin, author)
        case "end":
            operating.end_override(twin, element, author)
        case "mode":
            mode = parse(DeviceControl, {"element": element, "mode": given["mode"]}, "The change").mode
            operating.set_mode(twin, element, mode or "shadow", author)
        case _:
            if not all(isinstance(given[field], int | float) for field in ("power_kw", "minutes")):
                raise InputError("Give the power and the minutes as numbers.")
            operating.override(
                twin, element, given["power_kw"], min(given["minutes"], 1e6) * MINUTE, author, note
            )
    notify("Done.")
    return False, clicks
