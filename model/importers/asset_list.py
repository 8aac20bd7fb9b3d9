"""Asset lists: one row for each element, under headings that are the site file's field names.

A row's kind is its `type` column, or else its sheet's or file's name. A heading may give another unit,
as in `Length (ft)`.
"""

import re
import types
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from ...schemas import network as schema
from ...schemas.errors import InputError, did_you_mean
from ...schemas.series import Point
from ...schemas.units import convert, find_unit
from .asset_sheets import Cell, Sheet, read_sheets
from .draft import Draft, Record
from .result import Imported

_MODELS: dict[str, Any] = {"grids": schema.Grid} | {
    name: get_args(field.annotation)[0]
    for name, field in schema.Network.model_fields.items()
    if get_origin(field.annotation) is list and name != "other_grids"
}
# Each type's list, and the fields that the word itself sets.
_TYPES: dict[str, tuple[str, Record]] = (
    {
        re.sub(r"(?<!^)(?=[A-Z][a-z])", "_", model.__name__).lower(): (kind, {})
        for kind, model in _MODELS.items()
    }
    | {kind: (kind, {}) for kind in _MODELS}
    | {word: ("groups", {"kind": word}) for word in ("building", "substation", "switchboard", "panel")}
    | {word: ("switches", {"kind": word}) for word in ("breaker", "fuse", "recloser")}
    | {"cable": ("lines", {}), "motor": ("loads", {"kind": "motor"}), "solar": ("pv", {})}
    | {"fuel_cell": ("generators", {"kind": "fuel_cell"})}
)
_WINDING_FIELDS = {"bus": str, "kv": float, "connection": str, "phases": str, "tap_pu": float}
_ALIASES = {"from": "from_bus", "to": "to_bus", "kw": "rated_kw", "kva": "rated_kva", "voltage_kv": "kv"}
_ALIASES |= {"notes": "note", "lat": "latitude", "lon": "longitude", "pf": "power_factor"}
_UNITS = {"kw": "kW", "kwh": "kWh", "kva": "kVA", "kvar": "kvar", "kv": "kV", "a": "A", "ohm": "ohm"}
_UNITS |= {"pct": "%", "deg": "deg"}
_KILOMETRES = {"km": 1.0, "m": 1e-3, "ft": 0.0003048, "feet": 0.0003048, "kft": 0.3048}
_KILOMETRES |= {"mi": 1.609344, "mile": 1.609344, "miles": 1.609344}
_TRUE, _FALSE = ("true", "yes", "y", "1", "closed", "on"), ("false", "no", "n", "0", "open", "off")


@dataclass(frozen=True)
class _Column:
    field: str
    kind: type
    factor: float = 1.0


def read_asset_list(path: Path) -> Imported:
    """The network of a workbook, a CSV file or a folder of CSV files. Every wrong cell is listed."""
    draft = Draft(path.name)
    problems: list[str] = []
    names: dict[tuple[bool, str], str] = {}
    for sheet in read_sheets(path, draft.notes):
        for place, kind, fields in _records(draft, sheet, problems):
            earlier = names.setdefault((kind == "buses", fields["name"]), place)
            if earlier != place and kind != "meters":
                problems.append(f'{place}: the name "{fields["name"]}" is already used in {earlier}.')
            _add(draft, kind, fields)
    if not names and not problems:
        problems.append(
            f'{path.name}: has no table of assets. It needs a column "name", and a column "type" or sheets '
            'named "buses", "lines" and so on. `gridtwin asset-template FILE` writes an example.'
        )
    if problems:
        raise InputError(*problems[:200])
    if unknown := draft.spread_voltages():
        raise InputError(
            *(f'{path.name}: bus "{name}" has no kv, and no neighbour has one.' for name in unknown)
        )
    for transformer in draft.lists["transformers"]:
        for winding in transformer["windings"]:
            if "kv" not in winding and winding.get("bus") in draft.buses:
                winding["kv"] = draft.buses[winding["bus"]]["kv"]
    if draft.buses and not draft.lists["grids"] and not any(_forms_grid(draft)):
        raise InputError(
            f'{path.name}: has no row of type "grid". Add one, with the bus that the utility feeds.'
        )
    return draft.finish()


