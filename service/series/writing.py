"""Writing a batch of pieces: merge with what is held, clean around the changes, and send the difference."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from ...ingest.cleaning import Rules
from ...ingest.cleaning.merging import merge
from ...ingest.cleaning.pipeline import screen
from ...schemas.readings import NO_TIME, SECOND_US, Rows, Span, between, from_us, joined, pick, to_us
from ...store import readings
from ...store.database import Connection
from ...store.series import StoredSeries
from .recleaning import differences, fetch_enough, recleaned


@dataclass(frozen=True)
class Stored:
    """How many of the given values were new, replaced another, or changed nothing."""

    added: int = 0
    corrected: int = 0
    unchanged: int = 0

    def __add__(self, other: "Stored") -> "Stored":
        return Stored(
            self.added + other.added, self.corrected + other.corrected, self.unchanged + other.unchanged
        )


@dataclass
class _Change:
    series: StoredSeries
    rules: Rules
    span: Span | None
    """The readings that are new, changed or not yet cleaned."""
    accepted: Rows
    displaced: Rows


@dataclass
class _Writes:
    add: dict[int, Rows] = field(default_factory=dict)
    update: dict[int, Rows] = field(default_factory=dict)
    remove: dict[int, Rows] = field(default_factory=dict)


def write_batch(
    connection: Connection, pieces: list[tuple[StoredSeries, Rules, Rows]], received: datetime, *, clean: bool
) -> Stored:
    """Store a piece for each of some locked series, and update their summaries in place.

    With `clean`, whatever is pending in them is cleaned too, so an empty piece only cleans.
    """
    overlaps = {series.id: span for series, _, piece in pieces if (span := _overlap(series, piece))}
    held = readings.fetch(connection, overlaps, extras=True)
    changes: list[_Change] = []
    added = corrected = given = 0
    for series, rules, piece in pieces:
        old = held.get(series.id, piece[:0])
        merged = merge(old, piece)
        if len(merged.outdated):
            readings.keep_outdated(connection, series.id, merged.outdated, received)
        displaced = pick(old, merged.displaced) if len(old) else old
        changes.append(
            _Change(series, rules, _changed_span(series, merged.accepted), merged.accepted, displaced)
        )
        added += len(merged.accepted) - merged.corrected
        corrected += merged.corrected
        given += len(piece)
    changes = [change for change in changes if change.span]
    if clean:
        writes = _cleaned(connection, {change.series.id: change for change in changes})
    else:
        writes = _Writes(
            add={change.series.id: screen(change.accepted, change.rules) for change in changes},
            remove={change.series.id: change.displaced for change in changes},
        )
    readings.remove(connection, writes.remove, received)
    readings.set_cleaned(connection, writes.update)
    readings.append(connection, writes.add, received)
    for change in changes:
        _summarise(change, clean)
    return Stored(added, corrected, given - added - corrected)


def _span_of(rows: Rows) -> Span:
    return int(rows["time"][0]), int(rows["time"][-1]) + int(rows["seconds"][-1]) * SECOND_US - 1


def _overlap(series: StoredSeries, piece: Rows) -> Span | None:
    """The part of the series that a piece may collide with. None for the usual case: it only appends."""
    if not len(piece) or series.first_time is None or series.last_time is None:
        return None
    first, last = _span_of(piece)
    return (first, last) if first <= to_us(series.last_time) and last >= to_us(series.first_time) else None


def _changed_span(series: StoredSeries, accepted: Rows) -> Span | None:
    edges = [to_us(edge) for edge in (series.pending_from, series.pending_to) if edge]
    if len(accepted):
        edges += _span_of(accepted)
    return (min(edges), max(edges)) if edges else None


def _cleaned(connection: Connection, changes: Mapping[int, _Change]) -> _Writes:
    def touched_span(series_id: int, length: int) -> Span:
        change = changes[series_id]
        assert change.span
        return change.rules.touched(change.span, length)

    seconds = {
        key: int(change.accepted["seconds"].max(initial=0)) or change.series.interval_s or 1
        for key, change in changes.items()
    }
    with_rows = {key: length for key, length in seconds.items() if changes[key].series.readings}
    context = fetch_enough(
        lambda spans: readings.fetch(connection, spans),
        lambda key, length: changes[key].rules.needed(touched_span(key, length), length),
        with_rows,
    )
    writes = _Writes()
    for key, change in changes.items():
        span = touched_span(key, with_rows.get(key, seconds[key]))
        staying = context.get(key, change.displaced)
        if len(change.displaced):
            staying = pick(staying, ~np.isin(staying["time"], change.displaced["time"]))
        cleaned = recleaned(joined(staying, change.accepted), change.rules, span)
        writes.add[key], writes.update[key], spare = differences(
            between(staying, span[0], span[1] + 1), cleaned
        )
        writes.remove[key] = joined(change.displaced, spare)
    return writes


def _summarise(change: _Change, clean: bool) -> None:
    series, accepted = change.series, change.accepted
    assert change.span
    series.pending_from, series.pending_to = (None, None) if clean else map(from_us, change.span)
    if not len(accepted):
        return
    first, last = from_us(accepted["time"][0]), from_us(accepted["time"][-1])
    series.first_time = min(series.first_time or first, first)
    displaced = change.displaced
    last_is_gone = series.last_time and len(displaced) and displaced["time"][-1] == to_us(series.last_time)
    if series.last_time is None or last >= series.last_time or last_is_gone:
        series.last_time, series.interval_s = last, int(accepted["seconds"][-1])
    series.readings += len(accepted) - (int((~np.isnan(displaced["raw"])).sum()) if len(displaced) else 0)
    series.has_issues = series.has_issues or bool(accepted["issued"][0] != NO_TIME)
