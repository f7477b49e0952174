"""What the daemon remembers of its MQTT session, so that after a restart it can tell what it has already heard."""

from collections import deque
from collections.abc import Iterable
from itertools import takewhile
from typing import NamedTuple

from .codec import Record

_MAX_UNSETTLED = 4096
_MAX_TOPICS = 20_000


class Delivery(NamedTuple):
    """A message at QoS 1 that the daemon has taken."""

    packet_id: int
    digest: str  # of its topic and payload
    serial: int = 0  # its place among all that this process has received


class SessionState:
    """It changes with each message, and is stored with the next commit."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self.unsettled: deque[Delivery] = deque(maxlen=_MAX_UNSETTLED)  # the broker may not have the acknowledgement
        self.sees_retain_flag = False  # on every live message, since the session began
        self.senders: frozenset[str] = frozenset()  # what the dialects must know again after a restart
        self.filters: frozenset[str] = frozenset()  # all that the session may be subscribed to
        self.is_restored = False  # the journal is new or a backup, and no daemon has connected with it yet
        self._retained: dict[str, str] = {}  # by topic, the digest of the newest message known to be retained there
        self._changed_topics: set[str] = set()
        self._stored: Record = {}
        self._last_stored: Delivery | None = None
        for record in records:
            self._read(record.get("session", {}))
        self._stored_count = len(self.unsettled)

    def retained_on(self, topic: str) -> str | None:
        return self._retained.get(topic)

    def set_retained(self, topic: str, digest: str | None) -> None:
        """None says that it is no longer known."""
        if self._retained.get(topic) != digest and (len(self._retained) < _MAX_TOPICS or topic in self._retained):
            self._set(topic, digest)
            self._changed_topics.add(topic)

    def record(self, whole: bool) -> Record:
        """What a snapshot holds, or what has changed since `mark_stored`."""
        values = {key: value for key, value in self._values().items() if whole or value != self._stored.get(key)}
        last_stored = None if whole else self._last_stored
        new = list(takewhile(lambda delivery: delivery is not last_stored, reversed(self.unsettled)))[::-1]
        if whole or new or len(self.unsettled) != self._stored_count:
            values["unsettled"] = [{"packet_id": packet_id, "digest": digest} for packet_id, digest, _ in new]
            values["still_unsettled"] = len(self.unsettled) - len(new)  # the newest of those that were stored before
        topics = self._retained if whole else self._changed_topics
        return values | ({"retained": {topic: self._retained.get(topic) for topic in topics}} if topics else {})

    def mark_stored(self) -> None:
        self._stored = self._values()
        self._stored_count = len(self.unsettled)
        self._last_stored = self.unsettled[-1] if self.unsettled else None
        self._changed_topics.clear()

    def _values(self) -> Record:
        return {
            "sees_retain_flag": self.sees_retain_flag,
            "senders": self.senders,
            "filters": self.filters,
            "restored": self.is_restored,
        }

    def _read(self, record: Record) -> None:
        if "unsettled" in record:
            while len(self.unsettled) > record.get("still_unsettled", 0):
                self.unsettled.popleft()
            self.unsettled.extend(Delivery(**row) for row in record["unsettled"])
        self.sees_retain_flag = record.get("sees_retain_flag", self.sees_retain_flag)
        self.senders = frozenset(record.get("senders", self.senders))
        self.filters = frozenset(record.get("filters", self.filters))
        self.is_restored = record.get("restored", self.is_restored)
        for topic, digest in record.get("retained", {}).items():
            self._set(topic, digest)

    def _set(self, topic: str, digest: str | None) -> None:
        if digest is None:
            self._retained.pop(topic, None)
        else:
            self._retained[topic] = digest
