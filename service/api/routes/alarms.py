"""Alarms, and the rules that users set."""

from typing import Annotated

from fastapi import APIRouter, Query

from ....schemas.alarms import AlarmRule
from ....store.alarms import Alarm
from ... import alarm_rules
from ...alarms import acknowledge, list_alarms
from ..access import Id, Operator, TheTwin, Viewer

router = APIRouter(prefix="/alarms", tags=["alarms"])


@router.get("")
def alarms(
    twin: TheTwin, _: Viewer, cleared: bool = False, limit: Annotated[int, Query(ge=1, le=10_000)] = 1000
) -> list[Alarm]:
    """The open alarms, critical ones first; with `cleared`, the latest cleared ones after them."""
    return list_alarms(twin, only_open=not cleared, limit=limit)


@router.post("/{alarm}/acknowledge")
def acknowledge_alarm(twin: TheTwin, user: Operator, alarm: Id) -> Alarm:
    """Records that the caller has seen an alarm. It stays open until its cause clears."""
    return acknowledge(twin, alarm, user.name)


@router.get("/rules")
def rules(twin: TheTwin, _: Viewer) -> list[AlarmRule]:
    """The site's alarm rules."""
    return twin.site.alarm_rules


@router.post("/rules", status_code=204)
def add_rule(twin: TheTwin, user: Operator, rule: AlarmRule) -> None:
    """Adds a rule, as a new revision of the site."""
    alarm_rules.add_rule(twin, rule, user.name)


@router.delete("/rules/{name:path}", status_code=204)
def remove_rule(twin: TheTwin, user: Operator, name: str) -> None:
    """Removes a rule, as a new revision of the site."""
    alarm_rules.remove_rule(twin, name, user.name)
