"""A network as one OpenDSS script."""

from cmath import phase
from math import degrees, inf
from typing import Any

import numpy as np

from ...schemas.assets import PV, Battery, Generator, Injection, Load
from ...schemas.errors import InputError
from ...schemas.lines import Line, Switch
from ...schemas.network import Grid, Network
from ...schemas.transformers import Capacitor, Reactor
from ..flow import build_circuit
from ..flow.lines import line_matrices
from ..flow.schedule import stated_power
from ..flow.stamps import coil_volts
from .opendss_script import Script
from .opendss_transformers import add_regulator, add_transformer
from .result import Exported, records_left_out

# OpenDSS needs some impedance in a source and a switch: this many ohms for each kV squared.
_IDEAL = 1e-7
_LOAD_MODELS = {
    "constant_power": 1,
    "constant_impedance": 2,
    "exponential": 4,
    "constant_current": 5,
    "zip": 8,
}


def export_opendss(network: Network) -> Exported:
    """The script. A name with characters that OpenDSS cannot take is changed, and a comment says so."""
    left_out = list(records_left_out(network))
    script = Script(build_circuit(network.model_copy(update={"per_phase": True})))
    script.lines += ["Clear", f"Set DefaultBaseFrequency={network.frequency_hz:g}"]
    _add_sources(script, network)
    for line in network.lines:
        _add_line(script, line, network.frequency_hz)
    for switch in network.switches:
        _add_switch(script, switch)
    for transformer in network.transformers:
        add_transformer(script, transformer)
    for regulator in network.regulators:
        add_regulator(script, regulator)
    for capacitor in network.capacitors:
        _add_capacitor(script, capacitor, network)
    for reactor in network.reactors:
        _add_reactor(script, reactor)
    forming = {source.name for source in script.circuit.sources}
    for unit in network.injections():
        if unit.name not in forming:
            _add_injection(script, unit)
    script.command("Set", voltagebases=sorted({round(bus.phase_kv * 3**0.5, 9) for bus in network.buses}))
    script.command("CalcVoltageBases")
    used = {bus for stamp in script.circuit.stamps.values() for bus, _ in stamp.terminals}
    used |= {element.bus for element in [*network.injections(), network.grid, *network.other_grids]}
    for bus in network.buses:
        if bus.name not in used:
            script.skip(bus.name, "has nothing connected, and OpenDSS knows a bus only by what is")
            continue
        script.command("SetkVBase", bus=script.bus(bus.name, ""), kvln=bus.phase_kv)
        if place := bus.xy or (bus.position and (bus.position.longitude, bus.position.latitude)):
            script.command("SetBusXY", bus=script.bus(bus.name, ""), x=place[0], y=place[1])
    script.command("Set", maxiterations=100, tolerance=1e-8, maxcontroliter=100)
    return Exported("\n".join([*script.renamed(), *script.lines, "Solve", ""]), left_out + script.skipped)


def _add_sources(script: Script, network: Network) -> None:
    circuit = script.circuit
    if not circuit.sources:
        raise InputError(
            "No grid connection or grid-forming unit feeds the network, and OpenDSS needs a source."
        )
    for grid in (network.grid, *network.other_grids):
        if not grid.connected and grid.bus:
            script.skip(grid.name, "is not connected")
    start: str | None = f"New Circuit.{script.name(getattr(network, 'name', 'network'))}"
    for source in circuit.sources:
        element, bus = source.element, circuit.buses[source.element.bus or ""]
        z1 = z0 = 1j * _IDEAL * bus.kv**2
        if not isinstance(element, Grid):
            script.skip(element.name, "holds up an island, and becomes a voltage source")
        elif element.r_ohm or element.x_ohm:
            z1 = complex(element.r_ohm, element.x_ohm)
            r0, x0 = element.r0_ohm, element.x0_ohm
            z0 = complex(z1.real if r0 is None else r0, z1.imag if x0 is None else x0) or 1e-6 * z1
        parts = [element.phases]
        if len(element.phases) < 3:
            if len(element.phases) == 2 and z0 != z1:
                script.skip(element.name, "becomes one source for each phase, without their mutual impedance")
            parts, z1 = list(element.phases), (2 * z1 + z0) / 3
            z0 = z1
        for emf, phases in zip(source.emf_pu, parts, strict=False):
            script.command(
                start
                or f"New Vsource.{script.name(element.name + (f' {phases}' if len(parts) > 1 else ''))}",
                bus1=script.bus(bus.name, phases),
                phases=len(phases),
                basekv=bus.phase_kv * (3**0.5 if len(phases) == 3 else 1),
                pu=float(abs(emf)),
                angle=degrees(phase(emf)),
                frequency=network.frequency_hz,
                z1=[z1.real, z1.imag],
                z0=[z0.real, z0.imag],
            )
            start = None


