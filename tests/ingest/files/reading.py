"""Short ways to read a sample and look at the result."""

import io
import zipfile

import openpyxl
import pandas as pd

from gridtwin.ingest.files import read_file
from gridtwin.schemas.files import ReadOptions


def read(content, timezone="UTC", **options):
    data = content.encode() if isinstance(content, str) else content
    return read_file(data, ReadOptions(timezone=timezone, **options), name="sample")


def only(content, timezone="UTC", **options):
    (series,) = read(content, timezone, **options).series
    return series


def stamps(series):
    return [f"{time:%Y-%m-%d %H:%M}" for time in series.index]


def listed(series):
    return [None if pd.isna(value) else value for value in series.values]


def by_name(contents):
    return {series.name: (series.unit, listed(series)) for series in contents.series}


def warned(contents, *parts):
    return any(all(part in warning for part in parts) for warning in contents.warnings)


def lines(*rows):
    return "\n".join(rows) + "\n"


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()
