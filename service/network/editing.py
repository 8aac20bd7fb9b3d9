"""Edits of single elements, gathered into one revision of the site."""

from collections.abc import Sequence
from typing import Any, get_args

from ...schemas.base import Element, Model, Name
from ...schemas.errors import NotFoundError
from ...schemas.network import Network
from ...schemas.site import Site
from ...schemas.validation import parse_site, to_document


class Edit(Model):
    """Adds, replaces or removes one element."""

    list_name: Name
    name: Name | None = None
    """The element to replace or remove; None to add one."""
    fields: dict[str, Any] | None = None
    """The whole new element; None to remove it."""


def element_types() -> dict[str, type[Element]]:
    """The type of element in each list of a network. The grid connection counts as a list of one."""
    found = {}
    for name, field in Network.model_fields.items():
        item = next(iter(get_args(field.annotation)), field.annotation)
        if isinstance(item, type) and issubclass(item, Element):
            found[name] = item
    return found


def elements_of(site: Site, list_name: str) -> list[Element]:
    """The elements of one list."""
    if list_name not in element_types():
        raise NotFoundError(f'A site has no list of elements "{list_name}".')
    value = getattr(site, list_name)
    return value if isinstance(value, list) else [value]


def edited(site: Site, edits: Sequence[Edit]) -> Site:
    """The site after these edits. If that is not a valid site, an InputError lists why."""
    if not edits:
        return site
    document = to_document(site)
    for edit in edits:
        elements_of(site, edit.list_name)
        if edit.list_name == "grid":
            document["grid"] = edit.fields or {}
            continue
        items = document.setdefault(edit.list_name, [])
        names = [item.get("name") for item in items]
        if edit.name is not None and edit.name not in names:
            raise NotFoundError(f'The site has no "{edit.name}" among its {edit.list_name}.')
        place = len(items) if edit.name is None else names.index(edit.name)
        items[place : place + 1] = [] if edit.fields is None else [edit.fields]
    return parse_site(document, "The edit")
