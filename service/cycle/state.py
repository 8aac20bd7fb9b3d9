"""The state stage: from readings and switch states to voltages and flows over the last interval."""

from ..network.picture import Totals
from ..network.state import solve_state, store_state
from .context import Cycle


def run(cycle: Cycle) -> None:
    """Solves and stores the state. Later stages get it as `NetworkState`, and as a `Flow`."""
    solved = solve_state(cycle.twin, cycle.site, cycle.end, cycle.at)
    state = solved.state
    store_state(cycle.twin, state)
    cycle.power_kw = {name: unit.power_kw for name, unit in state.injections.items()}
    cycle.reactive_kvar = {name: unit.reactive_kvar for name, unit in state.injections.items()}
    cycle.closed = solved.closed
    cycle.put(state)
    cycle.put(solved.flow)
    cycle.report |= state.model_dump(include=set(Totals.model_fields))
    cycle.report["violations"] = [broken.message for broken in state.violations]
    for note in state.notes:
        cycle.note(note)
