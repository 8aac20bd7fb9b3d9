"""Alarm rules that users set."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import Model, Name, Ref


class AlarmRule(Model):
    """Raises an alarm while a series stays outside a range."""

    name: Name
    series: Annotated[Name, Ref("series")]
    above: float | None = None
    """The alarm is raised above this, in the series' unit."""
    below: float | None = None
    for_minutes: Annotated[float, Field(ge=0, le=10_080)] = 0
    """How long every value must have been outside the range."""
    severity: Literal["warning", "critical"] = "warning"

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError('give "above", "below" or both')
        if self.above is not None and self.below is not None and self.below > self.above:
            raise ValueError(f"every value is above {self.above:g} or below {self.below:g}. Swap them")
        return self
