"""The OpenDSS importer on the IEEE feeders, and on scripts that it must refuse or report."""

import os
import sys

import numpy as np
import pandas as pd
import pytest

from gridtwin.model.flow import solve_flow
from gridtwin.model.importers import import_network, load_network
from gridtwin.schemas.errors import InputError
from gridtwin.schemas.network import Network

TAPS_123 = {"reg1a": 7, "reg2a": -1, "reg3a": 0, "reg3c": -1, "reg4a": 8, "reg4b": 1, "creg4c": 5}
MINUTE_566 = "set mode=yearly number=566 stepsize=1m\nsolve"
SMALL = """new circuit.small basekv=11
new line.l bus1=sourcebus bus2=b
new load.l bus1=b kv=11 kw=100
"""


def script(tmp_path, text, name="master.dss"):
    path = tmp_path / name
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    ("master", "taps", "more", "grid_kw", "losses_kw"),
    [
        ("13Bus/IEEE13Nodeckt.dss", {"Reg1": 10, "Reg2": 8, "Reg3": 11}, "", 3577.84, 110.488),
        ("123Bus/IEEE123Master.dss", TAPS_123, "", 3621.54, 95.280),
        ("LVTestCase/Master.dss", None, MINUTE_566, 60.92, 2.087),
    ],
)
def test_ieee_feeders_match_their_reference_solutions(
    shared, tmp_path, master, taps, more, grid_kw, losses_kw
):
    path = shared / "data/networks" / master
    flow = solve_flow(import_network(script(tmp_path, f'redirect "{path}"\n{more}'), taps).network)
    reference = pd.read_csv(path.parent / "solution_voltages.csv", dtype={"node": str}, index_col="node")
    assert sorted(flow.nodes) == sorted(reference.index)
    assert np.abs(reference.v_pu[flow.nodes] - flow.v_pu[0]).max() < 1e-6
    assert np.abs(reference.angle_deg[flow.nodes] - flow.angle_deg[0]).max() < 1e-4
    assert flow.grid_kw[0] == pytest.approx(grid_kw, abs=0.005)
    assert flow.losses_kw[0] == pytest.approx(losses_kw, abs=0.0005)


def test_an_imported_network_survives_json(shared):
    network = load_network(shared / "data/networks/123Bus/IEEE123Master.dss")
    assert (len(network.buses), len(network.loads), len(network.switches)) == (132, 91, 8)
    again = Network.model_validate_json(network.model_dump_json(exclude_unset=True))
    assert (solve_flow(again).v_pu == solve_flow(network).v_pu).all()


def test_what_is_left_out_is_named(tmp_path, caplog):
    more = """
    new isource.i bus1=b amps=1
    new monitor.m element=line.l
    new load.off bus1=b enabled=no
    new loadshape.day npts=2 mult=[1 2]
    new transformer.four windings=4 buses=[b c d e] kvs=[11 11 11 11]
    new line.spur phases=1 bus1=b.1 bus2=f.1
    new load.dead phases=1 bus1=f.2 kv=6.35
    """
    path = script(tmp_path, SMALL + more)
    names = {item.name for item in import_network(path).skipped}
    assert names == {"Isource.i", "Monitor.m", "Load.off", "LoadShape.day", "Transformer.four", "dead"}
    load_network(path)
    assert "not carried over: Isource.i" in caplog.text


def test_a_name_that_two_classes_share_gets_its_class(tmp_path):
    network = load_network(script(tmp_path, SMALL))
    assert (network.lines[0].name, network.loads[0].name) == ("line.l", "load.l")


def test_the_shell_stays_off(tmp_path):
    import opendssdirect

    opendssdirect.Basic.AllowDOScmd(True)
    with pytest.raises(InputError, match=r"(?i)doscmd"):
        load_network(script(tmp_path, f"{SMALL}doscmd touch {tmp_path / 'ran'}"))
    assert not (tmp_path / "ran").exists()


