"""A balanced network as a pandapower model, and pandapower as a power-flow engine."""

import warnings
from cmath import phase
from dataclasses import dataclass, field
from math import degrees, hypot, nan
from typing import Any

import numpy as np

from ...schemas.assets import Generator, Injection, Load
from ...schemas.errors import InputError
from ...schemas.network import Grid, Network, Regulator, Transformer
from .assembly import build_circuit
from .circuit import Circuit, Complexes
from .layout import Outputs
from .schedule import Schedule, stated_power
from .stamps import TURN, lag_deg, turns_pu
from .stepping import blank_unsolved, empty_outputs, record

UNRATED_KA = 1e6


@dataclass
class PandapowerModel:
    """A pandapower network, and where each of our elements is in it."""

    net: Any
    buses: dict[str, int] = field(default_factory=dict)
    index: dict[str, tuple[str, int]] = field(default_factory=dict)
    """An element's name to its table and row."""


def inexact_in_pandapower(network: Network) -> dict[str, str]:
    """The elements that pandapower would solve differently, with the reason for each."""
    found = {}
    for unit in network.injections():
        if unit.model_range:
            found[unit.name] = "pandapower has no voltage range for a load model"
        elif isinstance(unit, Load) and unit.model not in ("constant_power", "constant_impedance"):
            found[unit.name] = f"pandapower does not solve the model {unit.model} exactly"
    kv = {bus.name: bus.kv for bus in network.buses}
    for branch in [*network.lines, *network.switches]:
        if kv[branch.from_bus] != kv[branch.to_bus]:
            found[branch.name] = "pandapower needs the same nominal voltage at both ends"
    return found


def to_pandapower(network: Network, circuit: Circuit | None = None) -> PandapowerModel:
    """A new pandapower model of a balanced network, at the switch states and taps of `circuit`.

    Taps become rated voltages. A transformer's core, a capacitor and a constant-impedance load become
    shunts, a switch with an impedance a line, and an island's source an external grid.
    """
    import pandapower

    pp: Any = pandapower
    circuit = circuit or build_circuit(network)
    if not circuit.balanced or not network.buses:
        raise InputError("pandapower takes only balanced networks that have buses. Use the kernel.")
    model = PandapowerModel(pp.create_empty_network(f_hz=network.frequency_hz, sn_mva=1))
    net, at, index = model.net, model.buses, model.index
    names = [bus.name for bus in network.buses]
    rows = pp.create_buses(
        net,
        len(names),
        [bus.kv for bus in network.buses],
        name=names,
        min_vm_pu=[bus.min_v_pu for bus in network.buses],
        max_vm_pu=[bus.max_v_pu for bus in network.buses],
    )
    at.update(zip(names, map(int, rows), strict=True))
    _add_lines(pp, model, network, circuit)
    for transformer in network.transformers:
        _add_transformer(pp, model, transformer, circuit.taps.get(transformer.name, [None])[0])
    for regulator in network.regulators:
        _add_regulator(pp, model, regulator, circuit)
    for bank in network.capacitors:
        row = pp.create_shunt(
            net,
            at[bank.bus],
            -bank.rated_kvar / 1000,
            vn_kv=bank.rated_kv,
            name=bank.name,
            in_service=circuit.closed[bank.name],
        )
        index[bank.name] = "shunt", int(row)
    for reactor in network.reactors:
        mva = circuit.buses[reactor.bus].kv ** 2 / complex(reactor.r_ohm, -reactor.x_ohm)
        mva *= 3 if reactor.connection == "delta" else 1
        index[reactor.name] = (
            "shunt",
            int(pp.create_shunt(net, at[reactor.bus], mva.imag, mva.real, name=reactor.name)),
        )
    _add_sources(pp, model, circuit)
    _add_injections(pp, model, circuit)
    return model


