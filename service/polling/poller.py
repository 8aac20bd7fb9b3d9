"""All of a site's live sources, polled on one thread. Nothing here touches the database."""

import asyncio
import math
from collections.abc import Callable, Container, Coroutine, Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any, TypeVar

from ...ingest.cleaning import Rules
from ...ingest.devices.device import DeviceError, describe
from ...ingest.devices.drivers import open_device
from ...ingest.phasors.waveform import Capture
from ...schemas.devices import DeviceSource, WriteTarget, polled_sources, write_targets
from ...schemas.errors import InputError, NotFoundError, did_you_mean
from ...schemas.polling import ControlQuantity
from ...schemas.site import Site
from ...schemas.web import EGaugeSource
from ..background_loop import BackgroundLoop
from .intervals import Row
from .runner import Runner
from .setpoints import Setpoints
from .status import DeviceStatus, LiveValue, Written

T = TypeVar("T")
LONGEST_HOLD = timedelta(hours=8)  # Common inverters take no longer revert time.


class Poller:
    """Polls a site's sources and writes its setpoints. Its methods may be called from any thread.

    `speed` says how much faster than real time `clock` runs. With 0 nothing happens in the background, and
    the caller moves the clock and calls `poll_now`. `earlier` carries statuses over a restart.
    """

    def __init__(
        self,
        site: Site,
        clock: Callable[[], datetime],
        *,
        speed: float = 1,
        earlier: Iterable[DeviceStatus] = (),
        on_capture: Callable[[EGaugeSource, Capture], None] = lambda source, capture: None,
    ) -> None:
        self._clock = clock
        self._speed = speed
        self._earlier = {status.source: status for status in earlier}
        self._on_capture = on_capture
        self._runners: dict[str, Runner] = {}
        self._left_over: list[Row] = []
        self._site = site
        self._targets: Mapping[tuple[str, ControlQuantity], WriteTarget] = {}
        self._loop = BackgroundLoop("poller")
        self.apply(site)

    def apply(self, site: Site) -> None:
        """Follow a revision of the site. A source that did not change is not disturbed."""
        elements = {element.name: element for element in (*site.buses, *site.elements())}
        rules = {
            name: Rules.for_series(spec, elements.get(spec.point.element or ""), site)
            for name, spec in site.series().items()
        }
        self._loop.run(self._apply(site, polled_sources(site), rules))

    def poll_now(self, only: Container[str] | None = None) -> None:
        """Poll every source once, or `only` those named, side by side, and wait for all."""

        async def step_all() -> None:
            runners = (runner for name, runner in self._runners.items() if only is None or name in only)
            await asyncio.gather(*(runner.step() for runner in runners))

        self._loop.run(step_all())

    def capture_now(self, instant: datetime) -> None:
        """Have every meter that can capture waveforms, for the phasors at `instant`, and wait for all."""

        async def capture_all() -> None:
            await asyncio.gather(
                *(runner.capture(instant) for runner in self._runners.values() if runner.captures)
            )

        self._loop.run(capture_all())

    def run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        """Wait for other work with devices, done on the poller's thread."""
        return self._loop.run(coroutine)

    def latest(self, source: str | None = None) -> dict[str, LiveValue]:
        """The latest value of every series that has had one, or of those of one source."""

        def collect() -> dict[str, LiveValue]:
            runners = (runner for name, runner in self._runners.items() if source in (None, name))
            return {name: value for runner in runners for name, value in runner.values.latest().items()}

        return self._loop.call(collect)

    def statuses(self) -> list[DeviceStatus]:
        """The health of each source."""
        return self._loop.call(lambda: [runner.status for runner in self._runners.values()])

    def setpoints(self) -> list[Written]:
        """The setpoints in force."""
        return self._loop.call(
            lambda: [
                item
                for each in self._runners.values()
                if each.setpoints
                for item in each.setpoints.in_force()
            ]
        )

    def take_rows(self) -> tuple[list[Row], list[DeviceStatus]]:
        """Hand over the rows of every storage interval that is over, with the statuses of the same moment."""

        def take() -> tuple[list[Row], list[DeviceStatus]]:
            rows, self._left_over = self._left_over, []
            now = self._clock().timestamp()
            for runner in self._runners.values():
                rows += runner.values.rows(now)
            return rows, [runner.status for runner in self._runners.values()]

        return self._loop.call(take)

    def write(self, element: str, quantity: ControlQuantity, value: float, hold: timedelta) -> Written:
        """Write a setpoint that lasts for `hold`, and read it back. Raises DeviceError if it is not confirmed."""
        if not math.isfinite(value) or (quantity == "closed" and value not in (0, 1)):
            raise InputError(f'{value} cannot be the {quantity} of "{element}".')
        if not timedelta(0) < hold <= LONGEST_HOLD:
            raise InputError(f"A setpoint is held for more than 0 seconds and at most 8 hours, not {hold}.")

        async def write() -> Written:
            target, setpoints = self._find(element, quantity)
            try:
                return await setpoints.write(target, float(value), hold)
            except Exception as error:
                raise _naming(target, error) from None

        return self._loop.run(write())

    def release(self, element: str, quantity: ControlQuantity) -> None:
        """Hand a setpoint back to its device. If that raises DeviceError, the poller goes on trying."""
        self._loop.run(self._release(element, quantity))

    def release_all(self) -> list[str]:
        """Hand back every control of the site, side by side, and return a message for each that failed."""

        async def release() -> list[str]:
            results = await asyncio.gather(
                *(self._release(*key) for key in self._targets), return_exceptions=True
            )
            return [str(result) for result in results if result is not None]

        return self._loop.run(release())

    def stop(self) -> list[Row]:
        """Release the setpoints in force, disconnect, and hand over all rows, unfinished intervals included."""
        try:
            self._loop.run(self._apply(self._site, [], {}))
        finally:
            self._loop.close()
        rows, self._left_over = self._left_over, []
        return rows

    async def _release(self, element: str, quantity: ControlQuantity) -> None:
        target, setpoints = self._find(element, quantity)
        try:
            await setpoints.release(target)
        except Exception as error:
            raise _naming(target, error) from None

    def _find(self, element: str, quantity: ControlQuantity) -> tuple[WriteTarget, Setpoints]:
        target = self._targets.get((element, quantity))
        if target is None:
            hint = did_you_mean(element, {name for name, _ in self._targets} - {element})
            raise NotFoundError(f'No source has a control for {quantity} of "{element}".{hint}')
        runner = self._runners.get(target.source.name)
        if runner is None or runner.setpoints is None:
            raise DeviceError(f'source "{target.source.name}" is being restarted')
        return target, runner.setpoints

    async def _apply(self, site: Site, sources: list[DeviceSource], rules: Mapping[str, Rules]) -> None:
        wanted = {source.name: source for source in sources}
        same_place = _surroundings(site) == _surroundings(self._site)
        ending = [
            self._runners.pop(name)
            for name, runner in list(self._runners.items())
            if wanted.get(name) != runner.source
            or not (same_place or runner.source.kind in ("modbus", "sunspec"))
        ]
        self._site, self._targets = site, write_targets(site)
        await asyncio.gather(*(runner.stop() for runner in ending), return_exceptions=True)
        for runner in ending:
            self._left_over += runner.values.rows(math.inf)
            # New points have history of their own to fetch.
            self._earlier[runner.source.name] = DeviceStatus(
                runner.source.name, "waiting", runner.status.last_good
            )
        self._runners = {
            name: self._runners.get(name) or self._start(source) for name, source in wanted.items()
        }

        for runner in self._runners.values():
            runner.values.set_limits(rules)

    def _start(self, source: DeviceSource) -> Runner:
        device = open_device(source, self._site)
        runner = Runner(source, device, self._clock, self._earlier.get(source.name), self._on_capture)
        if self._speed:
            runner.start(self._speed)
        return runner


def _surroundings(site: Site) -> tuple[object, ...]:
    """What drivers take from the site, besides their own source."""
    return site.timezone, site.location, site.frequency_hz, site.currency


def _naming(target: WriteTarget, error: Exception) -> DeviceError:
    control = target.control
    return DeviceError(
        f'{control.quantity} of "{control.element}": source "{target.source.name}": {describe(error)}.'
    )
