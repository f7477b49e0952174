"""Processes that run beside the daemon in its benchmarks: the echo that it is held against, and users of its board."""

import json
import os
import re
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from pathlib import Path

from greenshift.adapters.mqtt.client import MqttClient
from greenshift.adapters.mqtt.settings import BrokerAccess
from greenshift.daemon.protocol.transport import Message, Topics
from tests.support.broker import fetch
from tests.support.users import WebClient

_PAGE_SCRIPT = (Path(__file__).parents[2] / "adapters/web/static/live.js").read_text(encoding="utf-8")
POLL_SECONDS = int(re.findall(r"POLL_MS = (\d+)", _PAGE_SCRIPT)[0]) / 1000
READERS, DRAG_SECONDS = 30, 0.2
PLANNER, MOVE_ID = "planner", "timed-move-"


def echo(port: int) -> None:
    """For each status: one durable commit, lists of the sizes that it names, and a notice. It repairs nothing."""
    topics, database = Topics("echo"), sqlite3.connect("echo.sqlite", isolation_level=None)
    database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE events (body)")
    with MqttClient(BrokerAccess("127.0.0.1", port), [topics.of_every_machine("status")], session="echo") as link:
        while True:
            for item in link.receive(1):
                if not isinstance(item, Message):
                    print(item.state, flush=True)
                    continue
                status = json.loads(item.payload)
                database.execute("INSERT INTO events VALUES (?)", (item.payload,))
                for number, size in enumerate(status["sizes"]):
                    listed = json.dumps({"cause": status["id"]}).ljust(size).encode()
                    link.publish(topics.of_machine(str(number), "dispatch"), listed, retain=True)
                link.publish(topics.incidents, json.dumps({"cause": status["id"], "repair_ms": 0}).encode())
                link.acknowledge(item)


def tablets(port: int) -> None:
    """Tablets that ask as the hall's page does, spread evenly over the time between two polls.

    Each prints the system's monotonic time when it first has a command with an id that begins with `MOVE_ID`.
    """

    def read(number: int) -> None:
        time.sleep(POLL_SECONDS * number / READERS)
        seen, known = "", set()
        while True:
            text = fetch(port, f"/board.json?changes=1&seen={seen}")[1]
            seen = json.loads(text)["tag"]
            for name in set(re.findall(rf"{MOVE_ID}\d+", text)) - known:
                known.add(name)
                _say(f"has {name} {time.monotonic()}")
            _say("read")
            time.sleep(POLL_SECONDS)

    with ThreadPoolExecutor(READERS) as readers:
        list(readers.map(read, range(READERS)))


def planner(port: int) -> None:
    """A planner who keeps dragging: it previews the moves of moves.json, and prints the milliseconds of each."""
    web = WebClient(port).log_in(PLANNER)
    for move in cycle(json.loads(Path("moves.json").read_text())):
        began = time.perf_counter()
        status = web.post("/preview", move).status
        seconds = time.perf_counter() - began
        _say(f"previewed {1000 * seconds}" if status == 200 else f"refused {status}")
        time.sleep(max(0, DRAG_SECONDS - seconds))


def _say(line: str) -> None:
    """In one write, so that the lines of several threads stay apart."""
    os.write(sys.stdout.fileno(), f"{line}\n".encode())


if __name__ == "__main__":
    {"echo": echo, "tablets": tablets, "planner": planner}[sys.argv[1]](int(sys.argv[2]))
