"""Reads each key's type, range and help from the schema, and checks values against it."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from upscale.config.messages import quoted, suggestion
from upscale.config.reader import canonical_key
from upscale.core.errors import ConfigError
from upscale.core.options import Options

Model = TypeVar("Model", bound=Options)

_BOUNDS = {
    "minimum": "at least",
    "exclusiveMinimum": "above",
    "maximum": "at most",
    "exclusiveMaximum": "below",
}


def _types(model: type[Options], key: str) -> tuple[Any, ...]:
    annotation = model.model_fields[key].annotation
    return (annotation, *get_args(annotation))


@cache
def section(model: type[Options], key: str) -> type[Options] | None:
    """The model of the keys under `key`, or None if it takes a plain value."""
    models = (t for t in _types(model, key) if isinstance(t, type) and issubclass(t, Options))
    return next(models, None)


def help_of(model: type[Options], key: str) -> str:
    """The key's help, on one line."""
    return " ".join((model.model_fields[key].description or "").split())


def allowed_values(model: type[Options], key: str) -> str:
    """The values that `key` takes, in words."""
    return _in_words(_json_schema(model)["properties"][key])


@cache
def _json_schema(model: type[Options]) -> dict[str, Any]:
    return model.model_json_schema()


def _in_words(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return ", or ".join(map(_in_words, schema["anyOf"]))
    if "enum" in schema:
        return "one of " + ", ".join(map(str, schema["enum"]))
    if schema.get("vector"):
        return f"an [x, y] pair, each {_in_words(schema['prefixItems'][0])}"
    if "prefixItems" in schema:
        return f"{_in_words(schema['prefixItems'][0])}, or an [x, y] pair of them"
    kind = schema.get("type", "object")
    if kind not in ("number", "integer"):
        words = {"boolean": "true or false", "string": "a name or a path", "null": "null"}
        return (words | {"array": "rows of numbers", "object": "a section of keys"})[kind]
    noun = "a number" if kind == "number" else "a whole number"
    if "minimum" in schema and "maximum" in schema:
        return f"{noun} from {schema['minimum']:g} to {schema['maximum']:g}"
    bounds = [f"{words} {schema[name]:g}" for name, words in _BOUNDS.items() if name in schema]
    return f"{noun} {' and '.join(bounds)}".strip()


def normalise_keys(model: type[Options], values: Mapping[Any, Any], at: Sequence[str] = ()) -> dict:
    """Copy `values` with canonical keys and plain Python values. Unknown keys raise."""
    result: dict[str, Any] = {}
    for written, value in values.items():
        key = canonical_key(written)
        name = ".".join([*at, key])
        if key not in model.model_fields:
            raise ConfigError(
                f"unknown key {quoted(name)}{_key_hint(model, key)}; "
                f"the keys here are {', '.join(model.model_fields)}"
            )
        if key in result:
            raise ConfigError(f"duplicate key {quoted(name)}")
        inner = section(model, key)
        if inner and isinstance(value, Mapping):
            value = normalise_keys(inner, value, [*at, key])
        elif isinstance(value, os.PathLike):
            value = os.fspath(value)
        elif hasattr(value, "tolist"):
            value = value.tolist()
        # pydantic would take true for the number 1.
        members = value if isinstance(value, list | tuple) else [value]
        if bool not in _types(model, key) and any(isinstance(m, bool) for m in members):
            raise ConfigError(_wrong_value(model, key, name, value))
        result[key] = value
    return result


def _key_hint(model: type[Options], key: str) -> str:
    for parent in model.model_fields:
        inner, leaf = section(model, parent), key.removeprefix(f"{parent}.")
        if inner and leaf in inner.model_fields:
            return f" (did you mean {leaf!r}, indented under {parent!r}?)"
    return suggestion(key, model.model_fields)


def validated(model: type[Model], values: dict[str, Any]) -> Model:
    """`values` as a frozen model, or an error that names the first wrong key and what it takes."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
    path = [part for part in problem["loc"] if isinstance(part, str)]
    if problem["type"] == "value_error":
        raise ConfigError(": ".join([*path, str(problem["ctx"]["error"])]))
    owner: type[Options] = model
    while len(path) > 1 and (inner := section(owner, path[0])):
        owner, values, path = inner, values[path[0]], path[1:]
    key = path[0]
    name = ".".join(map(str, problem["loc"][: problem["loc"].index(key) + 1]))
    value = values[key] if problem["type"] in ("missing", "too_long") else problem["input"]
    raise ConfigError(_wrong_value(owner, key, name, value))


def _wrong_value(model: type[Options], key: str, name: str, value: Any) -> str:
    choices = _json_schema(model)["properties"][key].get("enum", ())
    hint = suggestion(value, [choice for choice in choices if isinstance(choice, str)])
    if isinstance(value, str) and re.search(r"\d, ?\d", value):
        hint = " (write decimals with a point, and pairs in brackets)"
    return f"{name} must be {allowed_values(model, key)}, not {quoted(value)}{hint}"
