"""The overview: whether the site is well, what it will do next, and why."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import pandas as pd
from dash import Input, Output, State, dcc, html, no_update

from ...schemas.plans import StoredPlan
from ...schemas.site import Site
from ...schemas.users import Access
from ...service.alarms import Alarm, list_alarms
from ...service.figures import (
    CRITICAL,
    MUTED,
    PALETTE,
    Figure,
    axis,
    chart_text,
    figure,
    translucent,
    with_limits,
)
from ...service.network.picture import NetworkState
from ...service.overview import Flows, Outlook, Overview, outlook, overview
from ..kit import (
    Band,
    Page,
    Trace,
    Visit,
    ago,
    callback,
    card,
    columns,
    empty,
    graph,
    link,
    number,
    refresher,
    stat,
    stats,
    time_chart,
    when,
)

_LOAD, _PV, _STORAGE, _GRID = PALETTE[:4]
_MOST_LOADS = 6
_MOST_DEVICES = 4
_MOST_BUSES = 40
_UNWELL = {
    "starting": ("neutral", "Waiting for the first cycle"),
    "overdue": ("critical", "● The cycle is overdue, so what you see is old"),
    "failing": ("critical", "● The last cycle failed"),
}


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    flows = card(
        "Power flows", graph(id="overview-flows", height=300), aside=html.Span(id="overview-flows-time")
    )
    return [
        refresher("overview-refresh", 5),
        dcc.Store(id="overview-shown"),
        html.Div(id="overview-now", className="stack"),
        columns(
            flows,
            card(
                "Plan against the price",
                html.Div(id="overview-plan"),
                aside=dcc.Link("Control", link("control")),
            ),
            widths="2fr 3fr",
        ),
        columns(
            card("Voltages", html.Div(id="overview-voltages"), aside=dcc.Link("Network", link("network"))),
            card(
                "Load and its forecast",
                html.Div(id="overview-load"),
                aside=dcc.Link("Forecasts", link("forecasts")),
            ),
            widths="2fr 3fr",
        ),
    ]


PAGE = Page("overview", "Overview", 10, layout)


@callback(
    Access.VIEW,
    Output("overview-now", "children"),
    Output("overview-flows", "figure"),
    Output("overview-flows-time", "children"),
    Input("overview-refresh", "n_intervals"),
)
def show_now(visit: Visit, _: int | None) -> tuple[list[Any], Any, str]:
    now = overview(visit.twin)
    panels = [_verdict(now, list_alarms(visit.twin)), _figures(visit, now)]
    if now.flows is None:
        return panels, no_update, "No interval has been solved yet"
    pattern = "Live, %H:%M:%S" if now.flows.live else "The interval to %a %d %b %H:%M"
    return panels, _sankey(visit.site, now.flows), when(now.flows.time, visit.site, pattern)


@callback(
    Access.VIEW,
    Output("overview-plan", "children"),
    Output("overview-load", "children"),
    Output("overview-voltages", "children"),
    Output("overview-shown", "data"),
    Input("overview-refresh", "n_intervals"),
    State("overview-shown", "data"),
)
def show_cycle(visit: Visit, _: int | None, shown: str | None) -> Any:
    last, site = outlook(visit.twin), visit.site
    version = f"{last.report.get('end')} {last.report.get('plan_cost')} {last.report.get('load_kw')}"
    if version == shown:
        return no_update
    plan = empty(
        "No plan yet.", "Each cycle plans the batteries and other steered devices against the tariff."
    )
    voltages = empty("No voltages yet.", "They come from the next cycle's power flow.")
    if not site.buses:
        voltages = empty("This site has no network model.", "Add buses and lines to see voltages and losses.")
    return (
        graph(_plan(site, last.plan), height=300) if last.plan else plan,
        graph(_load(site, last))
        if last.state
        else empty("No readings yet.", "Declare a source, or import a file on the Data page."),
        graph(_voltages(site, last.state)) if last.state and site.buses else voltages,
        version,
    )


def _verdict(now: Overview, alarms: list[Alarm]) -> html.Section:
    tone, title = _UNWELL.get(now.health, ("good", "✓ All is well"))
    if alarms and tone != "critical":
        tone = alarms[0].severity
        title = f"{'●' if tone == 'critical' else '▲'} {len(alarms)} alarm{'s are' if len(alarms) > 1 else ' is'} open"
    elif now.warnings and tone == "good":
        tone, title = "warning", "▲ Running, with warnings"
    lines = [html.Li(dcc.Link(alarm.message, link("alarms"))) for alarm in alarms[:3]]
    lines += [
        html.Li(warning) for warning in now.warnings if all(warning != alarm.message for alarm in alarms)
    ][:3]
    health = html.Div([html.H2(title, className=f"tone-{tone}"), html.Ul(lines) if lines else None])
    reason = html.Div(
        [
            html.Div("What it does next, and why", className="stat-label"),
            now.reason or "There is no plan yet.",
        ]
    )
    return html.Section([health, reason], className="card verdict")


def _figures(visit: Visit, now: Overview) -> Any:
    site, money, fresh = visit.site, now.savings, now.freshness
    today, period, currency = money.today, money.billing_period, money.currency
    automatic = sum(mode == "automatic" for mode in now.modes.values())
    if automatic:
        mode, mode_hint = "Automatic", f"{automatic} of {len(now.modes)} devices"
    else:
        mode, mode_hint = (
            ("Shadow", "Nothing is written to devices") if now.modes else ("None", "No device is steered")
        )
    saving = "Saving today" if now.modes and automatic == len(now.modes) else "Would save today"
    peak_hint = (
        when(money.peak_time, site)
        if money.peak_time
        else "As entered"
        if money.peak_kw
        else "No readings yet"
    )
    carbon = today.cost.carbon_kg if today else None
    return stats(
        stat("Cost today", number(today and today.cost.total, currency), "With control, so far"),
        stat(
            saving,
            number(today and today.saving, currency),
            f"{number(period and period.saving, currency)} this billing period",
        ),
        stat("Peak this period", number(money.peak_kw, "kW"), peak_hint),
        stat(
            "Carbon today",
            number(carbon, "kg"),
            "No carbon series" if carbon is None else "CO₂ of imports and fuel",
        ),
        stat(
            "Meters fresh",
            f"{fresh.meters - len(fresh.stale)} of {fresh.meters}",
            f"Last reading {ago(fresh.newest, visit.twin.now())}",
            tone="warning" if fresh.stale else "neutral",
            href=link("data", series=next(iter(fresh.stale), None)),
        ),
        stat("Control", mode, mode_hint, href=link("control")),
    )


def _sankey(site: Site, flows: Flows) -> Figure:
    def total(units: list[Any]) -> float:
        return sum(flows.power_kw.get(unit.name, 0.0) for unit in units)

    loads = sorted(
        ((flows.power_kw.get(u.name, 0.0), u.name) for u in (*site.loads, *site.ev_chargers)), reverse=True
    )
    shown = loads if len(loads) <= _MOST_LOADS else loads[: _MOST_LOADS - 1]
    ends = [
        ("Grid", -flows.grid_kw, _GRID),
        ("PV", total(site.pv), _PV),
        ("Generators", total(site.generators), PALETTE[7]),
        ("Batteries", total(site.batteries), _STORAGE),
        *((name, power_kw, _LOAD) for power_kw, name in shown),
        (
            f"{len(loads) - len(shown)} other loads",
            sum(power_kw for power_kw, _ in loads[len(shown) :]),
            _LOAD,
        ),
        ("Losses", flows.losses_kw, MUTED),
    ]
    ends = [end for end in ends if abs(end[1]) >= 0.05]
    links = {
        "source": [0 if power_kw > 0 else n for n, (_, power_kw, _) in enumerate(ends, 1)],
        "target": [n if power_kw > 0 else 0 for n, (_, power_kw, _) in enumerate(ends, 1)],
        "value": [abs(power_kw) for _, power_kw, _ in ends],
        "color": [translucent(color, 0.45) for *_, color in ends],
    }
    labels = [
        f"{chart_text(name)}  <b>{number(abs(kw), 'kW', int(abs(kw) < 10))}</b>" for name, kw, _ in ends
    ]
    nodes = {"label": ["", *labels], "color": [MUTED, *(color for *_, color in ends)], "line": {"width": 0}}
    nodes |= {"pad": 14, "thickness": 8}
    trace = {"type": "sankey", "node": nodes, "link": links, "hoverinfo": "skip", "arrangement": "fixed"}
    return figure([trace | {"textfont": {"shadow": "none"}}])


def _plan(site: Site, plan: StoredPlan) -> Figure:
    index = pd.date_range(plan.start, periods=len(plan.grid_kw), freq=timedelta(minutes=plan.step_minutes))
    power = pd.DataFrame(plan.power_kw, index)
    if len(power.columns) > _MOST_DEVICES:
        power = power.sum(axis=1).to_frame(f"{len(power.columns)} devices")
    colors = (_STORAGE, PALETTE[4], PALETTE[5], PALETTE[6])
    traces = [
        Trace(str(name), power[name], "area", color) for name, color in zip(power, colors, strict=False)
    ]
    traces.append(Trace("Price", pd.Series(plan.price_per_kwh, index), "step", _GRID, right=True))
    return time_chart(site, "kW, charging above 0", traces, right_label=f"{site.currency}/kWh")


def _load(site: Site, last: Outlook) -> Figure:
    past, ahead = last.history_kw, last.load_forecast_kw
    items: list[Trace | Band] = [Trace("Load", past["load"], color=_LOAD)]
    if len(ahead):
        items += [
            Trace("Forecast", ahead["q50"], "dashed", _LOAD),
            Band("10 to 90 %", ahead["q10"], ahead["q90"], _LOAD),
        ]
    if site.pv:
        items.append(Trace("PV", past["pv"], "area", _PV))
    drawn = time_chart(site, "kW", items, now=last.state.end if last.state else None)
    drawn["layout"]["yaxis"]["rangemode"] = "tozero"
    return drawn


def _voltages(site: Site, state: NetworkState) -> Figure:
    """Each node from the highest voltage to the lowest. Of a large network, only the extremes."""
    nodes = sorted(((node.v_pu, name) for name, node in state.voltages.items() if node.v_pu), reverse=True)
    if len(nodes) > _MOST_BUSES:
        nodes = nodes[: _MOST_BUSES // 4] + nodes[-3 * _MOST_BUSES // 4 :]
    broken = {limit.element for limit in state.violations}
    is_out = [bool({name, state.voltages[name].bus} & broken) for _, name in nodes]
    marker = {
        "color": [CRITICAL if out else _LOAD for out in is_out],
        "symbol": ["x" if out else "circle" for out in is_out],
        "size": 7,
    }
    trace = {
        "type": "scatter",
        "mode": "markers",
        "marker": marker,
        "hovertemplate": "%{y:.4f} pu<extra></extra>",
    }
    trace |= {"x": [chart_text(name) for _, name in nodes], "y": [v_pu for v_pu, _ in nodes]}
    lowest = f"Highest to lowest: {nodes[-1][1]} is at {nodes[-1][0]:.3f} pu" if nodes else "No bus is fed"
    drawn = figure(
        [trace], y_label="pu", xaxis=axis(lowest, type="category", showticklabels=False, showgrid=False)
    )
    low, high = min(bus.min_v_pu for bus in site.buses), max(bus.max_v_pu for bus in site.buses)
    values = [low, high, *(v_pu for v_pu, _ in nodes)]
    drawn["layout"]["yaxis"]["range"] = [min(values) - 0.008, max(values) + 0.012]
    return with_limits(drawn, {"Lower limit": low, "Upper limit": high})
