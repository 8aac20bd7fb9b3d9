"""OpenDSS sources, lines, reactors and capacitors.

Impedances are read from each element's primitive admittance, so that every way of stating them (codes,
geometries, cables, units, earth models) arrives as OpenDSS itself works it out.
"""

from math import pi

import numpy as np
from numpy.typing import NDArray

from ..draft import Record
from .element import GROUND, SOLID_OHM, Element, Import, Unsupported, connection_of, legs_of, tidy

KM_PER_UNIT = {
    "mi": 1.609344,
    "kft": 0.3048,
    "km": 1,
    "m": 1e-3,
    "ft": 3.048e-4,
    "in": 2.54e-5,
    "cm": 1e-5,
    "mm": 1e-6,
}
NEGLIGIBLE_SIEMENS = 1e-8
DEFAULT_RATED_A = 400


def _sequences(matrix: NDArray[np.complexfloating] | NDArray[np.floating]) -> tuple[complex, complex] | None:
    """The positive- and zero-sequence values of a transposed matrix; None for any other."""
    own, mutual = matrix[0, 0], matrix[0, 1] if len(matrix) > 1 else 0
    if np.abs(matrix - mutual - np.eye(len(matrix)) * (own - mutual)).max() > 1e-9 * abs(own):
        return None
    positive, zero = complex(own - mutual), complex(own + 2 * mutual)
    noise = 1e-12 * abs(own)
    positive, zero = (
        complex(*(tidy(p) * (abs(p) > noise) for p in (z.real, z.imag))) for z in (positive, zero)
    )
    return (positive, zero) if min(positive.real, zero.real) >= 0 else None


def add_source(state: Import, source: Element) -> None:
    """A Vsource as a grid connection."""
    bus, count = source.buses[0], source.phases
    phases = state.letters(bus, source.nodes[0])
    if any(source.nodes[1]) or count not in (1, 3) or connection_of([(p, GROUND) for p in phases]) is None:
        raise Unsupported("only a grounded source on one or three phases is supported")
    order = source.text("sequence")
    if count == 3 and order == "zero":
        raise Unsupported("a zero-sequence source is not supported")
    if count == 3 and order == "negative":
        phases = phases[0] + phases[:0:-1]
    z = np.linalg.inv(source.admittance()[:count, :count])
    values = _sequences(z)
    if values is None:
        state.draft.skip(
            source.label, "its negative-sequence impedance is taken as equal to the positive one"
        )
        values = complex(*source.numbers("z1")), complex(*source.numbers("z0"))
    volts_kv = source.number("pu") * source.number("basekv") / (3**0.5 if count == 3 else 1)
    state.draft.add(
        "grids",
        source.name,
        bus=bus,
        phases=phases,
        connected=False if any(source.opened[0]) else None,
        v_pu=tidy(volts_kv / state.phase_kv(bus)),
        angle_deg=source.number("angle"),
        r_ohm=values[0].real,
        x_ohm=values[0].imag,
        r0_ohm=values[1].real,
        x0_ohm=values[1].imag,
    )


def _conductors(state: Import, element: Element, terminal: int, kept: list[int]) -> str:
    """A terminal's conductors. One that is grounded at this end only becomes a grounded neutral wire."""
    bus = element.buses[terminal]
    letters = state.letters(bus, [element.nodes[terminal][wire] for wire in kept])
    if len(set(letters)) < len(letters):
        raise Unsupported(f"two of its conductors are on one node of bus {bus}")
    if GROUND in letters and state.neutral_nodes.get(bus) != 0:
        if any(
            b == bus and max(n) > 3
            for e in state.elements.values()
            for b, n in zip(e.buses, e.nodes, strict=True)
        ):
            raise Unsupported(f"it has a grounded conductor at bus {bus}, beside that bus's neutral wire")
        state.neutral_nodes[bus] = 0
        state.draft.add("reactors", f"{bus}_ground", bus=bus, phases="n", r_ohm=SOLID_OHM)
    return letters.replace(GROUND, "n")


