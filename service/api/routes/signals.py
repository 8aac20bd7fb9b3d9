"""A grid operator's price and limit events: the same that OpenADR brings."""

from fastapi import APIRouter

from ....schemas.base import Name
from ....schemas.errors import NotFoundError
from ....schemas.signals import GridEvent
from ... import signals
from ..access import Operator, TheTwin, Viewer

router = APIRouter(prefix="/signals", tags=["control"])


@router.get("")
def events(twin: TheTwin, _: Viewer) -> list[GridEvent]:
    """The events that have not ended."""
    return signals.standing_events(twin)


@router.post("", status_code=204)
def receive(twin: TheTwin, user: Operator, event: GridEvent) -> None:
    """Adds an event, or replaces the one with its id. The site is planned again at once."""
    signals.receive_event(twin, event, user.name)


@router.delete("", status_code=204)
def withdraw(twin: TheTwin, user: Operator, id: Name) -> None:
    """Withdraws an event."""
    if not signals.withdraw_event(twin, id, user.name):
        raise NotFoundError(f'There is no event "{id}".')
