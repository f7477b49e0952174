"""The daemon's intake: the broker's messages in the order in which to apply them, each with its freshness."""

import math
import time
from collections import deque
from collections.abc import Iterator
from itertools import takewhile

from ..floor.commands.handling import answer_in
from ..floor.transaction import Step
from ..journal.session import Delivery, SessionState
from ..protocol.transport import ConnectionEvent, HallTransport, Message, Topics
from .clock import QUIET_SECONDS
from .ingress import Ingress
from .redelivery import count_resent, delivery_of
from .replays import ReplayBuffer

_RESEND_SECONDS = 5  # after connecting, within which a broker begins to resend
_RUN_SECONDS = 1  # for which a run that may be resent is held for the rest of it
_REPLAY_SECONDS = 0.25  # after the last replay, in a hall that is never quiet


class Intake:
    """The queue before the loop. Each item must be handled before the next is taken."""

    def __init__(self, transport: HallTransport, topics: Topics, session: SessionState) -> None:
        self.ingress = Ingress(topics)
        self._transport = transport
        self._topics = topics
        self._session = session
        self._waiting: deque[Message | ConnectionEvent] = deque()
        self._replays = ReplayBuffer(session)
        self._released: Iterator[Message] | None = None
        self._release_at = 0.0
        self._is_mqtt_5 = False
        self._resends_until: float | None = math.inf  # while the unsettled deliveries are an earlier connection's
        self._run_ends_at: float | None = None  # while messages are held that may begin a resent run
        self._resent = 0  # of the waiting messages

    @property
    def is_empty(self) -> bool:
        return not (self._waiting or self._replays or self._released)

    def fill(self, timeout: float) -> bool:
        """Receive, unless there is something to take. Returns whether all is quiet."""
        if self._released or (self._waiting and self._run_ends_at is None):
            return False
        batch = self._transport.receive(timeout if self.is_empty else min(timeout, QUIET_SECONDS))
        self._waiting.extend(self.ingress.read(batch))
        is_quiet = self.is_empty
        if self._replays and not self._run_ends_at and (not batch or time.monotonic() > self._release_at):
            self._released = self._replays.release()
        self.forget_settled()
        return is_quiet

    def settle(self, message: Message, steps: list[Step]) -> None:
        """Acknowledge a message whose outcome is stored, or answer it if it has come from the board."""
        if message.answer:
            message.answer.set_result(answer_in(steps))
        else:
            self._transport.acknowledge(message)

    def forget_settled(self) -> None:
        """Forget the deliveries that the broker will not send again."""
        unsettled = self._session.unsettled
        if self._resends_until is None:
            settled = self._transport.settled
            while unsettled and unsettled[0].serial <= settled:
                unsettled.popleft()
        elif not self._waiting and time.monotonic() > self._resends_until:
            self._end_resends()

    def take(self) -> Message | ConnectionEvent | None:
        if self._released and (replay := next(self._released, None)):
            return replay
        self._released = None
        while self._waiting:
            item = self._waiting[0]
            if isinstance(item, Message) and _is_delivery(item) and not self._match_resends():
                return None
            self._waiting.popleft()
            if isinstance(item, ConnectionEvent):
                self._on_connection(item)
                return item
            if item.retained and item.meaning:
                self._replays.hold(item)
                self._release_at = time.monotonic() + _REPLAY_SECONDS
                self._transport.acknowledge(item)
            else:
                return item if item.retained else self._on_live(item)
        return None

    def _on_connection(self, event: ConnectionEvent) -> None:
        session = self._session
        if event.state == "lost":
            self._resends_until = math.inf
        elif event.state == "connected":
            self._replays.on_connect(event.resumed and not session.is_restored)
            self._is_mqtt_5 = event.version == "5"
            self._resends_until = time.monotonic() + _RESEND_SECONDS
            session.sees_retain_flag = event.keeps_retain_flag and (session.sees_retain_flag or not event.resumed)
            if not event.resumed:
                self._end_resends()

    def _on_live(self, message: Message) -> Message:
        if message.topic != self._topics.plan and not message.answer:
            self._replays.on_live(message)
        if not message.number:
            return message
        if self._resent:
            self._resent -= 1
            return message._replace(freshness="resent")
        self._session.unsettled.append(delivery_of(message))
        return message

    def _match_resends(self) -> bool:
        """Find the resent run at the head of the waiting messages. False while more must come to tell."""
        if self._resends_until is None or self._resent:
            return True
        items = list(takewhile(lambda item: isinstance(item, Message) or item.state != "lost", self._waiting))
        new = [item for item in items if isinstance(item, Message) and _is_delivery(item)]
        resent, may_grow = count_resent(list(self._session.unsettled), new, self._is_mqtt_5)
        if may_grow and len(items) < len(self._waiting):  # the connection is lost again, and all will come once more
            self._resent = len(new)
        else:
            self._run_ends_at = self._run_ends_at or time.monotonic() + _RUN_SECONDS
            if may_grow and time.monotonic() < self._run_ends_at:
                return False
            self._end_resends([delivery_of(message) for message in new[:resent]])
        self._run_ends_at = None
        return True

    def _end_resends(self, resent: list[Delivery] | None = None) -> None:
        self._session.unsettled.clear()
        self._session.unsettled.extend(resent or ())
        self._resent = len(resent or ())
        self._resends_until = None


def _is_delivery(message: Message) -> bool:
    """Whether it is a live message at QoS 1."""
    return bool(message.number) and not message.retained
