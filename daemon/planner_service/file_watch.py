"""Tells when the problem's files have changed, and have then stopped changing."""

import time
from collections.abc import Callable
from typing import NamedTuple

_POLL_SECONDS = 1


class FileStamp(NamedTuple):
    """What shows that a file has been written."""

    name: str
    size: int
    modified: float  # in seconds since 1970


class FileWatch:
    """Polls the stamps of the files, which also works on a network share, where no change is announced."""

    def __init__(
        self,
        read_stamps: Callable[[], frozenset[FileStamp]],
        quiet_seconds: float,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._read_stamps = read_stamps
        self._quiet_seconds = quiet_seconds
        self._monotonic = monotonic
        self._stamps = read_stamps()
        self._polled_at = monotonic()
        self._changed_at: float | None = None
        self._is_first_call = True

    def has_changed(self, planned_at: float) -> bool:
        """True once for each change, when the files have been quiet since.

        At the first call, files that were written after `planned_at` count as changed: nobody was watching then.
        """
        now = self._monotonic()
        if self._is_first_call and any(stamp.modified > planned_at + 1 for stamp in self._stamps):
            self._changed_at = now
        self._is_first_call = False
        if now - self._polled_at < min(_POLL_SECONDS, self._quiet_seconds):
            return False
        self._polled_at = now
        if (stamps := self._read_stamps()) != self._stamps:
            self._stamps = stamps
            self._changed_at = now
        if self._changed_at is None or now - self._changed_at < self._quiet_seconds:
            return False
        self._changed_at = None
        return True