def _add_lines(pp: Any, model: PandapowerModel, network: Network, circuit: Circuit) -> None:
    rows = [
        (line, line.length_km, line.r_ohm_per_km, line.x_ohm_per_km, line.c_nf_per_km, line.g_us_per_km)
        for line in network.lines
    ]
    rows = [*rows, *((s, 1, s.r_ohm, s.x_ohm, 0, 0) for s in network.switches if s.r_ohm or s.x_ohm)]
    if rows:
        lines, length, r, x, c, g = map(list, zip(*rows, strict=True))
        made = pp.create_lines_from_parameters(
            model.net,
            [model.buses[line.from_bus] for line in lines],
            [model.buses[line.to_bus] for line in lines],
            length,
            r,
            x,
            c,
            [line.rated_a / 1000 if line.rated_a else UNRATED_KA for line in lines],
            g_us_per_km=g,
            name=[line.name for line in lines],
            in_service=[circuit.closed.get(line.name, True) for line in lines],
        )
        model.index.update((line.name, ("line", int(row))) for line, row in zip(lines, made, strict=True))
    for switch in network.switches:
        if switch.name not in model.index:
            row = pp.create_switch(
                model.net,
                model.buses[switch.from_bus],
                model.buses[switch.to_bus],
                "b",
                closed=circuit.closed[switch.name],
                type="CB" if switch.kind == "breaker" else "LBS",
                name=switch.name,
                in_ka=switch.rated_a / 1000 if switch.rated_a else nan,
            )
            model.index[switch.name] = "switch", int(row)


def _add_transformer(pp: Any, model: PandapowerModel, t: Transformer, step: int | None) -> None:
    buses = [model.buses[winding.bus] for winding in t.windings]
    kv = [winding.kv * turns_pu(winding, step) for winding in t.windings]
    lag, mva = [lag_deg(t, winding) for winding in t.windings], t.rated_kva / 1000
    if len(buses) == 2:
        row = pp.create_transformer_from_parameters(
            model.net,
            *buses,
            mva,
            *kv,
            t.r_pct,
            hypot(t.r_pct, t.x_pct),
            0,
            0,
            shift_degree=lag[1],
            name=t.name,
        )
        model.index[t.name] = "trafo", int(row)
    else:
        r, x = [t.r_pct, t.r23_pct or 0, t.r13_pct or 0], [t.x_pct, t.x23_pct or 0, t.x13_pct or 0]
        row = pp.create_transformer3w_from_parameters(
            model.net, *buses, *kv, *[mva] * 3, *map(hypot, r, x), *r, 0, 0, *lag[1:], name=t.name
        )
        model.index[t.name] = "trafo3w", int(row)
    if t.no_load_loss_pct or t.magnetizing_pct:
        q_mvar, p_mw = mva * t.magnetizing_pct / 100, mva * t.no_load_loss_pct / 100
        pp.create_shunt(model.net, buses[1], q_mvar, p_mw, vn_kv=kv[1], name=f"{t.name} core")


def _add_regulator(pp: Any, model: PandapowerModel, bank: Regulator, circuit: Circuit) -> None:
    boost = circuit.taps[bank.name][0] * bank.step_pct / 100
    ratio = 1 + boost * (1 if bank.connection == "wye" else 1 - TURN["b"])
    kv, turns = circuit.buses[bank.from_bus].kv, abs(ratio)
    row = pp.create_transformer_from_parameters(
        model.net,
        model.buses[bank.from_bus],
        model.buses[bank.to_bus],
        bank.rated_kva / 1000,
        kv,
        kv * turns,
        bank.r_pct / turns**2,
        hypot(bank.r_pct, bank.x_pct) / turns**2,
        0,
        0,
        shift_degree=-degrees(phase(ratio)),
        name=bank.name,
    )
    model.index[bank.name] = "trafo", int(row)


def _add_sources(pp: Any, model: PandapowerModel, circuit: Circuit) -> None:
    for source in circuit.sources:
        element, emf = source.element, source.emf_pu[0]
        bus = model.buses[element.bus or ""]
        if isinstance(element, Grid) and source.admittance is not None:
            kv = circuit.buses[element.bus or ""].kv
            terminal, bus = bus, pp.create_bus(model.net, kv, name=f"{element.name} emf")
            r_pu, x_pu = element.r_ohm / kv**2, element.x_ohm / kv**2
            pp.create_impedance(model.net, bus, terminal, r_pu, x_pu, 1, name=f"{element.name} impedance")
        row = pp.create_ext_grid(model.net, bus, abs(emf), degrees(phase(emf)), name=element.name)
        model.index[element.name] = "ext_grid", int(row)


