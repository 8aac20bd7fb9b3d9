"""Turns a solved OpenDSS circuit into a network."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..draft import Draft, Record
from ..result import Imported
from . import branches, engine, injections
from .element import Element, Import, Unsupported, tidy
from .transformers import add_transformer

_CARRIED = (
    "vsource",
    "line",
    "transformer",
    "reactor",
    "fault",
    "capacitor",
    "load",
    "generator",
    "pvsystem",
    "storage",
)
_CONTROLS = ("regcontrol", "capcontrol")
_REASONS = {
    **dict.fromkeys(("monitor", "energymeter", "sensor"), "it only records results"),
    **dict.fromkeys(
        ("fuse", "relay", "recloser", "swtcontrol"), "only the state that it left its line in is kept"
    ),
    **dict.fromkeys(
        ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher"),
        "only the powers that it reached are kept",
    ),
}
_SHUNT_LISTS = ("loads", "generators", "pv", "batteries", "capacitors", "reactors")
DEAD_VOLTS = 1.0


def read_opendss(path: Path | str, taps: Mapping[str, int] | None = None) -> Imported:
    """The circuit that an OpenDSS script builds, at the taps and switch states reached on solving it.

    `taps` fixes tap steps by transformer or RegControl name, before the other controls settle.
    """
    path = Path(path)
    draft = Draft(path.name)
    with engine.running(path) as dss:
        tapped = engine.fix_taps(dss, taps or {})
        engine.solve(dss, draft)
        draft.settings |= {"frequency_hz": dss.Solution.Frequency(), "per_phase": True}
        state = Import(dss, draft, {}, tapped)
        _add_buses(state)
        _collect(state)
        _fill_voltages(state)
        _add_elements(state)
        for name in engine.names_of(dss, "LoadShape"):
            if name != "default":
                draft.skip(f"LoadShape.{name}", "a network holds no time series")
    _detach_loose_ends(draft)
    if state.of_kind("regcontrol") or state.of_kind("capcontrol"):
        draft.note(
            'Taps and capacitors are held where OpenDSS left them: their controls have "automatic": false.'
        )
    return draft.finish()


def _add_buses(state: Import) -> None:
    """A bus keeps OpenDSS's voltage base only where the solved voltage bears it out."""
    dss = state.dss
    for number, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(number)
        volts, base_kv = max(dss.Bus.VMagAngle()[::2], default=0), dss.Bus.kVBase()
        fits = base_kv > 0 and 0.6 < volts / 1000 / base_kv < 1.8
        if volts > DEAD_VOLTS and not fits:
            state.draft.note("A bus with no fitting voltage base takes that of its source or transformer.")
        xy = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None
        state.draft.add_bus(name, kv=tidy(base_kv * 3**0.5) if fits else None, xy=xy)


def _collect(state: Import) -> None:
    """Read each element's wiring and solved state, and list those that have no form here."""
    dss, read = state.dss, state.dss.CktElement
    labels = [label.partition(".") for label in dss.Circuit.AllElementNames()]
    uses = Counter(short for kind, _, short in labels if kind.lower() in _CARRIED)
    for kind, _, short in labels:
        label, kind = f"{kind}.{short}", kind.lower()
        dss.Circuit.SetActiveElement(label)
        name = short if uses[short] == 1 else label.lower()
        if kind not in _CARRIED + _CONTROLS:
            state.draft.skip(label, _REASONS.get(kind, "this kind of element is not supported"))
        elif kind in _CONTROLS and read.Enabled():
            state.elements[label.lower()] = Element(
                dss, label, name, 0, [], [], [], 0, np.zeros(0, dtype=complex)
            )
        elif read.Enabled():
            state.elements[label.lower()] = _solved_element(dss, label, name)
        elif kind == "line":
            state.elements[label.lower()] = _disabled_line(dss, label, name)
        else:
            state.draft.skip(label, "it is disabled")


def _solved_element(dss: Any, label: str, name: str) -> Element:
    read = dss.CktElement
    terminals, wires = read.NumTerminals(), read.NumConductors()
    opened = [
        [read.IsOpen(terminal, 0) and read.IsOpen(terminal, wire + 1) for wire in range(wires)]
        for terminal in range(1, terminals + 1)
    ]
    return Element(
        dss,
        label,
        name,
        read.NumPhases(),
        [bus.partition(".")[0].lower() for bus in read.BusNames()[:terminals]],
        np.reshape(read.NodeOrder(), (terminals, wires)).tolist(),
        opened,
        complex(np.array(read.Powers(), dtype=float).view(complex).sum()),
        np.array(read.Voltages(), dtype=float).view(complex),
    )


def _disabled_line(dss: Any, label: str, name: str) -> Element:
    """A disabled line is how many feeders write an open tie, so it is kept, open at both ends."""
    wires, ends = (
        dss.CktElement.NumConductors(),
        [bus.lower().split(".") for bus in dss.CktElement.BusNames()],
    )
    nodes = [[int(end[n]) if n < len(end) else n for n in range(1, wires + 1)] for end in ends]
    buses = [end[0] for end in ends]
    return Element(dss, label, name, wires, buses, nodes, [[True] * wires] * 2, 0, np.zeros(0, dtype=complex))


