"""The histories of a Niagara station, through oBIX's history query."""

import asyncio
import re
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median
from urllib.parse import quote, unquote
from xml.etree.ElementTree import Element

from defusedxml import ElementTree

from ....schemas.errors import InputError
from ....schemas.series import STATES
from ....schemas.time import HOUR, floor_time, iso, zone
from ....schemas.web import ObixPoint, ObixSource
from ..device import DeviceError, History, Poll, describe
from ..documents import as_number, as_time
from ..records import on_grid
from ..scaling import named_unit, point_scaling
from .client import WebDevice

PAGE = 1000
_MAX_PAGES = 1000
_UNUSABLE = ("fault", "down", "disabled", "stale")
_UTC = zone("UTC")


class HistoryError(DeviceError):
    """The station answers, but not with this history."""


class ObixDevice(WebDevice):
    """Asks for each history in turn, from `overlap_hours` before the last complete poll."""

    def __init__(self, source: ObixSource) -> None:
        super().__init__(source, source.login)
        self._source = source
        self._lobby = source.url.partition("?")[0].rstrip("/")
        self._owed: dict[str, datetime] = {}
        """For a history that could not be read, the start of the window that it still needs."""

    async def poll(self, now: datetime, since: datetime | None) -> Poll:
        source, poll = self._source, Poll(complete_until=now)
        overlap = source.overlap_hours * HOUR
        earliest = now - max(source.backfill_hours * HOUR, overlap)
        usual = earliest if since is None else min(since, now) - overlap
        for point in source.points:
            start = floor_time(max(earliest, min(usual, self._owed.get(point.series, usual))), HOUR)
            try:
                await self._read(poll, point, start, now)
                self._owed.pop(point.series, None)
            except (HistoryError, InputError) as error:
                poll.problems[point.series] = describe(error)
                self._owed[point.series] = start
        return poll

    async def _read(self, poll: Poll, point: ObixPoint, start: datetime, now: datetime) -> None:
        records, unit = await self.records(point.history, start, now)
        if not records:  # Many histories are empty, and that is no fault.
            return
        scaling = point_scaling(point, None if point.unit or point.quantity == "other" else named_unit(unit))
        seconds = point.store_seconds or self._source.store_seconds
        history = on_grid(
            [(time, scaling.apply(value)) for time, value in records],
            point,
            seconds,
            ending=self._source.stamps == "end",
        )
        # The window's edges cut the intervals beyond them, which would seem to be corrections.
        whole = history.values[history.values.index >= start]
        poll.histories[point.series] = History(whole, history.interval)
        if len(records) > 3 and point.quantity not in STATES:
            apart = median((later[0] - earlier[0]).total_seconds() for earlier, later in pairwise(records))
            if apart > 1.5 * seconds:
                poll.problems[f"interval of {point.series}"] = (
                    f'its records are {apart:.0f} s apart. Set its "store_seconds"'
                )

    async def records(
        self, history: str, start: datetime, end: datetime
    ) -> tuple[list[tuple[datetime, float]], str | None]:
        """The usable records between two times, oldest first, and the name of their unit."""
        url = f"{self._lobby}/histories/{_escaped(history)}/~historyQuery"
        found: dict[datetime, float] = {}
        unit = None
        for _ in range(_MAX_PAGES):
            # Times are in UTC, since a + in a query does not reach every station intact.
            root = await self._document(f"{url}?start={_stamp(start)}&end={_stamp(end)}&limit={PAGE}")
            rows = root.find("{*}list[@name='data']")
            if rows is None:
                raise HistoryError("the answer is not that of a history query")
            unit = next((node.get("unit") for node in root.iter() if node.get("unit")), unit)
            last = start
            for row in rows:
                stamp, value = row.find("*[@name='timestamp']"), row.find("*[@name='value']")
                time = as_time(None if stamp is None else stamp.get("val"), _UTC)
                last = max(last, time)
                if (
                    value is not None
                    and _is_usable(row, value)
                    and (number := as_number(value.get("val"))) is not None
                ):
                    found[time] = number
            if len(rows) < PAGE or last <= start:
                break
            start = last + timedelta(milliseconds=1)
        return sorted(found.items()), unit and unit.rpartition("/")[2]

    async def histories(self) -> list[str]:
        """Every history that the station offers, as `STATION/HISTORY`."""
        names = []
        for station in _references(await self._document(f"{self._lobby}/histories/")):
            listing = await self._document(f"{self._lobby}/histories/{_escaped(station)}/")
            names += [f"{station}/{name}" for name in _references(listing)]
        return names

    async def _document(self, url: str) -> Element:
        try:
            body = await self.get(url)
        except DeviceError as error:
            raise (
                HistoryError("the station has no such history") if str(error).endswith("404") else error
            ) from None
        try:
            root = await asyncio.to_thread(ElementTree.fromstring, body)
        except (ElementTree.ParseError, ValueError, LookupError):
            raise DeviceError(
                "the answer is not oBIX. The URL should be the lobby's, such as https://HOST/obix"
            ) from None
        if root.tag.rpartition("}")[2] == "err":  # oBIX reports its errors with HTTP 200.
            raise HistoryError(f"the station says: {root.get('is', 'error')} {root.get('display', '')[:200]}")
        return root


def _is_usable(row: Element, value: Element) -> bool:
    column = row.find("*[@name='status']")
    status = f"{value.get('status', '')} {'' if column is None else column.get('val', '')}"
    is_null = "true" in (value.get("null"), value.get("isNull")) or "null" in status
    return not is_null and not any(word in status for word in _UNUSABLE)


def _references(root: Element) -> list[str]:
    return [unquote(ref.get("href", "").rstrip("/").rpartition("/")[2]) for ref in root.findall("{*}ref")]


def _escaped(name: str) -> str:
    """A history's name in a URL. Niagara writes other characters as $20, which stays as it is."""
    return "/".join(
        quote(part, safe="$") for part in name.strip("/").split("/") if not re.fullmatch(r"\.*", part)
    )


def _stamp(moment: datetime) -> str:
    return f"{iso(moment.replace(microsecond=0))[:-1]}.{moment.microsecond // 1000:03d}Z"
