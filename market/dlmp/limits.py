"""A network's limits as one vector, so that they can be tested, differentiated and priced together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...model.flow import Flow
from ...model.flow.sensitivity import Changes
from ...schemas.network import Network
from .prices import Floats, ShadowPrices

LimitKind = Literal["min_voltage", "max_voltage", "loading", "import_limit", "export_limit"]


@dataclass(frozen=True)
class NetworkLimit:
    """One bound on a node's voltage in pu, a branch's loading in percent, or the grid's power in kW."""

    kind: LimitKind
    element: str
    bound: float

    def __str__(self) -> str:
        return {
            "min_voltage": f'the lower voltage limit of {self.bound:g} pu at "{self.element}"',
            "max_voltage": f'the upper voltage limit of {self.bound:g} pu at "{self.element}"',
            "loading": f'the limit of {self.bound:g} % loading on "{self.element}"',
            "import_limit": f"the import limit of {self.bound:g} kW",
            "export_limit": f"the export limit of {-self.bound:g} kW",
        }[self.kind]


class Limits:
    """Every limit that a flow of the network can break. Each is measured in percent of its own scale."""

    def __init__(
        self, network: Network, flow: Flow, max_loading_pct: Callable[[str], float] = lambda _: 100
    ) -> None:
        found: list[tuple[NetworkLimit, int, float]] = []
        for row, (node, name) in enumerate(zip(flow.nodes, flow.node_buses, strict=True)):
            if (bus := network.bus(name)) and not np.isnan(flow.v_pu[0, row]):
                found.append((NetworkLimit("min_voltage", node, bus.min_v_pu), row, -100))
                found.append((NetworkLimit("max_voltage", node, bus.max_v_pu), row, 100))
        for row in np.flatnonzero(~np.isnan(flow.loading_pct[0])).tolist():
            found.append(
                (
                    NetworkLimit("loading", flow.branches[row], max_loading_pct(flow.branches[row])),
                    len(flow.nodes) + row,
                    1,
                )
            )
        grid, row = network.grid, len(flow.nodes) + len(flow.branches)
        per_kw = 100 / max(grid.import_limit_kw or 0, grid.export_limit_kw or 0, abs(flow.grid_kw[0]), 1)
        if grid.import_limit_kw is not None:
            found.append((NetworkLimit("import_limit", grid.name, grid.import_limit_kw), row, per_kw))
        if grid.export_limit_kw is not None:
            found.append((NetworkLimit("export_limit", grid.name, -grid.export_limit_kw), row, -per_kw))
        self.each = [limit for limit, _, _ in found]
        self._rows = np.array([row for _, row, _ in found], dtype=int)
        self._scales = np.array([scale for _, _, scale in found], dtype=float)
        self._bounds = np.array([limit.bound for limit in self.each], dtype=float)

    def excess(self, flow: Flow) -> Floats:
        """How far the first step of a flow is beyond each limit; negative within it."""
        values = np.concatenate((flow.v_pu[0], flow.loading_pct[0], flow.grid_kw[:1]))
        return self._scales * (values[self._rows] - self._bounds)

    def slopes(self, changes: Changes) -> Floats:
        """Limits by injections: the change of each excess."""
        return (
            self._scales[:, None]
            * np.vstack((changes.v_pu, changes.loading_pct, changes.grid_kw))[self._rows]
        )

    def shadow_prices(self, duals: Floats) -> ShadowPrices:
        """The duals of the excesses, in the limits' own units."""
        voltage: dict[str, float] = {}
        loading: dict[str, float] = {}
        grid_kw = 0.0
        for number in np.flatnonzero(duals):
            limit, price = self.each[number], float(duals[number] * self._scales[number])
            if limit.kind in ("import_limit", "export_limit"):
                grid_kw += price
            else:
                prices = loading if limit.kind == "loading" else voltage
                prices[limit.element] = prices.get(limit.element, 0.0) + price
        return ShadowPrices(voltage, loading, grid_kw)
