"""`gridtwin backup` and `restore`: the whole store in one file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...schemas.errors import InputError
from ..options import AsJson
from ..output import replacing, report

if TYPE_CHECKING:
    from ...store.backup import Manifest

app = typer.Typer()

BackupFile = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.", show_default=False)]


@app.command(rich_help_panel="Manage")
def backup(file: BackupFile, as_json: AsJson = False) -> None:
    """Write the whole store to a file. The service may go on running."""
    from ...service.settings import Settings
    from ...store.backup import write_backup

    with (
        Settings().open_database() as db,
        replacing(file, private=True) as stream,
    ):  # it holds password hashes
        manifest = write_backup(db, stream)
    _report("Saved", manifest, as_json)


@app.command(rich_help_panel="Manage")
def restore(
    file: BackupFile,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace every site and user of the store.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Fill the store from a backup. It is all or nothing."""
    from ...service.settings import Settings
    from ...store.backup import restore_backup

    try:
        stream = file.open("rb")
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}.") from None
    with stream, Settings().open_database() as db:
        manifest = restore_backup(db, stream, file.name, overwrite=overwrite)
    _report("Restored", manifest, as_json)


def _report(verb: str, manifest: "Manifest", as_json: bool) -> None:
    counts = {name: manifest.tables[name].rows for name in ("sites", "users", "readings")}
    report(
        counts, f"{verb} " + ", ".join(f"{name}: {count:,}" for name, count in counts.items()) + ".", as_json
    )
