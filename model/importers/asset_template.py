"""The asset list that users start from."""

import csv
import io
from pathlib import Path

_ADVICE = [
    "Each sheet lists one kind of equipment, one row for each element. Replace the examples with yours.",
    "Any simple field of the site file can be a column: add power_factor, phases, tilt_deg and so on.",
    "A heading may give another unit: Length (ft), Rated (MW), R (ohm/mi).",
    "Further sheets: generator, fuel_cell, capacitor, breaker, fuse, motor, substation.",
    "A meter has one row for each of its channels.",
    "Then run: gridtwin convert THIS_FILE site.json --tz Europe/London",
]


def template_csv() -> str:
    """A small site as one table, with a `type` column."""
    return Path(__file__).with_suffix(".csv").read_text(encoding="utf-8")


def template_workbook() -> bytes:
    """The same site as an Excel workbook, with a sheet for each type."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    rows = list(csv.DictReader(io.StringIO(template_csv())))
    workbook = Workbook()
    advice = workbook.worksheets[0]
    advice.title = "Read me"
    for line in _ADVICE:
        advice.append([line])
    for kind in dict.fromkeys(row["type"] for row in rows):
        own = [row for row in rows if row["type"] == kind]
        headings = [heading for heading in rows[0] if heading != "type" and any(row[heading] for row in own)]
        sheet = workbook.create_sheet(kind)
        sheet.append(headings)
        for row in own:
            sheet.append([float(row[h]) if row[h][:1].isdigit() else row[h] or None for h in headings])
        for number in range(1, len(headings) + 1):
            sheet.cell(1, number).font = Font(bold=True)
            sheet.column_dimensions[get_column_letter(number)].width = 18
        sheet.freeze_panes = "B2"
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()
