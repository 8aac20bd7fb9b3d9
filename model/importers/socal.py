"""The topology files of Caltech's SoCal 28-bus digital twin (arXiv:2504.06588).

Every bus and switching device is kept, so that a switch's state can change later.
"""

import cmath
import csv
import math
import re
from pathlib import Path
from typing import Any

from ...schemas.errors import InputError
from ...schemas.units import convert
from .draft import Draft, Record, read_json, read_text
from .result import Imported

_FREQUENCY_HZ = 60
_X_OVER_R = 6  # The dataset's authors assume this.
_SWITCHES = {
    "CB": "breaker",
    "VFI": "breaker",
    "Switch": "switch",
    "SwitchMultiPosition": "switch",
    "Fuse": "fuse",
}
_GROUPS = {"building": "building", "substation": "substation", "vault": "substation", "panel": "panel"}
_ELECTRICAL_KEYS = {"phases", "bus", "fbus", "inverter", "registers"}
_QUANTITIES = {"V": "voltage_v", "A": "current_a", "W": "power_kw", "VAR": "reactive_kvar"}
# Stranded conductors at 75 degC, in ohm mm2 per km.
_RESISTIVITY = {"cu": 21.4, "al": 35.1}
_MM2_PER_KCMIL = 0.5067
# The GMR of a stranded conductor, as a share of the radius of a solid one with the same area.
_GMR_SHARE = 0.88


def is_socal(document: Any) -> bool:
    """Whether a JSON document is a SoCal network file."""
    return isinstance(document, dict) and isinstance(document.get("Bus"), list)


def read_socal(path: Path) -> Imported:
    """The network of one file of `network_files`. A switch takes the last state of its time series."""
    document = read_json(path)
    if not is_socal(document):
        raise InputError(f'{path.name}: is not a SoCal network file: it has no list "Bus".')
    draft = Draft(path.name)
    draft.settings |= {"frequency_hz": _FREQUENCY_HZ, "per_phase": True}
    with draft.reading("the document"):
        reader = _Reader(draft, path, document)
    for kind, items in document.items():
        for item in items:
            with draft.reading(f"{kind} {item['name']}"):
                reader.read(kind, item)
    for name in draft.spread_voltages():
        raise InputError(f'{path.name}: bus "{name}" has no nominal_voltage, and no neighbour has one.')
    reader.add_meters()
    return draft.finish()


def _phases(item: Record) -> str:
    return str(item.get("phases") or "abc").lower().replace("n", "")


def _rating(item: Record) -> Record:
    capacity = item.get("nameplate_capacity")
    if not capacity or not capacity.get("value"):
        return {}
    if capacity["unit"].lower().endswith("va"):
        kva = convert(float(capacity["value"]), capacity["unit"], "kVA")
        return {"rated_kw": kva, "rated_kva": kva}
    return {"rated_kw": convert(float(capacity["value"]), capacity["unit"], "kW")}


