"""What the two study cases of a market tree share."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from ...schemas.base import Text
from ...schemas.dtdm import BidPoint, MarketNode, MarketRules
from ...schemas.errors import InputError
from .kernels import Floats
from .record import Record
from .tree import Tree

_FINEST_KWH = 1e-4
_DEFAULT_BINS = 1_000_000
_MOST_HELD_BINS = 100_000_000


class TreeCase(MarketRules):
    """The rules, with a grid that suits the nodes unless one is given."""

    note: Text | None = None
    bin_kwh: Annotated[float, Field(ge=1e-9, le=1e6)] | None = None  # pyright: ignore[reportIncompatibleVariableOverride]
    """The grid of quantities. By default 0.0001 kWh, or the power of ten that keeps all bids within a million bins."""
    supply_curve: Annotated[list[BidPoint], Field(min_length=1, max_length=1000)] | None = None
    """In place of a wholesale price: points of rising power, at prices that do not fall."""

    @model_validator(mode="after")
    def _supply_rises(self) -> Self:
        for first, second in pairwise(self.supply_curve or ()):
            if second.power_kw <= first.power_kw or second.price_per_kwh < first.price_per_kwh:
                raise ValueError(
                    f"supply_curve must rise in power and not fall in price, but does at {second.power_kw:g} kW"
                )
        return self

    @property
    def rising_supply(self) -> tuple[tuple[float, float], ...]:
        """The supply curve as a run takes it."""
        return tuple((point.power_kw, point.price_per_kwh) for point in self.supply_curve or ())

    def tree(self, nodes: Sequence[MarketNode], power_kw: Mapping[str, Floats], period_hours: float) -> Tree:
        """The checked tree of these nodes."""
        spans_kwh = {node.name: period_hours * _span_kw(node, power_kw) for node in nodes}
        size = self.bin_kwh or max(
            _FINEST_KWH, 10.0 ** math.ceil(math.log10(max(sum(spans_kwh.values()), 1) / _DEFAULT_BINS))
        )
        tree = Tree(nodes, self.model_copy(update={"bin_kwh": size}))
        held = sum(
            span / size * len(tree.path_to(tree.number[name])) for name, span in spans_kwh.items() if span
        )
        if held > _MOST_HELD_BINS:
            raise InputError(
                f"the curves would hold {held:.3g} bins of {size:g} kWh. Choose a larger bin_kwh."
            )
        return tree


def alarm_sentences(record: Record) -> list[str]:
    """What went wrong in a run, for people."""
    several = len(record.unserved_kwh) > 1
    return [
        f'node "{node}": {condition}' + (f", in {count} period(s) from step {first}." if several else ".")
        for (node, condition), (count, first) in record.alarms.items()
    ]


def _span_kw(node: MarketNode, power_kw: Mapping[str, Floats]) -> float:
    highest = float(power_kw[node.name].max()) if node.name in power_kw else 0.0
    if node.load:
        return (highest if node.load.max_kw is None else node.load.max_kw) if node.load.elasticity else 0.0
    if node.storage:
        return node.storage.charge_kw + node.storage.discharge_kw
    return node.bid.points[-1].power_kw - node.bid.points[0].power_kw if node.bid else highest
