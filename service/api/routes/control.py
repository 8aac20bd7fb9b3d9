"""Control: modes, overrides, the stop of everything, and the record of writes."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from ....schemas.base import Model, Name, Text
from ....schemas.control import Mode
from ....schemas.time import MINUTE, UtcTime
from ....store.safety import Override, Write
from ...safety import operating
from ...safety.status import ControlStatus, control_status
from ..access import Operator, TheTwin, Viewer
from .site import Revised

router = APIRouter(prefix="/control", tags=["control"])


class ModeChange(Model):
    """A device's new mode."""

    element: Name
    mode: Mode


class NewOverride(Model):
    """A power to hold in place of the plan. Positive is consumption."""

    element: Name
    power_kw: float
    minutes: Annotated[float, Field(ge=1, le=1440)]
    note: Text = ""


@router.get("")
def status(twin: TheTwin, _: Viewer) -> ControlStatus:
    """Each steered device: its mode, plan and override, and why it is in its safe state if it is."""
    return control_status(twin)


@router.put("/mode")
def set_mode(twin: TheTwin, user: Operator, change: ModeChange) -> Revised:
    """Puts a device in off, shadow or automatic mode, as a new revision of the site."""
    return Revised(revision=operating.set_mode(twin, change.element, change.mode, user.name))


@router.post("/overrides", status_code=201)
def override(twin: TheTwin, user: Operator, wanted: NewOverride) -> Override:
    """Holds a device at a power for a time. The safety checks still apply."""
    return operating.override(
        twin, wanted.element, wanted.power_kw, wanted.minutes * MINUTE, user.name, wanted.note
    )


@router.delete("/overrides", status_code=204)
def end_override(twin: TheTwin, user: Operator, element: Name) -> None:
    """Gives a device back to its plan."""
    operating.end_override(twin, element, user.name)


@router.post("/stop")
def stop_all(twin: TheTwin, user: Operator, note: Annotated[Text, Query()] = "") -> Override:
    """Hands every device back, until control is resumed."""
    return operating.stop_all(twin, user.name, note)


@router.post("/resume", status_code=204)
def resume(twin: TheTwin, user: Operator) -> None:
    """Ends the stop."""
    operating.resume(twin, user.name)


@router.get("/writes")
def writes(
    twin: TheTwin,
    _: Viewer,
    before: UtcTime | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> list[Write]:
    """The latest writes to devices, each with its cause, its plan and what was read back."""
    return operating.recent_writes(twin, limit, before)
