"""The tasks that serve one source. They share nothing with another's but the event loop."""

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable
from dataclasses import replace
from datetime import datetime, timedelta

from ...ingest.devices.device import Device, Poll, WritableDevice, describe
from ...ingest.phasors.waveform import Capture
from ...schemas.devices import DeviceSource
from ...schemas.polling import WritableSource
from ...schemas.time import floor_time
from ...schemas.web import EGaugeSource
from ..background_loop import cancel_all
from .latest import SourceValues
from .setpoints import Setpoints
from .status import DeviceStatus

_FIRST_RETRY_S = 5
_LONGEST_RETRY_S = 30
_TEND_S = 1.0

log = logging.getLogger(__name__)


def retry_seconds(poll_seconds: float, failures: int) -> float:
    """The wait after `failures` failed polls in a row. It doubles, up to 30 s or the polling period."""
    return min(
        min(poll_seconds, _FIRST_RETRY_S) * 2 ** min(failures - 1, 20), max(poll_seconds, _LONGEST_RETRY_S)
    )


class Runner:
    """Polls one source on its own schedule, and tends its setpoints."""

    def __init__(
        self,
        source: DeviceSource,
        device: Device,
        clock: Callable[[], datetime],
        earlier: DeviceStatus | None,
        on_capture: Callable[[EGaugeSource, Capture], None],
    ) -> None:
        self.source = source
        self.values = SourceValues(source)
        self.setpoints: Setpoints | None = None
        if isinstance(source, WritableSource) and isinstance(device, WritableDevice) and source.controls:
            self.setpoints = Setpoints(source, device, clock)
        self._device = device
        self._clock = clock
        self._on_capture = on_capture
        self._status = DeviceStatus(source.name, "waiting")
        if earlier:
            self._status = replace(
                self._status, last_good=earlier.last_good, complete_until=earlier.complete_until
            )
        self._capture_problems: dict[str, str] = {}
        self._turn = asyncio.Lock()
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def status(self) -> DeviceStatus:
        """Its health now."""
        others = self._capture_problems | (self.setpoints.problems if self.setpoints else {})
        if not others:
            return self._status
        state = "partial" if self._status.state == "ok" else self._status.state
        return replace(self._status, state=state, problems=self._status.problems | others)

    @property
    def captures(self) -> bool:
        """Whether the source has points that come from waveforms."""
        return isinstance(self.source, EGaugeSource) and any(point.channel for point in self.source.points)

    def start(self, speed: float) -> None:
        """Run in the background, on a clock that goes `speed` times as fast as the real one."""
        work = [self._keep_polling(self.source.poll_seconds / speed, speed)]
        if self.setpoints and isinstance(self.source, WritableSource):
            work.append(self._repeat(self._tend, _TEND_S))
            if beat := self.source.heartbeat:
                work.append(self._repeat(self.setpoints.keep_alive, beat.timeout_seconds / 3 / speed))
        if isinstance(self.source, EGaugeSource) and self.captures:
            work.append(self._keep_capturing(self.source, speed))
        self._tasks = [asyncio.create_task(each) for each in work]

    async def stop(self) -> None:
        """Stop polling, hand back every setpoint, and disconnect."""
        await cancel_all(self._tasks)
        try:
            if self.setpoints:
                await self.setpoints.tend(closing=True)
        finally:
            await self._device.close()

    async def step(self) -> None:
        """Do once what the background tasks do in time."""
        if self.setpoints:
            await self.setpoints.tend()
            await self.setpoints.keep_alive()
        await self.poll()

    async def poll(self) -> None:
        """Poll once. A failure goes into the status."""
        async with self._turn:
            loop = asyncio.get_running_loop()
            began = loop.time()
            try:
                poll = await self._device.poll(self._clock(), self._status.complete_until)
                self._answered(poll, loop.time() - began)
            except Exception as error:
                self._failed(describe(error))

    async def capture(self, instant: datetime) -> None:
        """Capture waveforms once, for the phasors at `instant`."""
        assert isinstance(self.source, EGaugeSource)
        try:
            poll = await self._device.capture(instant)
            self.values.take(poll, max(self._clock(), instant))
            self._capture_problems = poll.problems
            if poll.capture:
                await asyncio.to_thread(self._on_capture, self.source, poll.capture)
        except Exception as error:
            self._capture_problems = {"waveforms": describe(error)}

    def _answered(self, poll: Poll, seconds: float) -> None:
        now, before = self._clock(), self._status
        self.values.take(poll, now)
        if self.source.points and all(point.series in poll.problems for point in self.source.points):
            series = self.source.points[0].series
            self._failed(f"no point has a value. {series}: {poll.problems[series]}", poll.problems)
            return
        frozen = self.values.still_seconds >= self.source.frozen_seconds
        if before.state == "down":
            log.info('source "%s" answers again', self.source.name)
        self._status = DeviceStatus(
            self.source.name,
            "frozen" if frozen else "partial" if poll.problems else "ok",
            last_good=before.last_good if frozen else now,
            error=f"no value has changed for {self.source.frozen_seconds:g} s" if frozen else None,
            problems=poll.problems,
            polls=before.polls + 1,
            missed=before.missed,
            answer_seconds=seconds,
            complete_until=poll.complete_until or before.complete_until,
        )

    def _failed(self, error: str, problems: dict[str, str] | None = None) -> None:
        before = self._status
        if before.state != "down":
            log.warning('source "%s": %s', self.source.name, error)
        self._status = replace(
            before, state="down", error=error, problems=problems or {}, failures=before.failures + 1
        )

    async def _keep_polling(self, period: float, speed: float) -> None:
        loop = asyncio.get_running_loop()
        # Sources are spread over the first second, so that their requests do not all come at once.
        due = loop.time() + random.uniform(0, min(period, 1))
        while True:
            await asyncio.sleep(due - loop.time())
            await self.poll()
            if failures := self._status.failures:
                due = loop.time() + retry_seconds(self.source.poll_seconds, failures) / speed
                continue
            missed = max(0, int((loop.time() - due) / period) - 1)
            due += (1 + missed) * period
            if missed:
                self._status = replace(self._status, missed=self._status.missed + missed)

    async def _keep_capturing(self, source: EGaugeSource, speed: float) -> None:
        every = timedelta(seconds=source.waveforms.every_seconds)
        lead = timedelta(seconds=source.waveforms.duration_seconds / 2)
        while True:
            # The instant lies mid-capture, where an error in frequency least disturbs the angle.
            instant = floor_time(self._clock() + lead, every) + every
            await asyncio.sleep((instant - lead - self._clock()).total_seconds() / speed)
            await self.capture(instant)
            await asyncio.sleep(0.01)

    async def _tend(self) -> None:
        assert self.setpoints
        await self.setpoints.tend()
        if self.setpoints.problems:  # Releases that keep timing out must leave a shared line to the others.
            await asyncio.sleep(_FIRST_RETRY_S)

    async def _repeat(self, action: Callable[[], Awaitable[None]], seconds: float) -> None:
        while True:
            await asyncio.sleep(seconds)
            try:
                await action()
            except Exception as error:
                log.error('source "%s": setpoints: %s', self.source.name, describe(error))
