"""Reading a file of any supported kind into series."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from ...schemas.errors import InputError, did_you_mean
from ...schemas.files import ReadOptions
from ...schemas.units import parse_unit
from . import limits
from .blocks import Block, assemble
from .containers import Allowance, Document, opened, unpacked
from .contents import FileContents, FileSeries
from .formats.dispatch import parts
from .notes import DateOrderError, NoTableError, Notes, quoted, tidy
from .table.header import NO_TABLE

_WARNINGS = 60


@dataclass
class _Read:
    """What one sheet, table or archive member gave."""

    name: str
    series: list[FileSeries]
    warnings: list[str]
    refusal: NoTableError | None = None
    date_orders: dict[str, bool] = field(default_factory=dict)
    undecided: DateOrderError | None = None


def read_file(
    file: str | Path | bytes, options: ReadOptions | None = None, *, name: str | None = None
) -> FileContents:
    """The series in a file, given by its path, or by its bytes and the `name` to use in messages.

    Raises `InputError`, naming the cause and the setting that settles it, where the file is ambiguous or unreadable.
    """
    options = options or ReadOptions()
    name = tidy(name or ("the file" if isinstance(file, bytes) else Path(file).name or str(file)))
    try:
        with opened(file, name) as document:
            return _contents(name, _read_in_one_order(document, options))
    except InputError as error:
        raise type(error)(*(f"{name}: {problem}" for problem in error.problems)) from None


def _read_in_one_order(file: Document, options: ReadOptions) -> list[_Read]:
    """Every part. One whose dates leave day and month open takes the order on which the others agree."""
    reads = list(_read_parts(file, options))
    found = {order: read.name for read in reads for order in read.date_orders}
    proven = {order: read.name for read in reads for order, sure in read.date_orders.items() if sure}
    undecided = next((read.undecided for read in reads if read.undecided), None)
    if len(proven or found) != 1 or "ymd" in found or (undecided is None and len(found) == 1):
        if undecided:
            raise undecided
        return reads
    ((order, witness),) = (proven or found).items()
    reads.clear()
    reads += _read_parts(file, options.model_copy(update={"date_order": order}))
    for read in reads:
        read.warnings.append(
            f"All dates are read with the {'day' if order == 'dmy' else 'month'} first, like those of "
            f"{quoted(witness)}. If the parts differ, read each with --sheet NAME and --date-order."
        )
    return reads


def _read_parts(file: Document, options: ReadOptions) -> Iterator[_Read]:
    allowance = Allowance(file.size)
    names = []
    for document in unpacked(file, allowance):
        member = "" if file.name in (document.name, f"{document.name}.gz") else document.name
        name = member
        try:
            for part in parts(document, options, allowance):
                name = " ".join(filter(None, (member, part.name)))
                names.append(name)
                if options.sheet and options.sheet.casefold() not in map(
                    str.casefold, (name, member, part.name)
                ):
                    continue
                try:
                    series = _assembled(part.read(), options, part.notes)
                    yield _Read(name, series, part.notes.warnings(), date_orders=part.notes.date_orders)
                except DateOrderError as doubt:
                    named = DateOrderError(f"{quoted(name)}: {doubt}" if name else str(doubt))
                    yield _Read(name, [], [], undecided=named)
                except NoTableError as refusal:
                    yield _Read(name, [], [], refusal)
        except NoTableError as refusal:
            yield _Read(member, [], [], refusal)
        except InputError as error:
            if not name or (options.sheet and options.sheet.casefold() not in name.casefold()):
                raise
            raise type(error)(*(f"{quoted(name)}: {problem}" for problem in error.problems)) from None
    if options.sheet and not any(options.sheet.casefold() in name.casefold() for name in names):
        raise InputError(
            f"it has no sheet or member called {quoted(options.sheet)}.{did_you_mean(options.sheet, names)}"
        )


def _assembled(blocks: list[Block], options: ReadOptions, notes: Notes) -> list[FileSeries]:
    if options.unit is not None:
        _apply_unit(blocks, parse_unit(options.unit).symbol, notes)
    by_name: dict[str, list[FileSeries]] = {}
    blocks.reverse()
    while blocks:  # Each block is let go once it is assembled.
        for one in assemble(blocks.pop(), options, notes):
            by_name.setdefault(one.name, []).append(one)
    series = []
    for same in by_name.values():  # A series may go on under a later row of headings.
        follows = all(before.index[-1] < after.index[0] for before, after in pairwise(same))
        joined = _joined(same) if follows else None
        series += [joined] if joined else same
    return _named_apart(series)


def _apply_unit(blocks: list[Block], unit: str, notes: Notes) -> None:
    columns = [column for block in blocks for column in block.columns]
    if len(columns) == 1 and columns[0].unit not in (None, unit):
        notes.add(
            f"The file says {quoted(columns[0].unit or '')}, but the values are taken as {unit}, as you asked."
        )
        columns[0].unit = unit
    elif all(column.unit not in (None, unit) for column in columns):
        notes.add(f"The unit {unit} is not used, because every series names its own.")
    for column in columns:
        column.unit = unit if column.unit is None else column.unit


def _named_apart(series: list[FileSeries]) -> list[FileSeries]:
    """Series of the same name get their unit after it, and if that is the same too, a number."""
    units: dict[str, set[str | None]] = {}
    for one in series:
        units.setdefault(one.name, set()).add(one.unit)
    seen: Counter[str] = Counter()
    named = []
    for one in series:
        name = (f"{one.name} [{one.unit}]" if one.unit and len(units[one.name]) > 1 else one.name)[
            :190
        ] or "value"
        base = name
        while name in seen:
            seen[base] += 1
            name = f"{base} #{seen[base]}"
        seen[name] = 1
        named.append(one if name == one.name else replace(one, name=name))
    return named


def _contents(name: str, reads: list[_Read]) -> FileContents:
    useful = [read for read in reads if read.series]
    if not useful:
        refusals = [read.refusal for read in reads if read.refusal]
        if len(refusals) > 1 and len({str(refusal) for refusal in refusals}) > 1:
            raise NoTableError(NO_TABLE)
        raise refusals[0] if refusals else NoTableError(NO_TABLE)
    warnings = [f"{quoted(read.name)} is passed over: {read.refusal}" for read in reads if read.refusal]
    shared = Counter(text for read in useful for text in read.warnings)
    for read in useful:
        warnings += [
            text if shared[text] == len(useful) else f"{quoted(read.name)}: {text}" for text in read.warnings
        ]
    series = useful[0].series if len(useful) == 1 else _merged(useful, warnings)
    limits.check(len(series), limits.SERIES, "series")
    warnings = list(dict.fromkeys(warnings))
    if len(warnings) > _WARNINGS:
        warnings[_WARNINGS:] = [f"There are {len(warnings) - _WARNINGS} more warnings."]
    return FileContents(name, series, warnings)


def _merged(reads: list[_Read], warnings: list[str]) -> list[FileSeries]:
    """Series of one name are joined where they continue each other, and else named after their parts."""
    by_name: dict[str, list[tuple[str, FileSeries]]] = {}
    for read in reads:
        for one in read.series:
            by_name.setdefault(one.name, []).append((read.name, one))
    series = []
    for found in by_name.values():
        joined = _joined([one for _, one in found])
        if joined is None:
            series += [replace(one, name=f"{_stem(part)} {one.name}".strip()) for part, one in found]
            continue
        series.append(joined)
        if len(found) > 1:
            warnings.append(
                f"Series of the same name in {len(found)} parts, from {quoted(found[0][0])} to {quoted(found[-1][0])}, "
                "are joined. If they are different meters, read each with --sheet NAME."
            )
    return _named_apart(series)


def _stem(part: str) -> str:
    path = PurePosixPath(part)
    return (
        part.removesuffix(path.suffix)
        if path.suffix.casefold() in (".csv", ".txt", ".json", ".xml", ".log")
        else part
    )


def _joined(pieces: list[FileSeries]) -> FileSeries | None:
    first = pieces[0]
    if len(pieces) == 1:
        return first
    intervals = {one.interval for one in pieces} - {None}
    if len({one.unit for one in pieces}) > 1 or len(intervals) > 1:
        return None
    frames = [
        pd.DataFrame(
            {
                "value": one.values,
                "seconds": np.nan if one.hours is None else one.hours * 3600,
                "estimated": False if one.estimated is None else one.estimated,
            }
        )
        for one in pieces
    ]
    by_time = pd.concat(frames).groupby(level=0)
    if (by_time["value"].max() > by_time["value"].min()).any():
        return None
    frame = by_time.last()
    estimated = frame["estimated"].to_numpy(bool)
    return replace(
        first,
        values=frame["value"].rename(None),
        interval=next(iter(intervals), None),
        counter=any(one.counter for one in pieces),
        seconds=frame["seconds"].ffill().bfill().to_numpy()
        if any(one.seconds is not None for one in pieces)
        else None,
        estimated=estimated if estimated.any() else None,
    )
