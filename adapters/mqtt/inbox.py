"""The queue between the MQTT network thread and a service's loop."""

from collections.abc import Iterable
from threading import Condition, Event

from ...daemon.protocol.transport import ConnectionEvent, Message

# Memory during a flood, against the QoS 0 messages that are dropped.
_MAX_QUEUED = 1000
_MAX_BYTES = 32 * 2**20
_MAX_OVERFLOW_TOPICS = 5000

_MAX_BATCH_SECONDS = 0.25  # for which reading waits for a busy loop


class Inbox:
    """A bounded queue of messages and connection events.

    When it is full, only each topic's newest QoS 0 message is kept. QoS 1 messages are never dropped: the broker
    limits how many are unacknowledged.
    """

    def __init__(self) -> None:
        self._not_empty = Condition()
        self._queue: list[Message | ConnectionEvent] = []
        self._overflow: dict[str, Message] = {}  # by topic
        self._bytes = 0
        self._dropped = 0
        self._is_wanted = Event()  # clear while the loop works on a batch
        self._is_wanted.set()

    def wait_until_wanted(self) -> None:
        """Let the loop finish its batch. Threads that take turns at every message spend most of their time on that."""
        self._is_wanted.wait(_MAX_BATCH_SECONDS)

    def want(self) -> None:
        """Have the network thread read at once."""
        self._is_wanted.set()

    def put_all(self, items: Iterable[Message | ConnectionEvent]) -> None:
        with self._not_empty:
            for item in items:
                self.put(item)

    def put(self, item: Message | ConnectionEvent) -> None:
        with self._not_empty:
            if isinstance(item, Message) and not (item.number or item.answer) and self._is_full():
                self._put_overflow(item)
                return
            self._queue.append(item)
            self._bytes += len(item.payload) if isinstance(item, Message) else 0
            self._not_empty.notify()

    def take(self, timeout: float) -> list[Message | ConnectionEvent]:
        with self._not_empty:
            if not self._queue:
                self.want()
                self._not_empty.wait(timeout)
            items = [*self._queue, *self._overflow.values()]
            self._queue = []
            self._overflow = {}
            self._bytes = 0
            if items:
                self._is_wanted.clear()
            return items

    def take_dropped(self) -> int:
        """How many messages were dropped since the last call."""
        with self._not_empty:
            dropped = self._dropped
            self._dropped = 0
            return dropped

    def _is_full(self) -> bool:
        return bool(self._overflow) or len(self._queue) >= _MAX_QUEUED or self._bytes >= _MAX_BYTES

    def _put_overflow(self, message: Message) -> None:
        if replaced := self._overflow.pop(message.topic, None):
            self._bytes -= len(replaced.payload)
            self._dropped += 1
        if len(self._overflow) < _MAX_OVERFLOW_TOPICS and self._bytes < 2 * _MAX_BYTES:
            self._overflow[message.topic] = message
            self._bytes += len(message.payload)
        else:
            self._dropped += 1
