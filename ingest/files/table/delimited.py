"""Delimited text: finding the separator, and parting the lines into cells."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from .. import limits
from ..text import Text
from .cells import DATED, Kind, kind_of
from .grid import Chunk, Row, chunk_of

_SEPARATORS = "\t;|,"
_WRAPPED = re.compile(r'^"((?:[^"\n]|"")*+)"[,;]*$', re.M)
_QUOTED_LINES = 20
"""A quoted cell may run over this many lines. A quote that stays open for longer is a stray one."""
# In text parted by spaces, these stay together: a date with its time, and a heading with its unit.
_SPACED_CELL = re.compile(
    r'"[^"]*"|(?:\d+[-/.]\d+[-/.]\d+ )?\d\d?:\d\d\S*(?: [AP]M)?|date time\b|\S+(?: [\[(][^\])]*[\])])?', re.I
)


class TextGrid:
    """The rows of a CSV file or its like. Only one block of the text is held at a time."""

    def __init__(self, text: Text, separator: str | None) -> None:
        self._text = text
        self._wrapped = False
        self.separator: str | None = separator or self._find_separator()
        # A spreadsheet that did not know the separator saves each row as one quoted cell.
        wrapped = [match[1] for line in self._lines(40)[-8:] if (match := _WRAPPED.fullmatch(line))]
        if wrapped and any(
            _score([line.replace('""', '"') for line in wrapped], mark)[1] for mark in _SEPARATORS
        ):
            self._wrapped = True
            self.separator = separator or self._find_separator()

    def _blocks(self, size: int = limits.MB) -> Iterator[str]:
        for block in self._text.blocks(size):
            yield _WRAPPED.sub(lambda match: match[1].replace('""', '"'), block) if self._wrapped else block

    def _lines(self, count: int) -> list[str]:
        return list(islice((line for block in self._blocks() for line in block[:-1].split("\n")), count))

    def _find_separator(self) -> str:
        if match := re.match(r'"?sep=(.)"?[,;\t ]*[\r\n]', self._text.start, re.I):
            return match[1] if match[1] in _SEPARATORS + " :~^" else ","
        best, scores = ",", {}
        for count in (40, 200, limits.HEAD_ROWS):
            lines = [line for line in self._lines(count) if line.strip(" \t,;|")]
            sample = lines[-1 : -len(lines) // 2 - 2 : -max(1, len(lines) // 24)]
            scores = {mark: _score(sample, mark) for mark in _SEPARATORS if mark in "".join(sample)}
            if not any(score[0] for score in scores.values()):
                scores[" "] = _score(sample, " ")
            best = max(scores, key=lambda mark: scores[mark])
            if scores[best][0] > len(sample) / 2:
                return best
        return best if scores[best][0] else next(iter(scores))

    def head(self, count: int) -> list[Row]:
        return list(_rows(self._lines(count), 1, self.separator or ","))

    def chunks(self, first_line: int, width: int) -> Iterator[Chunk]:
        line, rest = 1, ""
        # Each column of each chunk has a cost, so a wide table is read in larger blocks.
        for block in self._blocks(min(1 + width // 32, 24) * limits.MB):
            block, rest = rest + block, ""
            if line < first_line:
                *skipped, block = block.split("\n", first_line - line)
                line += len(skipped)
            if '"' in block and block.count('"') % 2:  # A quoted cell may go on in the next block.
                tail = block.rsplit("\n", _QUOTED_LINES)[1:]
                odd = [number for number, text in enumerate(tail) if text.count('"') % 2]
                rest = "\n".join(tail[odd[-1] :]) if odd else ""
                block = block.removesuffix(rest)
            if block:
                count = block.count("\n")
                yield from self._parse(block, line, count, width)
                line += count
        if rest:
            yield from self._parse(rest, line, rest.count("\n"), width)

    def _parse(self, block: str, line: int, count: int, width: int) -> Iterator[Chunk]:
        separator = self.separator or ","
        if separator != " " and (chunk := _regular(block, line, count, width, separator)):
            yield chunk
            return
        lines = block[:-1].split("\n")
        size = 3_000_000 // width + 1
        rows = (row for row in _rows(lines, line, separator, width) if any(row.cells))
        while some := list(islice(rows, size)):
            yield chunk_of(some, width)


def _regular(block: str, line: int, count: int, width: int, separator: str) -> Chunk | None:
    """The fast way, for a block in which every line is one full row."""
    spare = width - 1 < block.count(separator, 0, block.find("\n")) and block.count(separator + "\n") == count
    if count * width > 4 * len(block) or block.count('"') % 2 or separator + ' "' in block:
        return None
    names = [str(number) for number in range(width + spare)]
    data = block.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != count:
        return None
    columns = [column.combine_chunks() for column in table.columns[:width]]
    return Chunk(np.arange(line, line + count, dtype=np.int32), columns)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _rows(lines: list[str], first: int, separator: str, width: int = 0) -> Iterator[Row]:
    number = 0
    while number < len(lines):
        text, start = lines[number], number
        number += 1
        if '"' in text and text.count('"') % 2:
            after = lines[number : number + _QUOTED_LINES]
            close = next((n for n, later in enumerate(after) if later.count('"') % 2), None)
            parts = [] if close is None else [text, *after[: close + 1]]
            # Two stray quotes must not swallow the rows between them.
            full = width or max(
                (other.count(separator) + 1 for other in lines[max(0, start - 1) : start]), default=2
            )
            if parts and sum(_is_row(part, separator, full) for part in parts) < 2:
                text, number = " ".join(parts), start + len(parts)
            else:
                text = text.replace('"', "") if text.count('"') == 1 else text
        cells = _cells(text, separator)
        limits.check(len(cells), limits.COLUMNS, "columns")
        yield Row(first + start, cells)


def _is_row(line: str, separator: str, width: int) -> bool:
    cells = line.replace('"', "").split(separator)
    return len(cells) >= max(width, 2) and any(kind_of(cell) in (*DATED, Kind.NUMBER) for cell in cells)


def _score(lines: list[str], separator: str) -> tuple[int, int, float]:
    """How many lines part into a time and a number, how many of those have a date, and how clean the cells are."""
    fitting = dated = clean = total = 0
    for line in lines:
        kinds = [kind_of(cell) for cell in _cells(line, separator)[:60]]
        has_date = Kind.STAMP in kinds or Kind.DATE in kinds or Kind.CLOCK in kinds
        fitting += len(kinds) > 1 and (has_date or kinds.count(Kind.NUMBER) > 1)
        dated += has_date and Kind.NUMBER in kinds
        clean += len(kinds) - kinds.count(Kind.TEXT)
        total += len(kinds)
    return max(fitting, dated), dated, clean / max(total, 1)
