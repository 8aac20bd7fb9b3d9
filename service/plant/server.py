"""The plant's Modbus TCP server, and the handles by which a rehearsal disturbs and watches it."""

import asyncio
import random
import struct
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Any, Self

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from ...schemas.errors import InputError, JobError, NotFoundError, did_you_mean
from ...schemas.polling import ControlQuantity
from ...schemas.site import Site
from ..background_loop import BackgroundLoop
from ..twin import wall_clock
from .faults import FAULTS, SLOW_SECONDS, Fault
from .images import Image, RelayImage, SunSpecImage
from .physics import Measurement, Physics, PowerAt
from .sources import HOST, RELAYS, UNITS_PER_PORT, Source, device_names, plant_sources

_REFRESH_S = 0.2  # Of real time. Like a real meter, it gives the same measurement to reads close together.
_UNIT_BYTE = 6  # Of a Modbus TCP frame.


class Plant:
    """Serves a site's equipment while a `with` block lasts. Its methods may be called from any thread.

    With `port` 0 it takes a free one. The site's own sources are ignored.
    """

    def __init__(
        self,
        site: Site,
        power_at: PowerAt,
        *,
        clock: Callable[[], datetime] = wall_clock,
        port: int = 0,
        seed: int = 0,
    ) -> None:
        self.site = site
        self._clock = clock
        self._noise = random.Random(seed)
        self._physics = Physics(site, power_at, clock())
        self._refreshed = 0.0
        self._names = device_names(site)
        self._images: dict[str, Image] = {
            name: SunSpecImage(self._physics, name, position % UNITS_PER_PORT + 1, self._noise)
            if name in self._physics.metered
            else RelayImage(self._physics)
            for position, name in enumerate(self._names)
        }
        self._faults: dict[str, Fault] = {}
        self._servers: list[ModbusTcpServer] = []
        self._loop: BackgroundLoop | None = None
        self.ports = [
            port and port + number for number in range((len(self._names) - 1) // UNITS_PER_PORT + 1)
        ]

    def __enter__(self) -> Self:
        self._loop = BackgroundLoop("plant")
        try:
            self.restore_link()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.cut_link()
        self._running.close()

    def sources(self, *, poll_seconds: float = 5, store_seconds: int = 60) -> list[Source]:
        """The entries of a site file's `sources` that read and command this plant."""
        return plant_sources(self.site, self.ports, poll_seconds=poll_seconds, store_seconds=store_seconds)

    def inject(self, element: str, fault: Fault | None) -> None:
        """Give an element's device a fault; None mends it. A switch's device is the relay controller."""
        name = RELAYS if element in self._physics.closed else element
        if name not in self._images:
            raise NotFoundError(
                f'The plant has no device for "{element}".{did_you_mean(element, self._names)}'
            )
        if fault is not None and fault not in FAULTS:
            raise InputError(f'"{fault}" is not a fault. They are {", ".join(FAULTS)}.')

        def change() -> None:
            self._images[name].registers(self._faults.pop(name, None))  # What a frozen device will repeat.
            if fault:
                self._faults[name] = fault

        self._now(change)

    def set_switch(self, name: str, closed: bool) -> None:
        """Move a switch, as its protection or a person would."""
        if name not in self._physics.closed:
            raise NotFoundError(f'The site has no switch "{name}".{did_you_mean(name, self._physics.closed)}')
        self._now(lambda: (self._physics.closed.update({name: closed}), self._physics.solve()))

    def cut_link(self) -> None:
        """Close every connection and stop listening. The equipment runs on, and so do its timers."""

        async def stop() -> None:
            while self._servers:
                await self._servers.pop().shutdown()
            await asyncio.sleep(0)

        self._running.run(stop())

    def restore_link(self) -> None:
        """Listen again, on the same ports."""
        self._running.run(self._listen())

    def measure(self, element: str) -> Measurement:
        """The truth at the grid connection or an injection, whatever its device says."""
        return self._now(lambda: self._physics.measure(element))

    def soc(self, battery: str) -> float:
        """A battery's true state of charge."""
        capacity = next(item.capacity_kwh for item in self.site.batteries if item.name == battery)
        return self._now(lambda: self._physics.energy_kwh[battery] / capacity)

    def commands(self) -> dict[tuple[str, ControlQuantity], float]:
        """The setpoints that the devices hold, by element and quantity."""
        return self._now(lambda: {key: held.value for key, held in self._physics.commands.items()})

    @property
    def _running(self) -> BackgroundLoop:
        if self._loop is None:
            raise JobError("The plant has not been started. Use it in a `with` block.")
        return self._loop

    def _now(self, function: Callable[[], Any]) -> Any:
        def at_present() -> Any:
            self._advance()
            return function()

        return self._running.call(at_present)

    def _advance(self) -> None:
        self._physics.advance(self._clock())
        self._refreshed = time.monotonic()

    async def _listen(self) -> None:
        for number in range(len(self._servers), len(self.ports)):
            names = self._names[number * UNITS_PER_PORT :][:UNITS_PER_PORT]
            devices = [self._device(name, unit) for unit, name in enumerate(names, 1)]
            server = ModbusTcpServer(
                devices, address=(HOST, self.ports[number]), trace_packet=partial(self._on_wire, names)
            )
            try:
                await server.serve_forever(background=True)
            except (RuntimeError, OverflowError):
                raise JobError(
                    f"The plant cannot listen on port {self.ports[number]}. Is it in use?"
                ) from None
            self._servers.append(server)
            assert isinstance(server.transport, asyncio.Server)
            self.ports[number] = server.transport.sockets[0].getsockname()[1]

    def _device(self, name: str, unit: int) -> SimDevice:
        image = self._images[name]
        size = len(image.registers(self._faults.get(name))) // 2

        async def serve(
            code: int, start: int, address: int, count: int, registers: list[int], values: Any
        ) -> ExcCodes | None:
            fault = self._faults.get(name)
            if code not in (3, 6, 16):
                return ExcCodes.ILLEGAL_FUNCTION
            if fault in ("offline", "garbage") or (values and fault == "refusing"):
                return ExcCodes.DEVICE_FAILURE
            if fault == "slow":
                await asyncio.sleep(SLOW_SECONDS)
            if (
                values
                or not getattr(self._clock, "speed", 1)
                or time.monotonic() - self._refreshed > _REFRESH_S
            ):
                self._advance()
            if values and fault != "deaf":
                image.registers(fault)  # A timer that has run out must show before the write is read.
                if not image.write(address, struct.pack(f">{count}H", *values)):
                    return ExcCodes.ILLEGAL_ADDRESS
                self._physics.solve()
            offset = address - image.start
            registers[offset : offset + count] = struct.unpack_from(
                f">{count}H", image.registers(fault), 2 * offset
            )
            return None

        return SimDevice(unit, SimData(image.start, count=size, datatype=DataType.REGISTERS), action=serve)

    def _on_wire(self, names: list[str], sending: bool, frame: bytes) -> bytes:
        unit = frame[_UNIT_BYTE] if sending else 0
        fault = self._faults.get(names[unit - 1]) if 0 < unit <= len(names) else None
        return b"" if fault == "offline" else self._noise.randbytes(24) if fault == "garbage" else frame
