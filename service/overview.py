"""The site at a glance: whether it is well, what flows now, what it will do next and why."""

import threading
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pandas as pd

from ..schemas.control import Mode
from ..schemas.errors import InputError
from ..schemas.metering import power_terms
from ..schemas.plans import StoredPlan
from ..schemas.site import Site
from ..schemas.time import DAY, MINUTE, floor_time
from ..store import forecasts
from .control.plans import recent_plans
from .control.savings import Summary, summary
from .cycle.runner import recent_cycles
from .devices import live_values
from .health import Health, health
from .history import injections_kw, latest
from .network.picture import NetworkState
from .network.state import network_state
from .safety.observing import fresh_values, live_power_kw
from .twin import Twin

_LIVE_AGE = 2 * MINUTE


@dataclass(frozen=True)
class Flows:
    """Power at one moment. Positive is consumption, and for the grid import."""

    time: datetime
    live: bool
    """True where it is the latest poll of the meters; otherwise the mean of the interval that ends at `time`."""
    grid_kw: float
    losses_kw: float
    power_kw: dict[str, float]


@dataclass(frozen=True)
class Freshness:
    """How up to date the meters of power are."""

    meters: int
    stale: list[str]
    newest: datetime | None


@dataclass(frozen=True)
class Overview:
    """What an operator sees first."""

    health: Health
    warnings: list[str]
    """What was degraded, or failed, in the latest cycle."""
    modes: dict[str, Mode]
    """Of each device that has a setpoint."""
    reason: str | None
    flows: Flows | None
    freshness: Freshness
    savings: Summary


@dataclass(frozen=True)
class Outlook:
    """The parts of the overview that change only with a cycle."""

    report: dict[str, Any]
    state: NetworkState | None
    plan: StoredPlan | None
    savings: Summary
    history_kw: pd.DataFrame
    """The last day and a half of `load` and `pv`."""
    load_forecast_kw: pd.DataFrame
    """The columns `q10`, `q50` and `q90`."""


class _Cache:
    """Keeps one outlook, so that any number of open dashboards cost one computation in each cycle."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.key: object = None
        self.outlook: Outlook | None = None


def outlook(twin: Twin) -> Outlook:
    """The latest cycle's state, plan, costs and forecast."""
    cycles = recent_cycles(twin)
    site, cache = twin.site, twin.shared(_Cache)
    end = floor_time(twin.now(), site.step)
    key = (end, twin.revision_at(), [cycle.finished_at for cycle in cycles])
    with cache.lock:
        if cache.outlook is None or cache.key != key:
            cache.outlook = Outlook(
                cycles[0].report if cycles else {},
                network_state(twin),
                next(iter(recent_plans(twin)), None),
                _savings(twin, site),
                _history_kw(twin, site, cycles[0].time if cycles else end),
                _load_forecast_kw(twin),
            )
            cache.key = key
        return cache.outlook


def overview(twin: Twin) -> Overview:
    """The site now."""
    site, last = twin.site, outlook(twin)
    failures = [
        f"The {s['name']} stage failed: {s['cause']}"
        for s in last.report.get("stages", [])
        if s["status"] == "failed"
    ]
    return Overview(
        health(twin),
        [*failures, *last.report.get("warnings", [])],
        {name: site.control.mode_of(name) for name in last.report.get("setpoints_kw", {})},
        last.report.get("reason"),
        _flows(twin, site, last.state) if last.state else None,
        _freshness(twin, site),
        last.savings,
    )


def _savings(twin: Twin, site: Site) -> Summary:
    """A site that cannot be billed still shows its health and its alarms."""
    try:
        return summary(twin)
    except InputError as error:
        return Summary(site.currency, None, None, None, None, None, error.problems)


def _flows(twin: Twin, site: Site, state: NetworkState) -> Flows:
    """Live values replace the last interval's where they are fresh; the losses stay the interval's."""
    now = twin.now()
    polled = live_power_kw(site, fresh_values(twin, site, now))
    power_kw = {name: polled.get(name, injection.power_kw) for name, injection in state.injections.items()}
    if not polled.keys() & power_kw.keys():
        return Flows(state.end, False, state.grid_kw, state.losses_kw, power_kw)
    return Flows(
        now,
        True,
        polled.get(site.grid.name, sum(power_kw.values()) + state.losses_kw),
        state.losses_kw,
        power_kw,
    )


def _freshness(twin: Twin, site: Site) -> Freshness:
    now = twin.now()
    names = [name for terms in power_terms(site, site.series()).values() for name in terms]
    times = {name: live.fresh_at for name, live in live_values(twin).items() if live.age(now) < _LIVE_AGE}
    stored = latest(twin, [name for name in names if name not in times], known_at=now)
    stale = [name for name in names if name not in times and (name not in stored or stored[name].stale)]
    times |= {name: now - reading.age for name, reading in stored.items()}
    return Freshness(len(names), stale, max((times[name] for name in names if name in times), default=None))


def _history_kw(twin: Twin, site: Site, end: datetime) -> pd.DataFrame:
    power = injections_kw(twin, site, end - 1.5 * DAY, end, known_at=twin.now())
    loads, arrays = [unit.name for unit in (*site.loads, *site.ev_chargers)], [pv.name for pv in site.pv]
    return pd.DataFrame(
        {"load": power[loads].sum(axis=1, min_count=1), "pv": -power[arrays].sum(axis=1, min_count=1)}
    )


def _load_forecast_kw(twin: Twin) -> pd.DataFrame:
    with twin.db.transaction() as connection:
        stored = forecasts.forecast(connection, twin.site_id, "site.load_kw", twin.now())
    if stored is None:
        return pd.DataFrame(columns=["q10", "q50", "q90"])
    index = pd.date_range(stored.origin, periods=len(stored.quantiles[0]), freq=f"{stored.step_s}s")
    return pd.DataFrame(dict(zip(("q10", "q50", "q90"), stored.quantiles[1::2], strict=True)), index)
