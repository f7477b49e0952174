"""OPC UA PubSub in its JSON encoding, with or without headers, and with fields in any of their three forms."""

from typing import Any

from ...shop.errors import InputError
from .envelopes import DOCUMENT_BYTES, Envelope, Reading, decoded
from .patterns import Gap

_DATA = ("ua-data", "ua-keyframe", "ua-deltaframe", "ua-event")
_WRAPPING = {"Type", "Body", "UaType", "Value", "Dimensions", "Status", "StatusCode", "TypeId", "UaTypeId"}
_WRAPPING |= {"SourceTimestamp", "SourcePicoseconds", "ServerTimestamp", "ServerPicoseconds"}
_BAD = 0x8000_0000


class OpcUa(Envelope):
    most_bytes = DOCUMENT_BYTES

    def open(self, topic: str, places: dict[str, str], payload: bytes, now: float) -> list[Reading]:
        messages = decoded(payload)
        if isinstance(messages, dict):
            messages = messages.get("Messages", messages) if _is_data(messages) else []
        messages = messages if isinstance(messages, list) else [messages]
        if not all(isinstance(message, dict) for message in messages):
            raise InputError("is not an OPC UA PubSub message")
        return [_reading(message) for message in messages if _is_data(message)]


def _is_data(message: dict[str, Any]) -> bool:
    return message.get("MessageType", "ua-data") in _DATA


def _reading(message: dict[str, Any]) -> Reading:
    """The header's keys stay beside the fields, so that a `machine` path can name DataSetWriterId."""
    if not isinstance(fields := message.get("Payload"), dict):
        return Reading({name: _bare(field) for name, field in message.items()})
    document = message | {name: _bare(field) for name, field in fields.items()}
    return Reading(document, time=message.get("Timestamp"), lost=_is_bad(message.get("Status")))


def _bare(field: Any) -> Any:
    if not isinstance(field, dict):
        return field
    if field.keys() <= _WRAPPING and _is_bad(field.get("Status", field.get("StatusCode"))):
        return Gap.NO_SIGNAL
    if field.keys() <= _WRAPPING and field.keys() & {"Body", "Value"}:
        return _bare(field.get("Body", field.get("Value")))
    return {name: _bare(inner) for name, inner in field.items()}


def _is_bad(status: Any) -> bool:
    code = status.get("Code") if isinstance(status, dict) else status
    return isinstance(code, int) and bool(code & _BAD)
