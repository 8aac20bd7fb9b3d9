"""Devices: the health of each live source, its latest values and controls, and what it offers."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
from dash import Input, Output, State, dcc, html

from ...schemas.devices import DeviceSource, polled_sources, write_targets
from ...schemas.polling import PolledPoint, stored_unit
from ...schemas.series import UNITS
from ...schemas.users import Access
from ...service import devices
from ...service.devices import DeviceStatus, Findings
from ..kit import (
    Page,
    Visit,
    ago,
    badge,
    callback,
    card,
    empty,
    link,
    notice,
    number,
    refresher,
    stat,
    stats,
    table,
    when,
)
from ..kit.parts import Tone

_STATES: dict[str, tuple[str, Tone]] = {
    "down": ("Down", "critical"),
    "frozen": ("Frozen", "critical"),
    "partial": ("Partial", "warning"),
    "waiting": ("Not polled yet", "neutral"),
    "ok": ("Answering", "good"),
}
_PROTOCOLS = {
    "modbus": "Modbus",
    "sunspec": "SunSpec",
    "bacnet": "BACnet",
    "mqtt": "MQTT",
    "egauge": "eGauge",
    "obix": "oBIX",
    "http": "HTTP",
    "open_meteo": "Open-Meteo",
}
_MOST_ROWS = 300


def layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    sources = {source.name: source for source in polled_sources(visit.site)}
    if not sources:
        advice = (
            'Declare a meter under "sources" in the site file. The command gridtwin probe URL shows what a device '
            "offers, and gridtwin plant SITE simulates the site's equipment."
        )
        return [card(None, empty("This site has no live source.", advice))]
    chosen = query.get("source")
    missing = chosen is not None and chosen not in sources
    source = sources.get(chosen or "")
    return [
        refresher("devices-refresh", 5),
        dcc.Store(id="devices-source", data=source and source.name),
        notice("The site has no such source. These are the ones that it has.") if missing else None,
        html.Div(id="devices-view", className="stack"),
        _probe_card(visit, source) if source else None,
    ]


PAGE = Page("devices", "Devices", 85, layout)


@callback(
    Access.VIEW,
    Output("devices-view", "children"),
    Input("devices-refresh", "n_intervals"),
    State("devices-source", "data"),
)
def show_devices(visit: Visit, _: int | None, chosen: Any) -> list[Any]:
    statuses = {status.source: status for status in devices.device_statuses(visit.twin)}
    sources = [source for source in polled_sources(visit.site) if source.name in statuses]
    source = next((source for source in sources if source.name == chosen), None)
    elsewhere = None
    if not devices.is_polling(visit.twin):
        elsewhere = notice("This process is not polling. The states are those that a poller last stored.")
    return [
        elsewhere,
        *(_one(visit, source, statuses[source.name]) if source else _all(visit, sources, statuses)),
    ]


def _all(visit: Visit, sources: list[DeviceSource], statuses: dict[str, DeviceStatus]) -> list[Any]:
    now, counts = visit.twin.now(), Counter(status.state for status in statuses.values())
    failing, backlog = counts["down"] + counts["frozen"], devices.spool_backlog(visit.twin)
    order = list(_STATES)
    rows = []
    for source in sorted(sources, key=lambda source: order.index(statuses[source.name].state))[:_MOST_ROWS]:
        status = statuses[source.name]
        rows.append(
            [
                dcc.Link(source.name, link("devices", source=source.name)),
                badge(*_STATES[status.state]),
                _PROTOCOLS[source.kind],
                _address(source),
                len(source.points),
                ago(status.last_good, now),
                _trouble(status),
            ]
        )
    headings = ["Source", "State", "Protocol", "Address", "Points", "Last\u00a0good", "Trouble"]
    shown = "Those in trouble come first" + (f"; {_MOST_ROWS} are shown" if len(sources) > _MOST_ROWS else "")
    return [
        stats(
            stat("Answering", f"{counts['ok'] + counts['partial']} of {len(sources)}", "live sources"),
            stat(
                "Down or frozen",
                str(failing),
                "give no usable value",
                tone="critical" if failing else "neutral",
            ),
            stat(
                "Partial",
                str(counts["partial"]),
                "miss some values",
                tone="warning" if counts["partial"] else "neutral",
            ),
            stat(
                "Setpoints in force",
                str(len(devices.setpoints_in_force(visit.twin))),
                "confirmed by their devices",
            ),
            stat("Spool", number(backlog / 1024, "KiB"), "waiting for the database"),
        ),
        card("Sources", table(headings, rows, numeric=[4]), aside=shown),
    ]


def _one(visit: Visit, source: DeviceSource, status: DeviceStatus) -> list[Any]:
    now, values = visit.twin.now(), devices.live_values(visit.twin, source.name)
    rows = []
    for point in source.points[:_MOST_ROWS]:
        live = values.get(point.series)
        rows.append(
            [
                dcc.Link(point.series, link("data", series=point.series)),
                _value(point, live.value if live else None),
                ago(live and live.read_at, now),
                ago(live and live.changed_at, now),
                status.problems.get(point.series),
            ]
        )
    series = {point.series for point in source.points}
    label, tone = _STATES[status.state]
    answer = None if status.answer_seconds is None else 1000 * status.answer_seconds
    return [
        html.Div(
            [
                dcc.Link("All devices", link("devices")),
                " / ",
                html.Strong(source.name),
                f" at {_address(source)}",
            ]
        ),
        stats(
            stat(
                "State",
                label,
                f"{status.failures} polls failed in a row" if status.failures else "",
                tone=tone,
            ),
            stat(
                "Last good",
                ago(status.last_good, now),
                when(status.last_good, visit.site, "%a %d %b %H:%M:%S"),
            ),
            stat("Answer time", number(answer, "ms"), f"polled every {source.poll_seconds:g} s"),
            stat("Protocol", _PROTOCOLS[source.kind], f"stored every {source.store_seconds} s"),
        ),
        notice(_sentence(status.error), tone="critical") if status.error else None,
        *(
            notice(_sentence(f"{name}: {text}"))
            for name, text in status.problems.items()
            if name not in series
        ),
        card("Latest poll", table(["Series", "Value", "Read", "Changed", "Trouble"], rows, numeric=[1]))
        if rows
        else None,
        _controls(visit, source),
    ]


def _controls(visit: Visit, source: DeviceSource) -> Any:
    held = {(each.element, each.quantity): each for each in devices.setpoints_in_force(visit.twin)}
    rows = []
    for (element, quantity), target in write_targets(visit.site).items():
        if target.source.name == source.name:
            (low, high), unit, written = target.limits, UNITS[quantity], held.get((element, quantity))
            safety = "Revert timer" if target.control.has_revert_timer else "Heartbeat"
            rows.append(
                [
                    element,
                    quantity,
                    f"{number(low)} to {number(high, unit)}",
                    number(written and written.value, unit, 1 if unit else 0),
                    when(written and written.until, visit.site, "%H:%M:%S"),
                    safety if target.expires else badge("Stays as it is", "warning"),
                ]
            )
    headings = ["Element", "Setpoint", "Range", "In force", "Until", "If gridtwin stops"]
    return card("Controls", table(headings, rows[:_MOST_ROWS], numeric=[2, 3])) if rows else None


def _probe_card(visit: Visit, source: DeviceSource) -> Any:
    if not visit.user.may(Access.OPERATE) or source.kind == "open_meteo":
        return None
    found = html.Div(
        empty("Not asked yet.", "Probing lists every value that the device offers. It only reads."),
        id="devices-found",
    )
    return card(
        "What it offers", dcc.Loading(found), aside=dmc.Button("Probe", id="devices-probe", size="xs")
    )


@callback(
    Access.OPERATE,
    Output("devices-found", "children"),
    Input("devices-probe", "n_clicks"),
    State("devices-source", "data"),
    prevent_initial_call=True,
)
def probe_device(visit: Visit, _: int, source: Any) -> list[Any]:
    found = devices.probe_source(visit.twin, str(source))
    rows = _offered(found)
    cut = [f"Only the first {_MOST_ROWS} values are shown. The command gridtwin probe lists all."] * (
        len(rows) > _MOST_ROWS
    )
    return [
        *map(notice, found.warnings + cut),
        table(["Name", "Value", "Unit", "Note"], rows[:_MOST_ROWS], numeric=[1]),
    ]


def _offered(found: Findings) -> list[list[Any]]:
    rows: list[list[Any]] = [[offer.name, offer.value, offer.unit, offer.note] for offer in found.points]
    for model in found.models:
        rows += [
            [name, value, model.units.get(name), f"model {model.id}, {model.name}"]
            for name, value in model.points.items()
            if value is not None and name not in ("ID", "L") and not name.endswith("_SF")
        ]
    for register in found.registers:
        rows += [
            [
                f"{register.table} {register.address}",
                each.value,
                None,
                f"{each.type}, words {each.word_order}, bytes {each.byte_order}",
            ]
            for each in register.decodings
        ] or [[f"{register.table} {register.address}", register.raw, None, None]]
    return [
        [name, f"{value:.7g}" if isinstance(value, float) else value, *rest] for name, value, *rest in rows
    ]


def _value(point: PolledPoint, value: float | None) -> str:
    if value is not None and point.quantity == "closed":
        return "Closed" if value else "Open"
    if value is not None and point.quantity in ("soc", "thd"):
        return number(100 * value, "%", 1)
    return number(value, stored_unit(point), 3 if 0 < abs(value or 0) < 100 else 1)


def _address(source: DeviceSource) -> str:
    """Without a web service's path and query, which are long."""
    return source.url if source.kind in ("modbus", "sunspec", "bacnet") else source.address.origin


def _trouble(status: DeviceStatus) -> str | None:
    if status.error or not status.problems:
        return status.error and _sentence(status.error)
    name, text = next(iter(status.problems.items()))
    return f"{name}: {text}" + (f", and {len(status.problems) - 1} more" if len(status.problems) > 1 else "")


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
