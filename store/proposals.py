"""Corrections to the site that wait for a person's decision, and those already decided."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from psycopg.rows import class_row
from psycopg.types.json import Jsonb

from .database import Connection

Status = Literal["open", "accepted", "rejected", "withdrawn"]


@dataclass(frozen=True)
class Proposal:
    """A correction that the measurements call for."""

    id: int
    kind: str
    subject: str
    summary: str
    changes: list[dict[str, Any]]
    """For each element: its `list` in the site file, its `name`, and the fields as they `were` and `become`."""
    evidence: dict[str, Any]
    found_at: datetime
    status: Status
    decided_by: str | None
    decided_at: datetime | None
    revision: int | None
    """The revision that accepting it made."""


_COLUMNS = "id, kind, subject, summary, changes, evidence, found_at, status, decided_by, decided_at, revision"


def propose(
    connection: Connection,
    site_id: int,
    kind: str,
    subject: str,
    summary: str,
    changes: list[dict[str, Any]],
    evidence: dict[str, Any],
    found_at: datetime,
) -> None:
    """Opens a proposal. An open one with the same changes stays; one with others is withdrawn.

    So a proposal's id always stands for the changes that its reader saw.
    """
    connection.execute(
        "UPDATE proposals SET status = 'withdrawn', decided_at = %s "
        "WHERE site_id = %s AND kind = %s AND subject = %s AND status = 'open' AND changes <> %s",
        [found_at, site_id, kind, subject, Jsonb(changes)],
    )
    connection.execute(
        "INSERT INTO proposals (site_id, kind, subject, summary, changes, evidence, found_at) "
        "SELECT %(site)s, %(kind)s, %(subject)s, %(summary)s, %(changes)s, %(evidence)s, %(at)s WHERE NOT EXISTS "
        "(SELECT FROM proposals WHERE site_id = %(site)s AND kind = %(kind)s AND subject = %(subject)s "
        "AND status = 'open') ON CONFLICT DO NOTHING",
        {
            "site": site_id,
            "kind": kind,
            "subject": subject,
            "summary": summary,
            "changes": Jsonb(changes),
            "evidence": Jsonb(evidence),
            "at": found_at,
        },
    )


def proposals(connection: Connection, site_id: int, status: Status | None, limit: int) -> list[Proposal]:
    """The newest proposals of one status, or of any."""
    query = (
        f"SELECT {_COLUMNS} FROM proposals WHERE site_id = %s AND status = coalesce(%s, status) "
        "ORDER BY id DESC LIMIT %s"
    )
    return (
        connection.cursor(row_factory=class_row(Proposal)).execute(query, [site_id, status, limit]).fetchall()
    )


def locked(connection: Connection, site_id: int, proposal_id: int) -> Proposal | None:
    """One proposal, which nobody else can decide until this transaction ends."""
    query = f"SELECT {_COLUMNS} FROM proposals WHERE site_id = %s AND id = %s FOR UPDATE"
    return (
        connection.cursor(row_factory=class_row(Proposal)).execute(query, [site_id, proposal_id]).fetchone()
    )


def decide(
    connection: Connection,
    proposal_id: int,
    status: Status,
    by: str | None,
    at: datetime,
    revision: int | None = None,
) -> None:
    """Closes an open proposal."""
    connection.execute(
        "UPDATE proposals SET status = %s, decided_by = %s, decided_at = %s, revision = %s "
        "WHERE id = %s AND status = 'open'",
        [status, by, at, revision, proposal_id],
    )


def decided_since(
    connection: Connection, site_id: int, kind: str, subject: str, status: Status, since: datetime
) -> bool:
    """Whether a proposal on this subject got that status at or after a time."""
    query = (
        "SELECT FROM proposals WHERE site_id = %s AND kind = %s AND subject = %s "
        "AND status = %s AND decided_at >= %s"
    )
    return connection.execute(query, [site_id, kind, subject, status, since]).rowcount > 0
