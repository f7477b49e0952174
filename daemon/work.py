"""Changes to the work itself: orders from the office, and progress from the presses."""

from typing import Any

from ..repair import Change, Progress
from ..shop.errors import suggestion
from ..shop.plan import with_orders
from ..shop.problem import Job
from .messages import Order, Rejected, Report, rejecting
from .orders import Ordered, patched, replaced_by
from .turn import Turn, named


def require_machine(turn: Turn, machine: str) -> None:
    machines = turn.schedule.plant.machines
    if machine not in machines:
        raise Rejected("unknown_machine", f"unknown machine {machine!r}" + suggestion(machine, machines))


def take_report(turn: Turn, report: Report) -> None:
    _known_job(turn, report.job)
    what = f"{report.machine} reports {report.job} {report.done:.0%} done"
    change = Change(progress=Progress(report.machine, report.job, report.done))
    _apply(turn, change, what, report.id, event="progress", job=report.job, machine=report.machine, done=report.done)


def take_order(turn: Turn, order: Order) -> bool:
    """Returns whether it changed anything. Raises Rejected."""
    if order.add:
        return _add(turn, order.add, order.id)
    job, schedule = _known_job(turn, order.job), turn.schedule
    if job.id in schedule.cancelled:
        if order.cancel:
            return False
        raise Rejected("conflict", f"the job {job.id!r} is cancelled")
    changed = patched(job, order.change or {})
    if changed == job and not order.cancel:
        return False
    if schedule.ends()[job.id] <= turn.now:
        raise Rejected("conflict", f"the job {job.id!r} is finished")
    earlier = turn.floor.orders.get(job.id)
    if order.cancel:
        change = Change(cancelled=schedule.cancelled | {job.id})
        _apply(turn, change, f"{job.id} is cancelled", order.id, event="cancelled", job=job.id)
        turn.put("orders", job.id, earlier and earlier._replace(at=turn.now))
    else:
        _place(turn, changed, "changed", order.id)
        _keep(turn, changed, bool(earlier and earlier.added), replaced_by(earlier, job, order.change or {}))
    return True


def _add(turn: Turn, job: Job, cause: str | None) -> bool:
    if job.id not in turn.schedule.plant.jobs:
        _place(turn, job, "added", cause)
        _keep(turn, job, True, {})
        return True
    if job.id in turn.schedule.cancelled:
        raise Rejected("conflict", f"the job {job.id!r} was cancelled; order it again under a new id")
    if job != _known_job(turn, job.id):
        raise Rejected("conflict", f"there is already a job {job.id!r}; use `change` to alter it")
    return False


def _known_job(turn: Turn, name: str) -> Job:
    number = turn.schedule.plant.jobs.get(name)
    if number is None:
        raise Rejected("unknown_job", f"unknown job {name!r}")
    return turn.schedule.problem.jobs[number]


def _place(turn: Turn, job: Job, event: str, cause: str | None) -> None:
    for machine in job.on:
        require_machine(turn, machine)
    for earlier in job.after:
        _known_job(turn, earlier)
    with rejecting("conflict"):
        problem = with_orders(turn.schedule.problem, (job,))
    _apply(turn, Change(problem=problem), f"{job.id} is {event}", cause, event=event, job=job.id)


def _keep(turn: Turn, job: Job, added: bool, replaced: dict[str, list[Any]]) -> None:
    start = turn.schedule.problem.times.start
    turn.put("orders", job.id, Ordered(job.to_json(), added, replaced, start, turn.now, turn.floor.revision))


def _apply(turn: Turn, change: Change, what: str, cause: str | None, /, **facts: Any) -> None:
    """Repair, and say where the job now ends and which others end later for it."""
    before = turn.schedule.ends()
    with rejecting("conflict"):
        done = turn.mend(change, cause)
    schedule, ends = turn.schedule, turn.schedule.ends()
    if end := ends.pop(facts["job"], None):
        machine = schedule.plant.machine_ids[schedule.outcomes["machine"][schedule.plant.jobs[facts["job"]]]]
        facts |= {"machine": machine, "end": schedule.problem.times.text(end)}
        if end > turn.now:
            what += f"; it ends on {machine} at {facts['end']}"
    delays = sorted((before[job] - end, job) for job, end in ends.items() if end > before.get(job, end))
    if delays:
        what += f"; that delays {named([job for _, job in delays])}"
    delayed = [{"job": job, "minutes": round(-gain / 60, 2)} for gain, job in delays]
    turn.tell("changes", what, cause, done, **facts, delayed=delayed)
