"""`gridtwin demo`: the bundled campus."""

import sys
from typing import Annotated

import typer

from ..options import AsJson, Port
from ..output import report

app = typer.Typer()


@app.command(rich_help_panel="Run a site")
def demo(
    port: Port = 8000,
    once: Annotated[
        bool, typer.Option("--once", help="Run one cycle and print it, without serving.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Serve the bundled campus, live, and print a link that signs you in."""
    from ...service.cycle.runner import run_cycle
    from ...service.demo.campus import live_campus, open_demo, run_recent_cycles, sign_in_token
    from ...service.settings import Settings
    from ..cycle_report import print_cycle

    settings = Settings()
    if once:
        with settings.open_database() as db, open_demo(db, settings.home) as twin:
            print_cycle(run_cycle(twin), twin.site, as_json)
        return

    from ...service.api.gate import SIGN_IN_PATH
    from ...service.scheduler import scheduled
    from ..server import listen, serving, wait_for_stop

    print(
        "Setting up the demo campus. The first start compiles the solver and fits the forecasts.",
        file=sys.stderr,
    )
    with (
        listen("127.0.0.1", port) as listener,
        settings.open_database() as db,
        open_demo(db, settings.home) as twin,
    ):
        run_recent_cycles(twin)
        with live_campus(twin), serving(twin, listener) as address, scheduled(twin):
            url = f"{address}{SIGN_IN_PATH}?token={sign_in_token(twin)}"
            report({"url": url}, f"The demo is live; Ctrl-C stops it. Open this link:\n\n{url}", as_json)
            wait_for_stop()
