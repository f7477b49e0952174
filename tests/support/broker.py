"""A broker on a free port of loopback, a client that listens and publishes, and services as real processes."""

import getpass
import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path
from threading import Event
from typing import NamedTuple

import paho.mqtt.client as mqtt
from prometheus_client.parser import text_string_to_metric_families

from .forking import Forked
from .programs import COMMAND, find, free_port, need, need_path

PATIENCE = int(os.environ.get("PATIENCE", 180))  # seconds: a service may have to compile its kernels on a busy machine
_NODE_MODULES = Path(sys.prefix, "node_modules")  # where `make test` installs aedes
_EMBEDDED = """
import signal, sys
from greenshift.adapters.mqtt.embedded_broker import embedded_broker
with embedded_broker(int(sys.argv[1])):
    signal.pause()
"""


def until(look, what="the condition", timeout=PATIENCE):
    """The first true value of `look`. `what` may be a function, for a text that is only known by then."""
    deadline = time.monotonic() + timeout
    while not (found := look()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what() if callable(what) else what}"
        time.sleep(0.02)
    return found


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fetch(port, path):
    """The status and text of a page on loopback; 0 where nothing answers."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def metric(port, name, **labels):
    """The sum of the samples with this name and these labels, or None."""
    samples = [each for family in text_string_to_metric_families(fetch(port, "/metrics")[1]) for each in family.samples]
    values = [each.value for each in samples if each.name == name and labels.items() <= each.labels.items()]
    return sum(values) if values else None


class Process:
    """A program that starts at once, with its output in a file. It sees none of the caller's GREENSHIFT_ variables."""

    def __init__(self, command, log_path, env=None, **options):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("GREENSHIFT_")}
        self._command, self._log_path = [*map(str, command)], log_path
        self._options = {"env": inherited | {name: str(value) for name, value in (env or {}).items()}} | options
        self.start()

    def start(self):
        with self._log_path.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, **self._options)

    @property
    def log(self):
        return self._log_path.read_text(errors="replace")

    @property
    def running(self):
        return self.process.poll() is None

    def until(self, look, what="the condition"):
        """As `until`, but it fails at once, with the log, if the program ends first."""

        def look_while_running():
            was_running, found = self.running, look()
            assert found or was_running, f"ended with {self.process.returncode} before {what}:\n{self.log}"
            return found

        return until(look_while_running, lambda: f"{what}:\n{self.log}")

    def says(self, text, times=1):
        self.until(lambda: self.log.count(text) >= times, repr(text))

    def wait(self):
        return self.process.wait(PATIENCE)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.wait()

    def kill(self):
        return self.stop(signal.SIGKILL)


class ForkedProcess(Process):
    """As `Process` for `COMMAND` with arguments, but without its imports and the loading of its kernels."""

    def start(self):
        self._log_path.touch()
        self.process = Forked(self._command[len(COMMAND) :], self._log_path, **self._options)


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    arrived: float

    @property
    def json(self):
        return json.loads(self.payload)


class Client:
    """Hears every topic under its prefix, and names topics without it. It reconnects by itself."""

    def __init__(self, port, prefix="greenshift/main/", topics=("#",), prepare=lambda paho: None):
        self.prefix, self.messages, self._taken, self._subscribed = prefix, [], {}, Event()
        self.paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.paho.on_socket_open = lambda _, __, link: link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.paho.on_connect = lambda *_: self.paho.subscribe([(prefix + topic, 1) for topic in topics])
        self.paho.on_subscribe = lambda *_: self._subscribed.set()
        self.paho.on_disconnect = lambda *_: self._subscribed.clear()
        self.paho.on_message = self._hear
        self.paho.reconnect_delay_set(0.1, 0.5)
        prepare(self.paho)
        self.paho.connect("127.0.0.1", port)
        self.paho.loop_start()
        until(self._subscribed.is_set, "the subscription")

    def _hear(self, _, __, message):
        topic = message.topic.removeprefix(self.prefix)
        self.messages.append(Message(topic, message.payload, bool(message.retain), time.monotonic()))

    def publish(self, topic, payload="", retain=False):
        """Returns once the broker has it. Anything but text and bytes goes as JSON."""
        until(self._subscribed.is_set, "the connection")
        raw = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self.paho.publish(self.prefix + topic, raw, 1, retain).wait_for_publish(PATIENCE)

    def heard(self, topic):
        return [message for message in self.messages[:] if mqtt.topic_matches_sub(topic, message.topic)]

    def next(self, topic, where=lambda payload: True, timeout=PATIENCE):
        """The JSON of the first such message after the one that the last call for this topic gave."""

        def look():
            for message in self.heard(topic)[self._taken.setdefault(topic, 0) :]:
                self._taken[topic] += 1
                if message.payload and where(message.json):
                    return message

        return until(look, lambda: f"{topic}; the last were {str(self.heard(topic)[-3:])[:2000]}", timeout).json

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


class Broker:
    """Mosquitto, with `config` added to its own; the embedded broker where that is not installed and will do.

    With `aedes`, which holds the options of aedes_broker.js, it is that broker.
    """

    forks_services = False  # those that need no command, variable or option of their own

    def __init__(self, folder, config="", *, real=False, embedded=False, persistent=False, anonymous=True, aedes=None):
        self.port, self._folder, self._clients, self._services = free_port(), folder, [], []
        self.url = f"mqtt://127.0.0.1:{self.port}"
        folder.mkdir(parents=True, exist_ok=True)
        needed = real or config or persistent or not anonymous or os.environ.get("CI")
        self.real = not embedded and bool(needed or find("mosquitto"))
        command = [sys.executable, "-c", _EMBEDDED, self.port]
        if aedes is not None:
            command = [need("node"), Path(__file__).with_name("aedes_broker.js"), self.port, json.dumps(aedes)]
            need_path(_NODE_MODULES / "aedes")
        elif self.real:
            command = [need("mosquitto"), "-c", folder / "mosquitto.conf"]
            lines = [
                f"user {getpass.getuser()}",
                f"persistence {str(persistent).lower()}",
                f"persistence_location {folder}/",
                "set_tcp_nodelay true",
                "max_queued_messages 100000",
                f"listener {self.port} 127.0.0.1",
                f"allow_anonymous {str(anonymous).lower()}",
            ]
            command[-1].write_text("\n".join([*lines, config, ""]))
        self.program = Process(command, folder / "broker.log", {"NODE_PATH": _NODE_MODULES})
        self._await_port()

    def _await_port(self):
        self.program.until(lambda: listening(self.port), "the broker's port")

    def stop(self):
        self.program.stop()

    def start(self):
        self.program.start()
        self._await_port()

    def restart(self, forget=False):
        """A persistent broker keeps its retained messages and sessions, unless told to forget them."""
        self.stop()
        if forget:
            (self._folder / "mosquitto.db").unlink(missing_ok=True)
        self.start()

    def client(self, *arguments, **options):
        self._clients.append(Client(self.port, *arguments, **options))
        return self._clients[-1]

    def service(self, *arguments, command=COMMAND, **options):
        """`greenshift ARGUMENTS --broker URL`, running in the broker's folder until the broker is closed."""
        log_path = self._folder / f"service-{len(self._services)}.log"
        kind = ForkedProcess if self.forks_services and command is COMMAND and not options else Process
        options = {"cwd": self._folder} | options
        self._services.append(kind([*command, *arguments, "--broker", self.url], log_path, **options))
        return self._services[-1]

    def close(self):
        for service in self._services:
            service.kill()
        for client in self._clients:
            client.close()
        self.program.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
        for service in self._services:
            print(service.log)  # pytest shows it where the test has failed
