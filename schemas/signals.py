"""Prices and limits that a grid operator sends, and the OpenADR server that sends them."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from .base import Model, Name, NonNegative
from .connections import Tls, parse_address
from .time import UtcTime

GridLimit = Literal["import_limit_kw", "export_limit_kw"]
SignalKind = Literal["price_per_kwh", "export_price_per_kwh", GridLimit]


class GridSignal(Model):
    """A price that replaces the tariff's in plans for a time, or a limit that tightens the grid connection's."""

    kind: SignalKind
    start: UtcTime
    end: UtcTime
    value: Annotated[float, Field(ge=-1e9, le=1e9)]

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start")
        if self.kind.endswith("limit_kw") and self.value < 0:
            raise ValueError("a limit cannot be negative")
        return self


class GridEvent(Model):
    """Signals that are sent, changed and withdrawn together."""

    id: Name
    """An event with the id of an earlier one replaces it."""
    signals: Annotated[list[GridSignal], Field(min_length=1, max_length=2000)]


class OpenAdr(Model):
    """The OpenADR 2.0b server (VTN) whose events the site follows."""

    url: Annotated[str, Field(max_length=2000)]
    """Ends in `/OpenADR2/Simple/2.0b` on most servers."""
    ven_name: Name
    """The name under which the server knows this site."""
    tls: Tls = Tls()
    level_limits_kw: tuple[NonNegative, NonNegative, NonNegative] | None = None
    """The import limits that the levels 1, 2 and 3 of a SIMPLE signal stand for."""
    report: bool = True
    """True to offer the site's grid power as telemetry."""

    @field_validator("url")
    @classmethod
    def _is_an_address(cls, url: str) -> str:
        parse_address(url, ("http", "https"))
        return url
