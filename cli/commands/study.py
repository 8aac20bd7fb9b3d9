"""`gridtwin study`: run a study file."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from ..options import AsJson, DataDir
from ..output import print_fields, print_json, print_table, progress_bar, warn, write_file

app = typer.Typer()

_MAX_ROWS = 40


@app.command(rich_help_panel="Tools")
def study(
    case: Annotated[Path, typer.Argument(metavar="CASE", help='A study file; its "kind" picks the method.')],
    site: Annotated[
        Path | None,
        typer.Option("--site", metavar="SITE", help="The site whose stored series the case names."),
    ] = None,
    data: DataDir = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a self-contained report.")] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the tables and the charts' data.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a study file. Its files are relative to --data, or else to the case's folder."""
    from ...schemas.validation import read_json
    from ...service.studies import reporting
    from ...service.studies.cases import prepare_case
    from ...service.studies.runs import Finished
    from ...service.studies.sources import CaseSources
    from ...service.twin import Twin

    document = read_json(case)
    with Twin.open(site, data) if site else nullcontext() as twin:
        prepared = prepare_case(document, case.name, CaseSources(data or case.parent, twin))
    with progress_bar(prepared.study.title) as progress:
        finished = Finished(prepared, prepared.study.run(prepared.case, progress))
    for path, write in ((html, reporting.html_report), (csv, reporting.csv_report)):
        if path:
            write_file(path, write(finished))
    if as_json:
        warn(prepared.warnings)
        print_json(reporting.result_document(finished))
        return
    report = reporting.study_report(finished)
    print(report.headline, end="\n\n")
    print_fields(report.figures)
    for table in report.tables:
        more = f" (the first {_MAX_ROWS} of {len(table.rows):,} rows)" if len(table.rows) > _MAX_ROWS else ""
        print_table(table.columns, table.rows[:_MAX_ROWS], table.title + more)
    for note in report.notes:
        print(f"Note: {note}")


@app.command("study-example", rich_help_panel="Tools")
def study_example(
    kind: Annotated[str | None, typer.Argument(metavar="[KIND]", help="Leave out to list the kinds.")] = None,
    as_json: AsJson = False,
) -> None:
    """Print a small study file to start from."""
    from ...service.studies.registry import find_study, study_kinds

    if kind is not None:
        print_json(find_study(kind).example)
        return
    titles = {name: find_study(name).title for name in study_kinds()}
    if as_json:
        print_json({"kinds": titles})
    else:
        print_table(["Kind", "Study"], titles.items())
