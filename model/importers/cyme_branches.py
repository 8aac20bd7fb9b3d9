"""The devices that stand in series in a CYME section. Each function adds one between two buses."""

import math
from collections.abc import Callable
from itertools import permutations

from ...schemas.errors import InputError
from .cyme_tables import Export, Row
from .draft import Draft, Record

FREQUENCY_HZ = 60
_NF_PER_MICROSIEMENS = 1000 / (2 * math.pi * FREQUENCY_HZ)
# ConductorPosition counts through the orders of one, two and three phases: A, B, C, AB, AC, BA, ... CBA.
_POSITIONS = ["".join(order) for size in (1, 2, 3) for order in permutations("abc", size)]
_WINDINGS = {"Y": "wye", "YG": "wye", "D": "delta", "YNG": "floating"}
# The same connections have one set of numbers on a device, and another on its equipment record.
_DEVICE_CONNECTIONS = {"0": "Y_Y", "1": "D_Y", "2": "D_D", "6": "Y_D"}
_EQUIPMENT_CONNECTIONS = "Y_Y D_Y Y_D YNG_YNG D_D DO_DO YO_DO D_YNG YNG_D Y_YNG YNG_Y"
_SWITCH_KINDS = {"BREAKER": "breaker", "LVCB": "breaker", "FUSE": "fuse", "RECLOSER": "recloser"}


def _add_line(draft: Draft, export: Export, row: Row, ends: Record, ideal: bool, **fields: object) -> None:
    length_km = row.number("Length") * export.length_m / 1000
    if ideal or length_km == 0:
        draft.add("switches", row.name, **ends, note="A line with no impedance.")
    else:
        draft.add("lines", row.name, **ends, length_km=length_km, **fields)


def _balanced_line(draft: Draft, export: Export, row: Row, ends: Record) -> None:
    cables = ("CABLE", "CONCENTRIC NEUTRAL CABLE", "CABLE CONCENTRIC NEUTRAL", "SHIELDED CABLE")
    kind = export.equipment(row, row.text("LineCableID"), *(cables if "UNDER" in row.table else ["LINE"]))
    parallel = row.number("NumberOfCableInParallel", default=1) or 1
    values = {}
    for ours, theirs in (("", "1"), ("0", "0")):
        values[f"r{ours}_ohm_per_km"] = kind.number(f"R{theirs}") * export.per_km / parallel
        values[f"x{ours}_ohm_per_km"] = kind.number(f"X{theirs}") * export.per_km / parallel
        susceptance = kind.number(f"B{theirs}", default=0) * export.per_km * parallel
        values[f"c{ours}_nf_per_km"] = susceptance * _NF_PER_MICROSIEMENS
    ideal = not (values["r_ohm_per_km"] or values["x_ohm_per_km"])
    _add_line(
        draft, export, row, ends, ideal, rated_a=parallel * kind.number("Amps", default=0) or None, **values
    )


def _unbalanced_line(draft: Draft, export: Export, row: Row, ends: Record) -> None:
    kind = export.equipment(row, row.text("LineCableID"), "LINE UNBALANCED")

    def matrix(own: str, mutual: str, scale: float) -> list[list[float]]:
        def entry(p: str, q: str) -> float:
            return kind.number(own + p) if p == q else kind.number(mutual + p + q, mutual + q + p, default=0)

        return [[entry(p, q) * scale * export.per_km for q in ends["phases"]] for p in ends["phases"]]

    r, x = matrix("R", "MutualResistance", 1), matrix("X", "MutualReactance", 1)
    _add_line(
        draft,
        export,
        row,
        ends,
        ideal=not any(map(any, r + x)),
        r_matrix_ohm_per_km=r,
        x_matrix_ohm_per_km=x,
        c_matrix_nf_per_km=matrix("B", "MutualShuntSusceptance", _NF_PER_MICROSIEMENS),
        rated_a=min(kind.number(f"Amps{phase}", default=0) for phase in ends["phases"]) or None,
    )


