"""`greenshift what-if`: the repair of a plan after a supposed failure, rush order or extra shift."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ...adapters.disk import read_bytes, reading
from ...repair.what_if import WhatIf, evaluate_what_if
from ...shop import InputError, Schedule
from ...shop.analysis.diff import compare_plans
from ...shop.analysis.kpis import frozen_until
from ...shop.errors import suggestion
from ...shop.model.base import parse
from ...shop.model.json_input import decode_json, load_json
from ...shop.model.problem import Job
from ...shop.model.times import seconds
from ..options.common import AsJson, PlanPath, ProblemPath, print_result
from ..options.config import with_settings
from ..options.loading import read_valid_plan
from ..options.times import parse_moment, parse_time
from ..output.analysis import format_what_if
from ..settings import POLICY_SETTINGS, RepairSettings

_DEFAULT_MINUTES = 60.0
_REPEATED_KEYS = ("on", "modes", "tool", "splittable", "item", "quantity", "cavities")


@with_settings(RepairSettings, "rule", *POLICY_SETTINGS)
def what_if(
    settings: RepairSettings,
    problem_path: ProblemPath,
    plan_path: PlanPath,
    down: Annotated[list[str] | None, typer.Option(metavar="PRESS", help="This press fails. May be repeated.")] = None,
    minutes: Annotated[float | None, typer.Option(help=f"For how long; {_DEFAULT_MINUTES:g} unless told.")] = None,
    rush: Annotated[
        list[str] | None,
        typer.Option(metavar="ORDER", help="A new order: the id of a job to repeat, a job in JSON, or a file of one."),
    ] = None,
    due: Annotated[str | None, typer.Option(metavar="TIME", help="When it is due; a repeat, at once.")] = None,
    weight: Annotated[float | None, typer.Option(help="What a minute of its lateness counts for.")] = None,
    shift: Annotated[
        list[str] | None, typer.Option(metavar="HOURS", help="An extra weekly shift, such as 'Sat 06:00-14:00'.")
    ] = None,
    on: Annotated[list[str] | None, typer.Option(metavar="PRESS", help="Who works it; all unless told.")] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="When all this happens; the plan's start unless told.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Try a press down, a rush order or an extra shift: what moves, who becomes late, and the cost."""
    if not (down or rush or shift):
        raise InputError("say what to try: --down PRESS, --rush ORDER or --shift HOURS")
    for flag, value, main_flag, main_value in (
        ("--minutes", minutes, "--down", down),
        ("--due", due, "--rush", rush),
        ("--weight", weight, "--rush", rush),
        ("--on", on, "--shift", shift),
    ):
        if value is not None and not main_value:
            raise InputError(f"{flag} goes with {main_flag}")
    if minutes is not None and not 0 < minutes < math.inf:
        raise InputError("--minutes must be a finite number above 0")
    schedule = read_valid_plan(problem_path, plan_path).schedule
    problem = schedule.problem
    now = _scenario_time(schedule, at)
    orders = _rush_orders(rush or [], due, weight, schedule, now)
    down_seconds = seconds(minutes or _DEFAULT_MINUTES) if down else 0
    scenario = WhatIf(now, tuple(down or ()), down_seconds, tuple(orders), tuple(shift or ()), tuple(on or ()))
    repaired, unrepaired, control = evaluate_what_if(schedule, scenario, settings.policy)
    result = compare_plans(schedule.to_plan(), repaired.to_plan(problem), problem)
    result["cost"] |= {"unrepaired": unrepaired.cost, "control": control.cost}
    result["supposed"] = {
        "at": problem.times.text(now),
        "down": [{"machine": name, "minutes": down_seconds / 60} for name in scenario.down],
        "rush": [job.to_json() for job in orders],
        "shifts": [{"hours": hours, "machines": on} for hours in scenario.shifts],
    }
    print_result(result, as_json, format_what_if)


def _scenario_time(schedule: Schedule, at: str | None) -> int:
    times = schedule.problem.times
    earliest = frozen_until(schedule)
    now = earliest if at is None else parse_time("--at", at, times)
    if now < earliest:
        raise InputError(f"--at: this plan cannot be changed before {times.text(earliest)}")
    return now


def _rush_orders(texts: list[str], due: str | None, weight: float | None, schedule: Schedule, now: int) -> list[Job]:
    """The job of each --rush, with --due and --weight laid over it."""
    overrides: dict[str, object] = {}
    if due is not None:
        overrides["due"] = parse_moment("--due", due, schedule.problem.times)
    if weight is not None:
        overrides["weight"] = weight
    orders: list[Job] = []
    for text in texts:
        if text in schedule.instance.jobs:
            fields = _repeat_job(text, schedule, now, {job.id for job in orders})
        else:
            fields = _read_job(text, schedule)
        with reading("--rush"):
            orders.append(parse(Job, fields | overrides))
    return orders


def _repeat_job(job_id: str, schedule: Schedule, now: int, taken_ids: set[str]) -> dict[str, object]:
    """A copy of a job as JSON, without its dates, precedences or `made`: due now, with the highest weight."""
    problem = schedule.problem
    original = problem.jobs[schedule.instance.jobs[job_id]].to_json()
    new_id = f"{job_id}-rush"
    while new_id in schedule.instance.jobs or new_id in taken_ids:
        new_id += "+"
    fields = {key: original[key] for key in _REPEATED_KEYS if key in original}
    fields["weight"] = max(job.weight for job in problem.jobs)
    return fields | {"id": new_id, "family": original.get("family", job_id), "due": problem.times.text(now)}


def _read_job(text: str, schedule: Schedule) -> dict[str, object]:
    """A valid job as JSON, from the text itself or from the file that it names."""
    inline = text.lstrip().startswith("{")
    with reading("--rush" if inline else text):
        if not inline and not Path(text).exists():
            raise InputError("is neither a job of this plan nor a file" + suggestion(text, schedule.instance.jobs))
        return parse(Job, load_json(text) if inline else decode_json(read_bytes(Path(text)))).to_json()
