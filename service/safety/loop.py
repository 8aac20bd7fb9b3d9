"""The fast loop: the only code that commands devices.

Each round it takes the plan or an override, corrects the batteries by the grid meter, has the checker pass the
result, and writes it with a short life. Whatever goes wrong, the device is handed back: its safe state.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from statistics import fmean

from ...control.safety.checker import Conditions, blindness, check, within_kva
from ...control.safety.volt_var import volt_var_kvar
from ...schemas.devices import write_targets
from ...schemas.errors import StoreUnavailableError
from ...schemas.safety import voltage_series
from ...schemas.site import Site
from ..signals import standing_events
from ..twin import Twin
from .commands import as_writable, overridden, planned
from .observing import Observer
from .operating import overrides_in_force
from .orders import Handover, LoopStatus, Orders
from .writing import Key, Wanted, Writer, device_values

_NO_PLAN_YET = "there is no plan yet"


@dataclass
class _Round:
    """What one round decides."""

    wanted: dict[Key, Wanted] = field(default_factory=dict)
    safe: dict[str, str] = field(default_factory=dict)
    limited: dict[str, str] = field(default_factory=dict)
    power_kw: dict[str, float] = field(default_factory=dict)
    restorable: set[str] = field(default_factory=set)
    """The devices whose contactor may go back to normal. None's does blind."""
    is_stopped: bool = False
    """The stop is no fault, and has an alarm of its own."""


