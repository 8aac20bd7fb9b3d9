"""Generated circuits, imported and solved by us, against OpenDSS's own solution."""

from itertools import product

import numpy as np
import pytest

from .opendss_peer import assert_agrees, engine

FEEDER = """
new circuit.test basekv=12.47 pu=1.02 angle=10 mvasc3=200 mvasc1=150 bus1=src
new linecode.oh nphases=3 units=mi rmatrix=(0.46|0.16 0.47|0.15 0.16 0.46)
~ xmatrix=(1.08|0.50 1.05|0.38 0.42 1.07) cmatrix=(15|-4.8 15.9|-1.9 -3.1 14.3)
new line.trunk bus1=src bus2=hv linecode=oh length=2 units=mi
new load.skew bus1=hv.2 phases=1 kv=7.2 kw=300 kvar=100
"""
BASES = "\nset voltagebases=[12.47 4.16 0.48 0.208]\ncalcv\n"
NODES = {"wye": "", "delta": "", "floating": ".1.2.3.4", "impeded": ".1.2.3.4"}


def winding(number, bus, kind, kv, kva=3000):
    neutral = {"impeded": "rneut=3 xneut=2"}.get(kind, "")
    conn = "delta" if kind == "delta" else "wye"
    return (
        f"~ wdg={number} bus={bus}{NODES[kind]} conn={conn} kv={kv} kva={kva} %r=0.{number + 3} {neutral}\n"
    )


def unbalanced_loads(bus, kv, grounded):
    loads = f"""
    new load.{bus}ab bus1={bus}.1.2 phases=1 conn=delta kv={kv} kw=500 pf=0.9
    new load.{bus}abc bus1={bus} conn=delta kv={kv} kw=600 pf=0.85 model=5
    """
    return loads + grounded * f"new load.{bus}c bus1={bus}.3 phases=1 kv={kv / 3**0.5} kw=200 pf=0.95\n"


@pytest.mark.parametrize(("high", "low"), list(product(NODES, NODES)))
@pytest.mark.parametrize("variant", ["", "leadlag=lead taps=[1.025 0.98] %imag=1.5 %noloadloss=0.3", "up"])
def test_two_winding_connections(tmp_path, high, low, variant):
    ends = [("hv", high, 12.47), ("lv", low, 4.16)][:: -1 if variant == "up" else 1]
    grounded = low in ("wye", "impeded") and high != "floating"
    script = (
        f"{FEEDER}new transformer.t phases=3 windings=2 xhl=6\n{winding(1, *ends[0])}{winding(2, *ends[1])}"
        + (f"~ {variant}\n" if variant.startswith("lead") else "")
        + "new line.out bus1=lv bus2=end linecode=oh length=0.3 units=mi"
        + unbalanced_loads("end", 4.16, grounded)
    )
    assert_agrees(tmp_path, script + BASES)


@pytest.mark.parametrize("kinds", list(product(["wye", "delta"], repeat=3)), ids="-".join)
def test_three_winding_connections(tmp_path, kinds):
    script = (
        f"{FEEDER}new transformer.t phases=3 windings=3 xhl=7 xht=9 xlt=4 %imag=1 %noloadloss=0.2\n"
        + winding(1, "hv", kinds[0], 12.47)
        + winding(2, "mv", kinds[1], 4.16, kva=2000)
        + winding(3, "lv", kinds[2], 0.48, kva=1500)
        + "~ taps=[1 1.02 0.99]"
        + unbalanced_loads("mv", 4.16, kinds[1] == "wye")
        + unbalanced_loads("lv", 0.48, kinds[2] == "wye")
    )
    assert_agrees(tmp_path, script + BASES)


