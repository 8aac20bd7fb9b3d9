"""Series written out as one plain CSV, as they were read or after cleaning."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...schemas.plain import spreadsheet_text
from ...schemas.series import Flag, Quality, quality_label
from ...schemas.units import RATES, convert
from ..cleaning import Rules, clean
from .contents import FileSeries
from .counters import gains

_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Graded:
    """A series with the quality of each value. Only an untouched measurement is `good`."""

    series: FileSeries
    quality: pd.Categorical

    def counts(self) -> dict[str, int]:
        """How many values have each quality."""
        return {str(label): int(count) for label, count in self.quality.value_counts().items() if count}


def as_read(series: FileSeries) -> Graded:
    """The series unchanged. A value that the file itself marks as estimated is not good."""
    blank = series.values.isna().to_numpy()
    quality, flag = np.where(blank, Quality.MISSING, Quality.GOOD), np.where(blank, Flag.GAP, Flag.NONE)
    return _graded(series, series, quality, flag)


def cleaned(series: FileSeries, timezone: str) -> Graded:
    """The series with faults flagged and gaps filled. A running total becomes its rate: kW for kWh."""
    if not series.values.notna().any():
        return as_read(series)
    values, unit = series.values.rename(series.name), series.unit
    counter = None
    if series.counter and unit and series.dimension in RATES:
        amount, unit = RATES[series.dimension]
        values = convert(values, series.unit or "", amount)
        counter = "net" if np.any(gains(values.to_numpy())[1] < 0) else "monotonic"
    frame = clean(values, Rules.for_unit(unit, counter=counter, timezone=timezone), interval=series.interval)
    seconds = None
    if counter and len(frame) > 1:  # Each rate holds until the next reading.
        gaps = np.diff(frame.index.to_numpy("datetime64[ns]")) / np.timedelta64(1, "s")
        seconds = np.append(gaps, gaps[-1])
    elif series.seconds is not None:
        seconds = pd.Series(series.seconds, series.index).reindex(frame.index).ffill().bfill().to_numpy()
    result = replace(series, values=frame["value"], unit=unit, counter=False, seconds=seconds, estimated=None)
    return _graded(result, series, frame["quality"].to_numpy(), frame["flag"].to_numpy())


def _graded(series: FileSeries, read: FileSeries, quality: np.ndarray, flag: np.ndarray) -> Graded:
    if read.estimated is not None:
        marked = series.index.isin(read.index[read.estimated]) & (quality == Quality.GOOD)
        quality, flag = np.where(marked, Quality.UNUSUAL, quality), np.where(marked, Flag.ESTIMATED, flag)
    codes, pairs = pd.factorize(quality.astype(np.int32) * 1000 + flag)
    labels = [quality_label(*divmod(int(pair), 1000)) for pair in pairs]
    return Graded(series, pd.Categorical(labels).take(codes))


def csv_pieces(graded: Iterable[Graded]) -> Iterator[bytes]:
    """`time,series,value,unit,quality` in UTF-8. No name can run as a formula in a spreadsheet."""
    yield b"time,series,value,unit,quality\n"
    for one in graded:
        series = one.series
        precision = "us" if np.any(series.nanoseconds % 10**9) else "s"
        for start in range(0, len(series.values), _ROWS):
            rows = slice(start, start + _ROWS)
            times = np.datetime_as_string(
                series.nanoseconds[rows].view("M8[ns]"), unit=precision, timezone="UTC"
            )
            columns = {
                "time": times,
                "series": spreadsheet_text(series.name),
                "value": series.values.to_numpy()[rows],
                "unit": spreadsheet_text(series.unit or ""),
                "quality": one.quality[rows],
            }
            yield pd.DataFrame(columns).to_csv(header=False, index=False, lineterminator="\n").encode()
