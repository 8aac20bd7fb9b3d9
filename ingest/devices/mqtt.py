"""MQTT: values from the messages of a device's topics, and setpoints that the device confirms."""

import asyncio
import json
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from ...schemas.devices import WriteTarget
from ...schemas.mqtt import MqttControl, MqttPoint, MqttSource
from ...schemas.series import STATES
from ...schemas.time import HOUR, zone
from .device import DeviceError, Poll, WritableDevice
from .documents import as_number, as_time, parse_json, select
from .scaling import control_scaling, point_scaling
from .secrets import read_secret
from .tls import connection_error, tls_context

_MAX_WAITING = 20_000
_MAX_PAYLOAD_BYTES = 2**18
_KEEPALIVE_S = 10
_READBACK_SHARE = 0.005  # Of the control's range: devices round what they report.
_CLOCK_SLACK = timedelta(minutes=5)


@dataclass(frozen=True)
class Message:
    """One message, with its arrival on the monotonic clock."""

    topic: str
    payload: bytes
    retained: bool
    arrived: float


class Broker:
    """One connection to a broker. It is never reused after it ends, so no old setpoint is ever sent again."""

    def __init__(self, source: MqttSource) -> None:
        self.messages: deque[Message] = deque(maxlen=_MAX_WAITING)
        self.listeners: list[tuple[str, asyncio.Queue[Message]]] = []
        self.connected = False
        self._source = source
        self._loop = asyncio.get_running_loop()
        self._answers: asyncio.Queue[list[ReasonCode] | None] = asyncio.Queue()
        client = self._client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.connect_timeout = source.timeout_seconds
        client.on_connect = lambda _client, _data, _flags, code, _properties: self._hand_over(
            self._answer, [code]
        )
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: self._hand_over(
            self._answer, codes
        )
        client.on_disconnect = lambda *_: self._hand_over(self._answer, None)
        client.on_message = lambda _client, _data, message: self._hand_over(self._receive, message)

    async def connect(self, topics: Iterable[str]) -> None:
        """Sign in and subscribe."""
        source, address = self._source, self._source.address
        if source.login:
            secret = read_secret(source.login.secret, address)
            # Brokers that work with tokens take one in place of the user.
            self._client.username_pw_set(*((source.login.user, secret) if source.login.user else (secret,)))
        if address.scheme == "mqtts":
            self._client.tls_set_context(tls_context(source.tls))
        opening = self._loop.run_in_executor(
            None, self._client.connect, address.host, address.port, _KEEPALIVE_S
        )
        try:
            async with asyncio.timeout(source.timeout_seconds):
                await asyncio.shield(opening)
                self._client.loop_start()
                await self._accepted("the broker refused the login")
                if subscriptions := [(topic, 1) for topic in topics]:
                    self._client.subscribe(subscriptions)
                    await self._accepted("the broker refused a subscription")
        except OSError as error:
            opening.add_done_callback(
                lambda done: done.cancelled() or done.exception() or self._client.disconnect()
            )
            raise connection_error(address, error) from None
        self.connected = True

    def publish(self, topic: str, payload: str) -> None:
        """Send a message. It is not retained, or a device that restarts would obey it again."""
        self._client.publish(topic, payload, qos=1, retain=False)

    async def close(self) -> None:
        """Disconnect, and end the client's thread."""
        self.connected = False
        self._client.disconnect()
        await asyncio.to_thread(self._client.loop_stop)

    async def _accepted(self, refusal: str) -> None:
        codes = await self._answers.get()
        if codes is None:
            raise DeviceError(f"{self._source.address.origin} closed the connection")
        if failed := [code for code in codes if code.is_failure]:
            raise DeviceError(f"{refusal}: {failed[0]}")

    def _hand_over(self, function: Any, argument: Any) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(function, argument)

    def _answer(self, codes: list[ReasonCode] | None) -> None:
        self.connected = self.connected and codes is not None
        self._answers.put_nowait(codes)

    def _receive(self, received: MQTTMessage) -> None:
        payload = bytes(received.payload) if len(received.payload) <= _MAX_PAYLOAD_BYTES else b""
        message = Message(received.topic, payload, received.retain, time.monotonic())
        self.messages.append(message)
        for topic, queue in self.listeners:
            if topic == message.topic and not message.retained:
                queue.put_nowait(message)


def value_in(payload: bytes, path: str | None) -> float | None:
    """The number in a message, or None if the path leads to nothing. Raises DeviceError for anything else."""
    found = (
        [payload.decode(errors="replace").strip().strip('"')]
        if path is None
        else select(parse_json(payload), path)
    )
    if found in ([], [None]):
        return None
    if len(found) > 1 or (number := as_number(found[0])) is None:
        raise DeviceError("the message holds no number" + (f" at {path}" if path else ""))
    return number