@pytest.mark.skipif(os.name != "posix", reason="uses a shell script as the editor")
def test_reports_open_no_editor_and_leave_no_files(tmp_path, monkeypatch):
    editor = script(tmp_path, f"#!/bin/sh\ntouch {tmp_path / 'ran'}", "editor")
    editor.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    commands = f"set editor={editor}\nsolve\nshow voltages\nexport currents\nplot profile\nfileedit {editor}"
    load_network(script(tmp_path, SMALL + commands))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["editor", "master.dss"]
    assert os.getcwd() == str(tmp_path)


def test_relative_and_awkward_paths(tmp_path, monkeypatch):
    folder = tmp_path / "my feeder (2) é"
    (folder / "parts").mkdir(parents=True)
    (folder / "parts" / "Small.dss").write_bytes(
        b"\xef\xbb\xbf" + SMALL.replace("\n", " ! caf\xe9\r\n").encode("cp1252")
    )
    script(folder, "Redirect parts/Small.dss", "Master.DSS")
    monkeypatch.chdir(tmp_path)
    assert len(load_network(f"{folder.name}/Master.DSS").loads) == 1


def test_one_import_leaves_nothing_to_the_next(tmp_path):
    wired = (
        SMALL
        + """new wiredata.w gmrac=0.02 diam=0.7 rac=0.3 runits=mi radunits=in gmrunits=ft
    new linegeometry.g nconds=1 nphases=1 units=ft cond=1 wire=w x=0 h=28
    new line.g bus1=b.1 bus2=c.1 geometry=g length=1 units=mi
    """
    )
    before = load_network(script(tmp_path, wired))
    load_network(script(tmp_path, f"set defaultbasefrequency=50\n{SMALL}set loadmult=3 earthmodel=carson"))
    network = load_network(script(tmp_path, wired))
    assert network == before
    assert (network.frequency_hz, network.loads[0].power_kw) == (60, 100)


@pytest.mark.parametrize(
    ("text", "taps", "message"),
    [
        ("", None, "defines no circuit"),
        ("new line.l bus1=a bus2=b", None, "circuit"),
        (SMALL + "new lien.x", None, r"(?i)lien.*line: 4"),
        (SMALL + "redirect missing.dss", None, "missing.dss"),
        (SMALL + "new transformer.reg1 buses=[b c] kvs=[11 11]", {"reg": 1}, 'Did you mean "reg1"'),
        (SMALL + "new transformer.reg1 buses=[b c] kvs=[11 11]", {"reg1": 17}, "outside -16 to 16"),
    ],
)
def test_bad_scripts_get_a_clear_error(tmp_path, text, taps, message):
    with pytest.raises(InputError, match=message):
        import_network(script(tmp_path, text), taps)


def test_a_delta_bank_with_one_open_phase_is_named(tmp_path):
    more = "new capacitor.k bus1=b kv=11 conn=delta\nopen capacitor.k 1 2"
    assert [item.name for item in import_network(script(tmp_path, SMALL + more)).skipped] == ["Capacitor.k"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs file names in which letter case matters")
@pytest.mark.parametrize("command", ["redirect parts\\more.dss", "buscoords parts/more.dss"])
def test_a_file_missed_by_letter_case_is_named(tmp_path, command):
    (tmp_path / "Parts").mkdir()
    script(tmp_path / "Parts", "", "More.DSS")
    with pytest.raises(InputError, match=r"Parts/More\.DSS: letter case"):
        import_network(script(tmp_path, SMALL + command))


def test_a_load_with_an_open_phase_keeps_the_others(tmp_path):
    # Solved first: OpenDSS can diverge on a load that it has never seen closed.
    imported = import_network(script(tmp_path, SMALL + "solve\nopen load.l 1 2"))
    (load,) = imported.network.loads
    assert (load.phases, load.model) == ("ac", "constant_impedance")
    assert (load.power_kw, load.rated_kv) == pytest.approx((200 / 3, 11))
    assert [item.name for item in imported.skipped] == ["Load.l"]
