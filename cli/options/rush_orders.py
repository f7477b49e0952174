"""The orders of `what-if --rush`: a repeat of a job, a job in JSON, or a file of one."""

from pathlib import Path

from ...adapters.disk import read_bytes, reading
from ...shop import InputError, Schedule
from ...shop.errors import suggestion
from ...shop.model.base import parse
from ...shop.model.json_input import decode_json, load_json
from ...shop.model.problem import Job
from .times import parse_moment

_REPEATED_KEYS = ("on", "modes", "tool", "splittable", "item", "quantity", "cavities")


def rush_orders(texts: list[str], due: str | None, weight: float | None, schedule: Schedule, now: int) -> list[Job]:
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
