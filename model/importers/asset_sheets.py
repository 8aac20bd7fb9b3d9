"""The cells of an asset list, from a workbook or CSV files, as the user saved them."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

from ...schemas.errors import InputError
from .draft import read_bytes, read_text

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
TEXTS = (".csv", ".tsv")

Cell = str | float | bool

_NUMBER = {
    ".": re.compile(r"[-+]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?"),
}


@dataclass(frozen=True)
class Sheet:
    """A table's cells, with the empty text for a blank."""

    title: str
    place: str
    rows: list[list[Cell]]
    decimal: str | None
    """The decimal mark of numbers written as text; None where nothing in the sheet tells."""

    def number(self, cell: Cell) -> float:
        """The cell's value. Raises ValueError with the reason."""
        if not isinstance(cell, str):
            return float(cell)
        readings = _readings(cell)
        if self.decimal in readings:
            return readings[self.decimal]
        if self.decimal is None and len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if self.decimal is None and readings:
            raise ValueError(
                f"could be {readings['.']:g} or {readings[',']:g}. Write it without a thousands mark"
            )
        raise ValueError("is not a number" + (f' with "{self.decimal}" as the decimal mark' * bool(readings)))


def _readings(text: str) -> dict[str, float]:
    """What the text means under each decimal mark that fits it."""
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", text.replace("−", "-"))
    if not re.search(r"\d", text) or re.match(r"[-+.,]*[eE]", text):
        return {}
    return {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def _sheet(title: str, place: str, rows: list[list[Cell]], usual_decimal: str | None) -> Sheet:
    fits = [_readings(cell) for row in rows for cell in row if isinstance(cell, str)]
    marks = {mark for readings in fits if len(readings) == 1 for mark in readings}
    return Sheet(title, place, rows, marks.pop() if len(marks) == 1 else usual_decimal)


def read_sheets(path: Path, notes: list[str]) -> list[Sheet]:
    """The sheets of a workbook, of one CSV file, or of a folder's CSV files."""
    if path.is_dir():
        return [_read_csv(file, notes) for file in sorted(path.iterdir()) if file.suffix.lower() in TEXTS]
    return _read_workbook(path) if path.suffix.lower() in WORKBOOKS else [_read_csv(path, notes)]


def _read_workbook(path: Path) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(read_bytes(path)))
        tables = {
            title: workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in workbook.sheet_names
        }
    except CalamineError as error:
        raise InputError(f"{path.name}: cannot be read as a workbook: {error}.") from None
    return [
        _sheet(
            title,
            f'{path.name}, sheet "{title}"',
            [[cell if isinstance(cell, float | int) else str(cell).strip() for cell in row] for row in table],
            None,
        )
        for title, table in tables.items()
    ]


def _read_csv(path: Path, notes: list[str]) -> Sheet:
    text = read_text(path, notes)
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        header = re.search(
            r"^.*\bname\b.*[,;\t|].*$|^.*[,;\t|].*\bname\b.*$", text, re.MULTILINE | re.IGNORECASE
        )
        separator = max(",;\t|", key=(header[0] if header else text).count)
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
        rows: list[list[Cell]] = [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        raise InputError(f"{path.name}: is not valid CSV: {error}. Check its quotation marks.") from None
    return _sheet(path.stem, path.name, rows, "." if separator == "," else None)
