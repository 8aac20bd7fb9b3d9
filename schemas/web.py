"""Sources that speak HTTP: eGauge meters, Niagara stations, and price, carbon and weather services."""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .base import Model, Name, NonNegative, Positive
from .connections import Login, Tls, WebLogin
from .polling import PolledPoint, PolledSource, PollSeconds, StoreSeconds
from .series import Quantity
from .time import ZoneName

if TYPE_CHECKING:
    from .network import Network

_PATH_STEP = re.compile(r"""\.?([^.\[\]]+)|\[(-?\d+)\]|\[(\*)\]|\[(?:'([^']*)'|"([^"]*)")\]""")
OPEN_METEO_VARIABLES: dict[Quantity, str] = {
    "temperature_c": "temperature_2m",
    "humidity_pct": "relative_humidity_2m",
    "wind_m_per_s": "wind_speed_10m",
    "irradiance_w_per_m2": "shortwave_radiation",
}
PHASOR_QUANTITIES = (
    "voltage_v",
    "voltage_angle_deg",
    "current_a",
    "current_angle_deg",
    "frequency_hz",
    "thd",
)

BackfillHours = Annotated[float, Field(ge=0, le=24 * 366)]


def path_steps(path: str) -> list[str | int | None]:
    """The keys and positions of a JSON path such as `$.data[*].price`. None stands for `[*]`."""
    steps: list[str | int | None] = []
    position = 1 if path.startswith("$") else 0
    while position < len(path):
        found = _PATH_STEP.match(path, position)
        if found is None:
            raise ValueError("is not a JSON path. Write it like meter.phases[0].power or data[*].price")
        key, index, every, single, double = found.groups()
        steps.append(None if every else int(index) if index else key or single or double or "")
        position = found.end()
    return steps


def _is_a_path(path: str) -> str:
    path_steps(path)
    return path


JsonPath = Annotated[Name, AfterValidator(_is_a_path)]


class WebSource(PolledSource):
    """What every source over HTTP has."""

    schemes: ClassVar[tuple[str, ...]] = ("https", "http")

    tls: Tls = Tls()
    timeout_seconds: Annotated[float, Field(gt=0, le=120)] = 20
    """How long to wait for one answer."""


class EGaugePoint(PolledPoint):
    """A register of an eGauge meter, or a figure from the waveform of one of its channels."""

    register_name: Name | None = None
    """The register, as `gridtwin probe` lists it."""
    channel: Name | None = None
    """The sensor input whose waveform gives it: `L1`, `S4`. A magnitude is that of the fundamental."""

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if (self.register_name is None) == (self.channel is None):
            raise ValueError('give either "register_name" or "channel"')
        if self.channel and self.quantity not in PHASOR_QUANTITIES:
            raise ValueError(f"a waveform gives {', '.join(PHASOR_QUANTITIES)}, not {self.quantity}")
        return self


class Waveforms(Model):
    """How waveforms are captured and kept."""

    every_seconds: StoreSeconds = 60
    """Captures start on multiples of this, so that all meters see the same moment."""
    duration_seconds: Annotated[float, Field(ge=0.1, le=10)] = 1
    keep_days: NonNegative = 7
    """How long the Parquet files are kept. With 0, none are written."""


class EGaugeSource(WebSource):
    """An eGauge meter, through its JSON WebAPI."""

    kind: Literal["egauge"]
    login: Login | None = None
    points: Annotated[Sequence[EGaugePoint], Field(min_length=1)] = Field(...)
    backfill_hours: BackfillHours = 168
    """How far back a gap is filled from the meter's own history."""
    waveforms: Waveforms = Waveforms()

    @model_validator(mode="after")
    def _names_its_user(self) -> Self:
        if self.login and self.login.user is None:
            raise ValueError('an eGauge login needs a "user"')
        return self


