"""Listing and searching the site's series, from their summaries alone."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from ...schemas.errors import InputError
from ...schemas.series import Quantity
from ...store import series as table
from ...store.series import StoredSeries
from ..twin import Twin
from .declared import DERIVED, find_series, register

_MOST_WORDS = 20


@dataclass(frozen=True)
class SeriesInfo:
    """A series, and how much of it is stored."""

    name: str
    element: str | None
    quantity: Quantity
    unit: str
    source: str | None
    """None where the site no longer declares it; `(derived)` where it is worked out from other series."""
    interval_s: int | None
    """The length of its newest interval."""
    first: datetime | None
    """The start of its first reading."""
    last: datetime | None
    """The start of its last reading."""
    readings: int

    @classmethod
    def of(cls, one: StoredSeries) -> Self:
        """The public part of a stored summary."""
        return cls(
            one.name, one.element, one.quantity, one.unit, one.source,
            one.interval_s, one.first_time, one.last_time, one.readings,
        )  # fmt: skip

    @property
    def derived(self) -> bool:
        """Whether it is worked out from other series, and so has no readings of its own."""
        return self.source == DERIVED

    @property
    def end(self) -> datetime | None:
        """The end of its last reading."""
        return self.last and self.last + timedelta(seconds=self.interval_s or 0)


def list_series(
    twin: Twin,
    search: str = "",
    *,
    element: str | None = None,
    quantity: Quantity | None = None,
    offset: int = 0,
    limit: int | None = None,
) -> tuple[list[SeriesInfo], int]:
    """A page of the series whose name, element or source holds every word of `search`; and how many do."""
    if "\0" in search + (element or ""):
        return [], 0
    if len(words := search.split()) > _MOST_WORDS:
        raise InputError(f"A search takes {_MOST_WORDS} words at most.")
    register(twin)
    with twin.db.transaction() as connection:
        found, total = table.search(
            connection, twin.site_id, words, element=element, quantity=quantity, offset=offset, limit=limit
        )
    return [SeriesInfo.of(series) for series in found], total


def describe(twin: Twin, names: list[str]) -> dict[str, SeriesInfo]:
    """These series, in this order. A derived one spans the time that all of its inputs do."""
    current = register(twin)
    inputs = [one for name in names if name in current.derived for one in current.derived[name].inputs]
    with twin.db.transaction() as connection:
        stored = find_series(twin, connection, current, names + inputs)
    for name in current.derived.keys() & names:
        parts = [stored[one] for one in current.derived[name].inputs]
        if all(part.readings for part in parts):
            stored[name].first_time = max(part.first_time for part in parts if part.first_time)
            stored[name].last_time = min(part.last_time for part in parts if part.last_time)
            stored[name].interval_s = max(part.interval_s or 0 for part in parts)
    return {name: SeriesInfo.of(stored[name]) for name in names}
