"""What the simulated equipment does: it follows its commands, and the power flow gives what meters see."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from ...model.devices.battery import energy_after, feasible_power_kw
from ...model.flow import Flow, solve_flow
from ...schemas.assets import PV, Battery, EVCharger, Generator, Injection, Load
from ...schemas.network import Grid
from ...schemas.polling import ControlQuantity
from ...schemas.site import Site
from ...schemas.time import HOUR, MINUTE

PowerAt = Callable[[datetime], Mapping[str, float]]
"""For a time, the kW that loads and chargers would draw, and that PV arrays and unplanned generators could
give (of either sign). An element that is left out keeps the value in the site file."""

NO_BUS_KV = 0.4
_INSTANT = timedelta(milliseconds=1)


@dataclass(frozen=True)
class Command:
    """A setpoint that a device holds until its revert timer runs out."""

    value: float
    until: datetime | None


@dataclass(frozen=True)
class Measurement:
    """The truth at one element. Positive power is consumption."""

    power_kw: float
    reactive_kvar: float
    voltages_v: dict[str, complex]
    """To ground, by phase."""


class Physics:
    """The state of a site's equipment, moved forward through time."""

    def __init__(self, site: Site, power_at: PowerAt, start: datetime) -> None:
        self.site = site
        self.time: datetime = start
        self.commands: dict[tuple[str, ControlQuantity], Command] = {}
        self.closed = {switch.name: switch.closed for switch in site.switches}
        self.energy_kwh = {
            battery.name: battery.initial_soc * battery.capacity_kwh for battery in site.batteries
        }
        self.metered: dict[str, Grid | Injection] = {
            item.name: item for item in (site.grid, *site.injections())
        }
        self.taken_kwh = dict.fromkeys(self.metered, 0.0)
        self.given_kwh = dict.fromkeys(self.metered, 0.0)
        self._power_at = power_at
        self._power: dict[str, complex] = {}
        self._blacked_out = False
        self.flow = self.solve()

    def advance(self, to: datetime) -> None:
        """Run until a time, stopping at each revert timer. If the clock has gone back, only the time changes."""
        while self.time < to:
            timers = [held.until for held in self.commands.values() if held.until and held.until > self.time]
            # An island's source follows the load, so its charge needs the flow at every step.
            end: datetime = min([to, *timers, *([self.time + MINUTE] if self.flow.island_sources else [])])
            self._run(end - self.time)
            self.time = end
            self.commands = {
                key: held for key, held in self.commands.items() if not held.until or held.until > end
            }
            self.solve()
        if to < self.time:  # A device's timer counts elapsed time, whatever the clock says.
            step = to - self.time
            self.commands = {
                key: Command(held.value, held.until and held.until + step)
                for key, held in self.commands.items()
            }
            self.time = to
            self.solve()

    def solve(self) -> Flow:
        """Work out every power and voltage at the present time."""
        wanted = self._power_at(self.time)
        injections = self.site.injections()
        power_kw = {item.name: self._power_kw(item, wanted.get(item.name)) for item in injections}
        reactive = {
            name: held.value
            for (name, quantity), held in self.commands.items()
            if quantity == "reactive_kvar"
        }
        flow = self.flow = solve_flow(
            self.site,
            power_kw=power_kw,
            reactive_kvar=reactive,
            closed=self.closed,
            engine="kernel",
            threads=1,
        )
        self._power = dict(
            zip(flow.injections, (flow.injection_kw[0] + 1j * flow.injection_kvar[0]).tolist(), strict=True)
        )
        self._power[self.site.grid.name] = complex(flow.grid_kw[0], flow.grid_kvar[0])
        # An island whose battery is empty stays dark until the grid is back.
        sources = [item for item in self.site.batteries if item.name in flow.island_sources]
        empty = any(
            self._power[item.name].real < 0 and self._battery_kw(item, -item.rated_kw) == 0
            for item in sources
        )
        self._blacked_out = bool(sources) and (empty or self._blacked_out)
        if self._blacked_out:
            self._power = dict.fromkeys(self._power, 0j)
        return flow

    def measure(self, name: str) -> Measurement:
        """The truth at the grid connection or an injection. It is NaN where the flow has no solution."""
        element, flow = self.metered[name], self.flow
        bus = self.site.bus(element.bus)
        base_v = 1000 * (bus.kv if bus else NO_BUS_KV) / math.sqrt(3)
        circuit = flow.circuit()
        nodes = [node for node, at in enumerate(flow.node_buses) if bus is None or at == bus.name]
        dead = self._blacked_out and element is not self.site.grid
        voltages = {}
        for node in nodes:
            size = 0.0 if dead or not circuit.fed[node] else float(flow.v_pu[0, node])
            angle = math.radians(flow.angle_deg[0, node]) if size else 0.0
            if flow.balanced:
                voltages = {p: _polar(size * base_v, angle - n * math.tau / 3) for n, p in enumerate("abc")}
            else:
                voltages[circuit.terminals[node][1]] = _polar(size * float(circuit.base_v[node]), angle)
        power = self._power[name]
        return Measurement(power.real, power.imag, voltages)

    def _power_kw(self, item: Injection, wanted: float | None) -> float:
        held = self.commands.get((item.name, "output_kw" if isinstance(item, PV | Generator) else "power_kw"))
        contactor = self.commands.get((item.name, "closed"))
        if contactor and not contactor.value:
            return 0.0
        if isinstance(item, Battery):
            return self._battery_kw(item, held.value if held else 0.0)
        if isinstance(item, Generator) and (held or item.dispatchable):
            return -min(max(held.value if held else 0.0, 0.0), item.rated_kw)
        limit = held.value if held else math.inf
        if isinstance(item, PV | Generator):
            return -min(abs(item.output_kw if wanted is None else wanted), item.rated_kw, limit)
        stated = item.power_kw if isinstance(item, Load | EVCharger) else 0.0
        return min(stated if wanted is None else wanted, limit)

    def _battery_kw(self, battery: Battery, power_kw: float) -> float:
        possible = feasible_power_kw(
            battery, self.energy_kwh[battery.name], power_kw, _INSTANT, hold_reserve=False
        )
        return possible if abs(possible) > 1e-3 else 0.0

    def _run(self, step: timedelta) -> None:
        mean_kw = {name: 0.0 if math.isnan(power.real) else power.real for name, power in self._power.items()}
        for battery in self.site.batteries:
            energy = self.energy_kwh[battery.name]
            mean_kw[battery.name] = feasible_power_kw(
                battery, energy, mean_kw[battery.name], step, hold_reserve=False
            )
            self.energy_kwh[battery.name] = energy_after(battery, energy, mean_kw[battery.name], step)
        for name, power_kw in mean_kw.items():
            (self.taken_kwh if power_kw > 0 else self.given_kwh)[name] += abs(power_kw) * (step / HOUR)


def _polar(size: float, angle: float) -> complex:
    return complex(size * math.cos(angle), size * math.sin(angle))
