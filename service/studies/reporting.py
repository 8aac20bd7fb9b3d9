"""A finished study as a report: for the screen, as one self-contained HTML file, and as CSV."""

import csv
import io
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from jinja2 import Environment

from ...schemas.plain import plain, readable, spreadsheet_text
from ...schemas.reports import Report, Table
from ..figures import chart_figure
from .runs import Finished

_SHORT_LIST = 6
_MAX_ASSUMPTIONS = 400


def study_report(finished: Finished) -> Report:
    """The study's own report, with the warnings from reading its inputs."""
    prepared = finished.prepared
    report = prepared.study.report(prepared.case, finished.result)
    return replace(report, notes=[*prepared.warnings, *report.notes])


def result_document(finished: Finished) -> dict[str, Any]:
    """The result as JSON data. Warnings about the inputs join its own."""
    document = plain(finished.result)
    return document | {"warnings": [*finished.prepared.warnings, *document.get("warnings", [])]}


def assumptions(finished: Finished) -> Table:
    """Every input, defaults included. A long list is summed up."""
    case = finished.prepared.case
    rows = list(_flattened(plain(case), ""))
    if len(rows) > _MAX_ASSUMPTIONS:
        rows[_MAX_ASSUMPTIONS:] = [("…", f"and {len(rows) - _MAX_ASSUMPTIONS:,} more")]
    fields = type(case).model_fields
    meanings = {
        name: " ".join((field.description or "").split()).replace("`", "") for name, field in fields.items()
    }
    return Table(
        "Assumptions", ["Input", "Value", "Meaning"], [(*row, meanings.get(row[0], "")) for row in rows]
    )


def html_report(finished: Finished) -> str:
    """One file that opens without a network: the finding first, then charts, tables and every assumption."""
    from plotly.offline import get_plotlyjs

    report = study_report(finished)
    environment = Environment(autoescape=True)
    environment.filters["readable"] = readable
    template = environment.from_string(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    return template.render(
        title=finished.prepared.study.title,
        report=report,
        tables=[*report.tables, assumptions(finished)],
        figures=[chart_figure(chart) for chart in report.charts],
        plotly=get_plotlyjs() if report.charts else "",
    )


def csv_report(finished: Finished) -> str:
    """The figures, each table and each chart's data, one block after another."""
    report = study_report(finished)
    tables = [Table(report.headline, ["Figure", "Value"], list(report.figures.items())), *report.tables]
    for chart in report.charts:
        rows = list(zip(chart.x, *chart.traces.values(), strict=False))
        tables.append(Table(f"{chart.title} ({chart.y_label})", [chart.x_label, *chart.traces], rows))
    text = io.StringIO()
    for table in tables:
        for row in plain([[table.title], table.columns, *table.rows, []]):
            csv.writer(text).writerow(
                [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row]
            )
    return text.getvalue()


def _flattened(value: Any, path: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and "buses" in value:
        yield (
            path,
            ", ".join(
                f"{len(items):,} {name}" for name, items in value.items() if isinstance(items, list) and items
            ),
        )
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(item, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for number, item in enumerate(value, 1):
            yield from _flattened(item, f"{path}[{item.get('name') or number}]")
    elif isinstance(value, list) and len(value) > _SHORT_LIST:
        text = f"{len(value):,} values"
        if all(isinstance(item, int | float) for item in value):
            low, mean, high = map(readable, (min(value), sum(value) / len(value), max(value)))
            text += f" from {low} to {high}, mean {mean}"
        yield path, text
    elif value not in (None, []):
        yield path, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
