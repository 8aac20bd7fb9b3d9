"""One interval's metered energy as lines of the ledger, and the lines that correct an earlier settlement."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from decimal import Decimal
from typing import Any

from ..schemas.ledger import LedgerLine, money
from ..schemas.market import MARKET_ACCOUNT, UTILITY_ACCOUNT
from .dtdm.tariffs import Limit, Target, Terms

ESTIMATED = " (estimated)"
SURPLUS = "losses and congestion"
_LEAST_KWH = 1e-3
_LEAST_AMOUNT = Decimal("0.0001")


@dataclass(frozen=True)
class Charge:
    """A tariff's terms for one interval, and who collects it."""

    item: str
    collector: str
    terms: Terms

    def to_json(self) -> dict[str, Any]:
        """As it is stored."""
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Charge":
        """The inverse of `to_json`."""
        kind = Limit if stored["terms"]["kind"] == "limit" else Target
        return cls(stored["item"], stored["collector"], kind(**stored["terms"]))


@dataclass(frozen=True)
class Usage:
    """What one meter showed in an interval, and its price. Positive energy is consumed, or imported."""

    element: str
    account: str
    energy_kwh: float
    price_per_kwh: float
    estimated: bool = False
    charges: Sequence[Charge] = ()


def settle(devices: Iterable[Usage], grid: Usage) -> tuple[LedgerLine, ...]:
    """Lines that sum to exactly zero.

    Owners pay the market for their devices, and the market pays the utility for the grid's flow. What is
    left is the market's: congestion rent, and what the prices collect for losses less what these cost.
    """
    devices = list(devices)
    lines = [_energy_line(usage, usage.account, 1) for usage in devices if usage.energy_kwh]
    lines.append(_energy_line(grid, UTILITY_ACCOUNT, -1))
    lines.append(LedgerLine(MARKET_ACCOUNT, -sum((line.amount for line in lines), Decimal()), SURPLUS))
    for usage in (*devices, grid):
        for charge in usage.charges:
            amount = money(charge.terms.charge(usage.energy_kwh))
            if amount and charge.collector != usage.account:
                lines.append(LedgerLine(usage.account, amount, charge.item, usage.element))
                lines.append(LedgerLine(charge.collector, -amount, charge.item, usage.element))
    return tuple(lines)


def adjustment(posted: Iterable[LedgerLine], right: Iterable[LedgerLine]) -> tuple[LedgerLine, ...]:
    """The lines that turn what was posted into what is right; none if they differ only by rounding."""
    difference: dict[tuple[str, str, str | None], LedgerLine] = {}
    for sign, lines in ((-1, posted), (1, right)):
        for line in lines:
            key = (line.account, line.item, line.element)
            so_far = difference.get(key) or LedgerLine(line.account, Decimal())
            energy = None if line.energy_kwh is None else (so_far.energy_kwh or 0.0) + sign * line.energy_kwh
            difference[key] = replace(line, amount=so_far.amount + sign * line.amount, energy_kwh=energy)
    changed = [line for line in difference.values() if line.amount or abs(line.energy_kwh or 0) >= _LEAST_KWH]
    matters = any(
        abs(line.amount) >= _LEAST_AMOUNT or abs(line.energy_kwh or 0) >= _LEAST_KWH for line in changed
    )
    return tuple(changed) if matters else ()


def _energy_line(usage: Usage, account: str, sign: int) -> LedgerLine:
    energy = sign * usage.energy_kwh + 0.0
    item = "energy" + ESTIMATED * usage.estimated
    return LedgerLine(
        account, money(energy * usage.price_per_kwh), item, usage.element, energy, usage.price_per_kwh
    )
