"""Turns commands into each device's own setpoints, and writes them. Each write is on record before it is made."""

import math
import time
from collections.abc import Container, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import cast

from ...control.safety.checker import Command, scheduled_loads
from ...schemas.assets import PV, Battery, Generator
from ...schemas.base import Element
from ...schemas.devices import WriteTarget, write_targets
from ...schemas.errors import GridtwinError, StoreUnavailableError
from ...schemas.polling import ControlQuantity
from ...schemas.site import Site
from ...store import safety
from ...store.safety import Write
from ..devices import release_setpoint, setpoints_in_force, write_setpoint
from ..twin import Twin

Key = tuple[str, ControlQuantity]

_DEAD_BAND = 0.002
"""The share of a setpoint's range by which it must change to be written before it is due."""
_MOST_AT_ONCE = 16


@dataclass(frozen=True)
class Wanted:
    """A value for one of a device's setpoints, and why."""

    value: float
    cause: str


def device_values(site: Site, unit: Element, command: Command, forced: bool) -> dict[ControlQuantity, float]:
    """The setpoints that carry a command out, of those that a device may have. A limit that would not bind is left off.

    `forced` is for an override, whose limit holds whatever the device was expected to do.
    """
    values: dict[ControlQuantity, float] = {}
    is_cut = forced or abs(command.power_kw) < abs(command.rest_kw) - 1e-6
    waits = unit.name in scheduled_loads(site)
    if isinstance(unit, Battery):
        values["power_kw"] = command.power_kw
    elif isinstance(unit, Generator):
        values |= {"output_kw": -command.power_kw, "closed": float(command.power_kw < 0)}
    elif isinstance(unit, PV):
        values |= {"output_kw": -command.power_kw} if is_cut else {}
    elif is_cut or waits:
        values["power_kw"] = command.power_kw
        if waits or command.power_kw == 0:
            values["closed"] = float(command.power_kw > 0)
    if command.reactive_kvar is not None:
        values["reactive_kvar"] = command.reactive_kvar
    return values


class Writer:
    """Brings the devices to the wanted setpoints, and hands back all others."""

    def __init__(self, twin: Twin) -> None:
        self._twin = twin
        self._at_rest: set[Key] = set()
        """Known to be handed back. At the start none is, so whatever an earlier process left is cleared."""
        self._touched: set[Key] = set()
        self._contactors: dict[Key, float] = {}
        self._unrecorded: list[Write] = []

    def apply(
        self,
        site: Site,
        wanted: Mapping[Key, Wanted],
        why: Mapping[str, str],
        plan_start: datetime | None,
        restorable: Container[str],
    ) -> dict[str, str]:
        """Writes side by side, so a dead device delays no other. Returns the failures, by element."""
        twin, now, began = self._twin, self._twin.now(), time.monotonic()
        hold = timedelta(seconds=site.safety.hold_seconds)
        targets = write_targets(site)
        wanted = {key: want for key, want in wanted.items() if key in targets}
        wanted |= self._restorations(targets, wanted, restorable)
        held = {(written.element, written.quantity): written for written in setpoints_in_force(twin)}
        writes = []
        for key, want in wanted.items():
            low, high = targets[key].limits
            last = held.get(key)
            if (
                not last
                or abs(last.requested - want.value) > _DEAD_BAND * (high - low)
                or last.until - now < 0.6 * hold
            ):
                writes.append(Write(now, *key, want.value + 0.0, want.cause, plan_start))
        steered = {
            element.name
            for element in (*site.injections(), *site.zones)
            if site.control.mode_of(element.name) == "automatic"
        }
        ours = {key for key in targets if key[0] in steered or key in self._touched}
        releases = [
            Write(now, *key, None, why.get(key[0], "no setpoint is needed"), plan_start)
            for key in sorted(ours - wanted.keys() - self._at_rest)
        ]
        identifiers: list[int] = []
        if writes:  # if this fails, nothing is written; handing back never waits for the database
            with twin.db.transaction() as connection:
                identifiers = [safety.add_write(connection, twin.site_id, write) for write in writes]
                if time.monotonic() - began > site.safety.max_age_seconds:  # what was checked is stale by now
                    raise StoreUnavailableError("The database is too slow to control with.")
        with ThreadPoolExecutor(_MOST_AT_ONCE) as pool:
            outcomes = list(pool.map(lambda write: self._send(write, hold), [*writes, *releases]))
        self._unrecorded += outcomes[len(writes) :]
        if identifiers:
            with suppress(StoreUnavailableError), twin.db.transaction() as connection:
                for identifier, outcome in zip(identifiers, outcomes, strict=False):
                    safety.finish_write(connection, identifier, outcome.confirmed, outcome.error)
        return {
            outcome.element: outcome.error
            for outcome in outcomes
            if outcome.error and outcome.value is not None
        }

    def record_releases(self) -> None:
        """Stores the releases, those made while the database was down too."""
        if self._unrecorded:
            with self._twin.db.transaction() as connection:
                for write in self._unrecorded:
                    safety.add_write(connection, self._twin.site_id, write)
            self._unrecorded = []

    def _restorations(
        self, targets: Mapping[Key, WriteTarget], wanted: Mapping[Key, Wanted], restorable: Container[str]
    ) -> dict[Key, Wanted]:
        """A contactor may stay as it was told, so a load is closed again and a generator stopped."""
        found = {}
        for key, last in self._contactors.items():
            normal = float(not isinstance(targets[key].element, Generator)) if key in targets else last
            if key not in wanted and last != normal and key[0] in restorable:
                found[key] = Wanted(normal, "back to normal")
        return found

    def _send(self, write: Write, hold: timedelta) -> Write:
        key: Key = (write.element, cast(ControlQuantity, write.quantity))
        try:
            if write.value is None:
                self._at_rest.add(key)  # if it fails, the poller goes on trying
                release_setpoint(self._twin, *key)
                return write
            self._at_rest.discard(key)
            self._touched.add(key)
            if key[1] == "closed":  # a write that is not confirmed may still have moved it
                self._contactors[key] = math.nan
            confirmed = write_setpoint(self._twin, *key, write.value, hold=hold).value
        except GridtwinError as error:
            return replace(write, error=str(error))
        if key[1] == "closed":
            self._contactors[key] = confirmed
        return replace(write, confirmed=confirmed)
