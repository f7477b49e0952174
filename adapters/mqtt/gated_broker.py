"""The embedded broker behind a port that is open only while the daemon listens.

The broker confirms a message whether or not anybody hears it, and forgets it when it stops. So the services have a
port of their own, and all other clients are refused before the daemon has subscribed and once it is about to stop.
They then keep their messages, as in any outage of a broker.
"""

import asyncio
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ...shop import InputError
from .embedded_broker import LOOPBACK, Acl, RunningBroker, free_port, running_broker

_DRAIN_SECONDS = 10
_POLL_SECONDS = 0.02
_IDLE_POLLS = 3  # a message is in none of the broker's queues while it passes from one to the next


class GatedBroker:
    """A broker whose `services_port` is always open, and whose `port` is between `open` and `close`."""

    def __init__(self, running: RunningBroker, listener: socket.socket) -> None:
        self.services_port = running.port
        self.port: int = listener.getsockname()[1]
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        self._broker = running.broker
        self._loop = running.loop
        self._listener = listener
        self._server: asyncio.Server | None = None
        self._clients: dict[int, asyncio.Transport] = {}  # of `port`, by their own port

    def open(self) -> None:
        """Accept clients on `port`. Raises InputError."""
        start = asyncio.start_server(self._serve_client, sock=self._listener)
        try:
            self._server = asyncio.run_coroutine_threadsafe(start, self._loop).result()
        except OSError as error:
            raise InputError(f"cannot listen on {LOOPBACK}:{self.port}: {error.strerror}") from None

    def close(self) -> None:
        """Take nothing more on `port`, and wait until the services have acknowledged all that was taken."""
        with suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(asyncio.wait_for(self._drain(), _DRAIN_SECONDS), self._loop).result()

    async def _serve_client(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        port = writer.get_extra_info("peername")[1]
        assert isinstance(writer.transport, asyncio.Transport)
        self._clients[port] = writer.transport
        try:
            await self._broker.stream_connected(reader, writer, "default")
        finally:
            del self._clients[port]

    async def _drain(self) -> None:
        if self._server:
            self._server.close()
        idle_polls = 0
        while idle_polls < _IDLE_POLLS:
            for transport in self._clients.values():
                transport.pause_reading()  # the answers to their last messages still reach them
            await asyncio.sleep(_POLL_SECONDS)
            idle_polls = idle_polls + 1 if self._is_idle() else 0

    def _is_idle(self) -> bool:
        sessions = [session for session, _ in self._broker.sessions.values() if session.transitions.is_connected()]
        return self._broker._broadcast_queue.empty() and not any(
            session.delivered_message_queue.qsize()
            or (session.inflight_out and session.remote_port not in self._clients)
            for session in sessions
        )


@contextmanager
def gated_broker(port: int, acl: Acl) -> Iterator[GatedBroker]:
    """Run a broker that has this port, or with 0 a free one, reserved and not yet open. Raises InputError."""
    with socket.socket() as listener:
        if os.name == "posix":  # on Windows it would let another program take the port over
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((LOOPBACK, port and free_port(port)))
        with running_broker(acl=acl) as running:
            yield GatedBroker(running, listener)
