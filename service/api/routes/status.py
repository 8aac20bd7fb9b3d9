"""Health, the overview, and the record of cycles."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from ....store.cycles import CycleRecord
from ... import health as service_health
from ...cycle.runner import recent_cycles
from ...overview import Overview, overview
from ..access import TheTwin, Viewer

router = APIRouter(tags=["status"])


class HealthReport(BaseModel):
    """All that is told without a token."""

    status: service_health.Health


@router.get("/health", responses={503: {"model": HealthReport}})
def health(twin: TheTwin, response: Response) -> HealthReport:
    """Open to all. The status is 503 only without a database, since a restart cures none of the rest."""
    status = service_health.health(twin)
    if status == "no_database":
        response.status_code = 503
    return HealthReport(status=status)


@router.get("/cycles")
def cycles(twin: TheTwin, _: Viewer, limit: Annotated[int, Query(ge=1, le=1000)] = 1) -> list[CycleRecord]:
    """The latest cycles, newest first: the report that `gridtwin run` prints, and each stage's time."""
    return recent_cycles(twin, limit)


@router.get("/overview")
def at_a_glance(twin: TheTwin, _: Viewer) -> Overview:
    """Whether the site is well, what flows now, today's money, and why it acts."""
    return overview(twin)
