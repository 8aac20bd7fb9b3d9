"""Reading a site's file source: from its files to the series that it declares."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...schemas.errors import InputError, NotFoundError
from ...schemas.files import FileFormat, FilePoint, FileSource, ReadOptions
from ...schemas.series import UNITS, Point
from ...schemas.units import RATES, parse_unit
from .contents import FileContents, FileSeries, listing
from .counters import is_counter
from .notes import NoRowsError
from .quantities import Readings, as_readings, fits, in_unit, total_unit
from .reader import read_file

PIECE_ROWS = 250_000


@dataclass(frozen=True)
class SourceReadings:
    """Raw values by declared series name, with `scale` applied. Counters stay running totals, in kWh."""

    series: dict[str, Readings]
    warnings: list[str]


def source_files(source: FileSource, data_dir: Path) -> list[Path]:
    """The files that the source names, in name order. None may lie outside the data folder."""
    folder = data_dir.resolve()
    pattern = source.path.replace("\\", "/")
    try:
        literal = folder / pattern
        matches = [literal] if literal.is_file() else sorted(folder.glob(pattern))
        # A pattern passes over hidden files, and the lock file that Excel keeps beside an open workbook.
        files = [p for p in matches if p.is_file() and (p == literal or not p.name.startswith((".", "~$")))]
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(f'source "{source.name}": path "{source.path}" cannot be used: {error}') from None
    for path in files:
        if not path.resolve().is_relative_to(folder):
            raise InputError(
                f'source "{source.name}": "{path.relative_to(folder)}" leads outside the data folder. '
                "Copy the file into the folder, or choose another folder with --data."
            )
    if not files:
        raise NotFoundError(
            f'source "{source.name}": no file in the data folder matches "{source.path}". '
            "Correct the path, or choose the folder with --data."
        )
    return files


def read_source(source: FileSource, data_dir: Path, timezone: str) -> SourceReadings:
    """Every series that the source declares. Where files overlap, the last in name order wins."""
    parts = list(_read_files(source, source_files(source, data_dir), timezone))
    names = dict.fromkeys(name for part in parts for name in part.series)
    return SourceReadings(
        {name: _joined([part.series[name] for part in parts if name in part.series]) for name in names},
        [warning for part in parts for warning in part.warnings],
    )


def stream_source(
    source: FileSource,
    data_dir: Path,
    timezone: str,
    *,
    files: Sequence[Path] | None = None,
    partial: bool = False,
    piece_rows: int = PIECE_ROWS,
) -> Iterator[SourceReadings]:
    """The same readings as `read_source`, file by file, in pieces of about `piece_rows` values.

    A file is checked whole before its first piece is given, and its warnings come with that piece. Only its
    numbers are held, never its text. `files` stands in for the source's own path. With `partial`, they are only some
    of the source's files, and each need hold only one of its points.
    """
    files = source_files(source, data_dir) if files is None else files
    for part in _read_files(source, files, timezone, partial):
        piece, rows = SourceReadings({}, part.warnings), 0
        for name, readings in part.series.items():
            for start in range(0, max(len(readings.values), 1), piece_rows):
                rows_in = slice(start, start + piece_rows)
                values = readings.values.iloc[rows_in]
                if rows and rows + len(values) > piece_rows:
                    yield piece
                    piece, rows = SourceReadings({}, []), 0
                seconds = None if readings.seconds is None else readings.seconds[rows_in]
                piece.series[name] = replace(readings, values=values, seconds=seconds)
                rows += len(values)
        yield piece


def read_points(
    file: Path | bytes,
    points: Sequence[Point],
    settings: FileFormat | None,
    timezone: str,
    *,
    name: str | None = None,
) -> SourceReadings:
    """The declared `points` from one file, upload or HTTP reply. A point's `column` picks its series."""
    try:
        contents = _read(file, settings, timezone, name)
    except NoRowsError as error:
        return SourceReadings({}, error.problems)
    found, problems = _match(contents, points, settings)
    if problems:
        raise InputError(*problems.values())
    return found


def _read(file: Path | bytes, settings: FileFormat | None, timezone: str, name: str | None) -> FileContents:
    pins = {field: getattr(settings, field) for field in FileFormat.model_fields} if settings else {}
    return read_file(
        file, ReadOptions.model_validate(pins | {"timezone": pins.get("timezone") or timezone}), name=name
    )


