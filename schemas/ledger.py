"""Entries of the double-entry ledger."""

from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_HALF_EVEN, Decimal

_MILLIONTH = Decimal("0.000001")


def money(amount: float | Decimal) -> Decimal:
    """An amount as the ledger holds it: a whole number of millionths of the site's currency."""
    exact = amount if isinstance(amount, Decimal) else Decimal(float(amount))
    if not exact.is_finite():
        raise ValueError(f"{amount} is not an amount of money")
    return exact.quantize(_MILLIONTH, ROUND_HALF_EVEN)


@dataclass(frozen=True)
class LedgerLine:
    """One account's part in an entry."""

    account: str
    amount: Decimal
    """Positive where the account pays, negative where it is paid."""
    item: str = "energy"
    """What is paid for, as a statement groups it."""
    element: str | None = None
    energy_kwh: float | None = None
    price_per_kwh: float | None = None


@dataclass(frozen=True)
class Entry:
    """Lines that sum to exactly zero."""

    key: str
    """Names the entry within its site. A key is posted once, so posting again changes nothing."""
    kind: str
    time: datetime
    """The start of the interval that it settles."""
    lines: tuple[LedgerLine, ...]
    memo: str = ""

    def __post_init__(self) -> None:
        if any(line.amount != money(line.amount) for line in self.lines):
            raise ValueError(f'ledger entry "{self.key}" has an amount finer than a millionth')
        if total := sum(line.amount for line in self.lines):
            raise ValueError(f'ledger entry "{self.key}" sums to {total}, not zero')
