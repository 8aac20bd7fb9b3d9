"""What happens within a step once the leaves have acted: flows add up, and dispatchers and islands correct them."""

from collections.abc import Sequence
from dataclasses import dataclass

from scipy.optimize import brentq

from .algebra import adjust, translate
from .clearing import Supply, intersect
from .curve import to_bins
from .leaves import StorageLeaf
from .losses import sent_kwh, taken_kwh
from .tariffs import Terms
from .tree import Tree


@dataclass
class Flows:
    """Each node's energy in one step, on its own side of its link."""

    tree: Tree
    losses: Sequence[float]
    """Each link's loss constant for the energy of one step."""
    energy_kwh: list[float]

    def add_up(self) -> float:
        """Sets every inner node's energy from the leaves', and gives the marketplace's."""
        energy, losses = self.energy_kwh, self.losses
        for n in reversed(range(len(energy))):
            if children := self.tree.children[n]:
                energy[n] = sum(sent_kwh(energy[child], losses[child]) for child in children)
        return energy[0]

    def beside(self, n: int) -> float:
        """What the parent of `n` sends to its other children."""
        others = (child for child in self.tree.children[self.tree.parent[n]] if child != n)
        return sum(sent_kwh(self.energy_kwh[child], self.losses[child]) for child in others)

    def command(self, unit: int, storage: StorageLeaf, target_kwh: float) -> None:
        """Sets storage so that its parent's flow meets a target, as far as it can."""
        self.energy_kwh[unit] = storage.feasible_kwh(
            taken_kwh(target_kwh - self.beside(unit), self.losses[unit])
        )
        self.add_up()


def dynamic_target_kwh(
    flows: Flows, unit: int, storage: StorageLeaf, chain: Sequence[tuple[int, Sequence[Terms]]], price: float
) -> float:
    """The flow that a dispatcher would clear, now that all but its storage's flows are known.

    `chain` holds the dispatcher and its tariffs, then the marketplace and its tariffs if that is its
    parent. `price` is the node price of the last of them, so each tariff counts once.
    """
    tree, rules = flows.tree, flows.tree.rules
    curve, child = storage.curve_for_one_step(), unit
    marginal = rules.loss_pricing == "marginal"
    for n, terms in chain:
        curve = translate(curve, flows.losses[child], tree.min_drop[child], marginal=marginal)
        curve = adjust(curve.shifted(to_bins(flows.beside(child), rules.bin_kwh)), terms, tree.min_drop[n])
        child = n
    target = intersect(curve, Supply(price).against(curve), rules.price_cap_per_kwh).energy_kwh
    for n, _ in reversed(chain[:-1]):
        target = taken_kwh(target - flows.beside(n), flows.losses[n])
    return target


def balance_island(flows: Flows, unit: int, storage: StorageLeaf) -> float:
    """Brings an island's net flow to zero, and gives the energy shed, or if negative, curtailed.

    The balancing unit takes up what it can. The rest is shared pro rata by the leaves that cause it.
    """
    wanted = 0.0
    for n in flows.tree.path_to(unit)[1:]:
        wanted = taken_kwh(wanted - flows.beside(n), flows.losses[n])
    flows.energy_kwh[unit] = storage.feasible_kwh(wanted)
    excess = flows.add_up()
    if flows.energy_kwh[unit] == wanted:
        return 0.0
    nodes, energy = flows.tree.nodes, flows.energy_kwh
    causes = {n: energy[n] for n, node in enumerate(nodes) if node.is_leaf and energy[n] * excess > 0}

    def net_flow(share: float) -> float:
        for n, full in causes.items():
            energy[n] = full * share
        return flows.add_up()

    share = 0.0 if net_flow(0.0) * excess >= 0 else float(brentq(net_flow, 0.0, 1.0, xtol=1e-14))  # type: ignore[arg-type]
    net_flow(share)
    return (1 - share) * sum(causes.values())
