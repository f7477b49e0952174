"""The board of a real daemon: previews, taps, moves on other screens, and what its users cost the presses."""

import json
import re
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from statistics import median

import numpy as np

from tests.support.broker import Process
from tests.support.daemon import Served
from tests.support.users import WebClient, add_user

from .daemon import Failure, Row, failing, recorded_failures
from .instances.copies import Json
from .support.harness import bystander, peak_megabytes, plan_under_way, restart_seconds, serving
from .support.load_clients import MOVE_ID, PLANNER, READERS
from .support.results import arguments, publish

_OPERATOR = "operator"
_NOT_BEGUN_MINUTES = 12 * 60  # into the plan, which began six hours ago


@dataclass
class Samples:
    """What the rounds have measured. Times are in milliseconds."""

    alone: list[float] = field(default_factory=list)  # from a failure to its last list
    watched: list[float] = field(default_factory=list)  # the same with the tablets and the planner
    previews: list[float] = field(default_factory=list)
    taps: list[float] = field(default_factory=list)
    screens: list[float] = field(default_factory=list)
    starts: list[float] = field(default_factory=list)
    megabytes: float = 0.0


def random_moves(plan: Json) -> list[Json]:
    """For each job that has not begun, a move to the end of another press that can run it."""
    chance = Random(0)
    able = {job["id"]: list(job["on"]) for job in plan["problem"]["jobs"]}
    moves = [
        {"move": entry["job"], "to": chance.choice(others)}
        for machine, entries in plan["plan"]["machines"].items()
        for entry in entries
        if entry["setup_start"] > _NOT_BEGUN_MINUTES
        and (others := [each for each in able[entry["job"]] if each != machine])
    ]
    return chance.sample(moves, len(moves))


def measure_round(data: Path | None, failures: list[Failure], move_count: int, samples: Samples) -> None:
    """The same failures on two fresh daemons, of which the second has people at its board."""
    with serving(plan_under_way(data)) as (broker, _):
        samples.alone += [answer.milliseconds for answer in failing(broker, failures)]
    with serving(plan := plan_under_way(data)) as (broker, daemon):
        add_user(daemon.state, PLANNER)
        moves = random_moves(plan)
        (daemon.state.parent / "moves.json").write_text(json.dumps(moves))
        with (
            bystander(daemon, "tablets", daemon.port, "read") as tablets,
            bystander(daemon, "planner", daemon.port, "previewed") as planner,
        ):
            tablets.says("read", READERS)
            samples.watched += [answer.milliseconds for answer in failing(broker, failures)]
            samples.screens += _times_to_screens(daemon, tablets, moves, move_count)
            samples.taps += _times_of_taps(daemon, plan, move_count)
            samples.previews += map(float, re.findall(r"previewed (\S+)\n", planner.log))
        samples.megabytes = max(samples.megabytes, peak_megabytes(daemon))
        samples.starts.append(1000 * restart_seconds(daemon))


def _times_to_screens(daemon: Served, tablets: Process, moves: list[Json], count: int) -> list[float]:
    """Confirm so many moves, each once every tablet has the last. The failures may have made some impossible."""
    web = WebClient(daemon.port).log_in(PLANNER)
    sent: dict[str, float] = {}
    for number, move in enumerate(moves):
        name, began = f"{MOVE_ID}{number}", time.monotonic()
        if len(sent) < count and web.post("/commands", move | {"id": name}).status == 200:
            sent[name] = began
            tablets.says(f"has {name} ", READERS)
    return [1000 * (float(at) - sent[name]) for name, at in re.findall(r"has (\S+) (\S+)\n", tablets.log)]


def _times_of_taps(daemon: Served, plan: Json, count: int) -> list[float]:
    """On so many presses, an operator's taps and Take back, each from its request to its stored answer."""
    presses = list(plan["plan"]["machines"].items())[:count]
    add_user(daemon.state, _OPERATOR, *(machine for machine, _ in presses))
    web = WebClient(daemon.port).log_in(_OPERATOR)
    times = []

    def tap(command: Json) -> str:
        began = time.perf_counter()
        reply = web.post("/commands", command)
        times.append(1000 * (time.perf_counter() - began))
        assert reply.status == 200, reply.text
        return reply.json["id"]

    for machine, entries in presses:
        job = entries[-1]["job"]  # not the one that its list has next
        for report in (
            {"state": "setup", "job": job},
            {"state": "running", "job": job},
            {"job": job, "good": 40, "scrap": 2, "reason": "Flash", "increment": True},
            {"state": "idle", "reason": "Break"},
            {"note": "Mind the gate"},
        ):
            tap(report | {"machine": machine})
        tap({"undo": tap({"machine": machine, "state": "down", "minutes": 60})})
    return times


def _row(what: str, milliseconds: list[float], target: str) -> Row:
    return [what, len(milliseconds), *(f"{each:,.1f}" for each in np.percentile(milliseconds, [50, 99])), target]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--quick", action="store_true", help="a few failures and moves, to see that it runs")
    given = parser.parse_args()
    rounds, failure_count, move_count = (1, 8, 2) if given.quick else (9, 40, 5)
    failures = recorded_failures(given.data)
    samples = Samples()
    sys.setswitchinterval(0.0002)  # the thread that stamps arrivals must not wait for this one
    ratios = []
    for number in range(rounds):
        first = number % (len(failures) // failure_count) * failure_count
        measure_round(given.data, failures[first:][:failure_count], move_count, samples)
        ratios.append(median(samples.watched[-failure_count:]) / median(samples.alone[-failure_count:]))
    ratio = median(samples.watched) / median(samples.alone)
    rows = [
        _row("a preview, ms", samples.previews, "100"),
        _row("a tap to its answer, ms", samples.taps, "100"),
        _row("a confirmed move to another screen, ms", samples.screens, "1,000"),
        _row("a failure to its last list, with nobody at the board, ms", samples.alone, ""),
        _row(f"the same with {READERS} tablets and a planner, ms", samples.watched, ""),
        ["the ratio of those two", "", f"{ratio:.2f} ({min(ratios):.2f} to {max(ratios):.2f})", "", "1.20"],
        _row("a restart until ready, ms", samples.starts, "3,000"),
        ["peak memory, MB", "", f"{samples.megabytes:.0f}", "", "300"],
    ]
    publish("board", ("what", "samples", "median", "p99", "target"), rows, given.publish)


if __name__ == "__main__":
    main()
