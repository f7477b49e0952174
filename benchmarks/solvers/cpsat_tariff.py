"""CP-SAT on the energy bill under deadlines: a time-indexed model, in which jobs that are alike share their variables.

Each machine is a path through time, of runs and of idle ticks. Starts are on whole ticks.
"""

from collections import defaultdict

import numpy as np
from ortools.sat.python import cp_model

from greenshift.shop import Problem

from .matrices import Matrices, Queues, by_due_date, is_always_open, matrices


def can_state(problem: Problem) -> bool:
    return (
        is_always_open(problem)
        and list(problem.objective.rates or ()) == ["energy_cost"]
        and bool(problem.tariff)
        and not problem.setups
        and not any(job.after or job.tool or job.deadline is None for job in problem.jobs)
    )


def _price_sums(problem: Problem, hall: Matrices, horizon: int) -> list[float]:
    """[tick]: the sum of the prices of the ticks before it."""
    steps = np.array([problem.times.at(step.since) - problem.times.start for step in problem.tariff])
    current = np.maximum(0, steps.searchsorted(hall.tick * np.arange(horizon), "right") - 1)
    return np.append(0, np.array([step.price for step in problem.tariff])[current].cumsum()).tolist()


def solve(problem: Problem, solver: cp_model.CpSolver) -> tuple[Matrices, Queues | None]:
    """It starts from the greedy plan, where that keeps the deadlines."""
    hall, model = matrices(problem), cp_model.CpModel()
    horizon = int(hall.deadline.max())
    price_sums = _price_sums(problem, hall, horizon)
    alike: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for number, job in enumerate(problem.jobs):
        choices = tuple((name, run.minutes, run.kwh) for name, run in job.on.items())
        alike[hall.release[number], hall.deadline[number], choices].append(number)
    kinds = {jobs[0]: jobs for jobs in alike.values()}
    runs: dict[tuple[int, int, int], cp_model.IntVar] = {}  # by the first job of a kind, the machine and the start
    leaving, arriving, of_kind, costs = defaultdict(list), defaultdict(list), defaultdict(list), []
    for kind in kinds:
        for machine in np.flatnonzero(hall.runs[:, kind] >= 0).tolist():
            ticks, kwh = int(hall.runs[machine, kind]), problem.jobs[kind].on[problem.machines[machine].id].kwh
            for start in range(hall.release[kind], hall.deadline[kind] - ticks + 1):
                runs[kind, machine, start] = run = model.new_bool_var("")
                leaving[machine, start].append(run)
                arriving[machine, start + ticks].append(run)
                of_kind[kind].append(run)
                costs.append(kwh * (price_sums[start + ticks] - price_sums[start]) / max(1, ticks))
    idle = {(machine, tick): model.new_bool_var("") for machine in range(len(hall.runs)) for tick in range(horizon)}
    for (machine, tick), waits in idle.items():
        arrivals = sum(arriving[machine, tick]) + (idle[machine, tick - 1] if tick else 1)
        model.add(sum(leaving[machine, tick]) + waits == arrivals)
    for kind, jobs in kinds.items():
        model.add(sum(of_kind[kind]) == len(jobs))
    whole = all(cost.is_integer() for cost in costs)
    model.minimize(cp_model.LinearExpr.weighted_sum(list(runs.values()), [*map(int, costs)] if whole else costs))

    first = by_due_date(problem, hall)
    kind_of = {job: kind for kind, jobs in kinds.items() for job in jobs}
    hinted = {(kind_of[job], machine, start) for machine, queue in enumerate(first) for start, job in queue}
    if is_hinted := hinted <= runs.keys():
        busy = {(at, tick) for kind, at, start in hinted for tick in range(start, start + hall.runs[at, kind])}
        for key, variable in runs.items():
            model.add_hint(variable, key in hinted)
        for key, variable in idle.items():
            model.add_hint(variable, key not in busy)
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return hall, first if is_hinted else None
    queues: Queues = [[] for _ in problem.machines]
    for kind, machine, start in (key for key, run in runs.items() if solver.value(run)):
        queues[machine].append((start, kinds[kind].pop()))
    return hall, [sorted(queue) for queue in queues]
