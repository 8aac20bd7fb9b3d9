"""`gridtwin control`: stop, resume and override from a terminal, whether or not the dashboard is up."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..options import COMMAND_LINE, AsJson
from ..output import print_json, print_table, report

if TYPE_CHECKING:
    from ...service.twin import Twin

app = typer.Typer()
control = typer.Typer(no_args_is_help=True)
app.add_typer(
    control, name="control", help="Stop, resume or override a running site.", rich_help_panel="Run a site"
)

SiteName = Annotated[str, typer.Argument(metavar="NAME", help="A site in the store.")]
Note = Annotated[str, typer.Option(help="Why, for the audit log.")]


@contextmanager
def _twin(name: str) -> Iterator["Twin"]:
    """By name and not by file, so that a stop neither applies an edit nor is held up by a broken one."""
    from ...service.settings import Settings
    from ...service.sites import find_site
    from ...service.twin import Twin

    settings = Settings()
    with settings.open_database() as db:
        yield Twin(db, find_site(db, name).id, data_dir=Path(), home=settings.home)


@control.command()
def status(name: SiteName, as_json: AsJson = False) -> None:
    """Show each steered device."""
    from ...service.safety.status import control_status

    with _twin(name) as twin:
        found = control_status(twin)
    if as_json:
        print_json(found)
        return
    rows = [
        (
            d.element,
            d.mode,
            d.planned_kw,
            d.measured_kw,
            d.override and d.override.power_kw,
            d.safe_state or "",
        )
        for d in found.devices
    ]
    title = f"{found.stop.author} has stopped all control." if found.stop else None
    print_table(["Device", "Mode", "Planned kW", "Measured kW", "Override kW", "Safe state"], rows, title)


@control.command()
def stop(name: SiteName, note: Note = "", as_json: AsJson = False) -> None:
    """Hand every device back, until control is resumed."""
    from ...service.safety.operating import stop_all

    with _twin(name) as twin:
        report(
            stop_all(twin, COMMAND_LINE, note),
            "Stopped. Each device is handed back in the fast loop's next round.",
            as_json,
        )


@control.command()
def resume(name: SiteName, as_json: AsJson = False) -> None:
    """End the stop."""
    from ...service.safety import operating

    with _twin(name) as twin:
        operating.resume(twin, COMMAND_LINE)
    report({"name": name}, "Control resumes with a new plan.", as_json)


@control.command()
def override(
    name: SiteName,
    element: Annotated[str, typer.Argument(metavar="DEVICE", help="The device to hold.")],
    kw: Annotated[float, typer.Option(help="Its power. Positive is consumption.", show_default=False)],
    minutes: Annotated[int, typer.Option(min=1, max=1440, help="For how long.")] = 60,
    note: Note = "",
    as_json: AsJson = False,
) -> None:
    """Hold a device at a power for a time, in place of its plan."""
    from ...service.safety import operating

    with _twin(name) as twin:
        started = operating.override(twin, element, kw, timedelta(minutes=minutes), COMMAND_LINE, note)
    report(started, f"{element} is held at {kw:g} kW for {minutes} minutes.", as_json)
