"""Scoring each stored forecast against what happened, once its horizon has passed."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ...model.forecast.scores import WEEK, Score, outcome_and_naive
from ...model.forecast.site import LOOKBACK
from ...model.forecast.subjects import scope
from ...model.forecast.targets import site_targets, site_timeline
from ...schemas.site import Site
from ...schemas.time import DAY, EPOCH, floor_time
from ...store import forecasts as stored
from ..twin import Twin
from .fitting import measurements

_AT_ONCE = 2000
_LATE_READINGS = 7 * DAY
"""For this long, a forecast that lacked outcomes is scored again."""


def outcomes(site: Site, measured: pd.DataFrame) -> pd.DataFrame:
    """The value of each forecast series, from the stored series that it is made of."""
    if measured.index.empty:
        return pd.DataFrame(index=measured.index, columns=list(scope(site).subjects), dtype=float)
    line = site_timeline(
        site, measured.index[0].to_pydatetime(), measured.index[-1].to_pydatetime() + site.step
    )
    targets = site_targets(site, measured, line, fill_totals=False)
    return pd.DataFrame({name: target.values for name, target in targets.items()}, line.index)


def score_recent(twin: Twin, site: Site, recent: pd.DataFrame, origin: datetime) -> None:
    """Scores the forecasts that have just ended, from the history that the cycle has read anyway."""
    with twin.db.transaction() as connection:
        after = origin - LOOKBACK + 2 * WEEK
        due = stored.to_score(connection, twin.site_id, after, origin, again=False, limit=_AT_ONCE)
    if due := [row for row in due if row[3] == site.step.total_seconds()]:
        _score(twin, due, outcomes(site, recent))


def score_backlog(twin: Twin) -> None:
    """Scores what no cycle did, takes in late readings, and deletes forecasts that are past `keep_days`."""
    now = twin.now()
    for again, after in ((False, EPOCH), (True, now - _LATE_READINGS)):
        while True:
            with twin.db.transaction() as connection:
                due = stored.to_score(connection, twin.site_id, after, now, again=again, limit=_AT_ONCE)
            if not due:
                break
            due = [row for row in due if row[2] <= due[0][2] + WEEK]
            after = due[-1][2]
            for step_s in {row[3] for row in due}:
                rows = [row for row in due if row[3] == step_s]
                site = twin.site_at(rows[-1][1]).model_copy(update={"step_minutes": step_s // 60})
                start = floor_time(min(row[1] for row in rows) - WEEK, site.step)
                _score(twin, rows, outcomes(site, measurements(twin, site, start, after, now)))
    if keep_days := twin.site.forecast.keep_days:
        with twin.db.transaction() as connection:
            stored.delete_forecasts(connection, twin.site_id, now - keep_days * DAY)


def _score(twin: Twin, due: list[tuple], actual: pd.DataFrame) -> None:
    nothing = pd.Series(np.nan, actual.index)
    scores = []
    for series, origin, _, step_s, low, median, high in due:
        times = pd.date_range(origin, periods=len(median), freq=timedelta(seconds=step_s)).tz_convert("UTC")
        happened, naive = outcome_and_naive(pd.Series(actual.get(series, nothing)), times)
        score = Score.of(np.array(low), np.array(median), np.array(high), happened, naive)
        scores.append((series, origin, score.steps == len(median), score))
    with twin.db.transaction() as connection:
        stored.save_scores(connection, twin.site_id, scores)
