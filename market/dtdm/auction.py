"""One period of the market: curves travel up the tree, it clears, and prices travel down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...schemas.errors import InputError
from .algebra import adjust, aggregate, allowed_bins, translate
from .clearing import Cleared, Supply, clear_island, intersect
from .curve import Curve, one_point
from .losses import taken_kwh
from .tariffs import Terms
from .tree import Tree

_SLACK_BINS = 2  # How far rounding a link's loss to the grid can move a quantity.


@dataclass(slots=True)
class Position:
    """One node's part in a period."""

    curve: Curve
    """Its own demand, or the sum of its children's."""
    submitted: Curve
    """What it offers its parent, after its tariffs."""
    translated: Curve
    """The offer as the parent sees it, after the link's loss."""
    price_per_kwh: float = 0.0
    """The node marginal price, which it pays its parent."""
    clearing_price_per_kwh: float = 0.0
    """The price with its tariffs, on which it acts and from which its children's prices follow."""
    contracted_kwh: float = 0.0
    clearing_kwh: float = 0.0
    excess_kwh: float = 0.0
    """How far beyond its capacity it stays at any price; negative for an export."""
    capped: bool = False
    """True where a price was beyond the cap, and was clipped to it."""


@dataclass(frozen=True)
class Auction:
    """The result of one period."""

    supply: Cleared
    positions: dict[int, Position]
    """By the node's number in the tree."""


def run_auction(
    tree: Tree,
    bids: Mapping[int, Curve],
    tariffs: Mapping[int, Sequence[Terms]],
    supply: Supply | None,
    *,
    top: int = 0,
    periods: float = 1.0,
) -> Auction:
    """Clears the leaves' `bids` against `supply`, or as an island without one.

    A submarket clears the nodes from `top` down, over a share `periods` of the outer market's period.
    Its supply is the price that it already has, so its own link's loss is not counted again.
    """
    rules = tree.rules
    marginal = rules.loss_pricing == "marginal"
    members = tree.below(top)
    losses = {n: tree.nodes[n].loss_constant / periods for n in members}
    if top or supply is None:
        losses[top] = 0.0
    positions: dict[int, Position] = {}
    for n in reversed(members):
        drop = tree.min_drop[n]
        terms = () if n == top and supply is None else tariffs.get(n, ())
        try:
            curve = bids[n] if n in bids else _sum_of_children(tree, n, positions)
            submitted = adjust(curve, terms, drop)
            position = Position(curve, submitted, translate(submitted, losses[n], drop, marginal=marginal))
        except InputError as error:
            raise InputError(f'node "{tree.names[n]}": {error}') from None
        if terms:
            first, last = allowed_bins(curve, terms)
            position.excess_kwh = (max(curve.start - last, 0) + min(curve.end - first, 0)) * rules.bin_kwh
        positions[n] = position

    demand, cap = positions[top].translated, rules.price_cap_per_kwh
    cleared = clear_island(demand, cap) if supply is None else intersect(demand, supply.against(demand), cap)
    for n in members:
        offered = cleared.price_per_kwh if n == top else positions[tree.parent[n]].clearing_price_per_kwh
        _take_price(positions[n], offered, losses[n], marginal, cap)
    return Auction(cleared, positions)


def _sum_of_children(tree: Tree, n: int, positions: Mapping[int, Position]) -> Curve:
    if not tree.children[n]:
        return one_point(0.0, tree.rules.flat_rate_per_kwh, tree.rules.bin_kwh)
    return aggregate([positions[child].translated for child in tree.children[n]], tree.min_drop[n])


def _take_price(position: Position, parent_price: float, loss: float, marginal: bool, cap: float) -> None:
    """Fills in a node's prices and quantities from its parent's clearing price."""
    submitted = position.submitted
    price = parent_price
    if loss:
        taken = taken_kwh(position.translated.quantity_at(parent_price), loss)
        price = _near(submitted, taken, parent_price * (1 + (1 + marginal) * loss * taken))
    position.price_per_kwh = min(max(price, -cap), cap)
    position.contracted_kwh = position.clearing_kwh = submitted.quantity_at(position.price_per_kwh)
    local = position.price_per_kwh
    if submitted is not position.curve:
        position.clearing_kwh, local = _with_tariffs(position)
    position.clearing_price_per_kwh = min(max(local, -cap), cap)
    position.capped = max(abs(price), abs(local)) > cap


def _near(curve: Curve, energy_kwh: float, price: float) -> float:
    """`price`, or the nearest price at which the curve still takes about `energy_kwh`.

    On a nearly flat bid, the price error from rounding the loss would move the quantity by many bins.
    """
    slack = _SLACK_BINS * curve.bin_kwh
    if energy_kwh - slack > curve.start * curve.bin_kwh:
        price = min(price, curve.price_at(energy_kwh - slack))
    if energy_kwh + slack < curve.end * curve.bin_kwh:
        price = max(price, curve.price_at(energy_kwh + slack))
    return price


def _with_tariffs(position: Position) -> tuple[float, float]:
    """The clearing quantity and price of a node that bears tariffs."""
    curve, submitted, energy = position.curve, position.submitted, position.contracted_kwh
    size = curve.bin_kwh
    at_left = submitted.start - curve.start > 1 and energy / size <= submitted.start + 1
    at_right = curve.end - submitted.end > 1 and energy / size >= submitted.end - 1
    if at_left != at_right or (at_left and submitted.end > submitted.start):
        energy = min(max(energy + (size if at_left else -size), curve.start * size), curve.end * size)
    within = min(max(energy, submitted.start * size), submitted.end * size)
    price = position.price_per_kwh + curve.price_at(within) - submitted.price_at(within)
    if at_left:
        price = min(price, curve.price_at(energy))
    if at_right:
        price = max(price, curve.price_at(energy))
    return energy, price
