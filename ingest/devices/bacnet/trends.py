"""The records of a BACnet trend log."""

from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from ..documents import from_clock
from .client import Client

FAULT, OUT_OF_SERVICE = 1, 3
"""Positions in the status flags."""
_PAGE = 20  # Records of about 22 bytes, so the answer needs no segments.
_MAX_PAGES = 50  # For each poll, so that present values are never held up for long.
_NUMBERS = ("realValue", "unsignedValue", "signedValue", "enumValue", "booleanValue")


async def read_trend(
    client: Client, name: str, after: datetime, zone: ZoneInfo
) -> tuple[list[tuple[datetime, float]], datetime, bool]:
    """The good records after a time, oldest first; how far the log was read; and whether that was its end.

    The log is stamped by a local clock. Near a clock change it is read from before the change, so that the
    order of the records tells the two passes of the repeated hour apart.
    """
    from bacpypes3.apdu import ReadRangeRequest
    from bacpypes3.basetypes import DateTime, LogRecord, Range, RangeBySequenceNumber, RangeByTime
    from bacpypes3.constructeddata import ListOf

    margin = timedelta(hours=2)
    near_change = (after - margin).astimezone(zone).utcoffset() != (after + margin).astimezone(
        zone
    ).utcoffset()
    previous = after - 2 * margin if near_change else after

    def by_time(moment: datetime) -> Any:
        local = moment.astimezone(zone)
        date = (local.year - 1900, local.month, local.day, local.isoweekday())
        time = (local.hour, local.minute, local.second, local.microsecond // 10_000)
        return Range(byTime=RangeByTime(referenceTime=DateTime(date=date, time=time), count=_PAGE))

    records, wanted, pages = [], by_time(previous), 0
    while pages < _MAX_PAGES:
        answer = await client.ask(
            lambda app, device, wanted=wanted: app.request(
                ReadRangeRequest(
                    objectIdentifier=name, propertyIdentifier="log-buffer", range=wanted, destination=device
                )
            )
        )
        before = previous
        for record in answer.itemData.cast_out(ListOf(LogRecord)) if answer.itemCount else ():
            (year, month, day, _), (hour, minute, second, hundredths) = (
                record.timestamp.date,
                record.timestamp.time,
            )
            clock = datetime(
                year + 1900, month, day, hour, minute, second % 255, hundredths % 255 * 10_000, tzinfo=zone
            )
            previous = from_clock(clock.replace(tzinfo=None), zone, previous - timedelta(microseconds=1))
            numbers = [value for kind in _NUMBERS if (value := getattr(record.logDatum, kind)) is not None]
            if numbers and previous > after and not is_unusable(record.statusFlags):
                records.append((previous, float(numbers[0])))
        is_last = answer.resultFlags[1] and not answer.resultFlags[2]
        if not answer.itemCount or is_last or previous == before:
            return records, max(previous, after), True
        pages += previous > after
        wanted = by_time(previous)
        if answer.firstSequenceNumber is not None:
            following = answer.firstSequenceNumber + answer.itemCount
            wanted = Range(
                bySequenceNumber=RangeBySequenceNumber(referenceSequenceNumber=following, count=_PAGE)
            )
    return records, previous, False


def is_unusable(flags: Any) -> str | None:
    """Why status flags rule a value out. One that is in alarm or overridden is still what is there."""
    if not isinstance(flags, list) or len(flags) <= OUT_OF_SERVICE:
        return None
    return "in fault" if flags[FAULT] else "out of service" if flags[OUT_OF_SERVICE] else None
