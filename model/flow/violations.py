"""The limits that a power flow breaks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from ...schemas.assets import Battery, Generator
from .circuit import Floats

if TYPE_CHECKING:
    from .result import Flow

Kind = Literal[
    "undervoltage",
    "overvoltage",
    "unbalance",
    "overload",
    "import",
    "export",
    "island_overload",
    "island_apparent_power",
    "reverse_power",
    "unfed",
]

SLACK = 1e-6
"""A value may pass its limit by this fraction, so that a voltage held at the limit breaks nothing."""

_WORDING: dict[Kind, str] = {
    "undervoltage": "{value:.4f} pu is below {limit:g} pu",
    "overvoltage": "{value:.4f} pu is above {limit:g} pu",
    "unbalance": "voltage unbalance of {value:.2f} % is above {limit:g} %",
    "overload": "loaded to {value:.1f} % of its rating",
    "import": "import of {value:.1f} kW is above {limit:g} kW",
    "export": "export of {value:.1f} kW is above {limit:g} kW",
    "island_overload": "the island needs {value:.1f} kW of it, above its {limit:g} kW",
    "island_apparent_power": "the island needs {value:.1f} kVA of it, above its {limit:g} kVA",
    "reverse_power": "the island drives {value:.1f} kW back into it",
    "unfed": "no source reaches it",
}


@dataclass(frozen=True)
class Violation:
    """One limit of one element, broken at one or more steps."""

    kind: Kind
    element: str
    """A node for a voltage; else a bus, a branch or a source."""
    value: float
    """The worst value, in pu, %, kW or kVA as the limit is."""
    limit: float
    step: int
    """Where it is worst."""
    steps: int
    """How many steps break it."""

    def __str__(self) -> str:
        return f"{self.element}: " + _WORDING[self.kind].format(value=self.value, limit=self.limit)


def _beyond(
    kind: Kind, names: Sequence[str], values: Floats, limits: Sequence[float] | Floats
) -> Iterator[Violation]:
    bounds, below = np.array(limits, dtype=float), kind == "undervoltage"
    broken = values < bounds * (1 - SLACK) if below else values > bounds * (1 + SLACK) + SLACK
    for column in np.flatnonzero(broken.any(axis=0)).tolist():
        step = int((np.nanargmin if below else np.nanargmax)(values[:, column]))
        count = int(broken[:, column].sum())
        yield Violation(kind, names[column], float(values[step, column]), float(bounds[column]), step, count)


def find_violations(flow: "Flow") -> list[Violation]:
    """Unfed buses first, then voltages, unbalance, branches and sources."""
    steps = len(flow.converged)
    if not steps:
        return []
    circuit = flow.circuit()
    buses = [circuit.buses[name] for name in flow.node_buses]
    dead = set(flow.unfed_buses)
    dead_phases = [
        n
        for n, bus, fed in zip(flow.nodes, buses, circuit.fed, strict=False)
        if not fed and bus.name not in dead
    ]
    found = [Violation("unfed", name, 0, 0, 0, steps) for name in flow.unfed_buses + dead_phases]
    found += _beyond("undervoltage", flow.nodes, flow.v_pu, flow.v_limits_pu[0])
    found += _beyond("overvoltage", flow.nodes, flow.v_pu, flow.v_limits_pu[1])
    if not flow.balanced:
        limits = [bus.max_unbalance_pct for bus in circuit.buses.values()]
        found += _beyond("unbalance", flow.buses, flow.unbalance_pct, limits)
    found += _beyond("overload", flow.branches, flow.loading_pct, [100] * len(flow.branches))
    for source in circuit.sources:
        name, power, unit = [source.name], flow.source_kva[source.name][:, None], source.element
        if isinstance(unit, Battery | Generator):
            found += _beyond("island_overload", name, np.abs(power.real), [unit.rated_kw])
            if unit.rated_kva:
                found += _beyond("island_apparent_power", name, np.abs(power), [unit.rated_kva])
            if isinstance(unit, Generator):
                found += _beyond("reverse_power", name, -power.real, [0])
            continue
        if unit.import_limit_kw is not None:
            found += _beyond("import", name, power.real, [unit.import_limit_kw])
        if unit.export_limit_kw is not None:
            found += _beyond("export", name, -power.real, [unit.export_limit_kw])
    return found
