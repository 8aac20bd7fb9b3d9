"""What the stages of one cycle hand to each other."""

import time
from copy import copy
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from ...schemas.site import Site
from ...schemas.time import HOUR, floor_time
from ..twin import Twin

T = TypeVar("T")


@dataclass
class Cycle:
    """One cycle of one site. Power is in kW, and positive where it is consumed."""

    twin: Twin
    site: Site
    at: datetime
    """Stages use only what was known at this time."""
    live: bool = False
    """True where `at` is the present and this process controls the site. Only then are devices written to."""
    deadline: float = float("inf")
    """When the cycle is given up, on `time.monotonic()`."""

    power_kw: dict[str, float] = field(default_factory=dict)
    """From `state`: each injection's mean over the last complete interval."""
    reactive_kvar: dict[str, float] = field(default_factory=dict)
    closed: dict[str, bool] = field(default_factory=dict)
    """From `state`: the switches whose status is measured."""

    expected_kw: pd.DataFrame = field(default_factory=pd.DataFrame)
    """From `forecast`: over `horizon`, what each load, PV array and other unplanned injection will do if left alone."""
    expected: pd.DataFrame = field(default_factory=pd.DataFrame)
    """From `forecast`: over `horizon`, the site's price, carbon and weather series, as published or forecast."""

    setpoints_kw: dict[str, float] = field(default_factory=dict)
    """From `plan` and `price`: each steered device's proposed power for the interval that starts at `end`."""
    setpoints_kvar: dict[str, float] = field(default_factory=dict)

    report: dict[str, Any] = field(default_factory=dict)
    """What `gridtwin run` prints, and the store keeps. A repeat of the cycle must give the same."""
    failed: set[str] = field(default_factory=set)
    """The stages so far that failed, or could not run."""
    notes: list[str] = field(default_factory=list)
    _results: dict[type, Any] = field(default_factory=dict)

    @property
    def end(self) -> datetime:
        """The end of the last complete interval, and the start of the plan."""
        return floor_time(self.at, self.site.step)

    @property
    def start(self) -> datetime:
        """The start of the last complete interval."""
        return self.end - self.site.step

    @cached_property
    def horizon(self) -> pd.DatetimeIndex:
        """The starts of the intervals to forecast and plan."""
        steps = max(1, round(self.site.control.horizon_hours * HOUR / self.site.step))
        return pd.date_range(self.end, periods=steps, freq=self.site.step)

    @property
    def seconds_left(self) -> float:
        """The time until the deadline. A stage that finds none left has been given up, and must not act."""
        return self.deadline - time.monotonic()

    def note(self, message: str) -> None:
        """Says that the running stage's result is degraded: a fallback, a stale input or an unmet limit."""
        if message not in self.notes:
            self.notes.append(message)

    def put(self, result: object) -> None:
        """Hands a stage's own result, such as a `Flow` or a `Plan`, to later stages."""
        self._results[type(result)] = result

    def get(self, kind: type[T]) -> T | None:
        """An earlier stage's result of this type, if it gave one."""
        return self._results.get(kind)

    def copy(self) -> "Cycle":
        """A cycle whose collections can be changed without changing this one's."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(
            self, **{name: copy(v) for name, v in values.items() if isinstance(v, dict | set | list)}
        )
