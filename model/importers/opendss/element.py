"""One OpenDSS element as the engine holds it, and its nodes as our conductors."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..draft import Draft

GROUND = "0"
SOLID_OHM = 1e-6
"""What OpenDSS takes for a solid connection to ground."""


class Unsupported(Exception):
    """The element has no form in our schema. The message says why."""


def tidy(value: float) -> float:
    """Drop the noise that a number picked up on its way through a matrix."""
    return float(f"{value:.11g}") + 0.0


@dataclass
class Element:
    """What is read while the circuit stands solved. Other properties are fetched when needed."""

    dss: Any
    label: str
    """As OpenDSS names it: `Line.l1`."""
    name: str
    """Ours."""
    phases: int
    buses: list[str]
    nodes: list[list[int]]
    """By terminal and conductor."""
    opened: list[list[bool]]
    power_kva: complex
    volts: NDArray[np.complexfloating]

    def select(self) -> None:
        """Make it the engine's active element."""
        self.dss.Circuit.SetActiveElement(self.label)

    def text(self, name: str) -> str:
        """A property, in lower case."""
        self.select()
        return self.dss.Properties.Value(name).lower()

    def numbers(self, name: str) -> list[float]:
        """A property that is a list."""
        return [float(part) for part in re.split(r"[\s,\[\]()|]+", self.text(name)) if part]

    def number(self, name: str) -> float:
        """A property that is a number."""
        return float(self.text(name) or 0)

    def open_legs(self, legs: list[tuple[str, str]]) -> list[bool]:
        """Which legs of a shunt are open. Only a grounded wye can lose some and keep the others as they are."""
        opened = [any(wires) for wires in zip(*self.opened, strict=True)]
        if not any(opened) or all(opened[: len(legs)]) or len(legs) == 1:
            return [any(opened)] * len(legs)
        if any(opened[len(legs) :]) or any(end != GROUND for _, end in legs):
            raise Unsupported("only some of its conductors are open, and it is not a grounded wye")
        return opened[: len(legs)]

    def admittance(self) -> NDArray[np.complexfloating]:
        """Its primitive admittance matrix, with every conductor closed."""
        self.select()
        flat = np.array(self.dss.CktElement.YPrim(), dtype=float).view(complex)
        return flat.reshape(round(len(flat) ** 0.5), -1)


@dataclass
class Import:
    """The state of one import."""

    dss: Any
    draft: Draft
    elements: dict[str, Element]
    """The enabled ones, by label in lower case."""
    tapped: dict[str, int]
    """The tapped winding of each transformer whose tap the caller fixed."""
    neutral_nodes: dict[str, int] = field(default_factory=dict)
    """For each bus, the node number that stands for its neutral wire."""
    _by_kind: dict[str, list[Element]] = field(default_factory=dict)

    def of_kind(self, kind: str) -> list[Element]:
        """The enabled elements of a class, once `elements` is complete."""
        if kind not in self._by_kind:
            self._by_kind[kind] = [
                found for label, found in self.elements.items() if label.startswith(f"{kind}.")
            ]
        return self._by_kind[kind]

    def letters(self, bus: str, nodes: list[int]) -> str:
        """Nodes 1 to 3 are phases, 0 the ground, and one further node of a bus its neutral wire."""
        for node in nodes:
            if node > 3 and self.neutral_nodes.setdefault(bus, node) != node:
                raise Unsupported(f"bus {bus} has more conductors than three phases and a neutral")
        return "".join("0abcn"[min(node, 4)] for node in nodes)

    def phase_kv(self, bus: str) -> float:
        """A bus's nominal voltage to neutral."""
        return self.draft.buses[bus]["kv"] / 3**0.5

    def behind_switch(self, element: Element, terminal: int, conductors: str, opened: list[bool]) -> str:
        """The bus for a terminal: its own, or a new one behind a switch where conductors are open."""
        bus = element.buses[terminal]
        if not any(opened):
            return bus
        inner = self.draft.add_bus(f"{element.name}_{terminal + 1}", kv=self.draft.buses[bus].get("kv"))
        for state, word in ((True, "open"), (False, "closed")):
            phases = "".join(
                wire for wire, is_open in zip(conductors, opened, strict=True) if is_open == state
            )
            if phases:
                name = f"{element.name}_{terminal + 1}_{word}"
                self.draft.add("switches", name, from_bus=bus, to_bus=inner, phases=phases, closed=not state)
        self.draft.note("An open terminal of a line or transformer became a switch and an extra bus.")
        return inner


def connection_of(legs: list[tuple[str, str]]) -> dict[str, str] | None:
    """The `phases`, `connection` and `neutral` that give these legs; None if no one connection does."""
    if len(legs) == 1 and legs[0][0] in (GROUND, "n"):
        legs = [(legs[0][1], legs[0][0])]
    starts, ends = ("".join(side) for side in zip(*legs, strict=True))
    if not set(starts) <= set("abc") or len(set(starts)) < len(starts):
        return None
    if set(ends) == {GROUND}:
        return {"phases": starts}
    if set(ends) == {"n"}:
        return {"phases": starts, "neutral": "wire"}
    if len(legs) == 1 and ends != starts:
        return {"phases": starts + ends, "connection": "delta"}
    if len(legs) == 3 and ends == starts[1:] + starts[0]:
        return {"phases": starts, "connection": "delta"}
    return None


def legs_of(letters: str, phases: int, delta: bool) -> list[tuple[str, str]]:
    """The conductors at the two ends of each leg of a one-terminal element."""
    if delta:
        return [(letters[leg], letters[(leg + 1) % len(letters)]) for leg in range(phases)]
    return [(letters[leg], letters[-1]) for leg in range(phases)]
