"""Suggesting which element and quantity a label stands for. A person confirms."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import get_args

from ...schemas.assets import PV, Battery, Generator
from ...schemas.base import Element
from ...schemas.series import Quantity, series_name
from ...schemas.site import Site

_LEAST_SCORE = 0.45
_BY_UNIT: dict[str, Quantity] = {
    **dict.fromkeys(("w", "kw", "mw", "wh", "kwh", "mwh", "ws"), "power_kw"),
    **dict.fromkeys(("var", "kvar", "mvar", "varh", "kvarh"), "reactive_kvar"),
    **dict.fromkeys(("va", "kva", "mva", "kvah"), "apparent_kva"),
    **dict.fromkeys(("v", "kv"), "voltage_v"),
    **dict.fromkeys(("a", "ka", "ma"), "current_a"),
    **dict.fromkeys(("degc", "degf", "k"), "temperature_c"),
    **dict.fromkeys(("w/m2", "kw/m2", "kj/m2", "wh/m2"), "irradiance_w_per_m2"),
    **dict.fromkeys(("l/s", "gal/min", "m3/h"), "flow_l_per_s"),
    **dict.fromkeys(("m/s", "km/h", "mph"), "wind_m_per_s"),
    "hz": "frequency_hz",
}
_BY_WORDS: list[tuple[Quantity, str]] = [
    ("power_factor", "pf factor cosphi"),
    ("reactive_kvar", "kvar kvarh var reactive"),
    ("apparent_kva", "kva va apparent"),
    ("soc", "soc"),
    ("thd", "thd"),
    ("frequency_hz", "hz freq frequency"),
    ("supply_temperature_c", "chwst chws hwst hws swt"),
    ("return_temperature_c", "chwrt chwr hwrt hwr rwt"),
    ("temperature_c", "temp temperature oat tmp"),
    ("humidity_pct", "humidity hum rh"),
    ("irradiance_w_per_m2", "irradiance ghi irad radiation"),
    ("wind_m_per_s", "wind"),
    ("flow_l_per_s", "gpm flow"),
    ("carbon_kg_per_kwh", "carbon co2 moer"),
    ("price_per_kwh", "price lmp lbmp"),
    ("voltage_v", "volt volts voltage van vbn vcn"),
    ("current_a", "amp amps current"),
    ("closed", "closed status"),
    ("power_kw", "kw kwh power demand load energy consumption usage"),
]
_OF_THE_SITE = {"price_per_kwh", "carbon_kg_per_kwh", "irradiance_w_per_m2", "humidity_pct", "wind_m_per_s"}
_SAME = {
    "solar": "pv",
    "photovoltaic": "pv",
    "bess": "battery",
    "batt": "battery",
    "mains": "grid",
    "utility": "grid",
}
_SAME |= {"bldg": "building", "bld": "building", "xfmr": "transformer", "gen": "generator"}
_OUTDOORS = {"oat", "outdoor", "outside", "ambient", "air", "weather", "site"}
_WORDS = re.compile(
    r"A+(?!a)|A?a+|0+"
)  # over a text's shape: A for a capital, a for another letter, 0 for a digit
_PHASE = re.compile(
    r"(?:ph(?:ase|s)?[\W_]*([abc123])|(?<![a-z0-9])l([123])|(?<![a-z])[vi]([abc])n?)(?![a-z0-9])", re.I
)


@dataclass(frozen=True)
class Suggestion:
    """A guess at what a label measures."""

    label: str
    quantity: Quantity
    phase: str | None
    elements: list[tuple[str, float]]
    """Likely elements with a score from 0 to 1, best first."""
    element: str | None
    """The best of them, if it is good and clearly ahead."""

    @property
    def of_the_site(self) -> bool:
        """Whether it seems to be the site's weather, price or carbon, which belong to no element."""
        outdoors = self.quantity == "temperature_c" and bool(_OUTDOORS & set(_words(self.label)))
        return self.element is None and (outdoors or self.quantity in _OF_THE_SITE)

    def point(self) -> dict[str, object]:
        """The point's fields, as a site file has them."""
        fields = {"element": self.element, "quantity": self.quantity, "phase": self.phase}
        return {key: value for key, value in fields.items() if value}

    def point_for_series(self) -> dict[str, object]:
        """The point that declares a series named as the label."""
        named = series_name(self.element, self.quantity, self.phase) == self.label
        return self.point() | ({} if named else {"name": self.label})


