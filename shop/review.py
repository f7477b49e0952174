"""What a planner reads off a schedule: who is late, how busy each machine is, and the power that it draws."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .calendar import Interval, without
from .kernels.records import Hall
from .ledger import length
from .revision import OpenTime
from .schedule import Schedule


class Late(NamedTuple):
    job: str
    machine: str
    due: int
    end: int
    weight: float

    @property
    def seconds(self) -> int:
        return self.end - self.due


class Load(NamedTuple):
    """A machine's seconds from the plan's start to the end of its last job anywhere. `available` includes `down`."""

    machine: str
    jobs: int
    late: int
    running: int
    setup: int
    down: int
    available: int

    @property
    def busy(self) -> float:
        return (self.running + self.setup) / self.available if self.available else 0.0


def extent(schedule: Schedule) -> Interval:
    """From the problem's start, or earlier work on record, to the last end."""
    start, rows = schedule.problem.times.start, schedule.rows
    return int(rows["setup_start"].min(initial=start)), int(rows["end"].max(initial=start))


def late_jobs(schedule: Schedule) -> list[Late]:
    """The jobs that end after they are due, the latest first."""
    plant, done, jobs = schedule.plant, schedule.outcomes, schedule.hall.jobs
    late = [
        Late(plant.job_ids[at], plant.machine_ids[machine], int(jobs["due"][at]), end, float(jobs["weight"][at]))
        for at in np.flatnonzero(done["end"] > jobs["due"]).tolist()
        for _, end, machine in [done[at].tolist()]
    ]
    return sorted(late, key=lambda job: -job.seconds)


def open_between(hall: Hall, machine: int, since: int, until: int) -> list[Interval]:
    """When a machine can work. A schedule's hall leaves out its failures, and its plant's hall does not."""
    record = hall.machines[machine]
    spans = hall.spans[record["first_span"] : record["last_span"] + 1]
    spans = spans[spans["until"].searchsorted(since, "right") : spans["since"].searchsorted(until)]
    return [(max(since, opens), min(until, closes)) for opens, closes, _ in spans.tolist() if since < until]


def closed_between(hall: Hall, machine: int, since: int, until: int) -> list[Interval]:
    return without([(since, until)], open_between(hall, machine, since, until))


def loads(schedule: Schedule) -> list[Load]:
    late, (since, until) = [job.machine for job in late_jobs(schedule)], extent(schedule)
    found = []
    for name, machine in schedule.plant.machines.items():
        slots, clock = schedule.slots(name), OpenTime(schedule.hall, machine)
        running = sum(clock.between(slot.start, slot.end) for slot in slots)
        setup = sum(clock.between(slot.setup_start, slot.setup_end) for slot in slots)
        available = OpenTime(schedule.plant.hall, machine).between(since, until)
        jobs, down = len({slot.job for slot in slots if slot.share}), available - clock.between(since, until)
        found.append(Load(name, jobs, late.count(name), running, setup, down, available))
    return found


def power(schedule: Schedule) -> list[tuple[int, float]]:
    """The hall's kW as steps, each holding until the next. The area under them is the plan's energy."""
    changes: dict[int, float] = defaultdict(float)
    for intervals, kw in _draws(schedule):
        for since, until in intervals if kw else ():
            changes[since] += kw
            changes[until] -= kw
    times = sorted(changes)
    return [(time, max(0.0, kw)) for time, kw in zip(times, accumulate(map(changes.__getitem__, times)), strict=True)]


def _draws(schedule: Schedule) -> Iterator[tuple[list[Interval], float]]:
    problem, hall = schedule.problem, schedule.hall
    for number, machine in enumerate(problem.machines):
        idle_from = None
        for slot in schedule.slots(machine.id):
            yield open_between(hall, number, idle_from or slot.setup_start, slot.start), machine.idle_kw
            running, idle_from = open_between(hall, number, slot.start, slot.end), slot.end
            if running and (run := problem.jobs[schedule.plant.jobs[slot.job]].on.get(machine.id)):
                yield running, slot.share * run.kwh * 3600 / length(running)
