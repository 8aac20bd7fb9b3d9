"""The site file: one JSON document that names everything gridtwin knows of a site."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from .alarms import AlarmRule
from .base import Model, Name, Text
from .control import ControlSettings
from .devices import LiveSource
from .files import FileSource
from .forecast import ForecastSettings
from .market import MarketSettings
from .network import Network
from .safety import SafetySettings
from .series import SeriesSpec
from .signals import OpenAdr
from .tariff import Tariff
from .time import ZoneName

FORMAT_VERSION = 1


class Location(Model):
    """Where the site is, for the sun's position and the map."""

    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]
    altitude_m: float = 0


class Site(Network):
    """A site: its network and equipment, where its readings come from, and how it is run."""

    schema_url: Annotated[Text | None, Field(alias="$schema")] = None
    """Where editors find the JSON Schema."""
    format_version: Literal[1]
    revision: Annotated[int | None, Field(ge=1, lt=2**31, exclude=True)] = None
    """The stored revision that this document was exported from. It lets an edited copy be applied
    without overwriting anybody else's change."""
    name: Name
    """Identifies the site in the store."""
    note: Text | None = None
    timezone: ZoneName
    """The IANA zone of its tariff, calendar and displays."""
    holidays: Annotated[str, StringConstraints(pattern=r"^[A-Z]{2}(-\w{1,12})?$")] | None = None
    """The country whose public holidays apply, with a subdivision if needed: `GB-ENG`, `US`."""
    currency: Annotated[str, StringConstraints(pattern=r"^[A-Z]{3}$")] = "USD"
    location: Location | None = None
    step_minutes: Literal[1, 2, 3, 5, 10, 15, 20, 30, 60] = 15
    """The length of one interval of the cycle."""
    sources: list[Annotated[FileSource | LiveSource, Field(discriminator="kind")]] = []
    tariff: Tariff = Tariff()
    forecast: ForecastSettings = ForecastSettings()
    control: ControlSettings = ControlSettings()
    safety: SafetySettings = SafetySettings()
    market: MarketSettings = MarketSettings()
    openadr: OpenAdr | None = None
    alarm_rules: list[AlarmRule] = []

    @property
    def step(self) -> timedelta:
        """The length of one interval of the cycle."""
        return timedelta(minutes=self.step_minutes)

    def series(self) -> dict[str, SeriesSpec]:
        """Every series that the sources declare, by name."""
        return {
            point.series: SeriesSpec(
                point,
                source.name,
                None if source.known_ahead_hours is None else timedelta(hours=source.known_ahead_hours),
            )
            for source in self.sources
            for point in source.points
        }
