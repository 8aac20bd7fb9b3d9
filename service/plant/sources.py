"""Where each simulated device is, and the sources that a site declares to read and command it."""

from collections.abc import Sequence
from typing import Any

from ...model.flow import build_circuit
from ...schemas.assets import PV, Battery, Generator, Injection
from ...schemas.network import Grid
from ...schemas.polling import ControlQuantity
from ...schemas.site import Site

HOST = "127.0.0.1"
UNITS_PER_PORT = 247
RELAYS = "plant relays"
"""The one device that is not SunSpec: a controller for switches, contactors and power limits."""

RELAY_SIZE = 8
STATE, ENABLE, TIMER, VALUE = 0, 1, 2, 4
"""Within a relay's registers. A switch has only its state, which is read and written."""

Source = dict[str, Any]


def device_names(site: Site) -> list[str]:
    """The plant's devices in order of their unit ids. Each but the relays is named for its element."""
    return [site.grid.name, *(item.name for item in site.injections()), *([RELAYS] if relays(site) else [])]


def relays(site: Site) -> list[tuple[str, ControlQuantity]]:
    """What each block of the relay controller commands."""
    limited = [*site.ev_chargers, *(load for load in site.loads if load.rated_kw)]
    opened: list[tuple[str, ControlQuantity]] = [
        (item.name, "closed") for item in (*site.switches, *site.loads)
    ]
    return opened + [(item.name, "power_kw") for item in limited]


def plant_sources(
    site: Site, port: int | Sequence[int], *, poll_seconds: float = 5, store_seconds: int = 60
) -> list[Source]:
    """The entries of a site file's `sources` for a plant on `port`. After 247 devices comes the next port."""
    elements = {item.name: item for item in (site.grid, *site.injections())}
    sources = []
    for position, name in enumerate(device_names(site)):
        server, unit = divmod(position, UNITS_PER_PORT)
        number = port + server if isinstance(port, int) else port[server]
        source = _inverter_or_meter(site, elements[name]) if name in elements else _relay_controller(site)
        sources.append(
            {"kind": source.pop("kind"), "name": name, "url": f"modbus://{HOST}:{number}/{unit + 1}"}
            | {"poll_seconds": poll_seconds, "store_seconds": store_seconds}
            | {key: entries for key, entries in source.items() if entries}
        )
    return sources


def _inverter_or_meter(site: Site, element: Grid | Injection) -> Source:
    power = "output_kw" if isinstance(element, PV | Generator) else "power_kw"
    points: list[dict[str, str]] = [{"quantity": power}, {"quantity": "reactive_kvar"}]
    # Voltage and frequency never rest, which is how a steady load is told from a frozen meter.
    if element.bus is None:
        points.append({"quantity": "frequency_hz"})
    elif build_circuit(site).balanced:
        points.append({"quantity": "voltage_v", "phase": "a"})
    else:
        phases = [
            phase for phase in getattr(element, "phases", "abc") if phase in site.conductors(element.bus)
        ]
        points += [{"quantity": "voltage_v", "phase": phase} for phase in phases]
    controls = []
    if isinstance(element, Battery):
        points.append({"quantity": "soc"})
    if (
        isinstance(element, Battery)
        or getattr(element, "curtailable", False)
        or getattr(element, "dispatchable", False)
    ):
        controls.append({"quantity": power})
    if isinstance(element, Battery | PV | Generator) and element.rated_kva:
        controls.append({"quantity": "reactive_kvar"})
    own = {"element": element.name}
    return {
        "kind": "sunspec",
        "points": [own | point for point in points],
        "controls": [own | each for each in controls],
    }


def _relay_controller(site: Site) -> Source:
    switches = {switch.name for switch in site.switches}
    points, controls = [], []
    for position, (name, quantity) in enumerate(relays(site)):
        base, own = RELAY_SIZE * position, {"element": name, "quantity": quantity}
        if name in switches:
            points.append(own | {"address": base + STATE})
            controls.append(own | {"address": base + STATE})
        else:
            timed = {"enable": {"address": base + ENABLE}, "revert_timer": {"address": base + TIMER}}
            controls.append(own | {"address": base + VALUE, "type": "float32"} | timed)
    return {"kind": "modbus", "points": points, "controls": controls}
