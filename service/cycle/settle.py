"""The settle stage: posts the last interval to the ledger, catches up missed ones, and adjusts corrected ones."""

from ...schemas.time import iso
from ..market.settlement import settle_until
from .context import Cycle


def run(cycle: Cycle) -> None:
    """Each interval is settled exactly once. What does not fit before the deadline waits for the next cycle."""
    unpriced = settle_until(cycle.twin, cycle.at, has_time=lambda: cycle.seconds_left > 3)
    if unpriced:
        cycle.note(
            f"{len(unpriced)} interval(s) from {iso(min(unpriced))} cannot be settled until the tariff's "
            "price for them is known."
        )
