"""`gridtwin read`: what a meter's or utility's export holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..options import AsJson, CalendarZone, Zone

if TYPE_CHECKING:
    from ...ingest.files.summary import Summary

app = typer.Typer()


def _pin(flag: str, metavar: str | None, text: str) -> Any:
    panel = "What the file leaves open"
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


@app.command(rich_help_panel="Tools")
def read(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, Excel, Parquet, JSON or XML, also in gzip or zip.")
    ],
    tz: Zone = None,
    unit: Annotated[str | None, typer.Option(metavar="U", help="The unit of series that name none.")] = None,
    clean: Annotated[bool, typer.Option("--clean", help="Flag faults and fill gaps.")] = False,
    calendar_tz: CalendarZone = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write every value to this file.")] = None,
    stamps: Annotated[
        str | None, _pin("--stamps", "start|end", "Which end of its interval a stamp is.")
    ] = None,
    date_order: Annotated[str | None, _pin("--date-order", "dmy|mdy|ymd", "The order in 01/02/03.")] = None,
    interval: Annotated[float | None, _pin("--interval", "MINUTES", "The length of an interval.")] = None,
    running_totals: Annotated[
        bool | None,
        _pin("--running-totals/--no-running-totals", None, "Whether energy columns are counters."),
    ] = None,
    time_column: Annotated[str | None, _pin("--time-column", "HEADING", "The column of stamps.")] = None,
    ignore_offsets: Annotated[
        bool, _pin("--ignore-offsets", None, "Read clock times in --tz, whatever zone the file names.")
    ] = False,
    decimal: Annotated[str | None, _pin("--decimal", "MARK", "The decimal mark: . or ,")] = None,
    separator: Annotated[str | None, _pin("--separator", "CHARACTER", "Between columns; or: tab.")] = None,
    encoding: Annotated[str | None, _pin("--encoding", "NAME", "Such as cp1252.")] = None,
    sheet: Annotated[str | None, _pin("--sheet", "NAME", "The one sheet or zip member to read.")] = None,
    as_json: AsJson = False,
) -> None:
    """Read a meter, utility or building system export, and show the series in it."""
    from dataclasses import asdict

    from ...ingest.files import read_file
    from ...ingest.files.export import as_read, cleaned, csv_pieces
    from ...ingest.files.summary import open_questions, summarise
    from ...schemas.errors import InputError
    from ...schemas.files import ReadOptions
    from ...schemas.time import zone
    from ...schemas.validation import parse
    from ..output import print_json, print_table, warn, write_file

    for name in filter(None, (tz, calendar_tz)):
        zone(name)
    if out is not None and out.exists() and file.exists() and out.samefile(file):
        raise InputError(f"--out {out} is the file that is being read. Choose another name.")
    settings = {
        "timezone": tz,
        "unit": unit,
        "stamps": stamps,
        "date_order": date_order,
        "interval_minutes": interval,
        "running_totals": running_totals,
        "time_column": time_column,
        "ignore_offsets": ignore_offsets,
        "decimal": decimal,
        "separator": "\t" if separator in ("tab", "\\t") else separator,
        "encoding": encoding,
        "sheet": sheet,
    }
    contents = read_file(file, parse(ReadOptions, settings, "options"))
    warnings = contents.warnings + open_questions(contents.series)
    graded = [cleaned(one, calendar_tz or tz or "UTC") for one in contents.series] if clean else []
    summaries = [summarise(one) for one in ([each.series for each in graded] or contents.series)]
    if out is not None:
        write_file(out, csv_pieces(graded or map(as_read, contents.series)))
    if as_json:
        series = [asdict(summary) for summary in summaries]
        for entry, one in zip(series, graded, strict=False):
            entry["quality"] = one.counts()
        print_json({"warnings": warnings, "series": series})
        return
    _print_summaries(summaries)
    if clean:
        counts = [(one.series.name, label, count) for one in graded for label, count in one.counts().items()]
        print_table(["Series", "Quality", "Values"], counts)
    warn(warnings)


def _print_summaries(summaries: "list[Summary]") -> None:
    from ..output import print_table

    def interval(seconds: float | None) -> str | None:
        if seconds is None:
            return None
        size, name = next(
            (s, n) for s, n in ((86400, "d"), (3600, "h"), (60, "min"), (1, "s")) if s == 1 or not seconds % s
        )
        return f"{seconds / size:g} {name}"

    print_table(
        [
            "Series",
            "Unit",
            "Rows",
            "Missing",
            "First (UTC)",
            "Last (UTC)",
            "Interval",
            "Min",
            "Mean",
            "Max",
            "kWh",
        ],
        (
            (
                one.name,
                f"{one.unit} total" if one.counter else one.unit,
                one.rows,
                one.missing,
                *(time and f"{time:%Y-%m-%d %H:%M}" for time in (one.first, one.last)),
                interval(one.interval_s),
                one.min,
                one.mean,
                one.max,
                one.energy_kwh,
            )
            for one in summaries
        ),
    )
