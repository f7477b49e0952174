"""Refused requests, and the limit on those that may wait."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Semaphore

MAX_WAITING = 8  # requests of one slow kind


class HttpRefusal(Exception):
    """A request that is not carried out. `reason` is a fixed word, and `cause` says why."""

    def __init__(self, status: int, reason: str, cause: str) -> None:
        super().__init__(cause)
        self.status = status
        self.reason = reason
        self.cause = cause


class Bulkhead:
    """A limit on the server's threads that one kind of request holds, so that the other kinds are still answered."""

    def __init__(self, kind: str, at_once: int = MAX_WAITING) -> None:
        self._kind = kind
        self._admitted = Semaphore(MAX_WAITING)
        self._running = Semaphore(at_once)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait for a turn. Raises HttpRefusal if too many wait already."""
        if not self._admitted.acquire(blocking=False):
            raise HttpRefusal(503, "busy", f"too many {self._kind} are waiting; try again")
        try:
            with self._running:
                yield
        finally:
            self._admitted.release()
