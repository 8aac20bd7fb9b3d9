"""Studies: start one, follow it, and fetch its result or report."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from ....store.studies import StudyRun, Upload
from ...studies import reporting, runs
from ...studies.registry import find_study, study_kinds
from ..access import Id, Operator, TheTwin, Viewer
from .site import Drafted

router = APIRouter(prefix="/studies", tags=["studies"])

_BINARY_BODY = {
    "requestBody": {
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
    }
}


class Kind(BaseModel):
    """A kind of study, with the JSON Schema of its case and of its result."""

    kind: str
    title: str
    example: dict[str, Any]
    case_schema: dict[str, Any]
    result_schema: dict[str, Any]


@router.get("/kinds")
def kinds(_: Viewer) -> dict[str, str]:
    """The title of each kind of study."""
    return {kind: find_study(kind).title for kind in study_kinds()}


@router.get("/kinds/{kind}")
def describe_kind(_: Viewer, kind: str) -> Kind:
    """What a kind's case and result hold."""
    study = find_study(kind)
    case, result = study.case.model_json_schema(), study.result.model_json_schema()
    return Kind(kind=kind, title=study.title, example=study.example, case_schema=case, result_schema=result)


@router.get("/uploads")
def uploads(twin: TheTwin, _: Viewer) -> list[Upload]:
    """The files that a case may name."""
    return runs.list_uploads(twin)


@router.put("/uploads/{name}", status_code=204, openapi_extra=_BINARY_BODY)
async def put_upload(twin: TheTwin, user: Operator, name: str, request: Request) -> None:
    """Keeps the request's body as a file that cases may name."""
    await run_in_threadpool(runs.put_upload, twin, name, await request.body(), user.name)


@router.delete("/uploads/{name}", status_code=204)
def remove_upload(twin: TheTwin, user: Operator, name: str) -> None:
    """Deletes an uploaded file."""
    runs.remove_upload(twin, name, user.name)


@router.post("", status_code=202)
def start(twin: TheTwin, user: Operator, case: Annotated[dict[str, Any], Body()]) -> StudyRun:
    """Checks a case and queues it. It may name uploads, stored series and site revisions, but no path."""
    return runs.start_study(twin, case, user.name)


@router.get("")
def list_runs(twin: TheTwin, _: Viewer, limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> list[StudyRun]:
    """The latest runs, newest first."""
    return runs.list_runs(twin, limit)


@router.get("/{run}")
def status(twin: TheTwin, _: Viewer, run: Id) -> StudyRun:
    """A run's status and progress."""
    return runs.find_run(twin, run)


@router.post("/{run}/cancel")
def cancel(twin: TheTwin, user: Operator, run: Id) -> StudyRun:
    """Stops a queued or running study."""
    return runs.cancel_run(twin, run, user.name)


@router.post("/{run}/draft", status_code=201)
def draft(twin: TheTwin, user: Operator, run: Id) -> Drafted:
    """Proposes what the study recommends as a draft revision of the site."""
    return Drafted(id=runs.draft_from_run(twin, run, user.name))


@router.get("/{run}/result")
def result(twin: TheTwin, _: Viewer, run: Id) -> dict[str, Any]:
    """What `gridtwin study --json` prints. 409 until the run is done."""
    return reporting.result_document(runs.finished_run(twin, run))


@router.get(
    "/{run}/report", response_class=Response, responses={200: {"content": {"text/html": {}, "text/csv": {}}}}
)
def report(twin: TheTwin, _: Viewer, run: Id, format: Literal["html", "csv"] = "html") -> Response:
    """The report as a file to download."""
    write = reporting.html_report if format == "html" else reporting.csv_report
    headers = {"Content-Disposition": f'attachment; filename="study-{run}.{format}"'}
    return Response(write(runs.finished_run(twin, run)), media_type=f"text/{format}", headers=headers)
