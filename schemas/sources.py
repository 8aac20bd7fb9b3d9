"""Where readings come from. Nothing joins the store unless a source declares it."""

from collections.abc import Sequence
from typing import Literal

from .base import Model, Name, NonNegative
from .series import Point


class Source(Model):
    """What every source has."""

    name: Name
    points: Sequence[Point]
    known_ahead_hours: NonNegative | None = None
    """For prices and weather forecasts: how long before its interval a value is published.
    Left out for measurements, which are known once their interval ends."""


class PushSource(Source):
    """Readings that another program posts to the API."""

    kind: Literal["push"]
