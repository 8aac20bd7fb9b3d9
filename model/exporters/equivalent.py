"""A multi-phase network's balanced equivalent, for tools that know only the positive sequence."""

from typing import Any

import numpy as np

from ...schemas.network import Line, Network, Transformer
from ...schemas.validation import to_document
from ..flow.lines import line_matrices
from ..flow.stamps import turns_pu
from ..importers.result import Skipped

_UNBALANCED = "is unbalanced, and becomes its balanced equivalent"
_PER_PHASE = ("phases", "to_phases", "neutral", "connection")


def balanced_equivalent(network: Network) -> tuple[Network, list[Skipped]]:
    """The network with every element on all three phases at the same power, and the elements that changed.

    A branch of fewer phases gets the impedance that gives the same voltage drop for the same power.
    """
    skipped: list[Skipped] = []

    def spread(element: Any) -> dict[str, Any]:
        fields = to_document(element)
        if sorted(element.phases) == ["a", "b", "c"] and not getattr(element, "to_phases", None):
            return fields | {"phases": "abc"}
        skipped.append(Skipped(element.name, _UNBALANCED))
        return {k: v for k, v in fields.items() if k not in (*_PER_PHASE, "rated_kv")}

    document: dict[str, Any] = {"frequency_hz": network.frequency_hz, "grid": spread(network.grid)}
    document["buses"] = [to_document(bus) | {"split_phase": False} for bus in network.buses]
    for kind in (
        "other_grids",
        "switches",
        "capacitors",
        "loads",
        "pv",
        "batteries",
        "generators",
        "ev_chargers",
    ):
        document[kind] = [spread(element) for element in getattr(network, kind)]
    document["reactors"] = []
    for reactor in network.reactors:
        if phases := len(reactor.phases.replace("n", "")):
            scale = 1 if phases == 3 else 1 if reactor.connection == "delta" else 3 / phases
            document["reactors"].append(
                spread(reactor) | {"r_ohm": reactor.r_ohm * scale, "x_ohm": reactor.x_ohm * scale}
            )
        else:
            skipped.append(Skipped(reactor.name, "grounds a neutral wire, which is left out"))
    document["lines"] = [_line(network, line, skipped) for line in network.lines]
    document["regulators"] = []
    for bank in network.regulators:
        fields = to_document(bank)
        if bank.phases != "abc" or len(set(bank.steps)) > 1 or len(bank.controls) > 1 or bank.units == 2:
            skipped.append(Skipped(bank.name, _UNBALANCED))
            fields |= {
                "phases": "abc",
                "connection": "wye",
                "controls": [],
                "steps": [round(np.mean(bank.steps or [0]))],
            }
        document["regulators"].append(fields)
    banks: dict[object, list[Transformer]] = {}
    for transformer in network.transformers:
        whole = all(winding.phases == "abc" for winding in transformer.windings)
        banks.setdefault(
            transformer.name if whole else tuple(w.bus for w in transformer.windings), []
        ).append(transformer)
        skipped += [] if whole else [Skipped(transformer.name, _UNBALANCED)]
    document["transformers"] = [
        to_document(units[0]) if isinstance(key, str) else _bank(network, units)
        for key, units in banks.items()
    ]
    return Network.model_validate(document), skipped


def _line(network: Network, line: Line, skipped: list[Skipped]) -> dict[str, Any]:
    if line.r_ohm_per_km is not None and line.phases == "abc" and line.to_phases in (None, "abc"):
        return to_document(line)
    skipped.append(Skipped(line.name, _UNBALANCED))
    live = [n for n, conductor in enumerate(line.phases) if conductor != "n"] or [0]
    bus = network.bus(line.from_bus)
    assert bus is not None
    z, c = (matrix[np.ix_(live, live)] for matrix in line_matrices(line, network.frequency_hz))
    # The phases' currents stand 120 degrees apart, or 180 on a split-phase service.
    turns = np.exp(-1j * np.pi * (1 if bus.split_phase else 2 / 3) * np.arange(len(live)))
    scale = (bus.kv / bus.phase_kv) ** 2 / len(live)
    z1, c1 = (complex(turns.conj() @ matrix @ turns) / len(live) for matrix in (z, c))
    kept = line.model_dump(include={"name", "from_bus", "to_bus", "length_km"})
    values = {
        "r_ohm_per_km": z1.real * scale,
        "x_ohm_per_km": z1.imag * scale,
        "c_nf_per_km": c1.real / scale,
    }
    return kept | values | {"rated_a": line.rated_a and line.rated_a * bus.kv / bus.phase_kv / 3**0.5 / scale}


def _bank(network: Network, units: list[Transformer]) -> dict[str, Any]:
    """Units between the same buses as one three-phase transformer, at their mean ratio."""
    first, windings = units[0], []
    count = len({winding.bus for winding in first.windings})
    for number in range(count):
        bus = network.bus(first.windings[number].bus)
        assert bus is not None
        per_unit = [
            w.coil_kv * turns_pu(w) / (bus.phase_kv if w.connection == "wye" else bus.kv)
            for w in (unit.windings[number] for unit in units)
        ]
        windings.append({"bus": bus.name, "kv": bus.kv * float(np.mean(per_unit))})
    fields = {k: v for k, v in to_document(first).items() if count == 3 or k[1:3] not in ("13", "23")}
    return fields | {"windings": windings, "rated_kva": sum(unit.rated_kva for unit in units)}
