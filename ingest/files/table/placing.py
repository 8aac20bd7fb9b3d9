"""From one series' clock times to UTC, by whichever zone the file or its user names."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ....schemas.errors import InputError
from ....schemas.files import ReadOptions
from .. import zones
from ..notes import Notes, quoted, setting
from ..spacing import usual_step
from ..zones import ABBREVIATIONS, DAY, HOUR, NO_TIME, Placed, Times, Zone


@dataclass
class ClockRows:
    """One series' rows, in the file's order."""

    clock: Times
    zones: NDArray[np.int16]
    lines: NDArray[np.int32]
    filled: NDArray[np.bool_]
    """Which rows have a value."""
    ends: bool = False
    numbered: tuple[Times, int] | None = None
    """Where the rows number a day's intervals: each one's midnight, and the interval."""


class Placer:
    """Places the rows of one table."""

    def __init__(
        self, written: list[Zone | None], stated: Zone | None, options: ReadOptions, notes: Notes
    ) -> None:
        self._written, self._options, self._notes = written, options, notes
        self._stated = None if options.ignore_offsets else stated

    def place(self, rows: ClockRows) -> Times:
        """The rows' UTC times. `NO_TIME` marks those that cannot have existed."""
        if rows.zones.min() == rows.zones.max():
            return self._place(rows, self._written[rows.zones[0]])
        times = np.empty_like(rows.clock)
        for code in np.unique(rows.zones):
            some = rows.zones == code
            part = ClockRows(
                rows.clock[some], rows.zones[some], rows.lines[some], rows.filled[some], rows.ends
            )
            if self._written[code] is None and self._stated is None and self._options.timezone:
                self._notes.count(
                    f"Stamps that name no zone, unlike the rest, read in {self._options.timezone}", part.lines
                )
            times[some] = self._place(part, self._written[code])
        return times

    def _place(self, rows: ClockRows, zone: Zone | None) -> Times:
        timezone, first = self._options.timezone, int(rows.clock[0])
        if zone is None:
            zone = self._default(first)
        if isinstance(zone, str) and zone in ABBREVIATIONS:
            offset = zones.offset_of(zone, set(self._written), timezone, first)
            if timezone and len(self._written) == 2:
                self._check_season(zone, offset, timezone, rows)
            zone = offset
        if isinstance(zone, int):
            return rows.clock - zone if zone else rows.clock
        forward = slice(None, None, -1 if newest_first(rows.clock) else 1)
        placed = self._in_zone(rows, forward, zone)
        self._note_doubts(placed, rows.lines[forward], rows.filled[forward], zone)
        return placed.times[forward]

    def _default(self, first: int) -> Zone:
        timezone, stated = self._options.timezone, self._stated
        if isinstance(stated, str) and stated in ABBREVIATIONS:
            # A heading's "CET" mostly means the clock on the wall, summer time included.
            if timezone and stated in zones.abbreviations_of(timezone, first):
                self._notes.add(f"The file's {quoted(stated)} is taken as the clock time of {timezone}.")
                return timezone
            self._notes.add(
                f"The file's {quoted(stated)} is taken as a fixed offset. If its clock changes in summer, "
                f"name its zone with {setting('timezone', 'ZONE')}."
            )
        elif stated and timezone and stated != timezone:
            name = stated if isinstance(stated, str) else f"a fixed offset of {stated / HOUR:+g} h"
            self._notes.add(
                f"The stamps are read in the file's own zone, {name}. To read them in {timezone}, give "
                f"{setting('ignore_offsets')}."
            )
        if stated is not None:
            return stated
        if timezone is None:
            raise InputError(
                "its stamps name no time zone. Give the zone of the meter's clock, such as Europe/London or UTC, "
                f"with {setting('timezone', 'ZONE')}."
            )
        return timezone

    def _check_season(self, name: str, offset: int, timezone: str, rows: ClockRows) -> None:
        probes = rows.clock[:: len(rows.clock) // 8 + 1].tolist()
        known = zones.abbreviations_of(timezone, probes[0])
        if name in known and any(zones.offset_at(time - offset, timezone) != offset for time in probes):
            self._notes.add(
                f"The stamps say {quoted(name)} at a time of year when {timezone} does not use it, and are read as "
                f"written. If they are local clock times, give {setting('ignore_offsets')}."
            )

    def _in_zone(self, rows: ClockRows, forward: slice, zone: str) -> Placed:
        clock = rows.clock[forward]
        if rows.numbered is not None:
            return _numbered(clock, rows.numbered[0][forward], rows.numbered[1], rows.filled[forward], zone)
        placed = zones.place(clock, zone)
        step = usual_step(clock) if rows.ends and (placed.doubts or placed.repeated) else None
        if step is not None and step <= HOUR:
            # Some meters write an interval's end by the clock that its start had: 02:00 on a spring night.
            by_start = zones.place(clock - step, zone)
            if _misfit(by_start, step) < _misfit(placed, step):
                by_start.times[by_start.times != NO_TIME] += step
                return by_start
        return placed

    def _note_doubts(
        self, placed: Placed, lines: NDArray[np.int32], filled: NDArray[np.bool_], zone: str
    ) -> None:
        def rows(positions: list[int]) -> NDArray[np.int32]:
            return lines[[position for position in positions if filled[position]]]

        advice = (
            "If the meter's clock never changes, give a fixed zone such as UTC or Etc/GMT+5 with "
            f"{setting('timezone', 'ZONE')}."
        )
        notes = self._notes
        notes.count(
            f"Rows left out because {zone} has no such time on that day",
            rows(placed.impossible),
            advice=advice,
        )
        notes.count(
            f"Rows at a time that the clock of {zone} skipped, taken as the hour after", rows(placed.moved)
        )
        notes.count(
            f"Rows in an hour that the clock of {zone} repeated but the file has once, taken as the first",
            rows(placed.single),
            advice=advice,
        )
        notes.count(
            f"Rows taken, by their order, as the second pass of an hour that {zone} repeated",
            rows(placed.repeated),
        )


def _misfit(placed: Placed, step: int) -> int:
    return placed.doubts + int(np.count_nonzero(np.diff(np.sort(placed.times)) != step))


def newest_first(clock: Times) -> bool:
    """Whether the rows mostly run back in time."""
    return bool(np.count_nonzero(clock[1:] < clock[:-1]) > np.count_nonzero(clock[1:] > clock[:-1]))


def _numbered(clock: Times, midnights: Times, step: int, filled: NDArray[np.bool_], zone: str) -> Placed:
    """Numbered intervals. On the day of a clock change their numbers need not be clock times, but their order holds."""
    by_clock = np.ones(len(clock), bool)
    times = np.full(len(clock), NO_TIME)
    for at, old, new in zones.changes(zone, int(clock.min()), int(clock.max())):
        midnight = (at + old - (new < old)) // DAY * DAY
        day = np.flatnonzero(midnights == midnight)
        count = (DAY + old - new) // step
        given = day[filled[day]] if filled[day].sum() == count else day
        if len(given) == count:
            numbers = clock[given]
            if np.count_nonzero(np.diff(numbers) < 0) > 1:  # Shuffled rows have only their numbers to go by.
                given = given[np.argsort(numbers, kind="stable")]
            by_clock[day] = False
            times[given] = midnight - old + np.arange(count) * step
        elif step < HOUR and len(day) < min(count, DAY // step) and np.all(np.diff(clock[day]) == step):
            by_clock[day] = False  # Settlement periods count the time that has passed since midnight.
            times[day] = clock[day] - old
    beyond = by_clock & ((clock < midnights - step) | (clock >= midnights + DAY))
    rest = np.flatnonzero(by_clock & ~beyond)
    placed = zones.place(clock[rest], zone) if len(rest) else Placed(times[rest], [], [], [], [])
    times[rest] = placed.times
    impossible = rest[placed.impossible].tolist() + np.flatnonzero(beyond).tolist()
    return Placed(
        times,
        rest[placed.moved].tolist(),
        impossible,
        rest[placed.single].tolist(),
        rest[placed.repeated].tolist(),
    )
