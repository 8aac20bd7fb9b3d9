"""The hourly forecast of an Open-Meteo server."""

import math
from datetime import datetime

import pandas as pd

from ....schemas.site import Location
from ....schemas.time import HOUR
from ....schemas.web import OPEN_METEO_VARIABLES, OpenMeteoSource
from ..device import DeviceError, History, Poll
from ..documents import parse_json
from ..scaling import point_scaling
from .client import WebDevice

_MOST_DAYS = 16


class OpenMeteoDevice(WebDevice):
    """Asks for the site's location. The answer names no time of issue, so that is when it was fetched."""

    def __init__(self, source: OpenMeteoSource, location: Location) -> None:
        super().__init__(source, source.login, use_proxy=True)
        self._source = source
        self._query = {
            "latitude": f"{location.latitude:.4f}",
            "longitude": f"{location.longitude:.4f}",
            "hourly": ",".join(
                dict.fromkeys(OPEN_METEO_VARIABLES[point.quantity] for point in source.points)
            ),
            "timeformat": "unixtime",
            "past_days": str(source.past_days),
            # Days are counted from the last midnight.
            "forecast_days": str(min(math.ceil((source.known_ahead_hours or 0) / 24) + 1, _MOST_DAYS)),
        }

    async def poll(self, now: datetime, since: datetime | None) -> Poll:
        answer = parse_json(await self.get(self._source.url, self._query))
        if not isinstance(answer, dict) or "time" not in answer.get("hourly", ()):
            raise DeviceError("the answer holds no hourly forecast. The URL should end in /v1/forecast")
        hourly, poll = answer["hourly"], Poll()
        index = pd.to_datetime(hourly["time"], unit="s", utc=True)
        for point in self._source.points:
            variable = OPEN_METEO_VARIABLES[point.quantity]
            if variable not in hourly:
                poll.problems[point.series] = f"the answer has no {variable}"
                continue
            values = pd.Series(hourly[variable], index, dtype=float)
            at_end = values.shift(-1, freq=HOUR).reindex(index)
            # Radiation is the mean of the hour before its stamp. The others are values at their stamp.
            means = at_end if point.quantity == "irradiance_w_per_m2" else (values + at_end) / 2
            unit = answer["hourly_units"][variable]
            poll.histories[point.series] = History(point_scaling(point, unit).apply(means), HOUR)
        return poll
