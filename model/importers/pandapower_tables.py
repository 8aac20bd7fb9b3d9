"""The tables of a pandapower JSON file, read as plain data.

pandapower's own reader imports the modules that a file names, so it is not used.
"""

import json
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from .draft import Draft, Record


@dataclass(frozen=True)
class Row:
    """One element. `fields` leaves out what is empty."""

    table: str
    index: Any
    name: str
    fields: Record

    def __getitem__(self, column: str) -> Any:
        return self.fields[column]

    def get(self, column: str, default: Any = None) -> Any:
        return self.fields.get(column, default)

    @property
    def label(self) -> str:
        """How a message names it."""
        plain = f"{self.table} {self.index}"
        return plain if self.name in (plain, str(self.index)) else f'{plain} "{self.name}"'


def is_pandapower(document: Any) -> bool:
    """Whether a JSON document is a pandapower network."""
    return isinstance(document, dict) and document.get("_class") == "pandapowerNet"


def read_tables(draft: Draft, document: Record) -> tuple[dict[str, list[Row]], Record]:
    """The input tables that have rows, and the network's other entries."""
    with draft.reading("the network"):
        content = document["_object"]
        content = dict(json.loads(content) if isinstance(content, str) else content)
    tables, others = {}, {}
    for table, entry in content.items():
        if not isinstance(entry, dict) or "DataFrame" not in str(entry.get("_class")):
            others[table] = entry.get("_object", entry) if isinstance(entry, dict) else entry
        elif not table.startswith(("res_", "_")):
            with draft.reading(f'table "{table}"'):
                if rows := _rows(table, json.loads(entry["_object"])):
                    tables[table] = rows
    return tables, others


def _rows(table: str, frame: Record) -> list[Row]:
    if "columns" not in frame:
        # Tables with several index levels are saved by column. None of them describes equipment.
        return [Row(table, index, f"{table} {index}", {}) for index in next(iter(frame.values()), [])]
    records = [
        {
            column: value
            for column, value in zip(frame["columns"], values, strict=True)
            if value is not None and value != "" and not (isinstance(value, float) and math.isnan(value))
        }
        for values in frame["data"]
    ]
    names = [" ".join(str(record.get("name", "")).split()) for record in records]
    counts = Counter(names)
    rows = []
    for index, name, record in zip(frame["index"], names, records, strict=True):
        if not name:
            name = str(index) if table == "bus" else f"{table} {index}"
        elif counts[name] > 1:
            name = f"{name} ({index})"
        rows.append(Row(table, index, name, record))
    return rows
