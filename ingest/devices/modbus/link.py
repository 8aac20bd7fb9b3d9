"""One Modbus connection, over TCP or a serial line, and the requests of one unit on it."""

import asyncio
import logging
import struct
from collections.abc import Awaitable, Callable

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from ....schemas.connections import SERIAL, Address
from ....schemas.modbus import Table, unit_id
from ..device import DeviceError

# pymodbus logs every failed request with a frame dump. A device's status says it once.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

Client = AsyncModbusTcpClient | AsyncModbusSerialClient
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to the unit",
    11: "the unit did not answer the gateway",
}


class RefusedError(DeviceError):
    """The device is there, but has no such register or does not take the value."""


class Line:
    """A connection that carries one request at a time."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self.users = 0
        self._client: Client | None = None
        self._turn = asyncio.Lock()

    async def ask(self, request: Callable[[Client], Awaitable[ModbusPDU]], timeout: float) -> ModbusPDU:
        """Send one request, connecting first if need be."""
        async with self._turn:
            try:
                client = await self._connected(timeout)
                async with asyncio.timeout(timeout):
                    return await request(client)
            except BaseException as error:
                # An answer that came late could be taken for that of the next request.
                self.close()
                if isinstance(error, TimeoutError | ModbusException | OSError):
                    raise DeviceError(
                        f"no valid answer from {self.address.origin} in {timeout:g} s"
                    ) from None
                raise

    def close(self) -> None:
        """Drop the connection. The next request opens another."""
        if self._client is not None:
            self._client.close()
            self._client = None

    async def _connected(self, timeout: float) -> Client:
        if self._client is not None and self._client.connected:
            return self._client
        self.close()
        client = self._client = self._new_client()
        try:
            async with asyncio.timeout(timeout):
                if await client.connect():
                    return client
        except TimeoutError:
            pass
        raise DeviceError(f"cannot connect to {self.address.origin}")

    def _new_client(self) -> Client:
        address, query = self.address, self.address.query
        never = 3600  # The timeout is ours, because the units on one line may each have their own.
        if address.scheme == SERIAL:
            return AsyncModbusSerialClient(
                address.host,
                baudrate=int(query.get("baud", 9600)),
                parity=query.get("parity", "N"),
                stopbits=int(query.get("stopbits", 1)),
                timeout=never,
                retries=0,
                reconnect_delay=0,
            )
        framer = FramerType.SOCKET if address.scheme == "modbus" else FramerType.RTU
        return AsyncModbusTcpClient(
            address.host, port=address.port, framer=framer, timeout=never, retries=0, reconnect_delay=0
        )


_shared: dict[tuple[asyncio.AbstractEventLoop, str], Line] = {}


class Unit:
    """One device. Units on the same serial line take turns; on TCP each has its own connection."""

    def __init__(self, address: Address, timeout: float, *, share: bool = False) -> None:
        self._id = unit_id(address)
        self._timeout = timeout
        self._key = (asyncio.get_running_loop(), address.origin)
        self._line = Line(address)
        if share or address.scheme != "modbus":
            self._line = _shared.setdefault(self._key, self._line)
        self._line.users += 1

    async def read(self, table: Table, address: int, count: int) -> bytes:
        """`count` registers as they come off the wire. A bit is given as a register of 0 or 1."""

        def request(client: Client) -> Awaitable[ModbusPDU]:
            read = {
                "holding": client.read_holding_registers,
                "input": client.read_input_registers,
                "coil": client.read_coils,
                "discrete": client.read_discrete_inputs,
            }[table]
            return read(address, count=count, device_id=self._id)

        answer = await self._ask(request, f"reading {count} at {table} address {address}")
        words = answer.bits[:count] if table in ("coil", "discrete") else answer.registers
        if len(words) != count:
            raise DeviceError(f"asked for {count} values at {table} address {address}, and got {len(words)}")
        return struct.pack(f">{count}H", *words)

    async def write(self, table: Table, address: int, data: bytes) -> None:
        """Write all of `data` in one request, so that the device never sees half a value."""
        words = list(struct.unpack(f">{len(data) // 2}H", data))
        doing = f"writing {table} address {address}"
        if table == "coil":
            await self._ask(
                lambda client: client.write_coil(address, bool(words[0]), device_id=self._id), doing
            )
            return
        try:
            await self._ask(lambda client: client.write_registers(address, words, device_id=self._id), doing)
        except RefusedError as error:
            if len(words) > 1 or _EXCEPTIONS[1] not in str(error):
                raise
            await self._ask(
                lambda client: client.write_register(address, words[0], device_id=self._id), doing
            )

    def close(self) -> None:
        """Leave the line, and close it if no other unit is on it."""
        self._line.users -= 1
        if self._line.users <= 0:
            self._line.close()
            if _shared.get(self._key) is self._line:
                del _shared[self._key]

    async def _ask(self, request: Callable[[Client], Awaitable[ModbusPDU]], doing: str) -> ModbusPDU:
        answer = await self._line.ask(request, self._timeout)
        if not answer.isError():
            return answer
        code = answer.exception_code
        message = f"{doing}: {_EXCEPTIONS.get(code, 'refused')} (exception {code})"
        raise RefusedError(message) if code in (1, 2, 3) else DeviceError(message)
