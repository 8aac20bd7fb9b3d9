"""What reading a file gives."""

from dataclasses import dataclass, field
from datetime import timedelta
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...schemas.errors import InputError, did_you_mean
from ...schemas.time import HOUR
from ...schemas.units import Dimension, find_unit
from .headings import split_unit


@dataclass(frozen=True, eq=False)
class FileSeries:
    """One series of a file, in the file's own unit."""

    name: str
    unit: str | None
    """None where the file names none."""
    values: pd.Series
    """Floats by UTC interval start, in time order and without repeats. A blank cell is NaN."""
    interval: timedelta | None
    """The usual length of an interval. None where the stamps are irregular, or there is only one."""
    counter: bool = False
    """True for a running total, whose stamps are the moments of reading."""
    seconds: NDArray[np.float64] | None = None
    """The length of each interval, where they differ."""
    estimated: NDArray[np.bool_] | None = None
    """Which values the file marks as estimated or doubtful, if any."""
    ends: bool | None = False
    """Whether the file's stamps were interval ends. None where nothing said so, and starts were assumed."""

    @property
    def index(self) -> pd.DatetimeIndex:
        """The stamps."""
        return cast(pd.DatetimeIndex, self.values.index)

    @property
    def nanoseconds(self) -> NDArray[np.int64]:
        """The stamps as nanoseconds since 1970."""
        return self.index.to_numpy("datetime64[ns]").view(np.int64)

    @property
    def dimension(self) -> Dimension | None:
        """What its unit measures, if the unit is known."""
        unit = None if self.unit is None else find_unit(self.unit)
        return unit.dimension if unit else None

    @property
    def hours(self) -> NDArray[np.float64] | float | None:
        """The length of each interval, or of all, if it is known."""
        if self.seconds is not None:
            return self.seconds / 3600
        return None if self.interval is None else self.interval / HOUR


@dataclass(frozen=True)
class FileContents:
    """The series of a file, and every assumption made and row passed over in reading it."""

    name: str
    series: list[FileSeries]
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, name: str) -> FileSeries:
        """The series called `name`. Letter case, and a unit after the name, make no difference."""
        for series in self.series:
            if series.name == name:
                return series
        for wanted in (name, split_unit(name)[0]):
            alike = [series for series in self.series if series.name.casefold() == wanted.casefold()]
            if len(alike) == 1:
                return alike[0]
        hint = did_you_mean(name, [series.name for series in self.series])
        raise InputError(f'{self.name}: no series is called "{name}".{hint} It holds {listing(self.series)}.')


def listing(series: list[FileSeries]) -> str:
    """The names and units of the first few series, for a message."""
    names = [f'"{one.name}"' + (f" ({one.unit})" if one.unit else "") for one in series[:12]]
    return ", ".join(names) + (f" and {len(series) - 12} more" if len(series) > 12 else "")
