"""Plans, setpoints, and replays of the closed loop."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import Field

from ....market.tariff.reading import parse_tariff
from ....schemas.base import Model
from ....schemas.errors import InputError
from ....schemas.plans import Setpoint, StoredPlan
from ....schemas.time import DAY, UtcTime
from ...control import plans, replay
from ..access import Operator, TheTwin, Viewer

router = APIRouter(tags=["plans"])

_MOST_DAYS = 35


class ReplayRequest(Model):
    """A period to replay."""

    start: UtcTime
    end: UtcTime
    tariff: Annotated[dict[str, Any] | None, Field(description="One of ours, or a URDB rate.")] = None


@router.get("/plan")
def plan(twin: TheTwin, _: Viewer, at: UtcTime | None = None) -> StoredPlan:
    """The last plan made by `at`, or by now, with its reason, costs and the limits that shape it."""
    return plans.plan_at(twin, at)


@router.get("/plans")
def recent_plans(
    twin: TheTwin, _: Viewer, until: UtcTime | None = None, limit: Annotated[int, Query(ge=1, le=100)] = 10
) -> list[StoredPlan]:
    """The latest plans that start by `until`, newest first."""
    return plans.recent_plans(twin, until, limit)


@router.get("/setpoints")
def setpoints(
    twin: TheTwin, _: Viewer, start: UtcTime | None = None, end: UtcTime | None = None
) -> list[Setpoint]:
    """What the cycles decided, for up to 35 days; by default the last one."""
    end = end or twin.now() + twin.site.step
    start = start or end - DAY
    _require_short(start, end, "Ask for each part in turn.")
    return plans.setpoints(twin, start, end)


@router.post("/replays")
def run_replay(twin: TheTwin, _: Operator, request: ReplayRequest) -> replay.Replay:
    """Replays up to 35 days of stored history, and changes nothing. It answers when it is done."""
    _require_short(request.start, request.end, "`gridtwin replay` takes any length.")
    other = None if request.tariff is None else parse_tariff(request.tariff)
    past = replay.read_past(twin, request.start, request.end, other.tariff if other else None)
    past.warnings.extend(other.warnings if other else ())
    return replay.replay(past)


def _require_short(start: UtcTime, end: UtcTime, advice: str) -> None:
    if end - start > _MOST_DAYS * DAY:
        raise InputError(f"The period is longer than {_MOST_DAYS} days. {advice}")
