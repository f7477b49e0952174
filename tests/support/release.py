"""Observations of Greenshift on a release's samples, made only through commands, MQTT and HTTP.

The release records each observation of itself, and the tests compare the same observation of the checkout with it.
"""

import json
import math
import re
import shutil
import sys
from contextlib import chdir
from datetime import datetime, timedelta

from prometheus_client.parser import text_string_to_metric_families

from .broker import Broker, fetch, metric
from .programs import free_port, in_process
from .users import WebClient
from .wheel import ROOT, run_checked

RELEASED = ROOT / "tests/released"
# Commands whose output follows from the samples alone.
READINGS = {
    "problem": "convert problem.json",
    "workbook": "convert problem.xlsx",
    "csv-folder": "convert tables",
    "starter-workbook": "convert plant.xlsx",
    "plan": "check problem.json plan.json --json",
    "repaired-plan": "check problem.json repaired.json --json",
    "front": "pick front.json 1",
    "journal-events": "export --state journal.sqlite",
    "backup-events": "export --state backup.sqlite",
}
# Commands whose values may change with the search, and whose keys may not.
ANSWERS = {
    "plan": "plan problem.json --iterations 2 --workers 1",
    "explain": "explain problem.json plan.json J3 --json",
    "what-if": "what-if problem.json plan.json --down P1 --minutes 600 --json",
    "diff": "diff plan.json repaired.json --json",
    "stress": "stress problem.json plan.json --journal journal.sqlite --runs 5 --json",
    "replay": "replay problem.json plan.json events.jsonl",
}
ROUTES = {
    "daemon": ("/", "/press?id=P1", "/board.json", "/metrics", "/healthz", "/readyz"),
    "planner": ("/metrics", "/healthz", "/readyz"),
}
GAUGES = ("greenshift_incidents_open", "greenshift_machine_down", "greenshift_plan_timestamp_seconds")
NOTICE_TOPICS = ("incidents", "changes", "rejected")

# Messages whose answers depend on what the journal holds.
PROBES = {
    "late status": ("machines/P1/status", {"state": "down", "id": "late", "at": 1}),
    "cancelled id": ("orders", {"add": {"id": "J8", "on": {"P1": {"minutes": 5}}}}),
    "added order": ("orders", {"change": {"id": "rush", "weight": 7}, "id": "p1"}),
    "open incident": ("machines/P3/status", {"state": "running", "id": "p2"}),
    "learned estimate": ("machines/P1/status", {"state": "down", "reason": "heater", "id": "p3"}),
}
PROBE_KEYS = ("event", "reason", "incident", "job", "since", "until", "estimated")
HALL_NOTICE_KEYS = ("event", "reason", "incident", "since")
COUNTED_JOBS = ("A2", "B1")
HELD_JOB = "A3"
HELD_UNTIL = datetime.fromisoformat("2026-03-02T21:00:00+01:00")

# The monotonic clock moves with the file, or the daemon would take the wall clock to have stepped, and credit no work.
# The modules that are imported first keep the real one for their time-outs.
_WITH_CLOCK = """
import pathlib, queue, sys, threading, time, paho.mqtt.client
clock = pathlib.Path(sys.argv.pop(1))
time.time = lambda: float(clock.read_text())
began, monotonic = time.time(), time.monotonic
time.monotonic = lambda: monotonic() + time.time() - began
time.time_ns = lambda: round(time.time() * 1e9)
from greenshift.cli import main
main()
"""


class Clock:
    """A wall clock in a file, whose time passes only when it is set. `command` is the command line on that clock."""

    def __init__(self, path, moment):
        self._path = path
        self.command = [sys.executable, "-c", _WITH_CLOCK, path]
        self.set(moment)

    def set(self, moment):
        draft = self._path.with_suffix(".new")
        draft.write_text(str(moment.timestamp()))
        draft.replace(self._path)


def last_moment(samples):
    _, payload = read_json(samples / "messages.json")[-1]
    return datetime.fromisoformat(payload["at"])


def clock_after(samples):
    """A clock at one minute after the last recorded message, so that no result depends on today's date."""
    return Clock(samples / "clock", last_moment(samples) + timedelta(minutes=1))


