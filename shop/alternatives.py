"""Where else one job could go. Every place is decoded as a whole plan, in which all other jobs keep their order."""

from collections.abc import Iterator

import numpy as np

from .kernels.records import INFEASIBLE, Array, Draft
from .schedule import Schedule
from .situation import RESTLESS, Situation
from .timing import with_waits

_MOST_DECODED_JOBS = 20_000_000  # in a very large plan, only the places nearest in time are tried
_WAIT_CELLS = 200_000


def present(schedule: Schedule) -> int:
    """The problem's start or, in a plan that records splits and reported work, the last moment of those."""
    rows, start = schedule.rows, schedule.problem.times.start
    cut = (rows["share"] < 1) & (rows["end"] != schedule.outcomes["end"][rows["job"]])
    reported = rows["start"][rows["recorded"] != 0] + 1
    return max(int(rows["end"][cut].max(initial=start)), int(reported.max(initial=start)))


def alternatives(schedule: Schedule, name: str) -> list[Schedule]:
    """The plan with the job at its best other place on each machine that it may use, the best first.

    There are none for a job that has begun.
    """
    job, (situation, draft) = schedule.plant.jobs[name], Situation.resumed(schedule, present(schedule), RESTLESS)
    if job not in situation.movable:
        return []
    hall, found = situation.hall, []
    first, count = hall.jobs[["first_task", "tasks"]][job].tolist()
    for task in range(first, first + count):
        machines = [int(hall.jobs["home"][job]), int(hall.tasks["machine"][task])]
        most = max(3, _MOST_DECODED_JOBS // (count * len(draft.order)))
        costs = ((situation.cost(trial), trial) for trial in _trials(situation, draft, task, machines, most))
        cost, best = min(costs, key=lambda pair: pair[0], default=(INFEASIBLE, draft))
        if cost < INFEASIBLE:
            found.append(situation.schedule(with_waits(situation, best, set(machines), _WAIT_CELLS)))
    return sorted(found, key=lambda other: other.rank)


def _trials(situation: Situation, draft: Draft, task: int, machines: list[int], most: int) -> Iterator[Draft]:
    """The draft with a job as this task, in each gap of that queue but its own. The two queues are timed anew."""
    jobs, on = situation.hall.tasks["job"], situation.hall.tasks["machine"]
    (was,), holds = np.flatnonzero(jobs[draft.order] == jobs[task]), draft.holds.copy()
    holds[jobs[draft.order[np.isin(on[draft.order], machines)]]] = 0
    order = np.delete(draft.order, was)
    edges = np.array([-1, *np.flatnonzero(on[order] == on[task]), len(order)])
    own = int(edges.searchsorted(was)) - 1
    situation.cost(draft)
    placed = situation.desk.placed[jobs[order]]
    for gap in sorted(range(len(edges) - 1), key=lambda gap: abs(gap - own))[:most]:
        if gap != own or draft.order[was] != task:
            for turn in _turns(situation, placed, int(edges[gap]), int(edges[gap + 1]), int(was)):
                yield Draft(np.insert(order, turn, task), holds, draft.crew)


def _turns(situation: Situation, placed: Array, before: int, after: int, was: int) -> set[int]:
    """Places in the priority list between two neighbours. Only where machines share something do they differ."""
    if not situation.coupled:
        return {after}
    when_free = int(placed["setup_start"].searchsorted(placed["end"][before])) if before >= 0 else 0
    return {min(after, max(before + 1, turn)) for turn in (when_free, was, after)}
