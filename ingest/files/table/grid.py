"""Rows of cells, as every kind of table offers them to the general reader."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import zip_longest
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute
from numpy.typing import NDArray

from .. import limits

compute: Any = pyarrow.compute
"""Arrow makes these functions when it is imported, so a type checker cannot see them."""

CHUNK_CELLS = 300_000


class Row(NamedTuple):
    """One row of text cells, and the line that it starts on."""

    line: int
    cells: list[str]


@dataclass
class Chunk:
    """Some consecutive rows, by column. A column is text, or typed where the file is."""

    lines: NDArray[np.int32]
    columns: list[pa.Array]
    widths: NDArray[np.integer] | None = None
    """How many cells each row has, where some have more or fewer than the table."""

    def row(self, position: int) -> list[str]:
        """The cells of one row."""
        return [cell_text(column[position].as_py()).strip() for column in self.columns]


class Grid(Protocol):
    """A table that can be read more than once."""

    separator: str | None
    """None unless it is delimited text."""

    def head(self, count: int) -> list[Row]:
        """Its first rows."""
        ...

    def chunks(self, first_line: int, width: int) -> Iterator[Chunk]:
        """Its rows from `first_line` on, cut or padded to `width` columns."""
        ...


class ListGrid:
    """A table held in memory."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = rows
        self.separator: str | None = None

    def head(self, count: int) -> list[Row]:
        return list(self._rows[:count])

    def chunks(self, first_line: int, width: int) -> Iterator[Chunk]:
        rows = [row for row in self._rows if row.line >= first_line]
        size = CHUNK_CELLS // width + 1
        for start in range(0, len(rows), size):
            yield chunk_of(rows[start : start + size], width)


class Growing:
    """An array that is filled chunk by chunk. It grows in place, where joining pieces would hold it twice."""

    def __init__(self, dtype: type[np.generic]) -> None:
        self._bytes, self._dtype = bytearray(), np.dtype(dtype)

    def __len__(self) -> int:
        return len(self._bytes) // self._dtype.itemsize

    def add(self, values: NDArray[Any]) -> None:
        """Appends `values`."""
        self._bytes += np.ascontiguousarray(values, self._dtype).data

    def array(self) -> NDArray[Any]:
        """Hands over what it holds, and is left empty."""
        held, self._bytes = self._bytes, bytearray()
        return np.frombuffer(held, self._dtype)


def chunk_of(rows: Sequence[Row], width: int) -> Chunk:
    """Rows of any width as `width` columns."""
    widths = np.array([len(cells) for _, cells in rows])
    for position in np.flatnonzero(widths > width).tolist():
        if not "".join(rows[position].cells[width:]).strip():
            widths[position] = width
    limits.check(len(rows) * width, limits.VALUES, "cells")
    texts = list(zip_longest(*(cells[:width] for _, cells in rows), fillvalue=""))
    texts += [("",) * len(rows)] * (width - len(texts))
    columns = [pa.array(column, pa.string()) for column in texts]
    lines = np.array([line for line, _ in rows], np.int32)
    return Chunk(lines, columns, None if np.all(widths == width) else widths)


def cell_text(value: object) -> str:
    """A typed cell, from a workbook or JSON, as text that reads back as the same value."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode("utf-8", "replace").decode()
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal keeps 1.234 from looking like a thousand and more.
        return text + "0" if text[-4:-3] == "." and text[-1].isdigit() and "e" not in text else text
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    return str(value)


def as_text(column: pa.Array) -> pa.Array:
    """Any column as trimmed text, with the empty text for null."""
    if not pa.types.is_string(column.type):
        column = compute.cast(column, pa.string())
    return compute.utf8_trim_whitespace(column.fill_null("") if column.null_count else column)


def distinct(column: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """The different texts of a column, and each row's position among them."""
    encoded = compute.dictionary_encode(column)
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def unwrapped(text: str) -> str:
    """A cell without the quotes and formula that keep a spreadsheet from changing it: `="012"`, `'012`."""
    text = text.strip()
    return re.sub(r"^=?[\"']+|[\"']+$", "", text).strip() if text[:1] in "=\"'" else text
