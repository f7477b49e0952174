"""CP-SAT on the makespan of a hall with tools or a crew: an optional interval for each job on each machine.

Setups may not depend on the job before, so that a job and its setup are one interval. Jobs with tools have no setups.
"""

from collections import defaultdict

import numpy as np
from ortools.sat.python import cp_model

from greenshift.shop import Problem
from greenshift.shop.model.setup_lookup import SetupLookup

from .matrices import Matrices, Queues, is_always_open, matrices


def _setup_people(problem: Problem) -> np.ndarray | None:
    """[machine, job]: the people whom a setup takes, or None if any setup depends on the job before."""
    lookup = SetupLookup(problem)
    people = np.zeros((len(problem.machines), len(problem.jobs)), np.int64)
    for number, machine in enumerate(problem.machines if problem.setups else ()):
        able = {index: job.setup_family for index, job in enumerate(problem.jobs) if machine.id in job.on}
        for index, family in able.items():
            befores = [machine.mounted, *(other for at, other in able.items() if at != index)]
            needs = {lookup.requirement(machine.id, before, family) for before in befores}
            if len(needs) > 1:
                return None
            people[number, index] = needs.pop().people
    return people


def can_state(problem: Problem) -> bool:
    return (
        is_always_open(problem)
        and list(problem.objective.rates or ()) == ["makespan"]
        and not any(job.after or (job.tool and problem.setups) for job in problem.jobs)
        and _setup_people(problem) is not None
    )


def solve(problem: Problem, solver: cp_model.CpSolver) -> tuple[Matrices, Queues | None]:
    hall, people, model = matrices(problem), _setup_people(problem), cp_model.CpModel()
    assert people is not None
    setups = hall.setups[:, -1]
    horizon = int(hall.release.max() + (hall.runs + setups).max(axis=0).sum())
    makespan = model.new_int_var(0, horizon, "")
    starts = [model.new_int_var(release, horizon, "") for release in hall.release.tolist()]
    chosen: dict[tuple[int, int], cp_model.IntVar] = {}
    on_machine, on_tool, crew_intervals, crew_needs = defaultdict(list), defaultdict(list), [], []
    for machine, job in np.argwhere(hall.runs >= 0).tolist():
        setup, run = int(setups[machine, job]), int(hall.runs[machine, job])
        chosen[machine, job] = present = model.new_bool_var("")
        begin, end = starts[job] - setup, starts[job] + run
        for limit in (begin >= 0, end <= makespan, end <= int(hall.deadline[job])):
            model.add(limit).only_enforce_if(present)
        on_machine[machine].append(whole := model.new_optional_fixed_size_interval_var(begin, setup + run, present, ""))
        on_tool[problem.jobs[job].tool].append(whole)
        crew_intervals.append(model.new_optional_fixed_size_interval_var(begin, setup, present, ""))
        crew_needs.append(int(people[machine, job]))
    for job in range(len(starts)):
        model.add_exactly_one(chosen[machine, job] for machine in np.flatnonzero(hall.runs[:, job] >= 0).tolist())
    for machine, intervals in on_machine.items():
        model.add_no_overlap(intervals)
        lengths = (hall.runs + setups)[machine].tolist()
        model.add(sum(lengths[job] * each for (at, job), each in chosen.items() if at == machine) <= makespan)
    for tool, intervals in on_tool.items():
        if tool and (copies := problem.tools.get(tool, 1)) > 1:
            model.add_cumulative(intervals, [1] * len(intervals), copies)
        elif tool:
            model.add_no_overlap(intervals)
    if problem.crew is not None:
        model.add_cumulative(crew_intervals, crew_needs, problem.crew)
    model.minimize(makespan)
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return hall, None
    queues: Queues = [[] for _ in problem.machines]
    for machine, job in (key for key, present in chosen.items() if solver.value(present)):
        queues[machine].append((solver.value(starts[job]), job))
    return hall, [sorted(queue) for queue in queues]
