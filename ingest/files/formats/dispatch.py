"""Telling a document's format from its content, never from its name, and handing it to its reader."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from xml.etree.ElementTree import Element

from ....schemas.files import ReadOptions
from ..blocks import Block
from ..containers import Allowance, Document
from ..notes import NoTableError, Notes
from ..table.delimited import TextGrid
from ..table.grid import Grid
from ..table.reading import read_table
from ..text import Text
from . import markup, nem12, nested, obix, obvius
from .egauge import read_egauge
from .entsoe import read_entsoe
from .green_button import read_green_button
from .workbooks import sheets

_LEAD = re.compile(r"\A(?:(?:```|//|#)[^\r\n]*\s+)+")


@dataclass(frozen=True)
class Part:
    """A document, or one sheet or table of it."""

    name: str
    """The empty text for a whole document."""
    read: Callable[[], list[Block]]
    notes: Notes


def parts(document: Document, options: ReadOptions, allowance: Allowance) -> Iterator[Part]:
    """Each part that may hold series."""
    magic = document.start(8)
    if magic.startswith((b"PK", b"\xd0\xcf\x11\xe0")) and magic[2:4] in (b"\x03\x04", b"\x11\xe0"):
        yield from (_table(name, grid, options, "row") for name, grid in sheets(document, allowance))
    elif magic.startswith(b"PAR1"):
        from .parquet import ParquetGrid

        yield _table("", ParquetGrid(document), options, "row")
    elif magic.startswith((b"%PDF", b"\x89PNG", b"\xff\xd8\xff")):
        raise NoTableError(
            "it is a PDF or a picture, not a table. Download the readings as CSV, Excel or XML."
        )
    elif magic.startswith((b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd")):
        raise NoTableError("it is an archive, but not gzip or zip. Unpack it, and read the files in it.")
    else:
        yield from _text_parts(document, options)


def _table(name: str, grid: Grid, options: ReadOptions, place: str, notes: Notes | None = None) -> Part:
    notes = notes or Notes()
    notes.place = place
    return Part(name, partial(read_table, grid, options, notes), notes)


def _text_parts(document: Document, options: ReadOptions) -> Iterator[Part]:
    notes = Notes()
    text = Text(document, options.encoding, notes)
    start = _LEAD.sub("", text.start)
    if re.search(
        r"^(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype html|html|table|head|body)\b",
        start[:4000],
        re.I | re.S,
    ):
        raise NoTableError(
            "it is a web page, perhaps a sign-in page. If it shows a table, save that as CSV or .xlsx."
        )
    if re.match(r"<[?!\w]", start):
        yield from _xml_parts(markup.load_xml(_unfenced(text)), options, notes)
    elif re.match(r'\{\s*["}]|\[\s*[\[{\]]', start):
        for name, grid in nested.tables(nested.load_json(_unfenced(text))):
            yield _table(name, grid, options, "record", notes.copy())
    elif nem12.is_nem12(start):
        yield Part("", partial(nem12.read_nem12, TextGrid(text, ","), notes), notes)
    elif obvius.is_log(start):
        yield _table(
            "",
            obvius.named(TextGrid(text, options.separator), document.beside(".ini"), notes),
            options,
            "line",
            notes,
        )
    else:
        yield _table("", TextGrid(text, options.separator), options, "line", notes)


def _unfenced(text: Text) -> str:
    """The text without the comments above it, or the code fence that it was copied with."""
    return _LEAD.sub("", text.whole()).rstrip().removesuffix("```")


def _xml_parts(root: Element, options: ReadOptions, notes: Notes) -> Iterator[Part]:
    notes.place = "record"
    if any(next(root.iter(tag), None) is not None for tag in ("IntervalReading", "UsagePoint")):
        yield Part("", partial(read_green_button, root, notes), notes)
    elif root.tag.endswith("_MarketDocument"):
        yield Part("", partial(read_entsoe, root), notes)
    elif root.tag == "group" and root.find("data") is not None:
        yield Part("", partial(read_egauge, root, notes), notes)
    elif obix.is_history(root):
        yield _table("", obix.history(root), options, "record", notes)
    elif root.tag == "Workbook":
        raise NoTableError("it is an Excel 2003 XML workbook. Save it as .xlsx or CSV.")
    else:
        for name, grid in nested.tables(markup.as_data(root)):
            yield _table(name, grid, options, "record", notes.copy())