def differences(expected, actual, place="$"):
    """Where `actual` does not hold `expected`. Objects may have gained keys, and numbers may differ by rounding."""
    if isinstance(expected, dict) and isinstance(actual, dict):
        for key, value in expected.items():
            if key in actual:
                yield from differences(value, actual[key], f"{place}.{key}")
            else:
                yield f"{place}.{key} is missing"
    elif isinstance(expected, list) and isinstance(actual, list) and len(expected) == len(actual):
        for index, pair in enumerate(zip(expected, actual, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
    elif isinstance(expected, float) and isinstance(actual, int | float):
        if not math.isclose(expected, actual, rel_tol=1e-12, abs_tol=1e-6):
            yield f"{place} is {actual}, not {expected}"
    elif expected != actual:
        yield f"{place} is {actual!r}, not {expected!r}"


def flag_of(setting):
    return "--" + setting.removeprefix("--").replace("_", "-")


def retired_names(changelog):
    """The names in each change that says they are gone or removed, and the flags of those that are settings."""
    changes = re.findall(r"^\| ([^|]*\b(?:gone|removed)\b[^|]*) \|", changelog, re.MULTILINE)
    names = {name for change in changes for name in re.findall(r"`([\w-]+)", change)}
    return names | set(map(flag_of, names))


def lost_names(expected, actual):
    """For two mappings to lists of names: what each list has lost, but for what the changelog retires."""
    retired = retired_names((ROOT / "CHANGELOG.md").read_text(encoding="utf-8"))
    kept = {key: names for key, names in expected.items() if re.split(r"[ .]", key)[-1] not in retired}
    lost = {key: sorted(set(names) - set(actual.get(key, ())) - retired) for key, names in kept.items()}
    return {key: names for key, names in lost.items() if names}


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def releases_with(sample):
    """The names of the releases that have recorded this file or folder."""
    return sorted(path.parent.name for path in RELEASED.glob(f"*/{sample}"))


def surface():
    return json.loads(run_checked([sys.executable, "-m", "support.surface"], cwd=ROOT / "tests"))


def output_of(command, samples):
    """The JSON documents that a command prints."""
    with chdir(samples):
        done = in_process(*command.split())
    assert done.returncode == 0, done.stderr
    text = done.stdout.strip()
    documents = []
    while text:
        document, end = json.JSONDecoder().raw_decode(text)
        documents.append(document)
        text = text[end:].lstrip()
    return documents


def answer_keys(command, samples):
    """The keys that every document of a command's output has."""
    return sorted(set.intersection(*map(set, output_of(command, samples))))


def exported_plan(samples):
    """The problem, plan and events that `export` takes from the journal."""
    events = output_of("export --state journal.sqlite --problem exported.json --plan exported-plan.json", samples)
    return {
        "events": events,
        "problem": read_json(samples / "exported.json"),
        "plan": read_json(samples / "exported-plan.json"),
    }


def start_daemon(broker, state, *arguments, **options):
    """Start a daemon, and return it with its HTTP port once it listens to the broker."""
    port = free_port()
    daemon = broker.service("daemon", "--state", state, "--metrics", f"127.0.0.1:{port}", *arguments, **options)
    daemon.until(lambda: fetch(port, "/readyz")[0] == 200, "the daemon to be ready")
    return daemon, port


def notices_after(client, messages):
    """Publish (topic, payload) pairs, and return the notices that they cause.

    A malformed order goes last, and its rejection shows that the daemon has handled all before it.
    """
    first = len(client.messages)
    for topic, payload in messages:
        client.publish(topic, payload)
    marker = f"marker-{first}"
    client.publish("orders", marker)
    client.next("rejected", lambda notice: notice["payload"] == marker)
    notices = [each for each in client.messages[first:] if each.topic in NOTICE_TOPICS]
    return [each.json for each in notices if marker.encode() not in each.payload]


def dispatch_lists(client, machines):
    """The newest list of each machine."""
    for machine in machines:
        if not client.heard(f"machines/{machine}/dispatch"):
            client.next(f"machines/{machine}/dispatch")
    return {machine: client.heard(f"machines/{machine}/dispatch")[-1].json for machine in machines}


def metric_series(port):
    """Each metric's type, and the names of its samples and labels."""
    series = {}
    for family in text_string_to_metric_families(fetch(port, "/metrics")[1]):
        if family.name.startswith("greenshift_"):
            names = {name for sample in family.samples for name in (sample.name, *sample.labels)}
            series[family.name] = [family.type, *sorted(names)]
    return series


def topic_keys(client):
    """The keys heard on each outgoing topic."""
    topics = (*NOTICE_TOPICS, "machines/+/dispatch", "plan", "floor", "daemon/status", "planner/status")
    return {topic: sorted({key for each in client.heard(topic) for key in each.json}) for topic in topics}


def resumed_services(samples):
    """Start both services on the stored journal with an empty broker, and question them."""
    state = samples / "state"
    state.mkdir()
    shutil.copy(samples / "journal.sqlite", state)
    config = ("--config", samples / "greenshift.toml")
    command = clock_after(samples).command
    with Broker(samples / "broker") as broker:
        client = broker.client()
        ports = {"daemon": start_daemon(broker, state, *config, command=command)[1], "planner": free_port()}
        notices_after(client, [])
        seen = {
            "lists": dispatch_lists(client, read_json(samples / "dispatch.json")),
            "floor": client.next("floor"),
            "gauges": {name: metric(ports["daemon"], name) for name in GAUGES},
            "repeats": notices_after(client, read_json(samples / "messages.json")),
            "probes": {},
        }
        for name, message in PROBES.items():
            notices = notices_after(client, [message])
            seen["probes"][name] = [picked(each, PROBE_KEYS) for each in notices]

        address = f"127.0.0.1:{ports['planner']}"
        broker.service("planner", samples / "problem.json", *config, "--metrics", address, command=command)
        outcome = client.next("planner/status", lambda status: status.get("last"))["last"]
        assert outcome["outcome"] == "published", outcome
        seen["topics"] = topic_keys(client)
        seen["metrics"] = {name: metric_series(port) for name, port in ports.items()}
        seen["routes"] = {name: [path for path in ROUTES[name] if fetch(ports[name], path)[0] == 200] for name in ports}
        return seen


def picked(mapping, keys):
    return {key: mapping[key] for key in keys if key in mapping}


def hall_view(client, machines):
    """What people act on: where each job is, what has been counted, and what is held, unconfirmed or down."""
    lists = dispatch_lists(client, machines)
    entries = {entry["job"]: entry for sent in lists.values() for entry in sent["jobs"]}
    return {
        "jobs": {machine: sorted(entry["job"] for entry in sent["jobs"]) for machine, sent in lists.items()},
        "in the press": {machine: sent["jobs"][0]["job"] for machine, sent in lists.items()},
        "made": {job: entries[job]["made"] for job in COUNTED_JOBS},
        "held": datetime.fromisoformat(entries[HELD_JOB]["setup_start"]) >= HELD_UNTIL,
        "unconfirmed": {machine: sent["unconfirmed"] for machine, sent in lists.items()},
        "down": [machine for machine, sent in lists.items() if sent["down"]],
    }


def resumed_hall(hall):
    """Start a daemon on the followed hall's journal and users, log in, and send the recorded probes one by one."""
    state = hall / "state"
    state.mkdir()
    for name in ("journal.sqlite", "users.json"):
        shutil.copy(hall / name, state)
    clock = Clock(hall / "clock", last_moment(hall))
    machines = read_json(hall / "dispatch.json")
    with Broker(hall / "broker") as broker:
        client = broker.client()
        _, port = start_daemon(broker, state, "--config", hall / "greenshift.toml", command=clock.command)
        notices_after(client, [])
        seen = {
            "view": hall_view(client, machines),
            "repeats": notices_after(client, read_json(hall / "messages.json")),
            "view after repeats": hall_view(client, machines),
            "users": {},
            "wrong password": WebClient(port).try_login("pia", "not the password").status,
            "probes": {},
        }
        for name in ("pia", "ana"):
            session = WebClient(port).log_in(name).get("/session").json
            seen["users"][name] = picked(session, ("user", "role", "machines"))
        for name, (topic, payload) in read_json(hall / "probes.json").items():
            clock.set(datetime.fromisoformat(payload["at"]))
            notices = notices_after(client, [(topic, payload)])
            answers = [each for each in notices if name in (each.get("cause"), each.get("id"))]
            answers = [picked(each, HALL_NOTICE_KEYS) for each in answers if each.get("event") != "retimed"]
            seen["probes"][name] = {"answers": answers, "view": hall_view(client, machines)}
    seen["events"] = output_of("export --state state", hall)
    return seen