def _ends(script: Script, branch: Line | Switch) -> dict[str, Any]:
    return {
        "phases": len(branch.phases),
        "bus1": script.bus(branch.from_bus, branch.phases),
        "bus2": script.bus(branch.to_bus, branch.to_phases or branch.phases),
    }


def _add_line(script: Script, line: Line, frequency_hz: float) -> None:
    z, c = line_matrices(line, frequency_hz)
    values: dict[str, Any] = {}
    if line.r_ohm_per_km is not None and len(line.phases) == 3:
        for letter, matrix in (("r", z.real), ("x", z.imag), ("c", c)):
            values |= {f"{letter}1": float(matrix[0, 0] - matrix[0, 1]), f"{letter}0": float(matrix[0].sum())}
    else:
        for letter, matrix in (("r", z.real), ("x", z.imag), ("c", c)):
            values[f"{letter}matrix"] = [row[: n + 1] for n, row in enumerate(np.asarray(matrix).tolist())]
    if line.g_us_per_km:
        script.skip(line.name, "OpenDSS's lines have no shunt conductance")
    script.new(
        "Line",
        line.name,
        **_ends(script, line),
        **values,
        length=line.length_km,
        units="km",
        normamps=line.rated_a or 0,
    )


def _add_switch(script: Script, switch: Switch) -> None:
    r, x = switch.r_ohm, switch.x_ohm
    if not (r or x):
        r = _IDEAL * script.circuit.buses[switch.from_bus].kv ** 2
    impedance = {"r1": r, "r0": r, "x1": x, "x0": x, "c1": 0, "c0": 0, "length": 1}
    name = script.new(
        "Line", switch.name, **_ends(script, switch), switch=True, **impedance, normamps=switch.rated_a or 0
    )
    if not switch.closed:
        script.command(f"Open {name} 1")


def _connection(script: Script, unit: Injection | Capacitor) -> dict[str, Any]:
    """OpenDSS rates a unit of several wye legs between lines, and any other across a leg."""
    bus, delta = script.circuit.buses[unit.bus or ""], unit.connection == "delta"
    legs = 1 if delta and len(unit.phases) == 2 else len(unit.phases)
    kv = (
        coil_volts(bus, unit.phases, unit.connection, unit.rated_kv)
        / 1000
        * (3**0.5 if legs > 1 and not delta else 1)
    )
    star = [] if delta else [script.star(bus.name, unit.neutral)]
    if isinstance(unit, Capacitor) and not delta:
        ends = {"bus1": script.bus(bus.name, unit.phases), "bus2": script.bus(bus.name, star * legs)}
    else:
        ends = {"bus1": script.bus(bus.name, [*unit.phases, *star])}
    return {"phases": legs, "conn": unit.connection, **ends, "kv": kv}


def _add_capacitor(script: Script, bank: Capacitor, network: Network) -> None:
    name = script.new(
        "Capacitor", bank.name, **_connection(script, bank), kvar=bank.rated_kvar, states=[int(bank.closed)]
    )
    if (control := bank.control) is None:
        return
    watched = next((b for b in [*network.lines, *network.switches] if b.name == control.branch), None)
    if control.bus not in (None, bank.bus) or (control.quantity != "v_pu" and watched is None):
        script.skip(bank.name, "its control watches a remote bus or a transformer, and is left out")
        return
    by_voltage, phases = control.quantity == "v_pu", watched.phases if watched else bank.phases
    volts = 1000 * script.circuit.buses[bank.bus].phase_kv * (3**0.5 if bank.connection == "delta" else 1)
    position = max(phases.find(control.phase or bank.phases[0]), 0) + 1
    script.new(
        "CapControl",
        bank.name,
        capacitor=script.name(bank.name),
        element=f"Line.{script.name(watched.name)}" if watched and not by_voltage else name,
        type={"v_pu": "voltage", "current_a": "current", "reactive_kvar": "kvar"}[control.quantity],
        ptratio=volts / 120,
        ctratio=1,
        ptphase=position,
        ctphase=position,
        onsetting=control.on_at * (120 if by_voltage else 1),
        offsetting=control.off_at * (120 if by_voltage else 1),
        enabled=control.automatic,
    )


