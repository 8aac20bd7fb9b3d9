"""The `gridtwin` command."""

import errno
import logging
import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from ..schemas.errors import GridtwinError, InputError
from ..service.discovery import modules_in
from . import commands

_BAD_PATH = (errno.EACCES, errno.ELOOP, errno.ENAMETOOLONG)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("gridtwin"))
        raise typer.Exit


def build_app() -> typer.Typer:
    """The command with all its sub-commands."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def gridtwin(
        version: Annotated[
            bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """A digital twin for microgrids. Try `gridtwin demo`."""

    for module in modules_in(commands):
        app.add_typer(module.app)
    return app


def invoke(arguments: Sequence[str]) -> int:
    """Runs a command and returns its exit status: 0 done, 1 the job failed, 2 bad input."""
    try:
        build_app()(args=list(arguments), prog_name="gridtwin")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except GridtwinError as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:  # even asking whether a path exists raises these
        if error.filename is None or error.errno not in _BAD_PATH:
            raise
        print(f"{error.filename}: cannot be used: {error.strerror}.", file=sys.stderr)
        return 2
    return 0


def main() -> None:
    """The entry point."""
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s: %(message)s")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that clean-up runs
    sys.exit(invoke(sys.argv[1:]))
