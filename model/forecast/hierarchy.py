"""Totals of loads (buildings, feeders and the site), and forecasts that add up to them."""

from collections.abc import Sequence

import numpy as np

from ...schemas.assets import Load
from ...schemas.network import Network
from ...schemas.transformers import Transformer
from .result import Array


def totals(network: Network, loads: Sequence[Load]) -> dict[str, list[str]]:
    """The loads in each total, by the total's name.

    A group's or a feeder's total is `NAME.load_kw`, and a feeder takes its name from its first branch.
    One that holds the same loads as another is left out.
    """
    parents = {group.name: group.group for group in network.groups}
    feeders = _feeders(network, {load.bus for load in loads})
    members: dict[str, list[str]] = {}
    for load in loads:
        holders, group = [], load.group
        while group and group not in holders:
            holders.append(group)
            group = parents.get(group)
        for holder in [*holders, *feeders.get(load.bus, [])]:
            members.setdefault(f"{holder}.load_kw", []).append(load.name)
    found: dict[str, list[str]] = {}
    for name, names in members.items():
        if names not in found.values():
            found[name] = names
    return found


def _feeders(network: Network, loaded: set[str | None]) -> dict[str | None, list[str]]:
    """Each bus's feeder, in a list of one: the branch by which it leaves the first bus where the loads part."""
    onward: dict[str | None, list[tuple[str, str]]] = {}
    for branch in network.branches():
        if getattr(branch, "closed", True):
            ends = (
                [w.bus for w in branch.windings]
                if isinstance(branch, Transformer)
                else [branch.from_bus, branch.to_bus]
            )
            for here in ends:
                onward.setdefault(here, []).extend((branch.name, there) for there in ends if there != here)
    order: list[str | None] = [network.grid.bus]
    came_by: dict[str | None, tuple[str, str | None]] = {}
    for bus in order:
        for name, there in onward.get(bus, []):
            if there not in came_by and there != network.grid.bus:
                came_by[there] = (name, bus)
                order.append(there)
    below = {bus: int(bus in loaded) for bus in order}
    for bus in reversed(order[1:]):
        below[came_by[bus][1]] += below[bus]
    feeder: dict[str | None, list[str]] = {}
    for bus in order[1:]:
        name, above = came_by[bus]
        feeder[bus] = feeder.get(above) or ([name] if below[bus] < below[order[0]] else [])
    return feeder


def reconcile(parts: Array, totals: Array, sums: Array, part_variance: Array, total_variance: Array) -> Array:
    """The parts nearest to all the forecasts, each weighted by how little it errs.

    This is weighted least squares, or trace minimisation with a diagonal covariance.
    `parts` and `totals` have a row for each series; `sums` has a row for each total, with a 1 for each part.
    """
    spread = sums * part_variance
    gain = np.linalg.lstsq(spread @ sums.T + np.diag(total_variance), spread)[0].T
    return parts + gain @ (totals - sums @ parts)