def _add_reactor(script: Script, reactor: Reactor) -> None:
    legs = 1 if reactor.connection == "delta" and len(reactor.phases) == 2 else len(reactor.phases)
    place = {"phases": legs, "conn": reactor.connection, "bus1": script.bus(reactor.bus, reactor.phases)}
    script.new("Reactor", reactor.name, **place, r=reactor.r_ohm, x=reactor.x_ohm)


def _add_injection(script: Script, unit: Injection) -> None:
    kva, limits = stated_power(unit), unit.model_range
    place = _connection(script, unit) | {
        "vminpu": max(limits.min_v_pu if limits else 0, 0.01),
        "vmaxpu": limits.max_v_pu if limits else 10,
    }
    if isinstance(unit, PV):
        rating = {"pmpp": unit.rated_kw, "kva": max(unit.rated_kva or unit.rated_kw, abs(kva))}
        output = {"irradiance": -kva.real / unit.rated_kw, "kvar": -kva.imag}
        script.new(
            "PVSystem",
            unit.name,
            **place,
            **rating,
            **output,
            pct_cutin=0,
            pct_cutout=0,
            kvarmax=rating["kva"],
            kvarmaxabs=rating["kva"],
        )
    elif isinstance(unit, Battery):
        rated_kva = max(unit.rated_kva or unit.rated_kw, abs(kva))
        if (kva.real > 0 and unit.initial_soc >= 1) or (kva.real < 0 and unit.initial_soc <= unit.min_soc):
            script.skip(
                unit.name, f"its power of {kva.real:g} kW is left out: OpenDSS idles a full or empty battery"
            )
        script.new(
            "Storage",
            unit.name,
            **place,
            kva=rated_kva,
            kwrated=unit.rated_kw,
            kwhrated=unit.capacity_kwh,
            pct_stored=100 * unit.initial_soc,
            pct_reserve=100 * unit.min_soc,
            pct_effcharge=100 * unit.charge_efficiency,
            pct_effdischarge=100 * unit.discharge_efficiency,
            pct_idlingkw=0,
            kw=-kva.real,
            kvar=-kva.imag,
        )
    elif isinstance(unit, Generator):
        rated_kva = unit.rated_kva or unit.rated_kw
        holding = {}
        if unit.v_pu:
            supplied = [
                -(limit if limit is not None else far)
                for limit, far in ((unit.min_kvar, -inf), (unit.max_kvar, inf))
            ]
            highest, lowest = np.clip(supplied, -10 * rated_kva, 10 * rated_kva).tolist()
            holding = {"model": 3, "vpu": unit.v_pu, "maxkvar": highest, "minkvar": lowest}
        script.new("Generator", unit.name, **place, kw=-kva.real, kvar=-kva.imag, kva=rated_kva, **holding)
    else:
        behaviour: dict[str, Any] = {"vlowpu": (limits and limits.low_v_pu) or 0}
        if isinstance(unit, Load):
            behaviour["model"] = _LOAD_MODELS[unit.model]
            if unit.exponents:
                behaviour |= {"cvrwatts": unit.exponents[0], "cvrvars": unit.exponents[1]}
            if unit.zip_p:
                behaviour["zipv"] = [*unit.zip_p, *(unit.zip_q or unit.zip_p), 0]
        if limits and limits.outside != ("rated_power" if behaviour.get("model") == 4 else "continuous"):
            script.skip(unit.name, "outside its voltage range, it follows OpenDSS's rule for its model")
        script.new("Load", unit.name, **place, kw=kva.real, kvar=kva.imag, **behaviour)