class ObixPoint(PolledPoint):
    """One history of a Niagara station."""

    history: Name
    """`STATION/HISTORY`, as `gridtwin probe` lists it."""


class ObixSource(WebSource):
    """The histories of a Niagara station, through oBIX."""

    kind: Literal["obix"]
    url: Annotated[str, Field(max_length=2000)]
    """The oBIX lobby: `https://HOST/obix`."""
    login: WebLogin | None = None
    points: Annotated[Sequence[ObixPoint], Field(min_length=1)] = Field(...)
    poll_seconds: PollSeconds = 900
    store_seconds: StoreSeconds = 900
    """The interval at which the station records."""
    stamps: Literal["start", "end"] = "end"
    """Whether a record's time is the start or the end of its interval."""
    overlap_hours: Positive = 24
    """Each poll asks again for this much, to catch records that reach the station late."""
    backfill_hours: BackfillHours = 168
    """How far back the first poll, or one after an outage, reaches."""


class HttpPoint(PolledPoint):
    """One series in the answer of a web service."""

    path: JsonPath | None = None
    """In JSON, where its values are: `data[*].price`, or `hourly.temperature` for a list."""
    column: Name | None = None
    """In CSV, the series' name as `gridtwin probe` lists it. Left out where there is only one."""


class HttpSource(WebSource):
    """Prices, carbon or weather from a web service, as JSON or CSV."""

    kind: Literal["http"]
    url: Annotated[str, Field(max_length=2000)]
    """May hold `{start}` and `{end}` (UTC times) or `{start_date}` and `{end_date}` (local dates), which
    span `past_hours` before now to `known_ahead_hours` after it."""
    login: WebLogin | None = None
    format: Literal["json", "csv"] = "json"
    points: Annotated[Sequence[HttpPoint], Field(min_length=1)] = Field(...)
    poll_seconds: PollSeconds = 900
    time_path: JsonPath | None = None
    """In JSON, where the times of the values are. Left out where the answer holds only present values."""
    issued_path: JsonPath | None = None
    """In JSON, where the answer says when it was issued. By default, it was issued when it was fetched."""
    timezone: ZoneName | None = None
    """The zone of stamps without an offset; by default the site's."""
    stamps: Literal["start", "end"] = "start"
    """Whether a stamp is the start or the end of its interval."""
    past_hours: NonNegative = 24

    @model_validator(mode="after")
    def _points_suit_the_format(self) -> Self:
        for point in self.points:
            if self.format == "json" and point.path is None:
                raise ValueError(f'point "{point.series}" needs the "path" of its values in the JSON')
            if self.format == "csv" and point.path is not None:
                raise ValueError(f'point "{point.series}" has a "path", but CSV takes a "column"')
        return self


class OpenMeteoSource(WebSource):
    """The hourly weather forecast for the site's location, from an Open-Meteo server."""

    kind: Literal["open_meteo"]
    url: Annotated[str, Field(max_length=2000)]
    """The server's forecast address, which ends in `/v1/forecast`."""
    login: WebLogin | None = None
    points: Sequence[PolledPoint] = tuple(PolledPoint(quantity=name) for name in OPEN_METEO_VARIABLES)
    """By default temperature, humidity, wind and irradiance."""
    known_ahead_hours: Annotated[float, Field(gt=0, le=360)] | None = 168
    """How far ahead to ask."""
    poll_seconds: PollSeconds = 3600
    past_days: Annotated[int, Field(ge=0, le=92)] = 2

    def problems(self, document: "Network") -> Iterator[str]:
        yield from super().problems(document)
        if getattr(document, "location", None) is None:
            yield 'needs the site\'s "location".'
        if self.known_ahead_hours is None:
            yield 'is a forecast, so "known_ahead_hours" must not be null.'
        for point in self.points:
            if point.quantity not in OPEN_METEO_VARIABLES:
                yield f"gives {', '.join(OPEN_METEO_VARIABLES)}, not {point.quantity}."
