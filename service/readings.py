"""Storing readings: the one way by which values of any source enter the store."""

import time as clock
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta

import pandas as pd

from ..ingest.cleaning.merging import rows_by_series, rows_of
from ..schemas.errors import InputError
from ..schemas.readings import Rows, no_rows, to_us
from ..store import series as table
from ..store.database import Connection
from ..store.series import StoredSeries
from .series.declared import Declared, declared, lock_series, refuse_undeclared, register
from .series.writing import Stored, write_batch
from .twin import Twin

__all__ = ["Stored", "clean_pending", "store_readings", "store_table"]

_BATCH_ROWS = 250_000
_CONTEXT_ROWS = 10_000
"""About how many held rows are read to clean around a change."""


def store_readings(
    twin: Twin,
    values: Mapping[str, pd.Series | pd.DataFrame],
    *,
    interval: timedelta | Mapping[str, timedelta | None] | None = None,
    issued: datetime | None = None,
    received: datetime | None = None,
    defer_cleaning: bool = False,
) -> Stored:
    """Merge raw values into declared series, all or nothing, and clean around what changed.

    Each series has an aware index of interval starts. A counter's value is its total at that stamp.
    NaN is passed over. A frame has the column `value`, and may have `min`, `max`, `estimated` and
    `interval_s`. A repeat changes nothing; a different value corrects, and what it replaced is kept.

    `interval` defaults to the stamps' commonest step, or the series' own if that is shorter.
    `issued` is when a forecast was made. With `defer_cleaning` only limits are applied now, and
    `clean_pending` does the rest; `history` gives the same answer either way.
    """
    current = declared(twin)
    refuse_undeclared(current, values)
    with twin.db.transaction() as connection:
        locked = lock_series(twin, connection, current, list(values))
        step_s = round(current.site.step.total_seconds())
        pieces = (
            (
                locked[name],
                rows_of(
                    name,
                    given,
                    interval.get(name) if isinstance(interval, Mapping) else interval,
                    usual_s=locked[name].interval_s,
                    lone_s=step_s,
                ),
            )
            for name, given in values.items()
        )
        return _write(connection, current, pieces, issued, received or twin.now(), defer_cleaning)


def store_table(
    twin: Twin,
    readings: pd.DataFrame,
    *,
    issued: datetime | None = None,
    received: datetime | None = None,
    defer_cleaning: bool = True,
) -> Stored:
    """`store_readings` for many series with few values each, such as one round of polling.

    The columns are `series`, `time`, `value` and `interval_s`, and optionally `min`, `max` and `estimated`.
    """
    current = declared(twin)
    by_series = rows_by_series(readings)
    refuse_undeclared(current, by_series)
    with twin.db.transaction() as connection:
        locked = lock_series(twin, connection, current, list(by_series))
        pieces = ((locked[name], rows) for name, rows in by_series.items())
        return _write(connection, current, pieces, issued, received or twin.now(), defer_cleaning)


def clean_pending(twin: Twin, names: Iterable[str] | None = None, *, seconds: float = float("inf")) -> int:
    """Finish deferred cleaning, oldest first, for about `seconds`. Returns how many series it did."""
    deadline = clock.monotonic() + seconds
    current = register(twin)
    wanted = current.specs.keys() if names is None else current.specs.keys() & set(names)
    with twin.db.transaction() as connection:
        waiting = [name for name in table.pending(connection, twin.site_id) if name in wanted]
    done = 0
    for group in (waiting[start : start + 20] for start in range(0, len(waiting), 20)):
        with twin.db.transaction() as connection:  # a few at a time, so that no poller waits long
            locked = lock_series(twin, connection, current, group)
            _write(
                connection,
                current,
                ((series, no_rows()) for series in locked.values()),
                None,
                twin.now(),
                False,
            )
        done += len(group)
        if clock.monotonic() > deadline:
            break
    return done


def _write(
    connection: Connection,
    current: Declared,
    pieces: Iterable[tuple[StoredSeries, Rows]],
    issued: datetime | None,
    received: datetime,
    defer_cleaning: bool,
) -> Stored:
    total = Stored()
    before: dict[int, tuple[StoredSeries, StoredSeries]] = {}
    for batch in _batches(pieces, 0 if defer_cleaning else _CONTEXT_ROWS):
        for series, rows in batch:
            if series.id not in before:
                before[series.id] = series, replace(series)
            if issued is not None and len(rows):
                if not current.rules[series.name].published:
                    raise InputError(
                        f'series "{series.name}" is a measurement, so it has no time of issue. '
                        'For a forecast, give its source "known_ahead_hours".'
                    )
                rows["issued"] = to_us(issued)
        work = [(series, current.rules[series.name], rows) for series, rows in batch]
        stored = write_batch(connection, work, received, clean=not defer_cleaning)
        total += stored
    wrote = total.added or total.corrected or issued
    if changed := [series for series, old in before.values() if series.readings and (wrote or series != old)]:
        table.save_summaries(connection, changed)
    return total


def _batches(
    pieces: Iterable[tuple[StoredSeries, Rows]], context_rows: int
) -> Iterator[list[tuple[StoredSeries, Rows]]]:
    """Pieces in batches of bounded memory, each of which holds a series once at most."""
    batch: list[tuple[StoredSeries, Rows]] = []
    size = 0
    for series, rows in pieces:
        for start in range(0, max(len(rows), 1), _BATCH_ROWS):
            part = rows[start : start + _BATCH_ROWS]
            batch.append((series, part))
            size += len(part) + min(series.readings, context_rows)
            if size >= _BATCH_ROWS:
                yield batch
                batch, size = [], 0
    if batch:
        yield batch
