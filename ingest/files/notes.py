"""What a reader tells its user: assumptions, rows passed over, and the setting that settles each doubt."""

import re
import unicodedata
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...schemas.errors import InputError

_SHOWN_LINES = 8
_FLAGS = {"timezone": "--tz", "interval_minutes": "--interval"}


class NoTableError(InputError):
    """A file, sheet or archive member holds nothing like a time series."""


class NoRowsError(NoTableError):
    """A table has headings and no rows: an empty history."""


class DateOrderError(InputError):
    """Nothing in a table says whether its days or its months come first."""


def setting(name: str, value: str = "") -> str:
    """How to give a setting, on the command line and in a site file."""
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    return f"{flag} {value}".strip() + f' ("{name}" in a site\'s source)'


def tidy(text: str) -> str:
    """A cell's text on one line, without control characters or terminal codes."""
    text = re.sub(r"\x1b\[[0-9;]*m|[\ufeff\u200b\u200e\u200f\u202a-\u202e]", "", text)
    text = text if text.isascii() else unicodedata.normalize("NFKC", text.replace("º", "°"))
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text).split())


def quoted(text: str) -> str:
    """A cell's text for a message."""
    text = tidy(text[:400])
    return f'"{text}"' if len(text) <= 70 else f'"{text[:67]}..."'


@dataclass
class _Tally:
    example: str | None
    advice: str
    count: int = 0
    lines: list[int] = field(default_factory=list)


class Notes:
    """Collects the warnings about one table. Rows with the same trouble are counted together."""

    def __init__(self) -> None:
        self._entries: dict[str, _Tally | None] = {}
        self.place = "line"
        """What the numbers count: lines of text, or rows of a sheet."""
        self.date_orders: dict[str, bool] = {}
        """Each order of day and month that was worked out, and whether a date or heading proves it."""

    def __contains__(self, what: str) -> bool:
        return what in self._entries

    def copy(self) -> "Notes":
        """A new collection that starts with the same warnings."""
        return deepcopy(self)

    def add(self, text: str) -> None:
        """Notes `text`, once."""
        self._entries.setdefault(text)

    def count(
        self,
        what: str,
        lines: NDArray[np.integer] | Sequence[int],
        example: str | None = None,
        advice: str = "",
    ) -> None:
        """Counts `lines` under the heading `what`."""
        if len(lines) == 0:
            return
        tally = self._entries.get(what) or _Tally(example, advice)
        tally.count += len(lines)
        tally.lines = sorted({*tally.lines, *np.unique(lines)[:_SHOWN_LINES].tolist()})[:_SHOWN_LINES]
        self._entries[what] = tally

    def describe(self, what: str) -> str:
        """The warning under the heading `what`."""
        tally = self._entries[what]
        if tally is None:
            return what
        lines = ", ".join(map(str, tally.lines)) + (", ..." if tally.count > _SHOWN_LINES else "")
        example = "" if tally.example is None else f", such as {quoted(tally.example)}"
        place = self.place + ("s" if len(tally.lines) > 1 else "")
        return f"{what}: {tally.count} ({place} {lines}){example}. {tally.advice}".strip()

    def warnings(self) -> list[str]:
        """Every warning, in the order of first mention."""
        return [self.describe(what) for what in self._entries]