class _Reader:
    def __init__(self, draft: Draft, path: Path, document: dict[str, list[Record]]) -> None:
        self.draft, self.path = draft, path
        self.meters: list[Record] = []
        self.kinds = {item["name"]: kind for kind, items in document.items() for item in items}
        self.groups = {
            item["name"]: _GROUPS.get(kind.lower(), "switchboard")
            for kind, items in document.items()
            for item in items
            if kind != "Bus" and not _ELECTRICAL_KEYS & item.keys()
        }
        self.sources: dict[str, Record] = {}
        for item in (*document.get("PV", []), *document.get("FuelCell", [])):
            inverters = item["inverter"]
            self.sources |= dict.fromkeys([inverters] if isinstance(inverters, str) else inverters, item)
        for item in document.get("Inverter", []):
            named = set(item.get("power_source") or [])
            for source in (*document.get("PV", []), *document.get("FuelCell", [])):
                if source["name"] in named:
                    self.sources.setdefault(item["name"], source)

    def _group(self, item: Record) -> str | None:
        known = [name for name in item.get("groups") or [] if name in self.groups]
        if len(known) > 1:
            self.draft.note("An element in several groups is put in its building, or else in the first.")
        return next((name for name in known if self.groups[name] == "building"), known[0] if known else None)

    def _add(self, kind: str, item: Record, name: str | None = None, /, **fields: Any) -> None:
        self.draft.add(kind, name or item["name"], group=self._group(item), **fields)

    def read(self, kind: str, item: Record) -> None:
        if kind == "Bus":
            volts = item.get("nominal_voltage")
            kv = round(volts * 3**0.5 / 1000, 3) if volts else None
            self.draft.add_bus(item["name"], kv=kv, group=self._group(item))
        elif item["name"] in self.groups:
            self.draft.add("groups", item["name"], kind=self.groups[item["name"]], note=kind)
        elif kind in _SWITCHES:
            self._switch(item, _SWITCHES[kind])
        elif kind == "Line":
            self._line(item)
        elif kind == "Transformer":
            self._transformer(item)
        elif kind == "Load":
            self._add("loads", item, bus=item["bus"], phases=_phases(item), note=item.get("load_type"))
            self.draft.note("The file gives loads no power. Declare their meters as sources.")
        elif kind == "GridPower":
            self._add("grids", item, bus=item["bus"], phases=_phases(item))
        elif kind in ("Generator", "Inverter"):
            self._generator(kind, item)
        elif kind == "Relay":
            self._add("relays", item, trips=item.get("device") or [])
        elif "registers" in item:
            self.meters.append(item)
        elif item not in self.sources.values():
            self.draft.skip(f"{kind} {item['name']}", "has no counterpart in a site file")

    def _switch(self, item: Record, kind: str) -> None:
        for position, end in enumerate(item["tbus"], 1):
            name = item["name"] if len(item["tbus"]) == 1 else f"{item['name']}-{position}"
            normal = end.get("nominal_status")
            status = end.get("status") or normal
            if status.startswith("file:"):
                status = self._last_status(name, status.removeprefix("file:")) or normal
            self._add(
                "switches",
                item,
                name,
                from_bus=item["fbus"],
                to_bus=end["name"],
                phases=_phases(item),
                kind=kind,
                closed={"NC": True, "NO": False}[status],
                normally_closed={"NC": True, "NO": False}.get(normal),
                rated_a=item.get("current_rating") or None,
            )

    def _last_status(self, switch: str, file: str) -> str | None:
        for folder in list(self.path.resolve().parents)[:3]:
            series = folder / "parameter_timeseries" / Path(file).name
            if series.is_file() and (rows := list(csv.DictReader(read_text(series).strip().split("\n")))):
                self.draft.note("A switch with a series of states has the last of them.")
                return max(rows, key=lambda row: row["t"])["str"].strip()
        self.draft.skip(switch, f"its states in {file} were not found, so it has its nominal state")
        return None

    def _line(self, item: Record) -> None:
        rating = item.get("line_rating") or {}
        wire, feet = rating.get("phase"), item.get("length") or 0
        rated_a = (wire.get("I_rating") or 0) * (wire.get("cables") or 1) if wire else None
        for end in item["tbus"]:
            ends = {"from_bus": item["fbus"], "to_bus": end["name"], "phases": _phases(item)}
            if feet and wire and wire.get("size"):
                impedance = _cable_impedance(wire, rating.get("ground"))
                fields = {"length_km": feet * 0.0003048, "rated_a": rated_a or None, "assumed": True}
                self._add("lines", item, **ends, **fields, **impedance)
                self.draft.note(
                    "Cable impedances are worked out from size and metal, at 75 degC, in trefoil."
                )
            else:
                self._add("switches", item, **ends, rated_a=rated_a or None, note="A line with no impedance.")
                self.draft.note("A line with no length is a closed switch.")
                if feet:
                    self.draft.skip(f"Line {item['name']}", "has a length but no conductor, so no impedance")

    def _transformer(self, item: Record) -> None:
        if len(item["tbus"]) != 1:
            self.draft.skip(f"Transformer {item['name']}", "has more than two windings, so it is left open")
            return
        buses = item["fbus"], item["tbus"][0]["name"]
        windings = [
            {"bus": bus, "kv": kv, "connection": "delta" if connection == "delta" else "wye"}
            for bus, kv, connection in zip(buses, item["kv"][0], item["conn"], strict=True)
        ]
        if "wye" in item["conn"]:
            self.draft.skip(f"Transformer {item['name']}", "its ungrounded star point is taken as grounded")
        if coupled := item.get("winding_connectivity"):
            turn = _across(coupled[0][1]) / _across(coupled[0][0])
            windings[1]["lag_deg"] = round(math.degrees(cmath.phase(turn))) % 360
        r_pct = item["percent_z"][0] / math.hypot(1, _X_OVER_R)
        fields = {"rated_kva": item["kva"][0], "r_pct": r_pct, "x_pct": r_pct * _X_OVER_R}
        self._add("transformers", item, windings=windings, **fields)
        self.draft.note(f"Transformers have an X/R ratio of {_X_OVER_R}, as the dataset's authors assume.")

    def _generator(self, kind: str, item: Record) -> None:
        source = self.sources.get(item["name"], {})
        rating = _rating(item) or _rating(source)
        if not rating:
            self.draft.skip(f"{kind} {item['name']}", "has no rating")
            return
        fields = {"bus": item["bus"], "phases": _phases(item), **rating}
        note = f"The inverter of {source['name']}." if source else item.get("gen_type")
        if self.kinds.get(source.get("name")) == "PV":
            self._add("pv", item, dc_kw=_rating(source).get("rated_kw"), note=note, **fields)
        else:
            ours = "engine" if kind == "Generator" else "fuel_cell" if source else "other"
            self._add("generators", item, kind=ours, note=note, **fields)

    def add_meters(self) -> None:
        known = {*self.draft.buses, *(item["name"] for items in self.draft.lists.values() for item in items)}
        for meter in self.meters:
            registers = []
            with self.draft.reading(f"meter {meter['name']}"):
                for register in meter["registers"]:
                    element, _, phase = str(register.get("element")).partition(".")
                    phase = phase.removesuffix("g").removesuffix("n") or phase
                    quantity = _QUANTITIES.get(str(register.get("unit")).upper())
                    if element in known and quantity and phase in ("", "a", "b", "c", "ab", "bc", "ca"):
                        point = {"element": element, "quantity": quantity, "unit": register["unit"]}
                        point["name"] = register.get("data_file") or f"{meter['name']}-{register['name']}"
                        registers.append(point | ({"phase": phase} if phase else {}))
                    else:
                        what = f"{register.get('element')} in {register.get('unit')}"
                        self.draft.skip(
                            f"{meter['name']} {register['name']}", f"measures {what}, which is not held"
                        )
            self._add("meters", meter, model=meter.get("model"), registers=registers)


