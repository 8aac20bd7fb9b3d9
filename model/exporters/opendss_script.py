"""An OpenDSS script under construction. Names are cut down to characters that OpenDSS reads as a name."""

import json
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from ..flow.circuit import Circuit
from ..flow.topology import PHASE_NUMBERS
from ..importers.result import Skipped


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, list):
        rows = value and isinstance(value[0], list)
        return "[" + (" | " if rows else " ").join(_text(item).strip("[]") for item in value) + "]"
    return str(value)


class Script:
    """The lines so far, and the names given out."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.lines: list[str] = []
        self.skipped: list[Skipped] = []
        self._names: dict[tuple[bool, str], str] = {}
        self._taken: set[tuple[bool, str]] = {(False, "source")}
        self._stars: dict[str, int] = {}
        for bus in sorted(circuit.buses, key=lambda name: not re.fullmatch(r"[a-z0-9_-]+", name)):
            self.name(bus, is_bus=True)

    def name(self, name: str, *, is_bus: bool = False) -> str:
        """OpenDSS ignores case, so two names that differ only by it are numbered."""
        if (is_bus, name) not in self._names:
            plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
            safe = stem = re.sub(r"[^A-Za-z0-9_-]+", "_", plain).strip("_") or "unnamed"
            number = 1
            while (is_bus, safe.lower()) in self._taken:
                number += 1
                safe = f"{stem}_{number}"
            self._taken.add((is_bus, safe.lower()))
            self._names[is_bus, name] = safe
        return self._names[is_bus, name]

    def renamed(self) -> list[str]:
        """A comment for each name that had to change."""
        return [f"! {safe} is {json.dumps(name)}" for (_, name), safe in self._names.items() if safe != name]

    def bus(self, bus: str, conductors: Iterable[str | int]) -> str:
        """A bus with its nodes, given as conductor letters or numbers."""
        nodes = (PHASE_NUMBERS[node] if isinstance(node, str) else node for node in conductors)
        return ".".join([self.name(bus, is_bus=True), *map(str, nodes)])

    def star(self, bus: str, neutral: str) -> int:
        """The node of a star point: the ground, the neutral wire, or a new one of its own."""
        if neutral == "floating":
            self._stars[bus] = self._stars.get(bus, PHASE_NUMBERS["n"]) + 1
            return self._stars[bus]
        return 0 if neutral == "grounded" else PHASE_NUMBERS["n"]

    def command(self, start: str, /, **properties: Any) -> None:
        """Adds a line. None is left out, and `pct_` in a property's name stands for `%`."""
        stated = (f"{k.replace('pct_', '%')}={_text(v)}" for k, v in properties.items() if v is not None)
        self.lines.append(" ".join([start, *stated]))

    def new(self, kind: str, name: str, /, **properties: Any) -> str:
        """Adds an element, and returns its full name."""
        self.command(f"New {kind}.{self.name(name)}", **properties)
        return f"{kind}.{self.name(name)}"

    def skip(self, name: str, reason: str) -> None:
        self.skipped.append(Skipped(name, reason))
