"""A meter's captured waveforms with their phasors and harmonics, and the checks between meters."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
from dash import Input, Output, html

from ....schemas.errors import InputError
from ....schemas.plain import plain
from ....schemas.time import iso, parse_time
from ....schemas.users import Access
from ....service import phasors
from ....service.figures import MUTED, PALETTE, Figure, axis, chart_text, figure, translucent
from ....service.phasors import Capture, Phasor
from ...kit import Visit, badge, callback, card, columns, empty, graph, number, remember, table, toolbar, when
from .chart import download

_CYCLES = 3
_ORDERS = 25
_CURRENT_RADIUS = 0.65


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    meters = [source.name for source in phasors.waveform_sources(visit.site)]
    if not meters:
        advice = 'Give the points of an eGauge source a "channel" to see their phasors and harmonics here.'
        return [card(None, empty("No meter captures waveforms.", advice)), _checks(visit)]
    chosen = query["meter"] if query.get("meter") in meters else meters[0]
    return [
        toolbar(
            dmc.Select(
                id="data-meter",
                label="Meter",
                data=meters,
                value=chosen,
                searchable=True,
                allowDeselect=False,
            ),
            dmc.TextInput(
                id="data-captured",
                label="At or before",
                value=query.get("at", ""),
                placeholder="Now",
                debounce=True,
            ),
        ),
        html.Div(id="data-capture", className="stack"),
        _checks(visit),
    ]


@callback(
    Access.VIEW,
    Output("data-capture", "children"),
    Input("data-meter", "value"),
    Input("data-captured", "value"),
)
def show_capture(visit: Visit, meter: str, at: str | None) -> Any:
    remember(meter=meter, at=at)
    site = visit.site
    try:
        capture, found = phasors.captured_phasors(
            visit.twin, meter, parse_time(at, site.timezone) if at else None
        )
    except InputError as error:
        return card(None, empty("There is no capture to show.", str(error)))
    points = [
        point for source in phasors.waveform_sources(site) if source.name == meter for point in source.points
    ]
    volts = {point.channel for point in points if point.quantity.startswith("voltage")}
    units = {name: "V" if name in volts else "A" for name in found}
    colors = {name: PALETTE[position % len(PALETTE)] for position, name in enumerate(found)}
    rows = [
        [
            name,
            number(one.rms, units[name], 2),
            number(one.magnitude, units[name], 2),
            number(one.angle_deg, digits=1) + "°",
            number(one.frequency_hz, "Hz", 3),
            number(100 * one.thd, "%", 1),
        ]
        for name, one in found.items()
    ]
    headings = ["Channel", "RMS", "Fundamental", "Angle", "Frequency", "THD"]
    samples = download(
        "Download the samples", "phasors/waveforms", [("source", meter), ("at", iso(capture.instant))]
    )
    return [
        columns(
            card(
                "Phasors",
                graph(_diagram(found, units, colors), height=300),
                aside="Each kind to its own scale",
            ),
            card(
                f"Captured {when(capture.instant, site, '%a %d %b %H:%M:%S')}",
                table(headings, rows, numeric=range(1, 6)),
                html.P("As the meter gave them, before any scale of the site's points.", className="soft"),
                aside=samples,
            ),
            widths="2fr 3fr",
        ),
        columns(
            card("Waveforms", graph(_waveforms(capture, units, colors, site.frequency_hz))),
            card("Harmonics", graph(_harmonics(found, colors))),
        ),
    ]


def _line(name: str, unit: str, color: str) -> dict[str, Any]:
    return {
        "name": chart_text(name),
        "line": {"color": color, "width": 1.8, "dash": "solid" if unit == "V" else "dot"},
    }


def _diagram(found: dict[str, Phasor], units: dict[str, str], colors: dict[str, str]) -> Figure:
    traces = []
    for name, one in found.items():
        largest = max(other.magnitude for key, other in found.items() if units[key] == units[name]) or 1
        radius = one.magnitude / largest * (1 if units[name] == "V" else _CURRENT_RADIUS)
        arrow = {"type": "scatterpolar", "r": [0, radius], "theta": [one.angle_deg] * 2, "hoverinfo": "name"}
        traces.append(arrow | _line(name, units[name], colors[name]) | {"marker": {"size": [0, 8]}})
    grid = {"gridcolor": translucent(MUTED, 0.18), "linecolor": translucent(MUTED, 0.3)}
    radial = grid | {"range": [0, 1.05], "showticklabels": False, "showline": False, "ticks": ""}
    polar = {
        "bgcolor": "rgba(0,0,0,0)",
        "radialaxis": radial,
        "angularaxis": grid | {"dtick": 30, "ticks": ""},
    }
    return figure(traces, polar=polar, hovermode="closest", legend={}, margin=dict.fromkeys("lrtb", 26))


def _waveforms(capture: Capture, units: dict[str, str], colors: dict[str, str], hz: float) -> Figure:
    traces = []
    for name, wave in capture.channels.items():
        shown = wave.seconds <= wave.seconds[0] + _CYCLES / hz
        points = {
            "type": "scatter",
            "mode": "lines",
            "x": plain(1000 * wave.seconds[shown]),
            "y": plain(wave.values[shown]),
        }
        traces.append(
            points | _line(name, units[name], colors[name]) | {"yaxis": "y" if units[name] == "V" else "y2"}
        )
    amps = axis("A", overlaying="y", side="right", showgrid=False, zeroline=False, tickmode="auto")
    return figure(traces, "ms from the capture's instant", "V", yaxis2=amps)


def _harmonics(found: dict[str, Phasor], colors: dict[str, str]) -> Figure:
    traces = [
        {
            "type": "bar",
            "name": chart_text(name),
            "x": list(range(2, min(len(one.harmonics), _ORDERS) + 1)),
            "y": [round(100 * size / one.magnitude, 2) for size in one.harmonics[1:_ORDERS]],
            "marker": {"color": colors[name]},
        }
        for name, one in found.items()
        if one.magnitude
    ]
    return figure(
        traces, y_label="% of the fundamental", xaxis=axis("Order", showgrid=False, tick0=3, dtick=2)
    )


def _checks(visit: Visit) -> Any:
    checks = phasors.check_phasors(visit.twin)
    clocks = [
        [
            one.source,
            one.reference,
            f"{one.spread.spread_deg:.2f}°, {number(one.spread.spread_us, 'µs')}",
            badge("in step", "good") if one.spread.synchronised else badge("drifting", "warning"),
        ]
        for one in checks.synchronisation
    ]
    buses = [
        [
            one.bus,
            number(100 * one.residual, "%", 1),
            badge("add up", "good") if one.balanced else badge("do not add up", "warning"),
            "; or ".join(one.suspects),
        ]
        for one in checks.buses
    ]
    return columns(
        card(
            "Synchronisation",
            table(["Meter", "Against", "Spread", "Clock"], clocks, numeric=(2,))
            if clocks
            else empty("Nothing to compare.", "It takes two meters with recent voltage angles."),
        ),
        card(
            "Currents at each bus",
            table(["Bus", "Left over", "Currents", "Likely fault"], buses, numeric=(1,))
            if buses
            else empty("No bus can be checked.", "It takes recent current phasors on everything at one bus."),
        ),
    )
