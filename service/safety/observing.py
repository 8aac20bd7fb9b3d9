"""The site as its live meters show it, in the form that the checker takes."""

from collections.abc import Container, Mapping
from datetime import datetime, timedelta

from ...control.safety.checker import Conditions
from ...schemas.devices import polled_sources, write_targets
from ...schemas.metering import power_terms
from ...schemas.series import series_name
from ...schemas.site import Site
from ..devices import live_values, setpoints_in_force
from ..history import latest
from ..polling.status import LiveValue, Written
from ..twin import Twin


def fresh_values(twin: Twin, site: Site, now: datetime) -> dict[str, float]:
    """The latest poll of each series, leaving out those that are stale or frozen."""
    return _fresh(site, live_values(twin), now)


def _fresh(site: Site, live: Mapping[str, LiveValue], now: datetime) -> dict[str, float]:
    allowed = {
        source.name: timedelta(seconds=max(site.safety.max_age_seconds, 3 * source.poll_seconds))
        for source in polled_sources(site)
    }
    return {
        name: v.value for name, v in live.items() if v.source in allowed and v.age(now) <= allowed[v.source]
    }


def live_power_kw(site: Site, fresh: Mapping[str, float]) -> dict[str, float]:
    """The power of each element whose live meter is fresh."""
    return {
        element: sum(fresh[name] * factor for name, factor in terms.items())
        for element, terms in _live_meters(site).items()
        if terms.keys() <= fresh.keys()
    }


def _live_meters(site: Site) -> dict[str, dict[str, float]]:
    """The meters that give power as it is now: neither a counter nor a record that is fetched later."""
    polled = {
        source.name for source in polled_sources(site) if source.kind not in ("obix", "http", "open_meteo")
    }
    instant = {
        name: spec
        for name, spec in site.series().items()
        if spec.source in polled and not spec.point.counter and spec.point.quantity != "energy_kwh"
    }
    return power_terms(site, instant)


def live_switches(site: Site, fresh: Mapping[str, float]) -> dict[str, bool]:
    """Whether each switch with a fresh status is closed."""
    names = {switch.name: series_name(switch.name, "closed") for switch in site.switches}
    return {switch: fresh[name] > 0.5 for switch, name in names.items() if name in fresh}


