"""The network: its state, what-if flows, hosting capacity, and the estimators' proposals."""

from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query

from ....schemas.time import DAY
from ....store.proposals import Proposal, Status
from ...network import proposals
from ...network.hosting import Hosting, HostingQuestion, site_hosting
from ...network.impedances import LineCheck, check_impedances
from ...network.picture import NetworkState, Snapshot, StateSummary
from ...network.state import required_state, state_history
from ...network.what_if import WhatIf, what_if
from ..access import Operator, TheTwin, Viewer
from .readings import Moment, moment

router = APIRouter(prefix="/network", tags=["network"])

ProposalId = Annotated[int, Path(ge=1, le=2**62)]


@router.get("/state")
def state(twin: TheTwin, _: Viewer, at: Moment = None) -> NetworkState:
    """The last state stored by `at`, or now: voltages, flows, switch states and broken limits."""
    return required_state(twin, moment(twin, at))


@router.get("/states")
def states(twin: TheTwin, _: Viewer, start: Moment = None, end: Moment = None) -> list[StateSummary]:
    """The site-wide figures of each stored state, oldest first. By default the last day's."""
    last = moment(twin, end) or twin.now()
    return state_history(twin, moment(twin, start) or last - DAY, last)


@router.post("/what-if")
def flow_with_changes(twin: TheTwin, _: Viewer, changes: WhatIf) -> Snapshot:
    """A power flow of a stored state with some changes. Nothing is stored or switched."""
    return what_if(twin, changes)


@router.post("/hosting-capacity")
def hosting_capacity(twin: TheTwin, _: Viewer, question: HostingQuestion) -> Hosting:
    """The most PV or load that each bus can take over a period, with the limit that binds."""
    return site_hosting(twin, question)


@router.post("/impedance-checks")
def impedance_checks(
    twin: TheTwin, user: Operator, start: Moment = None, end: Moment = None
) -> list[LineCheck]:
    """Estimates the lines that have phasors at both ends, and proposes what differs. By default over a week."""
    checks = check_impedances(twin, moment(twin, start), moment(twin, end))
    twin.audit(user.name, "impedances.check", verdicts={check.line: check.verdict for check in checks})
    return checks


@router.get("/proposals")
def list_proposals(
    twin: TheTwin,
    _: Viewer,
    status: Status | Literal["all"] = "open",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> list[Proposal]:
    """The corrections that the measurements call for, newest first."""
    return proposals.list_proposals(twin, None if status == "all" else status, limit)


@router.post("/proposals/{proposal_id}/accept")
def accept_proposal(twin: TheTwin, user: Operator, proposal_id: ProposalId) -> Proposal:
    """Makes its changes in a new revision of the site."""
    return proposals.accept_proposal(twin, proposal_id, user.name)


@router.post("/proposals/{proposal_id}/reject")
def reject_proposal(twin: TheTwin, user: Operator, proposal_id: ProposalId) -> Proposal:
    """Closes it. Its subject is not raised again for a week."""
    return proposals.reject_proposal(twin, proposal_id, user.name)
