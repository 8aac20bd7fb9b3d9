"""What a run of the market leaves: prices, quantities and cash for each node and step."""

from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property

import numpy as np

from .kernels import Floats
from .tree import Tree


@dataclass(frozen=True)
class TariffPlace:
    """Which node bears a tariff, and who collects it."""

    node: int
    kind: str
    owner: str


@dataclass
class Record:
    """A run's results. Tables are steps by nodes, in the order of `tree.names`.

    Positive cash flows from a node to its parent or to a tariff. There is no imbalance price: all
    metered energy settles at the node price that was fixed before it flowed.
    """

    tree: Tree
    step: timedelta
    supply_owner: str
    tariffs: list[TariffPlace]
    storage: list[int]
    """The nodes of the columns of `soc`."""
    price_per_kwh: Floats
    """The node marginal price. Inside a submarket it is the inner price."""
    clearing_price_per_kwh: Floats
    contracted_kwh: Floats
    clearing_kwh: Floats
    actual_kwh: Floats
    soc: Floats
    """Steps by storage nodes, at each step's end."""
    tariff_revenue: Floats
    """Steps by tariffs, in the last step of each settlement interval."""
    supply_price_per_kwh: Floats
    supply_kwh: Floats
    """What the grid sends, the marketplace's link loss included."""
    unserved_kwh: Floats
    """Load that an island shed in each step; negative for generation that it curtailed."""
    alarms: dict[tuple[str, str], tuple[int, int]] = field(default_factory=dict)
    """For each node and condition: in how many periods it held, and the first step."""

    @classmethod
    def empty(cls, tree: Tree, step: timedelta, steps: int, supply_owner: str) -> "Record":
        """A record with room for `steps`."""
        tariffs = [
            TariffPlace(n, tariff.kind, tariff.owner or (tree.owner[tree.parent[n]] if n else supply_owner))
            for n, node in enumerate(tree.nodes)
            for tariff in node.tariffs
        ]
        storage = [n for n, node in enumerate(tree.nodes) if node.storage]
        widths = [len(tree.nodes)] * 5 + [len(storage), len(tariffs)]
        tables = [np.zeros((steps, width)) for width in widths] + [np.zeros(steps) for _ in range(3)]
        return cls(tree, step, supply_owner, tariffs, storage, *tables)  # type: ignore[arg-type]

    def alarm(self, node: int, condition: str, at: int) -> None:
        """Counts one more period in which a condition held."""
        count, first = self.alarms.get((self.tree.names[node], condition), (0, at))
        self.alarms[self.tree.names[node], condition] = (count + 1, first)

    @cached_property
    def parent_payment(self) -> Floats:
        """What each node pays its parent; the marketplace pays the supplier."""
        return self.actual_kwh * self.price_per_kwh

    @cached_property
    def child_revenue(self) -> Floats:
        """What each node's children pay it."""
        revenue = np.zeros_like(self.actual_kwh)
        for n, children in enumerate(self.tree.children):
            revenue[:, n] = self.parent_payment[:, children].sum(axis=1)
        return revenue

    @cached_property
    def tariff_payment(self) -> Floats:
        """What each node pays in tariffs."""
        payment = np.zeros_like(self.actual_kwh)
        for column, place in enumerate(self.tariffs):
            payment[:, place.node] += self.tariff_revenue[:, column]
        return payment

    @cached_property
    def net(self) -> Floats:
        """What each node keeps. For a node that adds up others, this is its uplift and its gain on losses."""
        return self.child_revenue - self.parent_payment - self.tariff_payment

    @property
    def wholesale_bill(self) -> Floats:
        """What the supplier receives in each step."""
        return self.parent_payment[:, 0]
