"""The site document, its revisions and its drafts."""

import re
from typing import Annotated, Any

from fastapi import APIRouter, Body, Header, HTTPException, Query, Response
from pydantic import BaseModel

from ....schemas.base import Text
from ....schemas.changes import Change
from ....schemas.errors import InputError
from ....schemas.site import Site
from ....schemas.time import UtcTime
from ....schemas.validation import exported, parse_site
from ....store.sites import Draft, Revision
from ... import sites
from ..access import Id, Operator, TheTwin, Viewer

router = APIRouter(prefix="/site", tags=["site"])

Document = Annotated[dict[str, Any], Body(description="A site document; /site/schema describes it.")]
IfMatch = Annotated[str | None, Header(description="The ETag of the revision that was edited.")]


class Revised(BaseModel):
    """The number of the site's newest revision."""

    revision: int


class Drafted(BaseModel):
    """The id of a new draft."""

    id: int


def _base(if_match: str | None, stated: int | None = None) -> int:
    if if_match is None:
        if stated is not None:
            return stated
        raise HTTPException(
            428,
            'Say which revision you edited, so that nobody\'s change is overwritten: keep the "revision" field '
            "of GET /api/v1/site, or send its ETag as If-Match.",
        )
    if not (found := re.fullmatch(r'(?:W/)?"?([1-9][0-9]{0,8})"?', if_match.strip())):
        raise InputError('If-Match must be the ETag of GET /api/v1/site, such as "3".')
    return int(found[1])


def _revised(number: int, response: Response) -> Revised:
    response.headers["ETag"] = f'"{number}"'
    return Revised(revision=number)


@router.get("")
def read(twin: TheTwin, _: Viewer, response: Response, at: UtcTime | None = None) -> dict[str, Any]:
    """The newest revision, or the one that holds `at` a time. Its `revision` and the ETag give its number."""
    number = _revised(twin.revision_at(at), response).revision
    return exported(twin.site_revision(number), number)


@router.put("")
def revise(
    twin: TheTwin,
    user: Operator,
    document: Document,
    response: Response,
    if_match: IfMatch = None,
    note: Annotated[Text, Query()] = "",
    valid_from: UtcTime | None = None,
) -> Revised:
    """Stores the next revision. If somebody else has revised the site meanwhile, 409 lists their changes."""
    site = parse_site(document)
    number = twin.revise(
        site, base=_base(if_match, site.revision), author=user.name, note=note, valid_from=valid_from
    )
    return _revised(number, response)


@router.get("/schema")
def schema(_: Viewer) -> dict[str, Any]:
    """The JSON Schema of a site document."""
    return Site.model_json_schema()


@router.get("/revisions")
def revisions(twin: TheTwin, _: Viewer) -> list[Revision]:
    """Every revision, with its author and the time from which it holds."""
    return sites.revisions(twin)


@router.get("/revisions/{number}")
def revision(twin: TheTwin, _: Viewer, number: Id) -> dict[str, Any]:
    """One revision's document."""
    return exported(twin.site_revision(number), number)


@router.get("/revisions/{number}/changes/{other}")
def compare(twin: TheTwin, _: Viewer, number: Id, other: Id) -> list[Change]:
    """What changed from revision `number` to revision `other`."""
    return sites.compare(twin, number, other)


@router.post("/revisions/{number}/restore")
def restore(
    twin: TheTwin, user: Operator, number: Id, response: Response, if_match: IfMatch = None
) -> Revised:
    """Makes an earlier revision's content the next revision."""
    return _revised(sites.restore(twin, number, base=_base(if_match), author=user.name), response)


@router.get("/drafts")
def drafts(twin: TheTwin, _: Viewer) -> list[Draft]:
    """The proposed revisions that await a decision."""
    return sites.drafts(twin)


@router.post("/drafts", status_code=201)
def add_draft(
    twin: TheTwin,
    user: Operator,
    document: Document,
    if_match: IfMatch = None,
    note: Annotated[Text, Query()] = "",
) -> Drafted:
    """Proposes a revision without applying it."""
    site = parse_site(document)
    return Drafted(
        id=sites.add_draft(twin, site, base=_base(if_match, site.revision), author=user.name, note=note)
    )


@router.get("/drafts/{draft}/changes")
def draft_changes(twin: TheTwin, _: Viewer, draft: Id) -> list[Change]:
    """What a draft would change."""
    return sites.draft_changes(twin, draft)


@router.post("/drafts/{draft}/accept")
def accept_draft(twin: TheTwin, user: Operator, draft: Id, response: Response) -> Revised:
    """Makes a draft the next revision."""
    return _revised(sites.accept_draft(twin, draft, user.name), response)


@router.delete("/drafts/{draft}", status_code=204)
def discard_draft(twin: TheTwin, user: Operator, draft: Id) -> None:
    """Deletes a draft."""
    sites.discard_draft(twin, draft, user.name)
