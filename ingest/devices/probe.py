"""Asking a device what it offers, before or after it is declared. A probe never writes."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from urllib.parse import unquote

from ...schemas.bacnet import BacnetSource
from ...schemas.devices import DeviceSource
from ...schemas.errors import InputError
from ...schemas.modbus import ModbusSource, SunSpecSource, Table
from ...schemas.mqtt import MqttSource
from ...schemas.validation import parse
from ...schemas.web import EGaugeSource, HttpSource, ObixSource, WebSource
from .device import DeviceError, describe
from .documents import as_number, leaves, parse_json
from .findings import Findings, Offer
from .tls import fingerprint

_MAX_OFFERS = 2000
# For each scheme of a probe's URL: the kind of source, and the scheme of that source's own URL.
_SCHEMES = {
    **{scheme: ("modbus", scheme) for scheme in ("modbus", "modbus+rtu", "modbus+rtutcp")},
    "bacnet": ("bacnet", "bacnet"),
    **{scheme: ("mqtt", scheme) for scheme in ("mqtt", "mqtts")},
    **{scheme: ("http", scheme) for scheme in ("http", "https")},
    **{kind: (kind, "https") for kind in ("egauge", "obix")},
    **{f"{kind}+{scheme}": (kind, scheme) for kind in ("egauge", "obix") for scheme in ("http", "https")},
}
# A source must have a point, and a probe reads none.
_KINDS: dict[str, tuple[type[DeviceSource], dict[str, Any]]] = {
    "modbus": (ModbusSource, {"address": 0}),
    "bacnet": (BacnetSource, {"object": "analog-input:0"}),
    "mqtt": (MqttSource, {"topic": "any"}),
    "http": (HttpSource, {"path": "any"}),
    "egauge": (EGaugeSource, {"register_name": "any"}),
    "obix": (ObixSource, {"history": "any"}),
}


@dataclass(frozen=True)
class ProbeOptions:
    """What to look at, where a device cannot say."""

    table: Table | None = None
    register: int | None = None
    count: int | None = None
    topics: tuple[str, ...] = ()
    listen_seconds: float = 3
    waveforms: bool = False
    nominal_hz: float = 60
    timezone: str | None = None


def source_at(url: str, settings: dict[str, Any]) -> tuple[DeviceSource, tuple[str, ...]]:
    """The source that a probe's URL stands for, with `settings` as its fields; and the MQTT topics in the URL."""
    scheme, separator, rest = url.partition("://")
    if not separator or scheme.lower() not in _SCHEMES:
        raise InputError(f"The URL must start with one of {', '.join(f'{name}://' for name in _SCHEMES)}")
    kind, own_scheme = _SCHEMES[scheme.lower()]
    topics: tuple[str, ...] = ()
    if kind == "mqtt":
        rest, _, topic = rest.partition("/")
        topics = (unquote(topic) or "#",)
    elif kind == "obix" and not rest.partition("/")[2]:
        rest = f"{rest.rstrip('/')}/obix"
    model, point = _KINDS[kind]
    if unknown := sorted(settings.keys() - model.model_fields.keys()):
        raise InputError(f"{kind} takes no {unknown[0]} option.")
    fields = {"kind": kind, "name": "probe", "url": f"{own_scheme}://{rest}", "points": [point]}
    return parse(model, fields | settings, "probe"), topics


async def probe(source: DeviceSource, now: datetime, options: ProbeOptions) -> Findings:
    """What the source's device offers. Raises DeviceError if it cannot be asked."""
    try:
        return await _probe(source, now, options)
    except InputError:
        raise
    except Exception as error:
        message = describe(error)
    is_unknown = "is not trusted" in message and "fingerprint" not in message
    if is_unknown and (found := await asyncio.to_thread(fingerprint, source.address, source.timeout_seconds)):
        message += (
            f". It shows the fingerprint {found}. Compare that with the device's own page before you pin it"
        )
    raise DeviceError(f"{message[0].upper()}{message[1:]}." if "://" not in message[:8] else f"{message}.")


async def _probe(source: DeviceSource, now: datetime, options: ProbeOptions) -> Findings:
    if isinstance(source, ModbusSource | SunSpecSource):
        from .modbus.probe import probe_modbus

        return await probe_modbus(source, options.table, options.register, options.count)
    if isinstance(source, BacnetSource):
        from .bacnet.probe import probe_bacnet

        return await probe_bacnet(source)
    if isinstance(source, MqttSource):
        return await _listen(source, options)

    from .web.probe import probe_egauge, probe_feed, probe_obix

    if isinstance(source, EGaugeSource):
        return await probe_egauge(source, options.nominal_hz, waveforms=options.waveforms)
    if isinstance(source, ObixSource):
        return await probe_obix(source, now)
    assert isinstance(source, WebSource)
    if not isinstance(source, HttpSource):
        raise InputError(f"A source of kind {source.kind} offers just its preset points.")
    return await probe_feed(source, source.timezone or options.timezone, now)


async def _listen(source: MqttSource, options: ProbeOptions) -> Findings:
    from .mqtt import Broker

    broker, found = Broker(source), Findings("mqtt")
    try:
        await broker.connect(options.topics or {point.topic for point in source.points})
        await asyncio.sleep(options.listen_seconds)
    finally:
        await broker.close()
    for topic, message in sorted({message.topic: message for message in broker.messages}.items()):
        content: Any = message.payload.decode(errors="replace")
        with suppress(DeviceError):
            content = parse_json(message.payload)
        for path, value in leaves(content):
            number = as_number(value)
            notes = [f"path {path.replace('[*]', '[0]')}"] * bool(path) + ["retained"] * message.retained
            found.points.append(
                Offer(topic, str(value)[:80] if number is None else number, None, ", ".join(notes) or None)
            )
    if not found.points:
        found.warnings.append(
            f"No message came in {options.listen_seconds:g} s. --seconds listens for longer."
        )
    if len(found.points) > _MAX_OFFERS:
        found.warnings.append(f"Only the first {_MAX_OFFERS} values are shown. Name a topic in the URL.")
        del found.points[_MAX_OFFERS:]
    return found