def _forms_grid(draft: Draft) -> list[bool]:
    return [
        unit.get("grid_forming", False) for unit in (*draft.lists["generators"], *draft.lists["batteries"])
    ]


def _word(text: Cell) -> str:
    text = str(text).casefold().replace("%", " pct ").replace("/", " per ").replace("ω", "ohm")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def _type(text: Cell) -> tuple[str, Record] | None:
    return _TYPES.get(_word(text)) or _TYPES.get(_word(text).removesuffix("s"))


def _records(draft: Draft, sheet: Sheet, problems: list[str]) -> list[tuple[str, str, Record]]:
    top = next((n for n, row in enumerate(sheet.rows) if "name" in map(_word, row)), None)
    words = [] if top is None else [_word(cell) for cell in sheet.rows[top]]
    if top is None or ("type" not in words and not _type(sheet.title)):
        if any(cell != "" for row in sheet.rows for cell in row) and _word(sheet.title) != "read_me":
            draft.skip(sheet.place, 'needs a column "name", and a column "type" or a title such as "lines"')
        return []
    records, unread = [], {}
    columns: dict[str, list[_Column | None]] = {}
    for number, row in enumerate(sheet.rows[top + 1 :], top + 2):
        place = f"{sheet.place}, row {number}"
        cells = {position: cell for position, cell in enumerate(row) if cell != ""}
        if not cells or str(row[0]).startswith("#") or [_word(cell) for cell in row] == words:
            continue
        # On a sheet of one kind, a column "type" is as likely to hold a make or a model.
        stated = cells.get(words.index("type"), "") if "type" in words else ""
        found = _type(stated) or _type(sheet.title)
        if _type(stated):
            del cells[words.index("type")]
        if found is None or words.index("name") not in cells:
            hint = did_you_mean(_word(stated), _TYPES)
            problems.append(f"{place}: " + ("has no name." if found else f'"{stated}" is not a type.{hint}'))
            continue
        kind, fields = found[0], dict(found[1])
        if kind not in columns:
            columns[kind] = [_column(word, _fields(kind)) for word in words]
        filled: set[str] = set()
        for position, cell in cells.items():
            if position >= len(words):
                problems.append(
                    f'{place}: "{cell}" lies beyond the last heading. Check the row\'s separators.'
                )
                break
            heading, column = sheet.rows[top][position], columns[kind][position]
            if column is None:
                unread.setdefault((heading, kind), did_you_mean(words[position], _fields(kind)))
            elif column.field in filled:
                problems.append(f'{place}: "{heading}" gives {column.field} a second time.')
            else:
                filled.add(column.field)
                try:
                    fields[column.field] = _value(sheet, column, cell)
                except ValueError as error:
                    problems.append(f'{place}: {heading} "{cell}" {error}.')
        records.append((place, kind, fields))
    for (heading, kind), hint in unread.items():
        draft.skip(f'{sheet.place}, column "{heading}"', f"is not a field of {kind}.{hint}".rstrip("."))
    return records


