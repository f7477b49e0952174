"""Yepes-Borrero, Villa, Perea and Caballero-Villalobos (2020): the constructive phase of their GRASP.

See docs/references.md, study 2. GRASP and T-RIPG both build their queues with it.

A job is inserted where its λ is least: the machine's end, plus the run, plus the change in setup time x people.
Where the objective has no makespan, the change in the queue's cost takes the place of the end, the run and the setup
time.
"""

from typing import NamedTuple

import numpy as np

from ...shop.core.subproblem import Subproblem
from ...shop.kernels.costs import setup_after, setup_cell
from ...shop.kernels.jit.decorators import inline, kernel, routine
from ...shop.kernels.records import INFEASIBLE, NONE, Array, SubproblemArrays, as_int64, record
from ...shop.kernels.rng import random_below, uniform
from ...shop.kernels.search.delta_eval import Splice, apply_splice, build_queues, splice_delta
from ...shop.kernels.search.insertion import insertion_splice
from ...shop.kernels.states import CREW_LIMIT, PriorityList, SearchState
from ..budget import BudgetTracker
from .crew_repair import QUEUE_CURSOR, queue_end, repair_crew_kernel

_SETTINGS = record(
    rng_state="u8",
    alpha="f8",  # the share of the range of λ that the restricted candidate list covers
    random_rate="f8",  # the probability that a job goes to a random place
    second_cost="f8",  # what a second costs; 0 where the objective has a makespan
    count_people="?",  # whether a setup counts once for each person that it needs
)
_BEST_INSERTION = record(score="f8", at="i8")  # a task's least λ, and the node at which it has that
_EVALUATIONS_PER_CALL = 1_000_000  # more cost fewer calls from Python, and overrun the budget further


class ConstructionState(NamedTuple):
    """The working state of the construction and the crew repair, beside the queues."""

    settings: Array  # one record
    insertions: Array  # [task]
    cursors: Array  # [machine], for the crew repair


@inline
def _setup_load(arrays: SubproblemArrays, before: int, task_index: int, count_people: bool) -> int:
    task = arrays.tasks[task_index]
    machine = arrays.machines[task.machine]
    family = machine.family if before == NONE else arrays.tasks[before].family
    people = arrays.crews[setup_cell(arrays, machine, family, task.family)] if count_people else 1
    return setup_after(arrays, before, task) * people


@inline
def load_delta(arrays: SubproblemArrays, state: SearchState, splice: Splice, count_people: bool) -> int:
    """The seconds of run and of setup that a splice adds. With `count_people` a setup counts once for each person."""
    old_last = new_last = state.nodes[splice.at - 1].task
    first_kept = splice.at + splice.drop
    delta = 0
    for node in range(splice.at, first_kept):
        task = state.nodes[node].task
        delta -= _setup_load(arrays, old_last, task, count_people) + arrays.tasks[task].seconds
        old_last = task
    for index in range(splice.source, splice.source + splice.length):
        task = state.staged[index]
        delta += _setup_load(arrays, new_last, task, count_people) + arrays.tasks[task].seconds
        new_last = task
    if first_kept <= state.queues[splice.machine].last:
        task = state.nodes[first_kept].task
        delta += _setup_load(arrays, new_last, task, count_people) - _setup_load(arrays, old_last, task, count_people)
    return delta


@routine
def splice_score(
    arrays: SubproblemArrays, state: SearchState, construction: ConstructionState, splice: Splice
) -> float:
    """The λ of a splice, without the machine's end."""
    settings = construction.settings[0]
    load = float(load_delta(arrays, state, splice, settings.count_people))
    if settings.second_cost == 0:
        return load
    return splice_delta(arrays, state, splice) / settings.second_cost + load - load_delta(arrays, state, splice, False)


@routine
def critical_machine(arrays: SubproblemArrays, state: SearchState) -> int:
    """Of the machines with a movable job, the one that ends last; without a makespan, the one that costs most."""
    critical = NONE
    highest = -INFEASIBLE
    for machine in range(len(state.queues)):
        queue = state.queues[machine]
        value = float(queue_end(state, machine)) if arrays.params[0].makespan > 0 else queue.cost
        if queue.last >= queue.first_movable and value > highest:
            critical = machine
            highest = value
    return critical


@routine
def _update_insertion(arrays: SubproblemArrays, state: SearchState, construction: ConstructionState, task: int) -> None:
    """Find the place in its machine's queue where a task's λ is least."""
    machine = arrays.tasks[task].machine
    best = construction.insertions[task]
    best.score = INFEASIBLE
    if not arrays.tasks[task].forbidden:
        end = queue_end(state, machine) - arrays.params[0].now if construction.settings[0].second_cost == 0 else 0
        for at in range(state.queues[machine].first_movable, state.queues[machine].last + 2):
            score = end + splice_score(arrays, state, construction, insertion_splice(arrays, state, task, at))
            if score < best.score:
                best.score = score
                best.at = at


