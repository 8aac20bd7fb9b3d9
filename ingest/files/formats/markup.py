"""Parsing XML safely. Entities are never expanded, and no DTD is ever fetched."""

import io
from datetime import UTC, datetime
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from ....schemas.errors import InputError
from .. import limits
from ..notes import quoted


def load_xml(text: str) -> Element:
    """The document's root, with every tag stripped of its namespace."""
    depth, root = 0, Element("")
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end")):
            if event == "start":
                depth += 1
                limits.check(depth, limits.NESTING, "levels of nesting")
            else:
                depth -= 1
                element.tag, root = element.tag.rpartition("}")[2], element
    except DefusedXmlException:
        raise InputError(
            "it declares XML entities, which are never expanded. Export it without them."
        ) from None
    except ParseError as error:
        raise InputError(
            f"it is not well-formed XML ({error}). The download may have been cut short."
        ) from None
    return root


def number(element: Element, path: str, default: float | None = None) -> float:
    """The number in the child at `path`."""
    text = (element.findtext(path) or "").strip()
    if not text and default is not None:
        return default
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"<{element.tag}> has {quoted(text)} as its {path}, which must be a number."
        ) from None


def whole(element: Element, path: str, default: int | None = None) -> int:
    """The whole number in the child at `path`."""
    value = number(element, path, default)
    if not abs(value) < 1e12 or value % 1:
        raise InputError(f"<{element.tag}> has {value:g} as its {path}, which is not a possible value.")
    return int(value)


def moment(text: str | None) -> int:
    """An ISO 8601 time with an offset, in microseconds since 1970."""
    try:
        parsed = datetime.fromisoformat((text or "").strip())
        return round((parsed - datetime(1970, 1, 1, tzinfo=UTC)).total_seconds() * 1e3) * 1000
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"{quoted(text or '')} is not a time with an offset, such as 2026-01-31T14:00Z."
        ) from None


def as_data(element: Element) -> Any:
    """An element as JSON would hold it, with a list for a tag that repeats."""
    attributes = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
    text = (element.text or "").strip()
    if len(element) == 0:
        return attributes | ({element.tag: text} if text else {}) if attributes else text
    children: dict[str, list[Any]] = {}
    for child in element:
        children.setdefault(child.tag, []).append(as_data(child))
    return attributes | {tag: found[0] if len(found) == 1 else found for tag, found in children.items()}
