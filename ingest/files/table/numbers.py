"""Numbers as people and spreadsheets write them.

A cell such as 12,5 or 1,234.5 shows its own decimal mark. One such as 1,234 does not: it is set aside until the
whole file has been seen.
"""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....schemas.errors import InputError
from ....schemas.units import find_unit
from ..notes import Notes, quoted, setting
from .grid import Growing, as_text, compute, distinct, unwrapped

_MISSING = re.compile(
    r"[-–—?*./\\ ]*|[+-]?nan\w{0,3}|n[./]?[ade]\.?|#n/a|null|none|nil|nat|<na>|\\n|missing|no ?data"
    r"|unavailable|unknown",
    re.I,
)
_SWITCH = {"true": 1.0, "on": 1.0, "active": 1.0, "false": 0.0, "off": 0.0, "inactive": 0.0}
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?(?P<before>[$€£¥₹]?) ?(?P<inner>-?)(?P<digits>\d(?:[\d.,' ]*\d)?[.,]?|[.,]\d+)"
    r"(?P<power>[eE][+-]?\d{1,3})?(?P<minus>-?) ?(?P<after>[^\d\s.,:+=-][^,;:=]{0,24})?"
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "º": "°"})
MAGNITUDES = {"K": 1e3, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}
"""Suffixes that shorten a number. They pass as its unit at first, because K may be the kelvin."""
_SET_ASIDE = {".": 1, ",": 2}
_DOUBTFUL = r"^[+-]?[1-9]\d?\d?[.,]\d\d\d$"
_PLAIN = {
    ".": r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$",
    ",": r"^[+-]?(\d+,?\d*|,\d+)([eE][+-]?\d+)?$",
}


class Number(NamedTuple):
    """What one cell holds."""

    value: float
    decimal: str = ""
    """The decimal mark that the cell proves, if any."""
    doubt: str = ""
    """A mark that could be decimal or part thousands. `value` takes it as decimal."""
    unit: str = ""


@lru_cache(maxsize=4096)
def is_missing(text: str) -> bool:
    """Whether `text` is one of the usual ways to write "no value"."""
    return bool(_MISSING.fullmatch(unwrapped(text)))


def find_number(text: str) -> Number | None:
    """The number that `text` spells, with the unit or currency beside it. Missing gives NaN."""
    if len(text) > 60:
        return None
    text = unwrapped(text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)))
    text, bracketed = re.subn(r"^\(([^()]+)\)", r"\1", re.sub(r"(?<=.) ?\{ok\}$", "", text))
    match = _NUMBER.fullmatch(text)
    if match is None:
        if text.casefold() in _SWITCH:
            return Number(_SWITCH[text.casefold()])
        return Number(np.nan) if is_missing(text) else None
    signs = bracketed + (match["sign"] == "-") + len(match["inner"] + match["minus"])
    parts = _digits(match["digits"], bool(match["power"]))
    after = (match["after"] or "").strip()
    unit = find_unit(match["before"] + after) if match["before"] or after else None
    symbol = unit.symbol if unit else ""
    if not match["before"] and after != "k" and after.capitalize() in MAGNITUDES:
        symbol = after.capitalize()
    elif after and (unit is None or after in ("k", "G")):  # These are neither kelvins nor grams.
        return None
    if parts is None or signs > 1:
        return None
    value = float(parts[0] + (match["power"] or ""))
    if not np.isfinite(value):
        return None
    return Number(-value if signs else value, parts[1], parts[2], symbol)


def _digits(text: str, has_power: bool) -> tuple[str, str, str] | None:
    """Digits as Python reads them, the decimal mark that they prove, and the mark that is in doubt."""
    if text.isdecimal():
        return text, "", ""
    if match := re.fullmatch(r"(\d*)([.,])(\d*)", text):
        doubtful = not has_power and re.match(_DOUBTFUL, text)
        return f"{match[1]}.{match[3]}", "" if doubtful else match[2], match[2] if doubtful else ""
    match = re.fullmatch(r"([1-9]\d{0,2}([.,' ])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d*))?", text)
    if match is None:
        return None
    decimal = match[3] or {".": ",", ",": "."}.get(match[2], "")
    return f"{match[1].replace(match[2], '')}.{match[4] or ''}", decimal, ""


@dataclass
class _Piece:
    values: NDArray[np.float64]
    doubts: NDArray[np.int8] | None = None
    units: NDArray[np.int16] | None = None