class FastLoop:
    """Call `go_round` from one thread."""

    def __init__(self, twin: Twin) -> None:
        self._twin = twin
        self._handover = twin.shared(Handover)
        self._writer = Writer(twin)
        self._observer = Observer(twin)
        self._last_kvar: dict[str, float] = {}
        self._alarms: dict[str, str] | None = None
        self._inputs: tuple[object, ...] | None = None
        self._lost_database = False
        self._replanned_for: Mapping[str, bool] | None = None

    def go_round(self) -> None:
        """Decides, writes and reports. On any failure it hands every device back first."""
        twin, orders = self._twin, self._handover.orders
        try:
            if not twin.control_lock.held():
                raise StoreUnavailableError("the control lock is lost")
            site = twin.site
            decided = self._decide(site, orders)
            failures = self._writer.apply(
                site, decided.wanted, decided.safe, orders and orders.start, decided.restorable
            )
        except StoreUnavailableError:
            self._lost_database = True
            self.hand_back("the database is lost")
            return
        except Exception as error:
            self.hand_back(f"the fast loop failed: {error}")
            raise
        safe = decided.safe | {name: f"a write failed: {error}" for name, error in failures.items()}
        told = {name: power for name, power in decided.power_kw.items() if name not in failures}
        self._handover.status = LoopStatus(twin.now(), safe, decided.limited, told)
        self._report(
            {} if decided.is_stopped else {n: cause for n, cause in safe.items() if cause != _NO_PLAN_YET}
        )

    def hand_back(self, cause: str) -> None:
        """Puts every device in its safe state. It needs no database."""
        site = self._twin.last_known_site
        safe = dict.fromkeys(_automatic(site), cause)
        self._writer.apply(site, {}, safe, None, restorable=())
        self._handover.status = LoopStatus(self._twin.now(), safe)

    def shut_down(self) -> None:
        """Hands every device back, and leaves an alarm that the next start clears."""
        self.hand_back("gridtwin was shut down")
        if self._handover.status and self._twin.control_lock.held():  # else the alarms are another process's
            self._report(self._handover.status.safe)

    def _decide(self, site: Site, orders: Orders | None) -> _Round:
        twin, now, automatic = self._twin, self._twin.now(), _automatic(site)
        overrides = {override.element: override for override in overrides_in_force(twin)}
        inputs = (site, overrides, standing_events(twin))
        if self._inputs not in (None, inputs):  # also where one ran out, or another process made the change
            self._handover.replan.set()
        self._inputs = inputs
        if not automatic:
            return _Round()
        if stop := overrides.get(None):
            return _Round(
                safe=dict.fromkeys(automatic, f"{stop.author} stopped all control"), is_stopped=True
            )
        fresh, conditions = self._observer.observe(
            site, orders.expected_kw if orders else {}, orders.closed if orders else {}
        )
        fault = self._fault(site, orders, conditions, now)
        commands = {} if fault or orders is None else planned(site, orders, automatic, conditions, now)
        causes = dict.fromkeys(commands, "plan")
        for name, override in overrides.items():
            if name is not None:
                commands[name], causes[name] = (
                    overridden(site, override, orders, conditions),
                    f"override by {override.author}",
                )
        commands = {name: command for name, command in commands.items() if name in automatic}
        verdict = check(site, as_writable(site, commands, conditions), conditions)

        has_grid = not conditions.islanded and site.grid.breaker not in conditions.stale
        restorable = {name for name, _ in write_targets(site)} if has_grid else set(verdict.allowed)
        decided = _Round(limited=verdict.limited, restorable=restorable)
        decided.safe = {
            name: fault for name in automatic if fault and name not in verdict.allowed
        } | verdict.refused
        for unit in (unit for unit in site.injections() if unit.name in verdict.allowed):
            command, cause = verdict.allowed[unit.name], causes[unit.name]
            cause += f", cut back: {verdict.limited[unit.name]}" if unit.name in verdict.limited else ""
            values = device_values(site, unit, command, forced=unit.name in overrides)
            decided.wanted |= {
                (unit.name, quantity): Wanted(value, cause) for quantity, value in values.items()
            }
            decided.power_kw[unit.name] = command.power_kw
        for name, setpoint in orders.setpoints.items() if orders and not fault else ():
            if name in automatic and setpoint.temperature_c is not None:
                if blind := blindness(site, conditions):
                    decided.safe[name] = blind
                else:
                    decided.wanted[name, "temperature_c"] = Wanted(setpoint.temperature_c, "plan")
        decided.wanted |= self._volt_var(site, decided.safe, fresh, conditions)
        return decided

    def _fault(self, site: Site, orders: Orders | None, conditions: Conditions, now: datetime) -> str | None:
        """Why the plan cannot be followed."""
        if orders is None:
            return _NO_PLAN_YET
        if not orders.start - site.step <= now < orders.start + 2 * site.step:
            return "the plan is out of date"
        recorded = {switch.name: switch.closed for switch in site.switches}
        moved = [
            name
            for name, closed in conditions.closed.items()
            if closed != orders.closed.get(name, recorded.get(name))
        ]
        if moved:
            if self._replanned_for != conditions.closed:
                self._replanned_for = conditions.closed
                self._handover.replan.set()
            return f'"{moved[0]}" has moved since the plan was made'
        self._replanned_for = None
        return orders.fault

    def _volt_var(
        self, site: Site, safe: Mapping[str, str], fresh: Mapping[str, float], now: Conditions
    ) -> dict[Key, Wanted]:
        """An inverter with no plan to follow still supports the voltage, for as long as it can read it."""
        units, found = {unit.name: unit for unit in site.injections()}, {}
        for curve in site.safety.volt_var:
            unit, names = units[curve.element], voltage_series(site, curve.element)
            bus = site.bus(unit.bus)
            if unit.name in safe and bus and not now.islanded and all(name in fresh for name in names):
                v_pu = fmean(fresh[name] for name in names) / (1000 * bus.phase_kv)
                kvar = volt_var_kvar(
                    curve, getattr(unit, "rated_kva", 0), v_pu, self._last_kvar.get(unit.name, 0)
                )
                found[unit.name] = within_kva(unit, now.power_kw[unit.name], kvar)
        self._last_kvar = found
        return {(name, "reactive_kvar"): Wanted(kvar, "volt-var curve") for name, kvar in found.items()}

    def _report(self, safe: Mapping[str, str]) -> None:
        twin = self._twin
        messages = {name: f'"{name}" is in its safe state: {cause}.' for name, cause in safe.items()}
        if self._lost_database and _automatic(twin.last_known_site):  # it could not be raised then
            twin.raise_alarm(
                "control:database",
                "Every device went to its safe state: the database was lost.",
                severity="critical",
            )
            twin.clear_alarm("control:database")
        self._lost_database = False
        self._writer.record_releases()
        if messages != self._alarms:
            twin.set_alarms("safe", messages, severity="critical")
            self._alarms = messages


def _automatic(site: Site) -> set[str]:
    """The automatic devices that can be written to."""
    steerable = {element.name for element in (*site.injections(), *site.zones)}
    return {
        name
        for name, _ in write_targets(site)
        if name in steerable and site.control.mode_of(name) == "automatic"
    }
