"""The state stage: from readings and switch states to voltages and flows over the last interval."""

from ..network import proposals
from ..network.picture import Totals
from ..network.solving import Solved, describe_switches, record_is_wrong, solve_state, switch_theories
from ..network.state import store_state
from ..safety.observing import fresh_values, live_switches
from .context import Cycle


def run(cycle: Cycle) -> None:
    """Solves and stores the state. Later stages get it as `NetworkState`, and as a `Flow`."""
    # pandapower would give the same estimate, and add ten seconds of compiling to every `gridtwin run`.
    solved = solve_state(cycle.twin, cycle.at, site=cycle.site, engine="kernel")
    state = solved.state
    with cycle.twin.db.transaction():
        store_state(cycle.twin, state)
        # What a switch did in the past is no reason to change the site as it is now.
        if cycle.twin.now() - cycle.end < 2 * cycle.site.step and state.revision == cycle.twin.revision_at():
            _propose_switch_states(cycle, solved)
    if cycle.live:
        bad = state.estimate.bad_readings if state.estimate and state.method == "estimate" else []
        cycle.twin.set_alarms(
            "reading", {b.series: f'Other meters contradict series "{b.series}".' for b in bad}
        )
        cycle.twin.set_alarms(
            "limit", {broken.element: broken.message for broken in state.violations if broken.kind != "unfed"}
        )
    cycle.power_kw = {name: unit.power_kw for name, unit in state.injections.items()}
    cycle.reactive_kvar = {name: unit.reactive_kvar for name, unit in state.injections.items()}
    cycle.closed = dict(solved.closed)
    if cycle.live:  # a breaker that has only just moved is not in the store yet
        cycle.closed |= live_switches(cycle.site, fresh_values(cycle.twin, cycle.site, cycle.twin.now()))
    cycle.put(state)
    cycle.put(solved.flow)
    cycle.report |= state.model_dump(include=set(Totals.model_fields))
    cycle.report |= {
        "state_method": state.method,
        "violations": [broken.message for broken in state.violations],
    }
    for note in state.notes:
        cycle.note(note)


def _propose_switch_states(cycle: Cycle, solved: Solved) -> None:
    twin, ranking, estimate = cycle.twin, solved.ranking, solved.state.estimate
    if ranking is None or not ranking.best.closed:
        if estimate and estimate.consistent:
            proposals.withdraw(twin, proposals.SWITCH_STATE)
        return
    closed = ranking.best.closed
    changes = [
        proposals.change(kind, element, closed=closed[element.name])
        for kind in ("switches", "capacitors")
        for element in getattr(cycle.site, kind)
        if closed.get(element.name, element.closed) != element.closed and element.name not in solved.closed
    ]
    # A status contact overrides the site file, so a wrong one needs a repair, not a revision.
    if len(changes) < len(closed) or not record_is_wrong(ranking):
        return
    subject, summary = ", ".join(closed), f"Record {describe_switches(closed)}."
    if ranking.rivals:
        summary += (
            f" The meters cannot tell this from {describe_switches(ranking.rivals[0].closed)}: check on site."
        )
    proposals.withdraw(twin, proposals.SWITCH_STATE, but=subject)
    evidence = {"theories": switch_theories(ranking)}
    proposals.propose(twin, proposals.SWITCH_STATE, subject, summary, changes, evidence, cycle.end)
