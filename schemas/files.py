"""Files as a source of readings, and the settings that settle what a file leaves open."""

import codecs
from collections.abc import Iterator, Sequence
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import AfterValidator, Field, StringConstraints

from .base import Model, Name
from .errors import InputError
from .series import Point
from .sources import Source
from .time import ZoneName
from .units import parse_unit

if TYPE_CHECKING:
    from .network import Network


def _known_encoding(name: str) -> str:
    try:
        b"\n\0\0\0".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(
            f'"{name}" is not a text encoding. Use a name such as "utf-8" or "cp1252".'
        ) from None
    return codecs.lookup(name).name


def _known_unit(text: str) -> str:
    try:
        parse_unit(text)
    except InputError as error:
        raise ValueError(str(error)) from None
    return text


def _inside_folder(path: str) -> str:
    parsed = PureWindowsPath(path)  # Knows both kinds of slash, and drive letters.
    if parsed.anchor or ".." in parsed.parts or not parsed.parts:
        raise ValueError(f'"{path}" must name a file inside the data folder, with no leading "/" and no ".."')
    return path


class FileFormat(Model):
    """Settings for what a file leaves open. Each one that is left out is worked out from the file."""

    timezone: ZoneName | None = None
    """The zone of stamps without an offset. For a site's source, the default is the site's zone."""
    ignore_offsets: bool = False
    """True where the offsets or zones written in the file are wrong: its clock times are in `timezone`."""
    stamps: Literal["start", "end"] | None = None
    """Whether a stamp is the start or the end of its interval."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in a date such as 01/02/03."""
    time_column: Name | None = None
    """The heading of the column that holds the stamps, where several could."""
    interval_minutes: Annotated[float, Field(ge=0.001, le=366 * 1440)] | None = None
    """The length of one interval, where the stamps do not show it."""
    running_totals: bool | None = None
    """Whether energy and volume columns are counters (true) or amounts per interval (false)."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    separator: Annotated[str, StringConstraints(pattern=r"^[,;|\t :~^]$")] | None = None
    """The character between the columns of a text file."""
    encoding: Annotated[Name, AfterValidator(_known_encoding)] | None = None
    """The encoding of a text file, such as `cp1252`."""
    sheet: Name | None = None
    """The one sheet of a workbook, or member of a zip file, to read. By default all are read."""


class ReadOptions(FileFormat):
    """How to read one file."""

    unit: Annotated[str, AfterValidator(_known_unit)] | None = None
    """The unit of the series that name none. If the file holds one series, it overrides the named unit."""


class FilePoint(Point):
    """One series of a file."""

    column: Name | None = None
    """The series' name as `gridtwin read` lists it. Left out where only one series has a fitting unit."""


class FileSource(Source, FileFormat):
    """An export from a meter, utility or building management system."""

    kind: Literal["file"]
    path: Annotated[Name, AfterValidator(_inside_folder)]
    """Relative to the data folder, and inside it. `*` matches several files; where they overlap, the last
    in name order wins."""
    points: Sequence[FilePoint]

    def problems(self, document: "Network") -> Iterator[str]:
        yield from super().problems(document)
        for point in self.points:
            if point.unit is not None and point.quantity != "other":
                try:
                    parse_unit(point.unit)
                except InputError as error:
                    yield f'point "{point.series}": unit {error}'
