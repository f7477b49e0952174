"""Sparkplug B payloads on the protobuf runtime. The description names only the fields that a status can be in."""

from collections.abc import Iterable, Iterator
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from ...shop.errors import InputError
from .patterns import Gap

# Text is declared as bytes, so that a name that is not UTF-8 spoils no more than itself.
_MESSAGES = {
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "repeated Metric"), "seq": (3, "uint64")},
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
        "string_value": (15, "bytes"),
        "template_value": (18, "Template"),
    },
    "PropertySet": {"keys": (1, "repeated bytes"), "values": (2, "repeated PropertyValue")},
    "PropertyValue": {"int_value": (3, "uint32")},
    "Template": {"metrics": (2, "repeated Metric"), "is_definition": (5, "bool")},
}
_VALUES = ("int_value", "long_value", "float_value", "double_value", "boolean_value", "string_value")
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_BOOLEAN, _GOOD = 11, 192


def _payload_class() -> Any:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for name, (number, declared) in fields.items():
            repeated, _, kind = declared.rpartition(" ")
            field = message.field.add(name=name, number=number)
            field.label = kinds.LABEL_REPEATED if repeated else kinds.LABEL_OPTIONAL
            if kind in _MESSAGES:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


def decode(raw: bytes) -> Any:
    try:
        return _Payload.FromString(raw)
    except DecodeError:
        raise InputError("is not a Sparkplug B payload") from None


def rebirth_request(milliseconds: int) -> bytes:
    metric = {"name": b"Node Control/Rebirth", "timestamp": milliseconds, "datatype": _BOOLEAN, "boolean_value": True}
    return _Payload(timestamp=milliseconds, metrics=[metric]).SerializeToString()


def name_of(metric: Any) -> str:
    return metric.name[:256].decode(errors="replace")


def members(name: str, metric: Any) -> Iterator[tuple[str, Any]]:
    """The metric itself, or the members of a template under names such as `Press/State`."""
    if not metric.HasField("template_value"):
        yield name, metric
    elif not metric.template_value.is_definition:
        for member in metric.template_value.metrics:
            yield from members(f"{name}/{name_of(member)}", member)


def value_of(metric: Any, datatype: int) -> Any:
    """Signed numbers travel in unsigned fields, some sign-extended, so they are cut to their width first."""
    qualities: Iterable[tuple[bytes, Any]] = zip(metric.properties.keys, metric.properties.values, strict=False)
    if any(key == b"Quality" and quality.int_value != _GOOD for key, quality in qualities):
        return Gap.NO_SIGNAL
    if metric.is_null:
        return None
    value = next((getattr(metric, name) for name in _VALUES if metric.HasField(name)), Gap.ABSENT)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if type(value) is int and (bits := _SIGNED_BITS.get(datatype)):
        half = 1 << bits - 1
        return (value + half) % (2 * half) - half
    return value
