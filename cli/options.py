"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document in place of tables.")]
SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="A site file.", show_default=False)]
DataDir = Annotated[
    Path | None,
    typer.Option("--data", metavar="DIR", help="The folder of the site's files. By default the site file's."),
]
Zone = Annotated[
    str | None, typer.Option("--tz", metavar="ZONE", help="The IANA zone of stamps without an offset.")
]
CalendarZone = Annotated[
    str | None,
    typer.Option("--calendar-tz", metavar="ZONE", help="The zone of the local calendar. By default --tz."),
]
Holidays = Annotated[
    str | None,
    typer.Option("--holidays", metavar="COUNTRY", help="Whose public holidays apply, such as US or GB-ENG."),
]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to serve on; 0 picks a free one.")]

COMMAND_LINE = "command line"
"""The actor in the audit log for what commands do."""
