"""Alarms: what is open, what has cleared, and the rules that users set."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Input, Output, State, dcc, html

from ...schemas.alarms import AlarmRule
from ...schemas.users import Access
from ...schemas.validation import parse
from ...service import alarm_rules
from ...service.alarms import acknowledge, list_alarms
from ..kit import (
    Page,
    Visit,
    badge,
    callback,
    card,
    clicked,
    empty,
    link,
    notify,
    refresher,
    table,
    toolbar,
    when,
)

_HISTORY = 200


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    form = _rule_form(visit) if visit.user.may(Access.OPERATE) else None
    return [
        refresher("alarms-refresh", 10),
        dcc.Store(id="alarms-changed"),
        html.Div(id="alarms-lists", className="stack"),
        card("Rules", html.Div(_rules(visit), id="alarms-rules"), form, aside="Checked every 30 seconds"),
    ]


PAGE = Page("alarms", "Alarms", 80, layout)


@callback(
    Access.VIEW,
    Output("alarms-lists", "children"),
    Input("alarms-refresh", "n_intervals"),
    Input("alarms-changed", "data"),
)
def show_alarms(visit: Visit, *_: Any) -> list[Any]:
    site = visit.site
    elements = {element.name for element in site.elements()}
    series = site.series()
    current, cleared = [], []
    for alarm in list_alarms(visit.twin, only_open=False, limit=_HISTORY):
        place: Any = alarm.element
        if place in elements:
            place = dcc.Link(place, link("network", element=place))
        elif place in series:
            place = dcc.Link(place, link("data", series=place))
        seen: Any = alarm.acknowledged_by and f"{alarm.acknowledged_by}, {when(alarm.acknowledged_at, site)}"
        row = [alarm.message, place, when(alarm.raised_at, site)]
        if alarm.cleared_at:
            cleared.append([badge(alarm.severity), *row, when(alarm.cleared_at, site), seen])
            continue
        if not seen and visit.user.may(Access.OPERATE):
            seen = dmc.Button("Acknowledge", id={"acknowledge": alarm.id}, size="compact-sm", variant="light")
        current.append([badge(alarm.severity, alarm.severity), *row, seen or "Not yet"])
    headings = ["Severity", "What", "Where", "Raised"]
    quiet = empty(
        "No alarm is open.", "Faults of the cycle, the devices, the data and the network appear here."
    )
    return [
        card("Open", table([*headings, "Acknowledged"], current) if current else quiet),
        card("Cleared", table([*headings, "Cleared", "Acknowledged"], cleared)) if cleared else None,
    ]


@callback(
    Access.OPERATE,
    Output("alarms-changed", "data"),
    Input({"acknowledge": ALL}, "n_clicks"),
    prevent_initial_call=True,
)
def acknowledge_alarm(visit: Visit, _: list[int | None]) -> int:
    return acknowledge(visit.twin, int(clicked("acknowledge")), visit.user.name).id


def _rules(visit: Visit) -> Any:
    site = visit.twin.site
    series = site.series()
    rows = []
    for rule in site.alarm_rules:
        remove = dmc.Button("Remove", id={"remove-rule": rule.name}, size="compact-sm", variant="subtle")
        condition = alarm_rules.condition(rule, series[rule.series].unit)
        rows.append(
            [rule.name, rule.series, condition, rule.severity, visit.user.may(Access.OPERATE) and remove]
        )
    if not rows:
        return empty("No rules yet.", "A rule raises an alarm while a series stays above or below a limit.")
    return table(["Name", "Series", "Condition", "Severity", ""], rows)


def _rule_form(visit: Visit) -> Any:
    return toolbar(
        dmc.TextInput(id="rule-name", label="Name", w=170),
        dmc.Select(
            id="rule-series", label="Series", data=list(visit.site.series()), searchable=True, limit=50
        ),
        dmc.NumberInput(id="rule-above", label="Above", w=100, hideControls=True),
        dmc.NumberInput(id="rule-below", label="Below", w=100, hideControls=True),
        dmc.NumberInput(id="rule-minutes", label="For, min", value=0, min=0, w=90),
        dmc.Select(
            id="rule-severity", label="Severity", data=["warning", "critical"], value="warning", w=120
        ),
        dmc.Button("Add rule", id="rule-add"),
    )


_FIELDS = {
    "name": "rule-name",
    "series": "rule-series",
    "above": "rule-above",
    "below": "rule-below",
    "for_minutes": "rule-minutes",
    "severity": "rule-severity",
}


@callback(
    Access.OPERATE,
    Output("alarms-rules", "children", allow_duplicate=True),
    Input("rule-add", "n_clicks"),
    *(State(identifier, "value") for identifier in _FIELDS.values()),
    prevent_initial_call=True,
)
def add_rule(visit: Visit, _: int, *values: Any) -> Any:
    given = {field: value for field, value in zip(_FIELDS, values, strict=True) if value not in (None, "")}
    rule = parse(AlarmRule, given, "The rule")
    alarm_rules.add_rule(visit.twin, rule, visit.user.name)
    notify(f'The rule "{rule.name}" is in force.')
    return _rules(visit)


@callback(
    Access.OPERATE,
    Output("alarms-rules", "children", allow_duplicate=True),
    Input({"remove-rule": ALL}, "n_clicks"),
    prevent_initial_call=True,
)
def remove_rule(visit: Visit, _: list[int | None]) -> Any:
    alarm_rules.remove_rule(visit.twin, clicked("remove-rule"), visit.user.name)
    return _rules(visit)