class MqttDevice(WritableDevice):
    """Each poll takes in the messages that arrived since the last."""

    def __init__(self, source: MqttSource, timezone: str) -> None:
        self._source = source
        self._zone = zone(timezone)
        self._points: dict[str, list[MqttPoint]] = {}
        for point in source.points:
            self._points.setdefault(point.topic, []).append(point)
        self._broker: Broker | None = None
        self._connecting = asyncio.Lock()
        self._states: dict[str, float] = {}
        self._heard: dict[str, datetime] = {}
        self._problems = {point.series: f'nothing has come on "{point.topic}" yet' for point in source.points}

    async def poll(self, now: datetime, since: datetime | None) -> Poll:
        poll, moment = Poll(), time.monotonic()
        # What arrived before a connection broke is taken in first.
        broker = self._broker if self._broker and self._broker.messages else await self._connected()
        while broker.messages:
            message = broker.messages.popleft()
            arrived = now - timedelta(seconds=max(0.0, moment - message.arrived))
            for point in self._points.get(message.topic, ()):
                try:
                    self._take(poll, point, message, arrived)
                except DeviceError as error:
                    self._problems[point.series] = str(error)
                    self._states.pop(point.series, None)
        if broker.connected:
            poll.values = dict(self._states)
        silence = self._source.frozen_seconds
        poll.problems = self._problems | {
            series: f"no message for {silence:g} s"
            for series, heard in self._heard.items()
            if (now - heard).total_seconds() >= silence
        }
        return poll

    def _take(self, poll: Poll, point: MqttPoint, message: Message, arrived: datetime) -> None:
        number = value_in(message.payload, point.path)
        if number is None:  # Many devices send messages of several kinds on one topic.
            if point.series in self._problems:
                self._problems[point.series] = f"the messages have nothing at {point.path}"
            return
        value, at = point_scaling(point, invert=point.invert).apply(number), arrived
        if point.quantity in STATES:  # A switch is published when it moves, and holds until then.
            self._states[point.series] = value
        else:
            if point.time_path:
                stamp = next(iter(select(parse_json(message.payload), point.time_path)), None)
                at = as_time(stamp, self._zone, arrived - HOUR / 2)
                if at > arrived + _CLOCK_SLACK:
                    raise DeviceError(
                        f"the message is stamped {at:%Y-%m-%d %H:%M} UTC, which is in the future"
                    )
            elif message.retained:  # The broker has kept it for nobody knows how long.
                return
            self._heard[point.series] = min(at, arrived)
            # The interval of a retained value was stored when it was new, from all its messages.
            if not message.retained:
                poll.samples.append((point.series, min(at, arrived), value))
        self._problems.pop(point.series, None)

    async def write(self, target: WriteTarget, value: float, revert_seconds: int) -> float:
        control = target.control
        assert isinstance(control, MqttControl)
        scaling = control_scaling(control)
        number = float(f"{scaling.undo(value):.12g}")
        message: Any = int(number) if number.is_integer() else number
        if control.value_key:
            message = {control.value_key: message} | (
                {control.revert_key: revert_seconds} if control.revert_key else {}
            )
        low, high = target.limits
        broker = await self._connected()
        listener = (control.readback_topic, asyncio.Queue[Message]())
        broker.listeners.append(listener)
        reported = None
        try:
            broker.publish(control.topic, json.dumps(message))
            async with asyncio.timeout(self._source.timeout_seconds):
                while reported is None or abs(reported - value) > _READBACK_SHARE * (high - low):
                    with suppress(DeviceError):
                        found = value_in((await listener[1].get()).payload, control.readback_path)
                        reported = reported if found is None else scaling.apply(found)
            return reported
        except TimeoutError:
            said = "nothing" if reported is None else f"{reported:g}"
            raise DeviceError(
                f'the device reported {said} on "{control.readback_topic}" after {value:g} was sent'
            ) from None
        finally:
            broker.listeners.remove(listener)

    async def release(self, target: WriteTarget) -> None:
        assert isinstance(target.control, MqttControl)
        value = target.rest_value if target.control.release_value is None else target.control.release_value
        if value is not None:
            await self.write(target, value, 1)

    async def beat(self, count: int) -> None:
        if self._source.heartbeat:
            (await self._connected()).publish(self._source.heartbeat.topic, str(count))

    async def close(self) -> None:
        broker, self._broker = self._broker, None
        if broker:
            await broker.close()

    async def _connected(self) -> Broker:
        async with self._connecting:
            if self._broker and self._broker.connected:
                return self._broker
            await self.close()
            for series in self._states:  # A switch may have moved unseen.
                self._problems[series] = "nothing has come since the connection was lost"
            self._states.clear()
            broker = self._broker = Broker(self._source)
            await broker.connect(
                {*self._points, *(control.readback_topic for control in self._source.controls)}
            )
            return broker
