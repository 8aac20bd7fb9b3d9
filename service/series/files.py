"""Bringing the site's file sources into the store, reading only the files that have changed."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import pandas as pd

from ...ingest.files import Readings, SourceReadings, source_files, stream_source
from ...schemas.errors import InputError
from ...schemas.files import FileSource
from ...schemas.site import Site
from ...schemas.units import same_currency
from ...store import series as table
from ...store.series import ReadFile
from ..readings import store_readings
from ..twin import Twin
from .writing import Stored


@dataclass
class Imported:
    """What one file added to the store."""

    source: str
    file: str
    stored: Stored = field(default_factory=Stored)
    series: list[str] = field(default_factory=list)
    first: datetime | None = None
    last: datetime | None = None
    warnings: list[str] = field(default_factory=list)
    skipped: bool = False
    """True where the file has not changed since it was last read."""


Progress = Callable[[float], None]
"""Takes the share of the work that is done."""


def file_sources(site: Site) -> list[FileSource]:
    """The site's sources that are files."""
    return [source for source in site.sources if isinstance(source, FileSource)]


def read_files(twin: Twin) -> list[ReadFile]:
    """The files that have been read, with the warnings that reading them gave."""
    with twin.db.transaction() as connection:
        return table.read_files(connection, twin.site_id)


def ingest_sources(
    twin: Twin, *, again: bool = False, progress: Progress | None = None
) -> tuple[list[Imported], dict[str, InputError]]:
    """Store the new and changed files of every file source; with `again`, all of them.

    A file that cannot be read holds up no other. Its error is returned under its source's name.
    """
    site = twin.site
    seen = {(file.source, file.path): file for file in read_files(twin)}
    done: list[Imported] = []
    errors: dict[str, InputError] = {}
    sources = file_sources(site)
    for number, source in enumerate(sources):
        problems: list[str] = []
        try:
            paths = source_files(source, twin.data_dir)
        except InputError as error:
            paths, problems = [], error.problems
        settings = hashlib.sha256(f"{source.model_dump_json()} {site.timezone}".encode()).hexdigest()[:16]
        fresh: list[Imported] = []
        for position, path in enumerate(paths):
            if progress:
                progress((number + position / len(paths)) / len(sources))
            name = path.relative_to(twin.data_dir.resolve()).as_posix()
            fingerprint = f"{_file_state(path)} {settings}"
            old = seen.get((source.name, name))
            if old and old.fingerprint == fingerprint and not again and not _overridden(old, fresh):
                done.append(
                    Imported(source.name, name, first=old.first_time, last=old.last_time, skipped=True)
                )
                continue
            try:
                with twin.db.transaction() as connection:
                    pieces = stream_source(
                        source, twin.data_dir, site.timezone, files=[path], partial=len(paths) > 1
                    )
                    result = store_pieces(twin, Imported(source.name, name), pieces)
                    record = ReadFile(
                        source.name, name, fingerprint, result.first, result.last, result.warnings, twin.now()
                    )
                    table.save_read_file(connection, twin.site_id, record)
            except InputError as error:
                problems += error.problems
            else:
                done.append(result)
                fresh.append(result)
        if len(fresh) == len(paths) > 1:
            found = {name for file in fresh for name in file.series}
            fresh[-1].warnings += [
                f'source "{source.name}": none of its files holds point "{point.series}". Check its "column".'
                for point in source.points
                if point.series not in found
            ]
        if problems:
            errors[source.name] = InputError(*problems)
    return done, errors


def store_pieces(twin: Twin, result: Imported, pieces: Iterable[SourceReadings]) -> Imported:
    """Store what a reader gives, and add it up in `result`."""
    names = dict.fromkeys(result.series)
    currency = twin.site.currency
    for piece in pieces:
        for name, readings in piece.series.items():
            if readings.currency and not same_currency(readings.currency, currency):
                raise InputError(
                    f'{result.file}: series "{name}" is priced in {readings.currency}, and the site in {currency}. '
                    'Set the site\'s "currency"; or, to convert, give the point a "scale" and a "unit" such as '
                    f'"{currency}/MWh".'
                )
        result.stored += store_readings(
            twin,
            {name: _with_marks(readings) for name, readings in piece.series.items()},
            interval={name: readings.interval for name, readings in piece.series.items()},
        )
        result.warnings += piece.warnings
        names |= dict.fromkeys(piece.series)
        for readings in piece.series.values():
            if len(readings.values):
                first, last = (readings.values.index[edge].to_pydatetime(warn=False) for edge in (0, -1))
                result.first, result.last = min(result.first or first, first), max(result.last or last, last)
    result.series = list(names)
    return result


def _with_marks(readings: Readings) -> pd.Series | pd.DataFrame:
    marks: dict[str, object] = {}
    if readings.estimated is not None:
        marks["estimated"] = readings.values.index.isin(readings.estimated)
    if readings.seconds is not None:
        marks["interval_s"] = readings.seconds
    return pd.DataFrame({"value": readings.values, **marks}) if marks else readings.values


def _file_state(path: Path) -> str:
    """Changes whenever the file does: no program can set the change time back. Taken before reading."""
    try:
        state = path.stat()
    except OSError:
        return "unreadable"  # the reader names the cause
    return f"{state.st_size} {state.st_mtime_ns} {state.st_ctime_ns}"


def _overridden(file: ReadFile, earlier: list[Imported]) -> bool:
    """Whether a file earlier in name order has just corrected values in this one's period. This one wins."""
    return any(
        other.stored.corrected and other.first <= file.last_time and other.last >= file.first_time
        for other in earlier
        if other.first and other.last and file.first_time and file.last_time
    )
