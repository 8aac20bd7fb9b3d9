"""A vehicle's visit to a charger."""

from datetime import timedelta
from typing import Annotated, Self

from pydantic import Field, model_validator

from .base import Model
from .time import DAY, UtcTime, iso

_LONGEST_STAY = 31 * DAY


class Visit(Model):
    """One vehicle's stay at a charger."""

    arrive: UtcTime
    depart: UtcTime
    energy_kwh: Annotated[float, Field(ge=0, le=10_000)]

    @model_validator(mode="after")
    def _lasts(self) -> Self:
        if not timedelta() < self.depart - self.arrive <= _LONGEST_STAY:
            raise ValueError(
                f"depart {iso(self.depart)} must be after arrive {iso(self.arrive)}, by 31 days at most"
            )
        return self