def _impedance_fields(z: NDArray[np.complexfloating], c: NDArray[np.floating]) -> Record:
    series, shunt = _sequences(z), _sequences(c)
    if series and shunt and len(z) != 4:
        return {
            "r_ohm_per_km": series[0].real,
            "x_ohm_per_km": series[0].imag,
            "c_nf_per_km": shunt[0].real or None,
            "r0_ohm_per_km": series[1].real,
            "x0_ohm_per_km": series[1].imag,
            "c0_nf_per_km": shunt[1].real if c.any() else None,
        }

    def rows(matrix: NDArray[np.floating]) -> list[list[float]]:
        return [[tidy(value) for value in row] for row in (matrix + matrix.T) / 2]

    fields = {"r_matrix_ohm_per_km": rows(z.real), "x_matrix_ohm_per_km": rows(z.imag)}
    return fields | ({"c_matrix_nf_per_km": rows(c)} if c.any() else {})


def add_series(state: Import, element: Element) -> None:
    """A line or switch, or a series reactor or capacitor."""
    if element.buses[0] == element.buses[1]:
        raise Unsupported("it joins two conductors of one bus")
    is_line, size = element.label.startswith("Line."), len(element.nodes[0])
    kept = [wire for wire in range(size) if element.nodes[0][wire] or element.nodes[1][wire]]
    if not kept:
        raise Unsupported("all its conductors are grounded")
    ends = [_conductors(state, element, terminal, kept) for terminal in (0, 1)]
    y = element.admittance()
    own, across = y[np.ix_(kept, kept)], y[np.ix_(kept, [wire + size for wire in kept])]
    z, shunt = np.linalg.inv(-across).astype(complex), (own + across).imag * 2
    shunt[np.abs(shunt) < 1e-14 * np.abs(own).max()] = 0
    if np.abs(z - z.T).max() > 1e-6 * np.abs(z).max():
        state.draft.skip(
            element.label, "its negative-sequence impedance differs; the mean of the two is taken"
        )
    opened = [[flags[wire] for wire in kept] for flags in element.opened]
    fields: Record = {"phases": ends[0], "to_phases": ends[1] if ends[1] != ends[0] else None}
    fields["rated_a"] = (element.number("normamps") or None) if is_line else None
    if fields["rated_a"] == DEFAULT_RATED_A:
        state.draft.note(
            f"Some lines are rated {DEFAULT_RATED_A} A, which is also OpenDSS's default. Check them."
        )
    poles, broken = _sequences(z), {near or far for near, far in zip(*opened, strict=True)}
    plain = (
        poles
        and abs(poles[0] - poles[1]) < 1e-9
        and poles[0].imag >= 0
        and np.abs(shunt).max() < NEGLIGIBLE_SIEMENS
    )
    if is_line and element.text("switch") == "yes" and poles and plain and len(broken) == 1:
        fields |= {"closed": not broken.pop(), "r_ohm": poles[0].real, "x_ohm": poles[0].imag}
        state.draft.add(
            "switches", element.name, from_bus=element.buses[0], to_bus=element.buses[1], **fields
        )
        return
    length_km = 0.001
    if is_line:
        length_km = element.number("length") * KM_PER_UNIT.get(element.text("units"), 1) or length_km
        if element.text("units") not in KM_PER_UNIT:
            state.draft.note("A line length without a unit is called km. Its impedance is unaffected.")
    else:
        state.draft.note("A series reactor or capacitor became a line of one metre.")
    nanofarads = 1e9 * shunt / (2 * pi * state.draft.settings["frequency_hz"])
    fields |= _impedance_fields((z / length_km).astype(complex), nanofarads / length_km)
    start, end = (state.behind_switch(element, t, ends[t], opened[t]) for t in (0, 1))
    state.draft.add("lines", element.name, from_bus=start, to_bus=end, length_km=tidy(length_km), **fields)


def _shunt_legs(state: Import, element: Element) -> tuple[list[tuple[str, str]], complex]:
    """A shunt's legs, and the admittance of each."""
    y, count = element.admittance(), element.phases
    near = state.letters(element.buses[0], element.nodes[0])
    if len(element.nodes) == 1 or (
        not element.label.startswith("Fault.") and element.text("conn") == "delta"
    ):
        return legs_of(near, count, delta=True), -y[0, 1]
    values = _sequences(y[:count, :count])
    if values is None or abs(values[0] - values[1]) > 1e-9 * abs(values[0]):
        raise Unsupported("a shunt with coupled or unequal phases is not supported")
    return list(zip(near, state.letters(element.buses[1], element.nodes[1]), strict=True)), y[0, 0]


def _is_series(element: Element) -> bool:
    return len(element.buses) == 2 and element.buses[0] != element.buses[1] and any(element.nodes[1])


