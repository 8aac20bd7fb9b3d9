"""From a device's own log to whole intervals."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ...schemas.series import ANGLES, STATES, Point
from .device import History

_JITTER_S = 30  # A logger writes its 12:15 record a moment before or after 12:15.


def on_grid(
    records: Sequence[tuple[datetime, float]], point: Point, seconds: int, *, ending: bool = False
) -> History:
    """Records as intervals of `seconds`. With `ending`, a record's time is the end of what it covers.

    A counter, angle or state holds at its own time either way. Several records in one interval are averaged.
    """
    times = np.array([time.timestamp() for time, _ in records])
    slack = min(_JITTER_S, seconds / 10)
    is_snapshot = point.counter is not None or point.quantity in ANGLES
    if ending and not is_snapshot and point.quantity not in STATES:
        starts = np.ceil((times - slack) / seconds) - 1
    else:
        starts = np.floor((times + slack) / seconds)
    index = pd.to_datetime(starts.astype(np.int64) * seconds, unit="s", utc=True)
    groups = pd.Series([value for _, value in records], index=index, dtype=float).groupby(level=0)
    values = groups.first() if is_snapshot else groups.last() if point.quantity in STATES else groups.mean()
    return History(values, timedelta(seconds=seconds))