def _line_by_phase(draft: Draft, export: Export, row: Row, ends: Record) -> None:
    phases = ends["phases"]
    spacing = export.equipment(row, row.text("SpacingID"), "SPACING TABLE FOR LINE")
    code = int(row.number("ConductorPosition", default=-1))
    order = _POSITIONS[code] if 0 <= code < len(_POSITIONS) else ""
    if not set(phases) <= set(order):
        order = phases
        draft.skip(row.label, "its ConductorPosition does not fit its phases, which are placed in order")
    if spacing.number("NBConductorsPerPhase", default=1) > 1:
        draft.skip(row.label, "its bundled conductors are taken as one for each phase")
    strung = [(row.text(f"CondID_{phase}"), f"PosOfCond{order.index(phase) + 1}") for phase in phases]
    for columns, place in ((["CondID_N", "CondID_N1"], ""), (["CondID_N2"], "_N2")):
        if row.text(*columns).upper() not in ("", "NONE"):
            strung.append((row.text(*columns), f"PosOfNeutralCond{place}"))
    wires, amps = [], []
    for identifier, place in strung:
        conductor = export.equipment(row, identifier, "CONDUCTOR")
        amps.append(conductor.number("Amps", default=0))
        wires.append(
            {
                "x_m": spacing.number(f"{place}_X") * export.length_m,
                "height_m": spacing.number(f"{place}_Y") * export.length_m,
                "r_ohm_per_km": (conductor.number("R50", default=0) or conductor.number("R25"))
                * export.per_km,
                "diameter_mm": conductor.number("Diameter") * export.conductor_mm,
                "gmr_mm": conductor.number("GMR") * export.conductor_mm,
            }
        )
    earth_ohm_m = row.number("EarthResistivity", default=0) or None
    rated_a = min(amps[: len(phases)]) or None
    _add_line(draft, export, row, ends, ideal=False, wires=wires, earth_ohm_m=earth_ohm_m, rated_a=rated_a)


def _series_reactance(draft: Draft, export: Export, row: Row, ends: Record) -> None:
    kind = export.equipment(row, row.text("EqID"), row.table.removesuffix(" SETTING"))
    x_ohm = abs(kind.number("Reactance")) * (-1 if "CAPACITOR" in row.table else 1)
    fields = {"length_km": 1, "r_ohm_per_km": 0, "x_ohm_per_km": x_ohm}
    draft.add("lines", row.name, **ends, **fields, rated_a=kind.number("Amps", default=0) or None)


def _switch(draft: Draft, export: Export, row: Row, ends: Record) -> None:
    table = row.table.removesuffix(" SETTING")
    kind = export.find(row.text("EqID"), table)
    stated = row.text("ClosedPhase").lower() if "closedphase" in row.cells else "abc"
    poles = "abc" if stated not in ("none", "0") and not set(stated) <= set("abc") else stated
    if stated.isdigit() and stated != "0":
        poles = ["a", "b", "c", "ab", "ac", "bc", "abc"][int(stated) - 1]
    groups = {
        closed: phases
        for closed in (True, False)
        if (phases := "".join(phase for phase in ends["phases"] if (phase in poles) == closed))
    }
    # A placeholder's rating is no fact about the switch, and would only raise false overloads.
    rated_a = kind.number("Amps", default=0) if kind and kind.text("ID") != "DEFAULT" else None
    for closed, phases in groups.items():
        draft.add(
            "switches",
            row.name if len(groups) == 1 else f"{row.name} {phases}",
            **(ends | {"phases": phases}),
            kind=_SWITCH_KINDS.get(table, "switch"),
            closed=closed,
            normally_closed={"0": True, "1": False}.get(row.text("NStatus")),
            rated_a=rated_a or None,
        )


def _regulator(draft: Draft, export: Export, row: Row, ends: Record) -> None:
    kind = export.equipment(row, row.text("EqID"), "REGULATOR")
    if row.text("Conn").upper() not in ("", "0", "Y", "YG"):
        draft.skip(row.label, f'its connection "{row.text("Conn")}" is taken as a grounded wye')
    phases = "".join(phase for phase in ends["phases"] if phase in (row.text("PhaseON").lower() or "abc"))
    if bypassed := "".join(phase for phase in ends["phases"] if phase not in phases):
        draft.add("switches", f"{row.name} bypass", **(ends | {"phases": bypassed}))
    if not phases:
        return
    boost_pct, buck_pct = kind.number("MaxBoost"), kind.number("MaxBuck")
    step_pct = (boost_pct + buck_pct) / kind.number("Taps")
    pt = row.number("PT", default=0) or kind.number("PT")
    ct = row.number("CT", default=0) or kind.number("CT")
    base_v = 1000 * kind.number("KVLN") / pt
    option = row.text("SettingOption").upper()
    if option not in ("F", "T", "R"):
        draft.skip(row.label, f'its control mode "{option}" is left out, and its taps are fixed')
    controls = [
        {
            "automatic": option in ("T", "R"),
            "v_pu": row.number(f"Vset{phase}") / base_v,
            "band_pu": (row.number(f"BandWidth{phase}", "BandWidth", default=0) or 2) / base_v,
            "r_ohm": row.number(f"Rset{phase}", default=0) * pt / ct * (option != "T"),
            "x_ohm": row.number(f"Xset{phase}", default=0) * pt / ct * (option != "T"),
        }
        for phase in phases
        if all(row.number(f"Vset{phase}", default=0) for phase in phases)
    ]
    draft.add(
        "regulators",
        row.name,
        **(ends | {"phases": phases}),
        rated_kva=len(phases) * kind.number("KVA") * 100 / boost_pct,
        step_pct=step_pct,
        min_step=-round(buck_pct / step_pct),
        max_step=round(boost_pct / step_pct),
        steps=[round(row.number(f"Tap{phase}", default=0)) for phase in phases],
        controls=controls,
    )


