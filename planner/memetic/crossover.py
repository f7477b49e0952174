"""Crossover operators on priority lists, and the distance between two lists. Parents list their jobs by start time.

Two machines are *related* as far as they can run the same jobs.
"""

from typing import NamedTuple

import numpy as np

from ...shop.kernels.records import Array, SubproblemArrays
from ...shop.kernels.states import PriorityList


class Offspring(NamedTuple):
    """The order that a crossover makes, and the tasks in it that come from the father."""

    order: Array
    inherited: Array


def _shares_job(arrays: SubproblemArrays, order: Array, tasks: Array) -> Array:
    """For each position in the order, whether its job is that of one of these tasks."""
    present = np.zeros(len(arrays.jobs), bool)
    present[arrays.tasks["job"][tasks]] = True
    return present[arrays.tasks["job"][order]]


def _random_segment(rng: np.random.Generator, length: int) -> slice:
    """From a quarter to three quarters of a list, less what passes its end."""
    start, size = rng.random(2)
    return slice(int(0.75 * start * length), int((0.75 * start + 0.25 + size / 2) * length))


def keep_segment(arrays: SubproblemArrays, mother: Array, father: Array, rng: np.random.Generator) -> Offspring:
    """Linear order crossover: a segment of the mother stays in place, and the other jobs are as the father has them."""
    segment = _random_segment(rng, len(mother))
    rest = father[~_shares_job(arrays, father, mother[segment])]
    return Offspring(np.concatenate([rest[: segment.start], mother[segment], rest[segment.start :]]), rest)


def reorder_segment(arrays: SubproblemArrays, mother: Array, father: Array, rng: np.random.Generator) -> Offspring:
    """Two-point crossover: the mother's list, with one segment's jobs as the father has them. It keeps precedences."""
    segment = _random_segment(rng, len(mother))
    child = mother.copy()
    child[segment] = father[_shares_job(arrays, father, mother[segment])]
    return Offspring(child, child[segment])


def mix_queues(arrays: SubproblemArrays, mother: Array, father: Array, rng: np.random.Generator) -> Offspring:
    """The mother's queues on some related machines, and the father's places for the other jobs, merged by time."""
    count = len(arrays.machines)
    ranks = relatedness_ranks(arrays, int(rng.integers(count)), rng)
    inherited = ranks <= rng.integers(count // 8, (count + 1) // 2)
    from_mother = np.flatnonzero(inherited[arrays.tasks["machine"][mother]])
    from_father = np.flatnonzero(~_shares_job(arrays, father, mother[from_mother]))
    by_position = np.argsort(np.concatenate([from_mother, from_father]), kind="stable")
    return Offspring(np.concatenate([mother[from_mother], father[from_father]])[by_position], father[from_father])


def mean_over_related(arrays: SubproblemArrays, values: Array) -> Array:
    """For each machine, the mean of these values over the machines that share its jobs."""
    job = arrays.tasks["job"]
    machine = arrays.tasks["machine"]
    job_means = np.bincount(job, values[machine]) / np.maximum(1, np.bincount(job))
    return np.bincount(machine, job_means[job], len(values)) / np.maximum(1, arrays.machines["tasks"])


def relatedness_ranks(arrays: SubproblemArrays, machine: int, rng: np.random.Generator) -> Array:
    """Each machine's rank, with noise, by how related it is to this one, directly or through another. 0 is closest."""
    count = len(arrays.machines)
    relatedness = (np.arange(count) == machine).astype(float)
    for _ in range(2):
        relatedness += mean_over_related(arrays, relatedness)
    return np.argsort(np.argsort(-relatedness * rng.lognormal(0, 0.3, count) - 1e-12 * rng.random(count)))


def cheaper_parents(arrays: SubproblemArrays, orders: tuple[Array, Array], queue_costs: tuple[Array, Array]) -> Array:
    """Partition crossover: for each machine, the parent (0 or 1) to take its queue from.

    Machines between which the parents differ on a job form a component, and a component is taken whole from the parent
    in which its queues cost less. Where machines share nothing, the child is at least as good as both.
    """
    assignments = np.zeros((2, len(arrays.jobs)), np.int64)
    for assignment, order in zip(assignments, orders, strict=True):
        assignment[arrays.tasks["job"][order]] = arrays.tasks["machine"][order]
    component = np.arange(len(arrays.machines))
    for one, other in np.unique(assignments[:, assignments[0] != assignments[1]], axis=1).T.tolist():
        component[component == component[other]] = component[one]
    deltas = np.bincount(component, queue_costs[1] - queue_costs[0], len(component))
    return (deltas < 0)[component].astype(np.int64)


def combine_queues(arrays: SubproblemArrays, solutions: list[PriorityList], source_of: Array) -> PriorityList:
    """The solution that takes each machine's queue from `solutions[source_of[machine]]`."""
    machine = arrays.tasks["machine"]
    orders = [solution.order[source_of[machine[solution.order]] == index] for index, solution in enumerate(solutions)]
    return solutions[0]._replace(order=np.concatenate(orders))


def predecessor_tasks(arrays: SubproblemArrays, order: Array) -> Array:
    """For each job, the task before it when the queues are laid end to end. Distance counts where these differ."""
    by_machine = order[np.argsort(arrays.tasks["machine"][order], kind="stable")]
    predecessors = np.zeros(len(arrays.jobs), np.int64)
    predecessors[arrays.tasks["job"][by_machine[1:]]] = by_machine[:-1]
    return predecessors
