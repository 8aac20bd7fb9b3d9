"""Series: the list, their health, clusters, and the checks between meters."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from ....ingest.cleaning.patterns import Cluster
from ....schemas.series import Quantity, quality_label
from ....schemas.time import UtcTime
from ...history import latest
from ...series import catalog, consistency
from ...series import health as series_health
from ..access import TheTwin, Viewer
from .readings import Moment, SeriesNames, moment

router = APIRouter(tags=["series"])

Search = Annotated[
    str, Query(max_length=200, description="Words that the name, element or source must hold.")
]


@router.get("/series")
def series(
    twin: TheTwin,
    _: Viewer,
    response: Response,
    search: Search = "",
    element: Annotated[str | None, Query(max_length=200)] = None,
    quantity: Quantity | None = None,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 10_000,
) -> list[catalog.SeriesInfo]:
    """The series in name order. The header `X-Total-Count` says how many match."""
    found, total = catalog.list_series(
        twin, search, element=element, quantity=quantity, offset=offset, limit=limit
    )
    response.headers["X-Total-Count"] = str(total)
    return found


class LatestReading(BaseModel):
    """The newest usable value of a series."""

    series: str
    time: UtcTime
    value: float
    quality: str
    age_s: float
    """Since its interval ended; for a frozen reading, since it last moved."""
    stale: bool


@router.get("/series/latest")
def latest_readings(
    twin: TheTwin, _: Viewer, series: SeriesNames, known_at: Moment = None
) -> list[LatestReading]:
    """The newest usable value of each series. One that has none is left out."""
    return [
        LatestReading(
            series=name,
            time=one.time,
            value=one.value,
            quality=quality_label(one.quality, one.flag),
            age_s=one.age.total_seconds(),
            stale=one.stale,
        )
        for name, one in latest(twin, series, known_at=moment(twin, known_at)).items()
    ]


@router.get("/series/health")
def health(
    twin: TheTwin, _: Viewer, series: SeriesNames, start: Moment = None, end: Moment = None
) -> list[series_health.Health]:
    """Completeness, flags by kind, gaps, seasonality and lateness. By default over each series' last year."""
    return series_health.health(twin, series, moment(twin, start), moment(twin, end))


@router.get("/series/clusters")
def clusters(
    twin: TheTwin, _: Viewer, search: Search = "", quantity: Quantity | None = None
) -> list[Cluster]:
    """The series that match, grouped by the shape of their week."""
    return series_health.cluster_series(twin, search, quantity=quantity)


@router.get("/series/disagreements")
def disagreements(
    twin: TheTwin, _: Viewer, start: Moment = None, end: Moment = None
) -> list[consistency.Disagreement]:
    """Meters that contradict each other: P, Q, S and power factor, and parents against children.

    By default over the week up to now.
    """
    last = moment(twin, end) or twin.now()
    return consistency.disagreements(twin, moment(twin, start) or last - timedelta(days=7), last)
