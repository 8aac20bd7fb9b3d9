"""One interval of the market on a real network. The AC flow checks it, and limits come back as capacity tariffs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...model.flow import Flow, sensitivities
from ...schemas.assets import Load
from ...schemas.dtdm import MarketNode, MarketRules
from ...schemas.market import DtdmSettings
from ...schemas.network import Network
from ..dlmp.limits import Limits, NetworkLimit
from .areas import Area
from .auction import Auction, Position, run_auction
from .clearing import Supply
from .kernels import Floats
from .site_bids import Bidder
from .tariffs import EXPONENTS, Limit, Terms
from .tree import Tree

_MOST_BINS = 200_000
_UNLIMITED = 1e12
_ROUNDS = 60
_MARGIN_PCT = 0.02
"""How far inside a limit the feedback aims, in percent of the rating or of the nominal voltage."""
_LEAST_RELIEF = 0.1
"""A limit is not priced unless the bidders could remove this share of its excess."""


@dataclass(frozen=True)
class Conditions:
    """What an interval's market takes as given."""

    hours: float
    supply: Supply
    price_cap: float
    reference_price: float
    default_loading_pct: float
    settings: DtdmSettings
    grid_tariffs: Sequence[Terms] = ()

    def max_loading_pct(self, branch: str) -> float:
        """The loading that the market holds a branch to."""
        own = (each.max_loading_pct for each in self.settings.derated if each.branch == branch)
        return next(own, self.default_loading_pct)


