"""A study's report as dashboard panels."""

from typing import Any

from ...schemas.plain import readable
from ...schemas.reports import Report, Table
from ...service.figures import chart_figure
from .charts import graph
from .parts import card, columns, notice, stat, stats, table

_MAX_ROWS = 100


def report_panels(report: Report) -> list[Any]:
    """The finding, the key figures, the charts two abreast, and the tables."""
    charts = [card(chart.title, graph(chart_figure(chart))) for chart in report.charts]
    return [
        notice(report.headline, tone="neutral"),
        stats(*(stat(label, readable(value)) for label, value in report.figures.items()))
        if report.figures
        else None,
        *(columns(*charts[first : first + 2]) for first in range(0, len(charts), 2)),
        *map(table_panel, report.tables),
        card("Notes", table([""], [[note] for note in report.notes])) if report.notes else None,
    ]


def table_panel(shown: Table) -> Any:
    """One of a report's tables."""
    rows = [[readable(cell) for cell in row] for row in shown.rows[:_MAX_ROWS]]
    more = f"The first {_MAX_ROWS} of {len(shown.rows):,} rows" if len(shown.rows) > _MAX_ROWS else None
    return card(shown.title, table(shown.columns, rows, numeric=shown.numeric_columns()), aside=more)
