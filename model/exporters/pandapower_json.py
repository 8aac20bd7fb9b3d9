"""A network as a pandapower JSON file, from the same model that solves balanced flows."""

import json
from typing import Any

from ...schemas.assets import PV, Battery, Generator, Load
from ...schemas.network import Network
from ..flow.balanced import PandapowerModel, to_pandapower
from ..flow.positions import tap_changer
from ..importers.result import Skipped
from .equivalent import balanced_equivalent
from .result import Exported, records_left_out


def export_pandapower(network: Network) -> Exported:
    """The file's text. A multi-phase network is written as its balanced equivalent."""
    import pandapower

    pp: Any = pandapower
    skipped = list(records_left_out(network))
    network, changed = balanced_equivalent(network)
    model = to_pandapower(_with_ideal_switches(network))
    # pandapower's default start divides by each reactance.
    lines = model.net.line
    lines["x_ohm_per_km"] = lines.x_ohm_per_km.where(lines.x_ohm_per_km != 0, 1e-4 * lines.r_ohm_per_km)
    skipped += changed
    for element in [*network.regulators, *filter(tap_changer, network.transformers)]:
        skipped.append(Skipped(element.name, "its present tap becomes a fixed ratio"))
    skipped += [Skipped(bank.name, "its control is left out") for bank in network.capacitors if bank.control]
    for bus in network.buses:
        if place := bus.xy or (bus.position and (bus.position.longitude, bus.position.latitude)):
            model.net.bus.loc[model.buses[bus.name], "geo"] = json.dumps(
                {"coordinates": place, "type": "Point"}
            )
    skipped += _describe_injections(pp, model, network)
    return Exported(pp.to_json(model.net), skipped)


def _with_ideal_switches(network: Network) -> Network:
    """A switch with a token impedance, as OpenDSS needs, stays a switch and does not become a line."""
    kv = {bus.name: bus.kv for bus in network.buses}
    switches = [
        switch.model_copy(update={"r_ohm": 0, "x_ohm": 0})
        if switch.r_ohm + switch.x_ohm < 1e-6 * kv[switch.from_bus] ** 2
        else switch
        for switch in network.switches
    ]
    return network.model_copy(update={"switches": switches})


def _describe_injections(pp: Any, model: PandapowerModel, network: Network) -> list[Skipped]:
    """Adds what a power flow does not need: ratings, kinds, and batteries as storage."""
    net, skipped = model.net, []
    for unit in network.injections():
        table, row = model.index[unit.name]
        if table == "ext_grid":
            skipped.append(Skipped(unit.name, "holds up an island, and becomes an external grid"))
        elif isinstance(unit, Battery):
            net.load = net.load.drop(row)
            pp.create_storage(
                net,
                model.buses[unit.bus or ""],
                unit.power_kw / 1000,
                unit.capacity_kwh / 1000,
                unit.reactive_kvar / 1000,
                sn_mva=(unit.rated_kva or unit.rated_kw) / 1000,
                soc_percent=100 * unit.initial_soc,
                min_e_mwh=unit.min_soc * unit.capacity_kwh / 1000,
                name=unit.name,
            )
        elif isinstance(unit, PV | Generator):
            net[table].loc[row, "sn_mva"] = (unit.rated_kva or unit.rated_kw) / 1000
            net[table].loc[row, "type"] = "PV" if isinstance(unit, PV) else unit.connection
        elif isinstance(unit, Load) and unit.model == "exponential":
            skipped.append(
                Skipped(unit.name, "pandapower has no exponential load, so it takes constant power")
            )
        elif isinstance(unit, Load) and unit.model in ("zip", "constant_current"):
            for part, shares in (("p", unit.zip_p), ("q", unit.zip_q or unit.zip_p)):
                z, i, _ = shares or (0, 1, 0)
                net.load.loc[row, [f"const_z_{part}_percent", f"const_i_{part}_percent"]] = (
                    100.0 * z,
                    100.0 * i,
                )
        if unit.model_range:
            skipped.append(
                Skipped(unit.name, "follows its model at every voltage, as pandapower has no range")
            )
    return skipped
