"""`gridtwin run`: one cycle."""

from typing import Annotated

import typer

from ..options import AsJson, DataDir, SiteFile

app = typer.Typer()


@app.command(rich_help_panel="Run a site")
def run(
    site: SiteFile,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Use only what was known then. Without an offset, in the site's zone."
        ),
    ] = None,
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Ingest the site's sources and run one cycle."""
    from ...schemas.time import parse_time
    from ...schemas.validation import load_site
    from ...service.cycle.runner import require_inputs, run_cycle
    from ...service.twin import Twin
    from ..cycle_report import print_cycle

    time = parse_time(at, load_site(site).timezone) if at is not None else None
    with Twin.open(site, data, check=lambda twin: require_inputs(twin, time)) as twin:
        if time is None:
            twin.control_lock.acquire()
        print_cycle(run_cycle(twin, time, refuse_bad_input=True), twin.site, as_json)
