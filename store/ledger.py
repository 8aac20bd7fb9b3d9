"""The double-entry ledger. The database itself refuses an unbalanced entry, and any change to a posted one."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from psycopg.rows import class_row

from ..schemas.ledger import Entry
from .database import Connection


@dataclass(frozen=True)
class PostedLine:
    """A line of the ledger, with its entry's particulars."""

    entry_id: int
    key: str
    kind: str
    time: datetime
    posted_at: datetime
    memo: str
    account: str
    amount: Decimal
    item: str
    element: str | None
    energy_kwh: float | None
    price_per_kwh: float | None


def post(connection: Connection, site_id: int, entry: Entry, posted_at: datetime) -> bool:
    """Posts an entry, unless one with its key is there already. Returns whether it was posted."""
    row = connection.execute(
        "INSERT INTO ledger_entries (site_id, key, kind, time, memo, posted_at) "
        "SELECT %(site)s, %(key)s, %(kind)s, %(time)s, %(memo)s, %(at)s "
        "WHERE NOT EXISTS (SELECT FROM ledger_entries WHERE site_id = %(site)s AND key = %(key)s) "
        "ON CONFLICT DO NOTHING RETURNING id",
        {"site": site_id, "key": entry.key, "kind": entry.kind, "time": entry.time, "memo": entry.memo}
        | {"at": posted_at},
    ).fetchone()
    if row is None:
        return False
    with connection.cursor().copy(
        "COPY ledger_lines (entry_id, position, account, amount, item, element, energy_kwh, price_per_kwh) "
        "FROM STDIN"
    ) as copy:
        for position, line in enumerate(entry.lines):
            particulars = (line.item, line.element, line.energy_kwh, line.price_per_kwh)
            copy.write_row((row[0], position, line.account, line.amount, *particulars))
    return True


_FILTER = """
    FROM ledger_entries JOIN ledger_lines ON entry_id = id
    WHERE site_id = %(site)s
      AND time >= coalesce(%(start)s::timestamptz, '-infinity')
      AND time < coalesce(%(end)s::timestamptz, 'infinity')
"""


def lines(
    connection: Connection,
    site_id: int,
    start: datetime | None = None,
    end: datetime | None = None,
    *,
    account: str | None = None,
    kinds: Sequence[str] | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> list[PostedLine]:
    """The lines of the entries for times in `[start, end)`, oldest first."""
    query = f"""
        SELECT entry_id, key, kind, time, posted_at, memo, account, amount, item, element, energy_kwh,
               price_per_kwh
        {_FILTER}
          AND (%(account)s::text IS NULL OR account = %(account)s)
          AND (%(kinds)s::text[] IS NULL OR kind = ANY(%(kinds)s))
        ORDER BY time, entry_id, position LIMIT %(limit)s OFFSET %(offset)s
    """
    values = {
        "site": site_id,
        "start": start,
        "end": end,
        "account": account,
        "limit": limit,
        "offset": offset,
    }
    values["kinds"] = None if kinds is None else list(kinds)
    return connection.cursor(row_factory=class_row(PostedLine)).execute(query, values).fetchall()


def balances(
    connection: Connection, site_id: int, start: datetime | None = None, end: datetime | None = None
) -> dict[str, Decimal]:
    """What each account pays for times in `[start, end)`; negative where it is paid."""
    query = f"SELECT account, sum(amount) {_FILTER} GROUP BY account ORDER BY account"
    return dict(connection.execute(query, {"site": site_id, "start": start, "end": end}).fetchall())
