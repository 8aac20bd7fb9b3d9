"""What a column's heading says: its words, and its unit."""

import re
import unicodedata
from functools import lru_cache

from ...schemas.units import Unit, find_unit

_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]|\{([^{}]*)\}")
_SCALED = re.compile(r"(?<![a-z])[x×*] ?10+\b|\b(10{2,}|0[.,]0*1|10\^\S+) ?[km]?w|'000|thousands", re.I)
_PRICE = re.compile(r"\b(price|pricing|prix|\w*preis|\w*prijs|precio|prezzo|lb?mp|rrp)\b")
_TEMPERATURE = r"temp"
_NOT_A_PHASE = r"^(?!.*(volt|power|phase|current|amp|energy|\bpf\b|\bk?w\b))"
# A short spelling could be a phase or any word, so the rest of the heading must bear it out:
# what it must match when the spelling stands in brackets, and when it stands bare.
_SHORT = {
    "w": (
        "",
        r"power|watt|load|demand|total|solar|grid|leistung|\b(pv|p|pac|pdc|ac|dc|import|export|max|min|avg|l[123])\b|^w$",
    ),
    "v": ("", r"volt|spann|tension|^u\b|^v$"),
    "a": (r"curr|amp|strom|courant|^(?!.*(volt|power|phase|energy|\bpf\b|\bk?w\b))", "curr|amp"),
    "c": (f"{_TEMPERATURE}|{_NOT_A_PHASE}", _TEMPERATURE),
    "f": (f"{_TEMPERATURE}|{_NOT_A_PHASE}", _TEMPERATURE),
    "k": (_TEMPERATURE, _TEMPERATURE),
    "j": ("", "energy"),
    "l": ("water|vol", "water|vol"),
    "va": ("", "apparent|power"),
    "var": ("", "reactive|power"),
    "ws": ("", "energy"),
}
_ONLY_IN_BRACKETS = {"mass", "pressure", "resistance", "angle", "money"}
_WORDS_TOO = {"hp", "tr", "cf", "kn", "ka", "ma", "mv", "1", "fraction", "pu", "vac", "vdc", "wel", "wth"}


@lru_cache(maxsize=65_536)
def words(heading: str) -> str:
    """A heading as lower-case words without accents, for matching: `startTime_UTC` gives `start time utc`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading[:300])
    text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|#", text.casefold()))


@lru_cache(maxsize=65_536)
def split_unit(heading: str) -> tuple[str, str | None]:
    """A heading's name and unit. A unit in brackets is taken off the name; a bare one stays in it."""
    if len(heading) > 300 or _SCALED.search(heading):
        return heading, None
    name, unit = heading, None
    for match in _BRACKETS.finditer(heading):
        inside = next(group for group in match.groups() if group is not None).strip()
        rest = heading.replace(match[0], " ")
        found = _bracketed(inside, words(rest))
        if found is not None:
            unit = found.symbol
            if find_unit(inside) or len(inside.split()) > 2 or re.match(r"(in|en) ", inside, re.I):
                name = name.replace(match[0], " ")
        elif match[2] and unit is None and re.fullmatch(r"[a-zµ][^\s\d]{1,7}\d?", inside) and "/" in inside:
            name, unit = name.replace(match[0], " "), inside
    if unit is None and (found := _bare(heading)):
        unit = found.symbol
    known = None if unit is None else find_unit(unit)
    if known and known.dimension == "energy" and _PRICE.search(words(heading)):
        unit = f"/{unit}"
    return " ".join(name.split()).strip(" _,") or heading.strip("()[]{} "), unit


def unit_in_cell(text: str) -> str | None:
    """The unit that a cell of a row or column of units spells."""
    inside = text.strip().strip("()[]{}").strip().removesuffix(".")
    unit = find_unit(inside) if inside and len(inside) < 40 and inside != "1" else None
    return unit.symbol if unit else None


def _bracketed(inside: str, context: str) -> Unit | None:
    if not inside or inside == "1":
        return None
    if (short := _SHORT.get(inside.casefold())) and not re.search(short[0], context):
        return None
    return find_unit(inside) or _bare(inside) or find_unit(re.sub(r"^(in|en) ", "", inside))


def _bare(text: str) -> Unit | None:
    """The one unit among the words of `text`. Longer spellings go first: `EUR per MWh` before `MWh`."""
    context = words(text)
    spaced = re.sub(r"(?<=[a-z]{3})(?=K[Ww]|k[WV]|MW|Wh$)|(?<=Wh)(?=[A-Z][a-z])", " ", text)
    spaced = re.sub(
        r"(?i)(?<![a-z0-9])([km]|kilo|mega)[ _-](?=(wh?|varh?|vah?|watts?)(?![a-z]))", r"\1", spaced
    )
    spaced = re.sub(r"(?i)(?<![a-z])([km]?(?:w|var|va))[ _.-]h(?![a-z])", r"\1h", spaced)
    tokens = re.findall(r"[^\s_,;:.()\[\]{}|-]+", re.sub(r"\s*/\s*", "/", spaced))
    found: dict[str, Unit] = {}
    start = 0
    while start < len(tokens):
        for size in (4, 3, 2, 1):
            part = tokens[start : start + size]
            if len(part) == size and (unit := _spelled(part, context)):
                per = start and tokens[start - 1].casefold() == "per"
                after = [token.casefold() for token in tokens[start + size : start + size + 2]]
                if per:
                    unit = (
                        find_unit(f"/{unit.symbol}") if re.search("price|cost|rate|tariff", context) else None
                    )
                elif after[:1] == ["per"] and not re.match(
                    "int|half|hour|day|period|\\d", "".join(after[1:])
                ):
                    unit = None
                if unit is None:
                    return None
                found[unit.symbol] = unit
                start += size - 1
                break
        start += 1
    return next(iter(found.values())) if len(found) == 1 else None


def _spelled(tokens: list[str], context: str) -> Unit | None:
    text = " ".join(tokens)
    if len(tokens) > 1:
        joined = find_unit(text)
        if joined and "per" in tokens:
            return joined
        if joined and (len(tokens[0]) > 1 or len(tokens) > 2) and all(len(t) > 1 for t in tokens[1:-1]):
            letter = len(tokens[-1]) == 1 and joined.dimension != "temperature"  # `kV A` is a phase.
            return None if letter or joined.dimension in _ONLY_IN_BRACKETS else joined
        ratio = find_unit("/".join(tokens).casefold()) if len(tokens) == 2 else None  # `eur_mwh`, `w_m2`
        kinds = ("price", "carbon intensity", "irradiance", "irradiation", "speed")
        return ratio if ratio and ratio.dimension in kinds and tokens[0].casefold() not in "cpt" else None
    folded = text.casefold()
    if folded in _SHORT:
        return find_unit(text) if re.search(_SHORT[folded][1], context) else None
    unit = find_unit(text)
    if unit is None and "/" in text:  # `P/kW` is a quantity over its unit, and `kWh/day` an amount a day.
        above, _, below = text.partition("/")
        if re.fullmatch(r"(day|interval|period|hh|\d+min)", below.casefold()):
            unit = find_unit(above)
        elif find_unit(above) is None or above == "P":
            unit = find_unit(below) if len(below) > 1 else None
            if unit and unit.dimension == "energy" and not re.search("energ|usage|consum|verbr", context):
                unit = None
    if unit is None or folded in _WORDS_TOO or (unit.dimension in _ONLY_IN_BRACKETS and not unit.currency):
        return None
    return None if unit.dimension == "money" and unit.factor != 1 else unit
