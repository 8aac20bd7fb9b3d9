"""How the site's series are forecast."""

from collections.abc import Iterator
from datetime import date
from typing import TYPE_CHECKING, Annotated

from pydantic import Field, StringConstraints

from .base import Model, Name, Positive, Ref

if TYPE_CHECKING:
    from .network import Network

ModelName = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_-]{0,39}$")]
ModelNames = Annotated[list[ModelName], Field(min_length=1, max_length=12)]


class SeriesForecastSettings(Model):
    """A series to forecast beside the usual ones, or one that has its own candidates."""

    series: Annotated[Name, Ref("series")]
    models: ModelNames | None = None
    """By default the site's."""


class ForecastSettings(Model):
    """Settings of the forecasts."""

    horizon_hours: Annotated[float, Field(ge=1, le=168)] | None = None
    """How far ahead each cycle forecasts. Never less than the planner's horizon, which is the default."""
    models: ModelNames = ["naive", "regression", "boosting", "sarimax", "pv"]
    """The candidates in each series' backtest: these five, or the name of an installed plug-in."""
    series: list[SeriesForecastSettings] = []
    refit_days: Annotated[float, Field(gt=0, le=366)] = 7
    """How long a fit is used. A series with a short history is refitted sooner."""
    history_days: Annotated[int, Field(ge=14, le=1100)] = 365
    """The most history that a fit learns from."""
    closed_days: Annotated[list[date], Field(max_length=5000)] = []
    """The site's own days off, past and coming, which count as holidays: a winter closure, say."""
    keep_days: Positive | None = None
    """Issued forecasts older than this are deleted, and their scores kept. By default none is deleted."""

    def problems(self, document: "Network") -> Iterator[str]:
        names = [entry.series for entry in self.series]
        for name in sorted({name for name in names if names.count(name) > 1}):
            yield f'lists the series "{name}" twice. Keep one entry.'
