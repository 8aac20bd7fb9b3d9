"""What several meters must agree on: the power triangle, and the balance of a part of the network."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...schemas.assets import PV, EVCharger, Generator, Injection, Load
from ...schemas.network import Network, Transformer
from ...schemas.readings import Floats, Mask

_METER_ERROR = 0.02
_LOSS_SHARE = 0.08
_NO_LOAD_LOSS_SHARE = 0.005


def rounding_error(values: Floats) -> float:
    """Half of the last digit that these values seem to be rounded to: 0.5 for whole numbers."""
    known = values[~np.isnan(values)]
    for digit in (1.0, 0.1, 0.01):
        if np.allclose(known / digit, np.round(known / digit), rtol=0, atol=1e-6):
            return digit / 2
    return 0.0


def apparent_too_small(power_kw: Floats, reactive_kvar: Floats, apparent_kva: Floats) -> Mask:
    """Where S is below the hypotenuse of P and Q. It may be above it, through harmonics and averaging."""
    least = [np.maximum(np.abs(part) - rounding_error(part), 0) for part in (power_kw, reactive_kvar)]
    most = apparent_kva + rounding_error(apparent_kva)
    return np.hypot(least[0], np.nan_to_num(least[1])) > most * (1 + _METER_ERROR)


def power_factor_disagrees(power_kw: Floats, apparent_kva: Floats, power_factor: Floats) -> Mask:
    """Where the power factor is not P/S, whichever way the three were rounded. Its sign is ignored."""
    power, slack_p, slack_s = np.abs(power_kw), rounding_error(power_kw), rounding_error(apparent_kva)
    slack = min(rounding_error(power_factor), 0.05) + _METER_ERROR
    factor = np.abs(power_factor)
    too_high = (factor - slack) * (apparent_kva - slack_s) > power + slack_p
    too_low = (factor + slack) * (apparent_kva + slack_s) < power - slack_p
    return (too_high | too_low) & (apparent_kva > slack_s)


@dataclass
class Balance:
    """A part of the site whose every way in is metered: a parent meter with its children."""

    parent: str = ""
    signs: dict[str, float] = field(default_factory=dict)
    """For each metered element, 1 where its power flows into the part, and -1 where it is taken out."""
    least_kw: float = 0.0
    """With `most_kw`, the range of what its unmetered equipment and idle transformers can take."""
    most_kw: float = 0.0

    def add_unmetered(self, element: Injection) -> None:
        """Widen the range by what this element could do."""
        rated = getattr(element, "rated_kw", None) or math.inf
        self.most_kw += 0 if isinstance(element, PV | Generator) else rated
        self.least_kw -= 0 if isinstance(element, Load | EVCharger) else rated

    def unexplained_kw(self, power_kw: Mapping[str, Floats]) -> Floats:
        """Power in less power out, beyond what losses, meter error and the unmetered can explain; else 0."""
        flows = np.array([sign * power_kw[name] for name, sign in self.signs.items()])
        through = np.abs(flows).sum(axis=0) / 2
        slack = 2 * _METER_ERROR * through + sum(rounding_error(flow) for flow in flows)
        rest = flows.sum(axis=0)
        return np.nan_to_num(
            rest - np.clip(rest, self.least_kw - slack, self.most_kw + slack + _LOSS_SHARE * through)
        )


def balances(network: Network, metered: Mapping[str, str | None]) -> list[Balance]:
    """Every balance that the meters close. `metered` gives the bus at which a branch is measured, if stated.

    Cutting the network at its metered branches leaves parts that must each balance, whatever the state
    of the switches. A metered group must balance with the equipment that it holds.
    """
    part = {bus.name: bus.name for bus in network.buses} | {"": ""}

    def root(bus: str | None) -> str:
        bus = bus or ""
        while part[bus] != bus:
            part[bus] = part[part[bus]]
            bus = part[bus]
        return bus

    ends = {
        branch.name: [w.bus for w in branch.windings]
        if isinstance(branch, Transformer)
        else [branch.from_bus, branch.to_bus]
        for branch in network.branches()
    }
    cuts = {name: buses for name, buses in ends.items() if name in metered and len(set(buses)) == 2}
    for name, buses in ends.items():
        for bus in buses[1:] if name not in cuts else ():
            part[root(bus)] = root(buses[0])
    parts: dict[str, Balance] = defaultdict(Balance)
    for grid in (network.grid, *network.other_grids):
        balance = parts[root(grid.bus)]
        if grid.name in metered:
            balance.signs[grid.name], balance.parent = 1, balance.parent or grid.name
        else:
            balance.least_kw, balance.most_kw = -math.inf, math.inf
    for name, buses in cuts.items():
        near, far = (buses[0], buses[1]) if metered[name] in (None, buses[0]) else (buses[1], buses[0])
        if root(near) != root(far):
            parts[root(near)].signs[name], parts[root(far)].signs[name] = -1, 1
            parts[root(buses[1])].parent = parts[root(buses[1])].parent or name
    for transformer in network.transformers:
        for side in {root(bus) for bus in ends[transformer.name]}:
            parts[side].most_kw += _NO_LOAD_LOSS_SHARE * transformer.rated_kva
    groups = {
        group.name: Balance(group.name, {group.name: 1}) for group in network.groups if group.name in metered
    }
    holding = groups_holding(network)
    for element in network.injections():
        holders = [groups[name] for name in holding[element.name] if name in groups]
        for balance in (parts[root(element.bus)], *holders):
            if element.name in metered:
                balance.signs[element.name] = -1
            else:
                balance.add_unmetered(element)
    return [
        balance
        for balance in (*parts.values(), *groups.values())
        if balance.parent
        and len(balance.signs) > 1
        and (balance.least_kw > -math.inf or balance.most_kw < math.inf)
    ]


def groups_holding(network: Network) -> dict[str, list[str]]:
    """For each injection: its group, that group's group, and so on outwards."""
    parents = {group.name: group.group for group in network.groups}
    found: dict[str, list[str]] = {}
    for element in network.injections():
        chain, group = found.setdefault(element.name, []), element.group
        while group and group not in chain:
            chain.append(group)
            group = parents.get(group)
    return found
