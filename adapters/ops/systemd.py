"""Liveness for systemd's watchdog and for /healthz, and the signals that stop a service."""

import faulthandler
import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from threading import Event, Thread
from typing import Self

import structlog

_STALE_SECONDS = 30  # how soon a stalled loop shows, against false alarms on a slow cycle
_FATAL_SECONDS = 300


class Heartbeat:
    """The liveness of a loop, which beats at every cycle. Only a beat while `healthy` holds pings the watchdog.

    Inside a `with` block, a loop that stalls for five minutes ends the process, for a supervisor that has no watchdog.
    """

    def __init__(self, healthy: Callable[[], bool] = lambda: True) -> None:
        self._healthy = healthy
        self._last_beat: float | None = None
        self._last_watchdog_ping = 0.0
        is_watched = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        timeout_usec = os.environ.get("WATCHDOG_USEC", "")
        # A quarter of the timeout, in seconds.
        self._watchdog_interval = int(timeout_usec) / 4e6 if is_watched and timeout_usec.isdecimal() else None
        self._closed = Event()

    def __enter__(self) -> Self:
        Thread(target=self._exit_on_stall, name="watchdog", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()

    def _exit_on_stall(self) -> None:
        """It counts its own checks, so the time for which the whole process was suspended does not count."""
        checks = 0
        while not self._closed.wait(_STALE_SECONDS):
            checks = 0 if self.alive else checks + 1
            if checks * _STALE_SECONDS >= _FATAL_SECONDS:
                structlog.get_logger().error("the loop has stalled; exiting, to be restarted")
                with suppress(OSError, ValueError):
                    faulthandler.dump_traceback(sys.stderr)
                os._exit(1)

    @property
    def alive(self) -> bool:
        """A service that is still starting counts as alive: a first start compiles for a minute or more."""
        return self._last_beat is None or time.monotonic() - self._last_beat < _STALE_SECONDS

    def beat(self) -> None:
        """The first beat tells systemd that the service has started."""
        if not self._healthy():
            return
        if self._last_beat is None:
            notify("READY=1")
        now = time.monotonic()
        self._last_beat = now
        if self._watchdog_interval and now - self._last_watchdog_ping >= self._watchdog_interval:
            self._last_watchdog_ping = now
            notify("WATCHDOG=1")


def notify(state: str) -> None:
    """Send a state to systemd by the sd_notify protocol, if it is listening."""
    if sys.platform == "linux" and (address := os.environ.get("NOTIFY_SOCKET")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


def stop_signal() -> Callable[[], bool]:
    """Handle SIGTERM and SIGINT from now on. Returns a function that says whether one has come."""
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        received.append(number)
        notify("STOPPING=1")

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handle)
    return lambda: bool(received)
