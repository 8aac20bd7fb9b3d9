"""The estimators' proposed corrections. None changes the site until a person accepts it."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from ...schemas.base import Element
from ...schemas.errors import ConflictError, NotFoundError
from ...schemas.plain import plain
from ...schemas.validation import parse_site, to_document
from ...store import proposals as stored
from ...store.database import Connection
from ...store.proposals import Proposal, Status
from ..twin import Twin

SWITCH_STATE, IMPEDANCE = "switch_state", "impedance"
QUIET_AFTER_REJECTION = timedelta(days=7)
_MOST_LISTED = 1000


def change(list_name: str, element: Element, /, **fields: Any) -> dict[str, Any]:
    """One element's part of a proposal. A field that becomes None is removed."""
    were = {field: getattr(element, field) for field in fields}
    return plain({"list": list_name, "name": element.name, "were": were, "become": fields})


def propose(
    twin: Twin,
    kind: str,
    subject: str,
    summary: str,
    changes: list[dict[str, Any]],
    evidence: Any,
    found_at: datetime,
) -> None:
    """Opens a proposal, unless one on the same subject was rejected lately."""
    with twin.db.transaction() as connection:
        if not stored.decided_since(
            connection, twin.site_id, kind, subject, "rejected", found_at - QUIET_AFTER_REJECTION
        ):
            stored.propose(
                connection, twin.site_id, kind, subject, summary, changes, plain(evidence), found_at
            )


def withdraw(
    twin: Twin, kind: str, subjects: Collection[str] | None = None, *, but: str | None = None
) -> None:
    """Closes open proposals that the measurements no longer support: of these subjects, or of all."""
    with twin.db.transaction() as connection:
        for proposal in stored.proposals(connection, twin.site_id, "open", _MOST_LISTED):
            if (
                proposal.kind == kind
                and proposal.subject != but
                and (subjects is None or proposal.subject in subjects)
            ):
                stored.decide(connection, proposal.id, "withdrawn", None, twin.now())


def list_proposals(twin: Twin, status: Status | None = "open", limit: int = _MOST_LISTED) -> list[Proposal]:
    """The proposals of one status, or of any with None, newest first."""
    with twin.db.transaction() as connection:
        return stored.proposals(connection, twin.site_id, status, limit)


def accept_proposal(twin: Twin, proposal_id: int, author: str) -> Proposal:
    """Makes the proposal's changes in a new revision of the site, which holds from now."""
    with twin.db.transaction() as connection:
        proposal = _open(twin, connection, proposal_id)
        base = twin.revision_at()
        site = twin.site_revision(base)
        document = to_document(site)
        for part in proposal.changes:
            place = next(
                (n for n, e in enumerate(getattr(site, part["list"])) if e.name == part["name"]), None
            )
            if (
                place is None
                or change(part["list"], getattr(site, part["list"])[place], **part["become"]) != part
            ):
                raise ConflictError(
                    f'"{part["name"]}" was edited after proposal {proposal_id} was made. Reject the proposal.'
                )
            fields = document[part["list"]][place] | part["become"]
            document[part["list"]][place] = {
                field: value for field, value in fields.items() if value is not None
            }
        revision = twin.revise(parse_site(document), base=base, author=author, note=proposal.summary)
        return _decide(twin, connection, proposal, "accepted", author, revision)


def reject_proposal(twin: Twin, proposal_id: int, author: str) -> Proposal:
    """Closes the proposal. Its subject is not raised again for a week."""
    with twin.db.transaction() as connection:
        return _decide(twin, connection, _open(twin, connection, proposal_id), "rejected", author, None)


def _open(twin: Twin, connection: Connection, proposal_id: int) -> Proposal:
    proposal = stored.locked(connection, twin.site_id, proposal_id)
    if proposal is None:
        raise NotFoundError(f"There is no proposal {proposal_id}.")
    if proposal.status != "open":
        raise ConflictError(f"Proposal {proposal_id} is already {proposal.status}.")
    return proposal


def _decide(
    twin: Twin, connection: Connection, proposal: Proposal, status: Status, author: str, revision: int | None
) -> Proposal:
    now = twin.now()
    stored.decide(connection, proposal.id, status, author, now, revision)
    twin.audit(
        author,
        "proposal.accept" if revision else "proposal.reject",
        proposal=proposal.id,
        summary=proposal.summary,
    )
    return replace(proposal, status=status, decided_by=author, decided_at=now, revision=revision)