@dataclass
class AreaMarket:
    """The market of the grid's area or of one island. Buses are its inner nodes, and devices its leaves."""

    network: Network
    area: Area
    bidders: Sequence[Bidder]
    given: Conditions
    unmet: list[NetworkLimit] = field(default_factory=list)
    """The limits that the cleared powers still break."""

    def __post_init__(self) -> None:
        given, settings = self.given, self.given.settings
        span_kwh = given.hours * sum(each.range_kw[1] - each.range_kw[0] for each in self.bidders)
        rules = MarketRules(
            bin_kwh=settings.bin_kwh or 10.0 ** math.ceil(math.log10(max(span_kwh, 1) / _MOST_BINS)),
            min_price_drop=given.price_cap * 1e-14,
            price_cap_per_kwh=given.price_cap,
            flat_rate_per_kwh=min(given.reference_price, given.price_cap),
            loss_pricing=settings.loss_pricing,
        )
        per_kwh2 = 1 / (settings.power_factor**2 * given.hours)
        node = MarketNode.model_construct  # A bus and a device may share a name, and be as long as names can.
        nodes = [node(name="marketplace")]
        for bus, link in self.area.links.items():
            parent = "marketplace" if link.parent is None else f"bus {link.parent}"
            nodes.append(node(name=f"bus {bus}", parent=parent, loss_constant=link.loss_per_kva2 * per_kwh2))
        nodes += [node(name=f"device {each.name}", parent=f"bus {each.bus}") for each in self.bidders]
        self.tree = tree = Tree(nodes, rules)
        self.buses = {bus: tree.number[f"bus {bus}"] for bus in self.area.links}
        self.devices = {each.name: tree.number[f"device {each.name}"] for each in self.bidders}
        self._bids = {
            n: each.curve(rules, given.hours, tree.min_drop[n])
            for each, n in zip(self.bidders, self.devices.values(), strict=True)
        }
        self.capacity = self._rated_capacity()
        """Each link's thermal or contractual limits."""
        self.voltage_capacity: dict[int, Limit] = {}
        """The limits that stand in for voltage limits."""
        self.auction = self._clear()

    def position(self, device: str) -> Position:
        """A device's part in the auction."""
        return self.auction.positions[self.devices[device]]

    @property
    def power_kw(self) -> dict[str, float]:
        """What each device that a price can move takes."""
        cleared = {each.name: self.position(each.name) for each in self.bidders if each.shape}
        return {
            name: at.curve.quantity_at(at.clearing_price_per_kwh) / self.given.hours
            for name, at in cleared.items()
        }

    def bus_prices(self) -> dict[str, tuple[float, float, float, float]]:
        """Each bus's clearing price, in its parts: energy, loss, congestion and voltage."""
        positions, energy = self.auction.positions, self.auction.supply.price_per_kwh
        parts = {-1: (energy, 0.0, 0.0, 0.0)}
        for n in (0, *self.buses.values()):
            upstream, position = parts[self.tree.parent[n]], positions[n]
            uplift = position.clearing_price_per_kwh - position.price_per_kwh
            for_voltage = uplift - _tariff_price(position) if self._voltage_binds(n) else 0.0
            added = (0.0, position.price_per_kwh - sum(upstream), uplift - for_voltage, for_voltage)
            parts[n] = tuple(round(a + b, 14) + 0.0 for a, b in zip(upstream, added, strict=True))  # type: ignore[assignment]
        return {bus: parts[n] for bus, n in self.buses.items()}

    def limit_kw(self, bus: str) -> float | None:
        """The tightest capacity on the link that feeds a bus, in the direction of its flow."""
        n = self.buses[bus]
        limits = [table[n] for table in (self.capacity, self.voltage_capacity) if n in table]
        imports = self.auction.positions[n].contracted_kwh >= 0
        tightest = min(
            (limit.import_kwh if imports else limit.export_kwh for limit in limits), default=_UNLIMITED
        )
        return None if tightest >= _UNLIMITED else (tightest if imports else -tightest) / self.given.hours

    def check(self, solve: Callable[[Mapping[str, float]], Flow]) -> bool:
        """Tightens capacities and clears again until the AC flow keeps every limit that a price can keep.

        `solve` gives the flow at these devices' powers. The answer is whether that flow has a solution.
        """
        hopeless: set[NetworkLimit] = set()
        for rounds_left in range(_ROUNDS, -1, -1):
            flow = solve(self.power_kw)
            if not flow.converged[0]:
                return False
            limits = Limits(self.network, flow, self.given.max_loading_pct)
            excess = limits.excess(flow)
            broken = [j for j in np.flatnonzero(excess > 1e-6) if self._is_inside(limits.each[j], flow)]
            # Relieving an overload helps the voltage too, so overloads come first.
            broken.sort(key=lambda j: (limits.each[j].kind.endswith("voltage"), -excess[j]))
            self.unmet = [limits.each[j] for j in broken]
            if not rounds_left or hopeless.issuperset(self.unmet):
                break
            slopes = self._slopes(flow, limits)
            for j in (j for j in broken if limits.each[j] not in hopeless):
                if self._tighten(
                    limits.each[j], excess[j], dict(zip(flow.injections, slopes[j], strict=True))
                ):
                    break
                hopeless.add(limits.each[j])
        return True

    def _clear(self) -> Auction:
        tariffs: dict[int, list[Terms]] = {
            self.devices[each.name]: list(each.tariffs) for each in self.bidders
        }
        tariffs[0] = list(self.given.grid_tariffs)
        for n, limit in (*self.capacity.items(), *self.voltage_capacity.items()):
            tariffs.setdefault(n, []).append(limit)
        return run_auction(self.tree, self._bids, tariffs, None if self.area.source else self.given.supply)

    def _rated_capacity(self) -> dict[int, Limit]:
        """A rating in kVA is an upper bound in kW. The AC flow then takes off what reactive power uses."""
        given, settings, grid = self.given, self.given.settings, self.network.grid
        shape = (
            given.price_cap,
            EXPONENTS[settings.capacity_shape],
            settings.ramp_start,
            settings.peak_per_kwh,
        )
        found = {}
        for bus, link in self.area.links.items():
            if link.rated_kva:
                rating_kwh = (
                    link.rated_kva * min(map(given.max_loading_pct, link.branches)) / 100 * given.hours
                )
                found[self.buses[bus]] = Limit(rating_kwh, rating_kwh, *shape)
        ends = [
            _UNLIMITED if kw is None else kw * given.hours
            for kw in (grid.export_limit_kw, grid.import_limit_kw)
        ]
        if min(ends) < _UNLIMITED:
            found[0] = Limit(ends[0], ends[1], *shape)
        return found

    def _is_inside(self, limit: NetworkLimit, flow: Flow) -> bool:
        if limit.kind.endswith("voltage"):
            return flow.node_buses[flow.nodes.index(limit.element)] in self.buses
        if limit.kind == "loading":
            return any(bus in self.buses for bus, _ in flow.currents(limit.element))
        return self.area.source is None

    def _slopes(self, flow: Flow, limits: Limits) -> Floats:
        """Limits by injections, with each load's reactive power following its real power."""
        found = sensitivities(flow)
        lagging = [
            math.tan(math.acos(each.power_factor)) if isinstance(each, Load) else 0.0
            for each in flow.circuit().injections
        ]
        return limits.slopes(found.per_kw) + limits.slopes(found.per_kvar) * lagging

    def _tighten(self, limit: NetworkLimit, excess: float, slopes: Mapping[str, float]) -> bool:
        """Puts a capacity on the link that best relieves a limit, and clears. False if that moves nothing."""
        before = self.power_kw
        relief = {}
        for name, power in before.items():
            curve = self.position(name).submitted
            end_kw = (curve.start if slopes[name] > 0 else curve.end) * curve.bin_kwh / self.given.hours
            if (gain := slopes[name] * (power - end_kw)) > 1e-3 * excess and name != self.area.source:
                relief[name] = gain
        if sum(relief.values()) < _LEAST_RELIEF * excess:
            return False
        strongest = max(relief, key=lambda name: abs(slopes[name]))
        n = self._link_for(limit, excess, strongest, slopes, relief)
        flow_kwh = self.auction.positions[n].clearing_kwh
        allowed = flow_kwh - (excess + _MARGIN_PCT) / slopes[strongest] * self.given.hours
        table = self.voltage_capacity if limit.kind.endswith("voltage") else self.capacity
        held = table.get(n) or Limit(_UNLIMITED, _UNLIMITED, self.given.price_cap)
        if slopes[strongest] > 0:
            table[n] = replace(held, import_kwh=min(held.import_kwh, allowed))
        else:
            table[n] = replace(held, export_kwh=min(held.export_kwh, -allowed))
        self.auction = self._clear()
        return self.power_kw != before

    def _link_for(
        self,
        limit: NetworkLimit,
        excess: float,
        strongest: str,
        slopes: Mapping[str, float],
        relief: Mapping[str, float],
    ) -> int:
        """The limit's own link, if it has one above the strongest bidder.

        Otherwise the highest link under which every device has at least half that bidder's effect, or a higher
        one if the bidders under it are not enough. So those who cause a problem share its price.
        """
        if limit.kind in ("import_limit", "export_limit"):
            return 0
        upwards = self.tree.path_to(self.devices[strongest])[-2:0:-1]
        for bus, link in self.area.links.items():
            if (
                link.rated_kva
                and limit.kind == "loading"
                and limit.element in link.branches
                and self.buses[bus] in upwards
            ):
                return self.buses[bus]
        names = {n: name for name, n in self.devices.items()}
        chosen, reached = upwards[0], 0.0
        for n in upwards:
            under = [names[m] for m in self.tree.below(n) if m in names]
            within = sum(relief.get(name, 0.0) for name in under)
            alike = all(slopes[name] / slopes[strongest] >= 0.5 for name in under)
            if alike or (reached < excess and within > reached):
                chosen, reached = n, within
        return chosen

    def _voltage_binds(self, n: int) -> bool:
        if n not in self.voltage_capacity:
            return False
        size = self.tree.rules.bin_kwh
        first, last = self.voltage_capacity[n].bins(size)
        return not first + 1.5 < self.auction.positions[n].contracted_kwh / size < last - 1.5


def _tariff_price(position: Position) -> float:
    """The marginal price of a node's tariffs, without the rent of a limit that binds."""
    return position.curve.price_at(position.contracted_kwh) - position.submitted.price_at(
        position.contracted_kwh
    )