def _across(terminals: str) -> complex:
    """The balanced voltage between two terminals, such as "AB" or "NB"."""
    volts = {"A": 1, "B": cmath.rect(1, -math.tau / 3), "C": cmath.rect(1, math.tau / 3), "N": 0}
    return volts[terminals[0].upper()] - volts[terminals[1].upper()]


def _area_mm2(size: str) -> float:
    found = re.fullmatch(r"#?\s*(\d+)(/0)?\s*(MCM|KCMIL|AWG)?", size.strip().upper())
    if not found:
        raise ValueError(f'"{size}" is not a conductor size such as "500 MCM" or "4/0 AWG"')
    if found[3] in ("MCM", "KCMIL"):
        return int(found[1]) * _MM2_PER_KCMIL
    gauge = 1 - int(found[1]) if found[2] else int(found[1])
    return math.pi / 4 * (0.127 * 92 ** ((36 - gauge) / 39)) ** 2


def _cable_impedance(wire: Record, ground: Record | None) -> Record:
    """Sequence impedances of single-core cables that touch, with the ground wire as the only return."""

    def conductor(item: Record) -> tuple[float, float]:
        area = _area_mm2(item["size"])
        resistivity = _RESISTIVITY[str(item.get("material") or "cu").lower()[:2].replace("co", "cu")]
        return resistivity / area, _GMR_SHARE * math.sqrt(area / math.pi)

    ohms_per_neper = 2 * math.pi * _FREQUENCY_HZ * 2e-4
    (r, gmr_mm), sets = conductor(wire), wire.get("cables") or 1
    spacing_mm = 25.4 * (wire.get("o.d.") or 0) or 3 * gmr_mm
    values = {"r_ohm_per_km": r / sets, "x_ohm_per_km": ohms_per_neper * math.log(spacing_mm / gmr_mm) / sets}
    if ground and ground.get("size"):
        (r_return, gmr_return_mm), returns = conductor(ground), ground.get("cables") or 1
        values["r0_ohm_per_km"] = values["r_ohm_per_km"] + 3 * r_return / returns
        x_return = ohms_per_neper * math.log(spacing_mm / gmr_return_mm) / returns
        values["x0_ohm_per_km"] = values["x_ohm_per_km"] + 3 * x_return
    return values
