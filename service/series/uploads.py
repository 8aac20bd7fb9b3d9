"""Files that a user hands over: showing how one was read, and importing its columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from ...ingest.cleaning.mapping import Suggestion, suggest_points
from ...ingest.files import FileContents, FileSeries, read_file, read_points
from ...ingest.files.summary import Summary, summarise
from ...schemas.errors import InputError
from ...schemas.files import FileFormat, FilePoint, ReadOptions
from ...schemas.readings import from_us, stamps_of
from ...schemas.series import COUNTER_PERIOD_S, Point, Quantity
from ...schemas.site import Site
from ...schemas.sources import PushSource
from ...schemas.validation import parse_site, to_document
from ..twin import Twin
from .declared import declared, source_lines
from .files import Imported, store_pieces

UPLOADS = "uploads"
"""The source under which an import declares new series."""
_SAMPLE_POINTS = 300
_MOST_COLUMNS = 2000


@dataclass(frozen=True)
class Column(Summary):
    """One series of a file, as it was read."""

    sample: list[tuple[datetime, float]]
    """About 300 of its readings, with the lowest and highest of each stretch."""
    quantity: Quantity
    """What it seems to measure."""
    point: FilePoint | None
    """The suggested mapping, for a person to confirm."""
    declared: bool
    """Whether the site already declares the suggested series."""
    elements: list[str]
    """Other elements that it may belong to, likeliest first."""


@dataclass(frozen=True)
class Preview:
    """How a file was read. Nothing has been stored."""

    name: str
    columns: list[Column]
    warnings: list[str]


def plain_name(given: str | None) -> str:
    """The name of an uploaded file, without its folders or any character that cannot be shown."""
    name = (given or "").replace("\\", "/").rpartition("/")[2]
    return "".join(filter(str.isprintable, name))[-200:] or "upload"


def read_upload(site: Site, file: Path | bytes, name: str, settings: FileFormat | None) -> FileContents:
    """The file's series. Stamps without an offset are in the site's zone, unless `settings` gives another."""
    pins = (settings or FileFormat()).model_dump(include=set(FileFormat.model_fields))
    return read_file(
        file, ReadOptions.model_validate(pins | {"timezone": pins["timezone"] or site.timezone}), name=name
    )


def preview(twin: Twin, file: Path | bytes, name: str, settings: FileFormat | None = None) -> Preview:
    """Read a file, and suggest a series for each of its columns."""
    current = declared(twin)
    contents = read_upload(current.site, file, name, settings)
    if len(contents.series) > _MOST_COLUMNS:
        raise InputError(
            f"{name} holds over {_MOST_COLUMNS:,} series. Declare it as a file source of the site."
        )
    columns = []
    for series, (point, guess) in zip(contents.series, suggested_points(twin, contents), strict=True):
        columns.append(
            Column(
                **vars(summarise(series)),
                sample=_sample(series.values.dropna()),
                quantity=point.quantity if point else guess.quantity,
                point=point,
                declared=point is not None and point.series in current.specs,
                elements=[element for element, _ in guess.elements],
            )
        )
    return Preview(contents.name, columns, contents.warnings)


def suggested_points(twin: Twin, contents: FileContents) -> list[tuple[FilePoint | None, Suggestion]]:
    """For each series of a file: the likeliest point, if one stands out, and the guess behind it.

    No series is suggested twice. The file's own name helps where a column's name says nothing.
    """
    current = declared(twin)
    by_column: dict[str, list[Point]] = {}
    for name, spec in current.specs.items():
        for label in {name, getattr(spec.point, "column", None) or name}:
            by_column.setdefault(label.casefold(), []).append(spec.point)
    stem = Path(contents.name).stem
    plain = suggest_points(current.site, {one.name: one.unit for one in contents.series})
    with_stem = suggest_points(current.site, {f"{stem} {one.name}": one.unit for one in contents.series})
    taken: set[str] = set()
    result: list[tuple[FilePoint | None, Suggestion]] = []
    for series, own, helped in zip(contents.series, plain, with_stem, strict=True):
        guess = own if own.element or not helped.element else helped
        fields = guess.point() if guess.element or guess.of_the_site else None
        if len(exact := by_column.get(series.name.casefold(), [])) == 1:
            fields = exact[0].model_dump(include={"element", "quantity", "phase", "name"})
        point = None
        if fields and len(series.name) <= 200:
            point = FilePoint.model_validate(fields | {"column": series.name} | _counter(series, fields))
        if point and point.series in taken:
            point = None
        taken |= {point.series} if point else set()
        result.append((point, guess))
    return result


def _counter(series: FileSeries, fields: dict[str, object]) -> dict[str, str]:
    return {"counter": "monotonic"} if series.counter and fields["quantity"] in COUNTER_PERIOD_S else {}


def _sample(values: pd.Series) -> list[tuple[datetime, float]]:
    parts = np.array_split(np.arange(len(values)), min(len(values), _SAMPLE_POINTS // 2) or 1)
    numbers, stamps = values.to_numpy(), stamps_of(pd.DatetimeIndex(values.index))
    kept = sorted(
        {part[pick(numbers[part])] for part in parts if len(part) for pick in (np.argmin, np.argmax)}
    )
    return [(from_us(int(stamps[at])), float(numbers[at])) for at in kept]


def import_upload(
    twin: Twin,
    file: Path | bytes,
    name: str,
    points: Sequence[FilePoint],
    settings: FileFormat | None = None,
    *,
    actor: str,
    declare: bool = False,
) -> Imported:
    """Store the columns that `points` map, all or nothing.

    A point names a series, and its `unit` and `scale` describe this file. With `declare`, series that the
    site lacks are added to it in a new revision; without, they are refused with the lines to add.
    """
    names = [point.series for point in points]
    if not names:
        raise InputError("Map at least one column to a series.")
    if twice := next((one for one in names if names.count(one) > 1), None):
        raise InputError(f'Two columns are mapped to the series "{twice}".')
    current = declared(twin)
    new = [point for point in points if point.series not in current.specs]
    if new and not declare:
        raise InputError(
            *(f'series "{point.series}" is not declared in the site.' for point in new),
            'Nothing was stored. Add this to the site\'s "sources":',
            source_lines({"kind": "push", "name": UPLOADS}, [_declaration(point) for point in new]),
        )
    readable = [
        point if point in new else _for_declared(point, current.specs[point.series].point) for point in points
    ]
    readings = read_points(file, readable, settings, current.site.timezone, name=name)
    readings.warnings.extend(
        f'The site multiplies what "{spec.source}" gives for "{point.series}" by {spec.point.scale:g}. '
        "This file's values were stored without that scale."
        for point in points
        if (spec := current.specs.get(point.series)) and spec.point.scale != 1 and point.scale == 1
    )
    with twin.db.transaction():
        if new:
            _declare(twin, new, actor, name)
        result = store_pieces(twin, Imported(UPLOADS, name), [readings])
        twin.audit(actor, "readings.import", file=name, series=result.series[:100], **vars(result.stored))
    return result


def _for_declared(given: FilePoint, point: Point) -> FilePoint:
    if given.counter and not point.counter:
        raise InputError(
            f'column "{given.column}" is a running total, but the series "{point.series}" is not a counter. '
            "Map it to a series of its own."
        )
    if point.counter and not given.counter:
        raise InputError(
            f'the series "{point.series}" is a counter, but column "{given.column}" is not mapped as a running '
            'total. If it is one, say so ("counter" in its point); if not, map it to a series of its own.'
        )
    return given.model_copy(
        update={"name": point.series, "quantity": point.quantity, "counter": point.counter}
    )


def _declaration(point: FilePoint) -> dict[str, object]:
    return point.model_dump(exclude_defaults=True, exclude={"column", "unit", "scale"})


def _declare(twin: Twin, points: list[FilePoint], actor: str, file_name: str) -> None:
    base = twin.revision_at()
    site = twin.site_revision(base)
    document = to_document(site)
    sources = document.setdefault("sources", [])
    held = next((at for at, source in enumerate(site.sources) if source.name == UPLOADS), None)
    if held is None:
        sources.append({"kind": "push", "name": UPLOADS, "points": []})
    elif not isinstance(site.sources[held], PushSource):
        raise InputError(f'source "{UPLOADS}" is not of the kind "push", so no series can be added to it.')
    sources[-1 if held is None else held]["points"] += [_declaration(point) for point in points]
    twin.revise(parse_site(document), base=base, author=actor, note=f"Series imported from {file_name}")
