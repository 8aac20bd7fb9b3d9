"""Hosting capacity: the most PV or load that each bus can take before a limit breaks.

Each figure is found by full AC power flow over the whole period, not from a linearisation.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..schemas.assets import Load
from ..schemas.errors import InputError, JobError
from ..schemas.network import Network
from .flow import Flow, build_circuit, solve_flow
from .flow.circuit import Floats
from .flow.positions import refuse_unknown

TOLERANCE = 0.002
"""A capacity is at most this share below the true one, or `RESOLUTION_KW`; never above it."""
RESOLUTION_KW = 0.01
MOST_KW = 1e7
# Where a limit is broken already, the addition may worsen it by this much, which is the solver's noise.
_NOISE = 1e-6
_FIRST_TRY_KW = 10.0
_WATCHED_STEPS = 16


@dataclass(frozen=True)
class Capacity:
    """What one bus can take, and what stops more."""

    bus: str
    capacity_kw: float | None
    """None where no limit was reached."""
    limit: str | None
    """A kind of violation, as `Flow.violations` names them, or `no_solution` where the voltage collapses."""
    element: str | None
    """The node, bus, branch or source whose limit binds."""
    step: int | None


def hosting_capacity(
    network: Network,
    kind: Literal["pv", "load"] = "pv",
    *,
    power_kw: Mapping[str, ArrayLike] | None = None,
    shape: ArrayLike | None = None,
    power_factor: float = 1.0,
    buses: Collection[str] | None = None,
    closed: Mapping[str, bool] | None = None,
    progress: Callable[[float], None] | None = None,
) -> list[Capacity]:
    """The capacity of each bus on its own, with the addition spread over the bus's phases.

    Args:
        power_kw: The period's injections, as for `solve_flow`. By default the document's one step.
        shape: The addition's power at each step, per kW of its rating; by default 1 throughout.
        power_factor: Below 1, the addition absorbs reactive power.

    A limit that is broken already counts only where the addition makes it worse.
    """
    if kind not in ("pv", "load"):
        raise InputError(f'kind must be "pv" or "load", not {kind!r}.')
    if not 0 < power_factor <= 1:
        raise InputError(f"power_factor must be above 0 and at most 1, not {power_factor:g}.")
    if not network.buses:
        raise InputError("The site has no buses, so there is no hosting capacity to find.")
    names = [bus.name for bus in network.buses] if buses is None else list(dict.fromkeys(buses))
    refuse_unknown(names, [bus.name for bus in network.buses], "buses", "a bus")
    study = _Study(network, names, power_kw or {}, shape, closed)
    per_kw = complex(-1 if kind == "pv" else 1, np.tan(np.arccos(power_factor)))
    found = []
    for number, bus in enumerate(names):
        found.append(study.capacity(bus, per_kw))
        if progress:
            progress((number + 1) / len(names))
    return found


class _Limits:
    """Every limit of a network as one vector of excesses, each a share of its limit: above 0 is broken."""

    def __init__(self, flow: Flow) -> None:
        circuit = flow.circuit()
        buses = [circuit.buses[name] for name in flow.node_buses]
        self.lowest, self.highest = np.array([[bus.min_v_pu, bus.max_v_pu] for bus in buses]).T
        self.unbalance = np.array([bus.max_unbalance_pct for bus in circuit.buses.values()])
        self.supplies: list[tuple[Any, ...]] = []
        """Each limit on a source's power: its kind, the source, the kW, and the sign of the power that it caps."""
        for source in circuit.sources:
            unit = source.element
            if source.injection is None:
                most, least = getattr(unit, "import_limit_kw", None), getattr(unit, "export_limit_kw", None)
                kinds = ("import", most, 1), ("export", least, -1)
            else:
                rated_kw = getattr(unit, "rated_kw", 0)
                reverse = (
                    ("island_overload", rated_kw) if hasattr(unit, "capacity_kwh") else ("reverse_power", 0)
                )
                kinds = ("island_overload", rated_kw, 1), (*reverse, -1)
            self.supplies.extend((kind, unit.name, kw, sign) for kind, kw, sign in kinds if kw is not None)
        self.labels = [
            *(("undervoltage", node) for node in flow.nodes),
            *(("overvoltage", node) for node in flow.nodes),
            *(("unbalance", bus) for bus in flow.buses),
            *(("overload", branch) for branch in flow.branches),
            *(supply[:2] for supply in self.supplies),
        ]

    def excess(self, flow: Flow) -> Floats:
        """Steps × limits; -inf where there is no limit, or the step has no solution."""
        supplies = [
            (sign * flow.source_kva[name].real - kw) / max(kw, 1) for _, name, kw, sign in self.supplies
        ]
        parts = [
            1 - flow.v_pu / self.lowest,
            flow.v_pu / self.highest - 1,
            flow.unbalance_pct / self.unbalance - 1,
            flow.loading_pct / 100 - 1,
        ]
        return np.nan_to_num(np.column_stack([*parts, *supplies]), nan=-np.inf)


