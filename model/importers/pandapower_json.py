"""pandapower networks saved with `to_json`, versions 2 and 3."""

import json
import math
import re
from collections.abc import Callable
from pathlib import Path

from ...schemas.errors import InputError
from .draft import Draft, Record, lagging_power_factor, read_json
from .pandapower_branches import Branches
from .pandapower_tables import Row, is_pandapower, read_tables
from .result import Imported

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_ASSUMED_STORAGE_HOURS = 2


def read_pandapower(path: Path) -> Imported:
    """The network of a pandapower JSON file. A bus keeps its name, or else its index."""
    document = read_json(path)
    if not is_pandapower(document):
        raise InputError(f"{path.name}: is not a pandapower network. Save it with pandapower.to_json.")
    draft = Draft(path.name)
    tables, others = read_tables(draft, document)
    if any("p_kw" in row.fields or "sn_kva" in row.fields for rows in tables.values() for row in rows):
        raise InputError(f"{path.name}: is from pandapower 1. Open and save it with a newer pandapower.")
    draft.settings["frequency_hz"] = others.get("f_hz", 50)
    dead = {row.index for row in tables.get("bus", []) if not row.get("in_service", True)}
    buses = _add_buses(draft, tables.pop("bus", []), tables.pop("bus_geodata", []))
    _attach_costs(draft, tables)
    branches = Branches(draft, buses, tables.pop("switch", []))
    for table, rows in tables.items():
        for row in rows:
            with draft.reading(row.label):
                if table not in _AT_BUS and table not in ("line", "trafo", "trafo3w", "impedance"):
                    if table.endswith(("geodata", "_table")) or len(rows) > 200:
                        draft.skip(
                            f"table {table}", f"its {len(rows)} rows have no counterpart in a site file"
                        )
                        break
                    draft.skip(row.label, "has no counterpart in a site file")
                elif any(row.get(column) in dead for column in _BUS_COLUMNS):
                    draft.skip(row.label, "is at a bus that is out of service")
                elif not row.get("in_service", True) and table != "line":
                    draft.skip(row.label, "is out of service")
                elif table in _AT_BUS:
                    _AT_BUS[table](draft, row, buses[row["bus"]])
                else:
                    getattr(branches, table)(row)
    branches.finish()
    if others.get("profiles"):
        draft.skip("profiles", "time series are not part of a site file")
    return draft.finish()


def _add_buses(draft: Draft, rows: list[Row], geodata: list[Row]) -> dict[int, str]:
    places = {row.index: (row["x"], row["y"]) for row in geodata if {"x", "y"} <= row.fields.keys()}
    names = {}
    for row in rows:
        with draft.reading(row.label):
            if not row.get("in_service", True):
                draft.skip(row.label, "is out of service")
                continue
            if isinstance(geo := row.get("geo"), str) and (point := json.loads(geo)):
                places[row.index] = tuple(point["coordinates"][:2])
            place = places.get(row.index)
            names[row.index] = draft.add_bus(
                row.name,
                kv=row["vn_kv"],
                min_v_pu=row.get("min_vm_pu") or None,
                max_v_pu=row.get("max_vm_pu") or None,
                xy=place if place and all(v is not None and math.isfinite(v) for v in place) else None,
            )
    return names


def _attach_costs(draft: Draft, tables: dict[str, list[Row]]) -> None:
    """Puts each generator's linear cost in its own row."""
    units = {(row.table, row.index): row for table in ("gen", "sgen") for row in tables.get(table, [])}
    for cost in tables.pop("poly_cost", []):
        with draft.reading(cost.label):
            unit = units.get((cost["et"], cost["element"]))
            if unit is None or unit.get("slack"):
                draft.skip(
                    cost.label, f"is the cost of {cost['et']} {cost['element']}; only generators keep one"
                )
                continue
            unit.fields["cost_per_kwh"] = max(cost.get("cp1_eur_per_mw", 0), 0) / 1000
            rest = [value for column, value in cost.fields.items() if re.match("cp0|cp2|cq", column)]
            if any(rest) or cost.get("cp1_eur_per_mw", 0) < 0:
                draft.skip(unit.label, "of its cost curve, only a positive linear term is kept")


def _dispatch(row: Row) -> Record:
    return {
        "dispatchable": bool(row.get("controllable")) or None,
        "min_kw": 1000 * max(row.get("min_p_mw", 0), 0) or None,
        "cost_per_kwh": row.get("cost_per_kwh"),
    }


def _kva(row: Row, phase: str = "") -> complex:
    return 1000 * row.get("scaling", 1) * complex(row.get(f"p{phase}_mw", 0), row.get(f"q{phase}_mvar", 0))


def _consumption(kva: complex) -> Record:
    return {
        "power_kw": kva.real,
        "reactive_kvar": kva.imag,
        "power_factor": lagging_power_factor(kva.real, kva.imag),
    }


def _connection(row: Row) -> str:
    return "delta" if row.get("type") == "delta" else "wye"


def _rating(row: Row) -> Record:
    """Its rating, which pandapower does not require."""
    stated = [mw for mw in (row.get("max_p_mw", 0), row.get("sn_mva", 0)) if 0 < mw < math.inf]
    return {
        "rated_kw": 1000 * (stated[0] if stated else abs(row.get("p_mw", 0)) or 0.001),
        "assumed": not stated,
    }


def _load(draft: Draft, row: Row, bus: str) -> None:
    shares = {}
    for part in "pq":
        z, i = (row.get(f"const_{k}_{part}_percent", row.get(f"const_{k}_percent", 0)) / 100 for k in "zi")
        shares[f"zip_{part}"] = (z, i, 1 - z - i)
    model = {} if all(share[:2] == (0, 0) for share in shares.values()) else {"model": "zip", **shares}
    draft.add("loads", row.name, bus=bus, connection=_connection(row), **_consumption(_kva(row)), **model)


