"""A Sparkplug B host that only listens and asks for rebirths. It is no primary host, and publishes no STATE.

A message is used at once, even after a gap in its node's sequence, for a failure should not wait. If the gap is not
filled in time, the node is asked for a rebirth, which says everything anew.
"""

import time
from dataclasses import dataclass, field
from typing import Any

from ...shop.errors import InputError
from .envelopes import DOCUMENT_BYTES, MOST_SENDERS, Envelope, Reading, Recent, Request
from .patterns import Gap
from .settings import DialectSettings
from .sparkplug_payload import decode, members, name_of, rebirth_request, value_of

_KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")
_SEQUENCE = 256
_MOST_METRICS = 100_000
_TRIES = 3


@dataclass
class _Node:
    """An edge node since its last birth. `position` is its sequence number, counted on past 255."""

    born: bool = False
    birth_number: Any = None
    position: int = 0
    missing: dict[int, float] = field(default_factory=dict)  # position -> when it is given up
    senders: set[str] = field(default_factory=set)
    aliases: dict[int, str] = field(default_factory=dict)
    metrics: dict[tuple[str, str], tuple[int, int]] = field(default_factory=dict)  # -> datatype, position last set


@dataclass
class _Asking:
    """Rebirth requests to one node. They outlive its births, so that no node can be made to answer in a loop."""

    not_before: float = float("-inf")
    tries_left: int = 0


