"""Settling intervals into the ledger exactly once, and adjusting them when their readings change."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta

from ...market.settlement import adjustment
from ...schemas.ledger import Entry, LedgerLine
from ...schemas.site import Site
from ...schemas.time import DAY, EPOCH, HOUR, MINUTE, floor_time, iso
from ...store import ledger, settlements
from ...store.locks import lock_until_commit
from ...store.settlements import Settled
from ..twin import Twin
from .metering import billing_series, due_lines

_ALWAYS_RECHECKED = 3 * HOUR
"""A reading that spans several intervals is known only after the first of them has settled."""
_INTERVALS_AT_ONCE = 192


def settle_until(twin: Twin, at: datetime, has_time: Callable[[], bool] = lambda: True) -> list[datetime]:
    """Settles and adjusts on what was known at `at`, and gives the intervals that still lack a price.

    The newest come first. Each batch is one transaction, so work cut short is taken up by the next call.
    """
    site = twin.site_at(at)
    end = floor_time(at, site.step)
    opens = floor_time(end - site.market.open_days * DAY, HOUR)
    with twin.db.transaction() as connection:
        lock_until_commit(connection, twin.site_id, "settlement")
        settlements.flag_changed(connection, twin.site_id, billing_series(twin, site), opens)
        missed = settlements.gaps(connection, twin.site_id, opens, end - site.step, end)
        doubtful = settlements.to_recheck(connection, twin.site_id, at)
    new = [
        each for first, last in missed for each in reversed(_intervals(max(first, opens), last, site.step))
    ]
    unpriced: list[datetime] = []
    for number, batch in enumerate(_batches(twin, new)):
        if number and not has_time():
            return unpriced
        unpriced += _post_settlements(twin, batch, at)
    for batch in _batches(twin, doubtful[::-1]):
        if not has_time():
            break
        _post_adjustments(twin, batch, at)
    return unpriced


def _intervals(start: datetime, end: datetime, step: timedelta) -> list[Settled]:
    """Whole steps, and shorter pieces at either end where the site's step has been changed."""
    found = []
    while start < end:
        length = step
        if floor_time(start, step) != start or start + step > end:
            length = math.gcd((start - EPOCH) // MINUTE, (end - EPOCH) // MINUTE, step // MINUTE) * MINUTE
        found.append(Settled(start, int(length.total_seconds()), 0))
        start += length
    return found


def _batches(twin: Twin, newest_first: Sequence[Settled]) -> Iterator[list[Settled]]:
    """Runs of adjacent intervals of one length under one revision of the site, each oldest first."""
    batch: list[Settled] = []
    for each in newest_first:
        if batch and not (
            len(batch) < _INTERVALS_AT_ONCE
            and each.seconds == batch[-1].seconds
            and each.time + timedelta(seconds=each.seconds) == batch[-1].time
        ):
            yield from _by_revision(twin, batch[::-1])
            batch = []
        batch.append(each)
    yield from _by_revision(twin, batch[::-1])


def _by_revision(twin: Twin, batch: list[Settled]) -> Iterator[list[Settled]]:
    if len(batch) > 1 and twin.revision_at(batch[0].time) != twin.revision_at(batch[-1].time):
        yield from _by_revision(twin, batch[len(batch) // 2 :])
        yield from _by_revision(twin, batch[: len(batch) // 2])
    elif batch:
        yield batch


def _span(twin: Twin, batch: Sequence[Settled]) -> tuple[Site, datetime, datetime]:
    """The site as it stood, at the batch's own step, and the batch's start and end."""
    site, minutes = twin.site_at(batch[0].time), batch[0].seconds // 60
    if site.step_minutes != minutes:
        site = site.model_copy(update={"step_minutes": minutes})
    return site, batch[0].time, batch[-1].time + site.step


def _post_settlements(twin: Twin, batch: Sequence[Settled], at: datetime) -> list[datetime]:
    with twin.db.transaction() as connection:
        lock_until_commit(connection, twin.site_id, "settlement")
        due = due_lines(twin, *_span(twin, batch), at)
        for each in (each for each in batch if each.time in due):
            lines, was_published = due[each.time]
            memo = "" if was_published else "No prices were published, so the tariff's price applies."
            entry = Entry(f"settlement:{iso(each.time)}", "settlement", each.time, lines, memo)
            if ledger.post(connection, twin.site_id, entry, twin.now()):
                settlements.save(connection, twin.site_id, each, at)
    return [each.time for each in batch if each.time not in due]


def _post_adjustments(twin: Twin, batch: Sequence[Settled], at: datetime) -> None:
    with twin.db.transaction() as connection:
        lock_until_commit(connection, twin.site_id, "settlement")
        site, start, end = _span(twin, batch)
        due = due_lines(twin, site, start, end, at)
        posted: defaultdict[datetime, list[LedgerLine]] = defaultdict(list)
        for line in ledger.lines(connection, twin.site_id, start, end, kinds=["settlement", "adjustment"]):
            if line.key.startswith(f"{line.kind}:{iso(line.time)}"):
                particulars = (line.item, line.element, line.energy_kwh, line.price_per_kwh)
                posted[line.time].append(LedgerLine(line.account, line.amount, *particulars))
        for each in (each for each in batch if each.time in due):
            if lines := adjustment(posted[each.time], due[each.time][0]):
                number = each.adjustments + 1
                memo = "A reading came late, or was corrected."
                entry = Entry(f"adjustment:{iso(each.time)}:{number}", "adjustment", each.time, lines, memo)
                if ledger.post(connection, twin.site_id, entry, twin.now()):
                    settlements.save(connection, twin.site_id, Settled(each.time, each.seconds, number), at)
        settlements.unflag(
            connection, twin.site_id, [each.time for each in batch if each.time < at - _ALWAYS_RECHECKED]
        )
