"""What some well-known tables mean but do not say. Everything else about them follows the general rules."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ....schemas.errors import InputError
from ..headings import words
from ..notes import quoted
from .calendar import Order
from .header import Header
from .numbers import plain_numbers


@dataclass(frozen=True)
class Dialect:
    """Facts about a table that its cells do not give."""

    keys: tuple[int, ...] | None = None
    """The columns that name a series, even in a file that holds only one."""
    values: dict[int, str] = field(default_factory=dict)
    """The only columns of readings, each with its unit."""
    name: str | None = None
    """The name of its one series."""
    timezone: str | None = None
    date_order: Order | None = None
    counter: bool | None = None
    ends_if_sub_hourly: bool = False


def find_dialect(header: Header) -> Dialect:
    """The dialect that the headings show, or the plain one."""
    column = {words(heading).replace(" ", ""): number for number, heading in enumerate(header.headings)}
    # CAISO OASIS keeps the price in a column called MW, or in some reports VALUE or PRC.
    price = next((column[name] for name in ("mw", "value", "prc") if name in column), None)
    if price is not None and {"intervalstarttimegmt", "node", "lmptype"} <= column.keys():
        return Dialect(keys=(column["node"], column["lmptype"]), values={price: "USD/MWh"})
    # NYISO stamps its day-ahead hours at their start, and its real-time intervals at their end.
    if {"name", "ptid"} <= column.keys() and any(name.startswith("lbmp") for name in column):
        prices = {
            number: "USD/MWh" for name, number in column.items() if name.startswith(("lbmp", "marginal"))
        }
        return Dialect(
            keys=(column["name"],),
            values=prices,
            timezone="America/New_York",
            date_order="mdy",
            ends_if_sub_hourly=True,
        )
    # eGauge writes its registers as they stand, after a Unix time.
    if header.headings[0].casefold() == "date & time" and re.fullmatch(r"\d{9,10}", header.sample[0][0]):
        _refuse_differences(header)
        return Dialect(counter=True)
    # A Niagara history opens with its own name, in which $20 is a space.
    for cells in header.preamble:
        if cells[0].startswith("history:") and "trendflags" in column:
            return Dialect(name=niagara_name(cells[0].removeprefix("history:")))
    return Dialect()


def _refuse_differences(header: Header) -> None:
    """In eGauge's delta-compressed CSV, only the first row is a reading. The rest count back from it."""
    for heading, cells in zip(header.headings, header.sample, strict=True):
        numbers = plain_numbers(pa.array(cells, pa.string()))
        if "kwh" not in heading.casefold() or len(numbers) < 3:
            continue
        first, rest = numbers[0], numbers[1:]
        if rest.any() and np.all(rest * first <= 0) and abs(first) > 3 * np.abs(rest).max():
            raise InputError(
                f"it is a delta-encoded eGauge file: after its first row, {quoted(heading)} holds differences. "
                "Export it without delta compression."
            )


def niagara_name(text: str) -> str:
    """A history's name without its escapes."""
    return re.sub(r"\$([2-7][0-9a-eA-E]|[2-6][fF])", lambda match: chr(int(match[1], 16)), text).strip("/ ")
