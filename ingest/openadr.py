"""Reads an OpenADR 2.0b event, as openleadr parses it, into the planner's signals."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..schemas.errors import InputError
from ..schemas.signals import GridEvent, OpenAdr, SignalKind
from ..schemas.time import DAY
from ..schemas.validation import parse

_SCALES = {"none": 1.0, "m": 1e-3, "c": 1e-2, "d": 1e-1, "k": 1e3, "M": 1e6, "G": 1e9}
_OPEN_ENDED = 366 * DAY


def grid_event(event: Mapping[str, Any], settings: OpenAdr, currency: str) -> GridEvent | None:
    """The event's signals; None where it asks for nothing: cancelled, a test, or at level 0.

    An event with any signal that cannot be followed raises an InputError, so that the site opts out of it whole.
    """
    descriptor = event["event_descriptor"]
    if descriptor["event_status"] == "cancelled" or descriptor.get("test_event") not in (
        None,
        False,
        "false",
    ):
        return None
    listed = event["event_signals"]
    signals = [
        interval
        for signal in (listed if isinstance(listed, list) else listed["event_signals"])
        for interval in _intervals(signal, event["active_period"]["dtstart"], settings, currency)
    ]
    return (
        parse(GridEvent, {"id": descriptor["event_id"], "signals": signals}, "the event") if signals else None
    )


def _intervals(
    signal: Mapping[str, Any], start: Any, settings: OpenAdr, currency: str
) -> Iterator[dict[str, Any]]:
    """Each interval follows the one before, unless it has a start of its own. A length of 0 means until cancelled."""
    for interval in signal["intervals"]:
        start = interval.get("dtstart") or start
        end = start + (interval["duration"] or _OPEN_ENDED)
        if meaning := _meaning(signal, float(interval["signal_payload"]), settings, currency):
            yield {"kind": meaning[0], "start": start, "end": end, "value": meaning[1]}
        start = end


def _meaning(
    signal: Mapping[str, Any], value: float, settings: OpenAdr, currency: str
) -> tuple[SignalKind, float] | None:
    measurement = signal.get("measurement") or {}
    name, unit, scale = (
        measurement.get("name"),
        measurement.get("unit"),
        _SCALES.get(measurement.get("scale") or "none"),
    )
    match signal["signal_name"].upper(), signal["signal_type"]:
        case "ELECTRICITY_PRICE" | "ENERGY_PRICE", "price" if name is None:
            return "price_per_kwh", value
        case "ELECTRICITY_PRICE" | "ENERGY_PRICE", "price" if name == "currencyPerKWh" and scale:
            if unit != currency:
                raise InputError(f"its price is in {unit}, and the site's currency is {currency}.")
            return "price_per_kwh", value * scale
        case "LOAD_DISPATCH", "setpoint" if name is None:
            return "import_limit_kw", value
        case "LOAD_DISPATCH", "setpoint" if name == "powerReal" and unit == "W" and scale:
            return "import_limit_kw", value * scale / 1000
        case "SIMPLE", "level" if value in (0, 1, 2, 3):
            if value and settings.level_limits_kw is None:
                raise InputError('it gives a level, and the site has no "level_limits_kw".')
            return (
                ("import_limit_kw", settings.level_limits_kw[int(value) - 1])
                if value and settings.level_limits_kw
                else None
            )
    detail = f" in {name}" if name else ""
    raise InputError(
        f"gridtwin does not follow a {signal['signal_name']} signal of type {signal['signal_type']}{detail}."
    )
