"""What commands print. Results go to standard output; warnings and progress go to standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..schemas import reports
from ..schemas.errors import InputError


def print_json(document: Any) -> None:
    """Prints one JSON document, with times in UTC and `null` for a missing number."""
    from ..schemas.plain import plain

    print(json.dumps(plain(document), indent=2, allow_nan=False))


def report(document: Any, text: str, as_json: bool) -> None:
    """Prints a short result: the document with --json, and otherwise the text."""
    if as_json:
        print_json(document)
    else:
        print(text)
    sys.stdout.flush()


def warn(messages: Iterable[str]) -> None:
    """Prints warnings."""
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[Any]], title: str | None = None) -> None:
    """Prints a table for people. Numbers are rounded and aligned right, and no text is read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    if title:
        print(title)
    table = Table(box=box.SIMPLE_HEAD, show_header=any(columns), show_edge=False, pad_edge=False)
    numeric = reports.Table("", columns, rows).numeric_columns()
    for position, column in enumerate(columns):
        table.add_column(Text(column), justify="right" if position in numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)
    print()


def print_fields(fields: Mapping[str, Any], title: str | None = None) -> None:
    """Prints labelled values, one to a line."""
    print_table(["", ""], fields.items(), title)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Shows a bar on a terminal. The function that it gives takes the fraction done."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty(), redirect_stdout=False
    ) as bar:
        task = bar.add_task(escape(label), total=1)
        yield lambda fraction: bar.update(task, completed=fraction)


def write_file(path: Path, content: str | bytes) -> None:
    """Writes a whole file or, on any failure, leaves what was there."""
    content = content.encode() if isinstance(content, str) else content
    draft = path.parent / f".{path.name}.{os.getpid()}.tmp"
    try:
        if path.exists() and not path.is_file():  # a device or pipe is written to, never replaced
            path.write_bytes(content)
        else:
            draft.write_bytes(content)
            draft.replace(path)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None


def _cell(value: Any) -> str:
    from ..schemas.plain import readable

    return "".join(character if character.isprintable() else " " for character in readable(value))