class Sparkplug(Envelope):
    most_bytes = DOCUMENT_BYTES

    def __init__(self, settings: DialectSettings) -> None:
        self._settings = settings
        self._nodes: Recent[tuple[str, str], _Node] = Recent()
        self._asking: Recent[tuple[str, str], _Asking] = Recent()
        self._troubled: set[tuple[str, str]] = set()
        for levels in (topic.split("/") for topic in settings.topic):
            if len(levels) == 5 and "+" not in (levels[1], levels[3]):
                self._nodes.get_or((levels[1], levels[3]), _Node)

    def sender(self, topic: str, places: dict[str, str]) -> str | None:
        return next(iter(topic.split("/")[4:]), None)

    def open(self, topic: str, places: dict[str, str], payload: bytes, now: float) -> list[Reading]:
        levels = topic.split("/")
        if len(levels) < 4 or levels[2] not in _KINDS:
            return []
        key, kind, sender = (levels[1], levels[3]), levels[2], levels[-1]
        if len(levels) != (5 if kind[0] == "D" else 4) or not all(levels):
            raise InputError("is not on a Sparkplug B topic")
        message, node = decode(payload), self._nodes.get_or(key, _Node)
        if kind == "NDEATH":
            return self._node_death(key, message)
        if kind == "NBIRTH":
            node = self._nodes[key] = _Node(True, _birth_number(message), message.seq, senders=node.senders)
            self._asking.get_or(key, _Asking).tries_left = 0
        position = node.position if kind == "NBIRTH" else self._position(key, message, now)
        if position is None:
            return []
        if kind == "DDEATH":
            return [Reading({}, sender, message.timestamp or None, lost=True)]
        if len(node.senders) < MOST_SENDERS:
            node.senders.add(sender)
        if kind.endswith("BIRTH"):
            _learn(node, sender, message, position)
        return self._readings(key, sender, message, position, kind.endswith("BIRTH"))

    def connected(self, now: float) -> None:
        """A node may have been born again meanwhile, with other aliases."""
        for key, node in list(self._nodes.items()):
            self._nodes[key] = _Node(senders=node.senders)
            self._want_rebirth(key)

    @property
    def wake_at(self) -> float | None:
        return min((due for key in self._troubled if (due := self._due(key)) is not None), default=None)

    def requests(self, now: float) -> list[Request]:
        found = []
        for key in sorted(self._troubled):
            if (due := self._due(key)) is None:
                self._troubled.remove(key)
            elif due <= now:
                asking = self._asking.get_or(key, _Asking)
                asking.tries_left = (asking.tries_left or _TRIES) - 1
                asking.not_before = now + self._settings.rebirth_seconds
                self._nodes[key].missing.clear()
                found.append((f"spBv1.0/{key[0]}/NCMD/{key[1]}", rebirth_request(int(time.time() * 1000))))
        return found

    def _due(self, key: tuple[str, str]) -> float | None:
        node, asking = self._nodes.get(key), self._asking.get(key) or _Asking()
        if node is None or not self._settings.rebirth or not (asking.tries_left or node.missing):
            return None
        return max(asking.not_before, 0 if asking.tries_left else min(node.missing.values()))

    def _want_rebirth(self, key: tuple[str, str]) -> None:
        self._asking.get_or(key, _Asking).tries_left = _TRIES
        self._troubled.add(key)

    def _node_death(self, key: tuple[str, str], message: Any) -> list[Reading]:
        """A will that comes after the node has connected again carries the number of an earlier birth."""
        node, number = self._nodes[key], _birth_number(message)
        if None not in (number, node.birth_number) and number != node.birth_number:
            return []
        self._nodes[key] = _Node()
        self._asking.get_or(key, _Asking).tries_left = 0
        return [Reading({}, sender, lost=True) for sender in sorted(node.senders)]

    def _position(self, key: tuple[str, str], message: Any, now: float) -> int | None:
        """Where a message stands in its node's sequence, or None for the same message twice."""
        node = self._nodes[key]
        if not node.born:
            self._want_rebirth(key)
        if not node.born or not message.HasField("seq"):
            return node.position
        ahead = node.position + (message.seq - node.position) % _SEQUENCE
        if node.missing.pop(ahead - _SEQUENCE, None) is not None:
            return ahead - _SEQUENCE
        if ahead == node.position:
            return None
        if ahead > node.position + 1:
            given_up = now + self._settings.reorder_seconds
            node.missing = dict.fromkeys(range(node.position + 1, ahead), given_up) | node.missing
            self._troubled.add(key)
        node.position = ahead
        if node.missing and min(node.missing) <= ahead - _SEQUENCE // 2:  # its number will soon come round again
            node.missing.clear()
            self._want_rebirth(key)
        return ahead

    def _readings(self, key: tuple[str, str], sender: str, message: Any, position: int, birth: bool) -> list[Reading]:
        """One reading for each moment in the message. A birth is one moment, however old its values are."""
        node = self._nodes[key]
        moments: dict[int, dict[str, Any]] = {}
        for outer in message.metrics:
            outer_name = name_of(outer) or (node.aliases.get(outer.alias) if outer.HasField("alias") else None)
            if not outer_name:
                self._want_rebirth(key)
                continue
            for name, metric in members(outer_name, outer):
                datatype, last = node.metrics.get((sender, name), (0, position))
                value = value_of(metric, metric.datatype or datatype)
                if outer.is_historical or last > position or value is Gap.ABSENT:
                    continue
                if (sender, name) in node.metrics:
                    node.metrics[sender, name] = datatype, position
                moment = message.timestamp if birth else metric.timestamp or message.timestamp
                moments.setdefault(moment, {})[name] = value
        return [Reading(moments[moment], sender, moment or None) for moment in sorted(moments)]


def _learn(node: _Node, sender: str, birth: Any, position: int) -> None:
    for metric in birth.metrics:
        if len(node.metrics) + len(node.aliases) >= _MOST_METRICS:
            raise InputError(f"gives its edge node more than the limit of {_MOST_METRICS:,} metrics and aliases")
        if metric.HasField("alias"):
            node.aliases[metric.alias] = name_of(metric)
        for name, member in members(name_of(metric), metric):
            node.metrics[sender, name] = member.datatype, position


def _birth_number(message: Any) -> Any:
    return next((value_of(metric, 0) for metric in message.metrics if metric.name == b"bdSeq"), None)
