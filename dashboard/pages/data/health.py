"""The health of each series, and the meters that contradict each other."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import dash_mantine_components as dmc
from dash import Input, Output, ctx, dcc, html

from ....schemas.time import iso
from ....schemas.users import Access
from ....service.series.catalog import list_series
from ....service.series.consistency import disagreements
from ....service.series.health import Health, health
from ...kit import Visit, ago, badge, callback, card, empty, link, number, remember, table, when

_PAGE = 25
_COMPLETE = 0.98
_SEASONS = {24: "daily", 168: "weekly"}
_HEADINGS = ["Series", "Newest", "Complete", "Longest gap", "Flags", "Repeats", "Arrives after"]


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    page = int(query["page"]) if query.get("page", "").isdecimal() and len(query["page"]) < 7 else 1
    search = dmc.TextInput(
        id="data-health-search",
        placeholder="Search",
        value=query.get("search", ""),
        debounce=400,
        size="xs",
        w=240,
    )
    return [
        card(
            "Health of each series, over its last year",
            html.Div(id="data-health", className="stack"),
            dmc.Pagination(
                id="data-health-page", total=1, value=max(page, 1), size="sm", hideWithOnePage=True
            ),
            aside=search,
        ),
        card("Meters that contradict each other", _conflicts(visit), aside="The last 7 days"),
    ]


@callback(
    Access.VIEW,
    Output("data-health", "children"),
    Output("data-health-page", "total"),
    Output("data-health-page", "value"),
    Input("data-health-search", "value"),
    Input("data-health-page", "value"),
)
def show_health(visit: Visit, search: str | None, page: int | None) -> tuple[Any, int, int]:
    page = 1 if ctx.triggered_id == "data-health-search" else max(1, int(page or 1))
    remember(search=search, page=page if page > 1 else None)
    found, total = list_series(visit.twin, str(search or ""), offset=(page - 1) * _PAGE, limit=_PAGE)
    reports = health(visit.twin, [info.name for info in found if not info.derived])
    if not reports:
        return (
            empty("No stored series matches.", "Each declared series appears here, even an empty one."),
            1,
            1,
        )
    return (
        table(_HEADINGS, (_row(visit, one) for one in reports), numeric=(2, 3, 6)),
        -(-total // _PAGE),
        page,
    )


def _row(visit: Visit, report: Health) -> list[Any]:
    name, now = report.series.name, visit.twin.now()
    newest: Any = badge("no readings", "warning")
    if report.age_s is not None:
        newest = ago(now - timedelta(seconds=report.age_s), now)
        newest = badge(newest, "warning") if report.stale else newest
    share: Any = number(int(1000 * report.completeness) / 10, "%", 1)
    gap: Any = "–"
    if report.gaps:
        start, end = report.gaps[0].start, report.gaps[0].end
        margin = max(end - start, timedelta(hours=12))
        around = link("data", series=name, start=iso(start - margin), end=iso(end + margin))
        gap = dcc.Link(
            _length((end - start).total_seconds()), around, title=when(start, visit.site, "%d %b %Y %H:%M")
        )
    flags = sorted(report.flags.items(), key=lambda item: -item[1])
    return [
        dcc.Link(name, link("data", series=name)),
        newest,
        badge(share, "warning") if report.completeness < _COMPLETE else share,
        gap,
        ", ".join(f"{count:,} {flag.replace('_', ' ')}" for flag, count in flags) or "–",
        ", ".join(_SEASONS.get(one.period_hours, f"{one.period_hours} h") for one in report.seasons) or "–",
        "–" if report.late_median_s is None else _length(report.late_median_s),
    ]


def _length(seconds: float) -> str:
    unit, size = next(
        (pair for pair in (("d", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * pair[1]), ("s", 1)
    )
    return number(seconds / size, unit)


def _conflicts(visit: Visit) -> Any:
    now = visit.twin.now()
    rows = [
        [
            one.message,
            f"{one.intervals:,} of {one.checked:,}",
            when(one.last, visit.site),
            dcc.Link("Plot", link("data", series="\n".join(one.series[:8]))),
        ]
        for one in disagreements(visit.twin, now - timedelta(days=7), now)
    ]
    if not rows:
        return empty(
            "No contradiction was found.",
            "Where the site has them, real, reactive and apparent power are checked against each other, "
            "and each meter against those below it.",
        )
    return table(["What", "Intervals", "Last", ""], rows, numeric=(1,))
