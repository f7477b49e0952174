"""MTConnect: an agent's Current and Sample documents (JSON versions 1 and 2), and its single observations.

A press can have several conditions at FAULT, and has failed until the last of them is cleared. They reach the mapper
as one field, `Fault`. Every other observation reaches it under its type, such as `Execution`, and its data item's id.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .envelopes import DOCUMENT_BYTES, Envelope, Reading, Recent, decoded
from .patterns import Gap, look_up, number_in

_LEVELS = ("Normal", "Warning", "Fault", "Unavailable")
_MOST_FAULTS = 64


class _Observation(NamedTuple):
    sequence: float
    item: str
    kind: str
    entry: dict[str, Any]


@dataclass
class _Device:
    faults: dict[tuple[str, str], str] = field(default_factory=dict)  # (data item, code) -> text
    instance: str = ""
    next_sequence: float = 0


class MTConnect(Envelope):
    most_bytes = DOCUMENT_BYTES

    def __init__(self) -> None:
        self._devices: Recent[str, _Device] = Recent()

    def open(self, topic: str, places: dict[str, str], payload: bytes, now: float) -> list[Reading]:
        value = decoded(payload)
        if isinstance(value, str):  # an agent's last will
            return [Reading({"Availability": value})]
        device = self._devices.get_or(places.get("machine", topic), _Device)
        if _is_overtaken(device, value):
            return []
        had_faults = bool(device.faults)
        if "Current" in topic.split("/"):
            device.faults.clear()
        document: dict[str, Any] = {}
        time = None
        for each in sorted(_observations(value, ""), key=lambda each: each.sequence):
            time = each.entry.get("timestamp")
            if each.kind in _LEVELS:
                _take_condition(device, each)
                if device.faults:
                    document["Fault"] = next(iter(device.faults.values()))
            else:
                document[each.kind] = document[each.item] = each.entry.get("result", each.entry.get("value"))
        if not device.faults and (had_faults or "Fault" in document):
            document["Fault"] = ""
        return [Reading(document, time=time)]


def _is_overtaken(device: _Device, document: Any) -> bool:
    """Retained documents come in any order. An agent that restarts counts anew, under a new instance id."""
    instance = _word(document, "MTConnectStreams.Header.instanceId")
    sequence = number_in(_word(document, "MTConnectStreams.Header.nextSequence"))
    if not instance or sequence is None:
        return False
    if instance == device.instance and sequence < device.next_sequence:
        return True
    device.instance, device.next_sequence = instance, sequence
    return False


def _observations(value: Any, key: str) -> Iterator[_Observation]:
    """In a document the key above an observation says what it is. A single one says so itself."""
    if isinstance(value, list):
        for inner in value:
            yield from _observations(inner, key)
    elif isinstance(value, dict) and "dataItemId" in value:
        kind = key or _word(value, "level", "type").title().replace("_", "")
        yield _Observation(number_in(_word(value, "sequence")) or 0, _word(value, "dataItemId"), kind, value)
    elif isinstance(value, dict):
        for name, inner in value.items():
            yield from _observations(inner, name)


def _take_condition(device: _Device, condition: _Observation) -> None:
    """A NORMAL with no code clears its whole data item. UNAVAILABLE is no news of a repair, and clears nothing."""
    code = _word(condition.entry, "conditionId") or _word(condition.entry, "nativeCode")
    if condition.kind == "Fault":
        if len(device.faults) < _MOST_FAULTS:
            device.faults[condition.item, code] = _word(condition.entry, "nativeCode") or condition.item or "fault"
    elif condition.kind == "Normal" and not code:
        device.faults = {key: text for key, text in device.faults.items() if key[0] != condition.item}
    elif condition.kind != "Unavailable":
        device.faults.pop((condition.item, code), None)


def _word(document: Any, *paths: str) -> str:
    value = look_up(document, paths)
    return "" if isinstance(value, Gap) else value