SERVICE = """
new linecode.triplex nphases=2 units=kft rmatrix=(0.41|0.12 0.41) xmatrix=(0.17|0.13 0.17) cmatrix=(3|-2.4 3)
new line.drop bus1=x.1.2 bus2=home.1.2 phases=2 linecode=triplex length=100 units=ft
new load.l1 bus1=home.1 phases=1 kv=0.12 kw=6 pf=0.95
new load.l2 bus1=home.2 phases=1 kv=0.12 kw=2 pf=0.9
new load.l12 bus1=home.1.2 phases=1 kv=0.24 kw=9 pf=0.9
new load.both bus1=home.1.2 phases=2 kv=0.208 kw=4 pf=0.9
"""
SPLIT = "phases=1 windings=3 kvas=[25 25 25] %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36 %imag=0.5 %noloadloss=0.2"
UNIT = "phases=1 kvas=[500 500] xhl=3 %loadloss=1"
REGULATOR = "phases=1 kvas=[2000 2000] xhl=0.1 %loadloss=0.01 kvs=[12.47 12.47] conns=[delta delta]"
WIRES = """
new wiredata.phase gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft normamps=530
new wiredata.neutral gmrac=0.00814 diam=0.563 rac=0.592 runits=mi radunits=in gmrunits=ft
new linegeometry.pole nconds=4 nphases=3 units=ft
~ cond=1 wire=phase x=-4 h=28 cond=2 wire=phase x=-1.5 h=28 cond=3 wire=phase x=3 h=28
~ cond=4 wire=neutral x=0 h=24
"""
END = "new load.end bus1=end kv=12.47 kw=2000 pf=0.9\n"
SPUR = "new line.spur bus1=hv bus2=end linecode=oh length=1 units=mi\n" + END

