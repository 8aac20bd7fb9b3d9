import shutil

import numpy as np
import pandas as pd
import pytest

from gridtwin.model.flow import solve_flow
from gridtwin.model.flow.lines import line_matrices
from gridtwin.model.importers.cyme import read_cyme
from gridtwin.schemas.errors import InputError

NETWORK = """[SI]
[SOURCE EQUIVALENT]
FORMAT_SOURCEEQUIVALENT=NodeID,Voltage,OperatingVoltage1,OperatingVoltage2,OperatingVoltage3
S,12.47,7.415544,7.415544,7.415544
[SECTION]
FORMAT_SECTION=SectionID,FromNodeID,FromNodeIndex,ToNodeID,ToNodeIndex,Phase
FORMAT_FEEDER=NetworkID,HeadNodeID
FEEDER=F,S
main,S,0,A,0,ABC
step,A,0,B,0,ABC
spur,A,0,C,0,ABC
[UNDERGROUNDLINE SETTING]
FORMAT_UNDERGROUNDLINESETTING=SectionID,DeviceNumber,LineCableID,Length,NumberOfCableInParallel
main,cable1,XLPE,2000,2
[BREAKER SETTING]
FORMAT_BREAKERSETTING=SectionID,Location,EqID,DeviceNumber,ClosedPhase
main,S,DEFAULT,CB1,ABC
[FUSE SETTING]
FORMAT_FUSESETTING=SectionID,Location,EqID,DeviceNumber,ClosedPhase
spur,S,DEFAULT,F1,AC
[TRANSFORMER SETTING]
FORMAT_TRANSFORMERSETTING=SectionID,Location,EqID,DeviceNumber,Conn,PrimTap,FromNodeID
step,M,T500,T1,1,97.5,A
[SVC SETTING]
FORMAT_SVCSETTING=SectionID,DeviceNumber
step,SVC7
[CABLE]
FORMAT_CABLE=ID,R1,R0,X1,X0,B1,B0,Amps
XLPE,0.4,1.2,0.2,0.6,75.398224,75.398224,200
[TRANSFORMER]
FORMAT_TRANSFORMER=ID,Type,KVA,KVLLprim,KVLLsec,Z1,XR,Conn
T500,3,500,12.47,0.48,5,0.75,0
[LOADS]
FORMAT_LOADS=SectionID,DeviceNumber,LoadType,Connection,Location
step,L1,SPOT,0,L
[CUSTOMER LOADS]
FORMAT_CUSTOMERLOADS=SectionID,DeviceNumber,CustomerType,LoadModelID,ValueType,LoadPhase,Value1,Value2
step,L1,Other,1,1,A,100,80
step,L1,Other,1,2,A,40,80
step,L1,Other,2,0,A,999,999
"""


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "data/networks/cyme-13node"


@pytest.fixture(scope="module")
def feeder(folder):
    return read_cyme(folder)


def small(tmp_path, text=NETWORK):
    (tmp_path / "export.txt").write_text(text)
    return read_cyme(tmp_path)


def test_the_13_node_feeder_is_within_a_hundredth_of_opendss(feeder, folder):
    reference = pd.read_csv(folder.parent / "13Bus/solution_voltages.csv", dtype=str).set_index("node")
    flow = solve_flow(feeder.network)
    ours = {node: v for node, v in zip(flow.nodes, flow.v_pu[0], strict=True) if node in reference.index}
    assert len(ours) == 35
    assert ours == pytest.approx(reference.iloc[:, 1].astype(float)[list(ours)].to_dict(), abs=0.01)


def test_its_loads_and_taps_are_all_there(feeder):
    network = feeder.network
    assert sum(load.power_kw for load in network.loads) == pytest.approx(3466)
    assert sum(load.reactive_kvar for load in network.loads) == pytest.approx(2102)
    assert network.regulators[0].steps == [10, 8, 11]
    (load,) = [load for load in network.loads if load.bus == "692"]
    assert (load.phases, load.connection, load.model) == ("ca", "delta", "constant_current")
    assert feeder.skipped == []


@pytest.mark.parametrize(
    ("line", "x_ohm_per_mile"),
    [
        ("L650_632", [[1.0179, 0.5017, 0.4236], [0.5017, 1.0478, 0.3849], [0.4236, 0.3849, 1.0348]]),
        ("L632_633", [[1.1814, 0.4236, 0.5017], [0.4236, 1.1983, 0.3849], [0.5017, 0.3849, 1.2112]]),
        ("L632_645", [[1.3471, 0.4591], [0.4591, 1.3569]]),
    ],
)
def test_conductor_positions_give_the_published_configurations(feeder, line, x_ohm_per_mile):
    (line,) = [each for each in feeder.network.lines if each.name == line]
    assert line_matrices(line, 60).z_ohm_per_km.imag * 1.609344 == pytest.approx(
        np.array(x_ohm_per_mile), abs=0.003
    )


def test_devices_of_one_section_stand_in_series(tmp_path):
    network = small(tmp_path).network
    breaker, (cable,) = network.switches[0], network.lines
    assert (breaker.from_bus, breaker.to_bus, cable.to_bus) == ("S", cable.from_bus, "A")
    assert (cable.length_km, cable.r_ohm_per_km, cable.c_nf_per_km, cable.rated_a) == pytest.approx(
        (2, 0.2, 400, 400)
    )
    assert {switch.phases: switch.closed for switch in network.switches[1:]} == {"ac": True, "b": False}
    assert network.grid.v_pu == pytest.approx(1.03)


def test_a_transformer_takes_its_devices_connection_and_tap(tmp_path):
    network = small(tmp_path).network
    (transformer,) = network.transformers
    assert [(w.connection, w.tap_pu) for w in transformer.windings] == [("delta", 0.975), ("wye", 1)]
    assert (transformer.r_pct, transformer.x_pct, network.bus("B").kv) == pytest.approx((4, 3, 0.48))


def test_customers_add_up_and_the_rest_is_named(tmp_path):
    imported = small(tmp_path)
    (load,) = imported.network.loads
    assert (load.bus, load.power_kw, load.reactive_kvar) == ("B", pytest.approx(120), pytest.approx(90))
    assert [item.name for item in imported.skipped] == ["load model 2", "svc SVC7"]


def test_imperial_units_are_converted(tmp_path):
    (cable,) = small(tmp_path, NETWORK.replace("[SI]", "[IMPERIAL]")).network.lines
    assert cable.length_km * cable.r_ohm_per_km == pytest.approx(2000 / 5280 * 0.2)


def test_a_missing_equipment_file_is_named(folder, tmp_path):
    shutil.copy(folder / "network.txt", tmp_path)
    with pytest.raises(InputError, match=r'network.txt, line \d+: .*"REG650-632".*equipment file'):
        read_cyme(tmp_path)


def test_a_bad_number_is_named_with_its_line(tmp_path):
    with pytest.raises(InputError, match=r'export.txt, line 14: Length is "2km"'):
        small(tmp_path, NETWORK.replace("XLPE,2000", "XLPE,2km"))
