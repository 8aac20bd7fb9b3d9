"""Reading the ledger. A trader sees only their own account."""

from datetime import datetime
from decimal import Decimal

from ..schemas.users import Access, User
from ..store import ledger
from ..store.ledger import PostedLine
from .market.statements import account_for
from .twin import Twin


def ledger_lines(
    twin: Twin,
    reader: User,
    start: datetime | None,
    end: datetime | None,
    account: str | None,
    offset: int,
    limit: int,
) -> list[PostedLine]:
    """A page of the lines for times in `[start, end)`, oldest first."""
    account = account if reader.may(Access.VIEW) else account_for(reader, account)
    with twin.db.transaction() as connection:
        return ledger.lines(connection, twin.site_id, start, end, account=account, limit=limit, offset=offset)


def balances(twin: Twin, start: datetime | None, end: datetime | None) -> dict[str, Decimal]:
    """What each account pays for times in `[start, end)`. They sum to exactly zero."""
    with twin.db.transaction() as connection:
        return ledger.balances(connection, twin.site_id, start, end)
