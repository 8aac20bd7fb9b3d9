"""From polls to stored rows: one for each point and storage interval."""

from typing import NamedTuple

from ...schemas.series import ANGLES, STATES, Point


class Row(NamedTuple):
    """One value to store. Times are Unix seconds."""

    series: str
    time: float
    value: float
    min: float | None
    max: float | None
    interval_s: float
    issued: float | None = None


class Interval:
    """The polls of one point within its present storage interval.

    The value is their mean. A counter keeps its first poll, since its stamp is when it was read, and so does
    an angle, which has no mean. A switch or tap keeps its last.
    """

    __slots__ = (
        "_count",
        "_first",
        "_high",
        "_keeps",
        "_last",
        "_low",
        "_series",
        "_start",
        "_sum",
        "_unsent",
        "seconds",
    )

    def __init__(self, point: Point, seconds: int) -> None:
        self.seconds = seconds
        self._series = point.series
        self._keeps = (
            "first"
            if point.counter or point.quantity in ANGLES
            else "last"
            if point.quantity in STATES
            else "mean"
        )
        self._start = self._sum = self._low = self._high = self._first = self._last = 0.0
        self._count = 0
        self._unsent = False

    def add(self, time: float, value: float, rows: list[Row]) -> None:
        """Take one poll. If it starts another interval, the one before joins `rows`.

        A late value for an interval that was sent makes that interval be sent again, as a correction.
        """
        if self._count and 0 <= time - self._start < self.seconds:
            self._count += 1
            self._sum += value
            if value < self._low:
                self._low = value
            elif value > self._high:
                self._high = value
        else:
            self.send(rows)
            self._start = time // self.seconds * self.seconds
            self._count = 1
            self._sum = self._low = self._high = self._first = value
        self._last = value
        self._unsent = True

    def send(self, rows: list[Row], ended_by: float = float("inf")) -> None:
        """Add the interval to `rows`, if it has news and is over at `ended_by`."""
        if not self._unsent or self._start + self.seconds > ended_by:
            return
        self._unsent = False
        if self._keeps == "first":
            rows.append(Row(self._series, self._start, self._first, None, None, self.seconds))
            return
        # Rounding must not take the mean of equal values off them, or a stuck meter would seem to move.
        mean = min(max(self._sum / self._count, self._low), self._high)
        value = self._last if self._keeps == "last" else mean
        rows.append(Row(self._series, self._start, value, self._low, self._high, self.seconds))