@dataclass
class NumberColumn:
    """Reads one column, chunk by chunk."""

    heading: str
    pinned: str | None
    proofs: Counter[str] = field(default_factory=Counter)
    """How many cells proved each decimal mark."""
    units: list[str] = field(default_factory=lambda: [""])
    unreadable: int = 0
    _values: Growing = field(default_factory=lambda: Growing(np.float64))
    _asides: list[tuple[slice, NDArray[np.int8] | None, NDArray[np.int16] | None]] = field(
        default_factory=list
    )
    """For each chunk: its rows, its cells in doubt, and its cells' units."""
    _doubts: dict[str, str] = field(default_factory=dict)
    _hundreds: bool = False

    def add(self, column: pa.Array, lines: NDArray[np.int32], notes: Notes) -> None:
        """Reads more cells. Those that are no number are counted in `notes`, and become NaN."""
        if pa.types.is_string(column.type):
            piece, bad = self._parse(column)
        elif pa.types.is_float32(column.type):  # By way of its shortest decimal, so that 0.1 stays 0.1.
            piece, bad = _Piece(_floats(compute.cast(column, pa.string()))), np.zeros(len(column), bool)
        else:
            piece, bad = _Piece(_floats(column)), np.zeros(len(column), bool)
        bad |= np.abs(piece.values) > 1e100
        if bad.any():
            piece.values = np.where(bad, np.nan, piece.values)
            self.unreadable += int(bad.sum())
            example = str(column[int(bad.argmax())].as_py())
            notes.count(self.trouble, lines[bad], example)
        self._asides.append(
            (slice(len(self._values), len(self._values) + len(column)), piece.doubts, piece.units)
        )
        self._values.add(piece.values)

    @property
    def trouble(self) -> str:
        """The heading under which its unreadable cells are counted."""
        return f"Cells of {quoted(self.heading)} left out because they cannot be read as a number"

    def _parse(self, column: pa.Array) -> tuple[_Piece, NDArray[np.bool_]]:
        bad = np.zeros(len(column), bool)
        if not self.proofs and (values := _cast(column, pa.int64())) is not None:
            self._hundreds |= bool(np.any(np.abs(values) >= 100))
            return _Piece(values), bad
        mark = self.pinned or self._proven(column)
        if mark == "." and (values := _cast(column, pa.float64())) is not None:
            return _Piece(values), bad
        column = as_text(column)
        # Until a mark is proven, every cell with one is in doubt, or else too unusual for this fast way.
        plain = compute.match_substring_regex(column, _PLAIN[mark] if mark else rf"^[+-]?\d+$|{_DOUBTFUL}")
        cells = compute.if_else(plain, column, None)
        piece = _Piece(_floats(cells if mark == "." else compute.replace_substring(cells, ",", ".")).copy())
        if mark is None:
            self._set_aside(cells, piece)
        rows = np.flatnonzero(~plain.to_numpy(zero_copy_only=False))
        if len(rows) == 0:
            return piece, bad
        texts, codes = distinct(column.take(rows))
        numbers = [self._number(text) for text in texts]
        bad[rows] = np.array([number is None for number in numbers])[codes]
        found = [number or Number(np.nan) for number in numbers]
        piece.values[rows] = np.array([number.value for number in found])[codes]
        if any(number.doubt for number in found):
            piece.doubts = np.zeros(len(column), np.int8) if piece.doubts is None else piece.doubts
            piece.doubts[rows] = np.array([_SET_ASIDE.get(number.doubt, 0) for number in found])[codes]
        if any(number.unit for number in found):
            self.units += {number.unit for number in found}.difference(self.units)
            piece.units = np.zeros(len(column), np.int16)
            piece.units[rows] = np.array([self.units.index(number.unit) for number in found])[codes]
        return piece, bad

    def _set_aside(self, cells: pa.Array, piece: _Piece) -> None:
        piece.doubts = np.zeros(len(cells), np.int8)
        for mark, code in _SET_ASIDE.items():
            rows = compute.match_substring(cells, mark).fill_null(False).to_numpy(zero_copy_only=False)
            if rows.any():
                piece.doubts[rows] = code
                self._doubts.setdefault(mark, cells[int(rows.argmax())].as_py())
        self._hundreds |= bool(np.any(np.abs(piece.values[piece.doubts == 0]) >= 100))

    def _proven(self, column: pa.Array) -> str | None:
        """The column's decimal mark, if the cells so far, or those of this chunk, prove one."""
        if not self.proofs:
            for part in (column.slice(0, 64), column):
                for mark in (mark for mark in ".," if _holds(part, mark)):
                    proof = rf"^\s*[+-]?(0?\{mark}\d+|\d+\{mark}(\d\d?|\d{{4,}})|\d{{4,}}\{mark}\d+)\s*$"
                    if count := compute.sum(compute.match_substring_regex(part, proof)).as_py():
                        self.proofs[mark] += count
                if self.proofs:
                    break
        return self.proofs.most_common(1)[0][0] if self.proofs else None

    def _number(self, text: str) -> Number | None:
        number = find_number(text)
        if number is None or (self.pinned and number.decimal not in ("", self.pinned)):
            return None
        if number.decimal:
            self.proofs[number.decimal] += 1
        elif number.doubt:
            self._doubts.setdefault(number.doubt, text)
        self._hundreds |= not number.doubt and abs(number.value) >= 100
        return number

    def finish(
        self, in_file: Counter[str], separator: str | None, notes: Notes
    ) -> tuple[NDArray[np.float64], NDArray[np.int16] | None]:
        """The values, and each one's position in `units` if any cell had a unit."""
        values = self._values.array()
        if len(self.proofs) > 1:
            if self._doubts:
                raise self._ambiguous(next(iter(self._doubts.values())))
            notes.add(
                f"{quoted(self.heading)} mixes decimal points and decimal commas. Both are read as decimal marks."
            )
        for mark, example in self._doubts.items():
            if self._parts_thousands(mark, example, in_file, separator, notes):
                for chunk, doubts, _ in self._asides:
                    if doubts is not None:
                        rows = chunk.start + np.flatnonzero(doubts == _SET_ASIDE[mark])
                        values[rows] = np.round(values[rows] * 1000)
        if len(self.units) == 1:
            return values, None
        units = np.zeros(len(values), np.int16)
        for chunk, _, own in self._asides:
            units[chunk] = 0 if own is None else own
        return values, units

    def _parts_thousands(
        self, mark: str, example: str, in_file: Counter[str], separator: str | None, notes: Notes
    ) -> bool:
        if self.pinned:
            return mark != self.pinned
        proofs = self.proofs or in_file
        if len(proofs) == 1 and mark in proofs:
            return False
        if len(proofs) == 1:
            thousands = True
        elif proofs or len(self._doubts) > 1:
            raise self._ambiguous(example)
        elif mark == "." and separator in (",", None):
            if not self._hundreds:
                return False
            thousands = False
        elif self._hundreds and mark == ",":
            thousands = True  # 950 beside 1,020
        elif not self._hundreds and (mark == "." or separator == ";"):
            thousands = False
        else:
            raise self._ambiguous(example)
        role = "to part thousands" if thousands else "as the decimal mark"
        notes.add(
            f'In numbers such as {quoted(example)}, "{mark}" is taken {role}. '
            f"If that is wrong, give {setting('decimal', 'MARK')}."
        )
        return thousands

    def _ambiguous(self, example: str) -> InputError:
        return InputError(
            f"in {quoted(self.heading)}, the mark in {quoted(example)} could be the decimal mark or part "
            f"thousands. Give the decimal mark with {setting('decimal', 'MARK')}."
        )


def _holds(column: pa.Array, mark: str) -> bool:
    return bool(compute.any(compute.match_substring(column, mark)).as_py())


def _floats(column: pa.Array) -> NDArray[np.float64]:
    return compute.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _cast(column: pa.Array, kind: pa.DataType) -> NDArray[np.float64] | None:
    try:
        compute.cast(column.slice(0, 32), kind)  # A cast that fails on every cell is slow.
        return _floats(compute.cast(column, kind))
    except pa.ArrowInvalid:
        return None


def plain_numbers(column: pa.Array) -> NDArray[np.float64]:
    """A column of whole or decimal numbers with no thousands marks, such as hours. Anything else is NaN."""
    if not pa.types.is_string(column.type):
        return _floats(column)
    if (values := _cast(column, pa.float64())) is not None:
        return values
    text = compute.replace_substring(compute.utf8_trim(column, " \t\"'="), ",", ".")
    return _floats(compute.if_else(compute.match_substring_regex(text, _PLAIN["."]), text, None))
