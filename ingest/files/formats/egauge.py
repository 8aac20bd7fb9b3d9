"""An eGauge meter's stored data as XML: registers that add up their quantity every second, newest first."""

from itertools import pairwise
from xml.etree.ElementTree import Element

from ....schemas.errors import InputError
from ..blocks import Block, block_of
from ..notes import NoRowsError, Notes, quoted, tidy
from ..zones import SECOND

_TOTALS = {"P": "kWh", "S": "kVAh", "PQ": "kvarh"}  # Counted in watt-seconds and their like.
_MEANS = {"V": "V", "I": "A", "F": "Hz", "T": "degC"}  # Counted in thousandths, times seconds.


def read_egauge(root: Element, notes: Notes) -> list[Block]:
    """Power registers as running totals, and the others as their mean over each interval."""
    registers: list[tuple[str, str]] = []
    counts: dict[tuple[int, str, str], list[tuple[int, int]]] = {}
    for data in root.iter("data"):
        registers = [(tidy(name.text or ""), name.get("t", "P")) for name in data.iter("cname")] or registers
        if data.get("delta") == "true":
            raise InputError("its rows are delta-encoded. Export it without that compression.")
        try:
            newest, step = int(data.get("time_stamp", ""), 0), int(data.get("time_delta", ""))
            rows = [[int(cell.text or "") for cell in row] for row in data.iter("r")]
        except ValueError:
            raise InputError(
                "a <data> block lacks its time_stamp or time_delta, or has a cell that is no whole number."
            ) from None
        for number, row in enumerate(rows):
            if len(row) != len(registers) or any(abs(cell) >= 1 << 64 for cell in row):
                raise InputError(f"a row's {len(row)} cells do not fit its {len(registers)} registers.")
            for column, total in enumerate(row):
                counts.setdefault((column, *registers[column]), []).append(
                    ((newest - number * step) * SECOND, total)
                )
    blocks = []
    for (_, name, kind), readings in counts.items():
        readings = sorted(set(readings))
        if kind in _TOTALS:
            blocks.append(
                block_of(name, _TOTALS[kind], [(t, 0, total / 3.6e6, False) for t, total in readings], True)
            )
        elif kind not in _MEANS:
            notes.add(
                f"The register {quoted(name)} is left out, because its type {quoted(kind)} is not known."
            )
        elif means := [
            (start, end - start, (after - before) / 1000 / ((end - start) / SECOND), False)
            for (start, before), (end, after) in pairwise(readings)
            if end > start
        ]:
            blocks.append(block_of(name, _MEANS[kind], means))
    if not blocks:
        raise NoRowsError("the eGauge file holds no readings.")
    return blocks