def add_reactor(state: Import, element: Element) -> None:
    """A reactor, a fault's resistance, or a filter."""
    if _is_series(element):
        add_series(state, element)
        return
    if any(map(any, element.opened)):
        raise Unsupported("it is open")
    legs, siemens = _shunt_legs(state, element)
    wiring = {"phases": "n"} if [sorted(leg) for leg in legs] == [[GROUND, "n"]] else connection_of(legs)
    if wiring is None or "neutral" in wiring:
        raise Unsupported("a reactor must be connected to ground or in delta")
    z = 1 / siemens
    state.draft.add(
        "reactors", element.name, bus=element.buses[0], r_ohm=tidy(abs(z.real)), x_ohm=tidy(z.imag), **wiring
    )


def add_capacitor(state: Import, bank: Element, steps_closed: list[bool], control: Record | None) -> None:
    """A capacitor bank, as one capacitor for each of its steps."""
    if _is_series(bank) or any(bank.numbers("r")) or any(bank.numbers("xl")):
        if not all(steps_closed):
            raise Unsupported("a filter or series capacitor with open steps is not supported")
        add_reactor(state, bank)
        return
    legs, siemens = _shunt_legs(state, bank)
    wiring = connection_of(legs)
    if wiring is None:
        raise Unsupported("its connection is neither wye nor delta")
    kv = bank.number("kv")
    leg_kv = kv / 3**0.5 if len(legs) > 1 and "connection" not in wiring else kv
    sizes = np.array(bank.numbers("cuf") if len(steps_closed) > 1 else [1.0])
    kvar = 1000 * siemens.imag * leg_kv**2 * len(legs) * sizes / sizes.sum()
    opened = bank.open_legs(legs)
    parts: list[tuple[str, Record, bool]] = [("", {"rated_kv": kv, "control": control, **wiring}, opened[0])]
    if len(set(opened)) > 1:
        parts = [
            (f"_{phase}", {"rated_kv": leg_kv, "phases": phase}, is_open)
            for (phase, _), is_open in zip(legs, opened, strict=True)
        ]
        state.draft.note(f"{bank.label} is open on some phases, so each phase became one capacitor.")
        if control:
            state.draft.skip(bank.label, "its control is left out, since some of its phases are open")
    for step, closed in enumerate(steps_closed):
        for suffix, fields, is_open in parts:
            state.draft.add(
                "capacitors",
                (bank.name if len(steps_closed) == 1 else f"{bank.name}_{step + 1}") + suffix,
                bus=bank.buses[0],
                rated_kvar=tidy(kvar[step] / len(parts)),
                closed=closed and not is_open,
                **fields,
            )


def capacitor_control(state: Import, control: Element) -> Record:
    """A CapControl, held at the state that OpenDSS reached."""
    kind, watched = control.text("type"), state.elements.get(control.text("element"))
    terminal, phase = (
        int(control.number("terminal")) - 1,
        control.text("ptphase" if kind == "voltage" else "ctphase"),
    )
    if watched is None or kind not in ("voltage", "current", "kvar") or not phase.isdigit():
        raise Unsupported("only control by one phase's voltage or current, or by kvar, is supported")
    bus = watched.buses[terminal]
    fields: Record = {
        "automatic": False,
        "phase": state.letters(bus, watched.nodes[terminal])[int(phase) - 1],
    }
    if kind == "voltage":
        fields["bus"], ratio = bus, control.number("ptratio") / 1000 / state.phase_kv(bus)
        if state.elements[f"capacitor.{control.text('capacitor')}"].text("conn") == "delta":
            ratio /= 3**0.5
    elif terminal == 0 and watched.label.startswith(("Line.", "Transformer.")):
        fields |= {"branch": watched.name, "quantity": "current_a" if kind == "current" else "reactive_kvar"}
        ratio = control.number("ctratio") if kind == "current" else 1
    else:
        raise Unsupported("it must watch the first terminal of a line or transformer")
    on_at, off_at = (tidy(ratio * control.number(name)) for name in ("onsetting", "offsetting"))
    if on_at == off_at or (on_at < off_at) != (kind == "voltage"):
        raise Unsupported("its on and off settings leave no dead band")
    if control.text("voltoverride") == "yes":
        state.draft.skip(control.label, "its voltage override is left out")
    return fields | {"on_at": on_at, "off_at": off_at}
