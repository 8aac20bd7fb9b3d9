"""Excel workbooks, as a grid for each sheet."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta

from ....schemas.errors import InputError
from .. import limits
from ..containers import DAMAGE, Allowance, Document
from ..notes import NoTableError, tidy
from ..table.grid import ListGrid, Row, cell_text

_CELL = re.compile(rb"""\br=["']([A-Za-z]{1,4})(\d{1,9})["']""")


def sheets(document: Document, allowance: Allowance) -> Iterator[tuple[str, ListGrid]]:
    """The name and cells of each sheet that is not hidden."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    limits.check(document.size, limits.WHOLE_BYTES * 2, "bytes for a workbook")
    if document.start(2) == b"PK":
        _check_package(document, allowance)
    document.stream.seek(0)
    try:
        workbook = CalamineWorkbook.from_filelike(document.stream)
        names = [
            sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible
        ]
    except BaseException as error:
        raise _unreadable(error) from None
    for name in names:
        try:
            cells = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        except BaseException as error:
            raise _unreadable(error) from None
        yield (
            tidy(name),
            ListGrid([Row(number, list(map(_text, row))) for number, row in enumerate(cells, 1)]),
        )


def _unreadable(error: BaseException) -> BaseException:
    """The workbook library reports some damage as a panic, which is no `Exception`."""
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return error
    return InputError(
        f"the workbook is damaged or has a password ({tidy(str(error))[:100]}). Save it again, or as CSV."
    )


def _text(value: object) -> str:
    # A spreadsheet holds a time as a fraction of a day, which may fall just short of the second.
    if isinstance(value, datetime | time) and value.microsecond > 990_000:
        if isinstance(value, time):
            value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second + 1)
        elif value.year < 9999:
            value = value.replace(microsecond=0) + timedelta(seconds=1)
    # 24:00 is a whole day, which a spreadsheet shows as the first day of its calendar.
    text = cell_text(value)
    return "24:00" if text in ("1900-01-01", "1900-01-01T00:00:00") else text


def _check_package(document: Document, allowance: Allowance) -> None:
    """The library unpacks without limit, and makes room for every cell up to the farthest one."""
    try:
        with zipfile.ZipFile(document.stream) as package:
            members = package.infolist()
            if "xl/workbook.xml" not in package.namelist():
                raise NoTableError(
                    "it is an office document, but no Excel workbook. Save it as .xlsx or CSV."
                )
            if any(m.flag_bits & 1 or m.compress_type not in (0, zipfile.ZIP_DEFLATED) for m in members):
                raise _unreadable(ValueError("unknown packing"))
            limits.check(len(members), limits.ARCHIVE_MEMBERS, "files in an archive")
            limits.check(
                sum(member.file_size for member in members), limits.WORKBOOK_BYTES, "bytes once unpacked"
            )
            allowance.check(sum(member.file_size for member in members))
            for member in members:
                with package.open(member) as packed:
                    _check_extent(allowance.blocks(packed))
    except DAMAGE as error:
        raise _unreadable(error) from None


def _check_extent(blocks: Iterator[bytes]) -> None:
    rows = columns = 0
    tail = b""
    for block in blocks:
        if found := _CELL.findall(tail + block):
            letters = max({letters.upper() for letters, _ in found}, key=lambda text: (len(text), text))
            columns = max(columns, sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters))))
            rows = max(rows, *map(int, {number for _, number in found}))
            limits.check(rows * columns, limits.WORKBOOK_CELLS, "cells in a sheet")
        tail = block[-20:]
