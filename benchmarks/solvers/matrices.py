"""What both rivals start from and end with: a plain hall as matrices, and their answer as a plan.

A plain hall is always open, and has no tools, crew, tariff, idle power, transport or pins. Its objective is by rates.
"""

import heapq
import math
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np

from greenshift.shop import Plan, Problem, parse_plan
from greenshift.shop.model.setup_lookup import SetupLookup
from greenshift.shop.model.times import seconds

Queues = list[list[tuple[int, int]]]  # each machine's (start, job), in order
NEVER = 2**40
TERMS = ("tardiness", "earliness", "max_tardiness", "makespan", "flow", "setup", "energy")


class Matrices(NamedTuple):
    """Times are whole ticks after the start, and rates are for a tick. A run of -1 is not allowed."""

    tick: int  # seconds
    runs: np.ndarray  # [machine, job]
    run_costs: np.ndarray  # [machine, job]
    setups: np.ndarray  # [machine, job before, job]; the last row is for a machine's first job
    release: np.ndarray
    due: np.ndarray
    deadline: np.ndarray
    lag: np.ndarray
    late_rates: np.ndarray
    early_rates: np.ndarray
    max_tardiness: float
    makespan: float
    flow: float
    setup: float


def is_always_open(problem: Problem) -> bool:
    """Whether it has jobs, and no closed time, idle power, transport or pins."""
    return bool(problem.jobs) and not (
        problem.holidays
        or problem.transport
        or any(machine.shifts is not None or machine.downtime or machine.idle_kw for machine in problem.machines)
        or any(job.pin for job in problem.jobs)
    )


def is_plain(problem: Problem) -> bool:
    terms = set(problem.objective.rates or ())
    shares = problem.crew is not None or any(job.tool for job in problem.jobs)
    return is_always_open(problem) and bool(terms) and terms <= set(TERMS) and not shares


def matrices(problem: Problem) -> Matrices:
    jobs, times, rates = problem.jobs, problem.times, dict.fromkeys(TERMS, 0.0) | (problem.objective.rates or {})
    on = [[job.on.get(machine.id) for job in jobs] for machine in problem.machines]
    runs = np.array([[seconds(run.minutes) if run else -1 for run in row] for row in on])
    setups, changeovers = np.zeros((len(on), len(jobs) + 1, len(jobs)), np.int64), SetupLookup(problem)
    for number, machine in enumerate(problem.machines if problem.setups else ()):
        able = np.flatnonzero(runs[number] >= 0).tolist()
        families = [jobs[job].setup_family for job in able]
        for row, before in zip([*able, -1], [*families, machine.mounted], strict=True):
            setups[number, row, able] = [
                changeovers.requirement(machine.id, before, family).seconds for family in families
            ]
    dates = np.array(
        [
            [max(0, times.not_before(job.release or 0) - times.start) for job in jobs],
            [NEVER if job.due is None else times.by(job.due) - times.start for job in jobs],
            [NEVER if job.deadline is None else times.by(job.deadline) - times.start for job in jobs],
            [seconds(job.lag) for job in jobs],
        ]
    )
    tick = math.gcd(60, *(int(np.gcd.reduce(each)) for each in (runs[runs > 0], setups.ravel(), dates[dates < NEVER])))
    release, due, deadline, lag = np.where(dates < NEVER, dates // tick, NEVER)
    a_tick = {term: rate * tick / 60 for term, rate in rates.items()}
    return Matrices(
        tick,
        runs // tick,
        rates["energy"] * np.array([[run.kwh if run else 0.0 for run in row] for row in on], float),
        setups // tick,
        release,
        due,
        deadline,
        lag,
        a_tick["tardiness"] * np.array([job.weight for job in jobs], float) * (due < NEVER),
        a_tick["earliness"] * np.array([job.earliness_weight for job in jobs], float) * (due < NEVER),
        *(a_tick[term] for term in ("max_tardiness", "makespan", "flow", "setup")),
    )


def by_due_date(problem: Problem, hall: Matrices) -> Queues:
    """A first plan: the most urgent job whose route allows it goes to the machine where it ends first."""
    numbers, machines = {job.id: at for at, job in enumerate(problem.jobs)}, np.arange(len(hall.runs))
    earlier = [[numbers[name] for name in job.after] for job in problem.jobs]
    routes, urgency = TopologicalSorter(dict(enumerate(earlier))), np.minimum(hall.due, hall.deadline)
    routes.prepare()
    queues: Queues = [[] for _ in machines]
    free, last, ends, ready = np.zeros_like(machines), np.full_like(machines, -1), {}, []
    while routes.is_active():
        for job in routes.get_ready():
            arrival = max([hall.release[job], *(ends[other] + hall.lag[job] for other in earlier[job])])
            heapq.heappush(ready, (urgency[job], arrival, job))
        _, arrival, job = heapq.heappop(ready)
        starts = np.maximum(arrival, free + hall.setups[machines, last, job])
        machine = np.where(hall.runs[:, job] < 0, NEVER, starts + hall.runs[:, job]).argmin()
        queues[machine].append((int(starts[machine]), job))
        free[machine] = ends[job] = starts[machine] + hall.runs[machine, job]
        last[machine] = job
        routes.done(job)
    return queues


def plan_of(problem: Problem, hall: Matrices, queues: Queues) -> Plan:
    machines = {}
    for number, (machine, queue) in enumerate(zip(problem.machines, queues, strict=True)):
        entries, before = [], -1
        for start, job in queue:
            setup, run = int(hall.setups[number, before, job]), int(hall.runs[number, job])
            ticks = {"setup_start": start - setup, "setup_end": start, "start": start, "end": start + run}
            entries.append({"job": problem.jobs[job].id} | {key: at * hall.tick / 60 for key, at in ticks.items()})
            before = job
        machines[machine.id] = entries
    return parse_plan({"machines": machines})
