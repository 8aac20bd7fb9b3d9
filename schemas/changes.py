"""The difference between two site documents, element by element."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from .consistency import label
from .site import Site


@dataclass(frozen=True)
class Change:
    """One thing that was added, removed or given another value."""

    kind: Literal["added", "removed", "changed"]
    place: str
    """Such as `battery "west": rated_kw`."""
    before: Any
    after: Any

    def __str__(self) -> str:
        if self.kind != "changed":
            return f"{self.place}: {self.kind}"
        before, after = (json.dumps(value, ensure_ascii=False)[:120] for value in (self.before, self.after))
        return f"{self.place}: {before} -> {after}"


def changes(before: Site, after: Site) -> list[Change]:
    """What differs between two sites. Spelling out a default, or reordering named items, is no change."""
    old, new = (site.model_dump(mode="json", exclude={"schema_url"}) for site in (before, after))
    return list(_compare(old, new, ()))


def _by_name(items: Any) -> dict[str, Any] | None:
    if not isinstance(items, list) or not all(isinstance(item, dict) and item.get("name") for item in items):
        return None
    named = {item["name"]: item for item in items}
    return named if len(named) == len(items) else None


def _compare(old: Any, new: Any, places: tuple[str, ...]) -> Iterator[Change]:
    if old == new:
        return
    old_items, new_items = _by_name(old), _by_name(new)
    if old_items is not None and new_items is not None:
        for name in old_items | new_items:
            inside = (*places[:-1], label(places[-1], 0, name))
            if name in old_items and name in new_items:
                yield from _compare(old_items[name], new_items[name], inside)
            else:
                kind = "removed" if name in old_items else "added"
                yield Change(kind, ": ".join(inside), old_items.get(name), new_items.get(name))
    elif isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _compare(old.get(key), new.get(key), (*places, key))
    elif (
        isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and isinstance(old[0], dict)
    ):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _compare(*pair, (*places[:-1], label(places[-1], index, None)))
    else:
        yield Change("changed", ": ".join(places), old, new)
