"""The board's data on one job, which a page asks for when a planner opens it. Any thread may compute it."""

import math
from dataclasses import dataclass
from typing import Any

from ...daemon.floor.commands.job_states import job_state
from ...daemon.floor.state import Floor
from ...daemon.ledger.standards import without_factors
from ...shop.analysis.explain import explain_job
from ...shop.arguments import require_known
from ...shop.core.partial import PartialSchedule
from ...shop.errors import InputError
from ...shop.model.job import Job, Processing
from ...shop.schedule import Schedule

_MAX_WAITS = 4  # the last of them, which are those that still hold the job back
_MAX_BLOCKERS = 3
_REPEATED_KEYS = ("on", "modes", "tool", "item", "resin", "colour", "cavities", "splittable")


@dataclass(frozen=True, eq=False)
class _LiveSchedule(Schedule):
    """A schedule in which nothing before `now` can change, so that no alternative lies in the past."""

    now: int = 0

    def to_partial(self, now: int) -> PartialSchedule:
        return super().to_partial(max(now, self.now))


def job_data(floor: Floor, name: str) -> dict[str, Any]:
    """Where a job may go, what keeps it where it is, and how far it is. Raises InputError."""
    schedule, job = _find(floor, name)
    order = floor.orders.get(name)
    hold = None if job.hold is None else schedule.problem.times.not_before(job.hold)
    is_moved = bool(order and "pin" in order.replaced and order.replaced["pin"][0] != job.to_json().get("pin"))
    return {
        "machines": list(job.machines),
        "pin": job.pin and job.pin.machine,
        "hold": hold,
        "can_free": is_moved or hold is not None,
        "state": _expected_state(floor, name),
        "cancelled": name in schedule.cancelled,
        "done": floor.view().standing(name).share,
    }


def explanation(floor: Floor, name: str) -> dict[str, Any]:
    """What a job's panel shows of `explain`. Raises InputError."""
    schedule, _ = _find(floor, name)
    live = _LiveSchedule(
        schedule.instance, schedule.cost_function, schedule.rows, schedule.stops, schedule.cancelled, floor.now
    )
    result = explain_job(live, name)
    waits = [wait for wait in result["waited"] if schedule.problem.times.at(wait["to"]) > floor.now]
    return {key: result[key] for key in ("why", "why_mode", "warnings")} | {
        "waited": [wait | {"jobs": wait["jobs"][-_MAX_BLOCKERS:]} for wait in waits[-_MAX_WAITS:]]
    }


def repeated_job(floor: Floor, name: str, scale: str) -> dict[str, Any]:
    """A job that makes `scale` times as much in the same way, at standard times, with no id and no dates.

    Raises InputError.
    """
    _, job = _find(floor, name)
    factor = _positive_number(scale)

    def scaled_runs(variant: Job) -> dict[str, Processing]:
        return {
            machine: run.model_copy(update={key: round(factor * getattr(run, key), 3) for key in ("minutes", "kwh")})
            for machine, run in variant.on.items()
        }

    keys = without_factors(job, floor.ledger.factors).with_runs(scaled_runs).to_json()
    quantity = {"quantity": round(factor * job.quantity, 3)} if job.quantity else {}
    return (
        {key: keys[key] for key in _REPEATED_KEYS if keys.get(key, {}) != {}} | quantity | {"family": job.setup_family}
    )


def _expected_state(floor: Floor, name: str) -> dict[str, Any]:
    """A command's `expect`. A followed press shows when it begins its next job, whatever time the plan has for it."""
    state = job_state(floor, name)
    if state.machine in floor.ledger.followed:
        run = floor.view().press(state.machine).open_run
        if run and run.job == name:
            return state.model_dump() | {"begun": True, "finished": False}
        if [entry.slot.job for entry in floor.lists[state.machine].entries[:1]] == [name]:
            return state.model_dump(exclude={"begun"}) | {"finished": False}
    return state.model_dump()


def _positive_number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < 1e9:
        raise InputError(f"must be a number above 0 and below 1e9, not {text[:60]!r}", "scale")
    return number


def _find(floor: Floor, name: str) -> tuple[Schedule, Job]:
    schedule = floor.schedule
    if schedule is None:
        raise InputError("there is no plan yet")
    require_known("job", name, schedule.instance.jobs)
    return schedule, schedule.problem.jobs[schedule.instance.jobs[name]]