def _plain_type(annotation: Any) -> type | None:
    """float, int, bool or str for a field that one cell can fill; `_Choice` for one of some words."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Annotated, Union, types.UnionType):
        return _plain_type(parts[0])
    if origin is Literal:
        return _Choice if isinstance(parts[0], str) else int
    return annotation if annotation in (float, int, bool, str) else None


class _Choice:
    """Marks a field whose values are lower-case words."""


def _fields(kind: str) -> dict[str, type]:
    model_fields = _MODELS[kind].model_fields
    if kind == "meters":
        model_fields = Point.model_fields | model_fields
    fields = {name: plain for name, field in model_fields.items() if (plain := _plain_type(field.annotation))}
    if "position" in model_fields:
        fields |= {"latitude": float, "longitude": float}
    if kind == "transformers":
        fields |= {
            f"{end}_{name}": plain for end in ("from", "to") for name, plain in _WINDING_FIELDS.items()
        }
        fields["lag_deg"] = float
    return fields


def _split_unit(field: str) -> tuple[str, str]:
    found = re.fullmatch(rf"(?:(.*?)_)??((?:ohm|nf)_per_km|km|{'|'.join(_UNITS)})", field)
    return (found[1] or "", found[2]) if found else (field, "")


def _factor(given: str, wanted: str) -> float | None:
    """What turns a value in the heading's unit into the field's, if they are of one kind."""
    if wanted == "km":
        return _KILOMETRES.get(given)
    if "_per_" in wanted:
        top, _, length = given.partition("_per_")
        fits = top.removesuffix("s") == wanted.partition("_per_")[0] and length in _KILOMETRES
        return 1 / _KILOMETRES[length] if fits else None
    if not wanted:
        return 0.01 if given == "pct" else None
    # In an asset list, a lower-cased "m" before W or VA is mega.
    given = re.sub(r"^m(?=w|va)", "M", given).replace("Mw", "MW").replace("Mva", "MVA")
    unit, target = find_unit(given), find_unit(_UNITS[wanted])
    if given and unit and target and unit.dimension == target.dimension:
        return convert(1.0, given, _UNITS[wanted])
    return None


def _column(word: str, fields: dict[str, type]) -> _Column | None:
    word = _ALIASES.get(word, word)
    if word in fields:
        return _Column(word, fields[word])
    word = re.sub(r"^rating_", "rated_", re.sub(r"(^|_)voltage_", r"\1", word))
    if word in fields:
        return _Column(word, fields[word])
    for field in (name for name, plain in fields.items() if plain is float):
        stem, unit = _split_unit(field)
        prefix = f"{stem}_" if stem else ""
        if word.startswith(prefix) and (factor := _factor(word.removeprefix(prefix), unit)):
            return _Column(field, float, factor)
    return None


def _value(sheet: Sheet, column: _Column, cell: Cell) -> Any:
    if column.kind in (float, int):
        if isinstance(cell, str) and cell.endswith("%"):
            share = 1 if column.field.endswith("_pct") else 0.01
            if _split_unit(column.field)[1] not in ("", "pct"):
                raise ValueError("is not a number")
            return sheet.number(cell.removesuffix("%").strip()) * share
        value = float(f"{sheet.number(cell) * column.factor:.15g}")
        return int(value) if column.kind is int and value.is_integer() else value
    text = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    if column.kind is bool:
        if text.casefold() not in _TRUE + _FALSE:
            raise ValueError("is neither yes nor no")
        return text.casefold() in _TRUE
    return _word(text) if column.kind is _Choice or column.field.endswith(("phases", "connection")) else text


def _add(draft: Draft, kind: str, fields: Record) -> None:
    name = fields.pop("name")
    if position := {key: fields.pop(key) for key in ("latitude", "longitude") if key in fields}:
        fields["position"] = position
    if kind == "transformers":
        fields["windings"] = [
            {key: fields.pop(f"{end}_{key}") for key in _WINDING_FIELDS if f"{end}_{key}" in fields}
            for end in ("from", "to")
        ]
        if "lag_deg" in fields:
            fields["windings"][1]["lag_deg"] = fields.pop("lag_deg")
    if kind == "buses":
        draft.add_bus(name, **fields)
    elif kind == "meters":
        register = {key: fields.pop(key) for key in list(fields) if key in Point.model_fields}
        if not (same := [meter for meter in draft.lists[kind] if meter["name"] == name]):
            draft.add(kind, name, **fields, registers=[])
        (same or draft.lists[kind])[-1]["registers"] += [register] if register else []
    else:
        draft.add(kind, name, **fields)
