"""One source's polls on their way to control and to storage."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import cast

import pandas as pd

from ...ingest.cleaning import Rules
from ...ingest.devices.device import History, Poll
from ...schemas.polling import PolledPoint, PolledSource
from .intervals import Interval, Row
from .status import LiveValue

# Quantities that never hold still on a live network, unless they are zero.
_RESTLESS = {
    "voltage_v",
    "current_a",
    "frequency_hz",
    "power_kw",
    "output_kw",
    "reactive_kvar",
    "apparent_kva",
}


class _Track:
    """What is known of one point. Times are Unix seconds."""

    __slots__ = (
        "changed",
        "high",
        "interval",
        "low",
        "read",
        "recorded",
        "restless",
        "value",
        "zero_is_missing",
    )

    def __init__(self, point: PolledPoint, seconds: int) -> None:
        self.interval = Interval(point, seconds)
        self.low, self.high = -math.inf, math.inf
        self.zero_is_missing = point.zero_is_missing
        self.restless = point.quantity in _RESTLESS and not point.counter
        self.value: float | None = None
        self.read = self.changed = 0.0
        self.recorded: pd.Series | None = None

    def allows(self, value: float) -> bool:
        return (
            math.isfinite(value)
            and self.low <= value <= self.high
            and not (self.zero_is_missing and value == 0)
        )


class SourceValues:
    """The latest value of each point of a source, and the rows that are ready to store."""

    def __init__(self, source: PolledSource) -> None:
        self._source = source.name
        self._is_forecast = source.known_ahead_hours is not None
        self._tracks = {point.series: _Track(point, source.storage_seconds(point)) for point in source.points}
        self._rows: list[Row] = []
        self._changed = 0.0
        self._read = 0.0
        self._restless: set[str] = set()

    def set_limits(self, rules: Mapping[str, Rules]) -> None:
        """Rule out the polls that cleaning would: averaged into a minute, one could no longer be told."""
        for series, track in self._tracks.items():
            if not rules[series].counter:  # A counter's limits are those of the rate that it gives.
                track.low, track.high = rules[series].limits

    def take(self, poll: Poll, now: datetime) -> None:
        """Take in one answer. An impossible value is left out, and named in the poll's problems."""
        time = now.timestamp()
        for series, at, value in poll.samples:
            self._add(series, at.timestamp(), value, poll)
        for series, value in poll.values.items():
            self._add(series, time, value, poll)
        for series, history in poll.histories.items():
            self._add_history(series, history, now, poll.issued)

    def rows(self, ended_by: float) -> list[Row]:
        """Hand over the rows of the intervals that are over."""
        for track in self._tracks.values():
            track.interval.send(self._rows, ended_by)
        rows, self._rows = self._rows, []
        return rows

    def latest(self) -> dict[str, LiveValue]:
        """The latest value of each point that has had one."""
        return {
            series: LiveValue(
                self._source,
                track.value,
                _time(track.read),
                _time(track.changed),
                _time(min(track.read, self._changed) if self._restless else track.read),
            )
            for series, track in self._tracks.items()
            if track.value is not None
        }

    @property
    def still_seconds(self) -> float:
        """For how long the device has been answering with measurements that should move and do not."""
        return self._read - self._changed if self._restless else 0.0

    def _add(self, series: str, time: float, value: float, poll: Poll) -> None:
        track = self._tracks[series]
        if not track.allows(value):
            poll.problems[series] = f"the device gives {value:g}, which is impossible for this point"
            return
        track.interval.add(time, value, self._rows)
        self._read = time
        if value != track.value:
            track.value = value
            track.changed = self._changed = time
            if track.restless and value:
                self._restless.add(series)
            elif track.restless:
                self._restless.discard(series)
        track.read = time

    def _add_history(self, series: str, history: History, now: datetime, issued: datetime | None) -> None:
        track = self._tracks[series]
        values = history.values[history.values.abs() < math.inf]
        # Overlapping windows repeat most of their values. Only news goes on to the spool.
        news = values if track.recorded is None else values[values.ne(track.recorded.reindex(values.index))]
        track.recorded = values
        seconds = history.interval.total_seconds()
        issue = min(issued or now, now).timestamp() if self._is_forecast else None
        self._rows += [
            Row(series, cast(pd.Timestamp, stamp).timestamp(), value, None, None, seconds, issue)
            for stamp, value in news.items()
        ]
        begun = values[values.index <= now]
        if len(begun) and track.allows(value := float(begun.iloc[-1])):
            time = min(cast(pd.Timestamp, begun.index[-1]).timestamp() + seconds, now.timestamp())
            if time > track.read:
                if value != track.value:
                    track.changed = time
                track.value, track.read = value, time


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
