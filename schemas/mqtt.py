"""Devices that publish to an MQTT broker."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .base import Name
from .connections import Login, Tls
from .polling import Heartbeat, PolledPoint, PollSeconds, ScaledControl, WritableSource
from .web import JsonPath


def _one_topic(topic: str) -> str:
    if "+" in topic or "#" in topic:
        raise ValueError("must be one topic, without + or #")
    return topic


Topic = Annotated[Name, AfterValidator(_one_topic)]


class MqttPoint(PolledPoint):
    """One value in the messages of a topic."""

    topic: Topic
    path: JsonPath | None = None
    """Where the value is in a JSON message: `ENERGY.Power`. Left out where the message is the value."""
    time_path: JsonPath | None = None
    """Where the message says when it was measured. By default, when it arrived."""
    invert: bool = False
    """Swaps 0 and 1, for a contact that is on while the breaker is open."""


class MqttControl(ScaledControl):
    """A setpoint that is published to one topic, and confirmed by the device on another."""

    topic: Topic
    value_key: Name | None = None
    """Sends a JSON object with the value under this key. By default the message is the bare number."""
    revert_key: Name | None = None
    """The key under which the device takes the seconds after which it drops the setpoint."""
    readback_topic: Topic
    """Where the device reports the setpoint that it has taken."""
    readback_path: JsonPath | None = None
    release_value: float | None = None
    """The setpoint sent on handing the device back. By default a battery or generator gets 0, a limit is
    lifted, and a switch or thermostat is left as it is."""

    @property
    def has_revert_timer(self) -> bool:
        return self.revert_key is not None

    @model_validator(mode="after")
    def _can_be_confirmed(self) -> Self:
        if self.revert_key and not self.value_key:
            raise ValueError('"revert_key" needs a "value_key" beside it')
        if self.readback_topic == self.topic:
            raise ValueError(
                '"readback_topic" must differ from "topic", or the broker would confirm each write'
            )
        return self


class MqttHeartbeat(Heartbeat):
    """A topic that takes a rising count."""

    topic: Topic


class MqttSource(WritableSource):
    """The topics of one device on an MQTT broker."""

    schemes: ClassVar[tuple[str, ...]] = ("mqtts", "mqtt")

    kind: Literal["mqtt"]
    url: Annotated[str, Field(max_length=2000)]
    """`mqtts://HOST:8883` with TLS, or `mqtt://HOST:1883` without."""
    login: Login | None = None
    tls: Tls = Tls()
    points: Sequence[MqttPoint] = ()
    controls: Sequence[MqttControl] = ()
    heartbeat: MqttHeartbeat | None = None
    poll_seconds: PollSeconds = 1
    """How often the messages that have arrived are taken in."""
