"""Checks across a whole document: names are unique, and every reference leads somewhere."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from .base import Element, Model, Ref
from .errors import did_you_mean
from .network import Network
from .series import SITE
from .site import Site

_SINGULAR = {
    "buses": "bus",
    "batteries": "battery",
    "switches": "switch",
    "series": "series",
    "pv": "PV array",
}
_MAX_SUGGESTIONS = 50  # each one searches all names


def singular(field: str) -> str:
    """The word for one item of a list: `bus` for `buses`."""
    return _SINGULAR.get(field) or field.removesuffix("s").replace("_", " ")


def label(field: str, index: int, name: object) -> str:
    """How a message names an item of a list: `line "L12"`, or `line 3` if it has no name."""
    return (
        f'{singular(field)} "{name}"' if isinstance(name, str) and name else f"{singular(field)} {index + 1}"
    )


def find_problems(
    document: Network, *, set_aside: Mapping[str, Sequence[str]] | None = None, whole: bool = True
) -> Iterator[str]:
    """Every inconsistency in a network or site.

    `set_aside` has, by list, the names of items left out because they failed validation: references to
    them still count as good. With `whole` false, the checks that need the complete document are left out.
    """
    yield from _repeated_names(document)
    known = _known_names(document, set_aside or {})
    dangling = 0
    for places, part in _parts(document, ()):
        for field, target in _references(type(part)):
            if target == "series" and not whole:
                continue
            value = getattr(part, field)
            for name in [value] if isinstance(value, str) else value or ():
                if name not in known[target]:
                    dangling += 1
                    hint = did_you_mean(name, known[target]) if dangling <= _MAX_SUGGESTIONS else ""
                    word = singular(target)
                    article = "an" if word[0] in "aeiou" else "a"
                    yield ": ".join([*places, f'{field} "{name}" is not {article} {word}.{hint}'])
        if whole or isinstance(part, Element):
            yield from (": ".join([*places, problem]) for problem in part.problems(document))


@cache
def _references(model: type[Model]) -> list[tuple[str, str]]:
    fields = model.model_fields.items()
    return [(name, mark.target) for name, field in fields for mark in field.metadata if isinstance(mark, Ref)]


def _parts(part: Model, places: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Model]]:
    yield places, part
    for field, value in part:
        if isinstance(value, Model):
            yield from _parts(value, (*places, field))
        elif isinstance(value, list | tuple):
            for index, item in enumerate(value):
                if isinstance(item, Model):
                    yield from _parts(item, (*places, label(field, index, getattr(item, "name", None))))
        elif isinstance(value, dict):
            for key, item in value.items():
                if isinstance(item, Model):
                    yield from _parts(item, (*places, label(field, 0, key)))


def _named(document: Network) -> Iterator[tuple[str, Model, str]]:
    for field, value in document:
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, Model) and isinstance(name := getattr(item, "name", None), str):
                yield field, item, name


def _known_names(document: Network, set_aside: Mapping[str, Sequence[str]]) -> dict[str, set[str]]:
    known: dict[str, set[str]] = defaultdict(set)
    for field, item, name in _named(document):
        known[field].add(name)
        if isinstance(item, Element):
            known["elements"].add(name)
    for field, names in set_aside.items():
        known[field].update(names)
        known["elements"].update(names)
    if isinstance(document, Site):
        known["series"] = set(document.series())
    return known


def _repeated_names(document: Network) -> Iterator[str]:
    """Buses, groups and sources each have names of their own, so a bus may be named after its building."""
    first: dict[tuple[str, str], str] = {}
    for field, item, name in _named(document):
        scope = "elements" if isinstance(item, Element) and field not in ("buses", "groups") else field
        if scope == "elements" and name == SITE:
            yield f'{label(field, 0, name)}: the name "{SITE}" is kept for site-wide series. Rename it.'
        elif other := first.get((scope, name)):
            yield f'{label(field, 0, name)}: duplicate name: another {other} is called "{name}". Rename one.'
        first.setdefault((scope, name), singular(field))
    if not isinstance(document, Site):
        return
    feeds: dict[str, str] = {}
    for source in document.sources:
        for point in source.points:
            if other := feeds.get(point.series):
                yield (
                    f'source "{source.name}": duplicate series "{point.series}": source "{other}" declares it '
                    'too. Give one of the points a "name".'
                )
            feeds.setdefault(point.series, source.name)
