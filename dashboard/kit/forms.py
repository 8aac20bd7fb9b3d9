"""Forms made from a Pydantic model's JSON Schema."""

import json
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, State, html
from pydantic import BaseModel

from ...schemas.validation import decode_json

_SHORT_JSON = 28


def schema_form(
    form: str,
    model: type[BaseModel],
    values: Mapping[str, Any],
    *,
    hide: Collection[str] = (),
    choices: Mapping[str, Sequence[str]] | None = None,
) -> html.Div:
    """A control for each field: a list, a number or text, and JSON for anything nested.

    `choices` offers names for fields that refer to something. A field left empty takes its default.
    """
    schema = _schema(model)
    controls = []
    given_first = sorted(
        schema["properties"].items(), key=lambda item: item[0] not in [*values, *schema.get("required", [])]
    )
    for name, field in given_first:
        if name not in hide:
            shape = {"enum": list(choices[name])} if choices and name in choices else _shape(field, schema)
            controls.append(
                _control(form, name, field, shape, values.get(name), name in schema.get("required", []))
            )
    return html.Div(controls, className="fields")


def form_state(form: str) -> tuple[State, State]:
    """The callback dependencies that give `form_values` its two arguments."""
    pattern = {"form": form, "field": ALL, "json": ALL}
    return State(pattern, "id"), State(pattern, "value")


def form_values(identifiers: Sequence[Mapping[str, Any]], entries: Sequence[Any]) -> dict[str, Any]:
    """The fields that are filled in, as JSON data."""
    return {
        identifier["field"]: decode_json(entry, identifier["field"]) if identifier["json"] else entry
        for identifier, entry in zip(identifiers, entries, strict=True)
        if entry not in (None, "")
    }


@cache
def _schema(model: type[BaseModel]) -> dict[str, Any]:
    return model.model_json_schema()


def _shape(field: dict[str, Any], schema: dict[str, Any]) -> dict[str, Any]:
    """The field's one type apart from null; nothing if it has several."""
    options = [option for option in field.get("anyOf", [field]) if option.get("type") != "null"]
    shape = options[0] if len(options) == 1 else {}
    return schema["$defs"][shape["$ref"].rpartition("/")[2]] if "$ref" in shape else shape


def _control(
    form: str, name: str, field: dict[str, Any], shape: dict[str, Any], value: Any, required: bool
) -> Any:
    def text(item: Any) -> str:
        return item if isinstance(item, str) else json.dumps(item, ensure_ascii=False)

    def identifier(is_json: bool) -> dict[str, Any]:
        return {"form": form, "field": name, "json": is_json}

    default = field.get("default")
    common: dict[str, Any] = {
        "label": name,
        "description": " ".join(field.get("description", "").split()).replace("`", "") or None,
        "placeholder": "" if default in (None, []) else text(default)[:80],
        "required": required,
        "inputWrapperOrder": ["label", "input", "description"],
    }
    options = [True, False] if shape.get("type") == "boolean" else shape.get("enum")
    if options is not None:
        data = [{"value": json.dumps(option), "label": text(option)} for option in options]
        chosen = None if value is None else json.dumps(value)
        return dmc.Select(
            id=identifier(True), data=data, value=chosen, searchable=len(data) > 8, limit=100, **common
        )
    if shape.get("type") in ("number", "integer"):
        return dmc.NumberInput(
            id=identifier(False), value="" if value is None else value, hideControls=True, **common
        )
    if shape.get("type") == "string":
        return dmc.TextInput(id=identifier(False), value=value or "", **common)
    entry = "" if value is None else json.dumps(value, ensure_ascii=False)
    if isinstance(value, list) and value and isinstance(value[0], dict):
        entry = "[\n" + ",\n".join(f"  {text(item)}" for item in value) + "\n]"
    wide = "wide" if len(entry) > _SHORT_JSON else None
    return dmc.Textarea(id=identifier(True), value=entry, autosize=True, maxRows=10, className=wide, **common)
