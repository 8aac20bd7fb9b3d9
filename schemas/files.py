"""Files as a source of readings."""

from collections.abc import Sequence
from typing import Literal

from .base import Name
from .series import Point
from .sources import Source
from .time import ZoneName


class FilePoint(Point):
    """One series of a file."""

    column: Name | None = None
    """The series' name as `gridtwin read` lists it. Left out where the file holds only one."""


class FileSource(Source):
    """An export from a meter, utility or building management system."""

    kind: Literal["file"]
    path: Name
    """Relative to the data folder. `*` matches several files."""
    points: Sequence[FilePoint]
    timezone: ZoneName | None = None
    """The zone of stamps without an offset; by default the site's."""
    stamps: Literal["start", "end"] | None = None
    """Whether a stamp is the start or the end of its interval."""
