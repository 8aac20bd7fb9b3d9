"""Prices by node and component, from a flow's sensitivities and a dispatch's duals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ...model.flow import Flow, sensitivities
from ...schemas.market import WeightedPrices

Floats = NDArray[np.float64]
COMPONENTS = ("energy", "loss", "congestion", "voltage")


@dataclass(frozen=True)
class ShadowPrices:
    """What the binding limits cost per hour, for each unit by which their quantity rises."""

    voltage: Mapping[str, float] = field(default_factory=dict)
    """Per pu, by node: positive at an upper limit and negative at a lower one."""
    loading: Mapping[str, float] = field(default_factory=dict)
    """Per percent of loading, by branch."""
    grid_kw: float = 0.0
    """Per kW of import: a limit of the connection, or the demand peak."""


@dataclass(frozen=True)
class NodalPrices:
    """The parts of each fed node's price per kWh."""

    nodes: list[str]
    buses: list[str]
    """Each node's bus."""
    energy: Floats
    loss: Floats
    congestion: Floats
    voltage: Floats

    @property
    def total(self) -> Floats:
        """The price."""
        return self.energy + self.loss + self.congestion + self.voltage

    def capped(self, cap: float) -> "NodalPrices":
        """With the congestion and voltage parts scaled down wherever they take a price beyond ±`cap`."""
        base, scarcity = self.energy + self.loss, self.congestion + self.voltage
        room = np.clip(self.total, np.minimum(base, -cap), np.maximum(base, cap)) - base
        share = np.where(np.abs(self.total) > cap, room / np.where(scarcity == 0, 1, scarcity), 1.0)
        return replace(self, congestion=share * self.congestion, voltage=share * self.voltage)

    def by_bus(self) -> dict[str, float]:
        """Each bus's price: the mean over its phases."""
        totals: dict[str, list[float]] = {}
        for bus, total in zip(self.buses, self.total.tolist(), strict=True):
            totals.setdefault(bus, []).append(total)
        return {bus: sum(values) / len(values) for bus, values in totals.items()}


def marginal_prices(
    flow: Flow, energy_per_kwh: float, shadow: ShadowPrices | None = None, step: int = 0
) -> NodalPrices:
    """The cost of one more kWh at each node, at unity power factor, with the dispatch kept optimal."""
    shadow = shadow or ShadowPrices()
    slopes = sensitivities(flow, step)
    loading = [shadow.loading.get(branch, 0.0) for branch in flow.branches]
    congestion = slopes.by_node(loading_pct=loading, grid_kw=shadow.grid_kw)[0]
    voltage = slopes.by_node(v_pu=[shadow.voltage.get(node, 0.0) for node in flow.nodes])[0]
    return _at_fed_nodes(flow, energy_per_kwh, energy_per_kwh * slopes.marginal_losses, congestion, voltage)


def weighted_prices(flow: Flow, energy_per_kwh: float, weights: WeightedPrices, step: int = 0) -> NodalPrices:
    """Boyd's (2013) approximation, which needs no dispatch.

    It adds to the energy price the marginal losses at that price, and a fixed price for each kWh more
    through a branch that is loaded above a threshold.
    """
    slopes = sensitivities(flow, step)
    loaded = np.nan_to_num(flow.loading_pct[step]) > weights.threshold_pct
    per_branch = weights.congestion_per_kwh * loaded * np.sign(flow.branch_kw[step])
    loss = weights.loss_weight * energy_per_kwh * slopes.by_node(losses_kw=1)[0]
    congestion = slopes.by_node(branch_kw=per_branch)[0]
    return _at_fed_nodes(flow, weights.energy_weight * energy_per_kwh, loss, congestion, np.zeros(len(loss)))


def _at_fed_nodes(
    flow: Flow, energy: float, loss: Floats, congestion: Floats, voltage: Floats
) -> NodalPrices:
    fed = np.flatnonzero(~np.isnan(loss))
    parts = (np.round(part[fed], 14) + 0.0 for part in (loss, congestion, voltage))
    return NodalPrices(
        [flow.nodes[n] for n in fed],
        [flow.node_buses[n] for n in fed],
        np.full(len(fed), float(energy)),
        *parts,
    )
