"""The last check before a write: ratings, stored energy, the age of the inputs, and an AC power flow.

It works from the site file and the meters alone. A test holds that it imports nothing of the planner, so the
battery's arithmetic is here a second time, on purpose.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ...model.flow import build_circuit, solve_flow
from ...schemas.assets import PV, Battery, Generator, Injection
from ...schemas.devices import write_targets
from ...schemas.site import Site

_ROUNDING = 1e-4
_SHARES = np.linspace(1, 0, 21)
_SLACK = 1e-3
"""How far past a limit the flow may be, as a share of the limit: meters are no better."""
_AT_LIMIT = 0.95
"""From this share of its limit on, a device is taken to be held back by it."""


@dataclass(frozen=True)
class Command:
    """What a device is asked to do. Positive power is consumption."""

    power_kw: float
    rest_kw: float = 0.0
    """What it would do if it were asked nothing."""
    reactive_kvar: float | None = None


@dataclass(frozen=True)
class Conditions:
    """The site as its meters show it now."""

    power_kw: Mapping[str, float]
    """Of every injection."""
    reactive_kvar: Mapping[str, float] = field(default_factory=dict)
    soc: Mapping[str, float] = field(default_factory=dict)
    """Of the batteries whose reading is fresh."""
    closed: Mapping[str, bool] = field(default_factory=dict)
    stale: frozenset[str] = frozenset()
    """The elements, the grid connection and its breaker among them, that have a meter and no fresh value from it."""
    grid_kw: float | None = None
    """From a live meter."""
    islanded: bool = False


@dataclass(frozen=True)
class Verdict:
    """The commands that may be written, and a sentence for each device that was refused or cut back."""

    allowed: dict[str, Command]
    refused: dict[str, str]
    limited: dict[str, str]


def blindness(site: Site, now: Conditions) -> str | None:
    """Why the meters show too little of the site to control anything; None if they show enough."""
    grid = site.grid.name
    if grid in now.stale and not now.islanded:
        return "the grid meter is stale"
    if site.grid.breaker in now.stale and not now.islanded:
        return "the status of the grid breaker is stale"
    unseen = sorted(now.stale.difference([grid, site.grid.breaker]))
    total_kw = sum(abs(power) for power in now.power_kw.values())
    allowed_kw = (
        site.safety.max_unseen_share * total_kw if now.grid_kw is not None and not now.islanded else -1
    )
    if unseen and sum(abs(now.power_kw.get(name, 0)) for name in unseen) > allowed_kw:
        more = f" and {len(unseen) - 1} more" if len(unseen) > 1 else ""
        return f'the meter of "{unseen[0]}"{more} is stale'
    return None


def check(site: Site, commands: Mapping[str, Command], now: Conditions) -> Verdict:
    """Refuses what is wrong in itself, and cuts back what the stored energy or the network cannot bear."""
    if cause := blindness(site, now):
        return Verdict({}, dict.fromkeys(commands, cause), {})
    units = {unit.name: unit for unit in site.injections()}
    verdict, formers = Verdict({}, {}, {}), island_formers(site, now)
    for name, command in commands.items():
        unit = units.get(name)
        if unit is None:
            verdict.refused[name] = "it is no longer in the site"
        elif name in formers:
            verdict.refused[name] = "it holds up the island, and must follow the load"
        elif name in now.stale or (isinstance(unit, Battery) and name not in now.soc):
            verdict.refused[name] = "its own readings are stale"
        elif fault := rating_fault(unit, command.power_kw, command.reactive_kvar):
            verdict.refused[name] = fault
        else:
            power_kw = command.power_kw
            if isinstance(unit, Battery):
                power_kw = _within_charge(
                    unit, power_kw, now.soc[name], _life_hours(site, name), now.islanded
                )
                if abs(power_kw - command.power_kw) > _ROUNDING:
                    verdict.limited[name] = f"its charge is {now.soc[name]:.1%}"
            kvar = (
                None if command.reactive_kvar is None else within_kva(unit, power_kw, command.reactive_kvar)
            )
            verdict.allowed[name] = replace(command, power_kw=power_kw, reactive_kvar=kvar)
    return _within_network(site, verdict, now)


def island_formers(site: Site, now: Conditions) -> set[str]:
    """The units that hold an island's voltage and frequency."""
    sources = build_circuit(site, closed=now.closed).sources if now.islanded else ()
    return {source.name for source in sources if source.injection is not None}


