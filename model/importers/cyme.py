"""A CYME (CYMDIST) text export: a folder with its network, equipment and load files."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

from ...schemas.errors import InputError
from .cyme_branches import DEVICES, FREQUENCY_HZ, LINES
from .cyme_tables import Export, Row
from .draft import Draft, Record, lagging_power_factor
from .result import Imported

_GENERATORS = {
    "SYNCHRONOUS GENERATOR SETTING": "generators",
    "INDUCTION GENERATOR SETTING": "generators",
    "ELECTRONIC CONVERTER GENERATOR SETTING": "generators",
    "PHOTOVOLTAIC SETTINGS": "pv",
}
_CAPACITORS = "SHUNT CAPACITOR SETTING"
# A delta element is listed under the first of its two phases.
_DELTA_LEGS = {"a": "ab", "b": "bc", "c": "ca"}


@dataclass(frozen=True)
class _Section:
    from_bus: str
    to_bus: str
    phases: str

    def bus_at(self, row: Row) -> str:
        return self.to_bus if row.text("Location").upper() in ("L", "1") else self.from_bus


def read_cyme(folder: Path) -> Imported:
    """The network of a CYME export, with the taps and switch states that it records."""
    draft = Draft(folder.name)
    export = Export(folder, draft.notes)
    if not export.tables.get("SECTION"):
        raise InputError(f"{folder}: has no CYME network file: no .txt file there has a [SECTION] table.")
    draft.settings |= {"frequency_hz": FREQUENCY_HZ, "per_phase": True}
    draft.note(f"A CYME export states no frequency; {FREQUENCY_HZ} Hz is assumed.")
    sections = _add_sections(draft, export)
    _add_sources(draft, export)
    if cut_off := draft.spread_voltages():
        first_kv = draft.buses[draft.lists["grids"][0]["bus"]]["kv"]
        for name in cut_off:
            draft.buses[name] |= {"kv": first_kv, "assumed": True}
            draft.skip(f"node {name}", "nothing tells its voltage, so it has the source's")
    _add_loads(draft, export, sections)
    for table, rows in export.tables.items():
        for row in rows if "SETTING" in table and table not in LINES and table not in DEVICES else []:
            with draft.reading(row.place):
                if row.text("ConnectionStatus") == "1":
                    draft.skip(row.label, "is disconnected")
                elif table == _CAPACITORS:
                    _add_capacitor(draft, row, sections[row.text("SectionID")])
                elif table in _GENERATORS:
                    _add_generator(draft, export, row, sections[row.text("SectionID")])
                else:
                    draft.skip(row.label, "this kind of device is not read")
    if not export.tables.get("CUSTOMER LOADS"):
        draft.note("The folder has no load file, so the network has no loads.")
    return draft.finish()


def _add_sections(draft: Draft, export: Export) -> dict[str, _Section]:
    """Adds the buses and branches. A bare section that only carries a load or capacitor is folded away."""
    in_series: defaultdict[str, list[Row]] = defaultdict(list)
    for row in export.rows(*LINES, *DEVICES):
        in_series[row.text("SectionID")].append(row)
    unread = [title for title in export.tables if "TRANSFORMER" in title and "SETTING" in title]
    blocked = {row.text("SectionID") for row in export.rows(*set(unread) - set(DEVICES))}
    rows = list(export.rows("SECTION"))
    degree = Counter(row.text(end) for row in rows for end in ("FromNodeID", "ToNodeID"))
    degree.update(row.text("NodeID") for row in export.rows("SOURCE", "SOURCE EQUIVALENT"))
    places = {
        row.name: (row.number("CoordX", "CoordX1"), row.number("CoordY", "CoordY1"))
        for row in export.rows("NODE")
        if row.text("CoordX", "CoordX1")
    }
    sections = {}
    for row in rows:
        name, start, end = row.text("SectionID"), row.text("FromNodeID"), row.text("ToNodeID")
        devices = in_series.pop(name, [])
        if not devices and name not in blocked and degree[end] == 1:
            end = start
        for node in (start, end):
            if node not in draft.buses:
                draft.add_bus(node, xy=places.get(node))
        sections[name] = _Section(start, end, "".join(sorted(row.text("Phase").lower())))
        if start != end and name not in blocked:
            _add_series(draft, export, name, sections[name], devices)
    for orphan, *_ in in_series.values():
        raise InputError(f'{orphan.place}: section "{orphan.text("SectionID")}" is not in [SECTION].')
    return sections


def _add_series(draft: Draft, export: Export, name: str, section: _Section, devices: list[Row]) -> None:
    ends: Record = {"from_bus": section.from_bus, "to_bus": section.to_bus, "phases": section.phases}
    if not devices:
        draft.add("switches", name, **ends, note="A section with no line.")
    devices.sort(key=lambda row: 1 if row.table in LINES else 0 if row.text("Location") in ("S", "0") else 2)
    for row in devices:
        last = row is devices[-1]
        ends["to_bus"] = section.to_bus if last else draft.add_bus(f"{name} after {row.name}")
        with draft.reading(row.place):
            if row.text("ConnectionStatus") == "1":
                draft.skip(row.label, "is disconnected, and leaves its section open")
            elif row.text("ConnectionStatus") == "2":
                draft.add("switches", row.name, **ends, note="A bypassed device.")
                draft.skip(row.label, "is bypassed, and becomes a closed switch")
            else:
                (LINES | DEVICES)[row.table](draft, export, row, dict(ends))
        ends["from_bus"] = ends["to_bus"]


def _add_sources(draft: Draft, export: Export) -> None:
    sources = {row.text("NodeID"): row for row in export.rows("SOURCE")}
    equivalents = {row.text("NodeID"): row for row in export.rows("SOURCE EQUIVALENT")}
    for node, source in (equivalents | sources).items():
        if node not in draft.buses:
            draft.skip(f"source {node}", "no section starts at its node")
            continue
        row = equivalents.get(node) or export.equipment(source, source.text("SourceID"), "SUBSTATION")
        kv = draft.buses[node]["kv"] = row.number("Voltage", "KVLL")
        phase_kv = [row.number(f"OperatingVoltage{n}", default=0) for n in "123"]
        if not all(phase_kv):
            phase_kv = [source.number(f"OperatingVoltage{phase}", default=0) for phase in "ABC"]
        if max(phase_kv) - min(phase_kv) > 1e-4 * kv:
            draft.skip(f"source {node}", "its three different phase voltages are taken as their mean")
        held_kv = sum(phase_kv) / 3**0.5 or source.number("DesiredVoltage", default=0) or kv
        ohms = 1.0
        if row.text("ImpedanceUnit") == "1":
            ohms = kv**2 / (row.number("BaseMVA", "MVA", default=0) or 100)
        impedance = {}
        for ours, sequence, n in (("", "Positive", "1"), ("0", "Zero", "0")):
            for part, word in (("r", "Resistance"), ("x", "Reactance")):
                columns = f"{sequence}Sequence{word}", f"FirstLevel{part}{n}", f"{part}{n}"
                impedance[f"{part}{ours}_ohm"] = ohms * row.number(*columns, default=0)
        if not (impedance["r0_ohm"] or impedance["x0_ohm"]):
            del impedance["r0_ohm"], impedance["x0_ohm"]
        angle_deg = row.number("OperatingAngle1", "PhaseAngle", default=0)
        draft.add("grids", "grid", bus=node, v_pu=round(held_kv / kv, 6), angle_deg=angle_deg, **impedance)
    if not draft.lists["grids"]:
        raise InputError(f"{draft.origin}: has no source: [SOURCE] and [SOURCE EQUIVALENT] name no node.")


def _is_delta(row: Row) -> bool:
    return row.text("Connection").upper() in ("2", "3", "4", "D", "DELTA")


def _legs(phases: str, delta: bool) -> Record:
    if delta:
        return {"phases": _DELTA_LEGS.get(phases, phases), "connection": "delta"}
    return {"phases": phases}


def _load_kva(row: Row) -> complex | None:
    first, second = row.number("Value1"), row.number("Value2")
    kind = row.text("ValueType").upper()
    if kind in ("0", "KW_KVAR") or first == 0:
        return complex(first, second if kind in ("0", "KW_KVAR") else 0)
    factor = abs(second) / (100 if abs(second) > 1 else 1)
    direction = complex(factor, math.copysign(math.sqrt(1 - factor**2), second))
    if kind in ("1", "KVA_PF"):
        return first * direction
    return first * direction / factor if kind in ("2", "KW_PF") else None


def _behaviour(kind: Row | None) -> Record:
    """The voltage dependence of a customer class."""
    if kind is None:
        return {}
    if kind.text("IsExponentialModel") == "1":
        exponents = kind.number("ExponentialModelP"), kind.number("ExponentialModelQ")
        return {"model": "exponential", "exponents": exponents}
    terms = ("ConstantImpedance", "Z"), ("ConstantCurrent", "I"), ("ConstantPower", "P")
    zip_p, zip_q = (
        tuple(kind.number(term + letter + part, term, default=0) / 100 for term, letter in terms)
        for part in "PQ"
    )
    if zip_p == zip_q and max(zip_p) == sum(zip_p):
        return {"model": "constant_impedance" if zip_p[0] else "constant_current" if zip_p[1] else None}
    return {"model": "zip", "zip_p": zip_p, "zip_q": zip_q}


def _add_loads(draft: Draft, export: Export, sections: dict[str, _Section]) -> None:
    devices = {row.name: row for row in export.rows("LOADS")}
    customers = list(export.rows("CUSTOMER LOADS"))
    models = list(dict.fromkeys(row.text("LoadModelID") for row in customers))
    for model in models[1:]:
        draft.skip(f"load model {model}", f"only load model {models[0]} is read")
    totals: defaultdict[tuple[str, str, str], complex] = defaultdict(complex)
    for row in customers:
        if row.text("LoadModelID") != models[0]:
            continue
        devices.setdefault(row.name, row)
        with draft.reading(row.place):
            kva = _load_kva(row)
        if row.text("ConnectionStatus") == "1":
            draft.skip(f"load {row.name}", "has a disconnected customer, which is left out")
        elif kva is None:
            draft.skip(f"load {row.name}", "is given in amperes, which is not read")
        elif kva:
            totals[row.name, row.text("LoadPhase", "Phase").lower(), row.text("CustomerType")] += kva
    for (name, phases, customer_class), kva in totals.items():
        device = devices[name]
        with draft.reading(device.place):
            section = sections[device.text("SectionID")]
        places = {"": section.bus_at(device)}
        if device.text("LoadType").upper() == "DISTRIBUTED" and section.from_bus != section.to_bus:
            places = {" start": section.from_bus, " end": section.to_bus}
            draft.note(
                "A distributed load is put half at each end of its section, for the same voltage drop."
            )
        for suffix, bus in places.items():
            draft.add(
                "loads",
                f"{name} {phases}{suffix}",
                bus=bus,
                **_legs(phases, _is_delta(device)),
                power_kw=kva.real / len(places),
                reactive_kvar=kva.imag / len(places),
                power_factor=lagging_power_factor(kva.real, kva.imag),
                **_behaviour(export.find(customer_class, "CUSTOMER CLASS")),
            )
    for name in sorted(devices.keys() - {name for name, _, _ in totals}):
        draft.skip(f"load {name}", "has no power")


def _add_capacitor(draft: Draft, row: Row, section: _Section) -> None:
    phases, delta = row.text("Phase").lower() or section.phases, _is_delta(row)
    each = row.number("KVAR", default=0) + row.number("ThreePhaseKVAR", default=0) / 3
    kvar = {
        phase: each + sum(row.number(f"{part}KVAR{phase}", default=0) for part in ("Fixed", "Switched"))
        for phase in phases
    }
    if row.text("Control").upper() not in ("", "0", "MANUAL"):
        draft.skip(row.label, "its control is left out, and it is taken as closed")
    if not any(kvar.values()):
        draft.skip(row.label, "has no kvar")
    whole = len(phases) == 3 and len(set(kvar.values())) == 1
    for legs, rated_kvar in ({phases: sum(kvar.values())} if whole else kvar).items():
        if rated_kvar:
            draft.add(
                "capacitors",
                row.name if whole or len(phases) == 1 else f"{row.name} {legs}",
                bus=section.bus_at(row),
                **_legs(legs, delta),
                neutral="floating" if whole and row.text("Connection").upper() in ("1", "YNG") else None,
                rated_kvar=rated_kvar,
                rated_kv=row.number("KV", default=0) * (3**0.5 if whole and not delta else 1) or None,
            )


def _add_generator(draft: Draft, export: Export, row: Row, section: _Section) -> None:
    output = next((other for other in export.rows("DGGENERATIONMODEL") if other.name == row.name), row)
    kind = export.find(row.text("EqID", "EquipmentID"), row.table.rsplit(" ", 1)[0])
    output_kw = output.number("ActiveGeneration", default=0)
    rated_kw = (kind.number("KVA", default=0) if kind else 0) or output_kw
    if rated_kw <= 0:
        draft.skip(row.label, "has neither a rating nor an output")
        return
    factor = output.number("PowerFactor", "PF", default=100) / 100
    supplied_kvar = math.copysign(output_kw * math.tan(math.acos(abs(factor))), factor)
    phases = row.text("EqPhase", "Phase").lower() or section.phases
    fields = {"rated_kw": rated_kw, "output_kw": output_kw, "reactive_kvar": -supplied_kvar}
    draft.add(_GENERATORS[row.table], row.name, bus=section.bus_at(row), phases=phases, **fields)
    draft.note("Generators run at their recorded output and power factor, without voltage control.")
