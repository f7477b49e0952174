"""`greenshift replay`."""

import json
import time
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from ..adapters.events import Line, read_events
from ..adapters.files import reading, require_writable, write_plan
from ..daemon.exchange import Proposal
from ..daemon.floor import Floor, Step, apply, settle
from ..daemon.settings import FloorSettings, Rule
from ..repair import warm_up
from ..shop import Schedule
from ..shop.checker import check_plan
from ..shop.model import parse
from .arguments import PlanPath, ProblemPath, read_pair
from .check import listed
from .terminal import printable, say

_DEFAULTS = FloorSettings()


def _setting(name: str) -> Any:
    """The help names the rules itself, since a column of them would cut off the longer flags."""
    words = f" One of {', '.join(get_args(Rule))}." if name == "rule" else ""
    text, metavar = f"{FloorSettings.model_fields[name].description}{words}", "WORD" if words else None
    return typer.Option(envvar=f"GREENSHIFT_{name.upper()}", show_envvar=False, help=text, metavar=metavar)


def replay(
    problem_path: ProblemPath,
    plan_path: PlanPath,
    events_path: Annotated[Path, typer.Argument(metavar="EVENTS", help="One JSON event a line, in time order.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the final plan here.")] = None,
    rule: Annotated[Rule, _setting("rule")] = _DEFAULTS.rule,
    split: Annotated[bool, _setting("split")] = _DEFAULTS.split,
    move_fee_minutes: Annotated[float, _setting("move_fee_minutes")] = _DEFAULTS.move_fee_minutes,
    frozen_minutes: Annotated[float, _setting("frozen_minutes")] = _DEFAULTS.frozen_minutes,
    effort: Annotated[float, _setting("effort")] = _DEFAULTS.effort,
    default_stop_minutes: Annotated[float, _setting("default_stop_minutes")] = _DEFAULTS.default_stop_minutes,
    min_stop_seconds: Annotated[float, _setting("min_stop_seconds")] = _DEFAULTS.min_stop_seconds,
) -> None:
    """Feed recorded events to the daemon's core, and print one JSON line for each."""
    settings = parse(
        FloorSettings, {name: value for name, value in locals().items() if name in FloorSettings.model_fields}
    )
    problem, plan = read_pair(problem_path, plan_path)
    lines = read_events(events_path, problem.times)
    if output:
        require_writable(output)
    with reading(plan_path):
        schedule = Schedule.from_plan(problem, plan)
        faults = check_plan(problem, plan).faults
    if faults:
        say("\n".join([f"{plan_path}: the plan breaks the rules:", *listed(faults)]))
        raise typer.Exit(1)
    if lines:
        schedule = _replayed(schedule, lines, settings, events_path)
    if output:
        write_plan(schedule.to_plan(problem), output)
    for violation in schedule.violations:
        say(f"Not kept: {printable(violation.job)} {violation.cause}")
    if schedule.violations:
        raise typer.Exit(1)


def _replayed(schedule: Schedule, lines: list[Line], settings: FloorSettings, path: Path) -> Schedule:
    warm_up()
    now = lines[0].at
    floor = apply(Floor(), Proposal.of(schedule, now), now, settings).floor
    for line in lines:
        step = apply(floor, line.event, max(floor.now, line.at), settings, timer=time.perf_counter)
        floor, schedule = settle(step.floor), step.floor.schedule or schedule
        print(json.dumps(_result(line, step, schedule)), flush=True)
        for rejection in step.rejections:
            say(f"{path}: line {line.number}: rejected: {printable(str(rejection))}")
    return schedule


def _result(line: Line, step: Step, schedule: Schedule) -> dict[str, Any]:
    """An event's line covers the estimates that ran out on the way to it."""
    repairs, notices = step.repairs, [notice.payload for notice in step.notices]
    moved = list(dict.fromkeys(job for repaired in repairs for job in repaired.moved))
    result = {
        "line": line.number,
        "at": schedule.problem.times.text(line.at),
        "id": line.event.id,
        "cost": schedule.cost,
        "moved": len(moved),
        "repair_ms": round(1000 * sum(repaired.seconds for repaired in repairs), 3),
    }
    extras = {
        "moved_jobs": moved,
        "delayed": [delay for notice in notices for delay in notice.get("delayed", ())],
        "violations": [violation.to_json() for violation in schedule.violations],
        "rejected": next(({"reason": each.reason, "cause": str(each)} for each in step.rejections), None),
        "summary": ". ".join(notice["summary"] for notice in notices),
    }
    return result | {key: value for key, value in extras.items() if value}
