"""Studies: start one from a form or a file, follow it, and read its report."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Input, Output, State, dcc, html, no_update

from ...schemas.errors import NotFoundError
from ...schemas.users import Access
from ...schemas.validation import decode_json
from ...service.studies import reporting, runs
from ...service.studies.registry import find_study, study_kinds
from ..kit import (
    Page,
    Visit,
    badge,
    callback,
    card,
    clicked,
    columns,
    drop_zone,
    empty,
    link,
    notice,
    notify,
    number,
    refresher,
    remember,
    table,
    toolbar,
    uploaded,
    when,
)
from ..kit.forms import form_state, form_values, schema_form
from ..kit.reports import report_panels, table_panel

_HELP = (
    'In place of a list of values, write {"file": "name.csv"} for an uploaded file, or '
    '{"series": "library.power_kw", "start": "2026-01-01T00:00Z", "steps": 96} for a stored series. '
    'For a network or a tariff, "site" takes this site\'s.'
)


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    if wanted := query.get("run"):
        if not (wanted.isdecimal() and len(wanted) < 10):
            raise NotFoundError(f"There is no study {wanted}.")
        return [
            refresher("studies-follow", 1),
            dcc.Store(id="studies-run", data=runs.find_run(visit.twin, int(wanted)).id),
            html.Div(id="studies-report", className="stack"),
        ]
    earlier = card("Runs", html.Div(id="studies-list"))
    if not visit.user.may(Access.OPERATE):
        return [refresher("studies-refresh", 3), earlier]
    kinds = study_kinds()
    kind = query["kind"] if query.get("kind") in kinds else kinds[0]
    titles = [{"value": name, "label": find_study(name).title} for name in kinds]
    choose = dmc.Select(
        id="studies-kind", data=titles, value=kind, w=340, allowDeselect=False, maxDropdownHeight=500
    )
    form = card(
        "New study",
        toolbar(choose, dmc.Button("Start", id="studies-start")),
        html.Div(id="studies-form"),
        html.P(_HELP, className="soft"),
    )
    files = card(
        "Files",
        drop_zone("studies-case-file", "Drop a study file here to start it"),
        drop_zone("studies-upload", "Drop a data, tariff or site file here for studies to use"),
        html.Div(_uploads(visit), id="studies-uploads"),
    )
    side = html.Div([earlier, files], className="stack")
    return [refresher("studies-refresh", 3), columns(form, side, widths="3fr 2fr")]


PAGE = Page("studies", "Studies", 70, layout)


@callback(Access.OPERATE, Output("studies-form", "children"), Input("studies-kind", "value"))
def show_form(_: Visit, kind: str) -> Any:
    study = find_study(kind)
    remember(kind=kind)
    return schema_form("study", study.case, study.example, hide=["kind"])


@callback(
    Access.OPERATE,
    Output("url", "search", allow_duplicate=True),
    Input("studies-start", "n_clicks"),
    State("studies-kind", "value"),
    *form_state("study"),
    prevent_initial_call=True,
)
def start_from_form(visit: Visit, clicks: int | None, kind: str, *form: Any) -> Any:
    return _start(visit, {"kind": kind} | form_values(*form)) if clicks else no_update


@callback(
    Access.OPERATE,
    Output("url", "search", allow_duplicate=True),
    Input("studies-case-file", "contents"),
    State("studies-case-file", "filename"),
    prevent_initial_call=True,
)
def start_from_file(visit: Visit, contents: str | None, name: str) -> Any:
    return _start(visit, decode_json(uploaded(contents), name)) if contents else no_update


def _start(visit: Visit, case: Any) -> str:
    return f"?run={runs.start_study(visit.twin, case, visit.user.name).id}"


@callback(
    Access.OPERATE,
    Output("studies-uploads", "children"),
    Input("studies-upload", "contents"),
    State("studies-upload", "filename"),
    prevent_initial_call=True,
)
def upload(visit: Visit, contents: str, name: str) -> Any:
    runs.put_upload(visit.twin, name, uploaded(contents), visit.user.name)
    notify(f'Studies can now name "{name}".')
    return _uploads(visit)


def _uploads(visit: Visit) -> Any:
    files = runs.list_uploads(visit.twin)
    rows = [[f.name, number(f.size_bytes / 1000, "kB"), when(f.created_at, visit.site)] for f in files]
    return table(["File", "Size", "Uploaded"], rows, numeric=[1]) if rows else None


def _status(run: runs.StudyRun) -> Any:
    text = f"{run.progress:.0%} done" if run.status == "running" else run.status
    return badge(text, "critical" if run.status == "failed" else "neutral")


@callback(Access.VIEW, Output("studies-list", "children"), Input("studies-refresh", "n_intervals"))
def show_runs(visit: Visit, _: int | None) -> Any:
    rows = [
        [
            dcc.Link(f"{run.id}. {run.kind}", link("studies", run=run.id)),
            _status(run),
            run.author,
            when(run.created_at, visit.site),
        ]
        for run in runs.list_runs(visit.twin, 30)
    ]
    nothing = empty(
        "No study has been run.", "An operator can start one; it runs beside the cycle without delaying it."
    )
    return table(["Study", "Status", "By", "Started"], rows) if rows else nothing


@callback(
    Access.VIEW,
    Output("studies-report", "children"),
    Output("studies-follow", "disabled"),
    Input("studies-follow", "n_intervals"),
    State("studies-run", "data"),
)
def show_report(visit: Visit, _: int | None, run_id: int) -> tuple[list[Any], bool]:
    run = runs.find_run(visit.twin, int(run_id))
    title = f"Study {run.id}: {find_study(run.kind).title}"
    aside = [
        _status(run),
        f"{run.author}, {when(run.created_at, visit.site)}",
        dcc.Link("All studies", link("studies")),
    ]
    if run.status in ("queued", "running"):
        stop = dmc.Button("Cancel", id={"cancel-study": run.id}, variant="default")
        bar = dmc.Progress(value=100 * run.progress, animated=True)
        return [
            card(title, bar, toolbar(stop) if visit.user.may(Access.OPERATE) else None, aside=aside)
        ], False
    if run.status != "done":
        return [
            card(title, notice(run.error, tone="critical") if run.error else "It was cancelled.", aside=aside)
        ], True
    finished, address = runs.finished_run(visit.twin, run.id), f"/api/v1/studies/{run.id}"
    actions: list[Any] = [
        html.A(
            dmc.Button(label, variant="default"),
            href=f"{address}/{path}",
            download=f"study-{run.id}.{ending}",
        )
        for label, path, ending in (
            ("HTML report", "report", "html"),
            ("CSV", "report?format=csv", "csv"),
            ("JSON", "result", "json"),
        )
    ]
    if finished.prepared.study.revise and visit.user.may(Access.OPERATE):
        actions.append(dmc.Button("Make a draft revision", id={"draft-study": run.id}))
    panels = [*report_panels(reporting.study_report(finished)), table_panel(reporting.assumptions(finished))]
    return [card(title, toolbar(*actions), aside=aside), *panels], True


@callback(Access.OPERATE, Input({"cancel-study": ALL}, "n_clicks"), prevent_initial_call=True)
def cancel(visit: Visit, _: list[int | None]) -> None:
    runs.cancel_run(visit.twin, int(clicked("cancel-study")), visit.user.name)


@callback(Access.OPERATE, Input({"draft-study": ALL}, "n_clicks"), prevent_initial_call=True)
def make_draft(visit: Visit, _: list[int | None]) -> None:
    draft = runs.draft_from_run(visit.twin, int(clicked("draft-study")), visit.user.name)
    notify(f"Draft {draft} awaits a decision among the Network page's revisions.")