class Observer:
    """Reads the meters in the light of what the devices were told, so that the loop does not chase its own writes."""

    def __init__(self, twin: Twin) -> None:
        self._twin = twin
        self._open_at: dict[str, datetime] = {}
        """When each contactor was last held open."""
        self._told_kw: dict[str, float] = {}
        self._seen_at = twin.now()
        self._moved_at: datetime | None = None
        """When the batteries were told to move, until their meters and the grid's have all caught up."""
        self._others_kw: float | None = None
        """The grid's power less that of the batteries."""

    def observe(
        self, site: Site, expected_kw: Mapping[str, float], closed: Mapping[str, bool]
    ) -> tuple[dict[str, float], Conditions]:
        """The fresh values, and what they show. Where there is none, `expected_kw` and `closed` stand in."""
        twin, meters = self._twin, _live_meters(site)
        stale = _stale_records(twin, site, meters.keys())  # first, since it may wait for the database
        live, held, now = live_values(twin), setpoints_in_force(twin), twin.now()
        fresh = _fresh(site, live, now)
        measured, grid = live_power_kw(site, fresh), site.grid.name
        stale |= ({grid, *(unit.name for unit in site.injections())} & meters.keys()) - measured.keys()

        # A meter behind a contactor goes dark with its load, and needs time to come back.
        opened = {each.element: now for each in held if each.quantity == "closed" and not each.value}
        self._open_at |= opened
        hold = timedelta(seconds=site.safety.hold_seconds)
        stale -= {name for name, time in self._open_at.items() if abs(now - time) < hold}

        switches = live_switches(site, fresh)
        closed = {**closed, **switches}
        breaker = next((switch for switch in site.switches if switch.name == site.grid.breaker), None)
        islanded = not site.grid.connected or (
            breaker is not None and not closed.get(breaker.name, breaker.closed)
        )
        polled = {point.series for source in polled_sources(site) for point in source.points}
        if breaker and breaker.name not in switches and series_name(breaker.name, "closed") in polled:
            stale.add(breaker.name)

        told_kw = self._batteries_told_kw(site, held, now)
        known = dict.fromkeys(opened, 0.0) | told_kw | measured
        power_kw = {u.name: known.get(u.name, expected_kw.get(u.name, 0.0)) for u in site.injections()}
        grid_kw = measured.get(grid)
        if grid_kw is None or islanded:
            self._others_kw = None
        else:
            read_at = min(live[s].read_at for e in (grid, *told_kw) if e in measured for s in meters[e])
            grid_kw = self._settled_kw(site, grid_kw, sum(power_kw[name] for name in told_kw), read_at)
            power_kw |= _unmetered_kw(site, power_kw, known.keys(), grid_kw)

        def of(quantity: str) -> dict[str, float]:
            return {name: fresh[f"{name}.{quantity}"] for name in power_kw if f"{name}.{quantity}" in fresh}

        soc = {name: value for name, value in of("soc").items() if 0 <= value <= 1}
        return fresh, Conditions(
            power_kw, of("reactive_kvar"), soc, closed, frozenset(stale), grid_kw, islanded
        )

    def _batteries_told_kw(self, site: Site, held: list[Written], now: datetime) -> dict[str, float]:
        """The setpoint of each battery that gridtwin drives, 0 if it has none. Notes when one changed."""
        targets, written = write_targets(site), {w.element: w for w in held if w.quantity == "power_kw"}
        told_kw = {
            b.name: written[b.name].value if b.name in written else 0.0
            for b in site.batteries
            if (b.name, "power_kw") in targets and site.control.mode_of(b.name) == "automatic"
        }
        if told_kw.keys() != self._told_kw.keys() or now < self._seen_at:
            self._others_kw = None
        if told_kw != self._told_kw and self._moved_at is None:
            self._moved_at = max([self._seen_at, *(each.written_at for each in written.values())])
        self._told_kw, self._seen_at = told_kw, now
        return told_kw

    def _settled_kw(self, site: Site, grid_kw: float, batteries_kw: float, read_at: datetime) -> float:
        """The grid's power. A reading from before a battery moved would have the same error corrected twice."""
        settling = timedelta(seconds=site.safety.loop_seconds)
        if self._others_kw is None or self._moved_at is None or read_at >= self._moved_at + settling:
            self._others_kw, self._moved_at = grid_kw - batteries_kw, None
        return self._others_kw + batteries_kw


def _stale_records(twin: Twin, site: Site, live: Container[str]) -> set[str]:
    """The elements that are metered only through the store, and whose latest reading there is stale."""
    wanted = {site.grid.name, *(unit.name for unit in site.injections())}
    stored = {
        e: terms for e, terms in power_terms(site, site.series()).items() if e in wanted and e not in live
    }
    if not stored:
        return set()
    newest = latest(twin, [name for terms in stored.values() for name in terms], known_at=twin.now())
    return {
        e for e, terms in stored.items() if any(name not in newest or newest[name].stale for name in terms)
    }


def _unmetered_kw(
    site: Site, power_kw: Mapping[str, float], known: Container[str], grid_kw: float
) -> dict[str, float]:
    """What the grid meter shows and no other does is theirs. That holds the losses too, which errs on the safe side."""
    weights = {load.name: max(power_kw[load.name], 1e-9) for load in site.loads if load.name not in known}
    rest = max(grid_kw - sum(kw for name, kw in power_kw.items() if name not in weights), 0)
    total = sum(weights.values())
    return {name: rest * weight / total for name, weight in weights.items()}
