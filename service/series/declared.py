"""The series that a site declares, with the rules by which each is cleaned."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

from ...ingest.cleaning import Rules
from ...ingest.cleaning.mapping import suggest_points
from ...schemas.errors import InputError, NotFoundError, did_you_mean
from ...schemas.series import UNITS, SeriesSpec
from ...schemas.site import Site
from ...store import series as table
from ...store.database import Connection
from ...store.series import Declaration, StoredSeries
from ..twin import Twin
from .derived import Derived, derived_series

DERIVED = "(derived)"
"""Stands for the source of a series that is worked out from others."""
_MOST_NAMED = 20


@dataclass
class Declared:
    """One revision's series. Working them out takes a while on a large site, so the twin keeps the result."""

    site: Site
    specs: dict[str, SeriesSpec]
    rules: dict[str, Rules]
    digests: dict[Rules, str]
    derived: dict[str, Derived]
    in_store: bool = False

    def declarations(self) -> list[Declaration]:
        """What the store records of each series."""
        return [
            Declaration(
                name,
                spec.point.element,
                spec.point.quantity,
                spec.unit,
                spec.source,
                self.digests[self.rules[name]],
            )
            for name, spec in self.specs.items()
        ] + [
            Declaration(name, one.element, one.quantity, UNITS[one.quantity], DERIVED, "")
            for name, one in self.derived.items()
        ]

    def __contains__(self, name: str) -> bool:
        return name in self.specs or name in self.derived

    def rules_for(self, series: StoredSeries) -> Rules:
        """The rules of a stored series, which the site may no longer declare."""
        return self.rules.get(series.name) or Rules(series.quantity, timezone=self.site.timezone)

    def agrees_with(self, series: StoredSeries) -> bool:
        """Whether the store has cleaned the series by this revision's rules."""
        return series.name not in self.rules or series.rules == self.digests[self.rules[series.name]]


@dataclass
class _Kept:
    recent: list[Declared] = field(default_factory=list)


def declared(twin: Twin, site: Site | None = None) -> Declared:
    """The series of `site`; by default, of the site as it is now."""
    site = site or twin.site
    kept = twin.shared(_Kept)
    for candidate in kept.recent:
        if candidate.site is site:
            return candidate
    specs = site.series()
    elements = {element.name: element for element in (*site.buses, *site.elements())}
    rules = {
        name: Rules.for_series(spec, elements.get(spec.point.element or ""), site)
        for name, spec in specs.items()
    }
    digests = {one: hashlib.sha256(repr(one).encode()).hexdigest()[:16] for one in set(rules.values())}
    result = Declared(site, specs, rules, digests, derived_series(site, specs))
    kept.recent = [result, *kept.recent[:2]]
    return result


def register(twin: Twin) -> Declared:
    """Bring the store's list of series in line with the site, once for each revision."""
    current = declared(twin)
    if not current.in_store:
        with twin.db.transaction() as connection:
            table.declare(connection, twin.site_id, current.declarations())
        current.in_store = True
    return current


def lock_series(
    twin: Twin, connection: Connection, current: Declared, names: list[str]
) -> dict[str, StoredSeries]:
    """The stored rows of declared series, locked for writing."""
    found = table.named(connection, twin.site_id, names, lock=True)
    if len(found) < len(names) or not all(one.source and current.agrees_with(one) for one in found.values()):
        table.declare(connection, twin.site_id, current.declarations())
        found = table.named(connection, twin.site_id, names, lock=True)
    return found


def refuse_undeclared(current: Declared, names: Iterable[str]) -> None:
    """Raise an InputError, with the lines to add to the site, if any of these series is not declared."""
    unknown = [str(name) for name in names if name not in current.specs]
    if not unknown:
        return
    shown = unknown[:_MOST_NAMED]
    points = [
        suggestion.point_for_series() for suggestion in suggest_points(current.site, dict.fromkeys(shown))
    ]
    taken = {source.name for source in current.site.sources}
    source = next(name for name in (f"pushed{n or ''}" for n in range(len(taken) + 1)) if name not in taken)
    raise InputError(
        *(f'series "{name}" is not declared in the site.{_hint(name, current)}' for name in shown),
        *(
            [f"{len(unknown) - len(shown)} more are not declared either."]
            if len(unknown) > len(shown)
            else []
        ),
        'Nothing was stored. Check each point, then add this to the site\'s "sources":',
        source_lines({"kind": "push", "name": source}, points),
    )


def source_lines(source: dict[str, object], points: list[dict[str, object]]) -> str:
    """A source as it is written in a site file, with a line for each point."""
    lines = ",\n".join(f"  {json.dumps(point, ensure_ascii=False)}" for point in points)
    return f'{json.dumps(source, ensure_ascii=False)[:-1]}, "points": [\n{lines}\n]}}'


def find_series(
    twin: Twin, connection: Connection, current: Declared, names: list[str]
) -> dict[str, StoredSeries]:
    """The stored rows of these series. A name that is neither stored nor declared is refused."""
    found = table.named(connection, twin.site_id, [name for name in names if "\0" not in name])
    if unknown := [name for name in names if name not in found and name not in current]:
        raise NotFoundError(
            *(f'The site has no series "{name}".{_hint(name, current)}' for name in unknown[:_MOST_NAMED])
        )
    return found


def _hint(name: str, current: Declared) -> str:
    alike = (
        known for known in current.specs if len(current.specs) < 2000 or known[:2].lower() == name[:2].lower()
    )
    return did_you_mean(name[:200], islice(alike, 2000))
