"""Forecasts: bands against outcomes, and how accurate each series' forecasts have been."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
from dash import Input, Output, State, dcc, html

from ...schemas.time import DAY, HOUR
from ...schemas.users import Access
from ...service.figures import PALETTE
from ...service.forecasts import reading
from ...service.forecasts.reading import ForecastStatus
from ..kit import (
    Band,
    Page,
    Trace,
    Visit,
    ago,
    badge,
    callback,
    card,
    columns,
    empty,
    graph,
    link,
    notice,
    notify,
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

_PERIODS = {"2": "2 days", "7": "7 days", "28": "4 weeks"}
_LEADS = {"0": "Latest", "1": "1 h", "6": "6 h", "12": "12 h", "23": "23 h", "72": "3 days", "144": "6 days"}
_ENOUGH_FORECASTS = 24


def layout(visit: Visit, query: Mapping[str, str]) -> Any:
    names = reading.forecast_series(visit.site)
    if not names:
        return card(
            None, empty("Nothing is forecast yet.", "Give a load, an array or a price a source of readings.")
        )
    horizon = reading.forecast_horizon(visit.site)
    leads = {hours: label for hours, label in _LEADS.items() if int(hours) * HOUR < horizon}

    def choice(key: str, label: str, options: Mapping[str, str], default: str) -> Any:
        data: Any = [{"value": value, "label": text} for value, text in options.items()]
        value = query[key] if query.get(key) in options else default
        return dmc.InputWrapper(
            html.Div(dmc.SegmentedControl(id=f"forecast-{key}", data=data, value=value)), label=label
        )

    series = query["series"] if query.get("series") in names else names[0]
    return [
        refresher("forecast-refresh", 60),
        toolbar(
            dmc.Select(
                id="forecast-series",
                label="Series",
                data=names,
                value=series,
                searchable=True,
                allowDeselect=False,
                w=280,
            ),
            choice("days", "Period", _PERIODS, "2"),
            choice("lead", "Past forecasts issued ahead by", leads, "6" if "6" in leads else "0"),
            dmc.Button("Refit now", id="forecast-refit", variant="light")
            if visit.user.may(Access.OPERATE)
            else None,
        ),
        html.Div(dmc.Skeleton(h=420), id="forecast-view", className="stack"),
    ]


PAGE = Page("forecasts", "Forecasts", 40, layout)


@callback(
    Access.VIEW,
    Output("forecast-view", "children"),
    Input("forecast-series", "value"),
    Input("forecast-days", "value"),
    Input("forecast-lead", "value"),
    Input("forecast-refresh", "n_intervals"),
)
def show_forecasts(visit: Visit, series: str, days: str, lead: str, _: int | None) -> list[Any]:
    days, lead = days if str(days) in _PERIODS else "2", lead if str(lead) in _LEADS else "0"
    remember(series=series, days=days, lead=lead)
    every = reading.forecast_status(visit.twin, int(days) * DAY)
    status = next((each for each in every if each.series == series), None)
    if status is None or status.origin is None:
        return [
            card(
                None, empty("No forecast has been issued for this series.", "The next cycle will issue one.")
            )
        ]
    return [
        *(notice(note) for note in status.notes),
        _figures(visit, status),
        card("Forecast and outcome", graph(_chart(visit, status, int(days), int(lead)), height=340)),
        columns(
            card(
                "Accuracy",
                _accuracy(every, days, lead),
                aside=f"Forecasts that ended in the last {_PERIODS[days]}",
            ),
            card("Backtest", _backtest(status), aside=f"Until {when(status.fitted_until, visit.site)}"),
            widths="5fr 2fr",
        ),
    ]


@callback(
    Access.OPERATE,
    Input("forecast-refit", "n_clicks"),
    State("forecast-series", "value"),
    prevent_initial_call=True,
)
def refit(visit: Visit, _: int, series: str) -> None:
    status = reading.refit_one(visit.twin, str(series), visit.user.name)
    notify(f"{status.series} has been fitted again. The next cycle uses the result.")


def _figures(visit: Visit, status: ForecastStatus) -> Any:
    awaited = "Scored when a horizon has passed"
    ratio = awaited if status.mae is None else "No reading a week before"
    if status.ratio is not None:
        ratio = f"Repeating last week: {_amount(status.naive_mae, status.unit)}"
    misleads = status.scored >= _ENOUGH_FORECASTS and status.coverage is not None and status.coverage < 0.6
    return stats(
        stat("Mean error", _amount(status.mae, status.unit), ratio),
        stat(
            "Inside the band",
            _percent(status.coverage),
            "80 % is right, over some weeks" if status.scored else awaited,
            tone="warning" if misleads else "neutral",
        ),
        stat("Model", _model(status.model), f"From {number(status.history_days)} days of history"),
        stat("Issued", when(status.origin, visit.site, "%H:%M"), ago(status.origin, visit.twin.now())),
    )


def _chart(visit: Visit, status: ForecastStatus, days: int, lead_hours: int) -> Any:
    coming = reading.issued_forecast(visit.twin, status.series)
    end = min(visit.twin.now(), coming.origin + coming.steps * coming.step)
    past = reading.against_outcomes(
        visit.twin, status.series, coming.origin - days * DAY, end, lead_hours * HOUR
    )
    earlier, quantiles = past[past.index < coming.origin], coming.quantiles
    items: list[Trace | Band] = [
        Band("10–90 %", quantiles["q10"], quantiles["q90"], PALETTE[0]),
        Trace("Forecast", quantiles["q50"], color=PALETTE[0]),
    ]
    if earlier["q50"].notna().any():
        items += [
            Band("10–90 %, earlier", earlier["q10"].dropna(), earlier["q90"].dropna(), PALETTE[2]),
            Trace("Earlier forecasts", earlier["q50"], "dashed", PALETTE[2]),
        ]
    items.append(Trace("Measured", past["actual"], color=PALETTE[1]))
    return time_chart(visit.site, status.unit, items, now=coming.origin)


def _accuracy(every: list[ForecastStatus], days: str, lead: str) -> Any:
    rows = [
        [
            dcc.Link(each.series, link("forecasts", series=each.series, days=days, lead=lead)),
            [_model(each.model), " ", badge("fallback", "warning") if each.notes else None],
            _amount(each.mae, each.unit),
            number(each.ratio, digits=2),
            _percent(each.coverage),
            number(each.scored),
        ]
        for each in every
    ]
    return table(
        ["Series", "Model", "Mean error", "Against last week", "In band", "Scored"],
        rows,
        numeric={2, 3, 4, 5},
    )


def _backtest(status: ForecastStatus) -> Any:
    if not status.backtest_mae:
        return empty("No backtest yet.", "It needs two days of readings.")
    ranked = sorted(status.backtest_mae.items(), key=lambda entry: entry[1])
    rows = [
        [html.Strong(_model(name)) if name == status.model else _model(name), _amount(error, status.unit)]
        for name, error in ranked
    ]
    waiting = notice("The slower models have yet to be fitted.", tone="neutral") if status.quick_fit else None
    return html.Div([table(["Candidate", "Mean error"], rows, numeric={1}), waiting])


def _model(name: str | None) -> str:
    return (name or "–").replace("+", " + ")


def _amount(value: float | None, unit: str) -> str:
    size = abs(value or 0)
    return number(value, unit, 0 if size >= 100 else 1 if size >= 1 or not size else 3)


def _percent(share: float | None) -> str:
    return number(None if share is None else 100 * share, "%")