def scheduled_loads(site: Site) -> set[str]:
    """The chargers and loads that run when they are told to. Any other load, and PV, can only be limited."""
    return {need.charger for need in site.control.charging} | {job.load for job in site.control.shiftable}


def rating_fault(unit: Injection, power_kw: float, reactive_kvar: float | None = None) -> str | None:
    """What is wrong with this power for this device, if anything."""
    if not math.isfinite(power_kw + (reactive_kvar or 0)):
        return "its setpoint is not a number"
    rated_kw = getattr(unit, "rated_kw", None) or math.inf
    low, high = (-rated_kw if isinstance(unit, Battery | PV | Generator) else 0), rated_kw
    if isinstance(unit, PV | Generator):
        high = 0
    if not low - _ROUNDING <= power_kw <= high + _ROUNDING:
        return f"{power_kw:,.1f} kW is outside its range of {low:,g} to {high:,g} kW"
    if isinstance(unit, Generator) and _ROUNDING < -power_kw < unit.min_kw - _ROUNDING:
        return f"{-power_kw:,.1f} kW is below its least output of {unit.min_kw:,g} kW"
    return None


def within_kva(unit: Injection, power_kw: float, reactive_kvar: float) -> float:
    """Reactive power cut to what the inverter has left beside its real power."""
    room = math.sqrt(max((getattr(unit, "rated_kva", None) or 0) ** 2 - power_kw**2, 0))
    return min(max(reactive_kvar, -room), room)


def stored_kwh(
    battery: Battery, start_kwh: float, power_kw: NDArray[np.float64], hours: float
) -> NDArray[np.float64]:
    """The energy in a battery after each of these steps."""
    into_cells = np.where(
        power_kw > 0, power_kw * battery.charge_efficiency, power_kw / battery.discharge_efficiency
    )
    return start_kwh + hours * np.cumsum(into_cells)


def _life_hours(site: Site, battery: str) -> float:
    """With no revert timer, a setpoint outlasts its hold by the time of the device's watchdog."""
    target = write_targets(site).get((battery, "power_kw"))
    watchdog = target.source.heartbeat if target and not target.control.has_revert_timer else None
    return (site.safety.hold_seconds + (watchdog.timeout_seconds if watchdog else 0)) / 3600


def _as_measured(command: Command, live_kw: float) -> Command:
    """What a limit does to a device, judged by its meter and not by the forecast."""
    if math.isclose(command.power_kw, command.rest_kw) or abs(live_kw) < _AT_LIMIT * abs(command.power_kw):
        return replace(command, power_kw=live_kw, rest_kw=live_kw)
    return replace(command, rest_kw=max(live_kw, command.rest_kw, key=abs))


def _within_charge(battery: Battery, power_kw: float, soc: float, hours: float, islanded: bool) -> float:
    """The power must be bearable for as long as the setpoint would last if gridtwin died."""
    floor = battery.min_soc if islanded else max(battery.min_soc, battery.reserve_soc)
    most_in = max(battery.max_soc - soc, 0) * battery.capacity_kwh / battery.charge_efficiency / hours
    most_out = max(soc - floor, 0) * battery.capacity_kwh * battery.discharge_efficiency / hours
    return min(max(power_kw, -most_out), most_in)


def _within_network(site: Site, verdict: Verdict, now: Conditions) -> Verdict:
    """No limit may be broken by more than it would be with the devices at rest. Those at fault give way."""
    commands = verdict.allowed
    if not commands:
        return verdict
    units, scheduled = {unit.name: unit for unit in site.injections()}, scheduled_loads(site)
    driven = {unit.name for unit in (*site.batteries, *site.generators)}
    effects = {name: Command(0) for name in driven & verdict.refused.keys()} | {
        name: command if name in driven | scheduled else _as_measured(command, now.power_kw[name])
        for name, command in commands.items()
    }
    shares = dict.fromkeys(effects, 1.0)
    harm, cause = _harm(site, effects, now, shares)
    if not harm[0]:
        return verdict
    for name in sorted(commands, key=lambda name: -abs(effects[name].power_kw - effects[name].rest_kw)):
        steps = (
            _SHARES if isinstance(units[name], Battery | PV) else np.array([1.0, 0.0])
        )  # the others are on or off
        harm, _ = _harm(site, effects, now, {**shares, name: steps})
        shares[name] = float(steps[np.argmin(harm)])
        if not harm.min():
            break
    else:
        return Verdict({}, verdict.refused | dict.fromkeys(commands, cause), {})
    for name, share in shares.items():
        if share == 0 and name not in scheduled:  # handed back, a scheduled load would run
            verdict.refused[name] = cause
            verdict.limited.pop(name, None)
            del commands[name]
        elif share < 1:
            asked = effects[name] if effects[name].power_kw != effects[name].rest_kw else commands[name]
            kvar = asked.reactive_kvar and share * asked.reactive_kvar
            commands[name] = Command(
                asked.rest_kw + share * (asked.power_kw - asked.rest_kw), asked.rest_kw, kvar
            )
            verdict.limited[name] = cause
    return verdict


