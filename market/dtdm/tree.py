"""The market tree: checked once, with what each node's place in it implies."""

from collections import Counter
from collections.abc import Iterator, Sequence

from ...schemas.dtdm import MarketNode, MarketRules
from ...schemas.errors import InputError, did_you_mean
from .curve import require_visible_drop

OPERATOR = "operator"
_MOST_GROWTH = 1000


class Tree:
    """The nodes of one market, numbered so that a parent comes before its children. Node 0 is the marketplace."""

    def __init__(self, nodes: Sequence[MarketNode], rules: MarketRules) -> None:
        if problems := list(_problems(nodes)):
            raise InputError(*problems)
        require_visible_drop(rules.min_price_drop, rules.price_cap_per_kwh)
        self.rules = rules
        self.nodes = _downwards(nodes)
        self.names = [node.name for node in self.nodes]
        self.number = {name: n for n, name in enumerate(self.names)}
        self.parent = [-1 if node.parent is None else self.number[node.parent] for node in self.nodes]
        self.children: list[list[int]] = [[] for _ in self.nodes]
        self.owner = [self.nodes[0].owner or OPERATOR]
        for n in range(1, len(self.nodes)):
            self.children[self.parent[n]].append(n)
            self.owner.append(self.nodes[n].owner or self.owner[self.parent[n]])
        self.min_drop = self._min_drops()
        """Each node's least price drop."""

    def below(self, top: int) -> list[int]:
        """`top` and every node under it, parents first."""
        found = [top]
        for n in found:
            found.extend(self.children[n])
        return found

    def path_to(self, n: int) -> list[int]:
        """The nodes from the marketplace down to `n`."""
        path = [n]
        while path[-1]:
            path.append(self.parent[path[-1]])
        return path[::-1]

    def _min_drops(self) -> list[float]:
        """Adding m curves can make them m times as flat, so each child's drop is m times its parent's.

        In a deep tree that product would grow until it bent the bids. There each node's drop is instead the
        marketplace's over its share of all the leaves, which is just as safe.
        """
        drops = [self.rules.min_price_drop]
        for parent in self.parent[1:]:
            drops.append(drops[parent] * len(self.children[parent]))
        leaves = [int(not children) for children in self.children]
        for n in range(len(leaves) - 1, 0, -1):
            leaves[self.parent[n]] += leaves[n]
        if max(drops) <= _MOST_GROWTH * leaves[0] * drops[0]:
            return drops
        return [drops[0] * leaves[0] / count for count in leaves]

    def dispatcher_levels(self) -> dict[int, int]:
        """Each dispatcher's level: one more than the highest beneath it."""
        highest = [0] * len(self.nodes)
        for n in reversed(range(len(self.nodes))):
            beneath = max((highest[child] for child in self.children[n]), default=0)
            highest[n] = beneath + (self.nodes[n].dispatcher is not None)
        return {n: highest[n] for n, node in enumerate(self.nodes) if node.dispatcher}


def _downwards(nodes: Sequence[MarketNode]) -> list[MarketNode]:
    children: dict[str | None, list[MarketNode]] = {}
    for node in nodes:
        children.setdefault(node.parent, []).append(node)
    ordered = list(children.get(None, []))
    for node in ordered:
        ordered.extend(children.pop(node.name, []))
    return ordered


def _problems(nodes: Sequence[MarketNode]) -> Iterator[str]:
    by_name = {node.name: node for node in nodes}
    for name, count in Counter(node.name for node in nodes).items():
        if count > 1:
            yield f'{count} nodes are called "{name}". Give each its own name.'
    roots = [f'"{node.name}"' for node in nodes if node.parent is None]
    if len(roots) != 1:
        yield f"exactly one node, the marketplace, must have no parent. Found: {', '.join(roots) or 'none'}."
    reached = {node.name for node in _downwards(nodes)}
    dispatchable = Counter(node.parent for node in nodes if node.storage and node.storage.dispatchable)
    for node in nodes:
        parent = by_name.get(node.parent or "")
        if node.parent is not None and parent is None:
            yield f'node "{node.name}": parent "{node.parent}" is not a node.{did_you_mean(node.parent, by_name)}'
        elif parent is not None and parent.is_leaf:
            yield f'node "{node.name}": parent "{parent.name}" takes or gives energy, so it can have no children.'
        elif node.name not in reached and len(roots) == 1 and _is_in_a_loop(node, by_name):
            yield f'node "{node.name}" is its own ancestor. The market must be a tree.'
        if node.parent is None and node.is_leaf:
            yield f'node "{node.name}" is the marketplace, so it cannot take or give energy. Give it a parent.'
        if node.parent is None and node.submarket_steps:
            yield f'node "{node.name}" is the marketplace, so it cannot be a submarket.'
        if node.dispatcher and dispatchable[node.name] != 1:
            count = dispatchable[node.name]
            yield f'node "{node.name}": a dispatcher needs one dispatchable storage child, and it has {count}.'
        if node.storage and node.storage.dispatchable and parent and not parent.dispatcher:
            yield f'node "{node.name}" is dispatchable, but its parent "{parent.name}" is not a dispatcher.'


def _is_in_a_loop(node: MarketNode, by_name: dict[str, MarketNode]) -> bool:
    ancestor: MarketNode | None = node
    for _ in by_name:
        ancestor = by_name.get(ancestor.parent or "")
        if ancestor is None or ancestor is node:
            break
    return ancestor is node
