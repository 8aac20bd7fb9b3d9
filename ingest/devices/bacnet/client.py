"""Requests to one BACnet/IP device. They are all unicast, from a port of our own."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from ....schemas.connections import Address
from ..device import DeviceError

ANY_DEVICE = "device:4194303"
"""Stands for whichever device receives the request."""
_OBJECTS_PER_REQUEST = 12  # The answer then fits the 480 bytes of an MS/TP frame.
_OWN_INSTANCE = 4194302


class PropertyError(DeviceError):
    """The device answers, but refuses this request."""


class Client:
    """Reads and writes properties. Objects are named as in the site file: `analog-input:3`."""

    def __init__(self, address: Address, timeout: float) -> None:
        self._address = address
        self._timeout = timeout
        self._app: Any = None
        self._device: Any = None
        self._opening = asyncio.Lock()
        self._reads_many = True

    async def read(self, name: str, property_: str, index: int | None = None) -> Any:
        """One property, or one element of it."""
        return await self.ask(lambda app, device: app.read_property(device, name, property_, index))

    async def device_name(self) -> str:
        """The device's own object. One that does not know the wildcard is sent a Who-Is."""
        try:
            identifier = await self.read(ANY_DEVICE, "object-identifier")
        except PropertyError:
            answers = await self.ask(lambda app, device: app.who_is(address=device, timeout=self._timeout))
            if not answers:
                raise PropertyError("the device does not say which it is") from None
            identifier = answers[0].iAmDeviceIdentifier
        return "{}:{}".format(*identifier)

    async def read_many(self, names: Sequence[str], properties: Sequence[str]) -> dict[str, dict[str, Any]]:
        """The same properties of several objects, in few requests. A refused one is given as a PropertyError."""
        found: dict[str, dict[str, Any]] = {name: {} for name in names}
        size = max(1, 2 * _OBJECTS_PER_REQUEST // max(len(properties), 2))
        for start in range(0, len(names), size):
            group = names[start : start + size]
            if self._reads_many and await self._read_group(group, properties, found):
                continue
            for name in group:
                for property_ in properties:
                    try:
                        found[name][property_] = await self.read(name, property_)
                    except PropertyError as error:
                        found[name][property_] = error
        return found

    async def write(self, name: str, value: float | None, priority: int | None = None) -> None:
        """Write a present value. None relinquishes the priority."""
        from bacpypes3.primitivedata import Null

        sent = Null(()) if value is None else float(value) if name.startswith("analog") else round(value)
        await self.ask(
            lambda app, device: app.write_property(device, name, "present-value", sent, None, priority)
        )

    async def ask(self, request: Callable[[Any, Any], Awaitable[Any]]) -> Any:
        """Make one request, given the bacpypes3 application and the device's address."""
        await self._open()
        from bacpypes3.apdu import AbortPDU, ErrorRejectAbortNack

        silent = DeviceError(f"no valid answer from {self._address.origin} in {self._timeout:g} s")
        try:
            async with asyncio.timeout(self._timeout + 0.5):
                return await request(self._app, self._device)
        except TimeoutError:
            raise silent from None
        except ErrorRejectAbortNack as error:
            if isinstance(error, AbortPDU) and str(error) == "no-response":
                raise silent from None
            raise PropertyError(f"the device says: {error}") from None

    def close(self) -> None:
        """Close the socket."""
        if self._app is not None:
            self._app.close()
            self._app = None

    async def _read_group(
        self, group: Sequence[str], properties: Sequence[str], found: dict[str, dict[str, Any]]
    ) -> bool:
        wanted = [part for name in group for part in (name, list(properties))]
        try:
            answers = await self.ask(lambda app, device: app.read_property_multiple(device, wanted))
        except PropertyError as error:
            self._reads_many = "unrecognized-service" not in str(error)
            return False
        for (kind, instance), property_, _, value in answers:
            refusal = getattr(value, "errorCode", None)
            value = value if refusal is None else PropertyError(f"the device says: {refusal}")
            found[f"{kind}:{instance}"][str(property_)] = value
        return all(len(found[name]) == len(properties) for name in group)

    async def _open(self) -> None:
        async with self._opening:
            if self._app is not None:
                return
            try:
                from bacpypes3.ipv4.app import NormalApplication
                from bacpypes3.local.device import DeviceObject
                from bacpypes3.pdu import IPv4Address, RemoteStation
            except ImportError:
                raise DeviceError('BACnet needs an extra package: pip install "gridtwin[bacnet]"') from None
            address = self._address
            try:
                found = await asyncio.get_running_loop().getaddrinfo(
                    address.host, address.port, family=socket.AF_INET
                )
                peer = found[0][4]
                # Connecting a UDP socket sends nothing. It shows which interface faces the device.
                with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as finder:
                    finder.connect(peer)
                    own_host = finder.getsockname()[0]
            except OSError:
                raise DeviceError(f"cannot find a way to {address.origin}") from None
            third_ms = max(
                1, round(self._timeout * 1000 / 3)
            )  # UDP may lose a packet, so each is tried thrice.
            own = DeviceObject(
                objectIdentifier=("device", _OWN_INSTANCE),
                objectName="gridtwin",
                apduTimeout=third_ms,
                numberOfApduRetries=2,
            )
            app: Any = NormalApplication(own, IPv4Address(f"{own_host}/32:0"))
            self._device = IPv4Address(f"{peer[0]}:{peer[1]}")
            if address.query:
                network = int(address.query["network"])
                await app.nsap.update_router_references(None, self._device, {network})
                self._device = RemoteStation(network, int(address.query["mac"]))
            self._app = app
