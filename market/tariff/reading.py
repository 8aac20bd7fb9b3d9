"""Tariff files: our own format, a site file's tariff, or a URDB rate however it was saved."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...schemas.errors import InputError
from ...schemas.tariff import Tariff
from ...schemas.validation import parse
from .urdb import from_urdb, is_urdb


@dataclass(frozen=True)
class ReadTariff:
    """A tariff, with a warning for whatever in its file is not applied."""

    tariff: Tariff
    warnings: list[str]


def load_tariff(path: str | Path) -> ReadTariff:
    """The tariff in a JSON file."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    return parse_tariff(content, Path(path).name)


def parse_tariff(document: Any, origin: str = "tariff") -> ReadTariff:
    """The tariff in JSON text, or in the value that it decodes to."""
    record = _only_record(document, origin)
    if "format_version" in record:
        return ReadTariff(parse(Tariff, record.get("tariff", {}), origin), [])
    if not is_urdb(record):
        return ReadTariff(parse(Tariff, record, origin), [])
    try:
        fields, warnings = from_urdb(record)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return ReadTariff(parse(Tariff, fields, origin), list(dict.fromkeys(warnings)))


def _only_record(document: Any, origin: str) -> dict[str, Any]:
    # An API reply is often saved encoded a second time, as one JSON string.
    while isinstance(document, str | bytes):
        try:
            document = json.loads(document)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{origin}: is not JSON: {error}.") from None
    if isinstance(document, dict):
        if "error" in document:
            raise InputError(f"{origin}: holds an error from the URDB, not a rate: {document['error']}")
        document = document.get("items", document.get("urdb_response", document))
    if isinstance(document, list):
        if len(document) != 1:
            raise InputError(f"{origin}: holds {len(document)} rates. Save the one that applies by itself.")
        document = document[0]
    if not isinstance(document, dict) or not document:
        raise InputError(f"{origin}: holds no tariff. It must be a JSON object with prices.")
    return document
