"""A solved network as plain records: what is stored, served and drawn."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel

from ...model.flow import Flow
from ...schemas.network import Network
from ...schemas.plain import plain


class NodeState(BaseModel):
    """One node's voltage; None where it is unfed."""

    bus: str
    v_pu: float | None
    angle_deg: float | None


class BranchState(BaseModel):
    """What flows into a branch at its first end."""

    power_kw: float
    reactive_kvar: float
    current_a: float
    loading_pct: float | None
    losses_kw: float


class InjectionState(BaseModel):
    """What a load, PV array, battery or generator takes. Positive is consumption."""

    power_kw: float
    reactive_kvar: float


class BrokenLimit(BaseModel):
    """A limit that the network breaks."""

    kind: str
    element: str
    value: float
    limit: float
    message: str


class Totals(BaseModel):
    """The site-wide figures. `grid_kw` is `load_kw + storage_kw - generation_kw + losses_kw`."""

    load_kw: float
    """All loads and EV chargers."""
    generation_kw: float
    storage_kw: float
    """Positive while the batteries charge."""
    grid_kw: float
    grid_kvar: float
    losses_kw: float
    min_v_pu: float | None
    max_v_pu: float | None
    max_loading_pct: float | None


class Snapshot(Totals):
    """The whole network at one moment."""

    voltages: dict[str, NodeState]
    branches: dict[str, BranchState]
    injections: dict[str, InjectionState]
    closed: dict[str, bool]
    """Every switch and capacitor."""
    taps: dict[str, list[int]]
    unfed_buses: list[str]
    islands: list[str]
    """The grid-forming units that hold up an island."""
    violations: list[BrokenLimit]
    notes: list[str]


class BadReading(BaseModel):
    """A reading that the others contradict, and that the estimate leaves out."""

    series: str
    value: float
    expected: float
    deviations: float
    """Its normalised residual: how many standard errors it was off."""
    alike: list[str]
    """The series whose fault would look the same, so that any of them may be the wrong one."""


class SwitchTheory(BaseModel):
    """A set of switch states, and how well the readings fit it."""

    closed: dict[str, bool]
    """Where it differs from the recorded states."""
    residual: float


class EstimateReport(BaseModel):
    """How far the meters determine the state, and whether they agree."""

    engine: str
    readings: int
    observable: bool
    unobserved: list[str]
    """The injections whose power, and the sources whose voltage, rest on assumptions."""
    critical: list[str]
    """The series that nothing cross-checks."""
    residual: float
    residual_limit: float
    consistent: bool
    voltage_error_pu: float
    """The largest standard error of any node's voltage."""
    bad_readings: list[BadReading]
    switch_theories: list[SwitchTheory] = []
    """Best first. Only looked for where the readings disagree."""


class StateSummary(Totals):
    """The site-wide figures of one interval."""

    start: datetime
    end: datetime
    method: Literal["flow", "estimate"]


class NetworkState(StateSummary, Snapshot):
    """The network over one interval, as its readings show it."""

    revision: int
    measured: list[str]
    """The injections that have a meter."""
    grid_v_pu: dict[str, float]
    """Each grid connection's voltage, where the meters tell it."""
    estimate: EstimateReport | None


def snapshot_fields(network: Network, flow: Flow) -> dict[str, Any]:
    """The fields of a `Snapshot`, from the one converged step of a flow."""
    power = dict(zip(flow.injections, flow.injection_kw[0].tolist(), strict=True))

    def total(*kinds: list[Any]) -> float:
        return sum(power[unit.name] for units in kinds for unit in units)

    def records(names: list[str], **columns: Any) -> dict[str, dict[str, Any]]:
        rows = zip(*columns.values(), strict=True)
        return {name: dict(zip(columns, row, strict=True)) for name, row in zip(names, rows, strict=True)}

    fields = {
        "load_kw": total(network.loads, network.ev_chargers),
        "generation_kw": -total(network.pv, network.generators),
        "storage_kw": total(network.batteries),
        "grid_kw": flow.grid_kw[0],
        "grid_kvar": flow.grid_kvar[0],
        "losses_kw": flow.losses_kw[0],
        "min_v_pu": flow.min_v_pu[0],
        "max_v_pu": flow.max_v_pu[0],
        "max_loading_pct": flow.max_loading_pct[0],
        "voltages": records(flow.nodes, bus=flow.node_buses, v_pu=flow.v_pu[0], angle_deg=flow.angle_deg[0]),
        "branches": records(
            flow.branches,
            power_kw=flow.branch_kw[0],
            reactive_kvar=flow.branch_kvar[0],
            current_a=flow.current_a[0],
            loading_pct=flow.loading_pct[0],
            losses_kw=flow.branch_losses_kw[0],
        ),
        "injections": records(
            flow.injections, power_kw=flow.injection_kw[0], reactive_kvar=flow.injection_kvar[0]
        ),
        "closed": flow.circuit().closed,
        "taps": flow.circuit().taps,
        "unfed_buses": flow.unfed_buses,
        "islands": flow.island_sources,
        "violations": [plain(broken) | {"message": str(broken)} for broken in flow.violations()],
    }
    return _rounded(plain(fields))


def _rounded(value: Any) -> Any:
    """Without the last digits, which are rounding noise and would make a repeat look like a change."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return round(value, 7) + 0.0 if isinstance(value, float) else value
