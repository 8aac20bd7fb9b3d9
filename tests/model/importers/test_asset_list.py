import csv
import io

import pytest
from openpyxl import Workbook

from gridtwin.model.flow import solve_flow
from gridtwin.model.importers.asset_list import read_asset_list
from gridtwin.model.importers.asset_template import template_csv, template_workbook
from gridtwin.schemas.errors import InputError

HEAD = "type,name,bus,kv\ngrid,Utility,A,\nbus,A,,0.4\n"


def read(tmp_path, content, name="assets.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_asset_list(tmp_path / name)


def test_both_templates_give_the_same_working_network(tmp_path):
    from_text, from_workbook = read(tmp_path, template_csv()), read(tmp_path, template_workbook(), "a.xlsx")
    assert from_text.network == from_workbook.network
    assert from_text.skipped == from_workbook.skipped == []
    network = from_text.network
    assert (network.lines[0].length_km, network.switches[0].closed) == (0.12, False)
    assert [(w.kv, w.connection) for w in network.transformers[0].windings] == [(11, "delta"), (0.4, "wye")]
    assert network.meters[0].registers[0].series == "Library load.power_kw"
    flow = solve_flow(network)
    assert flow.grid_kw[0] - flow.losses_kw[0] == pytest.approx(215)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_european_spreadsheets_export_reads_the_same(tmp_path, encoding):
    rows = [[cell.replace(".", ",") for cell in row] for row in csv.reader(io.StringIO(template_csv()))]
    rows[0] = [heading.upper().replace("_", " ") for heading in rows[0]]
    text = "Anlagenübersicht;;\r\n\r\n" + "\r\n".join(";".join(row) for row in rows) + "\r\n;;;\r\n"
    assert read(tmp_path, text.encode(encoding)).network == read(tmp_path, template_csv()).network


def test_headings_carry_units_and_sheets_name_the_kind(tmp_path):
    workbook = Workbook()
    for title, rows in {
        "Grid": [["Name", "Bus"], ["Utility", 101]],
        "Buses": [["Name", "Voltage (V)"], [101, 480], [102, None]],
        "Cables": [
            ["Name", "From", "To", "Length [ft]", "R (Ω/kft)", "X (ohm/mi)", "Rating (kA)", "Type"],
            ["C1", 101, 102, 500, 0.027, 0.2, 0.38, "THHN"],
        ],
        "Batteries": [
            ["Name", "Bus", "Rated (MW)", "Capacity MWh", "Min SoC (%)"],
            ["B", 102, 0.25, "1.5", 15],
        ],
    }.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(tmp_path / "a.xlsx")
    imported = read_asset_list(tmp_path / "a.xlsx")
    (line,), (battery,) = imported.network.lines, imported.network.batteries
    assert (line.length_km * line.r_ohm_per_km, line.x_ohm_per_km, line.rated_a) == pytest.approx(
        (0.0135, 0.124274, 380), rel=1e-5
    )
    assert (battery.rated_kw, battery.capacity_kwh, battery.min_soc) == (250, 1500, 0.15)
    assert imported.network.bus("102").kv == 0.48
    assert [item.name for item in imported.skipped] == ['a.xlsx, sheet "Cables", column "Type"']


def test_a_folder_has_a_file_for_each_kind(tmp_path):
    (tmp_path / "loads.csv").write_text('name,power_kw\nHall,"1,250.5"\n')
    (tmp_path / "pv.csv").write_text("name;rated_kw\nRoof;1.250,5\n")
    network = read_asset_list(tmp_path).network
    assert network.loads[0].power_kw == network.pv[0].rated_kw == 1250.5


def test_an_unknown_column_is_named_with_a_suggestion(tmp_path):
    (item,) = read(tmp_path, "type,name,powr_kw\nload,Hall,5\n").skipped
    assert str(item) == 'assets.csv, column "powr_kw": is not a field of loads. Did you mean "power_kw"?'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("type;name;power_kw\nload;Hall;1.250\n", 'row 2: power_kw "1.250" could be 1.25 or 1250'),
        ("type,name,power_kw\nload,Hall,1,250\n", "row 2: .*beyond the last heading"),
        ("type,name,power_kw\nload,A,lots\nlaod,B,1\n", r'(?s)row 2: .*not a number.*row 3: .*mean "load"'),
        (HEAD + "load,Hall,A,\nload,Hall,A,\n", 'row 5: the name "Hall" is already used in .*row 4'),
        (HEAD + "load,Hall,AA,\n", 'bus "AA" is not a bus. Did you mean "A"'),
        (HEAD + "load,,A,\n", "row 4: has no name"),
        ("type,name,kv\nbus,A,0.4\n", 'no row of type "grid"'),
        ("time,kw\n2024-01-01,5\n", "has no table of assets"),
    ],
)
def test_mistakes_are_named_by_row(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
