"""Reads JSON documents into models, and lists every problem at once in the user's own terms."""

import copy
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from .consistency import find_problems, label
from .errors import InputError, did_you_mean
from .site import FORMAT_VERSION, Site

M = TypeVar("M", bound=BaseModel)

MAX_DOCUMENT_BYTES = 64 * 2**20
_MAX_LISTED = 200
_MAY_HOLD_SECRETS = ("url", "password", "token", "secret")
_Path = tuple[str | int, ...]


def read_json(path: Path | str) -> Any:
    """The JSON document in a file."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    return decode_json(content, Path(path).name)


def decode_json(content: str | bytes, origin: str) -> Any:
    """JSON text, in UTF-8, -16 or -32. A key given twice is refused, since one value would be lost."""
    if len(content) > MAX_DOCUMENT_BYTES:
        raise InputError(f"{origin}: is larger than the limit of {MAX_DOCUMENT_BYTES // 2**20} MiB.")

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            seen: set[str] = set()
            key = next(key for key, _ in pairs if key in seen or seen.add(key))
            where = f' in "{found["name"]}"' if isinstance(found.get("name"), str) else ""
            raise InputError(f'{origin}: the key "{key}" is given twice{where}. Keep one.')
        return found

    try:
        return json.loads(content, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        if not error.doc.strip():
            raise InputError(f"{origin}: is empty.") from None
        cause = f"line {error.lineno}, column {error.colno}: {error.msg}"
        raise InputError(f"{origin}: is not valid JSON: {cause}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{origin}: is not UTF-8 text. Save it as UTF-8 JSON.") from None
    except RecursionError:
        raise InputError(f"{origin}: is nested too deeply.") from None
    except ValueError:
        raise InputError(f"{origin}: holds a number that is too long.") from None


def parse(model: type[M], data: Any, origin: str) -> M:
    """`data` (JSON text or decoded JSON) as a `model`; an InputError lists every field that is wrong."""
    data = _an_object(data, origin)
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise _refusal(origin, list(_describe_all(model, data, error))) from None


def load_site(path: Path | str) -> Site:
    """The site in a site file, checked in full."""
    return parse_site(read_json(path), Path(path).name)


def parse_site(data: Any, origin: str = "site") -> Site:
    """`data` as a site, checked field by field and then for consistency."""
    data = _an_object(data, origin)
    version = data.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{origin}: has format_version {version}, and this gridtwin reads up to {FORMAT_VERSION}. "
            "Upgrade gridtwin."
        )
    try:
        site = Site.model_validate(data)
    except ValidationError as error:
        problems = list(_describe_all(Site, data, error))
        raise _refusal(origin, problems + _problems_in_the_rest(data, error)) from None
    if problems := list(find_problems(site)):
        raise _refusal(origin, problems)
    return site


def to_document(model: BaseModel) -> dict[str, Any]:
    """The model as JSON data that parses to an equal model, with only the fields that were given."""
    return model.model_dump(mode="json", by_alias=True, exclude_unset=True)


def exported(site: Site, revision: int) -> dict[str, Any]:
    """A stored site as a document to edit, marked with the revision that it is."""
    return {"format_version": site.format_version, "revision": revision} | to_document(site)


def _an_object(data: Any, origin: str) -> dict[str, Any]:
    if isinstance(data, str | bytes):
        data = decode_json(data, origin)
    if not isinstance(data, dict):
        raise InputError(f"{origin}: must be a JSON object, in curly brackets.")
    return data


def _refusal(origin: str, problems: Sequence[str]) -> InputError:
    listed = [f"{origin}: {problem}" for problem in problems[:_MAX_LISTED]]
    if len(problems) > _MAX_LISTED:
        listed.append(f"{origin}: and {len(problems) - _MAX_LISTED} more problems.")
    return InputError(*listed)


def _problems_in_the_rest(data: dict[str, Any], error: ValidationError) -> list[str]:
    """The consistency problems that remain once the parts that failed are set aside."""
    rest = copy.copy(data)
    failed: dict[str, set[int]] = {}
    for field, *inside in (detail["loc"] for detail in error.errors() if detail["loc"]):
        if inside and isinstance(inside[0], int):
            failed.setdefault(str(field), set()).add(inside[0])
        else:
            rest.pop(str(field), None)
    set_aside = {field: [data[field][index] for index in indices] for field, indices in failed.items()}
    for field, indices in failed.items():
        rest[field] = [item for index, item in enumerate(data[field]) if index not in indices]
    try:
        site = Site.model_validate({"format_version": FORMAT_VERSION, "name": "?", "timezone": "UTC"} | rest)
    except ValidationError:
        return []
    names = {
        field: [
            item["name"] for item in items if isinstance(item, dict) and isinstance(item.get("name"), str)
        ]
        for field, items in set_aside.items()
    }
    return list(find_problems(site, set_aside=names, whole=False))


def _describe_all(model: type[BaseModel], data: Any, error: ValidationError) -> Iterator[str]:
    details = error.errors(include_url=False)
    fields = _field_names(model) if any(d["type"] == "extra_forbidden" for d in details) else []
    yield from dict.fromkeys(_describe(detail, data, fields) for detail in details)


def _field_names(model: type[BaseModel]) -> list[str]:
    schema = model.model_json_schema()
    return [
        name for part in [schema, *schema.get("$defs", {}).values()] for name in part.get("properties", {})
    ]


def _describe(detail: ErrorDetails, data: Any, fields: list[str]) -> str:
    *owners, field = _places(detail["loc"], data, missing=detail["type"] == "missing") or ["the document"]
    value, context = detail["input"], detail.get("ctx", {})
    match detail["type"]:
        case "missing":
            text = f"{field} is missing."
        case "extra_forbidden":
            text = f'"{field}" is not a field here.{did_you_mean(field, set(fields) - {field})}'
        case "union_tag_not_found":
            text = f"{field}: {context['discriminator'].strip(chr(39))} is missing."
        case "union_tag_invalid":
            text = f'{field}: "{context["tag"]}" is not one of {context["expected_tags"]}.'
        case "value_error":
            text = (
                f"{field}: {str(context['error']).rstrip('.?')}{'?' if detail['msg'].endswith('?') else '.'}"
            )
        case _:
            rule = detail["msg"].removeprefix("Input ")
            is_hidden = isinstance(value, dict | list) or field in _MAY_HOLD_SECRETS
            shown = "" if is_hidden else f", not {json.dumps(value, default=str)[:80]}"
            text = f"{field} {rule}{shown}." if rule != detail["msg"] else f"{field}: {rule}{shown}."
    return ": ".join([*owners, text])


def _places(path: _Path, data: Any, *, missing: bool) -> list[str]:
    """Words for each step of an error's path, such as `line "L12"`. Pydantic's union tags are left out."""
    places: list[str] = []
    for position, step in enumerate(path):
        if isinstance(step, int) and isinstance(data, list) and step < len(data):
            data = data[step]
            name = data.get("name") if isinstance(data, dict) else None
            places.append(label(places.pop() if places else "item", step, name))
        elif isinstance(data, dict) and step in data:
            data = data[step]
            places.append(str(step))
        elif missing and position == len(path) - 1:
            places.append(str(step))
    return places