def _connection(row: Row, kind: Row) -> str:
    on_equipment = {str(code): name for code, name in enumerate(_EQUIPMENT_CONNECTIONS.split())}
    if stated := row.text("Conn").upper():
        shared = on_equipment.get(stated, stated) if stated not in ("3", "4", "5") else stated
        return _DEVICE_CONNECTIONS.get(stated, shared)
    return on_equipment.get(kind.text("Conn"), kind.text("Conn").upper())


def _transformer(draft: Draft, export: Export, row: Row, ends: Record) -> None:
    kind = export.equipment(row, row.text("EqID"), "TRANSFORMER")
    connection, phases = _connection(row, kind), ends["phases"]
    sides = [_WINDINGS.get(side) for side in connection.split("_")]
    if len(sides) != 2 or None in sides or (len(phases) < 3 and sides != ["wye", "wye"]):
        draft.skip(
            row.label, f'its connection "{connection}" on phases "{phases}" is not known, so it is open'
        )
        return
    buses = [ends["from_bus"], ends["to_bus"]]
    if row.text("FromNodeID") == ends["to_bus"]:
        buses.reverse()
    windings = []
    for bus, side, end, tap in zip(buses, sides, ("Prim", "Sec"), ("PrimTap", "SecondaryTap"), strict=True):
        kv = kind.number(f"KVLL{end}") * (
            3**0.5 if kind.text("VoltageUnit") == "1" and side != "delta" else 1
        )
        winding = {
            "bus": bus,
            "kv": kv / 3**0.5 if len(phases) == 1 else kv,
            "phases": phases,
            "connection": "delta" if side == "delta" else "wye",
            "neutral": "floating" if side == "floating" else "grounded",
            "tap_pu": (row.number(tap, default=0) or 100) / 100,
        }
        r_ohm, x_ohm = row.number(f"Rg{end}", default=0), row.number(f"Xg{end}", default=0)
        if side == "wye" and (r_ohm or x_ohm):
            winding |= {"neutral_r_ohm": r_ohm, "neutral_x_ohm": x_ohm}
        windings.append(winding)
    if row.text("SetPoint", "Tap"):
        draft.skip(row.label, "its load tap changer is left out")
    if kind.number("Z0", default=kind.number("Z1")) != kind.number("Z1"):
        draft.skip(row.label, "its zero-sequence impedance is taken as the positive-sequence one")
    if ("delta" in sides) and sides != ["delta", "delta"]:
        draft.note("Between wye and delta windings, the lower voltage is taken to lag by 30 degrees.")
    units = len(phases) if kind.text("Type") == "1" else len(phases) / 3
    ratio = kind.number("XR")
    if ratio <= 0:
        raise InputError(f"{kind.place}: XR must be above 0.")
    r_pct = kind.number("Z1") / math.hypot(1, ratio)
    draft.add(
        "transformers",
        row.name,
        windings=windings,
        rated_kva=kind.number("KVA") * units,
        r_pct=r_pct,
        x_pct=r_pct * ratio,
        no_load_loss_pct=100 * kind.number("NoLoadLosses", default=0) / kind.number("KVA"),
    )


Adder = Callable[[Draft, Export, Row, Record], None]

LINES: dict[str, Adder] = {
    "OVERHEADLINE SETTING": _balanced_line,
    "UNDERGROUNDLINE SETTING": _balanced_line,
    "OVERHEADLINEUNBALANCED SETTING": _unbalanced_line,
    "OVERHEAD BYPHASE SETTING": _line_by_phase,
}
DEVICES: dict[str, Adder] = {
    "TRANSFORMER SETTING": _transformer,
    "REGULATOR SETTING": _regulator,
    "SERIE CAPACITOR SETTING": _series_reactance,
    "SERIE REACTOR SETTING": _series_reactance,
} | {f"{kind} SETTING": _switch for kind in ("SWITCH", "SECTIONALIZER", "NETWORKPROTECTOR", *_SWITCH_KINDS)}
