"""The network's state over an interval, from what was known at a time; and the states stored so far."""

from dataclasses import dataclass
from datetime import datetime

from ...model.flow import Flow, solve_flow
from ...schemas.errors import JobError, NotFoundError
from ...schemas.site import Site
from ...store import states
from ..history import history, injections_kw, latest
from ..twin import Twin
from .picture import NetworkState, StateSummary, snapshot_fields

MOST_SUMMARIES = 50_000


@dataclass(frozen=True)
class Solved:
    """A state, with what the cycle's later stages need of it."""

    state: NetworkState
    flow: Flow
    closed: dict[str, bool]
    """The switches whose status is measured."""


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


def solve_state(twin: Twin, site: Site, end: datetime, known_at: datetime) -> Solved:
    """The state over the interval that ends at `end`. Nothing is stored."""
    start = end - site.step
    frame = injections_kw(twin, site, start, end, known_at=known_at)
    power_kw = {str(name): float(frame[name].iloc[0]) for name in frame.columns}
    power_kw |= {unit.name: 0.0 for unit in site.batteries if unit.name not in frame.attrs["measured"]}
    points = {name: spec.point for name, spec in site.series().items()}
    switches = {switch.name for switch in site.switches}
    status = {
        name: p.element for name, p in points.items() if p.quantity == "closed" and p.element in switches
    }
    closed = {
        str(status[name]): last.value > 0.5 for name, last in latest(twin, status, known_at=known_at).items()
    }
    reactive = {
        n: p.element
        for n, p in points.items()
        if p.quantity == "reactive_kvar" and p.element in power_kw and not p.phase
    }
    values = history(twin, reactive, start, end, every=site.step, known_at=known_at).iloc[0].dropna()
    reactive_kvar = {str(reactive[str(name)]): value for name, value in values.items()}
    flow = solve_flow(site, power_kw=power_kw, reactive_kvar=reactive_kvar, closed=closed)
    if not flow.converged[0]:
        raise JobError(
            "The power flow has no solution for these readings. Check their units and the network."
        )
    state = NetworkState(
        **snapshot_fields(site, flow),
        start=start,
        end=end,
        method="flow",
        revision=twin.revision_at(known_at),
        measured=frame.attrs["measured"],
        grid_v_pu={},
        estimate=None,
        notes=[*frame.attrs["notes"], *flow.notes],
    )
    return Solved(state, flow, closed)
