"""The causes of a job's waiting time. Each second from the problem's start to its end is its work or has one cause.

A second that has several goes to the first of: the job's release, its predecessors, a failure, closed hours,
the queue, its mould, the crew. The plan's times are read as they stand; nothing here times a job.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from ..checker.accounting import ResourceUse
from ..core.availability import OpenTime
from ..core.slots import Slot
from ..model.calendar import Interval, subtract_intervals, total_length
from ..model.setup_lookup import SetupLookup
from ..schedule import Schedule
from .kpis import closed_between, job_slots

Cause = Literal["release", "route", "failure", "shift", "queue", "mould", "crew", "pin", "slack"]


class Wait(NamedTuple):
    """The time that a job waited for one cause."""

    cause: Cause
    seconds: int  # they lie between `since` and `until`, and need not fill that time
    since: int
    until: int
    jobs: tuple[str, ...]  # those that were in the way


def delay_causes(schedule: Schedule, job: str) -> list[Wait]:
    """The job's waits in the order in which they end, so the last is the one that finally held it back."""
    intervals: dict[Cause, list[Interval]] = {}
    blockers: dict[Cause, list[str]] = {}
    since = schedule.problem.times.start
    for part in job_slots(schedule, job):
        open_time = OpenTime(schedule.arrays, schedule.instance.machines[part.machine])
        working = open_time.intervals(part.setup_start, part.setup_end) + open_time.intervals(part.start, part.end)
        unexplained = subtract_intervals([(since, part.end)], working)
        for cause, blocked, jobs in _blocked_times(schedule, part, since):
            remaining = subtract_intervals(unexplained, blocked)
            if explained := subtract_intervals(unexplained, remaining):
                intervals.setdefault(cause, []).extend(explained)
                blockers.setdefault(cause, []).extend(jobs)
            unexplained = remaining
        since = part.end
    waits = [
        Wait(cause, total_length(own), own[0][0], own[-1][1], tuple(dict.fromkeys(blockers[cause])))
        for cause, own in intervals.items()
    ]
    return sorted(waits, key=lambda wait: wait.until)


def _blocked_times(schedule: Schedule, part: Slot, since: int) -> Iterator[tuple[Cause, list[Interval], list[str]]]:
    """Each cause in order of priority, with the time for which it blocked this part of a job and the jobs involved."""
    instance = schedule.instance
    arrays = schedule.arrays
    machine = instance.machines[part.machine]
    job = schedule.job_of(part)
    record = arrays.jobs[instance.jobs[part.job]]
    yield "release", [(since, int(record["release"]))], []
    arrivals = {}
    for predecessor in job.after:
        _, end, source, _ = schedule.outcomes[instance.jobs[predecessor]].tolist()
        if end:
            arrivals[predecessor] = end + int(record["lag"] + arrays.transport[source, machine])
    yield "route", [(since, max(arrivals.values(), default=0))], sorted(arrivals, key=arrivals.__getitem__)
    closed = closed_between(instance.arrays, machine, since, part.end)
    yield "failure", subtract_intervals(closed_between(arrays, machine, since, part.end), closed), []
    yield "shift", closed, []
    queue = schedule.slots(part.machine)
    ahead = [slot for slot in queue[: queue.index(part)] if slot.end > since]
    machine_free = ahead[-1].end if ahead else since
    yield "queue", [(since, machine_free)], [slot.job for slot in ahead]
    if job.tool:
        outages = [stop.until for stop in schedule.stops if stop.tool == job.tool and stop.until <= part.start]
        yield "mould", [(since, max(outages, default=0))], []
        copies = schedule.problem.tools.get(job.tool, 1)
        uses = _tool_uses_elsewhere(schedule, job.tool, part.machine)
        yield "mould", *_last_shortage(uses, copies - 1, machine_free, part.setup_start)
    if (size := schedule.problem.crew_size) is not None and part.setup_end > part.setup_start:
        people = dict(_setup_crews(schedule))
        uses = [
            ResourceUse(*span, amount, slot.job, slot.machine)
            for slot, amount in people.items()
            if slot.setup_end > machine_free and slot.setup_start < part.setup_start
            for span in OpenTime(arrays, instance.machines[slot.machine]).intervals(slot.setup_start, slot.setup_end)
        ]
        yield "crew", *_last_shortage(uses, size - people[part], machine_free, part.setup_start)
    yield "pin", [(since, int(record["pin_start"]))], []
    yield "slack", [(since, part.end)], []


def _last_shortage(uses: list[ResourceUse], spare: int, since: int, until: int) -> tuple[list[Interval], list[str]]:
    """The time up to the last moment at which other jobs used more than `spare`, and those jobs."""
    for end in sorted({use.until for use in uses if since < use.until <= until}, reverse=True):
        active = [use for use in uses if use.since < end <= use.until and use.amount]
        if sum(use.amount for use in active) > spare:
            return [(since, end)], [use.job for use in active]
    return [], []


def _tool_uses_elsewhere(schedule: Schedule, tool: str, own_machine: str) -> list[ResourceUse]:
    """When other machines hold a copy of the tool. One that stays in its machine is held between jobs too."""
    uses = []
    for machine in schedule.instance.machine_ids:
        if machine == own_machine:
            continue
        held_until = None
        for slot in schedule.slots(machine):
            if schedule.job_of(slot).tool != tool:
                held_until = None
                continue
            since = held_until if held_until and not slot.remount else slot.setup_start
            uses.append(ResourceUse(since, slot.end, 1, slot.job, machine))
            held_until = slot.end
    return uses


def _setup_crews(schedule: Schedule) -> Iterator[tuple[Slot, int]]:
    """Each slot with the people that its setup needs."""
    setups = SetupLookup(schedule.problem)
    for machine in schedule.problem.machines:
        mounted = machine.mounted
        for slot in schedule.slots(machine.id):
            family = schedule.job_of(slot).setup_family
            yield slot, setups.requirement(machine.id, mounted, family, slot.remount).people
            mounted = family
