"""Lays a network out as a single-line diagram: a tree from the source at the left, with upright busbars.

Every branch is level, so nothing crosses. A branch that closes a loop is cut, and each end names the other.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from math import isqrt

from ....schemas.base import Element
from ....schemas.network import Network, Switch, Transformer

LARGE = 60
"""A network with more buses starts folded."""
ONE_BUS = "site"

Place = tuple[str, str]
"""`("buses", name)`, or `("groups", name)` for a folded group."""


@dataclass
class Tap:
    """What hangs on a busbar in one row."""

    list_name: str
    element: Element
    row: int = 0
    child: "Bar | None" = None
    """The busbar that a branch leads on to."""
    other_end: str | None = None
    """Where a branch that was cut leads."""
    at_first_end: bool = True


@dataclass
class Bar:
    """A busbar, or a folded group's box."""

    place: Place
    buses: list[str] = field(default_factory=list)
    taps: list[Tap] = field(default_factory=list)
    column: int = 0
    row: int = 0
    rows: int = 1
    """How many rows it and all beyond it take."""


def branch_ends(network: Network) -> Iterator[tuple[str, Element, str, str]]:
    """Each branch with its list and two buses. Three windings give two of them."""
    for list_name in ("lines", "transformers", "regulators", "switches"):
        for branch in getattr(network, list_name):
            if isinstance(branch, Transformer):
                first, *others = dict.fromkeys(winding.bus for winding in branch.windings)
                yield from ((list_name, branch, first, other) for other in others)
            else:
                yield list_name, branch, branch.from_bus, branch.to_bus


def attachments(network: Network) -> Iterator[tuple[str, Element, str]]:
    """Each thing that stands at one bus, with its list and that bus."""
    for list_name in (
        "other_grids",
        "loads",
        "ev_chargers",
        "pv",
        "batteries",
        "generators",
        "capacitors",
        "reactors",
    ):
        yield from ((list_name, unit, unit.bus or ONE_BUS) for unit in getattr(network, list_name))


def holders(network: Network) -> dict[str, list[str]]:
    """For each bus, the groups that hold it, outermost first. A large network's loose buses get sections."""
    parents = {group.name: group.group for group in network.groups}
    found: dict[str, list[str]] = {}
    for bus in network.buses:
        chain, name = [], bus.group
        while name is not None:
            chain.insert(0, name)
            name = parents[name]
        found[bus.name] = chain
    if sum(not chain for chain in found.values()) > LARGE:
        for section in _sections(network, {name for name, chain in found.items() if not chain}):
            found |= {name: [f"From {section[0]}"] for name in section}
    return found


def lay_out(network: Network, folded: Collection[str] = ()) -> list[Bar]:
    """Every busbar with its column and rows, each after the one that feeds it."""
    places: dict[str, Place] = {
        bus: next((("groups", group) for group in chain if group in folded), ("buses", bus))
        for bus, chain in (holders(network) or {ONE_BUS: []}).items()
    }
    bars: dict[Place, Bar] = {}
    for bus, place in places.items():
        bars.setdefault(place, Bar(place)).buses.append(bus)
    for list_name, unit, bus in attachments(network):
        if places.get(bus, ("",))[0] == "buses":
            bars[places[bus]].taps.append(Tap(list_name, unit))
    links: dict[Place, list[tuple[int, str, Element, Place, bool]]] = defaultdict(list)
    for number, (list_name, branch, first, second) in enumerate(branch_ends(network)):
        if places[first] != places[second]:
            links[places[first]].append((number, list_name, branch, places[second], True))
            links[places[second]].append((number, list_name, branch, places[first], False))

    ordered: list[Bar] = []
    roots: list[Bar] = []
    seen: set[Place] = set()
    used: set[int] = set()
    source = places.get(network.grid.bus or ONE_BUS)
    for root in [*([source] if source else []), *bars]:
        if root in seen:
            continue
        seen.add(root)
        roots.append(bars[root])
        for may_be_open in (False, True):  # what only an open switch reaches is drawn beyond it
            waiting = deque([root] if not may_be_open else [bar.place for bar in ordered])
            ordered += [] if may_be_open else [bars[root]]
            while waiting:
                bar = bars[waiting.popleft()]
                for number, list_name, branch, other, at_first in links[bar.place]:
                    if other not in seen and (may_be_open or not isinstance(branch, Switch) or branch.closed):
                        seen.add(other)
                        used.add(number)
                        bars[other].column = bar.column + 1
                        bar.taps.append(Tap(list_name, branch, child=bars[other], at_first_end=at_first))
                        ordered.append(bars[other])
                        waiting.append(other)
    for place, ends in links.items():
        for number, list_name, branch, other, at_first in ends:
            if number not in used:
                bars[place].taps.append(Tap(list_name, branch, other_end=other[1], at_first_end=at_first))
    _assign_rows(ordered, roots)
    return ordered


def _assign_rows(ordered: list[Bar], roots: list[Bar]) -> None:
    def height(tap: Tap) -> int:
        return tap.child.rows if tap.child else 1

    for bar in reversed(ordered):
        bar.taps.sort(key=height)  # the trunk goes last, which keeps busbars short
        bar.rows = max(sum(map(height, bar.taps)), 1)
    row = 0
    for root in roots:
        root.row, row = row, row + root.rows + 1
    for bar in ordered:
        row = bar.row
        for tap in bar.taps:
            tap.row, row = row, row + height(tap)
            if tap.child:
                tap.child.row = tap.row


def _sections(network: Network, loose: set[str]) -> Iterator[list[str]]:
    """Connected sets of about √n buses, cut from the far ends inwards. Each starts with the bus that feeds it."""
    neighbours: dict[str, list[str]] = defaultdict(list)
    for _, _, first, second in branch_ends(network):
        if first in loose and second in loose:
            neighbours[first].append(second)
            neighbours[second].append(first)
    parents: dict[str, str | None] = {}
    for root in (
        name for name in [network.grid.bus, *sorted(loose)] if name in loose and name not in parents
    ):
        parents[root], waiting = None, deque([root])
        while waiting:
            bus = waiting.popleft()
            fresh = [other for other in dict.fromkeys(neighbours[bus]) if other not in parents]
            parents |= dict.fromkeys(fresh, bus)
            waiting += fresh
    members = {bus: [bus] for bus in parents}
    for bus, parent in reversed(parents.items()):
        if parent is not None and len(members[bus]) < 1.5 * isqrt(len(loose)):
            members[parent] += members[bus]
        elif len(members[bus]) > 1:
            yield members[bus]
