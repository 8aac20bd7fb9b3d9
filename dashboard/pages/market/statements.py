"""An account's statement for any range of days."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Any
from urllib.parse import urlencode

import dash_mantine_components as dmc
from dash import Input, Output, html

from ....schemas.reports import Chart
from ....schemas.time import iso, zone
from ....schemas.users import Access
from ....service.figures import chart_figure
from ....service.market import statements
from ...kit import Visit, callback, card, empty, graph, number, remember, stat, stats, table, toolbar


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    accounts = statements.accounts(visit.twin) if visit.user.may(Access.VIEW) else [visit.user.name]
    account = query.get("account")
    first, last = _days(visit, query.get("from"), query.get("to"))
    day: dict[str, Any] = {"valueFormat": "D MMM YYYY", "w": 150}
    return [
        toolbar(
            dmc.Select(
                id="market-account",
                label="Account",
                data=accounts,
                value=account if account in accounts else accounts[0],
                searchable=True,
                allowDeselect=False,
            ),
            dmc.DatePickerInput(id="market-from", label="From", value=str(first), **day),
            dmc.DatePickerInput(id="market-to", label="To, included", value=str(last), **day),
        ),
        html.Div(id="market-statement", className="stack"),
    ]


@callback(
    Access.SIGNED_IN,
    Output("market-statement", "children"),
    Input("market-account", "value"),
    Input("market-from", "value"),
    Input("market-to", "value"),
)
def show_statement(visit: Visit, account: Any, start: Any, end: Any) -> list[Any]:
    site = visit.site
    account = statements.account_for(visit.user, str(account).replace("\x00", "") if account else None)
    first, last = _days(visit, start, end)
    remember(account=account, **{"from": first, "to": last})
    period = [
        datetime.combine(day, datetime.min.time(), zone(site.timezone))
        for day in (first, last + timedelta(days=1))
    ]
    found = statements.statement(visit.twin, account, *period)
    if not found.items:
        return [
            card(
                None,
                empty(
                    "Nothing was settled for this account on these days.",
                    "Each cycle settles the interval before it.",
                ),
            )
        ]
    query = urlencode({"account": account, "start": iso(found.start), "end": iso(found.end), "format": "csv"})
    download = html.A(
        "Download every line as CSV", href=f"/api/v1/statement?{query}", download="statement.csv"
    )
    unit = f"{found.currency}/kWh"
    rows = [
        (
            item.element,
            item.item.capitalize(),
            number(item.energy_kwh, "kWh", 1),
            number(item.mean_price_per_kwh, unit, 4),
            number(item.adjusted, found.currency, 2),
            number(item.amount, found.currency, 2),
        )
        for item in found.items
    ]
    days = [day.strftime("%a %d %b %Y") for day in found.by_day]
    chart = Chart(
        "", "", found.currency, days, {"Amount": [float(amount) for amount in found.by_day.values()]}, "bar"
    )
    return [
        stats(
            stat(
                "To pay" if found.total >= 0 else "To receive",
                number(abs(found.total), found.currency, 2),
                account,
            ),
            stat("Energy", number(found.energy_kwh, "kWh"), "Used, less given"),
            stat("Adjustments", number(found.adjusted, found.currency, 2), "For late or corrected readings"),
            stat("Settled", number(found.settled_hours, "h", 2), "Of these days"),
        ),
        card(
            "Statement",
            table(
                ["Device", "Item", "Energy", "Mean price", "Of which adjusted", "Amount"],
                rows,
                numeric=range(2, 6),
            ),
            aside=download,
        ),
        card("By day", graph(chart_figure(chart), height=220)) if len(days) > 1 else None,
    ]


def _days(visit: Visit, start: Any, end: Any) -> tuple[date, date]:
    """The first and last day, in order; by default the month to date."""
    today = visit.twin.now().astimezone(zone(visit.site.timezone)).date()
    first, last = sorted((_day(start) or today.replace(day=1), _day(end) or today))
    return first, last


def _day(text: Any) -> date | None:
    try:
        day = date.fromisoformat(str(text)[:10])
    except ValueError:
        return None
    return day if 1970 < day.year < 2200 else None