class _Study:
    """One network with an idle probe at each bus, so that it is compiled once."""

    def __init__(
        self,
        network: Network,
        buses: list[str],
        power_kw: Mapping[str, ArrayLike],
        shape: ArrayLike | None,
        closed: Mapping[str, bool] | None,
    ) -> None:
        circuit = build_circuit(network, closed=closed)
        grounded = {(u.bus, u.connection) for u in network.injections()}
        deltas = {w.bus for t in network.transformers for w in t.windings[1:] if w.connection == "delta"}
        taken = {element.name for element in network.elements()}
        self.probes: dict[str, Load] = {}
        for bus in buses:
            phases = "".join(
                p for p in "abc" if (bus, p) in circuit.index and circuit.fed[circuit.index[bus, p]]
            )
            if circuit.balanced and circuit.fed[circuit.index[bus, "+"]]:
                phases = "abc"
            between = (
                len(phases) > 1
                and (bus, "wye") not in grounded
                and (bus in deltas or (bus, "delta") in grounded)
            )
            if phases:
                name = next(
                    n for k in range(len(taken) + 1) if (n := f"probe {len(self.probes)}.{k}") not in taken
                )
                neutral = "wire" if (bus, "n") in circuit.index and not between else "grounded"
                connection = "delta" if between else "wye"
                self.probes[bus] = Load(
                    name=name, bus=bus, phases=phases, connection=connection, neutral=neutral
                )
        self.network = network.model_copy(update={"loads": [*network.loads, *self.probes.values()]})
        self.closed = closed
        base = solve_flow(self.network, power_kw=power_kw, closed=closed, engine="kernel")
        self.shape = np.asarray(1.0 if shape is None else shape, dtype=float).ravel()
        steps = max(len(base.converged), len(self.shape))
        if {len(base.converged), len(self.shape)} - {1, steps} or not (self.shape >= 0).all():
            raise InputError(
                f"shape needs a number of 0 or more for each of the {len(base.converged)} steps."
            )
        if not self.shape.any():
            raise InputError("The addition gives no power in this period. Choose one with daylight.")
        if not base.converged.all():
            raise JobError(
                f"Step {np.argmin(base.converged)} has no power-flow solution even with nothing added."
            )
        self.shape = np.broadcast_to(self.shape, steps)
        self.power_kw = {
            name: np.broadcast_to(np.asarray(kw, dtype=float), steps) for name, kw in power_kw.items()
        }
        self.limits = _Limits(base)
        allowed = np.maximum(self.limits.excess(base), 0) + _NOISE
        self.allowed = np.broadcast_to(allowed, (steps, allowed.shape[1]))
        self.active = np.flatnonzero(self.shape > 0)
        # The steps that bound earlier buses are the likeliest to bind the next.
        self.watched = [int(self.shape.argmax())]

    def _excess(self, bus: str, kva: complex, steps: np.ndarray) -> Floats:
        """Steps × limits beyond what is allowed, and a last column that is infinite without a solution."""
        probe, added = self.probes[bus].name, kva * self.shape[steps]
        flow = solve_flow(
            self.network,
            power_kw={name: values[steps] for name, values in self.power_kw.items()} | {probe: added.real},
            reactive_kvar={probe: added.imag},
            closed=self.closed,
            engine="kernel",
        )
        excess = self.limits.excess(flow) - self.allowed[steps]
        return np.column_stack([excess, np.where(flow.converged, -np.inf, np.inf)])

    def capacity(self, bus: str, per_kw: complex) -> Capacity:
        """Searches on a few steps, checks the answer on all, and adds any step that then breaks a limit."""
        if bus not in self.probes:
            return Capacity(bus, 0.0, "unfed", bus, None)
        watched = self.watched[-_WATCHED_STEPS:]
        while True:
            steps = np.array(watched)
            size_kw, beyond = self._search(lambda kw, steps=steps: self._excess(bus, kw * per_kw, steps))
            others = np.setdiff1d(self.active, steps)
            worst = self._excess(bus, size_kw * per_kw, others).max(axis=1) if len(others) else np.zeros(0)
            if not (worst > 0).any():
                break
            watched.append(int(others[worst.argmax()]))
        if beyond is None:
            return Capacity(bus, None, None, None, None)
        row, column = np.unravel_index(beyond.argmax(), beyond.shape)
        step = int(steps[row])
        self.watched = [*(other for other in self.watched if other != step), step]
        limit, element = [*self.limits.labels, ("no_solution", None)][column]
        return Capacity(bus, size_kw, limit, element, step)

    def _search(self, excess_at: Callable[[float], Floats]) -> tuple[float, Floats | None]:
        """The largest size found that fits, and the excesses just beyond it.

        Each limit's crossing is interpolated on its own, and the nearest is tried. Sizes grow from below,
        so the first limit to break is the one found.
        """
        low, at_low = 0.0, excess_at(0.0)
        high, at_high = np.inf, None
        size = _FIRST_TRY_KW
        for attempt in range(200):
            before, at_before, found = low, at_low, excess_at(size)
            if found.max() > 0:
                high, at_high = size, found
            else:
                low, at_low = size, found
            gap = max(TOLERANCE * low, RESOLUTION_KW)
            if high - low <= gap or low >= MOST_KW:
                break
            if at_high is None:
                size = min(1.02 * _crossing(before, at_before, low, at_low), 8 * low) + gap
            elif attempt % 4 == 3 or np.isinf(at_high.max()):
                size = (low + high) / 2
            else:
                size = float(
                    np.clip(_crossing(low, at_low, high, at_high), low + 0.9 * gap, high - 0.9 * gap)
                )
                size = size if high - low > 1.8 * gap else (low + high) / 2
        return low, at_high


def _crossing(first: float, at_first: Floats, second: float, at_second: Floats) -> float:
    """Where the first of the excesses reaches 0, if each runs straight through its two values."""
    with np.errstate(all="ignore"):
        rise = at_second - at_first
        shares = np.where(np.isfinite(rise) & (rise > 0), -at_first / rise, np.inf)
    return first + (second - first) * float(shares.min())
