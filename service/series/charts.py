"""A series reduced to what a chart can show, with every peak kept."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ...schemas.readings import SECOND_US, index_of, to_us
from ...schemas.series import STATES, Flag, Quantity
from ...store import aggregates
from ..history import history
from ..twin import Twin
from .catalog import describe
from .declared import find_series, register

POINTS = 1500


@dataclass(frozen=True)
class Outline:
    """A series over a period, as buckets of time. A bucket that holds one reading shows it exactly."""

    name: str
    quantity: Quantity
    unit: str
    mean: float
    """Of all the cleaned values in the period."""
    line: pd.DataFrame
    """`mean`, `min` and `max` of the cleaned values by each bucket's first stamp. A row of NaN marks a gap.
    `filled` is true where all of them are estimates."""
    flagged: pd.DataFrame
    """The buckets with flags: their `count`, one `flag`, and as `raw` the flagged reading furthest out."""
    reduced: bool
    """True where buckets hold several readings, so that zooming in shows more."""


def outline(twin: Twin, name: str, start: datetime, end: datetime, points: int = POINTS) -> Outline:
    """The series from `start` to `end` in at most `points` buckets."""
    current = register(twin)
    width = timedelta(seconds=max(1, -((start - end) // timedelta(seconds=points))))
    if name in current.derived:
        return _derived_outline(twin, name, start, end, points)
    with twin.db.transaction() as connection:
        series = find_series(twin, connection, current, [name])[name]
        counter = current.rules_for(series).counter
        found = aggregates.buckets(connection, series.id, start, end, width, sampled=not counter)
    time, length = found["time"], found["seconds"].astype(np.int64) * SECOND_US
    line = pd.DataFrame({"mean": found["mean"], "min": found["low"], "max": found["high"]}, index_of(time))
    if len(time) and series.quantity not in STATES:
        covered = np.maximum(length, to_us(width))
        before_gap = np.flatnonzero(np.diff(time) >= 2 * covered[:-1])
        line = line.reindex(index_of(np.sort(np.concatenate([time, (time + covered)[before_gap]]))))
    weight = found["values"] * length
    mean = float(np.nansum(found["mean"] * weight) / weight.sum()) if weight.any() else np.nan
    line["filled"] = line.index.isin(
        index_of(time[(found["filled"] == found["values"]) & (found["filled"] > 0)])
    )
    marked = found["flagged"] > 0
    middle = np.nan_to_num(found["mean"])
    raw = np.where(
        found["raw_high"] - middle >= middle - found["raw_low"], found["raw_high"], found["raw_low"]
    )
    flagged = pd.DataFrame(
        {
            "count": found["flagged"][marked],
            "flag": [Flag(flag).name.lower() for flag in found["flag"][marked]],
            "raw": np.nan if counter else raw[marked],  # a total cannot be drawn among rates
            "value": found["mean"][marked],
        },
        index_of(time[marked]),
    )
    return Outline(
        name, series.quantity, series.unit, mean, line, flagged, bool((length < to_us(width)).any())
    )


def _derived_outline(twin: Twin, name: str, start: datetime, end: datetime, points: int) -> Outline:
    info = describe(twin, [name])[name]
    step = timedelta(seconds=info.interval_s or 3600)
    start, end = max(start, info.first or end), min(end, info.end or start)
    if info.first:
        start -= (start - info.first) % step
    values = history(twin, [name], start, end, every=step, known_at=None)[name]
    each = max(1, -(-len(values) // points))
    line = pd.DataFrame(values.groupby(np.arange(len(values)) // each).agg(["mean", "min", "max"]))
    line.index = values.index[::each]
    line["filled"] = False
    flagged = pd.DataFrame(columns=pd.Index(["count", "flag", "raw", "value"]), index=values.index[:0])
    return Outline(name, info.quantity, info.unit, float(values.mean()), line, flagged, each > 1)
