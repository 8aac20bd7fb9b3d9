"""What commands print. Results go to standard output; warnings and progress go to standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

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


@contextmanager
def replacing(path: Path, *, private: bool = False) -> Iterator[IO[bytes]]:
    """A stream that becomes the file once the block ends. On any failure, what was there stays."""
    draft = None
    try:
        if path.exists() and not path.is_file():  # a device or pipe is written to, never replaced
            with path.open("wb") as stream:
                yield stream
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name[:50]}.{os.getpid()}.tmp")
        mode = 0o600 if private else target.stat().st_mode if target.exists() else 0o666
        with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    finally:
        if draft and draft.exists():
            draft.unlink()


def write_file(path: Path, content: str | bytes | Iterable[bytes]) -> None:
    """Writes a whole file or, on any failure, leaves what was there."""
    content = content.encode() if isinstance(content, str) else content
    with replacing(path) as stream:
        stream.writelines([content] if isinstance(content, bytes) else content)


def _cell(value: Any) -> str:
    from ..schemas.plain import readable

    return "".join(character if character.isprintable() else " " for character in readable(value))
