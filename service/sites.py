"""The sites in a store, and one site's revisions and drafts."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ..schemas.changes import Change, changes
from ..schemas.errors import ConflictError, NotFoundError, did_you_mean
from ..schemas.site import Site
from ..schemas.validation import exported, parse_site, to_document
from ..store import audit, sites
from ..store.database import Database
from ..store.locks import SiteLock
from ..store.sites import Draft, Revision, StoredSite
from .twin import Twin, wall_clock


@dataclass(frozen=True)
class SiteSummary:
    """A site in the store, with its newest revision."""

    name: str
    revision: int
    author: str
    revised_at: datetime


def list_sites(db: Database) -> list[SiteSummary]:
    """Every site in the store."""
    with db.transaction() as connection:
        newest = {site.name: sites.revisions(connection, site.id)[-1] for site in sites.all_sites(connection)}
    return [SiteSummary(name, last.number, last.author, last.created_at) for name, last in newest.items()]


def find_site(db: Database, name: str) -> StoredSite:
    """The stored site called `name`."""
    with db.transaction() as connection:
        by_name = {site.name: site for site in sites.all_sites(connection)}
    if name not in by_name:
        hint = did_you_mean(name, by_name) or " `gridtwin site list` shows them."
        raise NotFoundError(f'The store has no site "{name}".{hint}')
    return by_name[name]


def export_site(db: Database, name: str, revision: int | None = None) -> dict[str, Any]:
    """A stored site's newest revision, or a given one, as a document."""
    stored = find_site(db, name)
    with db.transaction() as connection:
        document = sites.document(connection, stored.id, revision or stored.revision)
    if document is None:
        raise NotFoundError(f'Site "{name}" has no revision {revision}; its newest is {stored.revision}.')
    return exported(Site.model_validate(document), revision or stored.revision)


def remove_site(db: Database, name: str, actor: str) -> None:
    """Deletes a site and all its records, unless a process is running it."""
    stored = find_site(db, name)
    control = SiteLock(db, stored.id, "control")
    if not control.acquire():
        raise ConflictError(f'Site "{name}" is running. Stop its `gridtwin serve` first.')
    try:
        with db.transaction() as connection:
            sites.remove_site(connection, stored.id)
            audit.record(connection, None, wall_clock(), actor, "site.remove", {"site": name})
    finally:
        control.release()


def revisions(twin: Twin) -> list[Revision]:
    """Every revision of the site, oldest first."""
    with twin.db.transaction() as connection:
        return sites.revisions(connection, twin.site_id)


def compare(twin: Twin, before: int, after: int) -> list[Change]:
    """What changed from one revision to another."""
    return changes(twin.site_revision(before), twin.site_revision(after))


def restore(twin: Twin, number: int, *, base: int, author: str) -> int:
    """Makes an earlier revision's content the next revision. History is kept."""
    return twin.revise(
        twin.site_revision(number),
        base=base,
        author=author,
        note=f"Restore revision {number}",
        valid_from=twin.now(),
    )


def add_draft(twin: Twin, site: Site, *, base: int, author: str, note: str) -> int:
    """Proposes `site` as a change to revision `base`, and returns the draft's id. Nothing runs on a draft."""
    document = to_document(parse_site(to_document(site)))
    twin.site_revision(base)
    with twin.db.transaction() as connection:
        draft_id = sites.add_draft(connection, twin.site_id, base, document, author, note, twin.now())
        twin.audit(author, "draft.add", draft=draft_id, note=note)
    return draft_id


def drafts(twin: Twin) -> list[Draft]:
    """The drafts that await a decision, oldest first."""
    with twin.db.transaction() as connection:
        return sites.drafts(connection, twin.site_id)


def find_draft(twin: Twin, draft_id: int) -> tuple[Draft, Site]:
    """A draft, and the site that it proposes."""
    with twin.db.transaction() as connection:
        draft = next((draft for draft in drafts(twin) if draft.id == draft_id), None)
        document = sites.draft_document(connection, twin.site_id, draft_id)
    if draft is None or document is None:
        raise NotFoundError(f"There is no draft {draft_id}.")
    return draft, Site.model_validate(document)


def draft_changes(twin: Twin, draft_id: int) -> list[Change]:
    """What a draft would change in the revision that it was made from."""
    draft, site = find_draft(twin, draft_id)
    return changes(twin.site_revision(draft.base_revision), site)


def accept_draft(twin: Twin, draft_id: int, author: str) -> int:
    """Makes a draft the next revision. It is refused if the site has been revised since the draft was made."""
    with twin.db.transaction() as connection:
        draft, site = find_draft(twin, draft_id)
        number = twin.revise(site, base=draft.base_revision, author=author, note=draft.note)
        sites.remove_draft(connection, twin.site_id, draft_id)
    return number


def discard_draft(twin: Twin, draft_id: int, author: str) -> None:
    """Deletes a draft."""
    with twin.db.transaction() as connection:
        draft, _ = find_draft(twin, draft_id)
        sites.remove_draft(connection, twin.site_id, draft_id)
        twin.audit(author, "draft.discard", draft=draft_id, note=draft.note)
