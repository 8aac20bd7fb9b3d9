"""A column of stamps as clock times. Whether the day or the month comes first is settled after the last row."""

from dataclasses import dataclass
from datetime import UTC, date, timedelta

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....schemas.errors import InputError
from ..notes import DateOrderError, Notes, quoted, setting
from ..zones import DAY, EARLIEST, LATEST, NO_TIME, SLICE, Times, Zone
from .calendar import SPLIT, Clock, Date, Order, find_clock, find_date, find_stamp
from .grid import as_text, compute, distinct

# A date that awaits its order is held as _PENDING + its number * _SLOT, with room for the time of day.
_PENDING = 1 << 60
_SLOT = 2 * DAY
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass
class Stamps:
    """Clock times in microseconds, `NO_TIME` where unreadable, and each one's position in the reader's zones."""

    clock: Times
    zones: NDArray[np.int16]


class StampReader:
    """Reads the stamps of one table, chunk by chunk."""

    def __init__(self, ignore_offsets: bool = False, short_months: bool = True) -> None:
        self._short_months = short_months
        self.zones: list[Zone | None] = [None]
        self.saw_end_of_day = False
        """Whether any stamp was 24:00."""
        self.ignore_offsets = ignore_offsets
        self._pending: dict[Date, tuple[int, str]] = {}
        self._days = np.empty(0, np.int64)

    def zone_code(self, zone: Zone | None) -> int:
        """The position of `zone` in `zones`."""
        if self.ignore_offsets:
            return 0
        if zone not in self.zones:
            self.zones.append(zone)
        return self.zones.index(zone)

    def read(self, column: pa.Array) -> Stamps:
        """The stamps of a column of text, dates or timestamps."""
        if pa.types.is_date(column.type):
            column = compute.cast(column, pa.timestamp("ms"))
        typed = column if pa.types.is_timestamp(column.type) else self._iso(column)
        if typed is None:
            return self._spelled(as_text(column))
        if typed.type.tz and self.ignore_offsets:
            typed = compute.local_timestamp(typed)
        zone = self.zone_code(0 if typed.type.tz else None)
        micro = compute.cast(typed, pa.timestamp("us", typed.type.tz), safe=False)
        clock = compute.cast(micro, pa.int64()).fill_null(NO_TIME).to_numpy()
        clock = np.where((clock >= EARLIEST) & (clock < LATEST), clock, NO_TIME)
        return Stamps(clock, np.full(len(clock), zone, np.int16))

    def _iso(self, column: pa.Array) -> pa.Array | None:
        """The fast way, for a chunk in which every cell is ISO 8601."""
        for zone in (None,) if self.ignore_offsets else (None, UTC):
            try:
                compute.cast(column.slice(0, 1), pa.timestamp("us", zone))
                return compute.cast(column, pa.timestamp("us", zone))
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
                continue
        return None

    def _spelled(self, column: pa.Array) -> Stamps:
        """There are few different dates and times of day, so each is parsed once."""
        parts = compute.split_pattern(column, " ", max_splits=1)
        if len(parts.values) == 2 * len(column) and len(column) and find_date(parts.values[0].as_py()):
            halves = [compute.list_element(parts, half) for half in (0, 1)]
        else:
            parts = compute.extract_regex(column, SPLIT)
            halves = [compute.struct_field(parts, half).fill_null("") for half in ("date", "clock")]
        texts, codes = distinct(halves[0])
        days = np.array([self._midnight(find_date(text), text) for text in texts], np.int64)[codes]
        texts, codes = distinct(halves[1])
        clocks = [find_clock(text) for text in texts]
        times = np.array([-1 if clock is None else clock.time for clock in clocks], np.int64)[codes]
        zones = np.array([self.zone_code(clock.zone if clock else None) for clock in clocks], np.int16)[codes]
        rest = np.flatnonzero((days == NO_TIME) | (times < 0))
        if len(rest):
            texts, codes = distinct(column.take(rest))
            found = [find_stamp(text) or (None, None) for text in texts]
            midnights = [self._midnight(day, text) for (day, _), text in zip(found, texts, strict=True)]
            days[rest] = np.array(midnights)[codes]
            times[rest] = np.array([(clock or Clock(0)).time for _, clock in found])[codes]
            zones[rest] = np.array([self.zone_code((clock or Clock(0)).zone) for _, clock in found])[codes]
        self.saw_end_of_day |= bool(np.any((times == DAY) & (days != NO_TIME)))
        return Stamps(np.where(days == NO_TIME, NO_TIME, days + times), zones)

    def _midnight(self, written: Date | None, text: str) -> int:
        if written is None or (written.short_month and not self._short_months):
            return NO_TIME
        if written in self._pending:
            return _PENDING + self._pending[written][0] * _SLOT
        days = [day for order in written.orders if (day := written.day(order)) is not None]
        if not days:
            return NO_TIME
        if len(written.orders) == 1:
            return days[0] * DAY
        self._pending[written] = (len(self._pending), text)
        return self._midnight(written, text)

    def settle(self, pinned: Order | None, hint: Order | None, timed: bool, notes: Notes) -> None:
        """Chooses the order of day and month. `timed` says that there are several rows to a day."""
        if not self._pending:
            return
        readings: dict[Order, list[int | None]] = {
            order: [written.day(order) for written in self._pending] for order in ("dmy", "mdy", "ymd")
        }
        texts = [text for _, text in self._pending.values()]
        possible: list[Order] = [order for order, days in readings.items() if None not in days]
        if pinned and possible and pinned not in possible:
            raise InputError(
                f"{quoted(texts[readings[pinned].index(None)])} is not a date with the {_ORDER_WORDS[pinned]}. "
                f"Correct {setting('date_order')}."
            )
        if "ymd" in possible and len(possible) == 1 and readings["dmy"].count(None) < len(texts) * 0.7:
            possible = []
        if not pinned and not possible:
            first, second = (
                texts[readings[o].index(None)] if None in readings[o] else "" for o in ("mdy", "dmy")
            )
            raise InputError(
                f"its dates are not all in one order: see {quoted(first)} and {quoted(second)}. Correct them, or "
                f"give {setting('date_order', 'dmy|mdy')} to leave out those that do not fit."
            )
        options: dict[Order, Times] = {order: np.array(readings[order]) for order in possible}
        order = pinned or (hint if hint in possible else None) or self._likeliest(options, timed, notes)
        if not pinned and (order == "ymd" or order == hint or readings["dmy"] != readings["mdy"]):
            notes.date_orders[order] = order in (hint, "ymd") or not {"dmy", "mdy"} <= set(possible)
        self._days = np.array([NO_TIME if day is None else day * DAY for day in readings[order]], np.int64)

    def _likeliest(self, options: dict[Order, Times], timed: bool, notes: Notes) -> Order:
        written, (_, text) = next(iter(self._pending.items()))
        advice = setting("date_order", "dmy|mdy|ymd")
        if "ymd" in options and len(options) > 1:
            # Read the wrong way, the days of a month spread over decades.
            spans = {order: np.ptp(days) for order, days in options.items()}
            others = min(span for order, span in spans.items() if order != "ymd")
            if spans["ymd"] * 5 < others and others > 360:
                options = {"ymd": options["ymd"]}
            else:
                del options["ymd"]
            if others * 5 >= spans["ymd"]:
                place = "first" if "ymd" in options else "last"
                notes.add(
                    f"In dates such as {quoted(text)} the year is taken to come {place}. If not, give {advice}."
                )
        if len(options) == 1 or np.array_equal(options["dmy"], options["mdy"]):
            return next(iter(options))
        scores = {order: _regularity(days, timed) for order, days in options.items()}
        order: Order = "dmy" if scores["dmy"] >= scores["mdy"] else "mdy"
        if scores["dmy"] != scores["mdy"] and scores[order] >= 0.5:
            reason = "the days then follow each other"
        elif written.dotted:
            order, reason = "dmy", "dates with dots have it so"
        else:
            row = int(np.flatnonzero(options["dmy"] != options["mdy"])[0])
            text = list(self._pending.values())[row][1]
            first, second = (date(1970, 1, 1) + timedelta(int(days[row])) for days in options.values())
            raise DateOrderError(
                f"the date {quoted(text)} could be {first} (day first) or {second} (month first), and no row "
                f"settles it. Give {setting('date_order', 'dmy|mdy')}."
            )
        notes.add(
            f"Dates such as {quoted(text)} are read with the {_ORDER_WORDS[order]}, because {reason}. "
            f"If that is wrong, give {advice}."
        )
        return order

    def resolve(self, clock: Times) -> None:
        """Fills in, among clock times from `read`, the dates that awaited `settle`."""
        for start in range(0, len(clock) if self._pending else 0, SLICE):
            part = clock[start : start + SLICE]
            rows = part >= _PENDING
            number, time = np.divmod(part[rows] - _PENDING, _SLOT)
            days = self._days[number]
            part[rows] = np.where(days == NO_TIME, NO_TIME, days + time)

    def check_unswapped(self, clock: Times) -> None:
        """Refuses a column in which a spreadsheet turned some dates into others, and left the rest as text."""
        if not self._pending or any(
            w.day("dmy") is not None and w.day("mdy") is not None for w in self._pending
        ):
            return
        days = np.unique(clock[clock < _PENDING] // DAY)
        dates = days.astype("M8[D]")
        if len(days) > 1 and np.all(dates - dates.astype("M8[M]") < 12) and np.diff(days).max() > 27:
            text = next(iter(self._pending.values()))[1]
            if np.median(np.diff(days)) > 27 or len(days) > 24:
                raise InputError(
                    f"dates up to the 12th are real dates, but later ones such as {quoted(text)} are text. A "
                    "spreadsheet does that when it swaps day and month. Read the file as it was downloaded."
                )


def _regularity(days: Times, timed: bool) -> float:
    """The share of steps between different days that are one day, or for daily rows a week or a month."""
    days = np.unique(days)
    if len(days) < 2:
        return 0.0
    steps = np.diff(days)
    regular = steps == 1
    if not timed:
        dates = days[1:].astype("M8[D]")
        regular |= (steps == 7) | ((steps >= 28) & (steps <= 31) & (dates == dates.astype("M8[M]")))
    return float(regular.mean())
