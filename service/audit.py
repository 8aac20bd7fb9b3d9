"""Reading the audit log."""

from ..schemas.users import User
from ..store.audit import AuditEntry, entries
from .twin import Twin


def audit_log(twin: Twin, reader: User, limit: int, before_id: int | None = None) -> list[AuditEntry]:
    """The site's entries, newest first. A reader who may use every site sees the store's own entries too."""
    with twin.db.transaction() as connection:
        return entries(
            connection, twin.site_id, with_store=reader.site_id is None, limit=limit, before_id=before_id
        )
