"""Public holidays, for tariffs and forecasts alike."""

from datetime import date
from functools import lru_cache
from typing import NamedTuple

from .errors import InputError


class DaysOff(NamedTuple):
    """A region's days off in one year."""

    weekend: frozenset[int]
    """Weekdays, with Monday as 0."""
    holidays: frozenset[date]


@lru_cache(maxsize=256)
def days_off(region: str, year: int) -> DaysOff:
    """Those of a country, with a subdivision if needed: `US`, `GB-ENG`."""
    import holidays

    country, _, subdivision = region.upper().partition("-")
    try:
        found = holidays.country_holidays(country, subdiv=subdivision or None, years=year)
    except NotImplementedError:
        raise InputError(f'No holidays are known for "{region}". Use a code such as US or GB-ENG.') from None
    return DaysOff(frozenset(found.weekend), frozenset(found))
