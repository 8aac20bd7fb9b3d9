"""What a study's case may hold in place of a list of values."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from .base import Name, Text
from .files import ReadOptions
from .time import UtcTime


class SeriesReference(ReadOptions):
    """A file's series, or with no `file` a stored one. It is resampled to the case's step."""

    file: Text | None = None
    """Relative to the case file. Over HTTP, the name of an upload."""
    series: Name | None = None
    """The series' name: in the store, or in a file that holds several."""
    start: UtcTime | None = None
    """By default the file's first reading."""
    end: UtcTime | None = None
    steps: Annotated[int, Field(ge=1)] | None = None
    """How many values to take, in place of `end`."""
    scale: float = 1.0
    fill_gaps: bool = False
    """True to fill each gap from the same time on the nearest day that has it. Otherwise a gap is refused."""

    @model_validator(mode="after")
    def _says_what_to_take(self) -> Self:
        if self.end and self.steps:
            raise ValueError('give "end" or "steps", not both')
        if self.file is None and not (self.series and self.start and (self.end or self.steps)):
            raise ValueError('a stored series needs "series", "start", and "end" or "steps"')
        return self
