"""Starting, following and cancelling studies on a twin, and the files uploaded for them."""

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from ...schemas.errors import ConflictError, InputError, NotFoundError
from ...store import studies
from ...store.studies import StudyRun, Upload
from ..sites import add_draft
from ..twin import Twin
from .cases import PreparedCase, prepare_case
from .sources import CaseSources

_MAX_NAME_LENGTH = 200


@dataclass(frozen=True)
class Finished:
    """A case with its result."""

    prepared: PreparedCase
    result: BaseModel


def start_study(twin: Twin, document: Any, author: str) -> StudyRun:
    """Checks a case, takes the values that it refers to as they are now, and queues it."""
    prepared = prepare_case(document, "case", CaseSources(twin=twin))
    with twin.db.transaction() as connection:
        run = studies.add_run(
            connection, twin.site_id, prepared.kind, prepared.to_document(), author, twin.now()
        )
        twin.audit(author, "study.start", run=run.id, kind=run.kind)
    return run


def list_runs(twin: Twin, limit: int = 100) -> list[StudyRun]:
    """The latest runs, newest first."""
    with twin.db.transaction() as connection:
        return studies.runs(connection, twin.site_id, limit)


def find_run(twin: Twin, run_id: int) -> StudyRun:
    """One run's status and progress."""
    with twin.db.transaction() as connection:
        found = studies.runs(connection, twin.site_id, 1, run_id)
    if not found:
        raise NotFoundError(f"There is no study {run_id}.")
    return found[0]


def finished_run(twin: Twin, run_id: int) -> Finished:
    """The case and result of a run that is done."""
    run = find_run(twin, run_id)
    if run.status != "done":
        raise ConflictError(
            f"Study {run_id} has no result: its status is {run.status}. {run.error or ''}".strip()
        )
    with twin.db.transaction() as connection:
        study, result = studies.documents(connection, run_id)
    prepared = PreparedCase.from_document(study)
    return Finished(prepared, prepared.study.result.model_validate(result))


def cancel_run(twin: Twin, run_id: int, user: str) -> StudyRun:
    """Stops a queued or running study. One that has ended stays as it is."""
    with twin.db.transaction() as connection:
        if studies.finish(connection, find_run(twin, run_id).id, "cancelled", twin.now()):
            twin.audit(user, "study.cancel", run=run_id)
        return find_run(twin, run_id)


def draft_from_run(twin: Twin, run_id: int, author: str) -> int:
    """Proposes a study's recommendation as a draft revision of the site, and returns the draft's id."""
    finished = finished_run(twin, run_id)
    study = finished.prepared.study
    if study.revise is None:
        raise InputError(f"A {finished.prepared.kind} study recommends no change to the site.")
    base = twin.revision_at()
    site = study.revise(finished.prepared.case, finished.result, twin.site_revision(base))
    return add_draft(twin, site, base=base, author=author, note=f"Study {run_id}: {study.title}")


def list_uploads(twin: Twin) -> list[Upload]:
    """The files that a case may name."""
    with twin.db.transaction() as connection:
        return studies.uploads(connection, twin.site_id)


def put_upload(twin: Twin, name: str, content: bytes, author: str) -> None:
    """Keeps a file for cases to name."""
    if not (0 < len(name) <= _MAX_NAME_LENGTH and name.isprintable()) or not content:
        raise InputError(
            f"An upload needs content, and a name of 1 to {_MAX_NAME_LENGTH} printable characters."
        )
    with twin.db.transaction() as connection:
        studies.put_upload(connection, twin.site_id, name, content, author, twin.now())
        twin.audit(author, "upload.add", name=name, size_bytes=len(content))


def remove_upload(twin: Twin, name: str, user: str) -> None:
    """Deletes an uploaded file."""
    with twin.db.transaction() as connection:
        if name not in [upload.name for upload in list_uploads(twin)]:
            raise NotFoundError(f'No file "{name}" has been uploaded.')
        studies.remove_upload(connection, twin.site_id, name)
        twin.audit(user, "upload.remove", name=name)
