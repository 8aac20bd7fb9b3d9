"""Readings over a period as a table, a stretch at a time, and as CSV or Parquet."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

import numpy as np
import pandas as pd

from ...ingest.cleaning.resampling import extremes, resample
from ...schemas.errors import InputError
from ...schemas.plain import spreadsheet_text
from ...schemas.readings import Rows, Times, between, from_us, index_of, no_rows, stamps_of, to_us
from ...schemas.series import STATES, Flag, Quality, quality_label
from ...schemas.time import zone
from ..history import rows_over, values_between
from ..twin import Twin
from .catalog import SeriesInfo, describe
from .declared import declared, find_series

COLUMNS = ["time", "series", "value", "unit", "quality", "raw", "min", "max"]
PAGE_ROWS = 100_000
MOST_INTERVALS = 50_000_000

_ROWS_IN_MEMORY = 1_000_000
_EVERY = re.compile(r"\s*(\d{1,6})?\s*(s|min|h|d|w|mo)\s*", re.IGNORECASE)
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "mo": 31 * 86400}
_LABELS = np.array([[quality_label(quality, flag) for flag in Flag] for quality in Quality], object)


@dataclass(frozen=True)
class Every:
    """A resolution. Days, weeks and months are the site's own, so a day may have 23 or 25 hours."""

    count: int
    unit: str

    @classmethod
    def parse(cls, text: str) -> Self:
        """From text such as `15min`, `1h`, `1d`, `1w` or `1mo`."""
        match = _EVERY.fullmatch(text)
        every = cls(int(match[1] or 1), match[2].lower()) if match else None
        if every is None or not timedelta() < every.length <= timedelta(days=372):
            raise InputError(
                f'every "{text}" is not a resolution of up to a year. Write it like 15min, 1h, 1d, 1w or 1mo.'
            )
        return every

    @property
    def length(self) -> timedelta:
        """About how long one interval is."""
        return timedelta(seconds=self.count * _SECONDS[self.unit])

    def edges(self, start: datetime, count: int, timezone: str) -> Times:
        """The edges of `count` intervals, of which the first holds `start`."""
        local = start.astimezone(zone(timezone))
        day = pd.Timestamp(local.date())
        if self.unit in ("s", "min", "h"):
            step = to_us(self.length)
            offset = to_us(local.utcoffset() or timedelta()) % 3_600_000_000
            return (to_us(start) + offset) // step * step - offset + step * np.arange(count + 1)
        first = {"d": day, "w": day - timedelta(days=local.weekday()), "mo": day.replace(day=1)}[self.unit]
        frequency = f"{self.count}MS" if self.unit == "mo" else f"{self.length.days}D"
        days = pd.date_range(first, periods=count + 1, freq=frequency)
        return stamps_of(
            days.tz_localize(timezone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")
        )


class Selection:
    """Some series over a period. By default the period is all that they hold."""

    def __init__(
        self,
        twin: Twin,
        names: list[str],
        start: datetime | None = None,
        end: datetime | None = None,
        *,
        every: Every | None = None,
        known_at: datetime | None = None,
    ) -> None:
        if start and end and end < start:
            raise InputError("end must not be before start.")
        self._twin, self._every, self._known_at = twin, every, known_at
        self.series = describe(twin, list(dict.fromkeys(names)))
        held = [(info.first, info.end) for info in self.series.values() if info.first and info.end]
        first, last = (min(span[0] for span in held), max(span[1] for span in held)) if held else (None, None)
        self.start = start or first or end or twin.now()
        self.end = max(end or last or self.start, self.start)
        if every is None:  # no rows lie outside what is held, so no page need visit there
            self.start, self.end = max(self.start, first or self.end), min(self.end, last or self.start)
        elif (self.end - self.start) / every.length * len(self.series) > MOST_INTERVALS:
            raise InputError(
                f"That is over {MOST_INTERVALS:,} values. Ask for a shorter period or a longer `every`."
            )

    def page(
        self, rows: int = PAGE_ROWS, start: datetime | None = None
    ) -> tuple[pd.DataFrame, datetime | None]:
        """About `rows` rows from `start`, by time and then series; and where the next page starts, if any."""
        start = start or self.start
        if start >= self.end:
            return _table([]), None
        per_second = sum(map(_rows_per_second, self.series.values()))
        if self._every is None:
            stop = min(self.end, start + timedelta(seconds=min(max(1, round(rows / per_second)), 10**9)))
            return _table(self._as_stored(start, stop)), stop if stop < self.end else None
        length = self._every.length
        count = min(rows / len(self.series), _ROWS_IN_MEMORY / per_second / length.total_seconds())
        count = min(
            count, (self.end - start) / length * 1.12 + 2
        )  # a month may be a ninth shorter than `length`
        edges = self._every.edges(start, max(1, int(count)), self._twin.site.timezone)
        edges = edges[: np.searchsorted(edges, to_us(self.end)) + 1]
        stop = from_us(edges[-1])
        return _table(self._resampled(edges)), stop if stop < self.end else None

    def pages(self) -> Iterator[pd.DataFrame]:
        """Every page. Each is read in its own transaction, so a slow reader holds no connection."""
        start: datetime | None = self.start
        while start:
            table, start = self.page(PAGE_ROWS, start)
            yield table

    def _rows(self, start: int, end: int) -> dict[str, Rows]:
        twin = self._twin
        current = declared(twin)
        with twin.db.transaction() as connection:
            stored = find_series(
                twin, connection, current, [n for n in self.series if n not in current.derived]
            )
            found = rows_over(
                connection, current, list(stored.values()), (start, end), self._known_at, extras=True
            )
        for name, rows in found.items():
            unsampled = (rows["quality"] > Quality.UNUSUAL) | bool(current.rules_for(stored[name]).counter)
            rows["low"][unsampled] = rows["high"][unsampled] = np.nan
        return found

    def _derived(self, name: str, edges: Times) -> dict[str, object]:
        [value] = values_between(self._twin, [name], edges, self._known_at)
        quality = np.where(np.isnan(value), "missing", "derived")
        return {
            "time": edges[:-1],
            "series": name,
            "value": value,
            "unit": self.series[name].unit,
            "quality": quality,
        }

    def _as_stored(self, start: datetime, stop: datetime) -> Iterator[dict[str, object]]:
        found = self._rows(to_us(start), to_us(stop))
        for name, info in self.series.items():
            if name in found:
                rows = between(found[name], to_us(start), to_us(stop))
                yield {
                    "time": rows["time"], "series": name, "value": rows["value"], "unit": info.unit,
                    "quality": _LABELS[rows["quality"], rows["flag"]],
                    "raw": rows["raw"], "min": rows["low"], "max": rows["high"],
                }  # fmt: skip
            elif info.first and info.interval_s:
                step = timedelta(seconds=info.interval_s)
                first = to_us(start + (info.first - start) % step)
                yield self._derived(name, np.arange(first, max(first + 1, to_us(stop + step)), to_us(step)))

    def _resampled(self, edges: Times) -> Iterator[dict[str, object]]:
        found = self._rows(int(edges[0]), int(edges[-1]))
        current = declared(self._twin)
        for name, info in self.series.items():
            if name in current.derived:
                yield self._derived(name, edges)
                continue
            rows = found.get(name, no_rows())
            value = resample(rows, rows["value"], edges, info.quantity)
            if self._known_at and not (name in current.rules and current.rules[name].published):
                value[edges[1:] > to_us(self._known_at)] = np.nan
            low, high, worst, whole = extremes(rows, edges)
            quality = np.select(
                [
                    np.isnan(value),
                    worst == Quality.FILLED,
                    ~whole & (info.quantity not in STATES),
                    worst == Quality.UNUSUAL,
                ],
                ["missing", "filled", "partial", "unusual"],
                "good",
            )
            low[np.isnan(value)] = high[np.isnan(value)] = np.nan
            yield {
                "time": edges[:-1], "series": name, "value": value, "unit": info.unit,
                "quality": quality, "min": low, "max": high,
            }  # fmt: skip


def _rows_per_second(info: SeriesInfo) -> float:
    held_s = (info.end - info.first).total_seconds() if info.first and info.end else 0
    return max(1 / (info.interval_s or 3600), info.readings / max(held_s, 1))


def _table(parts: Iterable[dict[str, object]]) -> pd.DataFrame:
    frames = [pd.DataFrame(part) for part in parts] or [pd.DataFrame({"time": np.empty(0, np.int64)})]
    table = pd.concat([frame.reindex(columns=COLUMNS) for frame in frames]).sort_values("time", kind="stable")
    table["time"] = index_of(table["time"].to_numpy(np.int64))
    return table.astype(dict.fromkeys(("series", "unit", "quality"), object)).reset_index(drop=True)


def as_csv(tables: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    """One CSV file, a table at a time. Names that a spreadsheet would run as formulas are marked as text."""
    yield (",".join(COLUMNS) + "\n").encode()
    for table in tables:
        names = {name: spreadsheet_text(name) for name in table["series"].unique()}
        written = table.assign(time=iso_times(table["time"]), series=table["series"].map(names))
        yield written.to_csv(header=False, index=False, lineterminator="\n").encode()


def iso_times(times: pd.Series) -> np.ndarray:
    """UTC stamps as ISO 8601 text, with fractions of a second only if some stamp has one."""
    stamps = stamps_of(pd.DatetimeIndex(times))
    unit = "us" if (stamps % 1_000_000).any() else "s"
    return np.datetime_as_string(stamps.view("datetime64[us]"), unit, "UTC")


def as_parquet(tables: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    """One Parquet file, with a row group for each table."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    types = {"time": pa.timestamp("us", "UTC")} | dict.fromkeys(("series", "unit", "quality"), pa.string())
    schema = pa.schema([(name, types.get(name, pa.float64())) for name in COLUMNS])
    sink = io.BytesIO()

    def drained() -> bytes:
        written = sink.getvalue()
        sink.seek(0)
        sink.truncate()
        return written

    with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
        for table in tables:
            writer.write_table(pa.Table.from_pandas(table, schema, preserve_index=False))
            yield drained()
    yield drained()
