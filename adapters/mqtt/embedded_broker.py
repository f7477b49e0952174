"""An MQTT 3.1.1 broker on loopback. It keeps nothing on disk and queues nothing for an absent client."""

import asyncio
import logging
import socket
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from threading import Thread
from typing import Any, NamedTuple

from ...shop import InputError

LOOPBACK = "127.0.0.1"
_STOP_SECONDS = 3
_MQTT_3_1_1 = b"\x00\x04MQTT\x04"  # the protocol's name and level, with which a CONNECT begins
_VERSION_REFUSED = b"\x20\x02\x00\x01"  # a CONNACK


class RunningBroker(NamedTuple):
    """amqtt's broker, the loop of its thread, and its port."""

    broker: Any
    loop: asyncio.AbstractEventLoop
    port: int


@contextmanager
def embedded_broker(port: int = 0) -> Iterator[int]:
    """Run a broker on a thread, and yield its port: with 0, a free one. Raises InputError."""
    with running_broker(port) as running:
        yield running.port


@contextmanager
def running_broker(port: int = 0) -> Iterator[RunningBroker]:
    """As `embedded_broker`, for code that works with the broker itself."""
    broker_class = _broker_class()
    port = free_port(port)
    started: Future[tuple[RunningBroker, asyncio.Event]] = Future()
    thread = Thread(target=lambda: asyncio.run(_serve(broker_class, port, started)), name="broker", daemon=True)
    thread.start()
    running, stop = started.result()
    try:
        yield running
    finally:
        running.loop.call_soon_threadsafe(stop.set)
        thread.join(2 * _STOP_SECONDS)


def free_port(wanted: int = 0) -> int:
    """The wanted port of loopback, or with 0 any that is free. Raises InputError if it is taken."""
    try:
        with socket.create_server((LOOPBACK, wanted)) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        raise InputError(f"cannot listen on {LOOPBACK}:{wanted}: {error.strerror}; choose another port") from None


def _broker_class() -> Any:
    try:
        from amqtt.adapters import BufferReader
        from amqtt.broker import Broker
        from amqtt.errors import MQTTError
        from amqtt.mqtt.packet import MQTTFixedHeader
    except ImportError:
        advice = "install Greenshift with its `demo` extra: in its folder, run pip install '.[demo]'"
        raise InputError(f"the embedded broker is missing; {advice}") from None

    class PatchedBroker(Broker):
        """amqtt's broker, without two of its bugs."""

        async def _initialize_client_session(
            self, reader: Any, writer: Any, remote_address: str, remote_port: int
        ) -> Any:
            """amqtt hangs in a CONNECT of MQTT 5, so that the client takes seconds to fall back to 3.1.1."""
            header = await MQTTFixedHeader.from_stream(reader)
            body = await reader.read(header.remaining_length) if header else b""
            if header and body.startswith(_MQTT_3_1_1):
                packet = BufferReader(header.to_bytes() + body)
                return await super()._initialize_client_session(packet, writer, remote_address, remote_port)
            writer.write(_VERSION_REFUSED)
            await writer.close()
            raise MQTTError("only MQTT 3.1.1 is spoken")

        async def _publish_retained_messages_for_subscription(
            self, subscription: tuple[str, int], session: Any
        ) -> None:
            """amqtt sends a new client the retained messages of others' subscriptions."""
            if any(other.client_id == session.client_id for other, _ in self.subscriptions.get(subscription[0], ())):
                await super()._publish_retained_messages_for_subscription(subscription, session)

    for name in ("amqtt", "transitions"):  # they warn of every client that leaves
        logging.getLogger(name).setLevel(logging.CRITICAL)
    return PatchedBroker


async def _serve(broker_class: Any, port: int, started: Future[Any]) -> None:
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    loop.set_exception_handler(lambda *_: None)  # the tasks of a dropped connection end in errors that nobody awaits
    try:
        broker = broker_class(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        await broker.start()
    except Exception as error:  # the caller waits for either outcome
        started.set_exception(InputError(f"the broker cannot start on {LOOPBACK}:{port}: {error}"))
        return
    started.set_result((RunningBroker(broker, loop, port), stop))
    await stop.wait()
    with suppress(TimeoutError):
        await asyncio.wait_for(broker.shutdown(), _STOP_SECONDS)