def _harm(
    site: Site,
    commands: Mapping[str, Command],
    now: Conditions,
    shares: Mapping[str, float | NDArray[np.float64]],
) -> tuple[NDArray[np.float64], str]:
    """For each trial of shares, how far the limits are broken beyond rest; and the first trial's worst, in words."""
    trials = max(np.size(share) for share in shares.values())
    power = {name: np.full(trials + 1, value, float) for name, value in now.power_kw.items()}
    reactive = {name: np.full(trials + 1, value, float) for name, value in now.reactive_kvar.items()}
    for name, command in commands.items():
        share = np.append(np.broadcast_to(shares[name], trials), 0)  # the step after the trials is at rest
        power[name] = command.rest_kw + share * (command.power_kw - command.rest_kw)
        if command.reactive_kvar is not None:
            reactive[name] = share * command.reactive_kvar
        elif now.power_kw.get(name) and name in reactive and command.power_kw >= 0 and command.rest_kw > 0:
            reactive[name] *= power[name] / now.power_kw[name]  # a load keeps its power factor
    flow = solve_flow(  # and the last is the site as it is
        site,
        power_kw={name: np.append(values, now.power_kw.get(name, 0)) for name, values in power.items()},
        reactive_kvar={
            name: np.append(values, now.reactive_kvar.get(name, 0)) for name, values in reactive.items()
        },
        closed=now.closed,
        engine="kernel",
    )
    (low, high), grid = flow.v_limits_pu, site.grid
    excesses: list[tuple[str, list[str], np.ndarray]] = [
        ("the voltage at {} would be too low", flow.nodes, 1 - flow.v_pu / low),
        ("the voltage at {} would be too high", flow.nodes, flow.v_pu / high - 1),
        ("{} would be overloaded", flow.branches, flow.loading_pct / 100 - 1),
    ]
    for unit in (*site.batteries, *site.generators):
        if unit.name in flow.island_sources:
            supply = flow.source_kva[unit.name][:, None]
            loading = np.maximum(abs(supply.real) / unit.rated_kw, abs(supply) / (unit.rated_kva or math.inf))
            excesses.append(("{} would be overloaded", [unit.name], loading - 1))
    grid_kw = flow.grid_kw
    if now.grid_kw is not None and flow.converged[-1] and not (now.islanded or site.other_grids):
        grid_kw = grid_kw + now.grid_kw - grid_kw[-1]  # the meter also sees what the site file leaves out
    for word, limit, sign in (("import", grid.import_limit_kw, 1), ("export", grid.export_limit_kw, -1)):
        if limit is not None:
            excess = (sign * grid_kw[:, None] - limit) / max(limit, 1000)
            excesses.append((f"the {word} limit of {{}} would be broken", [grid.name], excess))
    excess = np.nan_to_num(np.hstack([values for _, _, values in excesses]), nan=-1)
    at_rest = (
        np.maximum(excess[trials], 0) if flow.converged[trials] else np.inf
    )  # nothing is worse than collapse
    added = np.maximum(excess[:trials] - at_rest - _SLACK, 0)
    if not flow.converged[0]:
        cause = "the power flow would have no solution"
    else:
        causes = [(text, name) for text, names, _ in excesses for name in names]
        text, name = causes[int(np.argmax(added[0]))]
        cause = text.format(f'"{name}"')
    return np.where(flow.converged[:trials], added.sum(axis=1), np.inf), cause
