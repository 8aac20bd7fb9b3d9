"""What an eGauge meter, a Niagara station or a web service offers."""

import asyncio
from contextlib import suppress
from datetime import datetime

from ....schemas.errors import InputError
from ....schemas.files import ReadOptions
from ....schemas.time import DAY, iso
from ....schemas.web import EGaugeSource, HttpSource, ObixSource
from ...phasors.estimation import estimate_phasors
from ..device import DeviceError, describe
from ..documents import as_number, leaves, parse_json, select
from ..findings import Findings, Offer
from .egauge import REGISTER_TYPES, EGaugeDevice
from .feed import FeedDevice
from .obix import HistoryError, ObixDevice

_MAX_SAMPLED = 50
_MAX_PATHS = 500


async def probe_egauge(source: EGaugeSource, nominal_hz: float, *, waveforms: bool) -> Findings:
    """Its registers and channels; with `waveforms`, each channel's phasor from one capture."""
    meter, found = EGaugeDevice(source, nominal_hz), Findings("egauge")
    try:
        for register in (await meter.ask("register?rate"))["registers"]:
            unit = REGISTER_TYPES.get(register["type"], (None,))[0]
            found.points.append(Offer(register["name"], as_number(register.get("rate")), unit, "register"))
        try:
            channels = await meter.channels()
            if not waveforms:
                found.points += [Offer(name, None, unit, "channel") for name, (_, unit) in channels.items()]
                return found
            capture = await meter.waveforms(set(channels), channels, source.waveforms.duration_seconds, None)
        except DeviceError as error:
            found.warnings.append(f"No waveforms: {describe(error)}.")
            return found
        voltages = [name for name, (_, unit) in channels.items() if unit == "V"]
        for name, phasor in estimate_phasors(capture.channels, nominal_hz, voltages).items():
            note = f"channel, {phasor.angle_deg:.2f}°, {phasor.frequency_hz:.3f} Hz, THD {phasor.thd:.1%}"
            found.points.append(Offer(name, phasor.magnitude, channels[name][1], note))
        return found
    finally:
        await meter.close()


async def probe_obix(source: ObixSource, now: datetime) -> Findings:
    """Its histories, the first few with their latest record of the past day."""
    station, found = ObixDevice(source), Findings("obix")
    try:
        names = await station.histories()
        for name in names[:_MAX_SAMPLED]:
            try:
                records, unit = await station.records(name, now - DAY, now)
            except HistoryError as error:
                found.points.append(Offer(name, None, note=describe(error)))
                continue
            note = f"{len(records)} records in a day" + (
                f", the last at {iso(records[-1][0])}" if records else ""
            )
            found.points.append(Offer(name, records[-1][1] if records else None, unit, note))
        if len(names) > _MAX_SAMPLED:
            found.warnings.append(f"Values are shown for the first {_MAX_SAMPLED} histories only.")
        found.points += [Offer(name, None) for name in names[_MAX_SAMPLED:]]
        return found
    finally:
        await station.close()


async def probe_feed(source: HttpSource, timezone: str | None, now: datetime) -> Findings:
    """The paths of a JSON answer with their first values, or the series of a table with their last."""
    feed, found = FeedDevice(source, timezone or "UTC", "USD"), Findings("http")
    try:
        body = await feed.get(feed.url_at(now))
    finally:
        await feed.close()
    with suppress(DeviceError):
        document = parse_json(body)
        for path, value in list(leaves(document))[:_MAX_PATHS]:
            note = f"the first of {len(select(document, path))}" if "[*]" in path else None
            found.points.append(
                Offer(path or "$", value[:80] if isinstance(value, str) else as_number(value), None, note)
            )
        return found

    from ...files import read_file

    try:
        contents = await asyncio.to_thread(
            read_file, body, ReadOptions(timezone=timezone), name="the answer.csv"
        )
    except InputError as error:
        raise DeviceError(f"the answer is neither JSON nor a table: {error.problems[0]}") from None
    found.warnings = contents.warnings
    for series in contents.series:
        values = series.values.dropna()
        found.points.append(
            Offer(
                series.name,
                float(values.iloc[-1]) if len(values) else None,
                series.unit,
                f"the last of {len(values)}",
            )
        )
    return found
