"""Time conventions: aware UTC inside, and a stamp is its interval's start."""

from datetime import UTC, datetime, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, AwareDatetime

from .errors import InputError, did_you_mean

MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEARS = range(1900, 2200)  # pandas cannot hold times much beyond these


def zone(name: str) -> ZoneInfo:
    """The IANA time zone called `name`."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = did_you_mean(name, available_timezones()) or ' Use a name such as "Europe/London".'
        raise InputError(f'"{name}" is not an IANA time zone.{hint}') from None


def parse_time(text: str, timezone: str | None = None) -> datetime:
    """An ISO 8601 date or time as aware UTC. Without an offset it is read in `timezone`."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f'"{text}" is not a time. Write it like 2026-01-31T14:00Z.') from None
    if moment.year not in _YEARS:
        raise InputError(f'"{text}" is outside the years {_YEARS[0]} to {_YEARS[-1]}.')
    if moment.tzinfo is None:
        if timezone is None:
            raise InputError(f'"{text}" has no time zone. Add Z for UTC, or an offset such as +01:00.')
        moment = moment.replace(tzinfo=zone(timezone))
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(
                f'"{text}" is skipped or repeated by a clock change in {timezone}. Add an offset.'
            )
    return moment.astimezone(UTC)


def floor_time(moment: datetime, step: timedelta) -> datetime:
    """The start of the interval of length `step` that holds `moment`, counted from the UTC epoch."""
    return EPOCH + (moment - EPOCH) // step * step


def iso(moment: datetime) -> str:
    """`moment` in UTC, written as 2026-01-31T14:00:00Z."""
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def _known_zone(name: str) -> str:
    try:
        zone(name)
    except InputError as error:
        raise ValueError(str(error)) from None
    return name


def _in_utc(moment: datetime) -> datetime:
    if moment.year not in _YEARS:
        raise ValueError(f"must lie in the years {_YEARS[0]} to {_YEARS[-1]}")
    return moment.astimezone(UTC)


ZoneName = Annotated[str, AfterValidator(_known_zone)]
UtcTime = Annotated[AwareDatetime, AfterValidator(_in_utc)]
