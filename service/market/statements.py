"""What an account pays or is paid over any period, from the ledger."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Decimal

from ...schemas.errors import AccessError, InputError, NotFoundError, did_you_mean
from ...schemas.market import MARKET_ACCOUNT, SITE_ACCOUNT, UTILITY_ACCOUNT
from ...schemas.plain import spreadsheet_text
from ...schemas.time import DAY, iso, zone
from ...schemas.users import Access, User
from ...store import ledger, settlements
from ...store.settlements import ItemTotal
from ..twin import Twin

COLUMNS = (
    "time",
    "account",
    "kind",
    "item",
    "element",
    "energy_kwh",
    "price_per_kwh",
    "amount",
    "currency",
    "posted_at",
    "entry",
    "memo",
)
_AT_ONCE = 31 * DAY


@dataclass(frozen=True)
class Statement:
    """Positive amounts are paid by the account, and negative ones to it."""

    account: str
    start: datetime
    end: datetime
    currency: str
    total: Decimal
    """Rounded to hundredths. Nothing else is rounded."""
    adjusted: Decimal
    """The part of the total that adjustments posted."""
    energy_kwh: float
    items: list[ItemTotal]
    by_day: dict[date, Decimal]
    """On the site's calendar."""
    settled_hours: float
    """How much of the period the ledger covers."""


def accounts(twin: Twin) -> list[str]:
    """The site's owners, past and present, and the accounts that settlement keeps."""
    with twin.db.transaction() as connection:
        posted = settlements.accounts(connection, twin.site_id)
    site = twin.site
    tariffs = [
        *site.market.dtdm.tariffs,
        *(tariff for each in site.market.participants for tariff in each.tariffs),
    ]
    owners = {each.owner for each in (*site.injections(), *tariffs) if each.owner}
    kept = [SITE_ACCOUNT, MARKET_ACCOUNT, UTILITY_ACCOUNT]
    return sorted({*owners, *posted} - set(kept)) + kept


def account_for(user: User, account: str | None) -> str:
    """The account that a user asks for. A trader has only their own, which is also their default."""
    if user.may(Access.VIEW):
        return account or SITE_ACCOUNT
    if account not in (None, user.name):
        raise AccessError("A trader may see only the statement of their own account.")
    return user.name


def statement(
    twin: Twin, account: str, start: datetime | None = None, end: datetime | None = None
) -> Statement:
    """The intervals that start in `[start, end)`, with every adjustment so far. By default the month to date."""
    site = twin.site
    end = end or twin.now()
    first = end.astimezone(zone(site.timezone)) - datetime.resolution
    start = start or first.replace(day=1, hour=0, minute=0, second=0, microsecond=0, fold=0)
    if start >= end:
        raise InputError(f"The statement's start, {iso(start)}, must be before its end, {iso(end)}.")
    with twin.db.transaction() as connection:
        items = settlements.item_totals(connection, twin.site_id, account, start, end)
        by_day = settlements.daily_totals(connection, twin.site_id, account, start, end, site.timezone)
        minutes = settlements.settled_minutes(connection, twin.site_id, start, end)
    total = sum((item.amount for item in items), Decimal()).quantize(Decimal("0.01"), ROUND_HALF_UP)
    adjusted = sum((item.adjusted for item in items), Decimal())
    energy_kwh = sum(item.energy_kwh or 0.0 for item in items)
    items = [item for item in items if item.amount or abs(item.energy_kwh or 0) > 1e-6]
    return Statement(
        account, start, end, site.currency, total, adjusted, energy_kwh, items, by_day, minutes / 60
    )


def require_known(twin: Twin, found: Statement) -> Statement:
    """Refuses the empty statement of an account that the site never had, which is most likely misspelt."""
    if not found.by_day and found.account not in (known := accounts(twin)):
        raise NotFoundError(f'There is no account "{found.account}".{did_you_mean(found.account, known)}')
    return found


def statement_csv(twin: Twin, found: Statement) -> Iterator[str]:
    """Each of a statement's lines, exact, in pieces of text."""
    yield ",".join(COLUMNS) + "\r\n"
    if not found.by_day:
        return
    midnight = datetime.min.time()
    first, last = (
        datetime.combine(day, midnight, zone("UTC")) for day in (min(found.by_day), max(found.by_day))
    )
    start, end = max(found.start, first - DAY), min(found.end, last + 2 * DAY)
    while start < end:
        with twin.db.transaction() as connection:
            lines = ledger.lines(
                connection, twin.site_id, start, min(start + _AT_ONCE, end), account=found.account
            )
        text = io.StringIO()
        for line in lines:
            words = (
                spreadsheet_text(each or "") for each in (line.account, line.kind, line.item, line.element)
            )
            numbers = (
                None if each is None else f"{each:.10g}" for each in (line.energy_kwh, line.price_per_kwh)
            )
            particulars = (iso(line.posted_at), line.entry_id, spreadsheet_text(line.memo))
            csv.writer(text).writerow(
                [iso(line.time), *words, *numbers, line.amount, found.currency, *particulars]
            )
        yield text.getvalue()
        start += _AT_ONCE
