"""Cleaning again only what a change can have touched."""

from collections.abc import Callable, Mapping

import numpy as np

from ...ingest.cleaning import Rules
from ...ingest.cleaning.merging import positions, same
from ...ingest.cleaning.pipeline import clean_rows
from ...schemas.readings import Rows, Span, between, joined, pick


def fetch_enough(
    fetch: Callable[[Mapping[int, Span]], dict[int, Rows]],
    span_at: Callable[[int, int], Span],
    seconds: dict[int, int],
) -> dict[int, Rows]:
    """Fetch `span_at(series id, seconds)` of each series, and more wherever it holds longer intervals.

    Longer intervals reach further. `seconds` is updated to the longest that was met.
    """
    spans = {series_id: span_at(series_id, length) for series_id, length in seconds.items()}
    found: dict[int, Rows] = {}
    while spans:
        found |= fetch(spans)
        for series_id in spans:
            seconds[series_id] = max(seconds[series_id], int(found[series_id]["seconds"].max(initial=0)))
        spans = {key: wider for key, span in spans.items() if (wider := span_at(key, seconds[key])) != span}
    return found


def recleaned(rows: Rows, rules: Rules, span: Span) -> Rows:
    """The rows within `span`, cleaned afresh. `rows` must cover `rules.needed(span)`."""
    return between(clean_rows(rows, rules, span), span[0], span[1] + 1)


def with_recleaned(rows: Rows, rules: Rules, span: Span) -> Rows:
    """`rows`, with those within `span` cleaned afresh."""
    time = rows["time"]
    return joined(pick(rows, (time < span[0]) | (time > span[1])), recleaned(rows, rules, span))


def differences(held: Rows, cleaned: Rows) -> tuple[Rows, Rows, Rows]:
    """The rows to add, to update and to remove so that `held` becomes `cleaned`."""
    if not len(held) or not len(cleaned):
        return cleaned, cleaned[:0], held
    at, found = positions(held, cleaned["time"])
    old = pick(held, at)
    found &= old["seconds"] == cleaned["seconds"]
    equal = same(old["value"], cleaned["value"])
    equal &= (old["quality"] == cleaned["quality"]) & (old["flag"] == cleaned["flag"])
    stays = np.zeros(len(held), bool)
    stays[at[found]] = True
    return pick(cleaned, ~found), pick(cleaned, found & ~equal), pick(held, ~stays)
