"""What the page shows at one time: the site, its flow and prices, and how they are coloured."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

from ....schemas.base import Element
from ....schemas.errors import GridtwinError
from ....schemas.site import Site
from ....schemas.validation import parse, to_document
from ....service.figures import CRITICAL, MUTED, WARNING
from ....service.market.published import node_prices
from ....service.network.editing import Edit, edited, element_types, elements_of
from ....service.network.picture import Snapshot
from ....service.network.state import network_state
from ....service.network.what_if import WhatIf, what_if
from ...kit import Visit, number

SCALE = ("#6fc3b2", "#3d7dd8", "#7a4fd0")
MEASURES = {"voltage": "Voltage", "loading": "Loading", "price": "Price"}

_NEAR_PU = 0.005
_NEAR_PCT = 90


@dataclass(frozen=True)
class Shade:
    """A value's colour and text. One that needs attention has a mark in its text too."""

    color: str = MUTED
    text: str = ""


@dataclass(frozen=True)
class Scene:
    """A site with one solved flow, if there is one."""

    site: Site
    flow: Snapshot | None
    prices: dict[str, float]
    problem: str | None = None
    """Why there is no flow, where one was tried."""

    @cached_property
    def voltages(self) -> dict[str, list[float]]:
        """Each fed bus's voltages, by phase."""
        found = defaultdict(list)
        for node in self.flow.voltages.values() if self.flow else ():
            if node.v_pu is not None:
                found[node.bus].append(node.v_pu)
        return found

    def find(self, key: str | None) -> tuple[str, Element] | None:
        """The element that `list/name`, or a name alone, stands for."""
        for exact in (True, False):
            for list_name in element_types():
                for element in elements_of(self.site, list_name):
                    if key == (f"{list_name}/{element.name}" if exact else element.name):
                        return list_name, element
        node = self.flow.voltages.get(key or "") if self.flow else None
        return self.find(f"buses/{node.bus}") if node and node.bus != key else None

    def span(self, measure: str) -> tuple[float, float]:
        """The values at the two ends of the colour scale."""
        if measure == "loading":
            return 0, _NEAR_PCT
        values = (
            list(self.prices.values())
            if measure == "price"
            else [v for vs in self.voltages.values() for v in vs]
        )
        return (
            (min(values), max(values))
            if measure == "price" and values
            else (max(values, default=0), min(values, default=0))
        )

    @cached_property
    def _spans(self) -> dict[str, tuple[float, float]]:
        return {measure: self.span(measure) for measure in MEASURES}

    def shade_buses(self, names: Sequence[str], measure: str) -> Shade:
        """The worst voltage, or the highest price, among these buses."""
        if self.flow and not any(name in self.voltages for name in names):
            return Shade(CRITICAL, "● unfed")
        if measure == "price" and (prices := [self.prices[name] for name in names if name in self.prices]):
            return Shade(self._color(max(prices), measure), number(max(prices), digits=4))
        buses = [bus for name in names if (bus := self.site.bus(name))]
        margins = [
            (min(v - bus.min_v_pu, bus.max_v_pu - v), v)
            for bus in buses
            for v in self.voltages.get(bus.name, ())
        ]
        if measure != "voltage" or not margins:
            return Shade()
        margin, v_pu = min(margins)
        return self._marked(v_pu, measure, number(v_pu, "pu", 3), margin < 0, margin < _NEAR_PU)

    def shade_branches(self, names: Sequence[str], measure: str) -> Shade:
        """The highest loading among these branches. An overload shows whatever the measure."""
        states = [self.flow.branches[name] for name in names if self.flow and name in self.flow.branches]
        loading = max((state.loading_pct for state in states if state.loading_pct is not None), default=None)
        if loading is None or (measure != "loading" and loading <= 100):
            return Shade()
        return self._marked(loading, "loading", number(loading, "%"), loading > 100, loading > _NEAR_PCT)

    def _marked(self, value: float, measure: str, text: str, is_out: bool, is_near: bool) -> Shade:
        if is_out or is_near:
            return Shade(CRITICAL, f"● {text}") if is_out else Shade(WARNING, f"▲ {text}")
        return Shade(self._color(value, measure), text)

    def _color(self, value: float, measure: str) -> str:
        first, last = self._spans[measure]
        position = min(max((value - first) / (last - first), 0), 1) * (len(SCALE) - 1) if last != first else 0
        step = min(int(position), len(SCALE) - 2)
        low, high = (bytes.fromhex(color[1:]) for color in SCALE[step : step + 2])
        return (
            "#" + bytes(round(a + (b - a) * (position - step)) for a, b in zip(low, high, strict=True)).hex()
        )


def working_site(visit: Visit, pending: dict[str, Any] | None) -> Site:
    """The revision being edited with the unsaved edits; with none, the newest revision."""
    twin = visit.twin
    if not pending:
        return twin.site_revision(twin.revision_at())
    return edited(
        twin.site_revision(int(pending["base"])), [parse(Edit, edit, "edit") for edit in pending["edits"]]
    )


def scene_at(visit: Visit, at: datetime | None, pending: dict[str, Any] | None) -> Scene:
    """The stored state at a time; or, with unsaved edits or a newer revision, the flow that those would give."""
    twin, state = visit.twin, network_state(visit.twin, at)
    if state and not pending and (at or state.revision == twin.revision_at(twin.now())):
        prices: dict[str, float] = {}
        for price in node_prices(twin, state.end, state.end + (state.end - state.start)):
            prices[price.bus] = max(price.total, prices.get(price.bus, price.total))
        return Scene(twin.site_revision(state.revision), state, prices)
    site = working_site(visit, pending)
    try:
        return Scene(site, what_if(twin, WhatIf(at=at, site=to_document(site))), {})
    except GridtwinError as error:
        return Scene(site, None, {}, str(error))
