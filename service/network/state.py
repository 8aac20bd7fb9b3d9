"""The states that the cycles have stored."""

from datetime import datetime

from ...schemas.errors import NotFoundError
from ...store import states
from ..twin import Twin
from .picture import NetworkState, StateSummary

MOST_SUMMARIES = 50_000


def network_state(twin: Twin, at: datetime | None = None) -> NetworkState | None:
    """The latest stored state whose interval had ended by `at`, or now. None before the first cycle."""
    with twin.db.transaction() as connection:
        document = states.last_state(connection, twin.site_id, at or twin.now())
    return NetworkState.model_validate(document) if document else None


def required_state(twin: Twin, at: datetime | None = None) -> NetworkState:
    """The same, where there must be one."""
    state = network_state(twin, at)
    if state is None:
        raise NotFoundError("No cycle has stored a state by that time. Run one with `gridtwin run`.")
    return state


def state_history(twin: Twin, start: datetime, end: datetime) -> list[StateSummary]:
    """The site-wide figures of each stored interval that ends in (start, end], oldest first."""
    with twin.db.transaction() as connection:
        documents = states.summaries(connection, twin.site_id, start, end, MOST_SUMMARIES)
    return [StateSummary.model_validate(document) for document in documents]


def store_state(twin: Twin, state: NetworkState) -> None:
    """Keeps a state. Storing it again changes nothing."""
    detail = state.model_dump(mode="json")
    summary = {field: detail.pop(field) for field in StateSummary.model_fields}
    with twin.db.transaction() as connection:
        states.save_state(connection, twin.site_id, state.end, summary, detail)
