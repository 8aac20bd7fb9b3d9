"""`gridtwin serve`: the scheduler, the API and the dashboard."""

from typing import Annotated

import typer

from ..options import COMMAND_LINE, AsJson, DataDir, Port, SiteFile
from ..output import report

app = typer.Typer()


@app.command(rich_help_panel="Run a site")
def serve(
    site: SiteFile,
    port: Port = 8000,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Put TLS in front of any but loopback.")
    ] = "127.0.0.1",
    data: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Run the site's cycle and devices on schedule, and serve the API and the dashboard."""
    from ...service.scheduler import scheduled
    from ...service.twin import Twin
    from ...service.users import Accounts
    from ..server import listen, serving, wait_for_stop

    with (
        listen(host, port) as listener,
        Twin.open(site, data) as twin,
        serving(twin, listener) as address,
        scheduled(twin),
    ):
        text = f"Serving {twin.site.name} at {address}/ui/ . Ctrl-C stops it."
        if not any(
            user.has_password and user.site_id in (None, twin.site_id)
            for user in Accounts(twin.db, COMMAND_LINE).all()
        ):
            text += (
                "\nNobody can sign in yet. In another terminal:\n"
                "  gridtwin user add NAME --role admin\n  gridtwin user password NAME"
            )
        report({"url": f"{address}/ui/"}, text, as_json)
        wait_for_stop()
