"""Cards, figures, tables and states. Every text is a child of a component, so it is never read as markup."""

import base64
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal

import dash_ag_grid as dag
import dash_mantine_components as dmc
from dash import dcc, html

Tone = Literal["neutral", "good", "warning", "critical"]

_MARKS: dict[Tone, str] = {"neutral": "", "good": "✓ ", "warning": "▲ ", "critical": "● "}
"""Colour is never the only signal."""


def card(title: str | None, *children: Any, aside: Any = None, id: str | None = None) -> html.Section:
    """A titled panel. `aside` sits at the right of the title: a hint, or controls."""
    header = html.Header([html.H2(title), html.Div(aside, className="card-aside")]) if title else None
    section = html.Section([header, *children], className="card")
    if id:
        section.id = id  # pyright: ignore[reportAttributeAccessIssue]
    return section


def columns(*children: Any, widths: str | None = None) -> html.Div:
    """Panels side by side, such as `widths="2fr 1fr"`. On a tablet they stack."""
    template = " ".join(f"minmax(0, {width})" for width in (widths or "1fr " * len(children)).split())
    return html.Div(list(children), className="columns", style={"--widths": template})


def toolbar(*children: Any) -> html.Div:
    """A row of controls that wraps."""
    return html.Div(list(children), className="toolbar")


def stat(label: str, value: str, hint: str = "", *, tone: Tone = "neutral", href: str | None = None) -> Any:
    """A key figure."""
    parts = [
        html.Div(label, className="stat-label"),
        html.Div(_MARKS[tone] + value.replace("\u00a0", " "), className=f"stat-value tone-{tone}"),
        html.Div(hint, className="stat-hint"),
    ]
    return dcc.Link(parts, href=href, className="stat") if href else html.Div(parts, className="stat")


def stats(*figures: Any) -> html.Div:
    """A row of key figures."""
    return html.Div(list(figures), className="stats")


def badge(text: str, tone: Tone = "neutral") -> html.Span:
    """A short status."""
    return html.Span(_MARKS[tone] + text, className=f"badge tone-{tone}")


def notice(*children: Any, tone: Tone = "warning") -> html.Div:
    """A message that stays: a degraded result, or a failure."""
    parts = [html.Span(_MARKS[tone], className=f"tone-{tone}"), html.Div(list(children))]
    return html.Div(parts, className=f"notice notice-{tone}", role="status")


def empty(title: str, advice: Any = "") -> html.Div:
    """Says why there is nothing to show, and what to do about it."""
    return html.Div([html.Strong(title), html.Div(advice)], className="empty")


def table(
    headings: Sequence[str], rows: Iterable[Sequence[Any]], *, numeric: Collection[int] = ()
) -> html.Div:
    """A short table whose cells are text or components. The `numeric` columns align right."""
    classes = ["numeric" if position in numeric else None for position in range(len(headings))]
    head = html.Tr([html.Th(text, className=name) for text, name in zip(headings, classes, strict=True)])
    body = [
        html.Tr([html.Td(c, className=name) for c, name in zip(row, classes, strict=True)]) for row in rows
    ]
    return html.Div(
        html.Table([html.Thead(head) if any(headings) else None, html.Tbody(body)]), className="table"
    )


def data_grid(
    identifier: str,
    column_defs: Sequence[Mapping[str, Any]],
    rows: Sequence[Mapping[str, Any]] = (),
    *,
    height: int = 420,
    **grid_options: Any,
) -> dag.AgGrid:
    """A long table that sorts, filters and scrolls."""
    options: Any = {"rowHeight": 34, "headerHeight": 36, "suppressFieldDotNotation": True, **grid_options}
    return dag.AgGrid(
        id=identifier,
        columnDefs=[dict(column) for column in column_defs],
        rowData=[dict(row) for row in rows],
        defaultColDef={"sortable": True, "filter": True, "resizable": True, "flex": 1, "minWidth": 90},
        dashGridOptions=options,
        style={"height": height},
        className="data-grid",
    )


def confirm_dialog(identifier: str, title: str, body: Any, action: str) -> dmc.Modal:
    """A dialog opened by its `opened` property. Its button is `<identifier>-yes`; its cross cancels."""
    button = dmc.Button(action, id=f"{identifier}-yes", color="red")
    return dmc.Modal(
        [body, dmc.Group(button, justify="flex-end", mt="md")], id=identifier, title=title, centered=True
    )


def drop_zone(identifier: str, text: str, **settings: Any) -> dcc.Upload:
    """A place to drop or choose a file. `uploaded` decodes its `contents`."""
    return dcc.Upload(html.Div(text), id=identifier, className="drop-zone", **settings)


def uploaded(contents: str) -> bytes:
    """The bytes of a file that was dropped."""
    return base64.b64decode(contents.partition(",")[2])
