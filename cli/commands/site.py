"""`gridtwin init`, `check`, `schema` and `site`: site files, and the sites in the store."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from ...schemas.errors import InputError
from ..options import COMMAND_LINE, AsJson, DataDir, SiteFile
from ..output import print_json, print_table, report, warn, write_file

app = typer.Typer()
stored = typer.Typer(no_args_is_help=True)
app.add_typer(
    stored, name="site", help="List, export and remove the store's sites.", rich_help_panel="Manage"
)

SiteName = Annotated[str, typer.Argument(metavar="NAME", help="A site in the store.")]


@app.command(rich_help_panel="Run a site")
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")],
    timezone: Annotated[str, typer.Option("--tz", metavar="ZONE", help="The site's IANA zone.")] = "UTC",
    as_json: AsJson = False,
) -> None:
    """Write a small site to start from: one meter, one battery and sample readings."""
    from ...service.starter import starter_files
    from ...service.twin import wall_clock

    files = starter_files(folder.resolve().name, timezone, wall_clock())
    if taken := [
        f"{folder / name}: exists already. Choose an empty folder."
        for name in files
        if (folder / name).exists()
    ]:
        raise InputError(*taken)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}.") from None
    for name, content in files.items():
        write_file(folder / name, content)
    site = folder / "site.json"
    text = f"Wrote {site}, with sample readings in meter.csv to replace with your own.\nNext: gridtwin run {site}"
    report({"site": site, "files": list(files)}, text, as_json)


@app.command(rich_help_panel="Run a site")
def check(site: SiteFile, data: DataDir = None, as_json: AsJson = False) -> None:
    """Validate a site file, and list every problem at once."""
    from ...schemas.validation import load_site
    from ...service.site_check import site_warnings

    try:
        loaded = load_site(site)
    except InputError as error:
        if as_json:
            print_json({"valid": False, "problems": error.problems, "warnings": []})
        raise
    warnings = site_warnings(loaded, data or site.parent)
    warn(warnings)
    text = f"{site.name}: valid, with {sum(1 for _ in loaded.elements())} elements and {len(loaded.series())} series."
    report({"valid": True, "problems": [], "warnings": warnings}, text, as_json)


@app.command(rich_help_panel="Manage")
def schema(as_json: AsJson = True) -> None:
    """Print the JSON Schema of site files, for editors."""
    from ...schemas.site import Site

    print_json(Site.model_json_schema())


@stored.command("list")
def list_stored(as_json: AsJson = False) -> None:
    """List the sites in the store."""
    from ...service.settings import Settings
    from ...service.sites import list_sites

    with Settings().open_database() as db:
        sites = list_sites(db)
    if as_json:
        print_json({"sites": sites})
    else:
        rows = [
            (site.name, site.revision, site.author, f"{site.revised_at:%Y-%m-%d %H:%M} UTC") for site in sites
        ]
        print_table(["Site", "Revision", "By", "At"], rows)


@stored.command()
def export(
    name: SiteName,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The site file to write.")],
    revision: Annotated[int | None, typer.Option(min=1, help="By default the newest.")] = None,
    as_json: AsJson = False,
) -> None:
    """Write a stored site as a site file."""
    from ...service.settings import Settings
    from ...service.sites import export_site

    with Settings().open_database() as db:
        document = export_site(db, name, revision)
    write_file(out, json.dumps(document, indent=2, ensure_ascii=False) + "\n")
    report({"name": name, "path": out}, f"Wrote {out}.", as_json)


@stored.command()
def remove(
    name: SiteName,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask at a terminal.")] = False,
    as_json: AsJson = False,
) -> None:
    """Delete a site with all its readings, plans and ledger."""
    from ...service.settings import Settings
    from ...service.sites import find_site, remove_site

    with Settings().open_database() as db:
        find_site(db, name)
        if sys.stdin.isatty() and not yes:
            typer.confirm(f'Delete "{name}" with all its readings, plans and ledger?', abort=True, err=True)
        remove_site(db, name, COMMAND_LINE)
    report({"name": name}, f"Removed {name}.", as_json)
