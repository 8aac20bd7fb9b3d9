"""Prices, carbon and weather from any web service that answers in JSON or CSV."""

import asyncio
from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import pandas as pd

from ....schemas.errors import GridtwinError, InputError
from ....schemas.files import FileFormat, FilePoint
from ....schemas.series import Point
from ....schemas.time import HOUR, floor_time, iso, zone
from ....schemas.units import find_unit, same_currency
from ....schemas.web import HttpPoint, HttpSource
from ..device import DeviceError, History, Poll, describe
from ..documents import as_number, as_time, parse_json, select
from ..scaling import point_scaling
from .client import WebDevice


class FeedDevice(WebDevice):
    """Fetches one URL for each poll."""

    def __init__(self, source: HttpSource, timezone: str, currency: str) -> None:
        super().__init__(source, source.login, use_proxy=True)
        self._source = source
        self._zone = zone(source.timezone or timezone)
        self._currency = currency

    async def poll(self, now: datetime, since: datetime | None) -> Poll:
        body = await self.get(self.url_at(now))
        return await asyncio.to_thread(
            self._read_json if self._source.format == "json" else self._read_csv, body
        )

    def url_at(self, now: datetime) -> str:
        """The source's URL with its window filled in."""
        source = self._source
        start = floor_time(now - source.past_hours * HOUR, HOUR)
        end = floor_time(now + (source.known_ahead_hours or 0) * HOUR, HOUR) + HOUR
        url = source.url
        for name, moment in (("start", start), ("end", end)):
            url = url.replace(f"{{{name}}}", iso(moment))
            url = url.replace(f"{{{name}_date}}", moment.astimezone(self._zone).date().isoformat())
        return url

    def _read_json(self, body: bytes) -> Poll:
        source, document, poll = self._source, parse_json(body), Poll()
        if source.issued_path:
            poll.issued = self._times(document, source.issued_path)[0]
        times = self._times(document, source.time_path) if source.time_path else None
        for point in source.points:
            try:
                self._check_currency(getattr(find_unit(point.unit or ""), "currency", None))
                numbers = [as_number(value) for value in select(document, point.path or "")]
                if all(number is None for number in numbers):
                    raise DeviceError(f"the answer has no number at {point.path}")
                if len(numbers) != (1 if times is None else len(times)):
                    counted = 'no "time_path"' if times is None else f"{len(times)} times"
                    raise DeviceError(f"there are {len(numbers)} values at {point.path}, and {counted}")
                if times is None:
                    poll.values[point.series] = point_scaling(point).apply(numbers[0])
                else:
                    poll.histories[point.series] = self._history(point, times, numbers)
            except GridtwinError as error:
                poll.problems[point.series] = describe(error)
        return poll

    def _times(self, document: Any, path: str) -> list[datetime]:
        stamps = select(document, path)
        if all(stamp is None for stamp in stamps):
            raise DeviceError(f"the answer has no time at {path}")
        # Order tells the two passes of a repeated hour apart, so a list that runs backwards is read from its end.
        step = -1 if as_time(stamps[0], self._zone) > as_time(stamps[-1], self._zone) else 1
        times: list[datetime] = []
        for stamp in stamps[::step]:
            times.append(as_time(stamp, self._zone, times[-1] if times else None))
        return times[::step]

    def _history(self, point: HttpPoint, times: list[datetime], numbers: list[float | None]) -> History:
        by_time: dict[datetime, float] = {}
        for time, number in zip(times, numbers, strict=True):
            if number is not None and by_time.setdefault(time, number) != number:
                raise DeviceError(f"the answer has two different values for {iso(time)}")
        steps = Counter(later - earlier for earlier, later in pairwise(sorted(set(times))))
        interval = min(steps, key=lambda step: (-steps[step], step)) if steps else self._lone_interval(point)
        index = pd.DatetimeIndex(list(by_time))
        if self._source.stamps == "end" and not point.counter:
            index -= interval
        return History(
            point_scaling(point).apply(pd.Series(list(by_time.values()), index).sort_index()), interval
        )

    def _read_csv(self, body: bytes) -> Poll:
        from ...files import read_points

        settings = FileFormat(stamps=self._source.stamps)
        points = [
            FilePoint(**point.model_dump(include={*Point.model_fields, "column"}))
            for point in self._source.points
        ]
        try:
            found = read_points(body, points, settings, self._zone.key, name="the answer.csv")
        except InputError as error:
            raise DeviceError(error.problems[0]) from None
        poll = Poll()
        for point in self._source.points:
            readings = found.series[point.series]
            self._check_currency(readings.currency)
            poll.histories[point.series] = History(
                readings.values, readings.interval or self._lone_interval(point)
            )
        if found.warnings:
            poll.problems["the answer"] = " ".join(found.warnings)[:500]
        return poll

    def _lone_interval(self, point: HttpPoint) -> timedelta:
        return timedelta(seconds=self._source.storage_seconds(point))

    def _check_currency(self, currency: str | None) -> None:
        if not same_currency(currency, self._currency):
            raise DeviceError(f"the prices are in {currency}, and the site's currency is {self._currency}")