@inline
def _best_task(arrays: SubproblemArrays, insertions: Array, job: int) -> int:
    best = first = arrays.jobs[job].first_task
    for task in range(first + 1, first + arrays.jobs[job].tasks):
        if insertions[task].score < insertions[best].score:
            best = task
    return best


@inline
def _draw_candidate(arrays: SubproblemArrays, construction: ConstructionState, jobs: Array, count: int) -> int:
    """An index under `count` into the jobs, drawn from the restricted candidate list: λ within alpha of the least."""
    settings = construction.settings[0]
    insertions = construction.insertions
    lowest, highest = INFEASIBLE, -INFEASIBLE
    for index in range(count):
        score = insertions[_best_task(arrays, insertions, jobs[index])].score
        lowest, highest = min(lowest, score), max(highest, score)
    chosen = candidates = 0
    for index in range(count):
        score = insertions[_best_task(arrays, insertions, jobs[index])].score
        if score <= lowest + settings.alpha * (highest - lowest):
            candidates += 1
            if random_below(settings, candidates) == 0:
                chosen = index
    return chosen


@kernel
def _insert_jobs(
    arrays: SubproblemArrays, state: SearchState, construction: ConstructionState, jobs: Array, count: int
) -> None:
    """Insert `count` of the jobs, and leave the others at the front of the array."""
    settings = construction.settings[0]
    stale_from, stale_until = 0, len(arrays.machines)  # the machines whose best insertions are out of date
    for remaining in range(len(jobs), len(jobs) - count, -1):
        for index in range(remaining):
            for machine in range(stale_from, stale_until):
                task = as_int64(arrays.task_of[jobs[index], machine])
                while task != NONE:
                    _update_insertion(arrays, state, construction, task)
                    task = as_int64(arrays.tasks[task].next_mode)
        chosen = _draw_candidate(arrays, construction, jobs, remaining)
        job = arrays.jobs[jobs[chosen]]
        task = _best_task(arrays, construction.insertions, jobs[chosen])
        at = construction.insertions[task].at
        random_task = job.first_task + random_below(settings, job.tasks)
        if uniform(settings) < settings.random_rate and not arrays.tasks[random_task].forbidden:
            task = random_task
            queue = state.queues[arrays.tasks[task].machine]
            at = queue.first_movable + random_below(settings, queue.last + 2 - queue.first_movable)
        apply_splice(arrays, state, insertion_splice(arrays, state, task, at))
        jobs[chosen] = jobs[remaining - 1]
        stale_from = arrays.tasks[task].machine
        stale_until = stale_from + 1


@kernel
def _load_order(arrays: SubproblemArrays, state: SearchState, order: Array) -> None:
    build_queues(arrays, state, order)


class QueueBuilder:
    """A solution under construction: a queue for each machine, which may still lack some jobs."""

    def __init__(self, subproblem: Subproblem, seed: int) -> None:
        self.subproblem = subproblem
        self.arrays = arrays = subproblem.arrays
        self.state = SearchState.of(arrays, subproblem.movable)
        settings = np.array([(seed, 0, 0, _second_cost(subproblem), bool(subproblem.params["counts_crew"]))], _SETTINGS)
        self.settings = settings[0]
        self.construction = ConstructionState(
            settings, np.zeros(len(arrays.tasks), _BEST_INSERTION), np.zeros(len(arrays.machines), QUEUE_CURSOR)
        )

    def load(self, order: Array, without: Array | None = None) -> None:
        """Take the queues of a priority list, less some jobs."""
        if without is not None:
            kept = np.ones(len(self.arrays.jobs), bool)
            kept[without] = False
            order = order[kept[self.arrays.tasks["job"][order]]]
        _load_order(self.arrays, self.state, order)

    def insert(self, jobs: Array, tracker: BudgetTracker, leave: int = 0) -> Array:
        """Insert all but `leave` of the jobs, or as many as the budget allows. Returns those that remain."""
        jobs = jobs.copy()
        batch = max(4, _EVALUATIONS_PER_CALL // len(self.arrays.tasks))
        while len(jobs) > leave and not tracker.exhausted:
            count = min(batch, len(jobs) - leave)
            _insert_jobs(self.arrays, self.state, self.construction, jobs, count)
            jobs = jobs[:-count]
        return jobs

    def repair_crew(self, crew: int | None = None) -> tuple[float, PriorityList]:
        """The cost and the priority list of the queues, timed for the problem's crew or for a smaller one."""
        solution = self.subproblem.list_of(np.zeros(len(self.subproblem.open_jobs), np.int64))
        if crew is not None:
            solution.limits[CREW_LIMIT] = crew
        cost = repair_crew_kernel(self.arrays, self.state, self.subproblem.decoder, self.construction.cursors, solution)
        return cost, solution


def _second_cost(subproblem: Subproblem) -> float:
    """0 under a makespan. Where time is free it is priced so low that people only break ties."""
    if subproblem.params["makespan"]:
        return 0
    return subproblem.minute_rate / 60 or 1e-9 * float(subproblem.params["overdue"])
