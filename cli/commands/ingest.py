"""`gridtwin ingest` and `gridtwin series`: loading history, and seeing what state it is in."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..options import AsJson, DataDir, SiteFile
from ..output import print_json, print_table, progress_bar, warn

if TYPE_CHECKING:
    from ...service.series.health import Health

app = typer.Typer()


@app.command(rich_help_panel="Run a site")
def ingest(
    site: SiteFile,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", help="By default, the files of the site's sources.", show_default=False
        ),
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="The source that the files belong to.")
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Read unchanged files too.")] = False,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Load history, clean it and store it. A repeat changes nothing."""
    from ...schemas.time import iso
    from ...service.series.loading import load_history
    from ...service.series.writing import Stored
    from ...service.twin import Twin

    with Twin.open(site, data) as twin, progress_bar("Loading") as advance:
        done = load_history(twin, files or (), source=source, again=again, progress=advance)
    warnings = [warning for file in done for warning in file.warnings]
    warn(warnings)
    total = sum((file.stored for file in done), Stored())
    if as_json:
        print_json(vars(total) | {"files": done, "warnings": warnings})
    elif not done:
        print("The site has no file source, so there is nothing to load.")
    else:
        print_table(
            ["Source", "File", "First", "Last", "Added", "Corrected", "Unchanged"],
            [
                [
                    file.source,
                    file.file + (" (not changed)" if file.skipped else ""),
                    *(time and iso(time) for time in (file.first, file.last)),
                    *vars(file.stored).values(),
                ]
                for file in done
            ],
        )
        print(
            f"Added {total.added:,} readings and corrected {total.corrected:,}. `gridtwin series` shows their health."
        )


@app.command(rich_help_panel="Run a site")
def series(
    site: SiteFile,
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[WORD]...", help="Only series that hold these.", show_default=False),
    ] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most series to report on.")] = 100,
    clusters: Annotated[
        bool, typer.Option("--clusters", help="Also group them by the shape of their week.")
    ] = False,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Report the health of the stored series, and the meters that contradict each other."""
    from datetime import timedelta

    from ...service.series.catalog import list_series
    from ...service.series.consistency import disagreements
    from ...service.series.health import cluster_series, health
    from ...service.twin import Twin

    search = " ".join(words or ())
    with Twin.open(site, data) as twin:
        found, total = list_series(twin, search, limit=limit)
        reports = health(twin, [info.name for info in found if not info.derived])
        end = min(max((info.end for info in found if info.end), default=twin.now()), twin.now())
        conflicts = disagreements(twin, end - timedelta(days=28), end)
        groups = cluster_series(twin, search) if clusters else None
    if total > limit:
        warn([f"{total:,} series match, and the first {limit:,} are shown. Add words, or raise --limit."])
    if as_json:
        return print_json({"total": total, "series": reports, "disagreements": conflicts, "clusters": groups})
    print_table(
        [
            "Series",
            "Unit",
            "Readings",
            "Last",
            "Complete %",
            "Gaps",
            "Longest h",
            "Late s",
            "Repeats h",
            "Flags",
        ],
        map(_row, reports),
    )
    for conflict in conflicts:
        print(
            f"{conflict.message} ({conflict.intervals:,} of {conflict.checked:,} intervals in the last four weeks)"
        )
    if groups:
        print_table(
            ["Cluster", "Series"], [[number, ", ".join(one.series)] for number, one in enumerate(groups, 1)]
        )
    return None


def _row(report: "Health") -> list[object]:
    from ...schemas.time import HOUR, iso

    info, gaps = report.series, report.gaps
    return [
        info.name,
        info.unit,
        info.readings,
        info.last and iso(info.last),
        100 * report.completeness,
        report.gap_count,
        round((gaps[0].end - gaps[0].start) / HOUR, 2) if gaps else None,
        report.late_median_s,
        ", ".join(str(season.period_hours) for season in report.seasons),
        ", ".join(f"{count:,} {flag}" for flag, count in report.flags.items()),
    ]
