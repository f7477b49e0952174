"""The reduction of a problem with `made` to one of whole jobs, which is what the bounds take."""

from ..core.instance import Instance
from ..core.slots import to_rows
from ..model.problem import Job, Processing
from ..model.times import seconds
from ..schedule import Schedule


def remaining_work(schedule: Schedule) -> Schedule:
    """The same schedule, of a problem in which each job is only what remains of it, and finished jobs are left out."""
    problem = schedule.problem
    if all(job.share_left == 1 for job in problem.jobs):
        return schedule
    slots = schedule.slots()
    planned = {slot.job for slot in slots}
    jobs = tuple(_remainder(job, planned) for job in problem.jobs if job.id in planned)
    instance = Instance(problem.replace(jobs=jobs))
    rows = to_rows(instance, [(*slot._replace(share=1.0), schedule.mode_of(slot)) for slot in slots])
    return Schedule(instance, schedule.cost_function, rows, schedule.stops)


def _remainder(job: Job, planned: set[str]) -> Job:
    after = tuple(name for name in job.after if name in planned)
    return job.with_runs(_remaining_runs).model_copy(update={"made": None, "after": after})


def _remaining_runs(job: Job) -> dict[str, Processing]:
    share = job.share_left
    return {
        name: Processing(minutes=round(share * seconds(run.minutes)) / 60, kwh=share * run.kwh)
        for name, run in job.on.items()
    }
