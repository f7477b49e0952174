"""The answer of `greenshift explain`: why a job is where it is, as a JSON value."""

from ..arguments import require_known
from ..errors import InputError
from ..formatting import figure
from ..model.base import TERMS, Json
from ..model.problem import FORMAT, Job
from ..schedule import Schedule
from .alternatives import alternatives
from .delay_causes import delay_causes
from .kpis import job_slots


def explain_job(schedule: Schedule, name: str) -> Json:
    """The job's place and the reason for it, its waits, and its other places. InputError if it is not planned."""
    require_known("job", name, schedule.instance.jobs)
    if name in schedule.cancelled:
        raise InputError(f"the job {name!r} is cancelled in this plan")
    text = schedule.problem.times.text
    job = schedule.problem.jobs[schedule.instance.jobs[name]]
    if name not in schedule.ends():
        raise InputError(f"the job {name!r} is already made, so this plan has no place for it")
    placement = _describe_placement(schedule, name)
    others = [
        _describe_placement(other, name) | _describe_difference(schedule, other)
        for other in alternatives(schedule, name)
    ]
    return {
        "format": FORMAT,
        "job": name,
        **placement,
        "due": None if job.due is None else text(schedule.problem.times.by(job.due)),
        "entries": [{"machine": slot.machine} | schedule.entry(slot) for slot in job_slots(schedule, name)],
        "why": _placement_reason(job, placement["machine"], others),
        "waited": [
            {"cause": cause, "minutes": seconds / 60, "from": text(since), "to": text(until), "jobs": list(jobs)}
            for cause, seconds, since, until, jobs in delay_causes(schedule, name)
        ],
        "next_best": others[0] if others else None,
        "alternatives": others,
    }


def _describe_placement(schedule: Schedule, name: str) -> Json:
    number = schedule.instance.jobs[name]
    text = schedule.problem.times.text
    start, end, machine, _ = schedule.outcomes[number].tolist()
    queue = [slot.job for slot in schedule.slots(schedule.instance.machine_ids[machine])]
    before = queue[: len(queue) - 1 - queue[::-1].index(name)]
    return {
        "machine": schedule.instance.machine_ids[machine],
        "after": before[-1] if before else None,
        "start": text(start),
        "end": text(end),
        "late_minutes": max(0, end - int(schedule.arrays.jobs["due"][number])) / 60,
        "cost": schedule.cost,
    }


def _describe_difference(schedule: Schedule, other: Schedule) -> Json:
    lost = {violation.job for violation in other.violations} - {violation.job for violation in schedule.violations}
    changes = {term: round(other.terms[term] - schedule.terms[term], 6) for term in TERMS}
    return {
        "extra_cost": float(f"{other.cost:.12g}") - float(f"{schedule.cost:.12g}"),
        "verdict": "better" if other.rank < schedule.rank else "same" if other.rank == schedule.rank else "worse",
        "terms": {term: changes[term] for term in schedule.cost_function.terms if changes[term]},
        "deadlines_lost": sorted(lost),
    }


def _placement_reason(job: Job, machine: str, others: list[Json]) -> str:
    if job.pin:
        return f"It is pinned to {job.pin.machine}."
    if list(job.machines) == [machine]:
        return f"{machine} is the only press that can run it."
    best = next((other for other in others if other["machine"] != machine), None)
    if best is None:
        return "It cannot move: it has begun, or the jobs of its route leave it no other place."
    next_best = best["machine"]
    extra = best["extra_cost"]
    if best["verdict"] == "better":
        gain = f"cost {figure(-extra)} less" if extra < 0 else "be better"
        return f"The plan is not the best there is: with it on {next_best} it would {gain}."
    if best["verdict"] == "same":
        presses = f"{len(job.machines)} presses that can run it"
        return f"{machine} is as good as any of the {presses}: {next_best} costs the same."
    if best["deadlines_lost"] or extra < 0:
        loss = "misses deadlines by more"
    else:
        loss = f"costs {figure(extra)} more" if extra > 0 else "is worse on what breaks ties"
    return f"{machine} is the best of the {len(job.machines)} presses that can run it: the next, {next_best}, {loss}."
