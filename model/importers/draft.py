"""A network under construction: what the table-based importers share."""

import codecs
import math
from collections import defaultdict
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...schemas.consistency import find_problems
from ...schemas.errors import InputError
from ...schemas.network import Network
from ...schemas.validation import decode_json, parse
from .result import Imported, Skipped

Record = dict[str, Any]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path) -> bytes:
    """A file's contents, or an error that names it."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def read_text(path: Path, notes: list[str] | None = None) -> str:
    """A file's text, by its byte-order mark, else as UTF-8, else as Windows-1252 with a note."""
    raw = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
        if notes is not None:
            notes.append(f"{path.name} is not UTF-8 and was read as Windows-1252. Check accented names.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def read_json(path: Path) -> Any:
    """A JSON file's document."""
    return decode_json(read_text(path), path.name)


def lagging_power_factor(power_kw: float, reactive_kvar: float) -> float | None:
    """A load's power factor, for the day when only its real power is metered."""
    if power_kw <= 0 or reactive_kvar < 0:
        return None
    return max(round(power_kw / math.hypot(power_kw, reactive_kvar), 4), 0.01)


class Draft:
    """Collects a network's elements as plain records, and validates them together at the end."""

    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.settings: Record = {}
        self.lists: defaultdict[str, list[Record]] = defaultdict(list)
        self.buses: dict[str, Record] = {}
        self.skipped: list[Skipped] = []
        self.notes: list[str] = []
        self._names: set[str] = set()

    def add(self, kind: str, name: str, /, **fields: Any) -> str:
        """Adds an element to the list `kind`, numbering its name if that is taken. None is left out."""
        name = _unused(name, self._names)
        self._names.add(name)
        self.lists[kind].append(_record(name, fields))
        return name

    def add_bus(self, name: str, /, **fields: Any) -> str:
        """Adds a bus, numbering its name if that is taken."""
        name = _unused(name, self.buses)
        self.buses[name] = _record(name, fields)
        return name

    def add_shunt(self, name: str, bus: str, power_kw: float, reactive_kvar: float) -> None:
        """Adds a fixed admittance that consumes this much at the bus's nominal voltage."""
        if power_kw < 0:
            fields = {"power_kw": power_kw, "reactive_kvar": reactive_kvar}
            self.add("loads", name, bus=bus, model="constant_impedance", **fields)
        elif power_kw == 0 and reactive_kvar < 0:
            self.add("capacitors", name, bus=bus, rated_kvar=-reactive_kvar)
        elif power_kw or reactive_kvar:
            z_ohm = 1000 * self.buses[bus]["kv"] ** 2 / complex(power_kw, -reactive_kvar)
            self.add("reactors", name, bus=bus, r_ohm=abs(z_ohm.real), x_ohm=z_ohm.imag)

    def skip(self, name: str, reason: str) -> None:
        """Records what is not carried over, or only in part."""
        self.skipped.append(Skipped(name, reason))

    def note(self, text: str) -> None:
        """Records an assumption, once."""
        if text not in self.notes:
            self.notes.append(text)

    @contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Turns a missing or ill-formed field of the source into an error that names its record."""
        try:
            yield
        except KeyError as error:
            raise InputError(f"{self.origin}: {what}: {error} is missing or unknown.") from None
        except (TypeError, ValueError, IndexError, AttributeError, ArithmeticError) as error:
            raise InputError(f"{self.origin}: {what}: has a value of the wrong form ({error}).") from None

    def spread_voltages(self) -> list[str]:
        """Gives each bus without a `kv` that of its neighbours, else of its transformer winding.

        Returns the buses that are left without one.
        """
        neighbours: defaultdict[str, list[str]] = defaultdict(list)
        for kind in ("lines", "switches", "regulators"):
            for branch in self.lists[kind]:
                start, end = branch.get("from_bus", ""), branch.get("to_bus", "")
                neighbours[start].append(end)
                neighbours[end].append(start)
        seeds = [(name, bus["kv"]) for name, bus in self.buses.items() if "kv" in bus]
        for transformer in self.lists["transformers"]:
            for winding in transformer["windings"]:
                to_neutral = len(winding.get("phases", "abc")) == 1
                if isinstance(winding.get("kv"), float | int):
                    seeds.append(
                        (winding.get("bus"), round(winding["kv"] * (3**0.5 if to_neutral else 1), 6))
                    )
        for seed, kv in seeds:
            if seed not in self.buses or self.buses[seed].setdefault("kv", kv) != kv:
                continue
            waiting = [seed]
            while waiting:
                for name in neighbours[waiting.pop()]:
                    if name in self.buses and "kv" not in self.buses[name]:
                        self.buses[name]["kv"] = kv
                        waiting.append(name)
        return [name for name, bus in self.buses.items() if "kv" not in bus]

    def finish(self) -> Imported:
        """The validated network. The first of the list `grids` becomes the grid connection."""
        document = self.settings | {"buses": list(self.buses.values())} | self.lists
        grids = document.pop("grids", [])
        if grids:
            document |= {"grid": grids[0], "other_grids": grids[1:]}
        else:
            document["grid"] = {"name": _unused("grid", self._names), "connected": not self.buses}
            if self.buses:
                self.note("No grid connection is given, so only a grid-forming unit can feed the network.")
        network = parse(Network, document, self.origin)
        if problems := list(find_problems(network)):
            raise InputError(*(f"{self.origin}: {problem}" for problem in problems))
        return Imported(network, self.skipped, self.notes)


def _record(name: str, fields: Record) -> Record:
    stated = {k: v for k, v in fields.items() if v is not None and (k != "assumed" or v)}
    return {"name": name} | stated


def _unused(name: str, taken: Container[str]) -> str:
    candidate, number = name.strip(), 1
    while candidate in taken:
        number += 1
        candidate = f"{name.strip()} ({number})"
    return candidate
