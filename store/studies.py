"""The queue and the record of study runs, and the files uploaded for them."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from psycopg.rows import class_row
from psycopg.types.json import Json

from .database import Connection

Status = Literal["queued", "running", "done", "failed", "cancelled"]


@dataclass(frozen=True)
class StudyRun:
    """One run, without its case and result."""

    id: int
    kind: str
    author: str
    status: Status
    progress: float
    error: str | None
    created_at: datetime
    finished_at: datetime | None


@dataclass(frozen=True)
class Upload:
    """An uploaded file, without its content."""

    name: str
    size_bytes: int
    author: str
    created_at: datetime


_RUN = "id, kind, author, status, progress, error, created_at, finished_at"


def add_run(
    connection: Connection, site_id: int, kind: str, study: Any, author: str, at: datetime
) -> StudyRun:
    """Queues a run."""
    query = (
        "INSERT INTO study_runs (site_id, kind, study, author, status, created_at) "
        f"VALUES (%s, %s, %s, %s, 'queued', %s) RETURNING {_RUN}"
    )
    cursor = connection.cursor(row_factory=class_row(StudyRun))
    return cursor.execute(query, [site_id, kind, Json(study), author, at]).fetchall()[0]


def runs(connection: Connection, site_id: int, limit: int, run_id: int | None = None) -> list[StudyRun]:
    """The latest runs, or the one with this id."""
    query = (
        f"SELECT {_RUN} FROM study_runs WHERE site_id = %s AND id = coalesce(%s::bigint, id) "
        "ORDER BY id DESC LIMIT %s"
    )
    return (
        connection.cursor(row_factory=class_row(StudyRun)).execute(query, [site_id, run_id, limit]).fetchall()
    )


def documents(connection: Connection, run_id: int) -> tuple[Any, Any]:
    """A run's study, and its result if it has one."""
    study, result = connection.execute(
        "SELECT study, result FROM study_runs WHERE id = %s", [run_id]
    ).fetchall()[0]
    return study, result


def take_next(connection: Connection, site_id: int) -> int | None:
    """Marks the oldest queued run as running, and returns its id."""
    row = connection.execute(
        "UPDATE study_runs SET status = 'running' WHERE id = (SELECT id FROM study_runs WHERE site_id = %s "
        "AND status = 'queued' ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING id",
        [site_id],
    ).fetchone()
    return row[0] if row else None


def set_progress(connection: Connection, run_id: int, progress: float) -> bool:
    """Records how far a run is. False if it is no longer meant to run."""
    query = "UPDATE study_runs SET progress = %s WHERE id = %s AND status = 'running'"
    return bool(connection.execute(query, [progress, run_id]).rowcount)


def finish(
    connection: Connection,
    run_id: int,
    status: Status,
    at: datetime,
    result: Any = None,
    error: str | None = None,
) -> bool:
    """Ends a run. False if it had ended already."""
    query = (
        "UPDATE study_runs SET status = %s, finished_at = %s, result = %s, error = %s, "
        "progress = CASE WHEN %s THEN 1 ELSE progress END WHERE id = %s AND status IN ('queued', 'running')"
    )
    values = [status, at, None if result is None else Json(result), error, status == "done", run_id]
    return bool(connection.execute(query, values).rowcount)


def fail_running(connection: Connection, site_id: int, at: datetime, error: str) -> None:
    """Ends the runs that a stopped process left running."""
    connection.execute(
        "UPDATE study_runs SET status = 'failed', finished_at = %s, error = %s "
        "WHERE site_id = %s AND status = 'running'",
        [at, error, site_id],
    )


def put_upload(
    connection: Connection, site_id: int, name: str, content: bytes, author: str, at: datetime
) -> None:
    """Stores a file, in place of any of the same name. Runs keep the values that they took from the old one."""
    connection.execute(
        "INSERT INTO study_uploads (site_id, name, content, author, created_at) VALUES (%s, %s, %s, %s, %s) "
        "ON CONFLICT (site_id, name) DO UPDATE SET content = excluded.content, author = excluded.author, "
        "created_at = excluded.created_at",
        [site_id, name, content, author, at],
    )


def uploads(connection: Connection, site_id: int) -> list[Upload]:
    """The uploaded files, by name."""
    query = (
        "SELECT name, length(content) AS size_bytes, author, created_at FROM study_uploads WHERE site_id = %s "
        "ORDER BY name"
    )
    return connection.cursor(row_factory=class_row(Upload)).execute(query, [site_id]).fetchall()


def upload_content(connection: Connection, site_id: int, name: str) -> bytes:
    """The content of a file that `uploads` lists."""
    query = "SELECT content FROM study_uploads WHERE site_id = %s AND name = %s"
    return connection.execute(query, [site_id, name], binary=True).fetchall()[0][0]


def remove_upload(connection: Connection, site_id: int, name: str) -> None:
    """Deletes an uploaded file."""
    connection.execute("DELETE FROM study_uploads WHERE site_id = %s AND name = %s", [site_id, name])
