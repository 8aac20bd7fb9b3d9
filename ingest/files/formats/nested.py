"""JSON, and XML of no known kind: finding the tables in a nested document."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ....schemas.errors import InputError
from .. import limits
from ..headings import words
from ..notes import tidy
from ..table import vocabulary
from ..table.cells import DATED, Kind, kind_of
from ..table.grid import ListGrid, Row, cell_text

Record = dict[str, Any]
Found = Iterator[tuple[str, Record]]
"""Rows, each with the path of keys that leads to its table."""

_NAMES = re.compile(f"{vocabulary.IDENTITY.pattern}|^(type|target|label)$")
_SPACE = re.compile(r"[\s,]*")


def load_json(text: str) -> Any:
    """A JSON document, or the list of documents in JSON Lines."""
    decoder, documents, position = json.JSONDecoder(strict=False), [], 0
    try:
        while position < len(text):
            document, end = decoder.raw_decode(text, position)
            documents.append(document)
            position = end + len(next(_SPACE.finditer(text, end))[0])
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}."
        ) from None
    except RecursionError:
        limits.check(limits.NESTING + 1, limits.NESTING, "levels of nesting")
    except ValueError:
        raise InputError("it holds a number with thousands of digits.") from None
    return documents[0] if len(documents) == 1 else documents


def tables(document: Any) -> Iterator[tuple[str, ListGrid]]:
    """The path and cells of each table. Rows are counted from 1, below a row 0 of keys."""
    by_path: dict[str, list[Record]] = {}
    for path, record in _walk(document, "", {}, 0):
        by_path.setdefault(path, []).append(record)
    limits.check(len(by_path), limits.ARCHIVE_MEMBERS, "tables")
    for path, records in by_path.items():
        keys = list(dict.fromkeys(key for record in records for key in record))
        limits.check(len(keys), limits.COLUMNS, "columns")
        limits.check(len(keys) * len(records), limits.WORKBOOK_CELLS, "cells")
        rows = [Row(n, [cell_text(record.get(key)) for key in keys]) for n, record in enumerate(records, 1)]
        yield tidy(path), ListGrid([Row(0, [tidy(key) for key in keys]), *rows])


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _walk(node: Any, path: str, context: Record, depth: int) -> Found:
    limits.check(depth, limits.NESTING, "levels of nesting")
    if isinstance(node, dict):
        yield from _walk_mapping(node, path, context, depth)
    elif not isinstance(node, list):
        return
    elif node and all(isinstance(row, list) and all(map(_is_scalar, row)) for row in node):
        headed = all(isinstance(cell, str) and kind_of(cell) is Kind.TEXT for cell in node[0])
        yield from _listed(node[headed:], node[0] if headed else [], path, context)
    else:
        for item in node:
            if isinstance(item, dict) and not _holds_table(item):
                yield path, context | _flat(item, "", depth)
            elif not _is_scalar(item):
                yield from _walk(item, path, context, depth + 1)


def _holds_table(record: Record) -> bool:
    """Whether a member of a list is a series with rows of its own, and not a row."""
    tables = [value for value in record.values() if isinstance(value, list) and value]
    if any(not _is_scalar(table[0]) for table in tables) or len(tables) > 1:
        return True
    return any(isinstance(value, dict) and _keyed_by_time(value) for value in record.values())


def _flat(record: Record, prefix: str, depth: int) -> Record:
    limits.check(depth, limits.NESTING, "levels of nesting")
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.", depth + 1)
        elif _is_scalar(value):
            flat[prefix + key] = value
    return flat


def _listed(rows: list[list[Any]], names: list[str], path: str, context: Record) -> Found:
    if not names and rows and len(rows[0]) == 2:
        time_first = not _is_time(cell_text(rows[0][1])) or _is_time(cell_text(rows[0][0]))
        names = ["time", _value_name(path)][:: 1 if time_first else -1]
    for row in rows:
        yield (
            path,
            context | {names[n] if n < len(names) else f"column {n + 1}": cell for n, cell in enumerate(row)},
        )


def _value_name(path: str) -> str:
    last = path.rpartition(".")[2]
    return "value" if not last or re.search("data|points|rows|values|series|readings", last, re.I) else last


def _is_time(text: str) -> bool:
    return kind_of(text) in DATED or bool(re.fullmatch(r"\d{10}(\d{3})?", text))


def _keyed_by_time(mapping: Record) -> bool:
    return bool(mapping) and _is_time(next(iter(mapping))) and _is_time(next(reversed(mapping)))


def _walk_mapping(node: Record, path: str, context: Record, depth: int) -> Found:
    if _keyed_by_time(node):
        for time, value in node.items():
            cells = _flat(value, "", depth) if isinstance(value, dict) else {_value_name(path): value}
            yield path, context | {"time": time} | cells
        return
    context = context | _described(node)
    # What pandas writes by default: each column maps row numbers to values.
    node = {
        k: list(v.values()) if isinstance(v, dict) and next(iter(v), "") == "0" else v
        for k, v in node.items()
    }
    names, rows = node.get("columns"), node.get("data", node.get("values", node.get("rows")))
    if isinstance(names, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        names = [
            cell_text(name.get("name", name.get("text")) if isinstance(name, dict) else name)
            for name in names
        ]
        index = node.get("index")
        if isinstance(index, list) and len(index) == len(rows) and index and _is_time(cell_text(index[0])):
            names, rows = ["time", *names], [[time, *row] for time, row in zip(index, rows, strict=True)]
        yield from _listed(rows, names, path, context)
        return
    columns = {k: v for k, v in node.items() if isinstance(v, list) and v and all(map(_is_scalar, v))}
    times = next((v for v in columns.values() if _is_time(cell_text(v[0]))), None)
    if times is not None:
        if uneven := [
            key for key, cells in columns.items() if len(cells) != len(times) and len(cells) > len(times) / 2
        ]:
            raise InputError(
                f'"{tidy(uneven[0])}" has {len(columns[uneven[0]])} values for {len(times)} times.'
            )
        units = context.get("\0units", {})
        even = {
            k + (f" [{units[k]}]" if units.get(k) else ""): v
            for k, v in columns.items()
            if len(v) == len(times)
        }
        shared = {key: value for key, value in context.items() if key != "\0units"}
        yield from (
            (path, shared | dict(zip(even, row, strict=True))) for row in zip(*even.values(), strict=True)
        )
    context.pop("\0units", None)
    for key, value in node.items():
        if key not in columns and not _is_scalar(value):
            units = node.get(f"{key}_units")
            beside = {"\0units": units} if isinstance(units, dict) and isinstance(value, dict) else {}
            yield from _walk(value, f"{path}.{key}".lstrip("."), context | beside, depth + 1)
    if depth == 0 and all(map(_is_scalar, node.values())):
        yield path, node


def _described(node: Record) -> Record:
    """What a parent says about the rows below it: their name, unit, zone or day."""
    described = {}
    for key, value in node.items():
        name = words(key)
        if not _is_scalar(value) or value is None or re.search("abbrev|time ?unit", name):
            continue
        kind = kind_of(cell_text(value))
        states = isinstance(value, str) and (vocabulary.UNIT.search(name) or vocabulary.ZONE.search(name))
        names = re.search(r"\bu?id$", name) or (kind is Kind.TEXT and _NAMES.search(name))
        if name in ("date", "day") if kind in DATED else states or names:
            described[key] = value
    return described
