"""The forecast stage: updates every series from its latest readings, and scores what has come to pass."""

import pandas as pd

from ...model.forecast.result import MEDIAN
from ..forecasts.issuing import issue
from ..forecasts.scoring import score_recent
from .context import Cycle


def run(cycle: Cycle) -> None:
    """Hands on the `SiteForecast`, and its medians as `expected_kw` and `expected`."""
    result, recent = issue(cycle.twin, cycle.site, cycle.at)
    score_recent(cycle.twin, cycle.site, recent, cycle.end)
    cycle.put(result)
    medians = {name: forecast.values[MEDIAN] for name, forecast in result.series.items()}
    cycle.expected_kw = result.power_kw.reindex(cycle.horizon)
    cycle.expected = pd.DataFrame(medians, result.index).reindex(cycle.horizon)
    for note in result.notes:
        cycle.note(note)
