"""The JSON encoding of what the daemon publishes and stores."""

import json
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from typing import Any, TypeVar

import orjson
from pydantic import TypeAdapter

T = TypeVar("T")


def encode(value: object) -> bytes:
    """Compact JSON, in which a record is an object with those of its fields that do not have their default.

    The standard library takes over for what orjson refuses, such as text that is not valid Unicode.
    """
    try:
        return orjson.dumps(value, default=_to_json, option=orjson.OPT_PASSTHROUGH_DATACLASS)
    except TypeError:
        return json.dumps(_plain(value), separators=(",", ":")).encode()


def decode(kind: type[T], value: Any) -> T:
    """A record of this type from the JSON that `encode` has written. Raises ValueError."""
    return _adapter(kind).validate_python(value)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


@cache
def _defaults(kind: Any) -> dict[str, Any]:
    """Each field's default, or MISSING. A `kind` tells records apart, and so is always written."""
    if is_dataclass(kind):
        return {each.name: each.default for each in fields(kind)}
    return {name: MISSING if name == "kind" else kind._field_defaults.get(name, MISSING) for name in kind._fields}


def _to_json(value: Any) -> object:
    if isinstance(value, tuple):
        pairs = zip(_defaults(type(value)).items(), value, strict=True)
        return {name: item for (name, default), item in pairs if item != default}
    if is_dataclass(value):
        pairs = ((name, default, getattr(value, name)) for name, default in _defaults(type(value)).items())
        return {name: item for name, default, item in pairs if item != default}
    if isinstance(value, frozenset):
        return sorted(value)
    if isinstance(value, float):
        return float(value)
    raise TypeError


def _plain(value: Any) -> object:
    if hasattr(value, "_fields") or is_dataclass(value) or isinstance(value, frozenset):
        value = _to_json(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