def _asymmetric(draft: Draft, row: Row, bus: str) -> None:
    draft.settings["per_phase"] = True
    for phase, pair in zip("abc", ("ab", "bc", "ca"), strict=True):
        kva = _kva(row, f"_{phase}")
        place = {"bus": bus, "connection": _connection(row)}
        place["phases"] = pair if place["connection"] == "delta" else phase
        if kva and row.table == "asymmetric_load":
            draft.add("loads", f"{row.name} {phase}", **place, **_consumption(kva))
        elif kva:
            output = {
                "output_kw": kva.real,
                "reactive_kvar": -kva.imag,
                "rated_kw": abs(kva),
                "assumed": True,
            }
            draft.add("generators", f"{row.name} {phase}", kind="other", **place, **output)
    if not any(_kva(row, f"_{phase}") for phase in "abc"):
        draft.skip(row.label, "has no power on any phase, so its phases are unknown")


def _motor(draft: Draft, row: Row, bus: str) -> None:
    share = row.get("loading_percent", 100) / row.get("efficiency_percent", 100) * row.get("scaling", 1)
    power_kw = 1000 * row["pn_mech_mw"] * share
    kva = complex(power_kw, power_kw * math.tan(math.acos(row["cos_phi"])))
    draft.add("loads", row.name, bus=bus, kind="motor", **_consumption(kva))


def _static_generator(draft: Draft, row: Row, bus: str) -> None:
    kva = _kva(row)
    fields = {"bus": bus, "output_kw": kva.real, "reactive_kvar": -kva.imag, **_rating(row)}
    if "pv" in str(row.get("type", "")).lower():
        draft.add("pv", row.name, curtailable=bool(row.get("controllable")) or None, **fields)
    else:
        draft.add(
            "generators", row.name, kind="other", connection=_connection(row), **fields, **_dispatch(row)
        )


def _generator(draft: Draft, row: Row, bus: str) -> None:
    if row.get("slack"):
        draft.add("grids", row.name, bus=bus, v_pu=row["vm_pu"])
        draft.note("A slack generator is taken as a grid connection.")
        return
    limits = {
        ours: -1000 * row[theirs]
        for ours, theirs in (("min_kvar", "max_q_mvar"), ("max_kvar", "min_q_mvar"))
        if math.isfinite(row.get(theirs, math.inf))
    }
    if limits:
        draft.note("Generators keep their reactive limits, which pandapower ignores unless told otherwise.")
    fields = {"bus": bus, "output_kw": _kva(row).real, "v_pu": row["vm_pu"], **_rating(row), **limits}
    draft.add("generators", row.name, kind="other", **fields, **_dispatch(row))


def _storage(draft: Draft, row: Row, bus: str) -> None:
    kva, rating = _kva(row), _rating(row)
    capacity_kwh = 1000 * row.get("max_e_mwh", 0)
    if not 0 < capacity_kwh < math.inf:
        capacity_kwh, rating["assumed"] = _ASSUMED_STORAGE_HOURS * rating["rated_kw"], True
        draft.skip(row.label, f"has no capacity, so {_ASSUMED_STORAGE_HOURS} hours are assumed")
    draft.add(
        "batteries",
        row.name,
        bus=bus,
        capacity_kwh=capacity_kwh,
        min_soc=1000 * row.get("min_e_mwh", 0) / capacity_kwh,
        initial_soc=row.get("soc_percent", 50) / 100,
        power_kw=kva.real,
        reactive_kvar=kva.imag,
        **rating,
    )


def _shunt(draft: Draft, row: Row, bus: str) -> None:
    kv = draft.buses[bus]["kv"]
    kva = _kva(row) * row.get("step", 1) * (kv / row.get("vn_kv", kv)) ** 2
    draft.add_shunt(row.name, bus, kva.real, kva.imag)
    if not kva or row.get("max_step", 1) > 1 or row.get("step_dependency_table"):
        draft.skip(row.label, "only the steps that are switched in are kept")


def _ward(draft: Draft, row: Row, bus: str) -> None:
    draft.add("loads", row.name, bus=bus, **_consumption(1000 * complex(row["ps_mw"], row["qs_mvar"])))
    draft.add_shunt(f"{row.name} shunt", bus, 1000 * row["pz_mw"], 1000 * row["qz_mvar"])
    if row.table == "xward":
        inner = draft.add_bus(f"{row.name} source", kv=draft.buses[bus]["kv"], min_v_pu=0.5, max_v_pu=1.5)
        impedance = {"length_km": 1, "r_ohm_per_km": row["r_ohm"], "x_ohm_per_km": row["x_ohm"]}
        draft.add("lines", f"{row.name} impedance", from_bus=bus, to_bus=inner, **impedance)
        source = {"kind": "other", "rated_kw": 1, "assumed": True, "v_pu": row["vm_pu"]}
        draft.add("generators", f"{row.name} source", bus=inner, **source)


def _grid(draft: Draft, row: Row, bus: str) -> None:
    draft.add("grids", row.name, bus=bus, v_pu=row["vm_pu"], angle_deg=row.get("va_degree", 0))
    if "s_sc_max_mva" in row.fields:
        draft.skip(row.label, "its short-circuit power is left out: it holds its bus's voltage exactly")


_AT_BUS: dict[str, Callable[[Draft, Row, str], None]] = {
    "load": _load,
    "asymmetric_load": _asymmetric,
    "asymmetric_sgen": _asymmetric,
    "motor": _motor,
    "sgen": _static_generator,
    "gen": _generator,
    "storage": _storage,
    "shunt": _shunt,
    "ward": _ward,
    "xward": _ward,
    "ext_grid": _grid,
}
