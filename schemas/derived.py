"""Values computed once for a document, and dropped with it.

They live beside the document, not on it, so a copy with changes never inherits a stale value.
"""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Document = TypeVar("Document")
Value = TypeVar("Value")

_by_document: dict[int, dict[Callable[..., Any], Any]] = {}


def derived(document: Document, compute: Callable[[Document], Value]) -> Value:
    """`compute(document)`, computed on first use. The value must not refer to the document itself."""
    key = id(document)
    values = _by_document.get(key)
    if values is None:
        values = _by_document[key] = {}
        weakref.finalize(document, _by_document.pop, key, None)
    if compute not in values:
        values[compute] = compute(document)
    return values[compute]


def forget(document: object) -> None:
    """Drop what was computed for a document whose lists were changed in place."""
    _by_document.get(id(document), {}).clear()