def suggest_points(site: Site, units: Mapping[str, str | None]) -> list[Suggestion]:
    """A suggestion for each label, given with its unit if that is known.

    An element scores by the share of its name's words that the label holds, whole, shortened or slightly
    misspelt. Rare words count for more, and numbers must match exactly.
    """
    elements = {element.name: element for element in (*site.buses, *site.elements())}
    injections = {element.name for element in site.injections()} | {site.grid.name}
    holders: dict[str, set[str]] = defaultdict(set)
    for name in elements:
        for word in _words(name):
            holders[word].add(name)
    weight = {word: math.log(1 + len(elements) / len(names)) for word, names in holders.items()}
    totals = {name: sum(weight[word] for word in set(_words(name))) for name in elements}
    alike: dict[str, dict[str, float]] = {}
    result = []
    for label, unit in units.items():
        if exact := _by_convention(label, elements):
            result.append(exact)
            continue
        words = _words(label)
        quantity = _quantity(label, unit)
        matched: dict[str, float] = {}
        for word in words:
            if word not in alike:
                alike[word] = {known: score for known in holders if (score := _likeness(word, known))}
            matched |= {known: max(score, matched.get(known, 0)) for known, score in alike[word].items()}
        earned: dict[str, float] = defaultdict(float)
        for known, score in matched.items():
            for name in holders[known]:
                earned[name] += score * weight[known]
        most = max(earned.values(), default=1.0)
        scores = {
            name: got
            / totals[name]
            * (0.7 + 0.3 * got / most)
            * _fit(elements[name], name in injections, quantity)
            for name, got in earned.items()
        }
        ranked = sorted(
            ((n, round(s, 2)) for n, s in scores.items() if s >= 0.25), key=lambda p: (-p[1], p[0])
        )[:3]
        clear = (
            ranked
            and ranked[0][1] >= _LEAST_SCORE
            and (len(ranked) == 1 or ranked[0][1] > ranked[1][1] + 0.02)
        )
        best = ranked[0][0] if clear and quantity not in _OF_THE_SITE else None
        if best and quantity == "power_kw" and isinstance(elements[best], PV | Generator):
            quantity = "output_kw"
        result.append(Suggestion(label, quantity, _phase(label), ranked, best))
    return result


def _by_convention(label: str, elements: Mapping[str, Element]) -> Suggestion | None:
    """A label that is already written `element.quantity`, or `element.quantity.phase`."""
    match = re.fullmatch(rf"(.+)\.({'|'.join(get_args(Quantity))})(?:\.(ab|bc|ca|[abc]))?", label)
    if not match or (match[1] not in elements and match[1] != "site"):
        return None
    element = match[1] if match[1] in elements else None
    quantity: Quantity = next(known for known in get_args(Quantity) if known == match[2])
    return Suggestion(label, quantity, match[3], [(element, 1.0)] if element else [], element)


def _words(text: str) -> list[str]:
    shape = "".join(
        "A" if c.isupper() else "a" if c.isalpha() else "0" if c.isdigit() else " " for c in text[:300]
    )
    words = (text[match.start() : match.end()].casefold() for match in _WORDS.finditer(shape))
    return [word.lstrip("0") or "0" if word.isdigit() else _SAME.get(word, word) for word in words]


def _likeness(word: str, known: str) -> float:
    if word == known:
        return 1.0
    short, long = sorted((word, known), key=len)
    if len(short) < 3 or short.isdigit() or short[0] != long[0]:
        return 0.0
    if long.startswith(short):
        return 0.9
    if len(short) >= 5 and SequenceMatcher(None, word, known).ratio() >= 0.8:
        return 0.8
    letters = iter(long)
    return 0.7 if not set(short[1:]) & set("aeiou") and all(letter in letters for letter in short) else 0.0


def _quantity(label: str, unit: str | None) -> Quantity:
    folded = (unit or "").casefold()
    words = {*_words(label), *re.findall(r"[a-z0-9]+", label.casefold())}
    by_words: Quantity | None = next(
        (quantity for quantity, signs in _BY_WORDS if words & set(signs.split())), None
    )
    quantity: Quantity = _BY_UNIT.get(folded) or by_words or "other"
    if folded.endswith(("/kwh", "/mwh")):
        return "carbon_kg_per_kwh" if folded.startswith(("kg", "g/", "g ", "lb", "t/")) else "price_per_kwh"
    if quantity == "temperature_c":
        if by_words == "supply_temperature_c" or "supply" in words:
            return "supply_temperature_c"
        if by_words == "return_temperature_c" or "return" in words:
            return "return_temperature_c"
    return quantity


def _phase(label: str) -> str | None:
    match = _PHASE.search(label)
    found = next((group for group in match.groups() if group), "").lower() if match else None
    return {"1": "a", "2": "b", "3": "c"}.get(found, found) if found else None


def _fit(element: Element, is_injection: bool, quantity: Quantity) -> float:
    """Buildings, their buses and their loads often share a name; the quantity says which is meant."""
    if quantity == "soc":
        return 1.0 if isinstance(element, Battery) else 0.3
    if quantity == "closed":
        return 1.0 if hasattr(element, "closed") else 0.5
    return 1.0 if is_injection else 0.85
