"""What a plan was to make, in the form of a history, so that it is summed like one."""

from collections.abc import Iterator

from ..core.availability import OpenTime
from ..schedule import Schedule
from .history import Output, Work


def planned_outputs(schedule: Schedule, since: int, until: int) -> Iterator[Output]:
    """Those between two times. A run makes its parts evenly over its working time."""
    for slot in schedule.slots(after=since):
        job = schedule.job_of(slot)
        if slot.start >= until or not job.quantity:
            continue
        open_time = OpenTime(schedule.arrays, schedule.instance.machines[slot.machine])
        working = open_time.between(slot.start, slot.end)
        for begins, ends in open_time.intervals(max(since, slot.start), min(until, slot.end)):
            if begins < ends:
                parts = job.quantity * slot.share * (ends - begins) / working
                yield Output(slot.machine, begins, ends, Work(job.id), good=parts)