def _fill_voltages(state: Import) -> None:
    """Give the buses that have no voltage base that of their neighbours, source or winding."""
    neighbours: defaultdict[str, list[str]] = defaultdict(list)
    buses, rated = state.draft.buses, []
    for label, element in state.elements.items():
        for bus in element.buses:
            buses.setdefault(bus, {"name": bus})
        if label.startswith("vsource."):
            rated.append(
                (element.buses[0], element.number("basekv") * (3**0.5 if element.phases == 1 else 1))
            )
        elif label.startswith("transformer."):
            for bus, nodes, kv in zip(element.buses, element.nodes, element.numbers("kvs"), strict=True):
                to_neutral = element.phases == 1 and not set(nodes) <= {1, 2, 3}
                rated.append((bus, kv * (3**0.5 if to_neutral else 1)))
        elif len(element.buses) == 2:
            neighbours[element.buses[0]].append(element.buses[1])
            neighbours[element.buses[1]].append(element.buses[0])
    known = [(name, bus["kv"]) for name, bus in buses.items() if "kv" in bus]
    fallback = rated[0][1] if rated else 1
    for seed, kv in [*known, *rated, *((name, fallback) for name in buses)]:
        kv, waiting = buses[seed].setdefault("kv", tidy(kv)), [seed]
        while waiting:
            for name in neighbours[waiting.pop()]:
                if "kv" not in buses[name]:
                    buses[name]["kv"] = kv
                    waiting.append(name)


def _close_everything(state: Import, as_written: bool) -> dict[str, list[bool]]:
    """Close what is open, so that its admittance can be read. Returns the capacitors' states before."""
    dss, steps_closed = state.dss, {}
    for bank in state.of_kind("capacitor"):
        dss.Capacitors.Name(bank.label.partition(".")[2])
        steps_closed[bank.label] = [bool(closed) for closed in dss.Capacitors.States()]
        dss.Capacitors.States([1] * len(steps_closed[bank.label]))
    for label, element in state.elements.items():
        element.select()
        if any(map(any, element.opened)) or label.startswith("capacitor."):
            dss.CktElement.Enabled(True)
            for terminal, wires in enumerate(element.opened, 1):
                for wire in range(len(wires)):
                    dss.CktElement.Close(terminal, wire + 1)
        if label.startswith("load.") and not as_written:
            # An edit makes OpenDSS work out the load's admittance again, from its present power.
            dss.Properties.Value("class", element.text("class"))
    dss.Solution.BuildYMatrix(2, True)
    return steps_closed


def _add_elements(state: Import) -> None:
    solution = state.dss.Solution
    as_written = solution.ModeID().lower() == "snap" and solution.LoadMult() == 1 and solution.Year() == 0
    steps_closed = _close_everything(state, as_written)
    controls: dict[str, Record] = {}

    def add_control(state: Import, control: Element) -> None:
        controls[control.text("capacitor")] = branches.capacitor_control(state, control)

    adders: dict[str, Callable[[Import, Element], None]] = {
        "vsource": branches.add_source,
        "line": branches.add_series,
        "transformer": add_transformer,
        "reactor": branches.add_reactor,
        "fault": branches.add_reactor,
        "capcontrol": add_control,
        "capacitor": lambda state, bank: branches.add_capacitor(
            state, bank, steps_closed[bank.label], controls.get(bank.label.partition(".")[2])
        ),
        "load": lambda state, load: injections.add_load(state, load, as_written),
        "generator": injections.add_generator,
        "pvsystem": injections.add_pv,
        "storage": injections.add_storage,
    }
    for kind, add in adders.items():
        for element in state.of_kind(kind):
            try:
                add(state, element)
            except Unsupported as reason:
                state.draft.skip(element.label, str(reason))
            except np.linalg.LinAlgError:
                state.draft.skip(element.label, "its impedance matrix is singular")


def _detach_loose_ends(draft: Draft) -> None:
    """OpenDSS lets equipment hang on a node that no branch reaches. A neutral there floats; a phase is dead."""
    reached: defaultdict[str, set[str]] = defaultdict(set)
    for branch in [*draft.lists["lines"], *draft.lists["switches"]]:
        reached[branch["from_bus"]].update(branch["phases"])
        reached[branch["to_bus"]].update(branch.get("to_phases", branch["phases"]))
    for part in [*draft.lists["grids"], *(w for t in draft.lists["transformers"] for w in t["windings"])]:
        reached[part["bus"]].update(part["phases"] + "n" * (part.get("neutral") == "wire"))
    for reactor in draft.lists["reactors"]:
        reached[reactor["bus"]].update({"n"} & set(reactor["phases"]))
    floating: set[str] = set()
    for kind in _SHUNT_LISTS:
        for unit in list(draft.lists[kind]):
            present = reached[unit["bus"]]
            if present and not present >= set(unit["phases"]):
                draft.lists[kind].remove(unit)
                draft.skip(unit["name"], f"no branch brings all its phases to bus {unit['bus']}")
            elif unit.get("neutral") == "wire" and "n" not in present and len(unit["phases"]) == 1:
                draft.lists[kind].remove(unit)
                draft.skip(unit["name"], f"no branch brings its neutral to bus {unit['bus']}")
            elif unit.get("neutral") == "wire" and "n" not in present:
                unit["neutral"] = "floating"
                if unit["bus"] in floating:
                    draft.skip(
                        unit["name"], "its floating neutral is no longer tied to the others of its bus"
                    )
                floating.add(unit["bus"])
