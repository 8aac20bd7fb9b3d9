"""A result as people see it. The terminal, the dashboard and the HTML report all draw from this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Number
from typing import Any, Literal


@dataclass(frozen=True)
class Chart:
    """Named traces over one x axis. Labels carry their units."""

    title: str
    x_label: str
    y_label: str
    x: Sequence[Any]
    traces: Mapping[str, Sequence[float | None]]
    style: Literal["line", "step", "bar", "stacked_bar", "stacked_area", "scatter"] = "line"
    limits: Mapping[str, float] = field(default_factory=dict)
    """Labelled horizontal lines."""


@dataclass(frozen=True)
class Table:
    """Rows of text and numbers. Column names carry their units."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def numeric_columns(self) -> set[int]:
        """The positions of the columns that hold only numbers, which align right."""
        positions = range(len(self.columns))
        return {
            p for p in positions if all(row[p] is None or isinstance(row[p], Number) for row in self.rows)
        }


@dataclass(frozen=True)
class Report:
    """What a study found."""

    headline: str
    """The finding or recommendation, in a sentence or two."""
    figures: Mapping[str, float | str | None] = field(default_factory=dict)
    """A few key numbers, by a label that carries the unit."""
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    """Limits of the method, and anything degraded."""
