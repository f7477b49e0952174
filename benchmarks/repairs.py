"""What each rule of repair saves and how long it takes, through the daemon's own floor.

Damage is the final cost less the plan's. Times are of the repair at each failure. The checker judges every final plan.
"""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import mean
from typing import NamedTuple, get_args

import numpy as np

from greenshift.adapters.events import read_events
from greenshift.adapters.files import read_plan, read_problem
from greenshift.daemon.exchange import Proposal
from greenshift.daemon.floor import Floor, apply, settle
from greenshift.daemon.messages import Event
from greenshift.daemon.settings import FloorSettings, Rule
from greenshift.repair import warm_up
from greenshift.shop import Schedule, check_plan, parse_plan, parse_problem

from .incidents import paper_incidents
from .plants import copies, plan_copies
from .results import arguments, publish
from .runs import planned

RULES: tuple[Rule, ...] = get_args(Rule)
PAPER_SIZES, PAPER_COUNTS, PAPER_GOAL = ("30x4", "50x6", "100x10", "250x20"), (32, 128, 256), 0.05
COLUMNS = ("rule", "damage", "of propagation's", "jobs moved an incident", "under 5%", "median ms", "p99 ms", "checked")
Row = list[object]


class Outcome(NamedTuple):
    damage: float
    moved: int
    milliseconds: list[float]
    ratios: list[float]
    valid: bool


def replayed(schedule: Schedule, events: Sequence[Event], rule: Rule) -> Outcome:
    times, settings = schedule.problem.times, FloorSettings(rule=rule)
    floor = apply(Floor(), Proposal.of(schedule, times.start), times.start, settings).floor
    moved, milliseconds, ratios = 0, [], []
    for event in events:
        step = apply(floor, event, times.at(event.at or 0), settings, timer=time.perf_counter)
        floor = settle(step.floor)
        moved += sum(len(repaired.moved) for repaired in step.repairs)
        ratios += [breakdown.ratio for breakdown in step.breakdowns]
        milliseconds += [1000 * repaired.seconds for repaired in step.repairs if step.breakdowns]
    final = floor.schedule or schedule
    valid = not check_plan(schedule.problem, final.to_plan()).faults
    return Outcome(final.cost - schedule.cost, moved, milliseconds, ratios, valid)


def compared(schedule: Schedule, streams: Sequence[Sequence[Event]]) -> list[Row]:
    """A row for each rule, over all the streams of events."""
    outcomes = {rule: [replayed(schedule, events, rule) for events in streams] for rule in RULES}
    waiting = mean(outcome.damage for outcome in outcomes["propagate"])
    return [[rule, *_figures(runs, waiting)] for rule, runs in outcomes.items()]


def _figures(runs: list[Outcome], waiting: float) -> Row:
    damage, ratios = mean(run.damage for run in runs), [ratio for run in runs for ratio in run.ratios]
    median, p99 = np.percentile([each for run in runs for each in run.milliseconds], [50, 99])
    return [
        f"{damage:,.0f}",
        f"{damage / waiting:.3f}" if waiting else "",
        f"{sum(run.moved for run in runs) / len(ratios):.1f}",
        f"{mean(ratio < PAPER_GOAL for ratio in ratios):.0%}",
        f"{median:.2f}",
        f"{p99:.2f}",
        f"{sum(run.valid for run in runs)} of {len(runs)}",
    ]


def drawn(schedule: Schedule, count: int, seeds: int) -> list[Sequence[Event]]:
    return [paper_incidents(schedule, count, seed) for seed in range(seeds)]


def recorded(plants: Path) -> list[Row]:
    problem = read_problem(plants / "presses-250x20.json")
    schedule = Schedule.from_plan(problem, read_plan(plants / "presses-250x20.plan.json"))
    paths = sorted(plants.glob("events/presses-250x20-*.jsonl"))
    return compared(schedule, [[line.event for line in read_events(path, problem.times)] for path in paths])


def with_rules(plants: Path, seconds: float, seeds: int) -> list[Row]:
    schedules = {path.stem: planned(read_problem(path), seconds) for path in sorted(plants.glob("*-rules.json"))}
    return [[name, *row] for name, plan in schedules.items() for row in compared(plan, drawn(plan, 32, seeds))]


def tenfold(plants: Path, seeds: int) -> list[Row]:
    problem, plan = (json.loads((plants / f"presses-250x20{kind}.json").read_bytes()) for kind in ("", ".plan"))
    schedule = Schedule.from_plan(parse_problem(copies(problem, 10)), parse_plan(plan_copies(plan, 10)))
    return compared(schedule, drawn(schedule, 128, seeds))


def protocol(plants: Path, seconds: float, seeds: int) -> list[Row]:
    schedules = {size: planned(read_problem(plants / f"presses-{size}.json"), seconds) for size in PAPER_SIZES}
    return [
        [size, count, *row]
        for size, schedule in schedules.items()
        for count in PAPER_COUNTS
        for row in compared(schedule, drawn(schedule, count, seeds))
    ]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seconds", type=float, default=5, help="for each plan that has to be made first")
    parser.add_argument("--seeds", type=int, default=3, help="streams of failures for each plant")
    parser.add_argument("--only", choices=("recorded", "rules", "large", "protocol"))
    given = parser.parse_args()
    plants = given.data / "plants"
    tables = {
        "recorded": ((), lambda: recorded(plants)),
        "rules": (("plant",), lambda: with_rules(plants, given.seconds, given.seeds)),
        "large": ((), lambda: tenfold(plants, given.seeds)),
        "protocol": (("plant", "incidents"), lambda: protocol(plants, given.seconds, given.seeds)),
    }
    warm_up()
    for name, (first, rows) in tables.items():
        if given.only in (None, name):
            publish(f"repairs-{name}", (*first, *COLUMNS), rows(), given.publish)


if __name__ == "__main__":
    main()
