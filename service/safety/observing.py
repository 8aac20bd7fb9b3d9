"""The site as its live meters show it, in the form that the checker takes."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from ...control.safety.checker import Conditions
from ...schemas.devices import polled_sources
from ...schemas.metering import power_terms
from ...schemas.series import series_name
from ...schemas.site import Site
from ..devices import live_values
from ..history import latest
from ..twin import Twin


def fresh_values(twin: Twin, site: Site, now: datetime) -> dict[str, float]:
    """The latest poll of each series, leaving out those that are stale or frozen."""
    allowed = {
        source.name: timedelta(seconds=max(site.safety.max_age_seconds, 3 * source.poll_seconds))
        for source in polled_sources(site)
    }
    live = live_values(twin)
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


def observe(
    twin: Twin,
    site: Site,
    fresh: Mapping[str, float],
    expected_kw: Mapping[str, float],
    closed: Mapping[str, bool],
) -> Conditions:
    """Live values where there are any. Elsewhere `expected_kw` and `closed`, the cycle's, stand in."""
    wanted = {site.grid.name, *(unit.name for unit in site.injections())}
    live, measured = wanted & _live_meters(site).keys(), live_power_kw(site, fresh)
    stored = {
        e: terms for e, terms in power_terms(site, site.series()).items() if e in wanted and e not in live
    }
    newest = (
        latest(twin, [name for terms in stored.values() for name in terms], known_at=twin.now())
        if stored
        else {}
    )
    stale = live - measured.keys()
    stale |= {
        e for e, terms in stored.items() if any(name not in newest or newest[name].stale for name in terms)
    }

    closed = {**closed, **live_switches(site, fresh)}
    breaker = next((switch for switch in site.switches if switch.name == site.grid.breaker), None)
    islanded = not site.grid.connected or (
        breaker is not None and not closed.get(breaker.name, breaker.closed)
    )
    power_kw = {u.name: measured.get(u.name, expected_kw.get(u.name, 0.0)) for u in site.injections()}
    unseen = [load.name for load in site.loads if load.name not in measured]
    if unseen and site.grid.name in measured and not islanded:
        # What the grid meter shows and no other does is theirs. That holds the losses too, which errs on the safe side.
        rest = max(
            measured[site.grid.name] - sum(kw for name, kw in power_kw.items() if name not in unseen), 0
        )
        weights = {name: max(power_kw[name], 1e-9) for name in unseen}
        power_kw |= {name: rest * weight / sum(weights.values()) for name, weight in weights.items()}

    def of(quantity: str) -> dict[str, float]:
        return {name: fresh[f"{name}.{quantity}"] for name in power_kw if f"{name}.{quantity}" in fresh}

    soc = {name: value for name, value in of("soc").items() if 0 <= value <= 1}
    grid_kw = measured.get(site.grid.name)
    return Conditions(power_kw, of("reactive_kvar"), soc, closed, frozenset(stale), grid_kw, islanded)
