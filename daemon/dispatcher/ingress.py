"""The daemon's ingress: it parses a batch of messages, and limits the rate of a press that floods."""

import time
from collections.abc import Iterable

from ..floor.dedup import digest_of
from ..floor.state import PLAN_STREAM, Floor
from ..protocol.events import (
    Event,
    ProgressReport,
    Rejected,
    Status,
    read_command,
    read_count,
    read_order,
    read_report,
    read_status,
)
from ..protocol.plan_messages import Proposal, read_proposal
from ..protocol.transport import ConnectionEvent, Message, Topics

Meaning = Event | Proposal | Rejected
_BURST = 200
_PER_SECOND = 10  # changes by one press
_MAX_KEPT = 2000
_MAX_KEPT_BYTES = 1000
_READERS = {"status": read_status, "progress": read_report, "count": read_count}


class TokenBucket:
    """A rate limiter that allows so many at once, and then so many a second."""

    def __init__(self, burst: float, per_second: float) -> None:
        self._burst = burst
        self._per_second = per_second
        self._tokens = burst
        self._at = time.monotonic()

    @property
    def empty(self) -> bool:
        now = time.monotonic()
        self._tokens = min(self._burst, self._tokens + (now - self._at) * self._per_second)
        self._at = now
        return self._tokens < 1

    def take(self) -> bool:
        granted = not self.empty
        self._tokens -= granted
        return granted


class Ingress:
    """The parser of each batch. Of a press that floods, only the batch's last message counts."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._buckets: dict[str, TokenBucket] = {}
        self._newest: dict[object, Event] = {}
        self._last: dict[str, Message] = {}  # by topic: a gateway that polls a counter sends most readings many times

    def read(self, batch: Iterable[Message | ConnectionEvent]) -> list[Message | ConnectionEvent]:
        items = [self._read(item) if isinstance(item, Message) and item.meaning is None else item for item in batch]
        events = (each for item in items if isinstance(item, Message) for each in item.meaning or ())
        self._newest = {_stream(each): each for each in events if isinstance(each, Status | ProgressReport)}
        return items

    def meanings(self, message: Message, floor: Floor) -> list[Meaning]:
        """A plan is read only now, and only if it is new: that takes a while, and it comes on every connection."""
        if message.freshness == "resent":
            return []
        if message.freshness == "old_replay":
            return [each for each in message.meaning or () if not isinstance(each, Rejected)]
        if message.topic != self._topics.plan:
            return [self._unless_flooding(each) for each in message.meaning or ()]
        if not message.payload or digest_of(message.payload) in floor.applied.get(PLAN_STREAM, ()):
            return []
        try:
            return [read_proposal(message.payload)]
        except Rejected as rejection:
            return [rejection]

    def charge(self, cause: Event | Proposal) -> None:
        """Count an event that has changed the floor against its press. A new plan clears the counts."""
        if isinstance(cause, Proposal):
            self._buckets.clear()
        elif isinstance(cause, Status | ProgressReport):
            self._buckets.setdefault(cause.machine, TokenBucket(_BURST, _PER_SECOND)).take()

    def _read(self, message: Message) -> Message:
        """An empty message deletes a retained one, and a broker may send topics that were never asked for."""
        if (last := self._last.get(message.topic)) and last.payload == message.payload:
            return message._replace(meaning=last.meaning)
        machine, leaf = self._topics.machine_in(message.topic) or ("", "")
        try:
            if message.payload and (read := _READERS.get(leaf)):
                message = message._replace(meaning=(read(machine, message.payload),))
                if leaf == "count" and len(message.payload) <= _MAX_KEPT_BYTES and len(self._last) < _MAX_KEPT:
                    self._last[message.topic] = message
                return message
            if message.payload and message.topic == self._topics.orders:
                return message._replace(meaning=(read_order(message.payload),))
            if message.payload and message.topic == self._topics.commands:
                return message._replace(meaning=(read_command(message.payload),))
        except Rejected as rejection:
            return message._replace(meaning=(rejection,))
        return message

    def _unless_flooding(self, event: Event | Rejected) -> Event | Rejected:
        if not isinstance(event, Status | ProgressReport) or self._newest.get(_stream(event), event) is event:
            return event
        if (bucket := self._buckets.get(event.machine)) and bucket.empty:
            return Rejected("flooding", f"{event.machine!r} changes too often, and a newer message of it is waiting")
        return event


def _stream(event: Status | ProgressReport) -> object:
    return (event.machine, "status", event.tool) if isinstance(event, Status) else (event.machine, "job", event.job)