CIRCUITS = {
    "split phase": f"new transformer.t {SPLIT} buses=[hv.3 x.1.0 x.0.2] kvs=[7.2 0.12 0.12]" + SERVICE,
    "split phase from two phases": f"new transformer.t {SPLIT} buses=[hv.1.2 x.1.0 x.0.2] kvs=[12.47 .12 .12]"
    + SERVICE,
    "open wye open delta": f"""
        new transformer.a {UNIT} buses=[hv.1 lv.1.2] kvs=[7.2 4.16]
        new transformer.b {UNIT} buses=[hv.2 lv.2.3] kvs=[7.2 4.16]
        new load.m bus1=lv conn=delta kv=4.16 kw=500 pf=0.9""",
    "high-leg delta": f"""
        new transformer.light {SPLIT} buses=[hv.1 x.1.0 x.0.2] kvs=[7.2 0.12 0.12]
        new transformer.power phases=1 kvas=[15 15] xhl=2 buses=[hv.2 x.2.3] kvs=[7.2 0.24]
        new load.m bus1=x conn=delta kv=0.24 kw=10 pf=0.8"""
    + SERVICE,
    "bank of single-phase units with a floating star": f"""
        new transformer.a {UNIT} buses=[hv.1.4 lv.1.2] kvs=[7.2 4.16]
        new transformer.b {UNIT} buses=[hv.2.4 lv.2.3] kvs=[7.2 4.16]
        new transformer.c {UNIT} buses=[hv.3.4 lv.3.1] kvs=[7.2 4.16]"""
    + unbalanced_loads("lv", 4.16, False),
    "two-phase transformer": """
        new transformer.t phases=2 buses=[hv.1.3 lv.1.3] kvs=[12.47 4.16] kvas=[900 900] xhl=4
        new load.l bus1=lv.3.1 phases=2 kv=4.16 kw=400 pf=0.9""",
    "rolled windings": "new transformer.t buses=[hv.2.1.3 lv.3.1.2] conns=[delta wye] kvs=[12.47 4.16] kva=3000"
    + unbalanced_loads("lv", 4.16, True),
    "open-delta regulator": f"""
        new transformer.ra {REGULATOR} buses=[hv.1.2 end.1.2]
        new transformer.rc {REGULATOR} buses=[hv.3.2 end.3.2]
        new regcontrol.ra transformer=ra winding=2 vreg=124 band=2 ptratio=103.9 ctprim=100 r=1 x=2
        new regcontrol.rc transformer=rc winding=2 vreg=121 band=2 ptratio=103.9 ctprim=100 r=1 x=2
        new line.jumper phases=1 bus1=hv.2 bus2=end.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0
        new load.end bus1=end conn=delta kv=12.47 kw=2000 pf=0.9""",
    "geometry": f"{WIRES}~ reduce=y\nnew line.l bus1=hv bus2=end geometry=pole length=3 units=km\n{END}",
    "neutral wire": f"""{WIRES}
        new line.l bus1=hv.1.2.3.0 bus2=mid.1.2.3.4 geometry=pole length=1 units=mi
        new line.m bus1=mid.1.2.3.4 bus2=end.1.2.3.4 geometry=pole length=1 units=mi
        new reactor.rod bus1=end.4 phases=1 r=25 x=0
        new load.a bus1=end.1.4 phases=1 kv=7.2 kw=900 pf=0.9
        new load.abc bus1=mid.1.2.3.4 kv=12.47 kw=900 pf=0.9 rneut=10""",
    "cable": f"""
        new cndata.c k=13 diastrand=0.064 rstrand=2.8167 epsr=2.3 inslayer=0.22 diains=1.06 diacable=1.16
        ~ rac=0.0767 gmrac=0.2057 diam=0.573 runits=kft radunits=in gmrunits=in
        new linegeometry.g nconds=3 nphases=3 units=ft
        ~ cond=1 cncable=c x=-0.5 h=-4 cond=2 cncable=c x=0 h=-4 cond=3 cncable=c x=0.5 h=-4
        new line.l bus1=hv bus2=end geometry=g length=2 units=mi
        {END}""",
    "sequence lines": """
        new line.l3 bus1=hv bus2=b r1=0.3 x1=0.4 r0=0.7 x0=1.2 c1=200 c0=90 length=2 units=km
        new line.l2 bus1=b.3.1 bus2=c.1.2 phases=2 r1=0.3 x1=0.4 r0=0.7 x0=1.2 length=2
        new line.l1 bus1=c.2 bus2=d.2 phases=1 r1=0.3 x1=0.4 r0=0.7 x0=1.2 length=900 units=m
        new load.d bus1=d.2 phases=1 kv=7.2 kw=20 pf=0.9""",
    "mesh": SPUR + "new line.tie bus1=src bus2=end linecode=oh length=4 units=mi",
    "two sources": SPUR + "new vsource.other bus1=end basekv=12.47 pu=1.01 angle=9 mvasc3=50 mvasc1=40",
    "open switch": SPUR + "new line.tie bus1=src bus2=end switch=y\nopen line.tie 2",
    "disabled tie": SPUR + "new line.tie bus1=src bus2=end linecode=oh length=4 units=mi enabled=no",
    "one open conductor": SPUR + "new line.tie bus1=src bus2=end linecode=oh length=4\nopen line.tie 1 2",
    "open transformer": SPUR + "new transformer.t buses=[hv end] kvs=[12.47 12.47]\nopen transformer.t 2",
    "capacitors": SPUR
    + """
        new capacitor.y bus1=end kvar=300 kv=13.2
        new capacitor.d bus1=end kvar=300 kv=12.47 conn=delta
        new capacitor.one bus1=end.2 phases=1 kvar=100 kv=7.2
        new capacitor.two bus1=end.1.3 phases=2 kvar=100 kv=12.47
        new capacitor.across bus1=end.1.3 phases=1 conn=delta kvar=100 kv=12.47
        new capacitor.floating bus1=hv bus2=hv.4.4.4 kvar=600 kv=12.47
        new capacitor.steps bus1=end numsteps=3 kvar=[100 200 300] kv=12.47 states=[1 1 0]
        new capacitor.off bus1=end kvar=900 kv=12.47 states=[0]
        new capacitor.farads bus1=end cuf=2 kv=12.47
        new capacitor.filter bus1=end kvar=200 kv=12.47 r=2 xl=30""",
    "controlled capacitors": SPUR
    + """
        new capacitor.v bus1=end kvar=600 kv=12.47 states=[0]
        new capcontrol.v capacitor=v element=line.spur terminal=2 type=voltage ptratio=60 on=121 off=126
        new capacitor.q bus1=hv kvar=900 kv=12.47
        new capcontrol.q capacitor=q element=line.spur type=kvar on=3000 off=2000""",
    "reactors": """
        new reactor.series bus1=hv bus2=mid r=0.1 x=1.5
        new capacitor.series bus1=mid bus2=end kvar=100000 kv=12.47
        new reactor.shunt bus1=end kvar=300 kv=12.47
        new reactor.delta bus1=end kvar=200 kv=12.47 conn=delta
        new fault.leak bus1=end.1 phases=1 r=500
        """
    + END,
    "odd loads": SPUR
    + """
        new load.open_delta bus1=end.1.2.3 phases=2 conn=delta kv=12.47 kw=400 pf=0.9
        new load.to_ground bus1=end.2 phases=1 conn=delta kv=7.2 kw=100 pf=0.9
        new load.by_kva bus1=end kv=12.47 kva=300 pf=-0.9
        new load.floating bus1=hv.1.2.3.4 kv=12.47 kw=500 pf=0.9 model=2""",
    "grounded load on an ungrounded system": """
        new transformer.t buses=[hv lv] conns=[delta delta] kvs=[12.47 4.16] kvas=[3000 3000]
        new load.y bus1=lv kv=4.16 kw=900 pf=0.9 model=2
        new load.a bus1=lv.1 phases=1 kv=2.4 kw=30 pf=0.9 model=2""",
    "generation": SPUR
    + """
        new generator.g bus1=end kv=12.47 kw=500 pf=0.9
        new generator.z bus1=end kv=12.47 kw=200 pf=0.95 model=2 conn=delta
        new generator.low bus1=end.1 phases=1 kv=8.5 kw=100 pf=1
        new pvsystem.pv bus1=end.3 phases=1 kv=7.2 kva=300 pmpp=320 irradiance=0.7 pf=-0.95
        new storage.out bus1=hv kv=12.47 kwrated=400 kva=400 kwhrated=900 state=discharging %discharge=50
        new storage.in bus1=end kv=12.47 kwrated=300 kva=300 kwhrated=900 %stored=40 state=charging""",
    "multipliers": SPUR + "new load.fixed bus1=end kv=12.47 kw=300 conn=delta status=fixed\nset loadmult=0.6",
    "growth": SPUR + "set year=5",
    "admittance mode": SPUR + "set loadmodel=admittance",
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_elements(tmp_path, name):
    assert_agrees(tmp_path, FEEDER + CIRCUITS[name] + BASES, skipped=["Load.abc"] * (name == "neutral wire"))


@pytest.mark.parametrize("name", ["split phase", "rolled windings"])
@pytest.mark.parametrize("bases", ["", "\nset voltagebases=[12.47]\ncalcv"])
def test_missing_voltage_bases_come_from_the_windings(tmp_path, name, bases):
    imported, flow = assert_agrees(tmp_path, FEEDER + CIRCUITS[name] + bases)
    assert 0.9 < flow.min_v_pu[0] < flow.max_v_pu[0] < 1.05
    assert any("voltage base" in note for note in imported.notes)


@pytest.mark.parametrize("model", range(1, 9))
@pytest.mark.parametrize("rated", [0.85, 0.99, 1.2, 2.5], ids=["above", "inside", "below", "collapsed"])
def test_load_models(tmp_path, model, rated):
    shape = f"model={model} cvrwatts=0.8 cvrvars=3 zipv=[0.3 0.5 0.2 1.4 -0.9 0.5 0] pf=0.85"
    loads = f"""
    new load.wye bus1=hv kv={12.47 * rated} kw=500 {shape}
    new load.delta bus1=hv conn=delta kv={12.47 * rated} kw=400 {shape}
    new load.one bus1=hv.1 phases=1 kv={7.2 * rated} kw=150 {shape}
    new load.across bus1=hv.3.1 phases=1 conn=delta kv={12.47 * rated} kw=250 {shape}
    """
    assert_agrees(tmp_path, FEEDER + loads + BASES)


@pytest.mark.parametrize("limit_kvar", [3000, 150])
def test_a_generator_holds_its_voltage_within_its_limits(tmp_path, limit_kvar):
    generator = (
        f"new generator.g bus1=end kv=12.47 kw=800 model=3 vpu=1.005 maxkvar={limit_kvar} minkvar=-3000"
    )
    _, flow = assert_agrees(tmp_path, FEEDER + SPUR + generator + BASES, 1e-5)
    at_end = flow.v_pu[0, np.equal(flow.node_buses, "end")].mean()
    if limit_kvar == 150:
        assert flow.injection_kvar[0, -1] == pytest.approx(-150)
    else:
        assert at_end == pytest.approx(1.005)


def test_single_phase_source_at_50_hz(tmp_path):
    script = """
    set defaultbasefrequency=50
    new circuit.swer phases=1 bus1=src.1 basekv=19.1 r1=1 x1=4 r0=1 x0=4
    new line.l phases=1 bus1=src.1 bus2=end.1 r1=2 x1=0.9 c1=8 length=60 units=km
    new load.l phases=1 bus1=end.1 kv=19.1 kw=100
    """
    imported, _ = assert_agrees(tmp_path, script)
    assert imported.network.frequency_hz == 50
    assert imported.network.lines[0].c_nf_per_km == pytest.approx(8)


def test_currents_loading_and_unbalance(tmp_path):
    _, flow = assert_agrees(tmp_path, FEEDER + CIRCUITS["rolled windings"] + BASES)
    dss = engine()
    dss.Circuit.SetActiveElement("line.trunk")
    amps = np.array(dss.CktElement.Currents()).view(complex)
    assert [value[0] for value in flow.currents("trunk").values()] == pytest.approx(amps, rel=1e-6)
    assert flow.loading_pct[0, 0] == pytest.approx(100 * np.abs(amps).max() / 400, rel=1e-6)
    assert flow.branch_kw[0, 0] == pytest.approx(sum(dss.CktElement.Powers()[:6:2]), rel=1e-6)
    assert flow.branch_losses_kw[0, 0] == pytest.approx(dss.CktElement.Losses()[0] / 1000, rel=1e-5)
    dss.Circuit.SetActiveBus("hv")
    _, positive, negative = dss.Bus.SeqVoltages()
    assert flow.unbalance_pct[0, flow.buses.index("hv")] == pytest.approx(100 * negative / positive, rel=1e-4)


def random_feeder(seed, size=40):
    """Laterals on any phases, with service transformers, loads of every model, capacitors and PV."""
    rng, phases_at, text = np.random.default_rng(seed), {"hv": [1, 2, 3]}, [FEEDER]
    for number in range(size):
        parent, bus = str(rng.choice(list(phases_at))), f"b{number}"
        wires = rng.permutation(phases_at[parent])[: rng.choice([1, 2, 3, 3, 3])].tolist()
        phases_at[bus], nodes, count = wires, "".join(f".{wire}" for wire in wires), len(wires)
        text.append(
            f"new line.{bus} phases={count} bus1={parent}{nodes} bus2={bus}{nodes} r1=0.3 x1=0.4 r0=0.7 x0=1.3 "
            f"c1={rng.uniform(5, 200)} c0=4 length={rng.uniform(0.01, 1)} units=km"
        )
        delta = count > 1 and rng.random() < 0.4
        legs = 1 if delta and count == 2 else count
        wiring = f"bus1={bus}{nodes} phases={legs} conn={'delta' if delta else 'wye'} kv={7.2 if count == 1 else 12.47}"
        text.append(
            f"new load.{bus} {wiring} kw={rng.uniform(5, 90)} pf=0.9 model={rng.choice([1, 2, 5, 8])}"
        )
        text.append("~ zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0]")
        extra = rng.integers(6)
        if extra == 0:
            text.append(f"new capacitor.{bus} {wiring} kvar=40")
        elif extra == 1:
            text.append(f"new pvsystem.{bus} {wiring} kva=60 pmpp=50 pf=0.97")
        elif extra == 2:
            text.append(
                f"new transformer.{bus} {SPLIT} buses=[{bus}.{wires[0]} s{bus}.1.0 s{bus}.0.2] kvs=[7.2 .12 .12]"
            )
            text.append(f"new load.s{bus} bus1=s{bus}.1.2 phases=2 kv=0.208 kw=12 pf=0.95")
        elif extra == 3 and count == 3:
            text.append(
                f"new transformer.{bus} buses=[{bus}{nodes} s{bus}] conns=[delta wye] kvs=[12.47 .48] kvas=[150 150]"
            )
            text.append(f"new load.s{bus} bus1=s{bus}.2 phases=1 kv=0.277 kw=30 pf=0.95")
    return "\n".join(text) + BASES


@pytest.mark.parametrize("seed", range(8))
def test_random_feeders(tmp_path, seed):
    assert_agrees(tmp_path, random_feeder(seed))


@pytest.mark.parametrize("wires", [[2], [1, 3]])
def test_a_capacitor_with_open_phases_keeps_the_others(tmp_path, wires):
    opening = "".join(f"open capacitor.bank 1 {wire}\n" for wire in wires)
    script = f"{FEEDER}new capacitor.bank bus1=hv kv=12.47 kvar=900{BASES}{opening}"
    imported, _ = assert_agrees(tmp_path, script)
    assert [bank.closed for bank in imported.network.capacitors] == [n not in wires for n in (1, 2, 3)]
