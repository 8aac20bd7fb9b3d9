"""Each series' health report, and clusters of series that behave alike."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ...ingest.cleaning.health import Condition, condition
from ...ingest.cleaning.patterns import Cluster, clusters
from ...schemas.errors import InputError
from ...schemas.readings import between, no_rows, to_us
from ...schemas.series import ANGLES, STATES, Quantity
from ...store import aggregates
from ...store import series as table
from ..history import latest, rows_over
from ..twin import Twin
from .catalog import SeriesInfo, list_series
from .declared import find_series, register

MOST_CLUSTERED = 2000
_LONGEST = timedelta(days=366)
_MOST_INTERVALS = 110_000
_CLUSTER_WEEKS = 8


@dataclass(frozen=True)
class Health(Condition):
    """A series' health over a period."""

    series: SeriesInfo
    start: datetime | None
    end: datetime | None
    late_median_s: float | None
    """From an interval's end to its arrival. None where only history has been loaded."""
    late_p95_s: float | None
    age_s: float | None
    """From the end of its newest usable reading to now; for a frozen one, from when it last moved."""
    stale: bool


def health(
    twin: Twin, names: list[str], start: datetime | None = None, end: datetime | None = None
) -> list[Health]:
    """A report for each series. The period defaults to its last year, or to its last 110,000 intervals."""
    if start and end and end <= start:
        raise InputError("end must be after start.")
    current = register(twin)
    newest = latest(twin, names)
    reports = []
    for name in dict.fromkeys(names):
        with twin.db.transaction() as connection:
            series = find_series(twin, connection, current, [name])[name]
            info = SeriesInfo.of(series)
            last = end or (info.last if current.rules_for(series).counter else info.end)
            longest = min(_LONGEST, timedelta(seconds=(info.interval_s or 3600) * _MOST_INTERVALS))
            first = start or (last and info.first and min(last, max(info.first, last - longest)))
            if first and last and last - first > 10 * longest:
                raise InputError(f'series "{name}": a report covers {(10 * longest).days} days at most.')
            span = (to_us(first), to_us(last)) if first and last else (0, 0)
            rows = rows_over(connection, current, [series], span, None).get(name, no_rows())
            late = aggregates.lateness_s(connection, series.id, first, last) if first and last else None
        value = newest.get(name)
        reports.append(
            Health(
                **vars(condition(between(rows, *span), *span, series.quantity)),
                series=info,
                start=first,
                end=last,
                late_median_s=late[0] if late else None,
                late_p95_s=late[1] if late else None,
                age_s=value.age.total_seconds() if value else None,
                stale=bool(value and value.stale and series.quantity not in STATES),
            )
        )
    return reports


def cluster_series(twin: Twin, search: str = "", *, quantity: Quantity | None = None) -> list[Cluster]:
    """Cluster the series that a search finds, each by the mean week of its own last eight weeks."""
    found, total = list_series(twin, search, quantity=quantity, limit=MOST_CLUSTERED)
    if total > MOST_CLUSTERED:
        raise InputError(
            f"{total:,} series match, and {MOST_CLUSTERED:,} can be clustered. Narrow the search."
        )
    names = [info.name for info in found if info.readings and info.quantity not in STATES | ANGLES]
    with twin.db.transaction() as connection:
        stored = table.named(connection, twin.site_id, names)
        ends = {series.id: series.last_time for series in stored.values() if series.last_time}
        weeks = aggregates.mean_weeks(connection, ends, _CLUSTER_WEEKS, twin.site.timezone)
    return clusters({name: weeks[stored[name].id] for name in names})
