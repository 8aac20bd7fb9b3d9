"""The audit log: who changed what, and when."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from psycopg.rows import class_row
from psycopg.types.json import Jsonb

from ..schemas.plain import plain
from .database import Connection


@dataclass(frozen=True)
class AuditEntry:
    """One recorded change."""

    id: int
    time: datetime
    actor: str
    action: str
    detail: dict[str, Any]


def record(
    connection: Connection,
    site_id: int | None,
    time: datetime,
    actor: str,
    action: str,
    detail: dict[str, Any],
) -> None:
    """Adds an entry to a site's log, or with no site to the whole store's."""
    connection.execute(
        "INSERT INTO audit (site_id, time, actor, action, detail) VALUES (%s, %s, %s, %s, %s)",
        [site_id, time, actor, action, Jsonb(plain(detail))],
    )


def entries(
    connection: Connection, site_id: int, *, with_store: bool, limit: int, before_id: int | None = None
) -> list[AuditEntry]:
    """A site's entries, newest first; `with_store` adds those that belong to no site."""
    query = (
        "SELECT id, time, actor, action, detail FROM audit WHERE (site_id = %s OR (%s AND site_id IS NULL)) "
        "AND id < coalesce(%s::bigint, 9223372036854775807) ORDER BY id DESC LIMIT %s"
    )
    cursor = connection.cursor(row_factory=class_row(AuditEntry))
    return cursor.execute(query, [site_id, with_store, before_id, limit]).fetchall()
