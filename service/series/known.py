"""Cleaned rows exactly as they were when only the readings up to some time were known."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from ...schemas.readings import SECOND_US, Rows, Span, between, lengths_us, pick, to_us
from ...schemas.series import STATES
from ...store import readings
from ...store.database import Connection
from ...store.series import StoredSeries
from .declared import Declared
from .recleaning import fetch_enough, recleaned, with_recleaned

_LEAST_MARGIN_S = 1800


def newest_known_us(current: Declared, series: StoredSeries, known_at: datetime) -> int:
    """No row of the series that starts after this is known."""
    spec = current.specs.get(series.name)
    if spec and spec.known_ahead is not None:
        return to_us(known_at + spec.known_ahead)
    return to_us(known_at)


def known_rows(
    connection: Connection,
    current: Declared,
    wanted: Mapping[str, tuple[StoredSeries, Span]],
    known_at: datetime | None,
    *,
    extras: bool = False,
) -> dict[str, Rows]:
    """For each series, the cleaned rows that overlap its span. With no `known_at`, all readings count.

    The store's cleaning is used wherever it cannot have been touched by a reading that was not yet known
    or is not yet cleaned. The rest is cleaned here from the known readings, and nothing is written.
    """
    asks = {series.id: _Ask(current, series, span, known_at) for series, span in wanted.values()}

    def fetch(spans: Mapping[int, Span]) -> dict[int, Rows]:
        found = readings.fetch(
            connection, {key: span for key, span in spans.items() if not asks[key].by_issue}, extras=extras
        )
        for key in spans.keys() - found.keys():
            assert known_at
            found[key] = readings.fetch_as_issued(connection, key, spans[key], known_at, asks[key].ahead)
        return found

    seconds = {key: ask.series.interval_s or 1 for key, ask in asks.items()}
    found = fetch_enough(fetch, lambda key, length: asks[key].to_fetch(length), seconds)
    return {ask.series.name: ask.finish(found[key], seconds[key]) for key, ask in asks.items()}


class _Ask:
    """What must be read, and what must be cleaned again, to answer for one series."""

    def __init__(
        self, current: Declared, series: StoredSeries, span: Span, known_at: datetime | None
    ) -> None:
        self.series, self.span, self.known_at = series, span, known_at
        self.rules = current.rules_for(series)
        spec = current.specs.get(series.name)
        self.ahead = spec.known_ahead or timedelta() if spec else timedelta()
        self.by_issue = bool(known_at and series.has_issues)
        self.clean_all = self.by_issue or not current.agrees_with(series)
        self.newest = newest_known_us(current, series, known_at) if known_at and not self.by_issue else None
        self.known_at_start = self.rules.published or self.rules.counter or self.rules.quantity in STATES

    def _overlapping(self, seconds: int) -> Span:
        """Wide enough for the row that reaches into the span, and the one that ends its last."""
        margin = 2 * max(seconds, _LEAST_MARGIN_S) * SECOND_US
        return self.span[0] - margin, self.span[1] + margin

    def _unsettled(self, seconds: int) -> Span | None:
        """The wanted rows whose stored cleaning cannot be used."""
        wanted, series = self._overlapping(seconds), self.series
        if self.clean_all:
            return wanted
        changes: list[Span] = []
        if series.pending_from and series.pending_to:
            changes.append((to_us(series.pending_from), to_us(series.pending_to)))
        if self.newest is not None and series.last_time:
            length = 0 if self.known_at_start else (series.interval_s or 0) * SECOND_US
            if to_us(series.last_time) + length > self.newest:
                changes.append((self.newest - seconds * SECOND_US, max(wanted[1], self.newest)))
        spans = [self.rules.touched(change, seconds) for change in changes]
        spans = [span for span in spans if span[0] <= wanted[1] and span[1] >= wanted[0]]
        if not spans:
            return None
        return max(wanted[0], min(span[0] for span in spans)), min(wanted[1], max(span[1] for span in spans))

    def to_fetch(self, seconds: int) -> Span:
        first, last = self._overlapping(seconds)
        if unsettled := self._unsettled(seconds):
            context = self.rules.needed(unsettled, seconds)
            first, last = min(first, context[0]), max(last, context[1])
        return first, last if self.newest is None else min(last, self.newest)

    def finish(self, rows: Rows, seconds: int) -> Rows:
        if self.newest is not None and not self.known_at_start:
            rows = pick(rows, rows["time"] + lengths_us(rows) <= self.newest)
        if unsettled := self._unsettled(seconds):
            rows = (recleaned if self.clean_all else with_recleaned)(rows, self.rules, unsettled)
        first, last = self._overlapping(seconds)
        return between(rows, first, last + 1)
