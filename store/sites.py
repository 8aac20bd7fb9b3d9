"""Sites, their revisions and their drafts."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from psycopg.rows import class_row
from psycopg.types.json import Json

from .database import Connection


@dataclass(frozen=True)
class StoredSite:
    """A site's row, with the number of its newest revision."""

    id: int
    name: str
    revision: int
    file_revision: int | None


@dataclass(frozen=True)
class Revision:
    """Who changed the site, why, and from when the change holds."""

    number: int
    author: str
    note: str
    valid_from: datetime
    created_at: datetime


@dataclass(frozen=True)
class Draft:
    """A proposed revision."""

    id: int
    base_revision: int
    author: str
    note: str
    created_at: datetime


_SITES = """
    SELECT id, name, file_revision,
           (SELECT coalesce(max(number), 0) FROM site_revisions WHERE site_id = id) AS revision
    FROM sites
"""


def all_sites(connection: Connection) -> list[StoredSite]:
    """Every site, by name."""
    return connection.cursor(row_factory=class_row(StoredSite)).execute(_SITES + "ORDER BY name").fetchall()


def lock_site(connection: Connection, name: str) -> StoredSite:
    """The site called `name`, created if new, and locked against other revisions until the commit."""
    connection.execute(
        "INSERT INTO sites (name) SELECT %(name)s WHERE NOT EXISTS (SELECT FROM sites WHERE name = %(name)s) "
        "ON CONFLICT DO NOTHING",
        {"name": name},
    )
    connection.execute("SELECT FROM sites WHERE name = %s FOR NO KEY UPDATE", [name])
    cursor = connection.cursor(row_factory=class_row(StoredSite))
    return cursor.execute(_SITES + "WHERE name = %s", [name]).fetchall()[0]


def remove_site(connection: Connection, site_id: int) -> None:
    """Deletes a site and every record of it."""
    connection.execute("DELETE FROM sites WHERE id = %s", [site_id])


def set_file_revision(connection: Connection, site_id: int, number: int) -> None:
    """Records that the site file equals this revision."""
    connection.execute("UPDATE sites SET file_revision = %s WHERE id = %s", [number, site_id])


def add_revision(connection: Connection, site_id: int, revision: Revision, document: dict[str, Any]) -> None:
    """Stores a revision."""
    connection.execute(
        "INSERT INTO site_revisions (site_id, document, number, author, note, valid_from, created_at) "
        "VALUES (%(site)s, %(document)s, %(number)s, %(author)s, %(note)s, %(valid_from)s, %(created_at)s)",
        {"site": site_id, "document": Json(document), **vars(revision)},
    )


def revisions(connection: Connection, site_id: int) -> list[Revision]:
    """Every revision, oldest first."""
    query = (
        "SELECT number, author, note, valid_from, created_at FROM site_revisions WHERE site_id = %s "
        "ORDER BY number"
    )
    return connection.cursor(row_factory=class_row(Revision)).execute(query, [site_id]).fetchall()


def revision_at(connection: Connection, site_id: int, time: datetime | None) -> int | None:
    """The newest revision that holds at `time`, or of all. The first also stands for all earlier times."""
    query = (
        "SELECT max(number) FROM site_revisions WHERE site_id = %s "
        "AND (number = 1 OR valid_from <= coalesce(%s::timestamptz, 'infinity'))"
    )
    return connection.execute(query, [site_id, time]).fetchall()[0][0]


def document(connection: Connection, site_id: int, number: int) -> dict[str, Any] | None:
    """A revision's site document."""
    query = "SELECT document FROM site_revisions WHERE site_id = %s AND number = %s"
    row = connection.execute(query, [site_id, number]).fetchone()
    return row[0] if row else None


def add_draft(
    connection: Connection,
    site_id: int,
    base: int,
    content: dict[str, Any],
    author: str,
    note: str,
    at: datetime,
) -> int:
    """Stores a draft, and returns its id."""
    query = (
        "INSERT INTO site_drafts (site_id, base_revision, document, author, note, created_at) "
        "VALUES (%s, %s, %s, %s, %s, %s) RETURNING id"
    )
    return connection.execute(query, [site_id, base, Json(content), author, note, at]).fetchall()[0][0]


def drafts(connection: Connection, site_id: int) -> list[Draft]:
    """The open drafts, oldest first."""
    query = (
        "SELECT id, base_revision, author, note, created_at FROM site_drafts WHERE site_id = %s ORDER BY id"
    )
    return connection.cursor(row_factory=class_row(Draft)).execute(query, [site_id]).fetchall()


def draft_document(connection: Connection, site_id: int, draft_id: int) -> dict[str, Any] | None:
    """A draft's site document."""
    query = "SELECT document FROM site_drafts WHERE site_id = %s AND id = %s"
    row = connection.execute(query, [site_id, draft_id]).fetchone()
    return row[0] if row else None


def remove_draft(connection: Connection, site_id: int, draft_id: int) -> None:
    """Deletes a draft."""
    connection.execute("DELETE FROM site_drafts WHERE site_id = %s AND id = %s", [site_id, draft_id])