def _read_files(
    source: FileSource, files: Sequence[Path], timezone: str, partial: bool = False
) -> Iterator[SourceReadings]:
    """Each file's readings. With several files, a named column need only be in one of them."""
    absent: dict[str, str] = {}
    seen: set[str] = set()
    for path in files:
        try:
            found, problems = _match(_read(path, source, timezone, None), source.points, source)
            if problems and ((len(files) == 1 and not partial) or not found.series):
                raise InputError(*problems.values())
        except NoRowsError as error:  # An empty history is no fault.
            found, problems = SourceReadings({}, error.problems), {}
        except InputError as error:
            raise InputError(*(f'source "{source.name}": {text}' for text in error.problems)) from None
        absent = problems | absent
        seen |= found.series.keys()
        yield found
    never = [f'source "{source.name}": {text}' for name, text in absent.items() if name not in seen]
    if never and not partial:
        raise InputError(*never)


def _match(
    contents: FileContents, points: Sequence[Point], settings: FileFormat | None
) -> tuple[SourceReadings, dict[str, str]]:
    """The points that the file holds, and why each other one was not found."""
    found = SourceReadings({}, [f"{contents.name}: {warning}" for warning in contents.warnings])
    absent: dict[str, str] = {}
    for point in points:
        try:
            series = _series_for(contents, point)
        except InputError as error:
            absent[point.series] = f'point "{point.series}": {error}'
            continue
        where = f'{contents.name}: "{series.name}"'
        try:
            readings = _convert(series, point, settings)
        except InputError as error:
            raise InputError(f'point "{point.series}": {where}: {error}') from None
        found.series[point.series] = readings
        found.warnings.extend(f"{where}: {warning}" for warning in readings.warnings)
    return found, absent


def _series_for(contents: FileContents, point: Point) -> FileSeries:
    if isinstance(point, FilePoint) and point.column is not None:
        return contents[point.column]
    if len(contents.series) == 1:
        return contents.series[0]
    fitting = [series for series in contents.series if fits(series, point.quantity)]
    if len(fitting) != 1:
        raise InputError(f'{contents.name} holds {listing(contents.series)}. Name one as the "column".')
    return fitting[0]


def _convert(series: FileSeries, point: Point, settings: FileFormat | None) -> Readings:
    if point.quantity == "other":
        return as_readings(series, series.values * point.scale, None, [])
    target = total_unit(point.quantity) if point.counter else UNITS[point.quantity]
    unit = point.unit or series.unit
    warnings: list[str] = []
    if unit is None:
        unit = target
        if target:
            warnings.append(f'the file names no unit, so {target} is assumed. Set the point\'s "unit".')
    if point.counter and not series.counter:
        series = _as_counter(series)
    elif (
        series.unit is None
        and parse_unit(unit).dimension in RATES
        and not (settings and settings.running_totals is False)
    ):
        series = replace(series, counter=is_counter(series.name, series.values.to_numpy()))
    if series.counter and not point.counter and total_unit(point.quantity) != target:
        raise InputError(
            'this is a running total. Set the point\'s "counter" to "monotonic" or "net"; or, if these are '
            'amounts per interval, set the source\'s "running_totals" to false.'
        )
    values = in_unit(series, unit, target)
    return as_readings(series, values if point.scale == 1 else values * point.scale, unit, warnings)


def _as_counter(series: FileSeries) -> FileSeries:
    """A counter is read at a moment, so stamps that were moved from ends to starts go back."""
    values, hours = series.values, series.hours
    if series.ends and hours is not None:
        values = values.set_axis(series.index + pd.to_timedelta(np.round(hours * 3.6e9), "us"))
    return replace(series, values=values, counter=True, seconds=None)


def _joined(parts: list[Readings]) -> Readings:
    if len(parts) == 1:
        return parts[0]
    values = pd.concat([part.values for part in parts]).groupby(level=0).last()
    estimated = pd.DatetimeIndex([], tz="UTC")
    for part in parts:
        estimated = estimated.difference(pd.DatetimeIndex(part.values.dropna().index))
        if part.estimated is not None:
            estimated = estimated.union(part.estimated)
    seconds = None
    if any(part.seconds is not None for part in parts) or len({part.interval for part in parts} - {None}) > 1:
        usual = [part.interval.total_seconds() if part.interval else np.nan for part in parts]
        lengths = [
            pd.Series(u if p.seconds is None else p.seconds, p.values.index)
            for p, u in zip(parts, usual, strict=True)
        ]
        seconds = pd.concat(lengths).groupby(level=0).last().ffill().bfill().to_numpy()
    return replace(
        max(parts, key=lambda part: len(part.values)),
        values=values,
        seconds=seconds,
        warnings=tuple(dict.fromkeys(warning for part in parts for warning in part.warnings)),
        estimated=pd.DatetimeIndex(estimated) if len(estimated) else None,
    )
