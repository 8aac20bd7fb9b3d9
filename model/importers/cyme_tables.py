"""The tables of a CYME text export: `[TITLE]`, then a `FORMAT_` line that names the columns, then rows."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ...schemas.errors import InputError
from .draft import read_text

_KM_PER_MILE = 1.609344


@dataclass(frozen=True)
class Row:
    """One record, whose columns are found in any letter case."""

    table: str
    place: str
    cells: dict[str, str]

    def text(self, *columns: str) -> str:
        """The first of `columns` that has a value, or nothing. Versions of CYME name them differently."""
        return next((value for column in columns if (value := self.cells.get(column.lower()))), "")

    def number(self, *columns: str, default: float | None = None) -> float:
        text = self.text(*columns)
        if not text and default is not None:
            return default
        try:
            return float(text)
        except ValueError:
            found = f'is "{text}", not a number' if text else "is missing"
            raise InputError(f"{self.place}: {columns[0]} {found}.") from None

    @property
    def name(self) -> str:
        return self.text("DeviceNumber", "SectionID", "ID", "NodeID")

    @property
    def label(self) -> str:
        """How the list of what was left out names it."""
        return f"{re.sub(r' SETTINGS?$', '', self.table).lower()} {self.name}"


class Export:
    """Every table of the text files in a folder."""

    def __init__(self, folder: Path, notes: list[str]) -> None:
        self.tables: defaultdict[str, list[Row]] = defaultdict(list)
        for path in export_files(folder):
            self._read(path.name, read_text(path, notes))
        imperial = "IMPERIAL" in self.tables
        if imperial and "SI" in self.tables:
            raise InputError(f"{folder.name}: mixes [SI] and [IMPERIAL] files. Export all in one system.")
        if imperial:
            notes.append("Imperial units are taken as feet, inches for conductors, and values per mile.")
        self.length_m = 0.3048 if imperial else 1.0
        self.conductor_mm = 25.4 if imperial else 10.0
        self.per_km = 1 / _KM_PER_MILE if imperial else 1.0
        self._by_id = {(row.table, row.text("ID")): row for rows in self.tables.values() for row in rows}

    def _read(self, file: str, text: str) -> None:
        title, columns = "", []
        for number, line in enumerate(map(str.strip, text.split("\n")), 1):
            if found := re.fullmatch(r"\[([^\]]+)\],*", line):
                title, columns = found[1].strip().upper(), []
                self.tables.setdefault(title, [])
            elif found := re.match(r"FORMAT_(\w+)=(.*)", line, re.IGNORECASE):
                # [SECTION] declares its feeders' headers too, which are not sections.
                if title != "SECTION" or found[1].upper() == "SECTION":
                    columns = [column.strip().lower() for column in found[2].split(",")]
            elif columns and line.strip(",") and not re.match(r"[A-Z_]+=", line):
                cells = (cell.strip() for cell in next(csv.reader([line])))
                row = Row(title, f"{file}, line {number}", dict(zip(columns, cells, strict=False)))
                self.tables[title].append(row)

    def rows(self, *titles: str) -> Iterator[Row]:
        for title in titles:
            yield from self.tables.get(title, [])

    def find(self, identifier: str, *titles: str) -> Row | None:
        """The equipment of that ID in the first of the tables that has it."""
        return next((self._by_id[t, identifier] for t in titles if (t, identifier) in self._by_id), None)

    def equipment(self, user: Row, identifier: str, *titles: str) -> Row:
        """The same, where `user` cannot do without it."""
        found = self.find(identifier, *titles)
        if found is None:
            raise InputError(
                f'{user.place}: {user.label} uses "{identifier}", which is not in [{titles[0]}]. '
                "Put the equipment file in the same folder."
            )
        return found


def export_files(folder: Path) -> list[Path]:
    """The files of a folder that are part of a CYME export."""
    files = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".txt" and path.is_file())
    return [path for path in files if re.search(r"^FORMAT_\w+=", read_text(path), re.MULTILINE)]