def _add_injections(pp: Any, model: PandapowerModel, circuit: Circuit) -> None:
    holding = {circuit.injections[number].name for holder in circuit.holders for number in holder.injections}
    plain: dict[str, list[Injection]] = {"load": [], "sgen": []}
    for unit in circuit.injections:
        bus = model.buses[unit.bus or ""]
        if unit.name in model.index:
            continue
        if isinstance(unit, Generator) and unit.name in holding:
            row = pp.create_gen(
                model.net,
                bus,
                0,
                unit.v_pu,
                name=unit.name,
                min_q_mvar=nan if unit.max_kvar is None else -unit.max_kvar / 1000,
                max_q_mvar=nan if unit.min_kvar is None else -unit.min_kvar / 1000,
            )
            model.index[unit.name] = "gen", int(row)
        elif isinstance(unit, Load) and unit.model == "constant_impedance":
            row = pp.create_shunt(model.net, bus, 0, vn_kv=unit.rated_kv, name=unit.name)
            model.index[unit.name] = "shunt", int(row)
        else:
            plain["sgen" if hasattr(unit, "output_kw") else "load"].append(unit)
    for table, create in (("load", pp.create_loads), ("sgen", pp.create_sgens)):
        if units := plain[table]:
            rows = create(
                model.net, [model.buses[u.bus or ""] for u in units], 0.0, name=[u.name for u in units]
            )
            model.index.update((unit.name, (table, int(row))) for unit, row in zip(units, rows, strict=True))
    _set_power(model, circuit, np.array([stated_power(unit) for unit in circuit.injections], dtype=complex))


def _set_power(model: PandapowerModel, circuit: Circuit, stated_kva: Complexes) -> None:
    places = [model.index[unit.name] for unit in circuit.injections]
    for table, sign in (("load", 1), ("shunt", 1), ("sgen", -1), ("gen", -1)):
        if own := [number for number, place in enumerate(places) if place[0] == table]:
            rows, mva = [places[number][1] for number in own], sign * stated_kva[own] / 1000
            model.net[table].loc[rows, "p_mw"] = mva.real
            if table != "gen":
                model.net[table].loc[rows, "q_mvar"] = mva.imag


def solve_with_pandapower(network: Network, circuit: Circuit, schedule: Schedule) -> Outputs:
    """Newton-Raphson in pandapower, step by step. Each answer must pass our own power balance."""
    import pandapower

    pp: Any = pandapower
    model, out = to_pandapower(network, circuit), empty_outputs(circuit, schedule.steps)
    net, buses = model.net, list(model.buses.values())
    holders = [[model.index[circuit.injections[n].name][1] for n in h.injections] for h in circuit.holders]
    # Rounding in a very short line's admittance bounds the mismatch that can be reached.
    tolerance_mva = max(1e-10, 1e-17 * np.abs(circuit.admittance.data).max(initial=0))
    for step in range(schedule.steps):
        stated = schedule.stated_kva(np.array([step]))[0]
        if not np.isfinite(stated).all() or not circuit.sources:
            continue
        _set_power(model, circuit, stated)
        # The DC start copes with phase shifts, but not with a branch that has no reactance.
        for start in ("dc", "flat"):
            try:
                with warnings.catch_warnings(action="ignore"):
                    pp.runpp(
                        net,
                        init=start,
                        tolerance_mva=tolerance_mva,
                        max_iteration=30,
                        enforce_q_lims=True,
                        numba=False,
                    )
            except (pp.LoadflowNotConverged, FloatingPointError):
                continue
            result = net.res_bus.loc[buses]
            v = np.nan_to_num(result.vm_pu.to_numpy() * np.exp(1j * np.radians(result.va_degree.to_numpy())))
            kvar = np.array([-1000 * net.res_gen.q_mvar.loc[rows].sum() for rows in holders])
            record(circuit, out, step, v, kvar, stated)
            break
    blank_unsolved(circuit, out, 1e-8)
    return out
