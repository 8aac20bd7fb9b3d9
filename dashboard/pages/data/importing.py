"""Drop in a file, see how it was read, map its columns, and import it."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import ALL, Input, Output, State, dcc, html

from ....schemas.errors import InputError
from ....schemas.files import FileFormat, FilePoint
from ....schemas.series import UNITS
from ....schemas.users import Access
from ....schemas.validation import parse
from ....service.series import uploads
from ...kit import (
    Trace,
    Visit,
    badge,
    callback,
    card,
    drop_zone,
    empty,
    graph,
    link,
    notice,
    number,
    table,
    time_chart,
    toolbar,
    uploaded,
    when,
)

_MOST_BYTES = 70 * 2**20  # base64 adds a third, and a request holds 100 MB
_MOST_COLUMNS = 100
_WHOLE_SITE = "\u2014 the site \u2014"
_CHOICES = {
    "stamps": ("Stamps mark", {"start": "Start of interval", "end": "End of interval"}),
    "date_order": ("Dates", {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"}),
    "decimal": ("Decimal mark", {".": "Point", ",": "Comma"}),
    "running_totals": ("Energy is", {"false": "Per interval", "true": "A running total"}),
}
_SETTINGS = ("timezone", "interval_minutes", "time_column", *_CHOICES)
_FIELDS = ("element", "quantity", "phase", "unit", "name")


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    if not visit.user.may(Access.OPERATE):
        return [card(None, empty("Your role cannot import readings.", "Ask an operator."))]
    typed: dict[str, Any] = {"debounce": True, "size": "xs", "placeholder": "From the file"}
    settings = [
        dmc.TextInput(id="data-timezone", label="Time zone", value=visit.site.timezone, w=170, **typed),
        *(
            dmc.Select(
                id=f"data-{name}", label=label, data=[{"value": key, "label": text} for key, text in options.items()],
                placeholder="From the file", clearable=True, size="xs", w=150,
            )
            for name, (label, options) in _CHOICES.items()
        ),
        dmc.TextInput(id="data-interval_minutes", label="Interval, min", w=110, **typed),
        dmc.TextInput(id="data-time_column", label="Time column", w=130, **typed),
    ]  # fmt: skip
    drop = drop_zone(
        "data-file", "Drop a meter, utility or BMS export here, or choose one", max_size=_MOST_BYTES
    )
    advice = notice("This file is too large to upload. Compress it, or load it with the ingest command.")
    limit: dict[str, Any] = {"data-bytes": _MOST_BYTES}
    too_large = html.Div(advice, id="data-too-large", hidden=True, **limit)
    return [
        card(
            "File", drop, too_large, toolbar(*settings), aside="CSV, Excel, Parquet, JSON or XML, up to 70 MB"
        ),
        html.Div(id="data-preview", className="stack"),
        html.Div(id="data-imported", className="stack"),
    ]


def _settings(values: tuple[Any, ...]) -> FileFormat:
    return parse(
        FileFormat, {name: value for name, value in zip(_SETTINGS, values, strict=True) if value}, "Settings"
    )


@callback(
    Access.OPERATE,
    Output("data-preview", "children"),
    Output("data-imported", "children"),
    Input("data-file", "contents"),
    State("data-file", "filename"),
    *(Input(f"data-{name}", "value") for name in _SETTINGS),
    prevent_initial_call=True,
)
def show_preview(
    visit: Visit, contents: str | None, file_name: str | None, *settings: Any
) -> tuple[Any, None]:
    if not contents:
        return None, None
    try:
        read = uploads.preview(
            visit.twin, uploaded(contents), uploads.plain_name(file_name), _settings(settings)
        )
    except InputError as error:
        return notice(html.Strong("This file cannot be read. "), str(error), tone="critical"), None
    shown = read.columns[:_MOST_COLUMNS]
    warnings = read.warnings[:20]
    if len(shown) < len(read.columns):
        warnings.append(
            f"Only {len(shown)} of its {len(read.columns)} series are offered. Declare it as a source."
        )
    site = visit.site
    elements = [
        _WHOLE_SITE,
        *dict.fromkeys(element.name for element in (*site.injections(), *site.elements())),
    ]
    samples = [
        Trace(
            one.name,
            pd.Series([value for _, value in one.sample], pd.DatetimeIndex([time for time, _ in one.sample])),
        )
        for one in shown
        if one.unit == shown[0].unit
    ][:6]
    rows = [_row(visit, position, one, elements) for position, one in enumerate(shown)]
    declare = dmc.Checkbox(id="data-declare", label="Add the series that the site lacks, in a new revision")
    return [
        notice("\n".join(warnings)) if warnings else None,
        card(f"How {read.name} was read", graph(time_chart(site, shown[0].unit or "", samples), height=220))
        if shown
        else None,
        card(
            "Where its columns go",
            dcc.Store(id="data-columns", data=[[one.name, one.counter] for one in shown]),
            table(["Column", "Element", "Quantity", "Phase", "Its unit", "Series name", ""], rows),
            html.Div([declare, dmc.Button("Import", id="data-import")], className="data-foot"),
            aside="These are suggestions: check them. A column with no element is left out.",
        ),
    ], None


def _row(visit: Visit, position: int, column: uploads.Column, elements: list[str]) -> list[Any]:
    def identity(field: str) -> dict[str, Any]:
        return {
            "id": {"data-map": field, "column": position},
            "size": "xs",
            "aria-label": f"{field} of {column.name}",
        }

    point = column.point
    period = " to ".join(when(edge, visit.site, "%d %b %Y %H:%M") for edge in (column.first, column.last))
    facts = [f"{column.rows:,} {'counter ' * column.counter}readings", period]
    if column.interval_s:
        facts.insert(1, f"every {column.interval_s / 60:g} min")
    facts.append(f"{number(column.min, digits=2)} to {number(column.max, column.unit or '', 2)}")
    return [
        html.Div(
            [html.Strong(column.name), html.Div(", ".join(facts), className="soft")], className="data-column"
        ),
        dmc.Select(
            data=list(dict.fromkeys([*column.elements, *elements])),
            value=point and (point.element or _WHOLE_SITE),
            placeholder="Leave out",
            searchable=True,
            clearable=True,
            limit=100,
            w=170,
            **identity("element"),
        ),
        dmc.Select(
            data=list(UNITS),
            value=column.quantity,
            searchable=True,
            allowDeselect=False,
            w=150,
            **identity("quantity"),
        ),
        dmc.Select(
            data=["a", "b", "c", "ab", "bc", "ca"],
            value=point and point.phase,
            placeholder="All",
            w=66,
            **identity("phase"),
        ),
        dmc.TextInput(placeholder=column.unit or "Not stated", w=90, **identity("unit")),
        dmc.TextInput(value=(point and point.name) or "", placeholder="Automatic", w=130, **identity("name")),
        point and badge("declared" if column.declared else "new"),
    ]


@callback(
    Access.OPERATE,
    Output("data-imported", "children", allow_duplicate=True),
    Input("data-import", "n_clicks"),
    State("data-file", "contents"),
    State("data-file", "filename"),
    State("data-declare", "checked"),
    State("data-columns", "data"),
    *(State({"data-map": field, "column": ALL}, "value") for field in _FIELDS),
    *(State(f"data-{name}", "value") for name in _SETTINGS),
    prevent_initial_call=True,
    running=[(Output("data-import", "loading"), True, False)],
)
def import_file(
    visit: Visit, clicks: int | None, contents: str, file_name: str, declare: bool, columns: Any, *values: Any
) -> Any:
    if not clicks:
        return None
    try:
        points = []
        for (column, counter), *entries in zip(columns, *values[: len(_FIELDS)], strict=True):
            fields = {field: entry for field, entry in zip(_FIELDS, entries, strict=True) if entry}
            if "element" in fields:
                fields |= {"column": column, "counter": "monotonic" if counter else None}
                points.append(
                    parse(FilePoint, {key: one for key, one in fields.items() if one != _WHOLE_SITE}, column)
                )
        name, settings = uploads.plain_name(file_name), _settings(values[len(_FIELDS) :])
        done = uploads.import_upload(
            visit.twin,
            uploaded(contents),
            name,
            points,
            settings,
            actor=visit.user.name,
            declare=bool(declare),
        )
    except InputError as error:
        return notice(html.Strong("Nothing was imported. "), str(error), tone="critical")
    stored = done.stored
    counts = f"{stored.added:,} readings added, {stored.corrected:,} corrected and {stored.unchanged:,} already held. "
    plot = dcc.Link("Plot them", link("data", series="\n".join(done.series[:8]), span="All"))
    return [
        notice(html.Strong("Imported. "), counts, plot, tone="good"),
        notice("\n".join(done.warnings[:20])) if done.warnings else None,
    ]
