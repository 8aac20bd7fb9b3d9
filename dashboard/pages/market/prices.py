"""Prices now and over time: by node for those who may view the site, and by device for a trader."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import Input, Output, dcc, html

from ....schemas.reports import Chart
from ....schemas.site import Site
from ....schemas.users import Access
from ....service.figures import MUTED, PALETTE, WARNING, chart_figure
from ....service.market import published
from ...kit import (
    Band,
    Trace,
    Visit,
    callback,
    card,
    empty,
    graph,
    link,
    notice,
    number,
    refresher,
    remember,
    stat,
    stats,
    table,
    time_chart,
    toolbar,
    when,
)

METHODS = {"dlmp": "Marginal cost", "dtdm": "DTDM", "price_loop": "Price loop"}
_DAYS = {"1": "24 hours", "2": "2 days"}
_PARTS = {"loss": PALETTE[0], "congestion": WARNING, "voltage": PALETTE[2], "feedback": PALETTE[1]}
_MOST_BARS, _MOST_ROWS = 60, 12
_NOTHING = ("No prices yet.", "Each cycle publishes the prices of the interval that follows it.")


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    if not visit.user.may(Access.VIEW):
        return [refresher("market-own-refresh", 30), html.Div(id="market-own", className="stack")]
    buses = [bus.name for bus in visit.site.buses]
    methods = [
        {"value": "", "label": "In force"},
        *({"value": value, "label": label} for value, label in METHODS.items()),
    ]
    days = [{"value": days, "label": label} for days, label in _ranges(visit.site).items()]
    chosen: Any = {"method": query.get("method"), "bus": query.get("bus"), "days": query.get("days")}
    return [
        refresher("market-refresh", 30),
        toolbar(
            dmc.SegmentedControl(
                id="market-method",
                data=methods,
                value=chosen["method"] if chosen["method"] in METHODS else "",
            ),  # pyright: ignore[reportArgumentType]
            dmc.SegmentedControl(
                id="market-days",
                data=days,
                value=chosen["days"] if chosen["days"] in _ranges(visit.site) else "1",
            ),  # pyright: ignore[reportArgumentType]
            dmc.Select(
                id="market-bus",
                data=buses,
                value=chosen["bus"] if chosen["bus"] in buses else None,
                placeholder="Follow a bus",
                searchable=True,
                clearable=True,
                limit=50,
            ),
        ),
        html.Div(id="market-prices", className="stack"),
    ]


@callback(
    Access.VIEW,
    Output("market-prices", "children"),
    Input("market-method", "value"),
    Input("market-days", "value"),
    Input("market-bus", "value"),
    Input("market-refresh", "n_intervals"),
)
def show_prices(visit: Visit, method: Any, days: Any, bus: Any, _: int) -> list[Any]:
    twin, site = visit.twin, visit.site
    method = method if method in list(METHODS) else None
    days = days if days in list(_ranges(site)) else "1"
    bus = bus if isinstance(bus, str) and site.bus(bus) else None
    remember(method=method, days=None if days == "1" else days, bus=bus)
    if (interval := published.interval_at(twin)) is None:
        return [card(None, empty(*_NOTHING))]
    rows = sorted(published.node_prices(twin, method=method), key=lambda row: -row.total)
    if not rows:
        return [
            card(
                None,
                empty(
                    f"{METHODS[method or 'dlmp']} steers no device.",
                    'Give it one with "steered_by" in the site\'s control settings.',
                ),
            )
        ]
    unit, until = f"{site.currency}/kWh", interval.time + timedelta(seconds=interval.seconds)
    dearest, cheapest = rows[0], rows[-1]
    scarce = [row for row in rows if abs(row.congestion) + abs(row.voltage) > 1e-3 * abs(row.energy) + 1e-6]
    return [
        notice(f"These prices ended on {when(until, site)}. No cycle has published any since.")
        if until + site.step < twin.now()
        else None,
        stats(
            stat(
                "Tariff",
                number(interval.import_per_kwh, unit, 4),
                f"{when(interval.time, site)} to {when(until, site, '%H:%M')}",
            ),
            stat("Highest", number(dearest.total, unit, 4), dearest.node),
            stat("Lowest", number(cheapest.total, unit, 4), cheapest.node),
            stat(
                "Priced by a limit",
                f"{len(scarce)} of {len(rows)} nodes",
                f"Method: {METHODS[method or interval.method]}",
                tone="warning" if scarce else "neutral",
            ),
        ),
        card(
            "Prices by node",
            graph(_bars(rows, unit), height=360),
            aside=f"Added to the energy price of {number(dearest.energy, unit, 4)}",
        ),
        card("Over time", graph(_history(visit, method, bus or dearest.bus, int(days)))),
        card("Dearest nodes", _table(rows[:_MOST_ROWS], site), aside=unit),
    ]


@callback(Access.SIGNED_IN, Output("market-own", "children"), Input("market-own-refresh", "n_intervals"))
def show_own_prices(visit: Visit, _: int) -> list[Any]:
    twin, site = visit.twin, visit.site
    if not (rows := published.device_prices(twin, visit.user)):
        return [
            card(
                None,
                empty(
                    "No prices for you yet.",
                    f'They appear for each device whose owner is "{visit.user.name}".',
                ),
            )
        ]
    unit = f"{site.currency}/kWh"
    past = published.device_prices(twin, visit.user, twin.now() - timedelta(days=1))
    traces = [
        Trace(
            row.element,
            _held({each.time: each.price_per_kwh for each in past if each.element == row.element}, site),
            "step",
        )
        for row in rows
    ]
    cells = [
        (row.element, METHODS[row.method], number(row.power_kw, "kW", 1), number(row.price_per_kwh, unit, 4))
        for row in rows
    ]
    return [
        card(
            "Your devices",
            table(["Device", "Priced by", "Power", "Price"], cells, numeric=(2, 3)),
            aside=f"From {when(rows[0].time, site)}",
        ),
        card("Your prices over time", graph(time_chart(site, unit, traces, now=twin.now()))),
    ]


def _ranges(site: Site) -> dict[str, str]:
    return _DAYS | ({"7": "7 days"} if timedelta(days=8) <= published.MOST_INTERVALS * site.step else {})


def _bars(rows: Sequence[Any], unit: str) -> dict[str, Any]:
    shown = rows if len(rows) <= _MOST_BARS else [*rows[: _MOST_BARS - 10], *rows[-10:]]
    parts = {
        part: values
        for part in _PARTS
        if any(values := [getattr(row, part) for row in shown]) or part == "loss"
    }
    label = "" if shown is rows else f"The {_MOST_BARS - 10} dearest and 10 cheapest of {len(rows)} nodes"
    drawn = chart_figure(
        Chart(
            "",
            label,
            unit,
            [row.node for row in shown],
            {part.title(): values for part, values in parts.items()},
            "stacked_bar",
        )
    )
    for trace, part in zip(drawn["data"], parts, strict=True):
        trace["marker"] = {"color": _PARTS[part]}
    drawn["layout"]["showlegend"] = True
    drawn["layout"]["xaxis"] |= {"tickangle": -45, "dtick": 1}
    drawn["layout"]["yaxis"]["hoverformat"] = ".4f"
    return drawn


def _history(visit: Visit, method: Any, bus: str, days: int) -> dict[str, Any]:
    twin, site = visit.twin, visit.site
    start, end = twin.now() - timedelta(days=days), twin.now() + timedelta(seconds=1)
    spread, rows = (
        published.price_range(twin, start, end),
        published.node_prices(twin, start, end, method=method, bus=bus),
    )
    lowest, highest, tariff = (
        _held(spread[column].to_dict(), site) for column in ("lowest", "highest", "tariff")
    )
    nodes = [
        Trace(
            node, _held({row.time: row.total for row in rows if row.node == node}, site), "step", PALETTE[n]
        )
        for n, node in enumerate(sorted({row.node for row in rows})[:4])
    ]
    items = [Band("All nodes, in force", lowest, highest), Trace("Tariff", tariff, "step", MUTED), *nodes]
    drawn = time_chart(site, f"{site.currency}/kWh", items, now=twin.now())
    for edge in drawn["data"][:2]:
        edge["line"] = edge["line"] | {"shape": "hv"}
    return drawn


def _held(by_time: Mapping[Any, float], site: Site) -> pd.Series:
    """A price holds to the end of its interval, so the last one needs a second point to be seen."""
    values = dict(by_time)
    if values:
        values[max(values) + site.step] = values[max(values)]
    return pd.Series(values, dtype=float)


def _table(rows: Sequence[Any], site: Site) -> Any:
    parts = [
        "total",
        "energy",
        *(part for part in _PARTS if part != "feedback" or any(row.feedback for row in rows)),
    ]
    cells = [
        [
            dcc.Link(row.node, link("network", element=row.bus)) if site.buses else row.node,
            *(number(getattr(row, part), digits=4) for part in parts),
        ]
        for row in rows
    ]
    return table(["Node", *map(str.title, parts)], cells, numeric=range(1, len(parts) + 1))
